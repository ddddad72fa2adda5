"""General-purpose solvers, set up as a careful user would: scaled, with exact derivatives and tight tolerances."""

import warnings
from importlib.util import find_spec
from typing import Any

import numpy as np
import sympy as sp
from scipy import optimize, sparse

from symalloc.evaluate.floats import FLOATS
from symalloc.evaluate.program import X
from symalloc.model.utility import formula_of
from symalloc.solvers.arrays.block import Array
from symalloc.studies.benchmarking.problem import BenchmarkProblem
from symalloc.symbolic.building import substitute, varies
from symalloc.symbolic.factoring import linear_parts


class NotExpressible(Exception):
    """CVXPY has no concave form of this utility."""


class _Scaled:
    """Minimise in units where the start, and the gradient there, are of the order of one."""

    def __init__(self, problem: BenchmarkProblem) -> None:
        self.problem, lower = problem, problem.lower
        slack = problem.n if problem.budget is None else problem.budget - problem.costs @ lower
        room = np.minimum(problem.upper - lower, slack / problem.costs)
        start = lower + room * min(1, slack / (problem.costs @ room or 1))
        self.unit = start.mean() or 1.0
        self.gain = np.abs(problem.p * problem.f(start)).max() * self.unit or 1.0
        self.start, self.offset = start / self.unit, problem.objective(start)
        # Where the slope is infinite, the bound is moved just inside, as the gradient must exist.
        floor = np.where(np.isfinite(problem.f(lower)), lower, lower + 1e-14 * room)
        self.bounds = optimize.Bounds(floor / self.unit, problem.upper / self.unit, keep_feasible=True)
        total = None if problem.budget is None else problem.budget / self.unit
        self.constraints = [] if total is None else [optimize.LinearConstraint(problem.costs[None], total, total)]

    def minimize(self, method: str, options: dict[str, Any], **extra: Any) -> Array:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = optimize.minimize(
                lambda x: (self.offset - self.problem.objective(x * self.unit)) / self.gain,
                self.start,
                jac=lambda x: -self.problem.gradient(x * self.unit) * self.unit / self.gain,
                method=method,
                bounds=self.bounds,
                constraints=self.constraints,
                options=options,
                **extra,
            )
        return found.x * self.unit


def slsqp(problem: BenchmarkProblem) -> Array:
    return _Scaled(problem).minimize("SLSQP", {"ftol": 1e-15, "maxiter": 1000})


def trust_constr(problem: BenchmarkProblem) -> Array:
    scaled = _Scaled(problem)

    def hessian(x: Array) -> Any:
        return sparse.diags(-problem.p * problem.df(x * scaled.unit) * scaled.unit**2 / scaled.gain)

    options = {"gtol": 1e-13, "xtol": 1e-15, "barrier_tol": 1e-14, "maxiter": 2000, "sparse_jacobian": True}
    return scaled.minimize("trust-constr", options, hess=hessian)


def clarabel(problem: BenchmarkProblem) -> Array:
    import cvxpy as cp

    members: dict[sp.Expr, list[int]] = {}
    for index, (utility, values) in enumerate(zip(problem.utilities, problem.params, strict=True)):
        members.setdefault(substitute(formula_of(utility), values) if values else formula_of(utility), []).append(index)
    scaled, x = _Scaled(problem), cp.Variable(problem.n)
    kappa, is_bounded = scaled.unit * x, np.isfinite(problem.upper)
    gain = sum(problem.p[indices] @ _in_cvxpy(formula, kappa[indices]) for formula, indices in members.items())
    if not (gain := gain - (problem.price or 0) * (problem.costs @ kappa)).is_concave():
        raise NotExpressible("CVXPY's rules do not show this utility to be concave")
    constraints = [
        x >= problem.lower / scaled.unit,
        *[x[is_bounded] <= problem.upper[is_bounded] / scaled.unit] * int(is_bounded.any()),
    ]
    if problem.budget is not None:
        constraints.append(problem.costs @ x == problem.budget / scaled.unit)
    model = cp.Problem(cp.Maximize(gain / scaled.gain), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.solve(solver=cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12, max_iter=500)
    if x.value is None:
        raise RuntimeError(f"Clarabel ended with the status {model.status}")
    return x.value * scaled.unit


def _in_cvxpy(expr: sp.Expr, kappa: Any) -> Any:
    import cvxpy as cp

    if line := linear_parts(expr):
        return FLOATS.number(line[0]) * kappa + FLOATS.number(line[1])
    if expr.is_Add:
        return sum(_in_cvxpy(term, kappa) for term in expr.args)
    scale, rest = expr.as_independent(X, as_Add=False)
    if scale != 1:
        return FLOATS.number(scale) * _in_cvxpy(rest, kappa)
    if expr.is_Pow and not varies(expr.exp):
        return cp.power(_in_cvxpy(expr.base, kappa), float(expr.exp))
    if expr.is_Pow and not varies(expr.base):
        return cp.exp(_in_cvxpy(expr.exp * sp.log(expr.base), kappa))
    if atom := {sp.exp: cp.exp, sp.log: cp.log, sp.Min: cp.minimum, sp.Max: cp.maximum, sp.Abs: cp.abs}.get(expr.func):
        return atom(*(_in_cvxpy(arg, kappa) for arg in expr.args))
    top, bottom = map(linear_parts, sp.fraction(expr))
    if top and bottom and top[0] != 0 and bottom[0] != 0:  # κ/(a + κ) is 1 − a/(a + κ)
        ratio = top[0] / bottom[0]
        return _in_cvxpy(ratio + (top[1] - ratio * bottom[1]) / sp.denom(expr), kappa)
    raise NotExpressible("CVXPY has no atom for this utility")


def installed_peers() -> dict[str, Any]:
    peers = {"SLSQP": slsqp, "trust-constr": trust_constr}
    if find_spec("cvxpy"):
        import cvxpy  # noqa: F401 (loaded now, so that the first timing does not include it)

        peers["CVXPY/Clarabel"] = clarabel
    return peers
