"""Prove that other allocations are exactly as good as a point, as they are for log(1 + k1 + k2).

A formula sees the amounts only through its linear parts. A direction that changes none of those, nor the payment, nor
any row that may bind, leads to feasible points with the same gain.
"""

from collections.abc import Iterator, Mapping

import sympy as sp
from flint import fmpq, fmpq_mat

from symalloc.certify.joint.stationary import Point
from symalloc.model.joint.formulas import linear_terms
from symalloc.reductions.joint.form import JointForm
from symalloc.reductions.joint.objectives import Formula

LinearForm = Mapping[int, sp.Expr]


def has_flat_direction(form: JointForm, point: Point) -> bool:
    """False means only that none was found."""
    if not isinstance(form.utility, Formula):
        return False
    problem = form.problem
    kept = list(_linear_parts(form.utility.expr, {symbol: i for i, symbol in enumerate(problem.variables)}))
    kept += [dict(row.linear.coefficients) for row in form.rows if row.linear and point.side_of(row) != -1]
    if problem.price:
        kept.append(dict(enumerate(item.cost for item in problem.items)))
    rational = [part for linear in kept for part in _in_fractions(linear)]
    matrix = fmpq_mat(len(rational), len(problem.items))
    for row, linear in enumerate(rational):
        for i, a in linear.items():
            matrix[row, i] = fmpq(a.p, a.q)
    return matrix.rank() < len(problem.items)


def _linear_parts(expr: sp.Expr, index: Mapping[sp.Symbol, int]) -> Iterator[LinearForm]:
    terms = linear_terms(expr)
    yield {index[part]: a for part, a in terms.items() if part in index}
    for part in terms:
        for arg in part.args:
            yield from _linear_parts(arg, index)


def _in_fractions(linear: LinearForm) -> list[LinearForm]:
    """Forms with rational coefficients that keep this one as it is if they stay as they are."""
    by_factor: dict[sp.Expr, dict[int, sp.Expr]] = {}
    for i, a in linear.items():
        fraction, factor = a.as_coeff_Mul(rational=True)
        by_factor.setdefault(factor, {})[i] = fraction
    return list(by_factor.values())
