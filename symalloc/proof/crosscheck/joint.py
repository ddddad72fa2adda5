"""A test of the claim that a formula of several variables is a rising function of a concave one."""

import random
from collections.abc import Mapping

import sympy as sp
from flint import arb

from symalloc.evaluate.balls import ball
from symalloc.formats.notation import brief
from symalloc.precision import working_bits
from symalloc.proof.crosscheck.disagreement import Disagreement
from symalloc.proof.crosscheck.taylor import value_of
from symalloc.proof.crosscheck.trials import BITS

CHORDS = 12


@working_bits(BITS)
def check_concave_form(
    expr: sp.Expr, inner: sp.Expr, composed: sp.Expr, domain: Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]]
) -> None:
    """On long and short chords: `composed` equals U as written, `inner` is concave, and U rises when `inner` does."""
    draws, ends = random.Random(0), {symbol: _finite_ends(*pair) for symbol, pair in domain.items()}
    for number in range(CHORDS):
        nearness, length = (1, 4)[number % 2], (1, 1, 2**-10)[number % 3]
        start, far = ({s: a + (b - a) * draws.random() ** nearness for s, (a, b) in ends.items()} for _ in range(2))
        points = [{s: x + (far[s] - x) * share * length for s, x in start.items()} for share in (0, 0.5, 1)]
        first, middle, last = (value_of(inner, point) for point in points)
        if 2 * middle < first + last:
            raise Disagreement(f"{brief(inner)} lies under one of its chords, for U = {brief(expr)}")
        if composed != expr or inner != expr:
            at_start, at_end = value_of(expr, start), value_of(expr, points[-1])
            if (at_end - at_start) * (last - first) < 0 or abs(value_of(composed, start) - at_start) > 0:
                raise Disagreement(f"U = {brief(expr)} is not a rising function of {brief(inner)}")


def _finite_ends(low: sp.Expr, high: sp.Expr) -> tuple[arb, arb]:
    return ball(low), ball(low) + 20 if high is sp.oo else ball(high)
