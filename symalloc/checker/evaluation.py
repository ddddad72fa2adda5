"""Evaluate a smooth formula: exactly at a point, on an interval, or as a Taylor series."""

from collections.abc import Callable
from functools import lru_cache, reduce
from operator import add, mul
from typing import Any, NamedTuple

from flint import arb, arb_series

from . import reals
from .errors import Singular
from .formulas import Formula
from .functions import Function, upper_gamma
from .intervals import Interval
from .reals import Real


class Arithmetic(NamedTuple):
    """What a kind of number needs beside + and ×."""

    constant: Callable[[Real], Any]
    power: Callable[[Any, Real], Any]
    call: Callable[[Function, Any], Any]


def whole(exponent: Real) -> int | None:
    return int(exponent.rational.p) if exponent.is_rational and exponent.rational.q == 1 else None


def _interval_power(base: Interval, exponent: Real) -> Interval:
    return base.power(exponent) if (n := whole(exponent)) is None else base.whole_power(n)


def _series_power(base: arb_series, exponent: Real) -> arb_series:
    n = whole(exponent)
    if n is None or abs(n) > 1 << 30:
        if not base[0] > 0:
            raise Singular
        return (base.log() * exponent.ball).exp()
    if n < 0:
        if not base[0] != 0:
            raise Singular
        base, n = base.inv(), -n
    if n == 1:
        return base
    half = _series_power(base, reals.number(n // 2))
    return half * half * base if n % 2 else half * half


EXACT = Arithmetic(lambda value: value, reals.power, Function.at)
INTERVALS = Arithmetic(Interval.at, _interval_power, Function.across)
_SERIES = Arithmetic(lambda value: value.ball, _series_power, Function.of_series)


@lru_cache(maxsize=1 << 14)
def steps_of(*formulas: Formula) -> list[Formula]:
    """All their parts, each once, and each after its own parts."""
    steps: dict[Formula, None] = {}

    def visit(formula: Formula) -> None:
        if formula not in steps:
            for part in formula.parts:
                visit(part)
            steps[formula] = None

    for formula in formulas:
        visit(formula)
    return list(steps)


def evaluate(formula: Formula, kappa: Any, arithmetic: Arithmetic, known: dict[Formula, Any] | None = None) -> Any:
    """`known` holds the values of parts at the same κ, and gains the new ones."""
    values = {} if known is None else known
    for step in steps_of(formula):
        if step in values:
            continue
        operation, parts = step.operation, step.parts
        if operation == "constant":
            values[step] = arithmetic.constant(step.detail)
        elif operation == "kappa":
            values[step] = kappa
        elif operation in ("sum", "held"):
            values[step] = reduce(add, [values[part] for part in parts])
        elif operation == "product":
            values[step] = reduce(mul, [values[part] for part in parts])
        elif operation == "power":
            values[step] = arithmetic.power(values[parts[0]], step.detail)
        elif operation == "call":
            values[step] = arithmetic.call(step.detail, values[parts[0]])
        elif operation == "uppergamma" and arithmetic is EXACT:
            values[step] = upper_gamma(values[parts[0]], values[parts[1]])
        else:
            raise Singular
    return values[formula]


def taylor(formula: Formula, x: arb, length: int) -> list[arb]:
    """The first Taylor coefficients, each enclosed for all centres in the ball. The formula is then analytic there."""
    series = evaluate(formula, arb_series([x, 1], prec=length), _SERIES)
    if isinstance(series, arb):
        series = arb_series([series], prec=length)
    coefficients = [series[j] for j in range(length)]
    if series.prec < length or not all(map(arb.is_finite, coefficients)):
        raise Singular
    return coefficients
