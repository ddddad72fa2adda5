"""log Γ and polygamma at two arguments a constant apart. In float64 their difference must be computed as a whole."""

import math
from typing import Any

import numpy as np
import sympy as sp

from symalloc.evaluate.functions import FloatOnly
from symalloc.symbolic.building import varies
from symalloc.symbolic.constants import sign
from symalloc.symbolic.factoring import factored

SHIFT = 12
"""The recurrence moves the argument up this far, where seven terms of the asymptotic series reach float64."""
MAX_ORDER = 2
_BERNOULLI = {2 * j: float(sp.bernoulli(2 * j)) for j in range(1, 8)}


class Difference(FloatOnly):
    """Difference(n, z, d) is ψₙ(z + d) − ψₙ(z) for d > 0, where ψ₋₁ is log Γ."""

    @staticmethod
    def floats(*args: Any) -> Any:
        n, z, d = round(args[0]), args[1], args[2]

        def of_power(x: Any, m: int) -> Any:
            """(x + d)^−m − x^−m."""
            return -d / (x * (x + d)) if m == 1 else np.expm1(-m * np.log1p(d / x)) / x**m

        far = z + SHIFT
        growth = np.log1p(d / far)
        series = sum(
            b * math.factorial(j + n - 1) / math.factorial(j) * np.expm1(-(j + n) * growth) / far ** (j + n)
            for j, b in _BERNOULLI.items()
        )
        if n < 0:
            steps = sum(np.log1p(d / (z + j)) for j in range(SHIFT))
            return (far + d - 0.5) * growth + d * (np.log(far) - 1) + series - steps
        steps = sum(of_power(z + j, n + 1) for j in range(SHIFT)) + of_power(far, n + 1) / 2
        leading = -growth if n == 0 else math.factorial(n - 1) * of_power(far, n)
        return (-1) ** (n + 1) * (leading + math.factorial(n) * steps + series)


def with_differences(expr: sp.Expr) -> sp.Expr:
    """Write each F(z + d) as F(z) plus a `Difference`, so that F(z) can cancel symbolically."""
    calls = sorted((node for node in expr.atoms(sp.loggamma, sp.polygamma) if varies(node)), key=sp.default_sort_key)
    replacements = {}
    for call in calls:
        order, base = sp.S.NegativeOne if call.func is sp.loggamma else call.args[0], call
        for other in (other for other in calls if other.args[:-1] == call.args[:-1] and order <= MAX_ORDER):
            gap = factored(base.args[-1] - other.args[-1])
            base = other if not varies(gap) and sign(gap) == 1 else base
        if base is not call:
            replacements[call] = base + Difference(order, base.args[-1], factored(call.args[-1] - base.args[-1]))
    return expr.xreplace(replacements)
