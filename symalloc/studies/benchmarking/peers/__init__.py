"""General-purpose solvers, set up as a careful user would: scaled, with exact derivatives and tight tolerances."""

from functools import partial
from importlib.util import find_spec

from symalloc.studies.benchmarking.benchmark import Solver
from symalloc.studies.benchmarking.peers.with_cvxpy import clarabel
from symalloc.studies.benchmarking.peers.with_mpmath import findroot
from symalloc.studies.benchmarking.peers.with_scipy import slsqp, trust_constr

__all__ = ["clarabel", "findroot", "installed_peers", "slsqp", "trust_constr"]


def installed_peers(digits: int = 30) -> dict[str, Solver]:
    """By name. `digits` is what the one peer that can choose its precision aims for."""
    peers: dict[str, Solver] = {"SLSQP": slsqp, "trust-constr": trust_constr}
    if find_spec("cvxpy"):
        import cvxpy  # noqa: F401 (loaded now, so that the first timing does not include it)

        peers["CVXPY/Clarabel"] = clarabel
    peers["mpmath/findroot"] = partial(findroot, digits=digits)
    return peers
