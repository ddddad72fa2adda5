"""Overall utility U, for segments in given places with given points inside them."""

from collections.abc import Mapping

import sympy as sp
from flint import arb

from symalloc.evaluate.balls import ball
from symalloc.progress import advance
from symalloc.reductions.branch import VALUE, exact_utility_at, utility_at
from symalloc.reductions.segments import ConcaveProblem, Group, Place
from symalloc.symbolic.constants import total


def ball_sum(values: list[arb]) -> arb:
    """A sum in which one −∞ stays −∞."""
    infinite = [value for value in values if not value.is_finite()]
    if not infinite:
        return sum(values, arb(0))
    return infinite[0] if all(value == infinite[0] for value in infinite) else arb.nan()


def value_ball(concave: ConcaveProblem, places: list[Place], inner: Mapping[int, sp.Expr | arb]) -> arb:
    """U at the working precision. A segment that is neither full nor in `inner` is at its low end."""
    terms = []
    for group in concave.groups:
        value = _value_of_one(group, places, group.position(places, inner))
        terms.append(value * len(group.indices) if value.is_finite() else value)
        advance("Summing")
    return ball_sum(terms)


def shortfall(concave: ConcaveProblem, places: list[Place], inner: Mapping[int, sp.Expr | arb]) -> arb:
    """For a target: how far U is below it."""
    value = value_ball(concave, places, inner)
    return ball(concave.goal.amount) - value if value.is_finite() else -value


def exact_value_at(concave: ConcaveProblem, positions: list[sp.Expr]) -> sp.Expr | None:
    """U as an expression, given κ for each group."""
    terms = []
    for group, x in zip(concave.groups, positions, strict=True):
        value = exact_utility_at(group.item, x)
        if value is None:
            return None
        terms.append(len(group.indices) * value)
    return total(terms)


def _value_of_one(group: Group, places: list[Place], position: sp.Expr | arb) -> arb:
    """p·u for one item of a group, by the formula of the first segment that is not full."""
    if not group.segments:
        return utility_at(group.item, position)
    pairs = zip(group.indices_of_segments, group.segments, strict=True)
    branch = next((segment for index, segment in pairs if places[index] is not Place.HIGH), group.segments[-1]).branch
    if isinstance(position, arb):
        return ball(group.item.p) * branch.function(VALUE)(position)
    value = branch.limit_ball(VALUE, position, -1 if position == group.high else 1)
    return ball(group.item.p) * value if value.is_finite() else value
