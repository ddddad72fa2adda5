"""The argument when λ is known exactly: a price, a linear piece's slope, or a threshold.

Each segment is placed by exact comparison, and a free one is enclosed by the signs of weight·f − λ. That is the optimum
for whatever it spends, so all that is left to show is that it meets the goal.
"""

import sympy as sp
from flint import arb

from symalloc.certify.concave.goal import meet_goal
from symalloc.certify.concave.proof import Proof
from symalloc.evaluate.balls import ball, current_bits, from_mpf
from symalloc.precision import doublings, working_bits
from symalloc.progress import advance
from symalloc.proof.composition import SLOPE
from symalloc.reductions.places import places_at
from symalloc.reductions.segments import ConcaveProblem, Place, Segment
from symalloc.solvers.concave.candidate import Candidate

NEAR_BITS = 20
"""A finder cannot be expected to place a segment whose threshold agrees with λ in this many bits."""


def at_exact_multiplier(concave: ConcaveProblem, candidate: Candidate, bits: int) -> Proof | None:
    """The optimum to `bits`, if it has this well-formed candidate's λ, or has it as nearly as balls can tell."""
    multiplier = candidate.exact_multiplier
    proof = Proof(ball(multiplier), [], {})
    near = arb(proof.multiplier, proof.multiplier * arb((1, -NEAR_BITS)))
    if not near.contains(from_mpf(candidate.multiplier)):
        return None
    for index, (segment, place) in enumerate(zip(concave.segments, places_at(concave, multiplier), strict=True)):
        if place is None:
            unsettled = _near_an_end(segment, proof.multiplier, bits)
            if unsettled is None:
                return None
            place, error = unsettled
            proof.add_error(error)
        if place is Place.HIGH and segment.high is sp.oo:
            return None
        if place is not candidate.places[index] and not _has_threshold_in(segment, near):
            return None
        if place is Place.FREE:
            enclosure = enclose_by_signs(segment, multiplier, _guess(candidate, index, segment), bits)
            if enclosure is None:
                return None
            proof.inner[index] = enclosure
        proof.places.append(place)
    return meet_goal(concave, multiplier, proof)


def _has_threshold_in(segment: Segment, near: arb) -> bool:
    return any(segment.threshold(end).overlaps(near) for end in (Place.LOW, Place.HIGH))


def _guess(candidate: Candidate, index: int, segment: Segment) -> arb:
    """Where the candidate puts a segment. It may put one at an end that is really just off it."""
    if index in candidate.points:
        return from_mpf(candidate.points[index])
    return ball(segment.end(candidate.places[index])).mid()


def enclose_by_signs(segment: Segment, multiplier: sp.Expr, guess: arb, bits: int) -> arb | None:
    """Where a free segment stands. As f falls, the signs of weight·f − λ on either side of the guess prove it."""
    for precision in doublings(current_bits(), 4 * current_bits()):
        with working_bits(precision):
            step = guess * arb((1, -bits - 2))
            below, above = (guess - step).mid(), (guess + step).mid()
            low = ball(segment.low)
            if not (above > low and _is_below_high(segment, below)):
                return None
            wanted, slope = ball(multiplier) / ball(segment.weight), segment.branch.function(SLOPE)
            # At an end of the segment the sign is known already, since the segment is free.
            must_be_positive = []
            if below > low:
                must_be_positive.append(slope(below) - wanted)
            else:
                below = low
            if _is_below_high(segment, above):
                must_be_positive.append(wanted - slope(above))
            else:
                above = ball(segment.high)
            if all(difference > 0 for difference in must_be_positive):
                advance("Certifying")
                return below.union(above)
            if any(difference < 0 for difference in must_be_positive):
                return None
    return None


def _near_an_end(segment: Segment, multiplier: arb, bits: int) -> tuple[Place, arb] | None:
    """For a segment that may be exactly on a threshold: that end, and how much spending it may be away from it."""
    if segment.branch.is_linear:
        return None
    place, inwards = (Place.LOW, 1) if segment.threshold(Place.LOW).overlaps(multiplier) else (Place.HIGH, -1)
    if segment.end(place) is sp.oo:
        return None
    end = ball(segment.end(place))
    scale = end
    if not end > 0:
        scale = arb(1) if segment.high is sp.oo else ball(segment.high)
    x = (end + inwards * scale * arb((1, -bits - 2))).mid()
    is_past_the_root = inwards * (multiplier - ball(segment.weight) * segment.branch.function(SLOPE)(x)) > 0
    if segment.holds(x) and is_past_the_root:
        return place, (abs(x - end) * ball(segment.load)).abs_upper()
    return None


def _is_below_high(segment: Segment, x: arb) -> bool:
    return segment.high is sp.oo or bool(x < ball(segment.high))
