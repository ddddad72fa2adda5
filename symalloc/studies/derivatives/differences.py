"""One-sided derivatives as limits of difference quotients, for optima at which the linearisation is degenerate.

The input is raised by a step of 2⁻ᵇ, the problem is solved again with proof, and b is doubled until the quotients
agree to the digits wanted, or clearly vanish or grow. Each quotient is proved, but their limit is not.
"""

from collections.abc import Callable
from itertools import pairwise

import sympy as sp
from flint import arb

from symalloc.certify.optimum import Optimum, Position, as_ball
from symalloc.errors import SymallocError
from symalloc.model.problem import Problem
from symalloc.precision import doublings, working_bits
from symalloc.studies.derivatives.changes import Change, increased
from symalloc.studies.refining import Solver

MAX_SCALE_BITS = 2048
"""How far a very large or very small κ or λ may shorten the first step."""
CLEAR_FACTOR = 2**8
"""A quotient that shrinks or grows by this much, twice running, is taken to go on doing so."""


def by_differences(
    solve: Solver, prepare: Callable[[Problem], Solver], change: Change, bits: int, coarse: Optimum
) -> list[arb]:
    """dκ for each item, to `bits`; NaN where it is infinite, κ jumps, or the raised problem cannot be solved.

    `solve` is for the problem as it is, and `prepare` makes the same for another.
    """
    problem = coarse.problem
    first = 2 * bits + 3 * problem.input_bits + _scale_bits(coarse)
    histories: list[list[arb]] = [[] for _ in problem.items]
    limits: list[arb | None] = [None] * len(histories)
    for step_bits in doublings(first, 8 * first):
        accuracy = step_bits + step_bits // 2 + 32
        try:
            before = solve(accuracy)
            after = prepare(increased(problem, change, sp.Rational(1, 2**step_bits)))(accuracy)
        except SymallocError:
            break
        if before.tree is not None and (before.caveat or after.caveat or not after.unique):  # a search gives no margins
            break
        with working_bits(accuracy + 32):
            for history, old, new in zip(histories, _positions(before), _positions(after), strict=True):
                history.append(_difference(new, old) * 2**step_bits)
            limits = [_limit(history, bits) for history in histories]
        if not any(limit is None for limit in limits):
            break
    return [arb.nan() if limit is None else limit for limit in limits]


def _scale_bits(optimum: Optimum) -> int:
    """A step must be small beside every number in the optimum."""
    with working_bits():
        sizes = [abs(value) for value in (optimum.multiplier, *map(as_ball, optimum.positions))]
        exponents = [abs(size.log_base(2)).mid() for size in sizes if size.is_finite() and size > 0]
        return int(float(min(max(exponents, default=0), MAX_SCALE_BITS)))


def _positions(optimum: Optimum) -> list[Position]:
    if optimum.margins is None:
        return list(optimum.positions)
    return [arb(as_ball(x), margin) for x, margin in zip(optimum.positions, optimum.margins, strict=True)]


def _difference(new: Position, old: Position) -> arb:
    if isinstance(new, arb) or isinstance(old, arb):
        return as_ball(new) - as_ball(old)
    return as_ball(new - old)


def _limit(quotients: list[arb], bits: int) -> arb | None:
    """The limit, NaN if there is no finite one, or None if it is too early to say."""
    if len(quotients) < 2:
        return None
    previous, last = quotients[-2:]
    if previous.contains(0) and last.contains(0):
        return arb(0)
    if abs(last - previous) * 2**bits < abs(last):
        return last.mid()
    if len(quotients) < 3:
        return None
    sizes = list(pairwise(quotient.abs_upper() for quotient in quotients[-3:]))
    if all(later * CLEAR_FACTOR <= earlier for earlier, later in sizes):
        return arb(0)
    if all(later > earlier * CLEAR_FACTOR for earlier, later in sizes):
        return arb.nan()
    return None
