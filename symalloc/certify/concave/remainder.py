"""Whether the segments, placed at an exact λ, meet the goal.

The remainder is the spending that the goal still calls for while the tied segments are at their low ends. It must be
zero, or no more than those segments can take.
"""

import sympy as sp
from flint import arb

from symalloc.certify.concave.proof import Proof, stays_at_end
from symalloc.certify.optimum import Position, as_ball
from symalloc.evaluate.balls import ball
from symalloc.evaluate.crossing import Root
from symalloc.model.goals import Price
from symalloc.precision import lazy
from symalloc.proof.composition import SLOPE
from symalloc.reductions.fractions import short_fraction_in
from symalloc.reductions.segments import ConcaveProblem, Place, Segment
from symalloc.reductions.ties import share_equally
from symalloc.symbolic.constants import compare, total


def meet_goal(concave: ConcaveProblem, multiplier: sp.Expr, proof: Proof) -> Proof | None:
    """`proof` with its ties shared out; None if the goal cannot be met at this λ."""
    tied = {index: concave.segments[index] for index, place in enumerate(proof.places) if place is Place.TIED}
    if isinstance(concave.goal, Price):
        _leave_empty(tied, proof)
        return proof
    if tied and proof.spending_error is not None:
        return None
    remainder = _Remainder(concave, multiplier, proof)
    above_empty = remainder.compare(sp.S.Zero)
    above_full = remainder.compare(total(segment.capacity for segment in tied.values())) if tied else above_empty
    if above_empty < 0 or above_full > 0:
        return None
    owners = [group for group in concave.groups if any(index in tied for index in group.indices_of_segments)]
    proof.unique = above_empty == 0 or above_full == 0 or sum(len(group.indices) for group in owners) < 2
    _share(tied, remainder, proof)
    if proof.spending_error is not None:
        _try_to_settle(concave, proof, proof.spending_error)
    return proof


def _leave_empty(tied: dict[int, Segment], proof: Proof) -> None:
    """Spend nothing that gains nothing."""
    for index in tied:
        proof.places[index] = Place.LOW
    proof.unique = not tied


def _share(tied: dict[int, Segment], remainder: "_Remainder", proof: Proof) -> None:
    sharing = share_equally(tied, remainder.compare)
    for index, place in sharing.places.items():
        proof.places[index] = place
    partly_filled = [index for index, place in sharing.places.items() if place is Place.TIED]
    common: Position = sharing.height
    if partly_filled and not sharing.is_spent:
        extra = remainder.beyond(sharing.spent)
        if isinstance(extra, arb):
            common = ball(sharing.height) + extra / ball(sharing.load)
        else:
            common = sharing.height + extra / sharing.load
    proof.inner.update(dict.fromkeys(partly_filled, common))


class _Remainder:
    """Algebra is tried only when the remainder's ball cannot decide a comparison."""

    def __init__(self, concave: ConcaveProblem, multiplier: sp.Expr, proof: Proof) -> None:
        self._segments, self._multiplier, self._proof = concave.segments, multiplier, proof
        self._free: dict[int, arb] = {index: as_ball(x) for index, x in proof.inner.items()}
        self._available = concave.free_spending(proof.places)
        spent = sum(ball(self._segments[index].load) * x for index, x in self._free.items())
        self._enclosure = ball(self._available) - spent

    def compare(self, amount: sp.Expr) -> int:
        """The sign of the remainder less `amount`. If nothing can tell, it is 0 and the proof records the error."""
        difference = self._enclosure - ball(amount)
        if difference > 0:
            return 1
        if difference < 0:
            return -1
        positions = self._exact_positions(amount)
        if positions is not None:
            side = compare(self._exact(positions), amount)
            if side is not None:
                self._proof.inner.update(positions)
                return side
        self._proof.add_error(difference.abs_upper())
        return 0

    def beyond(self, amount: sp.Expr) -> Position:
        """The remainder less `amount`, exactly if no segment is free."""
        return self._enclosure - ball(amount) if self._free else self._exact({}) - amount

    def _exact(self, positions: dict[int, sp.Expr]) -> sp.Expr:
        return self._available - total(self._segments[index].load * x for index, x in positions.items())

    def _exact_positions(self, amount: sp.Expr) -> dict[int, sp.Expr] | None:
        """Expressions for all the free segments, each proved to be in balance."""
        known = dict(self._fractions)
        unknown = [index for index in self._free if index not in known]
        if len(unknown) == 1:  # for the remainder to be `amount`, it must take exactly what the others leave
            last = self._segments[unknown[0]]
            position = (self._exact(known) - amount) / last.load
            if last.is_balanced_at(position, self._multiplier):
                return known | {unknown[0]: position}
        for index in unknown:
            position = self._by_formula(self._segments[index], self._free[index])
            if position is None:
                return None
            known[index] = position
        return known

    @lazy
    def _fractions(self) -> dict[int, sp.Expr]:
        """The free segments that are at short fractions."""
        found = {}
        for index, enclosure in self._free.items():
            guess = short_fraction_in(enclosure)
            if guess is not None and self._segments[index].is_balanced_at(guess, self._multiplier):
                found[index] = guess
        return found

    def _by_formula(self, segment: Segment, enclosure: arb) -> sp.Expr | None:
        """f⁻¹ in closed form, or a `Root` that the goal itself is written in, as an entry budget may be."""
        for root in self._available.atoms(Root):
            if ball(root).overlaps(enclosure) and segment.is_balanced_at(root, self._multiplier):
                return root
        return segment.branch.point_with_slope(self._multiplier / segment.weight, enclosure)


def _try_to_settle(concave: ConcaveProblem, proof: Proof, error: arb) -> None:
    """Turn the spending error into wider enclosures, if no segment can change its place within it.

    The proof is exact for a budget within `error` of the true one. All κ move the same way as the budget, so none
    moves by more. A free segment's wider ball then gives one for λ.
    """
    segments = concave.segments
    if not proof.inner or Place.TIED in proof.places:
        return
    boxes = {index: arb(as_ball(x), error / ball(segments[index].load)) for index, x in proof.inner.items()}
    if not all(segments[index].holds(box) for index, box in boxes.items()):
        return
    first, box = next(iter(boxes.items()))
    proof.multiplier = ball(segments[first].weight) * segments[first].branch.function(SLOPE)(box)
    pairs = zip(segments, proof.places, strict=True)
    if all(place is Place.FREE or stays_at_end(segment, place, proof.multiplier) for segment, place in pairs):
        proof.inner, proof.spending_error = dict(boxes), None
