"""Functions of several variables, evaluated together with their gradient and Hessian.

A jet holds a value and its partial derivatives, and each operation applies the chain rule to them. Derivatives that
are zero by the form of the expression are left out, so a long sum of small terms stays cheap.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import arb

from symalloc.evaluate.balls import BALLS
from symalloc.evaluate.functions import FUNCTIONS, Function
from symalloc.evaluate.intervals import Interval, Intervals
from symalloc.evaluate.program import Program, Target, X, compiled

_ORDER = sp.Dummy("n", dummy_index=21, real=True)


@dataclass(slots=True)
class Jet:
    """Its numbers are balls or intervals. Over a box, each holds its quantity at every point of the box."""

    value: Any
    gradient: dict[int, Any]
    hessian: dict[tuple[int, int], Any] | None
    """The entries (i, j) with i ≤ j, or None if second derivatives are not wanted."""

    def __add__(self, other: "Jet") -> "Jet":
        hessian = None if self.hessian is None or other.hessian is None else _sum(self.hessian, other.hessian)
        return Jet(self.value + other.value, _sum(self.gradient, other.gradient), hessian)

    def __mul__(self, other: "Jet") -> "Jet":
        product = self.times(other.value) + other.times(self.value)
        product.value = self.value * other.value
        if (hessian := product.hessian) is not None:
            for i, left in self.gradient.items():
                for j, right in other.gradient.items():
                    term, key = left * right, (i, j) if i < j else (j, i)
                    if i == j:
                        term = term + term
                    hessian[key] = hessian[key] + term if key in hessian else term
        return product

    def times(self, factor: Any) -> "Jet":
        hessian = None if self.hessian is None else {key: entry * factor for key, entry in self.hessian.items()}
        return Jet(self.value * factor, {i: slope * factor for i, slope in self.gradient.items()}, hessian)

    def through(self, value: Any, slope: Any, curvature: Any) -> "Jet":
        """The jet of f(self), given f, f′ and f″ at its value."""
        result = self.times(slope)
        result.value = value
        if (hessian := result.hessian) is not None:
            for i, left in self.gradient.items():
                scaled = curvature * left
                for j, right in self.gradient.items():
                    if i <= j:
                        hessian[i, j] = hessian[i, j] + scaled * right if (i, j) in hessian else scaled * right
        return result

    def mapped(self, convert: Callable[[Any], Any]) -> "Jet":
        hessian = None if self.hessian is None else {key: convert(entry) for key, entry in self.hessian.items()}
        return Jet(convert(self.value), {i: convert(slope) for i, slope in self.gradient.items()}, hessian)

    def slope(self, i: int) -> arb:
        return self.gradient.get(i, _ZERO)

    def curvature(self, i: int, j: int) -> arb:
        assert self.hessian is not None
        return self.hessian.get((i, j) if i < j else (j, i), _ZERO)


_ZERO = arb(0)


def _sum(first: dict[Any, Any], second: dict[Any, Any]) -> dict[Any, Any]:
    total = dict(first)
    for key, entry in second.items():
        total[key] = total[key] + entry if key in total else entry
    return total


class Ranges(Intervals):
    """Intervals that also know the least and the greatest of several."""

    def minimum(self, *args: Interval) -> Interval:
        low, high = min(arg.low for arg in args), min(arg.high for arg in args)
        return Interval(low, high, all(arg.low_open for arg in args if arg.low == low), not high.is_finite())

    def maximum(self, *args: Interval) -> Interval:
        return -self.minimum(*(-arg for arg in args))


RANGES = Ranges()


@lru_cache(maxsize=256)
def _with_derivatives(expr: sp.Expr) -> Program:
    """f, f′ and f″, for a power or for one call of the table."""
    if expr.is_Pow:
        n = expr.exp
        return compiled((expr, n * X ** (n - 1), n * (n - 1) * X ** (n - 2)), (_ORDER,))
    slope = FUNCTIONS[expr.func].derivative(*expr.args)
    return compiled((expr, slope, slope.diff(X)), (_ORDER,))


class Jets(Target):
    """Jets of balls. At a kink the gradient holds the slopes of all sides, and the Hessian is unknown."""

    numbers: Target = BALLS

    def variables(self, values: Sequence[Any], second: bool) -> list[Jet]:
        one = self.numbers.number(sp.S.One)
        return [Jet(value, {i: one}, {} if second else None) for i, value in enumerate(values)]

    def number(self, value: sp.Expr) -> Jet:
        return Jet(self.numbers.number(value), {}, {})

    def _apply(self, expr: sp.Expr, x: Jet, order: Any = None) -> Jet:
        value, slope, curvature = _with_derivatives(expr).bind(self.numbers, [order])(x.value)
        if self.numbers is BALLS and not value.is_finite():  # 1/x is finite at −1, where log x has no slope
            slope = curvature = value = arb.nan()
        return x.through(value, slope, curvature)

    def function(self, entry: Function) -> Callable[..., Jet]:
        if entry.arity == 1:
            return lambda x: self._apply(entry.sympy(X), x)
        return lambda order, x: self._apply(entry.sympy(_ORDER, X), x, order.value)

    def sqrt(self, x: Jet) -> Jet:
        return self._apply(X**sp.S.Half, x)

    def whole_power(self, x: Jet, n: int) -> Jet:
        return self._apply(X**n, x)

    def power(self, base: Jet, exponent: Jet) -> Jet:
        if not exponent.gradient:
            return self._apply(X**_ORDER, base, exponent.value)
        return self._apply(sp.exp(X), exponent * self._apply(sp.log(X), base))

    def quotient(self, top: Jet, bottom: Jet) -> Jet:
        return top * self._apply(1 / X, bottom)

    def _as_range(self, number: Any) -> Interval:
        return Interval.around(number)

    def _from_range(self, span: Interval) -> Any:
        return span.hull()

    def minimum(self, *args: Jet) -> Jet:
        spans = [self._as_range(arg.value) for arg in args]
        least = RANGES.minimum(*spans)
        rivals = [arg for arg, span in zip(args, spans, strict=True) if span.low <= least.high]
        if len(rivals) == 1:
            return rivals[0]
        indices, zero = {i for arg in rivals for i in arg.gradient}, self.numbers.number(sp.S.Zero)
        gradient = {i: self._hull([arg.gradient.get(i, zero) for arg in rivals]) for i in indices}
        unknown = self.numbers.number(sp.nan)
        return Jet(self._from_range(least), gradient, {(i, j): unknown for i in indices for j in indices if i <= j})

    def _hull(self, numbers: list[Any]) -> Any:
        return self._from_range(Interval.spanning(end for number in numbers for end in self._as_range(number).ends))

    def maximum(self, *args: Jet) -> Jet:
        minus_one = self.numbers.number(sp.S.NegativeOne)
        return self.minimum(*(arg.times(minus_one) for arg in args)).times(minus_one)


class RangeJets(Jets):
    """Jets of intervals. They are slower, but can bound a root or a logarithm right up to 0."""

    numbers = RANGES

    def _as_range(self, number: Any) -> Interval:
        return number

    def _from_range(self, span: Interval) -> Any:
        return span


JETS = Jets()
RANGE_JETS = RangeJets()
