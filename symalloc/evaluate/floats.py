"""NumPy float64 arrays."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symalloc.evaluate.functions import Function
from symalloc.evaluate.multiprecision import MPMATH
from symalloc.evaluate.program import Target
from symalloc.precision import working_bits

Array = Any
"""A NumPy array, or a NumPy scalar that broadcasts as one."""


@lru_cache(maxsize=4096)
@working_bits()
def _nearest(value: sp.Expr) -> np.float64:
    return np.float64(float(MPMATH.number(value)))


class Floats(Target):
    def number(self, value: sp.Expr) -> np.float64:
        return _nearest(value)

    def function(self, entry: Function) -> Callable[..., Any]:
        return entry.floats

    def sqrt(self, x: Any) -> Any:
        return np.sqrt(x)


FLOATS = Floats()
