"""Newton's method on all κᵢ and λ together, in mpmath, doubling the precision at each step.

Linearised, wᵢ·f(κᵢ) = λ gives κᵢ = baseᵢ + λ·gainᵢ, and the goal then gives λ. So a step costs one f per item.
The bookkeeping uses mpmath's raw numbers, which halves its cost.
"""

from dataclasses import replace
from typing import TypeAlias

from mpmath.libmp import fone, fzero, mpf_add, mpf_div, mpf_mul, mpf_sub, mpf_sum

from symalloc.evaluate.balls import from_mpf, to_mpf
from symalloc.evaluate.multiprecision import MPMATH
from symalloc.model.goals import Budget
from symalloc.precision import mp, working_bits
from symalloc.progress import advance
from symalloc.reductions.segments import ConcaveProblem
from symalloc.reductions.values import shortfall
from symalloc.solvers.concave.candidate import Candidate

Raw: TypeAlias = tuple[int, int, int, int]
"""mpmath's (sign, mantissa, exponent, bit count)."""
SAFETY_BITS = 3
MAX_EXTRA_STEPS = 4
CONVERGING_BITS = 4
"""A step that keeps fewer bits than this is not converging."""
CHEAP_BITS = 112
"""Up to here, a step costs the same at any precision."""


def polish(concave: ConcaveProblem, start: Candidate, bits: int, guard: int) -> Candidate | None:
    """Refine the free segments to `bits`. λ moves with them so as to meet the goal, unless it is exact.

    None if the steps do not converge, as when `start` has the wrong segments free.
    """
    if not start.points or start.accuracy >= bits:
        return start
    with working_bits(max(bits, CHEAP_BITS) + guard):
        conditions = _Conditions(concave, start)
    points = [x._mpf_ for x in start.points.values()]
    multiplier, accuracy = start.multiplier._mpf_, start.accuracy
    for _ in range(bits.bit_length() + MAX_EXTRA_STEPS):
        aim = _next_aim(accuracy, bits)
        try:
            with working_bits(aim + guard):
                moved, multiplier = conditions.step(points, multiplier)
        except (ArithmeticError, AttributeError, TypeError, ValueError):  # a step left the domain of f
            return None
        kept_bits = _agreement(points, moved, conditions.lows, aim + guard)
        if kept_bits < CONVERGING_BITS:
            return None
        points, accuracy = moved, min(aim, 2 * kept_bits - SAFETY_BITS)
        if accuracy >= bits:
            refined = dict(zip(start.points, map(mp.make_mpf, points), strict=True))
            return replace(start, multiplier=mp.make_mpf(multiplier), points=refined, accuracy=accuracy)
    return None


def _next_aim(accuracy: int, bits: int) -> int:
    """The largest of bits, bits/2, bits/4, … that one step can reach, so that no work is wasted on the last."""
    aim = bits
    while aim > max(2 * accuracy - SAFETY_BITS, CHEAP_BITS):
        aim = (aim + SAFETY_BITS + 1) // 2
    return max(aim, CHEAP_BITS)


class _Conditions:
    """The optimality conditions on a candidate's free segments."""

    def __init__(self, concave: ConcaveProblem, start: Candidate) -> None:
        self._concave, self._start = concave, start
        self._free = [concave.segments[index] for index in start.points]
        distinct = {value for segment in self._free for value in (segment.low, segment.load)}
        numbers = {value: MPMATH.number(value)._mpf_ for value in distinct}
        self.lows = [numbers[segment.low] for segment in self._free]
        self._loads = [numbers[segment.load] for segment in self._free]
        self._weights = [MPMATH.number(segment.weight)._mpf_ for segment in self._free]
        if start.exact_multiplier is None and isinstance(concave.goal, Budget):
            self._budget = MPMATH.number(concave.free_spending(start.places))._mpf_

    def step(self, points: list[Raw], multiplier: Raw) -> tuple[list[Raw], Raw]:
        precision = mp.prec
        bases, gains = self._linearised(points)
        if self._start.exact_multiplier is None:
            missing = mpf_sub(self._spending(points, multiplier), _dot(self._loads, bases, precision), precision)
            multiplier = mpf_div(missing, _dot(self._loads, gains, precision), precision)
        pairs = zip(bases, gains, strict=True)
        return [mpf_add(base, mpf_mul(multiplier, gain, precision), precision) for base, gain in pairs], multiplier

    def _spending(self, points: list[Raw], multiplier: Raw) -> Raw:
        """What Σ load·κ must become. Towards a target, each unit of spending adds λ to U, to first order."""
        if isinstance(self._concave.goal, Budget):
            return self._budget
        inner = {index: from_mpf(mp.make_mpf(x)) for index, x in zip(self._start.points, points, strict=True)}
        missing = to_mpf(shortfall(self._concave, self._start.places, inner))._mpf_
        return mpf_add(_dot(self._loads, points, mp.prec), mpf_div(missing, multiplier, mp.prec), mp.prec)

    def _linearised(self, points: list[Raw]) -> tuple[list[Raw], list[Raw]]:
        """base = κ − f/f′ and gain = 1/(w·f′), for each segment."""
        bases, gains, branch, precision = [], [], None, mp.prec
        for segment, x, weight in zip(self._free, points, self._weights, strict=True):
            if segment.branch is not branch:
                branch, evaluate = segment.branch, segment.branch.newton_function()
            slope, ratio = evaluate(mp.make_mpf(x))
            bases.append(mpf_sub(x, ratio._mpf_, precision))
            gains.append(mpf_div(ratio._mpf_, mpf_mul(slope._mpf_, weight, precision), precision))
            advance("Refining")
        return bases, gains


def _dot(factors: list[Raw], values: list[Raw], precision: int) -> Raw:
    terms = [x if factor == fone else mpf_mul(factor, x, precision) for factor, x in zip(factors, values, strict=True)]
    return mpf_sum(terms, precision)


def _agreement(old: list[Raw], new: list[Raw], lows: list[Raw], precision: int) -> int:
    """In how many bits the distances from the low ends agree, at worst. 0 if a point has passed its low end."""
    worst = precision
    for before, after, low in zip(old, new, lows, strict=True):
        is_negative, mantissa, exponent, length = after if low == fzero else mpf_sub(after, low, 16)
        if is_negative or not mantissa:
            return 0
        _, step, step_exponent, step_length = mpf_sub(after, before, 16)
        if step:
            worst = min(worst, exponent + length - step_exponent - step_length)
    return int(worst)
