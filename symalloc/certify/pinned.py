"""The certificate when the multiplier is known exactly: a price, a linear piece's slope, or a threshold."""

from functools import cmp_to_key
from itertools import groupby

import sympy as sp
from flint import arb

from symalloc.certify.certificate import Position, Proof, enclose_by_signs, free_spending, is_clear_of, places_at
from symalloc.errors import InfeasibleError
from symalloc.evaluate.balls import ball, from_mpf, to_rational
from symalloc.evaluate.crossing import Root
from symalloc.precision import lazy
from symalloc.proof.composition import SLOPE
from symalloc.proof.region import simplest_between
from symalloc.reductions.segments import ConcaveProblem, Place, Segment, ordered
from symalloc.solvers.candidate import Candidate
from symalloc.symbolic.constants import compare, total


def as_ball(position: Position) -> arb:
    return position if isinstance(position, arb) else ball(position)


def refuse_if_unbounded(concave: ConcaveProblem, places: list[Place | None]) -> None:
    for group in concave.groups:
        if group.segments and group.high is sp.oo and places[group.indices_of_segments[-1]] is Place.HIGH:
            raise InfeasibleError(
                f"The problem is unbounded: for {concave.problem.name(group.indices[0])}, more resource is always "
                "worth its price. Raise the price, or give an upper bound."
            )


def at_level(concave: ConcaveProblem, level: sp.Expr, hints: Candidate, bits: int) -> Proof | None:
    """The optimum if `level` is its multiplier; a blurred proof if it is so as nearly as balls can tell; else None."""
    found = places_at(concave, level)
    inner: dict[int, Position] = {}
    blur = None
    for index, (segment, place) in enumerate(zip(concave.segments, found, strict=True)):
        if place is Place.FREE:
            near = (
                from_mpf(hints.points[index]) if index in hints.points else ball(segment.end(hints.places[index])).mid()
            )
            if (enclosure := enclose_by_signs(segment, level, near, bits)) is None:
                return None
            inner[index] = enclosure
        elif place is None:
            if (doubtful := _near_an_end(segment, level, bits)) is None:
                return None
            found[index], blur = doubtful[0], doubtful[1] + (0 if blur is None else blur)
    proof = Proof(ball(level), [place or Place.LOW for place in found], inner, blur=blur)
    tied = [index for index, place in enumerate(found) if place is Place.TIED]
    if concave.slack is None:  # at a price, a tied segment gains nothing, so it spends nothing
        proof.places, proof.unique = [Place.LOW if p is Place.TIED else p for p in proof.places], not tied
        return proof
    return None if tied and blur is not None else _spend_the_rest(concave, level, proof, tied)


def _near_an_end(segment: Segment, level: sp.Expr, bits: int) -> tuple[Place, arb] | None:
    """For a segment that may be exactly on a threshold: that end, and how much spending it may be away from it."""
    if segment.branch.is_linear:
        return None
    place = Place.LOW if segment.threshold(Place.LOW).overlaps(ball(level)) else Place.HIGH
    if segment.end(place) is sp.oo:
        return None
    side, end = 1 if place is Place.LOW else -1, ball(segment.end(place))
    step = (end if end > 0 else arb(1) if segment.high is sp.oo else ball(segment.high)) * arb((1, -bits - 2))
    x = (end + side * step).mid()
    gap = side * (ball(level) - ball(segment.weight) * segment.branch.function(SLOPE)(x))
    is_inside = x > ball(segment.low) and (segment.high is sp.oo or x < ball(segment.high))
    return (place, (abs(x - end) * ball(segment.load)).abs_upper()) if is_inside and gap > 0 else None


class _Remainder:
    """The budget that the segments which are not tied leave over. Algebra is tried only when its ball cannot decide."""

    def __init__(self, concave: ConcaveProblem, level: sp.Expr, proof: Proof) -> None:
        self._concave, self._level, self._proof = concave, level, proof
        self._goal = free_spending(concave, proof.places)
        self.enclosure = ball(self._goal) - sum(ball(concave.segments[i].load) * x for i, x in proof.inner.items())

    def side_of(self, amount: sp.Expr) -> int:
        """A tie that cannot be settled counts as equality, and blurs the proof."""
        gap = self.enclosure - ball(amount)
        if gap != 0:
            return 1 if gap > 0 else -1
        if (positions := self._exact_positions(amount)) is not None:
            spent = total(self._concave.segments[index].load * x for index, x in positions.items())
            if (side := compare(self._goal - spent, amount)) is not None:
                self._proof.inner.update(positions)
                return side
        self._proof.blur = gap.abs_upper() + (0 if self._proof.blur is None else self._proof.blur)
        return 0

    def above(self, amount: sp.Expr) -> Position:
        return self.enclosure - ball(amount) if self._proof.inner else self._goal - amount

    def _exact_positions(self, amount: sp.Expr) -> dict[int, sp.Expr] | None:
        segments = self._concave.segments
        known = {index: x for index, x in self._guesses.items() if x is not None}
        unknown = [index for index, x in self._guesses.items() if x is None]
        if len(unknown) == 1:  # it would have to take exactly what the others leave
            spent = total(segments[index].load * x for index, x in known.items())
            last = (self._goal - amount - spent) / segments[unknown[0]].load
            if is_in_balance(segments[unknown[0]], last, self._level):
                return known | {unknown[0]: last}
        for index in unknown:
            if (position := _by_formula(segments[index], self._level, self._goal, self._enclosures[index])) is None:
                return None
            known[index] = position
        return known

    @lazy
    def _guesses(self) -> dict[int, sp.Expr | None]:
        self._enclosures = dict(self._proof.inner)
        guesses = {index: short_fraction_in(x) for index, x in self._enclosures.items()}
        segments = self._concave.segments
        return {
            i: x if x is not None and is_in_balance(segments[i], x, self._level) else None for i, x in guesses.items()
        }


def short_fraction_in(enclosure: arb) -> sp.Rational | None:
    """A fraction in the ball that is too short to be there by chance."""
    if not (enclosure > arb((1, -100_000)) and enclosure < arb((1, 100_000))):
        return None
    guess = simplest_between(to_rational(enclosure.lower()), to_rational(enclosure.upper()))
    return (
        guess if enclosure.is_exact() or (guess.p * guess.q).bit_length() < enclosure.rel_accuracy_bits() - 8 else None
    )


def is_in_balance(segment: Segment, x: sp.Expr, level: sp.Expr) -> bool:
    if compare(x, segment.low) != 1 or compare(x, segment.high) != -1:
        return False
    slope = segment.branch.exact_limit(SLOPE, x, 1)
    return slope is not None and compare(segment.weight * slope, level) == 0


def _by_formula(segment: Segment, level: sp.Expr, budget: sp.Expr, enclosure: arb) -> sp.Expr | None:
    """f⁻¹ in closed form, or a `Root` that the budget itself is written in, as an entry budget may be."""
    for root in budget.atoms(Root):
        if ball(root).overlaps(enclosure) and is_in_balance(segment, root, level):
            return root
    return segment.branch.point_with_slope(level / segment.weight, enclosure)


def _spend_the_rest(concave: ConcaveProblem, level: sp.Expr, proof: Proof, tied: list[int]) -> Proof | None:
    """Tied segments share what is left. Those of items with p = 0 get only what the others cannot take."""
    segments, remainder = concave.segments, _Remainder(concave, level, proof)
    capacity = total(segments[index].capacity for index in tied)
    sides = remainder.side_of(sp.S.Zero), remainder.side_of(capacity) if tied else 0
    if sides[0] < 0 or sides[1] > 0 or (not tied and sides[0]):
        return None
    owners = [g for g in concave.groups if any(proof.places[i] is Place.TIED for i in g.indices_of_segments)]
    proof.unique = 0 in sides or sum(len(group.indices) for group in owners) < 2
    used = sp.S.Zero
    shares: dict[int, Position] = {}
    for tier in ([i for i in tied if segments[i].weight], [i for i in tied if not segments[i].weight]):
        shares |= _share_equally({index: segments[index] for index in tier}, remainder, used, proof)
        used += total(segments[index].capacity for index in tier)
    proof.inner |= shares
    return proof if proof.blur is None else _blurred(concave, proof)


def _share_equally(tied: dict[int, Segment], remainder: _Remainder, used: sp.Expr, proof: Proof) -> dict[int, Position]:
    """Raise one common κ through the tied segments, each within its own ends, until the remainder is spent."""
    events = [(s.low, s.load, i, True) for i, s in tied.items()] + [
        (s.high, -s.load, i, False) for i, s in tied.items()
    ]
    by_height = cmp_to_key(ordered)
    events.sort(key=lambda event: by_height(event[0]))
    load = level = sp.S.Zero
    rising: set[int] = set()
    for index in tied:
        proof.places[index] = Place.LOW
    common: Position | None = None
    for _, together in groupby(events, key=lambda event: by_height(event[0])):
        changes = list(together)
        needed = used + load * (changes[0][0] - level)
        if (side := remainder.side_of(needed)) < 0:
            extra = remainder.above(used)
            common = (
                ball(level) + extra / ball(load)
                if isinstance(extra, arb) and rising
                else level + extra / load
                if rising
                else None
            )
            break
        used, level = needed, changes[0][0]
        for _, change, index, starts in changes:
            if not starts:
                proof.places[index] = Place.HIGH
                rising.discard(index)
            elif side > 0:
                rising.add(index)
            load += change
        if side == 0:
            common = level
            break
    for index in rising:
        proof.places[index] = Place.TIED
    return dict.fromkeys(rising, common)


def _blurred(concave: ConcaveProblem, proof: Proof) -> Proof:
    """The proof is exact for a budget within `blur` of the true one. All κ move with the budget, so none by more."""
    for index, position in proof.inner.items():
        segment = concave.segments[index]
        box = arb(as_ball(position), proof.blur / ball(segment.load))
        if proof.places[index] is Place.FREE and box > ball(segment.low) and box < ball(segment.high):
            proof.level = ball(segment.weight) * segment.branch.function(SLOPE)(box)
            ends = [
                (s, place) for s, place in zip(concave.segments, proof.places, strict=True) if place is not Place.FREE
            ]
            widened = {i: arb(as_ball(x), proof.blur / ball(concave.segments[i].load)) for i, x in proof.inner.items()}
            are_inside = all(
                x > ball(concave.segments[i].low) and x < ball(concave.segments[i].high) for i, x in widened.items()
            )
            if are_inside and all(is_clear_of(segment, place, proof.level) for segment, place in ends):
                proof.inner, proof.blur = dict(widened), None
            break
    return proof
