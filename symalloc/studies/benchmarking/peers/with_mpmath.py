"""mpmath's `findroot`, on the optimality conditions of the exact problem.

At a multiplier λ, each item takes the κ at which p f(κ) = λ c, or else a bound. One root is found for each item, inside
the search for the λ at which the items spend the budget.
"""

from collections.abc import Callable

import mpmath

from symalloc.evaluate.multiprecision import Mpf
from symalloc.studies.benchmarking.problem import BenchmarkProblem

GUARD_DIGITS = 20
MAX_DOUBLINGS = 24
MAX_STEPS = 100


def findroot(problem: BenchmarkProblem, digits: int = 30) -> list[Mpf]:
    exact = problem.exact
    with mpmath.workdps(digits + GUARD_DIGITS):
        p, lower, upper, costs = ([*map(exact.number, row)] for row in (exact.p, exact.lower, exact.upper, exact.costs))
        if exact.budget is not None:
            spare = exact.number(exact.budget) - mpmath.fdot(costs, lower)
            # A little beyond what the budget allows, so that only one λ spends it when one item takes all.
            upper = [min(high, low + 1.001 * spare / c) for low, high, c in zip(lower, upper, costs, strict=True)]

        def demand(i: int, multiplier: Mpf) -> Mpf:
            charge = multiplier * costs[i]
            return _crossing(lambda x: (p[i] * exact.f(x, item=i) - charge) / (charge or 1), lower[i], upper[i])

        def demands(multiplier: Mpf) -> list[Mpf]:
            return [demand(i, multiplier) for i in range(exact.n)]

        if exact.budget is None:
            return demands(exact.number(exact.price))
        if not spare > 0:
            return lower
        budget = exact.number(exact.budget)
        return demands(_crossing_above(lambda multiplier: mpmath.fdot(costs, demands(multiplier)) / budget - 1))


def _crossing(falling: Callable[[Mpf], Mpf], low: Mpf, high: Mpf) -> Mpf:
    """Where a falling function crosses zero in [low, high], or the end that is nearest to doing so."""
    if low == high or falling(low) <= 0:
        return low
    if mpmath.isfinite(high) and falling(high) >= 0:
        return high
    scale = high - low if mpmath.isfinite(high) else 1
    return low + scale * _crossing_above(lambda share: falling(min(low + scale * share, high)))


def _crossing_above(falling: Callable[[Mpf], Mpf]) -> Mpf:
    """Where a falling function crosses zero above 0. Its power of two is found first, since it may have any size."""

    def is_below_root(exponent: int) -> bool:
        return falling(mpmath.ldexp(1, exponent)) > 0

    direction = 1 if is_below_root(0) else -1
    near, far = 0, direction
    while is_below_root(far) == (direction > 0):
        near, far = far, 2 * far
        if abs(far) > 2**MAX_DOUBLINGS:
            raise ArithmeticError("No bracket holds the root")
    low, high = sorted((near, far))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if is_below_root(middle) else (low, middle)
    # The tolerance of findroot is absolute, so it gets a root between 1 and 2.
    settings = {"solver": "anderson", "tol": 1000 * mpmath.eps, "maxsteps": MAX_STEPS, "verify": False}
    return mpmath.ldexp(mpmath.findroot(lambda x: falling(mpmath.ldexp(x, low)), (1, 2), **settings), low)
