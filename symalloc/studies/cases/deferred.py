"""A check of u's shape that waits inside a formula until the symbols have values."""

import sympy as sp

from symalloc.errors import SymallocError
from symalloc.evaluate.balls import accurately, ball, to_rational
from symalloc.evaluate.program import X
from symalloc.precision import working_bits
from symalloc.proof.prover import prover_for
from symalloc.proof.region import Region, simplest_between
from symalloc.symbolic.building import substitute
from symalloc.symbolic.formula import without_floats

_RESOURCE = sp.Dummy("k", dummy_index=21, positive=True)
_MARGIN = sp.Rational(1, 10**6)


class IfConcave(sp.Function):
    """IfConcave(value, Lambda(k, u), reach): the value, or NaN if u is refuted between 0 and just past `reach`.

    It stays as it is while u or the reach holds a symbol.
    """

    nargs = 3

    @classmethod
    def of(cls, value: sp.Expr, formula: sp.Expr, reach: sp.Expr) -> sp.Expr:
        return cls(value, sp.Lambda(_RESOURCE, formula.xreplace({X: _RESOURCE})), reach)

    @classmethod
    def eval(cls, value: sp.Expr, curve: sp.Lambda, reach: sp.Expr) -> sp.Expr | None:
        if curve.free_symbols or reach.free_symbols:
            return None
        try:
            with working_bits():
                formula = substitute(without_floats(curve.expr), {curve.variables[0]: X})
                return sp.nan if _is_refuted(formula, without_floats(reach)) else value
        except SymallocError:
            return sp.nan


def _is_refuted(formula: sp.Expr, reach: sp.Expr) -> bool:
    if formula.has(sp.I, sp.nan, sp.zoo):
        return True
    if reach is not sp.oo:
        enclosure = accurately(lambda: ball(reach), 32, 256)
        if not enclosure.is_finite() or enclosure < 0:
            return True
        most = max(to_rational(enclosure.upper()), _MARGIN)
        reach = simplest_between(most * (1 + _MARGIN), most * (1 + 2 * _MARGIN))
    prover = prover_for(formula, Region(sp.S.Zero, reach))
    return prover.concave.holds is False or prover.increasing.holds is False
