"""Prove where the optimum is, in Arb ball arithmetic. A candidate only says where to look.

For a concave problem, κ is optimal exactly when it spends the budget and some λ has wᵢ·f(κᵢ) = λ on the free segments,
wᵢ·f ≤ λ on those at their low end, and wᵢ·f ≥ λ on those at their high end. docs/precision.md gives the arguments.
"""

from dataclasses import dataclass
from operator import add, mul
from typing import TypeAlias

import sympy as sp
from flint import arb

from symalloc.evaluate.balls import ball, current_bits, from_mpf
from symalloc.precision import doublings, working_bits
from symalloc.progress import advance
from symalloc.proof.composition import CURVATURE, SLOPE
from symalloc.reductions.segments import ConcaveProblem, Place, Segment
from symalloc.solvers.candidate import Candidate
from symalloc.symbolic.constants import compare, total

Position: TypeAlias = sp.Expr | arb
"""Known exactly, or enclosed."""


@dataclass
class Proof:
    level: arb
    places: list[Place]
    inner: dict[int, Position]
    """κ for the segments that are FREE or TIED, by index."""
    unique: bool = True
    blur: arb | None = None
    """If set, each segment may be off by up to this much spending, and the places are not proved."""


def free_spending(concave: ConcaveProblem, places: list[Place]) -> sp.Expr:
    """What Σ load·κ over the free segments must be, for the budget to be spent."""
    pairs = list(zip(concave.segments, places, strict=True))
    full = total(segment.capacity for segment, place in pairs if place is Place.HIGH)
    return concave.slack - full + total(s.load * s.low for s, place in pairs if place is Place.FREE and s.low)


def by_interval_newton(concave: ConcaveProblem, candidate: Candidate, bits: int) -> Proof | None:
    """Enclose the solution of the conditions on the free segments, then check the others against the λ found.

    With f′ enclosed over a box, the linearised conditions map the box into a new one. If that lies inside the old,
    it holds a solution, by Brouwer's theorem.
    """
    free = [concave.segments[index] for index in candidate.points]
    numbers = {value: ball(value) for value in {v for s in free for v in (s.low, s.high, s.load)}}
    lows, loads = [numbers[s.low] for s in free], [numbers[s.load] for s in free]
    weights = [ball(s.weight) for s in free]
    goal, level = ball(free_spending(concave, candidate.places)), from_mpf(candidate.level)
    points = [from_mpf(point) for point in candidate.points.values()]
    trust = arb((1, 3 - candidate.accuracy))
    boxes = [arb(x, (x - low) * trust) for x, low in zip(points, lows, strict=True)]
    slope_bits = current_bits() - min(candidate.accuracy, bits) // 2 + 16
    for _ in range(3):
        with working_bits(min(slope_bits, current_bits())):
            bends = _weighted(CURVATURE, free, weights, boxes)
        if not all(bend < 0 for bend in bends):
            return None
        gaps = [level - marginal for marginal in _weighted(SLOPE, free, weights, points)]
        missing = goal - sum(map(mul, loads, points))
        with working_bits(min(slope_bits, current_bits())):  # the steps are small, so fewer bits do for them
            rates = [load / bend for load, bend in zip(loads, bends, strict=True)]
            shift = (missing - sum(map(mul, rates, gaps))) / sum(rates)
            steps = [(gap + shift) / bend for gap, bend in zip(gaps, bends, strict=True)]
        images = list(map(add, points, steps))
        inside = all(map(arb.contains_interior, boxes, images))
        if inside and all(is_tight(value, bits) for value in (*images, level + shift)):
            break
        if not shift.is_finite():
            return None
        margins = [
            4 * new.rad() + abs(new - x) / 2**20 + x / 2 ** (current_bits() - 8)
            for new, x in zip(images, points, strict=True)
        ]
        points, level = [new.mid() for new in images], (level + shift).mid()
        boxes = [arb(x, margin) for x, margin in zip(points, margins, strict=True)]
    else:
        return None
    # A capped end needs no check: the budget is spent and every other segment is above its low end.
    if not all(
        box > low and (s.is_capped or box < numbers[s.high]) for s, box, low in zip(free, boxes, lows, strict=True)
    ):
        return None
    level += shift
    for segment, place in zip(concave.segments, candidate.places, strict=True):
        if place is not Place.FREE and not is_clear_of(segment, place, level):
            return None
    if len(free) == 1:  # it takes exactly what is left, which may be exactly its upper bound
        images = [free_spending(concave, candidate.places) / free[0].load]
    return Proof(level, candidate.places, dict(zip(candidate.points, images, strict=True)))


def _weighted(order: int, free: list[Segment], weights: list[arb], points: list[arb]) -> list[arb]:
    values, branch = [], None
    for segment, weight, x in zip(free, weights, points, strict=True):
        if segment.branch is not branch:
            branch, evaluate = segment.branch, segment.branch.function(order)
        values.append(weight * evaluate(x))
        advance("Certifying")
    return values


def is_tight(value: Position, bits: int) -> bool:
    return not isinstance(value, arb) or bool(value.is_finite() and value.rel_accuracy_bits() >= bits)


def is_clear_of(segment: Segment, place: Place, level: arb) -> bool:
    """Whether the multiplier surely keeps a segment at this end."""
    if place is Place.LOW:
        return bool(segment.threshold(place) < level)
    return place is Place.HIGH and bool(segment.threshold(place) > level)


def places_at(concave: ConcaveProblem, level: sp.Expr) -> list[Place | None]:
    """Where each segment is at an exact multiplier; None where it is too near a threshold to tell."""
    enclosure = ball(level)

    def side(segment: Segment, place: Place) -> int | None:
        threshold = segment.threshold(place)
        if threshold > enclosure or threshold < enclosure:
            return 1 if threshold > enclosure else -1
        exact = segment.exact_threshold(place)
        if exact is not None and (order := compare(exact, level)) is not None:
            return order
        # A budget written through f⁻¹ may be plain to algebra only in that form.
        point = segment.branch.point_with_slope(level / segment.weight, ball(segment.end(place)))
        return None if point is None else compare(point, segment.end(place))

    def place_of(segment: Segment) -> Place | None:
        if (entry := side(segment, Place.LOW)) is None:
            return None
        if segment.branch.is_linear:
            return {-1: Place.LOW, 0: Place.TIED, 1: Place.HIGH}[entry]
        if entry <= 0:
            return Place.LOW
        leaving = side(segment, Place.HIGH)
        return None if leaving is None else Place.HIGH if leaving >= 0 else Place.FREE

    return [place_of(segment) for segment in concave.segments]


def enclose_by_signs(segment: Segment, level: sp.Expr, near: arb, bits: int) -> arb | None:
    """Where a segment stands at an exact multiplier. As f falls, its signs on either side of `near` prove it."""
    for precision in doublings(current_bits(), 4 * current_bits()):
        with working_bits(precision):
            low, high = ball(segment.low), None if segment.high is sp.oo else ball(segment.high)
            step = near * arb((1, -bits - 2))
            below, above = (near - step).mid(), (near + step).mid()
            goal, slope = ball(level) / ball(segment.weight), segment.branch.function(SLOPE)
            starts_inside, ends_inside = below > low, high is None or above < high
            if not (above > low and (high is None or below < high)):
                return None
            gaps = [slope(below) - goal if starts_inside else 1, goal - slope(above) if ends_inside else 1]
            if all(gap > 0 for gap in gaps):
                advance("Certifying")
                return (below if starts_inside else low).union(above if ends_inside else high)
            if any(gap < 0 for gap in gaps):
                return None
    return None
