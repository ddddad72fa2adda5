"""Find the optimum and prove it, raising the precision until the proof is tight."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import sympy as sp
from flint import arb

from symalloc.certify.certificate import Position, Proof, by_interval_newton, free_spending, is_tight, places_at
from symalloc.certify.pinned import as_ball, at_level, refuse_if_unbounded, short_fraction_in
from symalloc.errors import PrecisionError
from symalloc.evaluate.balls import ball, from_mpf, to_rational
from symalloc.evaluate.multiprecision import MPMATH
from symalloc.precision import doublings, working_bits
from symalloc.proof.composition import SLOPE
from symalloc.reductions.branch import slope_beside
from symalloc.reductions.segments import ConcaveProblem, Group, Place, ordered
from symalloc.solvers.candidate import Candidate
from symalloc.solvers.concave.bracketing import Bracketing
from symalloc.solvers.concave.first_guess import float_candidate
from symalloc.solvers.concave.newton import CHEAP_BITS, polish
from symalloc.symbolic.constants import is_infinite, total

FIRST_BRACKET_BITS = 64


@dataclass
class Solution:
    concave: ConcaveProblem
    proof: Proof
    positions: list[Position]
    """κ for each group."""
    multiplier: arb
    precision: int

    def leeway(self, index: int) -> arb:
        """How far a group may be from its position, if the proof is blurred."""
        group = self.concave.groups[index]
        return arb(0) if self.proof.blur is None else self.proof.blur / ball(group.item.cost * len(group.indices))

    def enclosure(self, index: int) -> arb:
        return arb(as_ball(self.positions[index]), self.leeway(index))

    def by_item(self, values: list[Any]) -> tuple[Any, ...]:
        """Values for each group, spread over the items in the caller's order."""
        spread = [None] * len(self.concave.problem.items)
        for group, value in zip(self.concave.groups, values, strict=True):
            for index in group.indices:
                spread[index] = value
        return tuple(spread)


def find_optimum(concave: ConcaveProblem, bits: int) -> Solution:
    """Every κ and λ to `bits` of relative accuracy. The proof is blurred only if a threshold could not be settled."""
    fallback = None
    for proof, precision in _proofs(concave, bits):
        with working_bits(precision):
            positions = [_position(group, proof) for group in concave.groups]
            solution = Solution(concave, proof, positions, _multiplier(concave, proof, positions), precision)
            if proof.blur is None:
                known = (*positions, *([solution.multiplier] if solution.multiplier.is_finite() else []))
                if all(is_tight(value, bits) for value in known) and not (
                    concave.segments and solution.multiplier.is_nan()
                ):
                    return solution
            elif all(x == 0 or is_tight(solution.enclosure(i), bits) for i, x in enumerate(positions)):
                fallback = solution
    if fallback is None:
        hint = "An assumption that was left undecided may be false." if concave.doubt else "Rescale it, or simplify u."
        raise PrecisionError(f"The optimum could not be proved within the limits of working precision. {hint}")
    return fallback


def _known_level(concave: ConcaveProblem) -> sp.Expr | None:
    if concave.slack is None:
        return concave.problem.price
    rising = (
        total(s.capacity for s in concave.segments if not s.is_flat)
        if any(s.branch.is_linear for s in concave.segments)
        else None
    )
    if rising is not None:
        return sp.S.Zero if ordered(rising, concave.slack) <= 0 else None
    is_full = all(not s.is_capped for s in concave.segments) or len(concave.segments) == 1
    return sp.S.Zero if is_full and ordered(total(s.capacity for s in concave.segments), concave.slack) <= 0 else None


def _proofs(concave: ConcaveProblem, bits: int) -> Iterator[tuple[Proof, int]]:
    """Attempts in order of cost, each with the precision that it was made at."""
    level, candidate = _known_level(concave), None
    if concave.slack is None:
        with working_bits():
            refuse_if_unbounded(concave, places_at(concave, level))
    if level != 0 and (candidate := float_candidate(concave)) is not None:
        guard = 24 + len(concave.segments).bit_length()
        tied = [s for s, place in zip(concave.segments, candidate.places, strict=True) if place is Place.TIED]
        guess = tied[0].exact_threshold(Place.LOW) if tied and level is None else level
        if (proof := _prove(concave, candidate, guess, bits, guard + 24 * (guess is not None))) is not None:
            yield proof, bits + guard
    for coarse in doublings(FIRST_BRACKET_BITS, bits + concave.patience):
        try:
            bracketing = Bracketing(concave, coarse, candidate)
            with working_bits(bits + 2 * coarse):
                candidate = bracketing.for_budget() if level is None else bracketing.at_level(MPMATH.number(level))
        except PrecisionError:  # at this precision f may be indistinguishable from its limit
            candidate = None
            continue
        except (ArithmeticError, TypeError):  # f is not real somewhere, which only an undecided utility allows
            return
        guard = coarse + candidate.lost_bits
        if (proof := _prove(concave, candidate, level, bits, guard)) is not None:
            yield proof, bits + guard
        if level is None:
            for guess in _exact_levels(concave, candidate, coarse, bits + guard):
                with working_bits(bits + 2 * guard):
                    hints = bracketing.at_level(MPMATH.number(guess))
                if (proof := _prove(concave, hints, guess, bits, guard)) is not None:
                    yield proof, bits + guard


def _prove(concave: ConcaveProblem, candidate: Candidate, level: sp.Expr | None, bits: int, guard: int) -> Proof | None:
    if level is not None:
        with working_bits(bits + 2 * guard):
            candidate.level = MPMATH.number(level)
        fine = bits + guard // 2
        hints = polish(concave, candidate, None, fine + 8, guard) or candidate
        with working_bits(fine + guard):
            return at_level(concave, level, hints, fine)
    if not candidate.points or Place.TIED in candidate.places:
        return None
    # Interval Newton squares the error while it proves, so mpmath need only find half of the bits.
    half = bits // 2 + 6
    refined = polish(
        concave,
        candidate,
        free_spending(concave, candidate.places),
        half if half > CHEAP_BITS else min(half, 80),
        guard,
    )
    with working_bits(bits + guard):
        return None if refined is None else by_interval_newton(concave, refined, bits)


def _exact_levels(concave: ConcaveProblem, candidate: Candidate, coarse: int, precision: int) -> list[sp.Expr]:
    """Exact values that λ may have: a threshold that it sits on, or the slope at a point that looks rational."""
    with working_bits(precision):
        level = from_mpf(candidate.level)
        near = arb(level, level * arb((1, -coarse // 2)))
        ends = [
            (s, end) for s in concave.segments for end in (Place.LOW, Place.HIGH) if s.threshold(end).overlaps(near)
        ]
        if not candidate.points and Place.TIED not in candidate.places:
            full = [s for s, place in zip(concave.segments, candidate.places, strict=True) if place is Place.HIGH]
            last = min(full, key=lambda s: s.threshold(Place.HIGH).mid(), default=None)
            first = max(concave.segments, key=lambda s: s.threshold(Place.LOW).mid())
            ends.append((first, Place.LOW) if last is None else (last, Place.HIGH))
        ends.sort(key=lambda pair: abs(pair[0].threshold(pair[1]) - level).mid())
        levels = [segment.exact_threshold(end) for segment, end in ends[:2]]
        if coarse > FIRST_BRACKET_BITS and candidate.points:
            levels.append(
                _slope_at_round_point(concave, candidate, coarse) or (to_rational(level) if _is_modest(level) else None)
            )
    return [level for level in dict.fromkeys(levels) if level is not None and not is_infinite(level)]


def _is_modest(level: arb) -> bool:
    return bool(arb((1, -100_000)) < level < arb((1, 100_000)))


def _slope_at_round_point(concave: ConcaveProblem, candidate: Candidate, coarse: int) -> sp.Expr | None:
    for index, point in list(candidate.points.items())[:64]:
        segment, x = concave.segments[index], from_mpf(point)
        guess = short_fraction_in(arb(x, x * arb((1, -coarse // 6))))
        if len(candidate.points) == 1:
            guess = free_spending(concave, candidate.places) / segment.load
        if guess is not None and (slope := segment.branch.exact_limit(SLOPE, guess, 1)) is not None:
            return segment.weight * slope
    return None


def _position(group: Group, proof: Proof) -> Position:
    for index, segment in zip(group.indices_of_segments, group.segments, strict=True):
        if proof.places[index] is not Place.HIGH:
            return proof.inner.get(index, segment.low)
    return group.high if group.segments else group.low


def _multiplier(concave: ConcaveProblem, proof: Proof, positions: list[Position]) -> arb:
    """Where bounds and kinks leave λ a range, its top: what the last unit of the budget gained."""
    if concave.slack is None or proof.inner:
        return proof.level
    gains = [s.threshold(place) for s, place in zip(concave.segments, proof.places, strict=True) if place is Place.HIGH]
    gains += [
        slope_beside(g.item, x, -1)
        for g, x in zip(concave.groups, positions, strict=True)
        if x == g.low != g.item.lower
    ]
    if gains:
        return _extreme(gains, -1)
    return _extreme(
        [slope_beside(group.item, group.low, 1) for group in concave.groups if group.item.upper != group.low]
        or [arb(0)],
        1,
    )


def _extreme(values: list[arb], side: int) -> arb:
    best = values[0]
    for value in values[1:]:
        if value.is_finite() and best.is_finite():
            best = best.max(value) if side > 0 else best.min(value)
        elif value.is_nan() or (value > best if side > 0 else value < best):
            best = value
    return best
