"""Where a formula starts to make sense."""

from functools import lru_cache

import sympy as sp

from symalloc.evaluate.functions import SWITCHES
from symalloc.proof.pieces import guards_of
from symalloc.proof.region import Region
from symalloc.symbolic.constants import compare, sign
from symalloc.symbolic.factoring import factored, linear_parts


@lru_cache(maxsize=1024)
def natural_region(expr: sp.Expr) -> Region:
    """All κ > 0, or κ above the last point where the linear argument of a root, logarithm or Γ is zero."""
    if expr.has(*SWITCHES):
        return Region()
    start = sp.S.Zero
    for guard in guards_of(expr):
        if not guard.positive or (line := linear_parts(guard.expr)) is None:
            continue
        slope, intercept = line
        if sign(slope) == 1 and compare(zero := factored(-intercept / slope), start) == 1:
            start = zero
    return Region(start, sp.oo)
