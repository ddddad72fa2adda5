"""`solve`."""

import warnings
from functools import partial
from typing import Any

from symalloc.errors import InputError, UncertifiedWarning
from symalloc.model.exact import checked_digits
from symalloc.model.problem import Problem, make_problem
from symalloc.precision import bits_needed, working_bits
from symalloc.results.allocation import Allocation
from symalloc.results.methods import METHODS, choose_method
from symalloc.results.reporting import allocation_of

MAX_TOTAL_DIGITS = 10**9


def solve(
    u: Any,
    p: Any,
    budget: Any = None,
    *,
    digits: int = 30,
    params: Any = None,
    lower: Any = 0,
    upper: Any = None,
    costs: Any = 1,
    price: Any = None,
    method: str = "auto",
) -> Allocation:
    """Maximise Σ pᵢ uᵢ(κᵢ) subject to Σ cᵢ κᵢ = budget and lowerᵢ ≤ κᵢ ≤ upperᵢ, or less price · Σ cᵢ κᵢ.

    `u`, each parameter, each bound and `costs` is one value or one per item. `p` is a sequence, or a mapping or Series
    with labels, and is never rescaled. A utility that is refuted on an item's range raises `AssumptionError`; one that
    is undecided is solved, with a warning, and the result is not certified.

    >>> best = solve("1 - exp(-k/10)", [0.6, 0.3, 0.1], 20)
    >>> print(best.kappa[0], best.dropped, best.certified)
    13.4657359027997 (2,) True
    """
    with working_bits():
        problem = make_problem(u, p, budget, params=params, lower=lower, upper=upper, costs=costs, price=price)
        result = solve_problem(problem, checked_digits(digits), method)
    warn_if(result.caveat)
    return result


def warn_if(caveat: str | None) -> None:
    """From a public function, so that the warning points at its caller."""
    if caveat is not None:
        warnings.warn(f"{caveat} The result is not certified.", UncertifiedWarning, stacklevel=3)


@working_bits()
def solve_problem(problem: Problem, digits: int, method: str = "auto") -> Allocation:
    """`solve`, for a problem that is already read. It gives no warning."""
    chosen = METHODS[choose_method(problem, method)]
    if digits * len(problem.items) > MAX_TOTAL_DIGITS:
        raise InputError(f"Items times digits may not exceed {MAX_TOTAL_DIGITS:,}. Ask for fewer digits.")
    optimum_to = partial(chosen.optimum, chosen.reduce(problem))
    return allocation_of(optimum_to(bits_needed(digits)), digits, refine=optimum_to)
