"""Nested root finding with brackets, in mpmath. Slow, but it needs no starting point and always ends."""

from bisect import bisect_left
from functools import partial

import sympy as sp
from flint import arb

from symalloc.evaluate.balls import MAX_CANCELLED_BITS, accurately, from_mpf, to_mpf
from symalloc.evaluate.crossing import search, search_above
from symalloc.evaluate.multiprecision import MPMATH, Mpf
from symalloc.precision import doublings, mp, working_bits
from symalloc.progress import advance
from symalloc.proof.composition import CURVATURE, SLOPE
from symalloc.reductions.segments import ConcaveProblem, Place, Segment
from symalloc.solvers.candidate import Candidate
from symalloc.symbolic.constants import sign, total


class _Response:
    """How much one segment takes at a given multiplier."""

    def __init__(self, segment: Segment, bits: int) -> None:
        self.segment, self._bits = segment, bits
        self.low, self.high, self.load, self.weight = map(
            MPMATH.number, (segment.low, segment.high, segment.load, segment.weight)
        )
        self.entry, self.exit = (
            to_mpf(accurately(partial(segment.threshold, place), mp.prec, 4 * bits), mp)
            for place in (Place.LOW, Place.HIGH)
        )
        if mp.isnan(self.entry):
            self.entry = mp.inf
        self.distance: Mpf | None = None
        self.rate = mp.zero
        """How fast the distance grows as log λ falls."""
        self.lost_bits = 0

    def is_near(self, level: Mpf, threshold: Mpf) -> bool:
        """Within rounding, where a search for the point would chase noise towards the end."""
        return bool(abs(level - threshold) <= mp.ldexp(level, -self._bits - 8))

    def place_at(self, level: Mpf) -> Place:
        if level >= self.entry or self.is_near(level, self.entry):
            return Place.LOW
        if level <= self.exit or self.is_near(level, self.exit) or self.segment.branch.is_linear:
            return Place.HIGH
        goal = level / self.weight
        self.distance = search_above(lambda d: self._gap(d, goal), self.low, self.high, self.distance, self._bits)
        return Place.FREE

    def _gap(self, distance: Mpf, goal: Mpf) -> tuple[Mpf, Mpf]:
        """log(f/goal) and its slope. mpmath cannot see its own cancellation, so a ball measures it first."""
        x, bits, branch = self.low + distance, mp.prec, self.segment.branch
        if x == self.low:
            return mp.zero, -mp.one
        for lost in doublings(max(8, self.lost_bits // 2), MAX_CANCELLED_BITS):
            with working_bits(-(-(bits + lost) // 32) * 32):
                measured = branch.function(SLOPE)(from_mpf(x))
                if _is_accurate(measured, bits) or (goal and measured.abs_upper() < from_mpf(goal / 2)):
                    self.lost_bits = lost
                    if not _is_accurate(measured, bits):
                        return -mp.one, mp.zero
                    slope, bend = (branch.function(order, MPMATH)(x) for order in (SLOPE, CURVATURE))
                    break
        else:
            return mp.zero, -mp.one
        self.rate = -slope / bend if bend < 0 else mp.zero
        return (mp.ln(slope / goal), bend / slope) if slope > 0 and goal > 0 else (slope - goal, bend)


def _is_accurate(value: arb, bits: int) -> bool:
    return bool(value.is_finite() and value.rel_accuracy_bits() >= bits)


class Bracketing:
    def __init__(self, concave: ConcaveProblem, bits: int, start: Candidate | None) -> None:
        self._concave, self._bits, self._start = concave, bits, start
        with working_bits(self._precision):
            self._responses = [_Response(segment, bits + 8) for segment in concave.segments]
            for index, point in start.points.items() if start else ():
                self._responses[index].distance = max(point - self._responses[index].low, 0)
        self._capacities: dict[Segment, sp.Expr] = {}

    @property
    def _precision(self) -> int:
        return self._bits + 40

    def at_level(self, level: Mpf, release_caps: bool = False) -> Candidate:
        """What each segment takes at a fixed multiplier."""
        with working_bits(max(mp.prec, self._precision)):
            places = self._places(level)
            points = {i: r.low + r.distance for i, r in enumerate(self._responses) if places[i] is Place.FREE}
            # With other segments free, one at its cap is really just short of it.
            for i, r in enumerate(self._responses) if points and release_caps else ():
                if places[i] is Place.HIGH and r.segment.is_capped and not r.segment.branch.is_linear:
                    places[i], points[i] = Place.FREE, r.high
        magnitude = max(0, mp.mag(mp.ln(level))) if level > 0 else 0
        lost = max((response.lost_bits for response in self._responses), default=0)
        return Candidate(level, places, points, self._bits - 8, lost + magnitude)

    def _places(self, level: Mpf) -> list[Place]:
        places = []
        for response in self._responses:
            places.append(response.place_at(level))
            advance("Bracketing")
        return places

    def _excess(self, places: list[Place]) -> tuple[Mpf, Mpf]:
        """Demand less the budget, and its slope in −log λ. Full segments are summed exactly, as they may cancel it."""
        pairs = list(zip(self._responses, places, strict=True))
        full = total(self._capacity(r.segment) for r, place in pairs if place is Place.HIGH) - self._concave.slack
        free = [r for r, place in pairs if place is Place.FREE]
        fixed = MPMATH.number(full) if sign(full) else mp.zero
        return fixed + mp.fdot((r.load, r.distance) for r in free), mp.fdot((r.load, r.rate) for r in free)

    def _capacity(self, segment: Segment) -> sp.Expr:
        if segment not in self._capacities:
            self._capacities[segment] = segment.capacity
        return self._capacities[segment]

    def for_budget(self) -> Candidate:
        with working_bits(self._precision):
            # Demand jumps at the slope of each linear segment, and is continuous in between.
            jumps = sorted({r.entry for r in self._responses if r.segment.branch.is_linear and r.entry > 0})
            above = bisect_left(jumps, True, key=lambda level: self._excess(self._places(level))[0] <= 0)
            if above < len(jumps) and (tie := self._tie_at(jumps[above])) is not None:
                return tie
            low, high = (
                mp.ln(jumps[above - 1]) if above else -mp.inf,
                mp.ln(jumps[above]) if above < len(jumps) else mp.inf,
            )
            log_level = search(self._probe, low, high, self._first_guess(), self._bits)
        with working_bits(self._precision + max(0, mp.mag(log_level))):
            return self.at_level(mp.exp(log_level), release_caps=True)

    def _tie_at(self, level: Mpf) -> Candidate | None:
        candidate = self.at_level(level)
        tied = {i for i, r in enumerate(self._responses) if r.segment.branch.is_linear and r.is_near(level, r.entry)}
        filled = [Place.HIGH if i in tied else place for i, place in enumerate(candidate.places)]
        if self._excess(filled)[0] < 0:
            return None
        for index in tied:
            candidate.places[index] = Place.TIED
        return candidate

    def _probe(self, log_level: Mpf) -> tuple[int, Mpf | None]:
        excess, rate = self._excess(self._places(mp.exp(log_level)))
        return int(mp.sign(excess)), excess / rate if rate > 0 else None

    def _first_guess(self) -> Mpf | None:
        if self._start is not None and self._start.level > 0:
            return mp.ln(self._start.level)
        smooth = [r for r in self._responses if not r.segment.branch.is_linear]
        if not smooth:
            return None
        share = MPMATH.number(self._concave.slack) / mp.fsum(r.load for r in smooth)
        strongest = max(smooth, key=lambda r: r.weight)
        x = from_mpf(strongest.low + min(share, (strongest.high - strongest.low) / 2))
        slope = accurately(lambda: strongest.segment.branch.function(SLOPE)(x), 20, 1024)
        return mp.ln(strongest.weight * to_mpf(slope, mp)) if slope > 0 else None
