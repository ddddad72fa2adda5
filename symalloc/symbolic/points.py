"""The value of a formula at a point where some of its parts may be undefined, as log κ is at 0."""

from collections.abc import Mapping

import sympy as sp

from symalloc.symbolic.building import build, substitute


def value_at(expr: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Like `substitute`, but cases are read only up to the first that holds, and what cannot be compared is NaN."""
    try:
        return _walk(expr, values)
    except (TypeError, ValueError):  # how SymPy refuses to order a value that is not real
        return sp.nan


def _walk(node: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    if isinstance(node, sp.Piecewise):
        open_cases = []
        for formula, condition in node.args:
            test = _walk(condition, values)
            if test is not sp.false:
                open_cases.append((_walk(formula, values), test))
            if test is sp.true:
                break
        return sp.Piecewise(*open_cases) if open_cases else sp.nan
    if isinstance(node, sp.And | sp.Or):
        return _connective(node, values)
    if not node.has(sp.Piecewise):
        return substitute(node, values)
    return build(node.func, [_walk(arg, values) for arg in node.args])


def _connective(node: sp.And | sp.Or, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    """One true part settles an Or, and one false part an And, even if another part is undefined."""
    decisive = sp.true if isinstance(node, sp.Or) else sp.false
    if any(value_at(part, values) is decisive for part in node.args):
        return decisive
    return node.func(*(_walk(part, values) for part in node.args))
