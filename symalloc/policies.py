"""Rules for allocating a budget, and how they compare with the optimum.

A policy is any callable `policy(p, budget)` that gives one amount per item.

>>> from symalloc import policies
>>> policies.proportional([3, 1], 2)
(3/2, 1/2)
"""

from collections.abc import Callable, Mapping
from typing import Any

import mpmath
import sympy as sp

from symalloc.errors import InputError
from symalloc.evaluate.balls import accurately, to_mpf
from symalloc.evaluate.multiprecision import MPMATH, Mpf
from symalloc.formats.table import Table
from symalloc.model.exact import checked_digits, exact, nonnegative
from symalloc.model.problem import Problem, make_problem, per_item, read_weights
from symalloc.precision import bits_needed, working_bits
from symalloc.results.allocation import Allocation
from symalloc.results.solve import solve, warn_if
from symalloc.studies.grading import DEFAULT_TOLERANCE, Grader, read_candidate, value_at
from symalloc.symbolic.constants import total

__all__ = ["compare", "equal", "optimal", "proportional"]


def in_proportion(shares: list[sp.Expr], costs: list[sp.Expr], budget: sp.Expr) -> tuple[sp.Expr, ...]:
    scale = budget / total(share * cost for share, cost in zip(shares, costs, strict=True))
    return tuple(share * scale for share in shares)


@working_bits()
def _scaled(p: Any, budget: Any, costs: Any, is_equal: bool) -> tuple[sp.Expr, ...]:
    labels, weights = read_weights(p)
    prices = per_item(costs, "costs", labels, lambda value, name: nonnegative(value, name, zero=False))
    return in_proportion([sp.S.One] * len(weights) if is_equal else weights, prices, nonnegative(budget, "The budget"))


def equal(p: Any, budget: Any, *, costs: Any = 1) -> tuple[sp.Expr, ...]:
    """The same κ for every item, exactly."""
    return _scaled(p, budget, costs, is_equal=True)


def proportional(p: Any, budget: Any, *, costs: Any = 1) -> tuple[sp.Expr, ...]:
    """κ in proportion to p, exactly."""
    return _scaled(p, budget, costs, is_equal=False)


def optimal(u: Any, p: Any, budget: Any, **options: Any) -> tuple[Mpf, ...]:
    """The κ of `solve`, which takes the same options."""
    return solve(u, p, budget, **options).kappa


def standard_policies(problem: Problem, best: Allocation) -> dict[str, tuple[sp.Expr, ...]]:
    """At a price, each spends what the optimum does."""
    spent = exact(best.spent, "spent") if problem.budget is None else problem.budget
    weights, costs = [item.p for item in problem.items], [item.cost for item in problem.items]
    shares = {"proportional": weights, "equal": [sp.S.One] * len(weights)}
    return {name: in_proportion(own, costs, spent) for name, own in shares.items()}


def policy_value(problem: Problem, amounts: Any, digits: int) -> Mpf:
    found = accurately(lambda: value_at(problem, list(amounts)), bits_needed(digits), 4096)
    return to_mpf(found * 0 if found.is_finite() and found.contains(0) else found)


def compare(
    u: Any,
    p: Any,
    budget: Any = None,
    others: Mapping[str, Any] | Callable[..., Any] | None = None,
    *,
    digits: int = 30,
    params: Any = None,
    lower: Any = 0,
    upper: Any = None,
    costs: Any = 1,
    price: Any = None,
) -> Table:
    """One row per policy, with its overall utility `value` and its `regret`.

    `others` is a policy, or maps names to policies or to allocations. A policy is called with lists of floats. One
    that breaks a bound or the budget is infeasible, and has no value. At a price, each spends what the optimum does.

    >>> [(row["policy"], round(float(row["regret"]), 4)) for row in compare("log(1 + k)", [3, 1], 2)]
    [('optimal', 0.0), ('proportional', 0.1415), ('equal', 0.5232)]
    """
    if callable(others):
        others = {getattr(others, "__name__", "yours"): others}
    if not isinstance(others := others or {}, Mapping):
        raise InputError("others must be a policy(p, budget), or map names to policies or allocations.")
    with working_bits():
        problem = make_problem(u, p, budget, params=params, lower=lower, upper=upper, costs=costs, price=price)
        grader = Grader(problem, checked_digits(digits))
        best = grader.optimum
        weights, amount = [float(MPMATH.number(item.p)) for item in problem.items], float(best.spent)
        candidates = list(standard_policies(problem, best).items())
    # The users' code runs outside the lock, and at their own precision.
    candidates += [(name, own(list(weights), amount) if callable(own) else own) for name, own in others.items()]
    table = Table([{"policy": "optimal", "feasible": True, "value": best.value, "regret": mpmath.mpf(0)}])
    with working_bits():
        for name, candidate in candidates:
            amounts = read_candidate(candidate, problem)
            graded = grader.grade(amounts, exact(DEFAULT_TOLERANCE, "tolerance"))
            value = policy_value(problem, amounts, digits) if graded.feasible else None
            table.append({"policy": name, "feasible": graded.feasible, "value": value, "regret": graded.regret})
    warn_if(best.caveat)
    return table
