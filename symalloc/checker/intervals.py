"""Intervals with exact ends, which may be infinite.

A ball cannot say "positive, and unbounded", and loses a sign when it is wide. An interval can, so one evaluation
covers a cell of any width, up to a pole or out to infinity. Every operation raises `Singular` unless it is analytic
at all the values that its argument can take.
"""

from collections.abc import Callable
from typing import Any

from flint import arb

from .errors import Singular
from .reals import Real

INFINITY, MINUS_INFINITY, NOUGHT = arb.pos_inf(), arb.neg_inf(), arb(0)
MAX_END_BITS = 1 << 13

End = Any
"""A fraction, an exact ball, or an infinity. Short fractions stay exact, so that κ − 1/3 is 0 where κ is 1/3."""


def _down(value: End) -> End:
    if type(value) is not arb:
        return value
    return value.lower() if value.is_finite() else MINUS_INFINITY


def _up(value: End) -> End:
    if type(value) is not arb:
        return value
    return value.upper() if value.is_finite() else INFINITY


def _whole_power(end: End, n: int) -> End:
    is_short = type(end) is not arb and end.height_bits() * n < MAX_END_BITS
    return (end if is_short else arb(end)) ** n


def _times(a: End, b: End) -> End:
    return NOUGHT if a == NOUGHT or b == NOUGHT else a * b


class Interval:
    """The values from `low` to `high`. If it `is_open`, neither end is among them."""

    __slots__ = ("high", "is_open", "low")

    def __init__(self, low: End, high: End, is_open: bool = False) -> None:
        """The ends may be any balls, and are rounded outwards. One that is not finite bounds nothing."""
        self.low, self.high, self.is_open = _down(low), _up(high), is_open

    @staticmethod
    def between(low: Real, high: Real | None) -> "Interval":
        """The open interval. No high end means infinity."""
        return Interval(Interval.at(low).low, INFINITY if high is None else Interval.at(high).high, is_open=True)

    @staticmethod
    def at(value: Real) -> "Interval":
        is_short = value.is_rational and value.rational.height_bits() < MAX_END_BITS
        end = value.rational if is_short and not value.ball.is_exact() else value.ball
        return Interval(end, end)

    @property
    def ball(self) -> arb:
        return arb(self.low).union(arb(self.high))

    def is_above(self, bound: End) -> bool:
        return bool(self.low > bound or (self.is_open and self.low == bound))

    def is_below(self, bound: End) -> bool:
        return bool(self.high < bound or (self.is_open and self.high == bound))

    @property
    def sign(self) -> int:
        """1 or −1 if all its values have that sign, and otherwise 0."""
        return self.is_above(NOUGHT) - self.is_below(NOUGHT)

    def __and__(self, other: "Interval") -> "Interval":
        """An interval that holds whatever both hold."""
        low = self.low if self.low > other.low else other.low
        high = self.high if self.high < other.high else other.high
        common = Interval(low, high, self.is_open and other.is_open)
        if self.is_open == other.is_open or common.sign:
            return common
        return next((own for own in (self, other) if own.sign), common)  # a sign matters more than the width

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low, self.is_open)

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.low + other.low, self.high + other.high, self.is_open or other.is_open)

    def __mul__(self, other: "Interval") -> "Interval":
        is_open = bool((self.is_open and (other.is_open or other.sign)) or (other.is_open and self.sign))
        if self.low >= NOUGHT:
            low = _times(self.low if other.low >= NOUGHT else self.high, other.low)
            high = _times(self.high if other.high >= NOUGHT else self.low, other.high)
            return Interval(low, high, is_open)
        if self.high <= NOUGHT:
            return -(-self * other)
        if other.low >= NOUGHT or other.high <= NOUGHT:
            return other * self
        product = self.ball * other.ball
        return Interval(product, product)

    def mapped(self, function: Callable[[End], End], direction: int) -> "Interval":
        """Under a function that is strictly increasing (`direction` 1) or decreasing (−1) on it."""
        first, last = function(self.low), function(self.high)
        return Interval(first, last, self.is_open) if direction > 0 else Interval(last, first, self.is_open)

    def whole_power(self, n: int) -> "Interval":
        if n < 0:
            return self.whole_power(-n).reciprocal()
        if self.low >= NOUGHT or n % 2:
            return self.mapped(lambda end: _whole_power(end, n), 1)
        if self.high <= NOUGHT:
            return (-self).whole_power(n)
        return Interval(NOUGHT, self.ball.abs_upper() ** n)

    def reciprocal(self) -> "Interval":
        if not self.sign:
            raise Singular
        if self.sign < 0:
            return -(-self).reciprocal()
        return self.mapped(lambda end: INFINITY if end == NOUGHT else 1 / end, -1)

    def power(self, exponent: Real) -> "Interval":
        if self.sign <= 0 or not exponent.ball != 0:
            raise Singular
        size = abs(exponent.ball)
        rising = self.mapped(lambda end: arb(end) ** size, 1) & POSITIVE
        return rising if exponent.ball > 0 else rising.reciprocal()


POSITIVE = Interval(NOUGHT, INFINITY, is_open=True)
WHOLE_LINE = Interval(MINUS_INFINITY, INFINITY, is_open=True)
