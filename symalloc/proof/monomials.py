"""The scale on which growth is measured near an end of a range: products x^α · L^β · exp(Σ c·x^−γ).

The small variable x is the distance to the end, and L = log(1/x). A monomial is kept as its logarithm, which is a
weighted sum of the scales x^−γ, L and log L, so that multiplying monomials adds their weights.
"""

from functools import lru_cache

import sympy as sp
from flint import arb

from symalloc.evaluate.balls import ball
from symalloc.symbolic.building import size
from symalloc.symbolic.factoring import factored

Monomial = tuple[tuple[sp.Expr, sp.Expr], ...]
"""Its logarithm, as (scale, weight) pairs, fastest first. Scale γ > 0 is x^−γ, scale 0 is L, and scale −1 is log L."""

ONE: Monomial = ()
POWER_SCALE, LOG_SCALE = sp.S.Zero, sp.S.NegativeOne
MAX_COEFFICIENT_SIZE = 600


class Unexpandable(Exception):
    """The expression leaves the scale of monomials, or the order of two terms depends on the parameters."""


def normal_form(coefficient: sp.Expr) -> sp.Expr:
    """Factored, so that a coefficient that cancels shows as 0."""
    if coefficient.is_Rational:
        return coefficient
    if size(coefficient := factored(coefficient)) > MAX_COEFFICIENT_SIZE:
        raise Unexpandable
    return coefficient


@lru_cache(maxsize=1 << 14)
def combine(first: Monomial, second: Monomial, exponent: sp.Expr = sp.S.One) -> Monomial:
    """first · second^exponent."""
    weights = dict(first)
    for scale, weight in second:
        weights[scale] = normal_form(weights.get(scale, 0) + exponent * weight)
    return tuple((scale, weights[scale]) for scale in sorted(weights, reverse=True) if weights[scale] != 0)


def x_to(exponent: sp.Expr) -> Monomial:
    return ((POWER_SCALE, -exponent),)


def reciprocal(monomial: Monomial) -> Monomial:
    return combine(ONE, monomial, sp.S.NegativeOne)


def largest_value(monomial: Monomial, j: int) -> arb:
    """A bound for a monomial that does not grow as x → 0: its value at 2^−j, if it is monotone up to there."""
    total, slopes = arb(0), []
    for scale, weight in monomial:
        value, slope = _scale_at(scale, j * arb.const_log2())
        total += ball(weight) * value
        slopes.append(ball(weight) * slope)
    # As x falls, the first slope only gains on the others, so one check at 2^−j covers the range.
    if slopes and not slopes[0] + sum(slope.max(0) for slope in slopes[1:]) < 0:
        return arb.nan()
    return total.exp()


def _scale_at(scale: sp.Expr, log: arb) -> tuple[arb, arb]:
    """A scale's value where L = `log`, and its derivative with respect to L."""
    if scale == LOG_SCALE:
        return log.log(), 1 / log
    if scale == POWER_SCALE:
        return log, arb(1)
    value = (ball(scale) * log).exp()
    return value, ball(scale) * value
