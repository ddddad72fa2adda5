"""The marginal utility f = u′ as users see it, and its limit at 0. Each is tested on u itself before it is returned."""

import sympy as sp

from symalloc.evaluate.functions import SWITCHES
from symalloc.evaluate.program import X
from symalloc.proof.composition import SLOPE, nth_derivative
from symalloc.proof.crosscheck.disagreement import Disagreement, report
from symalloc.proof.crosscheck.limits import check_limit
from symalloc.proof.crosscheck.shapes import check_formula
from symalloc.proof.ends import limit
from symalloc.proof.pieces import formula_beside, split
from symalloc.proof.region import Region
from symalloc.symbolic.factoring import tidy


def marginal_of(utility: sp.Expr) -> sp.Expr:
    """f, with the slope on the left at each joint that can be located. If it fails its test, it stays a Derivative."""
    pieces = split(utility, Region()) if utility.has(*SWITCHES) else ()
    if pieces and all(piece.is_analytic for piece in pieces):
        slope = sp.Piecewise(*((tidy(piece.expr.diff(X)), piece.region.high >= X) for piece in pieces))
        regions = [piece.region for piece in pieces]
    else:
        slope, regions = _slope_between_joints(utility), [Region()]
    try:
        for region in regions:
            check_formula(utility, region, SLOPE, slope)
    except Disagreement as disagreement:
        report(disagreement)
        return sp.Derivative(utility, X)
    return slope


def _slope_between_joints(utility: sp.Expr) -> sp.Expr:
    # SymPy has no derivative for a floor or a ceiling, which is constant between its jumps.
    constants = {node: sp.Dummy(real=True) for node in utility.atoms(sp.floor, sp.ceiling)}
    slope = utility.xreplace(constants).diff(X)
    if not slope.has(*SWITCHES):
        slope = sp.powsimp(tidy(slope), combine="exp")
    return slope.xreplace({constant: node for node, constant in constants.items()})


def marginal_limit_at_zero(utility: sp.Expr) -> sp.Expr | None:
    """f(0⁺), or None if it could not be established."""
    first = formula_beside(utility, sp.S.Zero, 1)
    found = None if first is None else limit(nth_derivative(first, SLOPE), sp.S.Zero, 1)
    if found is None:
        return None
    try:
        check_limit(utility, SLOPE, sp.S.Zero, 1, found)
    except Disagreement as disagreement:
        report(disagreement)
        return None
    return found
