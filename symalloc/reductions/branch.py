"""One smooth formula with its parameters bound: u, f and f′ on balls, in mpmath, and exactly."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import arb

from symalloc.evaluate.balls import BALLS, ball, current_bits
from symalloc.evaluate.intervals import INFINITY, MINUS_INFINITY
from symalloc.evaluate.multiprecision import MPMATH
from symalloc.evaluate.program import Program, Target, compiled
from symalloc.model.problem import Item
from symalloc.model.utility import Utility, formula_of
from symalloc.proof.composition import CURVATURE, SLOPE, nth_derivative
from symalloc.proof.ends import limit
from symalloc.proof.inverse import LEVEL, invert
from symalloc.proof.pieces import Piece, formula_at, formula_beside
from symalloc.proof.region import Region
from symalloc.proof.resource import is_linear
from symalloc.symbolic.building import substitute
from symalloc.symbolic.constants import is_infinite, is_not_finite
from symalloc.symbolic.factoring import tidy
from symalloc.symbolic.switches import next_switch

VALUE = 0
NEWTON = 3
"""Beside the derivatives of orders 0, 1 and 2: the pair f and f/f′."""


@lru_cache(maxsize=4096)
def _program(expr: sp.Expr, parameters: tuple[sp.Symbol, ...], what: int) -> Program:
    if what != NEWTON:
        return compiled((nth_derivative(expr, what),), parameters)
    slope = nth_derivative(expr, SLOPE)
    return compiled((slope, tidy(slope / nth_derivative(expr, CURVATURE))), parameters)


_is_linear = lru_cache(maxsize=4096)(is_linear)


class Branch:
    """`piece` may be symbolic, in its formula and its ends; `values` binds its parameters."""

    __slots__ = ("_bound", "high", "is_linear", "low", "piece", "values")

    def __init__(self, piece: Piece, values: dict[sp.Symbol, sp.Expr]) -> None:
        self.piece, self.values, self.is_linear = piece, values, _is_linear(piece.expr)
        self.low, self.high = (self.bind(end) for end in (piece.region.low, piece.region.high))
        self._bound: dict[tuple[int, Any], tuple[int, Any]] = {}

    def bind(self, expr: sp.Expr) -> sp.Expr:
        return substitute(expr, self.values) if self.values and not expr.is_Number else expr

    def function(self, what: int, target: Target = BALLS) -> Callable[[Any], Any]:
        """At the working precision."""

        def bind() -> Callable[[Any], Any]:
            number = MPMATH.number if target is MPMATH else ball
            return _program(self.piece.expr, tuple(self.values), what).bind(
                target, list(map(number, self.values.values()))
            )

        return self._remembered((what, target), bind)

    def _remembered(self, key: tuple[int, Any], compute: Callable[[], Any]) -> Any:
        bits, known = current_bits(), self._bound.get(key)
        if known is None or known[0] != bits:
            known = self._bound[key] = bits, compute()
        return known[1]

    def exact_limit(self, order: int, point: sp.Expr, side: int) -> sp.Expr | None:
        """Of u or f. At an end of the piece, one limit serves the whole family."""
        expr, region = nth_derivative(self.piece.expr, order), self.piece.region
        if self.values and point == (self.low if side > 0 else self.high):
            found = limit(expr, region.low if side > 0 else region.high, side)
            if found is not None and (is_infinite(found := self.bind(found)) or not is_not_finite(found)):
                return found
        return limit(self.bind(expr), point, side)

    def limit_ball(self, order: int, point: sp.Expr, side: int) -> arb:
        """The same as a ball, which may be infinite, or NaN if the limit is unknown."""

        def compute() -> arb:
            if point is not sp.oo and (direct := self.function(order)(ball(point))).is_finite():
                return direct
            found = self.exact_limit(order, point, side)
            if found is None:
                return arb.nan()
            return (INFINITY if found > 0 else MINUS_INFINITY) if is_infinite(found) else ball(found)

        return self._remembered((order, (point, side)), compute)

    def point_with_slope(self, slope: sp.Expr, near: arb) -> sp.Expr | None:
        """f⁻¹ in closed form, for a slope that f is shown to take close to `near`, inside the piece."""
        below, above = (near * (1 + side * 2.0**-30) for side in (-1, 1))
        is_inside = below > ball(self.low) and (self.high is sp.oo or above < ball(self.high))
        if not (is_inside and self.function(SLOPE)(below) > ball(slope) > self.function(SLOPE)(above) > 0):
            return None
        inverse = invert(self.bind(nth_derivative(self.piece.expr, SLOPE)), Region(self.low, self.high))
        return None if inverse is None else substitute(inverse, {LEVEL: slope})


@lru_cache(maxsize=4096)
def branch_at(utility: Utility, values: tuple[sp.Expr, ...], point: sp.Expr, side: int) -> Branch | None:
    """The formula in force at a point (`side` 0) or beside it, with no claim about its shape."""
    bound = dict(zip(utility.parameters, values, strict=True))
    if next_switch(formula_of(utility)) is None:
        return _whole_branch(utility, values)
    formula = substitute(formula_of(utility), bound)
    smooth = formula_beside(formula, point, side) if side else formula_at(formula, point)
    return None if smooth is None else Branch(Piece(Region(), smooth), {})


def utility_ball(utility: Utility, values: tuple[sp.Expr, ...], point: sp.Expr) -> arb:
    """u at an exact point, or its limit there: −∞ at a pole, and NaN where u is not real."""
    for side in (0, 1, -1) if point else (1,):
        branch = branch_at(utility, values, point, side)
        if branch is not None and not (value := branch.limit_ball(VALUE, point, side or 1)).is_nan():
            return value
    return arb.nan()


def utility_at(item: Item, point: sp.Expr) -> arb:
    """p·u at an exact point: −∞ at a pole, and NaN where u is not real."""
    if not item.p:
        return arb(0)
    value = utility_ball(item.utility, item.values, point)
    return ball(item.p) * value if value.is_finite() else value


def slope_beside(item: Item, point: sp.Expr, side: int) -> arb:
    """(p/c)·f just above or below a point."""
    if not item.p:
        return arb(0)
    branch = branch_at(item.utility, item.values, point, side)
    slope = arb.nan() if branch is None else branch.limit_ball(SLOPE, point, side)
    return ball(item.p / item.cost) * slope if slope.is_finite() else slope


@lru_cache(maxsize=1024)
def _whole_branch(utility: Utility, values: tuple[sp.Expr, ...]) -> Branch:
    return Branch(Piece(Region(), formula_of(utility)), dict(zip(utility.parameters, values, strict=True)))
