"""Differences of log Γ or of a polygamma function, at two arguments that are a constant apart.

Subtracting the two values would cancel. So the recurrence and the asymptotic series are differenced term by term.
"""

import math

import numpy as np
import sympy as sp

from symalloc.evaluate.float_forms import FloatOnly
from symalloc.evaluate.floats import Array
from symalloc.symbolic.building import varies
from symalloc.symbolic.constants import sign
from symalloc.symbolic.factoring import factored

SHIFT = 12
"""The recurrence moves the argument up this far, where seven terms of the asymptotic series reach float64."""
MAX_ORDER = 2
LOG_GAMMA = -1
"""log Γ counts as the polygamma function of this order."""
_BERNOULLI = {2 * j: float(sp.bernoulli(2 * j)) for j in range(1, 8)}


class Difference(FloatOnly):
    """Difference(n, z, d) is ψₙ(z + d) − ψₙ(z) for d > 0, where ψ₋₁ is log Γ."""

    @staticmethod
    def floats(*args: Array) -> Array:
        order, z, gap = round(args[0]), args[1], args[2]
        far = z + SHIFT
        log_ratio = np.log1p(gap / far)
        series = 0.0
        for j, bernoulli in _BERNOULLI.items():
            coefficient = bernoulli * math.factorial(j + order - 1) / math.factorial(j)
            series = series + coefficient * np.expm1(-(j + order) * log_ratio) / far ** (j + order)
        if order == LOG_GAMMA:
            recurrence = sum(np.log1p(gap / (z + j)) for j in range(SHIFT))
            return (far + gap - 0.5) * log_ratio + gap * (np.log(far) - 1) + series - recurrence
        recurrence = sum(_difference_of_powers(z + j, gap, order + 1) for j in range(SHIFT))
        recurrence = recurrence + _difference_of_powers(far, gap, order + 1) / 2
        leading = -log_ratio if order == 0 else math.factorial(order - 1) * _difference_of_powers(far, gap, order)
        return (-1) ** (order + 1) * (leading + math.factorial(order) * recurrence + series)


def _difference_of_powers(x: Array, gap: Array, m: int) -> Array:
    """(x + gap)^−m − x^−m."""
    if m == 1:
        return -gap / (x * (x + gap))
    return np.expm1(-m * np.log1p(gap / x)) / x**m


def with_differences(expr: sp.Expr) -> sp.Expr:
    """Write each F(z + d) as F(z) plus a `Difference`, so that F(z) can cancel symbolically."""
    calls = sorted((node for node in expr.atoms(sp.loggamma, sp.polygamma) if varies(node)), key=sp.default_sort_key)
    replacements = {}
    for call in calls:
        order = sp.Integer(LOG_GAMMA) if call.func is sp.loggamma else call.args[0]
        if order > MAX_ORDER:
            continue
        base = _with_least_argument(call, calls)
        if base is not call:
            replacements[call] = base + Difference(order, base.args[-1], factored(call.args[-1] - base.args[-1]))
    return expr.xreplace(replacements)


def _with_least_argument(call: sp.Expr, calls: list[sp.Expr]) -> sp.Expr:
    """Of the calls of the same function whose arguments are a constant apart from this one's, the lowest."""
    least = call
    for other in calls:
        if other.args[:-1] == call.args[:-1]:
            gap = factored(least.args[-1] - other.args[-1])
            if not varies(gap) and sign(gap) == 1:
                least = other
    return least
