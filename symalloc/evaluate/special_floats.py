"""Special functions in float64, where SciPy's own routine is too slow, overflows, or leaves the real line."""

import math
from typing import Any

import numpy as np
from flint import arb
from scipy import special

from symalloc.precision import doublings, working_bits

BESSEL_SERIES_UP_TO = 8.0
BESSEL_SERIES_TERMS = 22
_SMALLEST_SAFE = 1e-290
"""Below this a float is close to losing digits by underflow."""


def scaled_bessel_i(order: Any, x: Any) -> Any:
    """exp(−x)·Iₙ(x), quickly for the low orders that derivatives bring up."""
    if np.ndim(order) or order not in (0, 1, 2, 3) or np.any(x < 0):
        return special.ive(order, x) * np.exp(np.abs(x) - x)
    if order == 0:
        return special.i0e(x)
    if order == 1:
        return special.i1e(x)
    # The recurrence upwards cancels for small x, where the series, all of whose terms are positive, is short.
    n, near, far = int(order), np.minimum(x, BESSEL_SERIES_UP_TO), np.maximum(x, BESSEL_SERIES_UP_TO)
    below, by_recurrence = special.i0e(far), special.i1e(far)
    for j in range(1, n):
        below, by_recurrence = by_recurrence, below - 2 * j / far * by_recurrence
    coefficients = [1 / (math.factorial(j) * math.factorial(j + n)) for j in reversed(range(BESSEL_SERIES_TERMS))]
    by_series = np.exp(-near) * (near / 2) ** n * np.polyval(coefficients, near * near / 4)
    return np.where(x < BESSEL_SERIES_UP_TO, by_series, by_recurrence)


def lambert_w(x: Any) -> Any:
    value = special.lambertw(x, 0, 1e-15)
    return np.where(value.imag == 0, value.real, np.nan)[()]


def polygamma(order: Any, x: Any) -> Any:
    return special.polygamma(int(order), x)[()] if order else special.psi(x)


def upper_gamma(s: Any, x: Any) -> Any:
    return np.exp(log_upper_gamma(s, x))


def log_upper_gamma(s: Any, x: Any) -> Any:
    """log Γ(s, x) for x > 0. SciPy has only the regularised function, which needs s > 0 and underflows for large x."""
    s, x = np.broadcast_arrays(s, x)
    regularised = special.gammaincc(s, x)
    is_safe = (s > 0) & (regularised > _SMALLEST_SAFE)
    values = np.where(is_safe, special.gammaln(s) + np.log(np.where(is_safe, regularised, 1.0)), np.nan)
    left = ~is_safe & (x > 0) & np.isfinite(s) & np.isfinite(x)
    values[left] = [_log_upper_gamma_in_arb(*pair) for pair in zip(s[left], x[left], strict=True)]
    return values[()]


def _log_upper_gamma_in_arb(s: float, x: float) -> float:
    for bits in doublings(96, 1536):
        with working_bits(bits):
            value = arb(float(x)).gamma_upper(arb(float(s))).log()
        if value.is_finite() and value.rad() < 1e-17:
            return float(value)
    return math.nan
