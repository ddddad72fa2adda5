"""Which λ to report when every item is on a bound or a kink, so that a whole range of them would do.

The choice is the top of the range: what the last unit of spending gained. If nothing is spent above the lower bounds,
the range has no top, and the choice is what the first unit would gain.
"""

from functools import reduce

from flint import arb

from symalloc.reductions.branch import slope_beside
from symalloc.reductions.segments import ConcaveProblem, Place


def multiplier_on_bounds(concave: ConcaveProblem, places: list[Place]) -> arb:
    """λ, for an optimum in which each segment is at one of its ends. It may be infinite, or NaN if it is unknown."""
    last_gains = [s.threshold(place) for s, place in zip(concave.segments, places, strict=True) if place is Place.HIGH]
    for group in concave.groups:
        # The other items' upper bounds can force an item above its own lower bound.
        is_forced_up = group.low != group.item.lower
        if is_forced_up and all(places[index] is Place.LOW for index in group.indices_of_segments):
            last_gains.append(slope_beside(group.item, group.low, -1))
    if last_gains:
        return reduce(_lesser, last_gains)
    first_gains = [slope_beside(group.item, group.low, 1) for group in concave.groups if group.item.upper != group.low]
    return reduce(_greater, first_gains) if first_gains else arb(0)


def _lesser(a: arb, b: arb) -> arb:
    if a.is_finite() and b.is_finite():
        return a.min(b)
    return b if b.is_nan() or b < a else a


def _greater(a: arb, b: arb) -> arb:
    if a.is_finite() and b.is_finite():
        return a.max(b)
    return b if b.is_nan() or b > a else a
