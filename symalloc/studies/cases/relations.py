"""Conditions on symbols, kept short enough to print, and formulas that are put together from cases."""

from collections.abc import Iterable
from itertools import combinations
from typing import TypeAlias

import sympy as sp
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from symalloc.errors import InputError
from symalloc.evaluate.functions import SWITCHES
from symalloc.formats.notation import brief
from symalloc.model.exact import exact
from symalloc.model.inputs import Number
from symalloc.proof.conditions import constants_condition
from symalloc.symbolic.building import build
from symalloc.symbolic.constants import compare, sign
from symalloc.symbolic.factoring import factors

Case: TypeAlias = tuple[sp.Expr, Boolean]
"""A value, and the condition under which it is right."""

_SIGNS_ALLOWED = {sp.Gt: {1}, sp.Ge: {0, 1}, sp.Lt: {-1}, sp.Le: {-1, 0}, sp.Eq: {0}, sp.Ne: {-1, 1}}


def exceeds(a: sp.Expr, b: sp.Expr, or_equal: bool = False) -> Boolean:
    """a > b, or a ≥ b. Numbers are compared by proof, and the relation is false of them unless it is shown."""
    order = compare(a, b) if _has_sign(a) and _has_sign(b) else None
    if order is None and (a.free_symbols or b.free_symbols):
        return build(sp.Ge if or_equal else sp.Gt, [a, b])
    return sp.true if order == 1 or (order == 0 and or_equal) else sp.false


def _has_sign(expr: sp.Basic) -> bool:
    """Whether `sign` can be asked about it. Over symbols, it takes only smooth expressions."""
    return not (expr.free_symbols and expr.has(*SWITCHES))


def refuse_switches(value: Number, name: str) -> None:
    """A weight or a budget with cases of its own cannot be ordered or compared."""
    if not _has_sign(exact(value, name, symbolic=True)):
        raise InputError(f"{name} is {brief(value)}, which has cases of its own. Use one symbol, and substitute later.")


def is_real(expr: sp.Expr) -> Boolean:
    """A condition under which an input such as √(1 − p) or 1/(1 + r) is a real number."""
    return constants_condition(expr).test if expr.free_symbols else sp.true


def sign_carrier(expr: sp.Expr) -> tuple[int, sp.Expr]:
    """(s, g) such that the expression has the sign of s·g, where g lacks the factors of known sign."""
    direction, carrier = 1, sp.S.One
    for factor in factors(expr):
        known = sign(factor.expr)
        if known is None:
            carrier *= factor.expr ** (1 if factor.exponent % 2 else 2)
        else:
            direction *= known ** abs(factor.exponent)
    if carrier.could_extract_minus_sign():
        return -direction, -carrier
    return direction, carrier


def all_of(*conditions: Boolean) -> Boolean:
    """The conjunction, with relations on one quantity merged: a ≤ 1 and 1 − a ≠ 0 become a < 1."""
    allowed: dict[tuple[sp.Expr, sp.Expr], set[int]] = {}
    others = []
    for part in sp.And.make_args(sp.And(*conditions)):
        if isinstance(part, Relational) and _has_sign(part):
            sides, signs = _normal_form(part)
            allowed[sides] = allowed.get(sides, signs) & signs
        else:
            others.append(part)
    return sp.And(*others, *(_relation(sides, signs) for sides, signs in allowed.items()))


def _any_of(conditions: list[Boolean]) -> Boolean:
    """The disjunction, with neighbours merged: a < 1 or a = 1 becomes a ≤ 1."""
    for first, second in combinations(conditions, 2):
        parts, other_parts = set(sp.And.make_args(first)), set(sp.And.make_args(second))
        differing = parts ^ other_parts
        if len(parts) != len(other_parts) or [isinstance(part, Relational) for part in differing] != [True, True]:
            continue
        a, b = differing
        if a.args == b.args:
            merged = sp.And(*(parts & other_parts), _relation(a.args, _SIGNS_ALLOWED[a.func] | _SIGNS_ALLOWED[b.func]))
            return _any_of([merged, *(other for other in conditions if other not in (first, second))])
    return sp.Or(*conditions)


def _relation(sides: tuple[sp.Expr, sp.Expr], signs: set[int]) -> Boolean:
    for relation, own in _SIGNS_ALLOWED.items():
        if own == signs:
            return build(relation, sides)
    return sp.true if signs else sp.false


def _normal_form(relation: Relational) -> tuple[tuple[sp.Expr, sp.Expr], set[int]]:
    """Two sides, and the signs that their difference may have. A relation linear in one symbol is solved for it."""
    signs = _SIGNS_ALLOWED[relation.func]
    direction, carrier = sign_carrier(relation.lhs - relation.rhs)
    constant, rest = carrier.as_coeff_Add()
    slope, symbol = rest.as_coeff_Mul()
    if not (symbol.is_Symbol and direction):
        return (relation.lhs, relation.rhs), signs
    if slope < 0:
        direction = -direction
    return (symbol, -constant / slope), {direction * own for own in signs}


def by_cases(cases: Iterable[Case]) -> sp.Expr:
    """One formula, which is NaN where no case applies. Cases that overlap must agree there."""
    conditions: dict[sp.Expr, list[Boolean]] = {}
    for value, condition in cases:
        if value is not sp.nan and condition is not sp.false:
            conditions.setdefault(value, []).append(condition)
    if not conditions:
        return sp.nan
    # Equal values are joined here, since SymPy would multiply their conditions out.
    return sp.Piecewise(*((value, _any_of(own)) for value, own in conditions.items()))
