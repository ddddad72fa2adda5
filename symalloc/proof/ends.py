"""One-sided limits, and signs next to an end of a range.

Both are read off the leading term of an expansion. If all the terms cancel, a longer expansion is tried.
"""

from collections.abc import Iterator
from functools import lru_cache

import sympy as sp

from symalloc.evaluate.balls import BALLS, ball
from symalloc.evaluate.program import X, compiled
from symalloc.precision import working_bits
from symalloc.proof.crosscheck.disagreement import Disagreement, report
from symalloc.proof.crosscheck.limits import check_limit
from symalloc.proof.expansions import Expander, Expansion, NeedsMoreTerms
from symalloc.proof.monomials import POWER_SCALE, Unexpandable, largest_value
from symalloc.symbolic.building import build, substitute, varies
from symalloc.symbolic.constants import Box, is_infinite, is_not_finite, is_zero, sign

LENGTHS = (2, 5, 9, 14)
"""The numbers of terms that are tried."""
REACHES = (2, 3, 4, 6, 8, 11, 14, 18, 24, 32, 48, 64, 96, 128, 256, 512)
"""A sign is sought within 2 to the minus these of an end."""


def _expanders(end: sp.Expr, side: int, box: Box = ()) -> Iterator[Expander]:
    return (Expander(end, side, length, box) for length in LENGTHS)


@lru_cache(maxsize=4096)
@working_bits()
def limit(expr: sp.Expr, end: sp.Expr, side: int, box: Box = ()) -> sp.Expr | None:
    """The limit of a smooth expression as κ tends to `end` from above (`side` 1) or below (−1); None if not found.

    Where it depends on the parameters whether a power of κ grows or vanishes, the limit is a Piecewise.
    """
    if not varies(expr):
        return expr
    if end is not sp.oo and expr.free_symbols | end.free_symbols == {X}:
        # Each operation is continuous wherever its ball is finite.
        is_continuous = compiled((expr,)).bind(BALLS)(ball(end)).is_finite()
        if is_continuous and not is_not_finite(value := substitute(expr, {X: end})):
            return value
    found = _limit_by_expansion(expr, end, side, box)
    if found is None and (found := _limit_by_parts(expr, end, side, box)) is None:
        return None
    try:
        check_limit(expr, 0, end, side, found, box)
    except Disagreement as disagreement:
        report(disagreement)
        return None
    return found


def _limit_by_expansion(expr: sp.Expr, end: sp.Expr, side: int, box: Box) -> sp.Expr | None:
    for expander in _expanders(end, side, box):
        try:
            return _limit_with(expander, expr)
        except NeedsMoreTerms:
            continue
        except Unexpandable:
            break
    return None


def _limit_by_parts(expr: sp.Expr, end: sp.Expr, side: int, box: Box) -> sp.Expr | None:
    """For tails that fall off on a scale that no expansion has, as exp(−log²κ) and exp(−exp κ) do."""
    if not expr.has(sp.exp, sp.erf, sp.erfc):
        return None
    if expr.func in (sp.erf, sp.erfc):
        inner = limit(expr.args[0], end, side, box)
        return expr.func(inner) if inner in (sp.oo, -sp.oo) else None
    factors = sp.Mul.make_args(expr)
    if exponents := [factor.args[0] for factor in factors if factor.func is sp.exp]:
        rest = sp.Mul(*(factor for factor in factors if factor.func is not sp.exp and varies(factor)))
        log_size = sp.Add(*exponents, sp.log(rest**2, evaluate=rest == 1) / 2)
        if _limit_by_expansion(log_size, end, side, box) == -sp.oo:
            return sp.S.Zero
    if not (expr.is_Add or expr.is_Mul):
        return None
    parts = [limit(part, end, side, box) for part in expr.args]
    are_finite = all(part is not None and not part.has(sp.Piecewise) and not is_not_finite(part) for part in parts)
    return expr.func(*parts) if are_finite else None


def _limit_with(expander: Expander, expr: sp.Expr) -> sp.Expr | None:
    try:
        value = expander.limit(expander.expand(expr))
    except Unexpandable:
        return _by_cases(expander, expr)
    return value if is_infinite(value) or not is_not_finite(value) else None


def _by_cases(expander: Expander, expr: sp.Expr) -> sp.Expr:
    """The limit of c·x^(−growth)·(1 + o(1)), where the sign of the growth depends on the parameters."""
    monomial, coefficient, small = expander.leading(expander.expand(expr))
    if expander.limit(small) != 0 or [scale for scale, _ in monomial] != [POWER_SCALE]:
        raise Unexpandable
    growth, infinity = monomial[0][1], sign(coefficient, expander.box) * sp.oo
    grows, stays = (build(relation, [growth, sp.S.Zero]) for relation in (sp.Gt, sp.Eq))
    return sp.Piecewise((infinity, grows), (coefficient, stays), (0, True))


def sign_beside(expr: sp.Expr, end: sp.Expr, side: int, box: Box = ()) -> int | None:
    """The sign of a smooth expression at all points close enough to `end`, on one side."""
    if not varies(expr):
        return sign(expr, box)
    for expander in _expanders(end, side, box):
        try:
            _, coefficient, small = expander.leading(expander.expand(expr))
            return sign(coefficient, box) if expander.limit(small) == 0 else None
        except NeedsMoreTerms:
            if is_zero(expr):
                return 0
        except Unexpandable:
            break
    return None


def sign_near(expr: sp.Expr, end: sp.Expr, side: int) -> tuple[int, int] | None:
    """(s, j) such that the expression has the strict sign s within 2^−j of `end`, or from 2^j on if `end` is ∞."""
    for expander in _expanders(end, side):
        try:
            _, coefficient, small = expander.leading(expander.expand(expr))
        except NeedsMoreTerms:
            continue
        except Unexpandable:
            break
        if (reach := _reach_below_one(expander, small)) is not None:
            return int(sign(coefficient) or 0), reach
    return None


def _reach_below_one(expander: Expander, small: Expansion) -> int | None:
    """The first j for which |small| < 1 within 2^−j of the end, so that 1 + small is positive there."""
    if not (small.terms or small.rest):
        return REACHES[0]
    monomial, bound = expander.magnitude(small)
    return next((j for j in REACHES if bound(j) * largest_value(monomial, j) < 1), None)
