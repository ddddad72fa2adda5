"""Newton's method on all κᵢ and λ together, in mpmath, doubling the precision at each step.

Linearised, wᵢ·f(κᵢ) = λ gives κᵢ = baseᵢ + λ·gainᵢ, and the budget then gives λ. So a step costs one f per item.
The bookkeeping uses mpmath's raw numbers, which halves its cost.
"""

from typing import Any

import sympy as sp
from mpmath.libmp import fone, fzero, mpf_add, mpf_div, mpf_mul, mpf_sub, mpf_sum

from symalloc.evaluate.multiprecision import MPMATH
from symalloc.precision import mp, working_bits
from symalloc.progress import advance
from symalloc.reductions.branch import NEWTON
from symalloc.reductions.segments import ConcaveProblem, Segment
from symalloc.solvers.candidate import Candidate

Raw = Any
"""mpmath's (sign, mantissa, exponent, bit count)."""
SAFETY_BITS = 3
MAX_EXTRA_STEPS = 4
CHEAP_BITS = 112
"""Up to here, a step costs the same at any precision."""


def polish(concave: ConcaveProblem, start: Candidate, spend: sp.Expr | None, bits: int, guard: int) -> Candidate | None:
    """Refine the free segments to `bits`, so that Σ load·κ over them is `spend`; or at a fixed level if it is None.

    None if the steps do not converge, as when `start` has the wrong segments free.
    """
    if not start.points or start.accuracy >= bits:
        return start
    free = [concave.segments[index] for index in start.points]
    with working_bits(max(bits, CHEAP_BITS) + guard):
        numbers = {value: MPMATH.number(value)._mpf_ for value in {v for s in free for v in (s.low, s.load)}}
        lows, loads = [numbers[s.low] for s in free], [numbers[s.load] for s in free]
        weights = [MPMATH.number(s.weight)._mpf_ for s in free]
        goal = None if spend is None else MPMATH.number(spend)._mpf_
    points, level, accuracy = [x._mpf_ for x in start.points.values()], start.level._mpf_, start.accuracy
    for _ in range(bits.bit_length() + MAX_EXTRA_STEPS):
        aim = bits
        while aim > max(2 * accuracy - SAFETY_BITS, CHEAP_BITS):
            aim = (aim + SAFETY_BITS + 1) // 2
        aim = max(aim, CHEAP_BITS)
        precision = aim + guard
        try:
            with working_bits(precision):
                bases, gains = _linearised(free, points, weights)
            if goal is not None:
                level = mpf_div(
                    mpf_sub(goal, _dot(loads, bases, precision), precision), _dot(loads, gains, precision), precision
                )
        except (ArithmeticError, AttributeError, TypeError, ValueError):  # a step left the domain of f
            return None
        moved = [
            mpf_add(base, mpf_mul(level, gain, precision), precision) for base, gain in zip(bases, gains, strict=True)
        ]
        if (was_right := _agreement(points, moved, lows, precision)) < 4:
            return None
        points, accuracy = moved, min(aim, 2 * was_right - SAFETY_BITS)
        if accuracy >= bits:
            refined = dict(zip(start.points, map(mp.make_mpf, points), strict=True))
            return Candidate(mp.make_mpf(level), start.places, refined, accuracy, start.lost_bits)
    return None


def _linearised(free: list[Segment], points: list[Raw], weights: list[Raw]) -> tuple[list[Raw], list[Raw]]:
    bases, gains, branch, precision = [], [], None, mp.prec
    for segment, x, weight in zip(free, points, weights, strict=True):
        if segment.branch is not branch:
            branch, evaluate = segment.branch, segment.branch.function(NEWTON, MPMATH)
        slope, ratio = evaluate(mp.make_mpf(x))
        bases.append(mpf_sub(x, ratio._mpf_, precision))
        gains.append(mpf_div(ratio._mpf_, mpf_mul(slope._mpf_, weight, precision), precision))
        advance("Refining")
    return bases, gains


def _dot(loads: list[Raw], values: list[Raw], precision: int) -> Raw:
    return mpf_sum(
        [x if load == fone else mpf_mul(load, x, precision) for load, x in zip(loads, values, strict=True)], precision
    )


def _agreement(old: list[Raw], new: list[Raw], lows: list[Raw], precision: int) -> int:
    """In how many bits the distances from the low ends agree, at worst."""
    worst = precision
    for before, after, low in zip(old, new, lows, strict=True):
        is_negative, mantissa, exponent, length = after if low == fzero else mpf_sub(after, low, 16)
        if is_negative or not mantissa:
            return 0
        _, step, step_exponent, step_length = mpf_sub(after, before, 16)
        if step:
            worst = min(worst, exponent + length - step_exponent - step_length)
    return int(worst)
