"""Where each segment stands when the multiplier λ is known exactly.

A segment's thresholds are its marginal values at its two ends. It is at its low end while λ is above both, free while
λ is between them, and at its high end when λ is below both.
"""

import sympy as sp
from flint import arb

from symalloc.errors import InfeasibleError
from symalloc.evaluate.balls import ball
from symalloc.reductions.segments import ConcaveProblem, Place, Segment
from symalloc.symbolic.constants import compare


def places_at(concave: ConcaveProblem, multiplier: sp.Expr) -> list[Place | None]:
    """A proved place for each segment; None where λ is too near a threshold to tell."""
    enclosure = ball(multiplier)
    return [_place_of(segment, multiplier, enclosure) for segment in concave.segments]


def refuse_if_unbounded(concave: ConcaveProblem, price: sp.Expr) -> None:
    """Raise `InfeasibleError` if an item without an upper bound would buy without end."""
    enclosure = ball(price)
    for group in concave.groups:
        if group.segments and group.high is sp.oo and _place_of(group.segments[-1], price, enclosure) is Place.HIGH:
            raise InfeasibleError(
                f"The problem is unbounded: for {concave.problem.name(group.indices[0])}, more resource is always "
                "worth its price. Raise the price, or give an upper bound."
            )


def _place_of(segment: Segment, multiplier: sp.Expr, enclosure: arb) -> Place | None:
    at_low = _compare_threshold(segment, Place.LOW, multiplier, enclosure)
    if at_low is None:
        return None
    if segment.branch.is_linear:
        return {-1: Place.LOW, 0: Place.TIED, 1: Place.HIGH}[at_low]
    if at_low <= 0:
        return Place.LOW
    at_high = _compare_threshold(segment, Place.HIGH, multiplier, enclosure)
    if at_high is None:
        return None
    return Place.HIGH if at_high >= 0 else Place.FREE


def _compare_threshold(segment: Segment, end: Place, multiplier: sp.Expr, enclosure: arb) -> int | None:
    """The sign of the threshold less λ: by balls if they can tell, and otherwise by algebra."""
    threshold = segment.threshold(end)
    if threshold > enclosure:
        return 1
    if threshold < enclosure:
        return -1
    exact = segment.exact_threshold(end)
    order = None if exact is None else compare(exact, multiplier)
    if order is not None or not segment.weight:
        return order
    # A budget written through f⁻¹ may be plain to algebra only in that form.
    point = segment.branch.point_with_slope(multiplier / segment.weight, ball(segment.end(end)))
    return None if point is None else compare(point, segment.end(end))
