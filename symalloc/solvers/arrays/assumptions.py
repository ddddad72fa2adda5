"""Check a utility once for a whole batch: as a family, over the range of its parameters, or for each distinct value."""

import math
from typing import Any

import numpy as np
import sympy as sp

from symalloc.evaluate.floats import FLOATS
from symalloc.evaluate.functions import SWITCHES
from symalloc.evaluate.program import compiled
from symalloc.formats.notation import shortened, text
from symalloc.model.exact import exact
from symalloc.model.utility import Utility, formula_of
from symalloc.proof.pieces import Piece, split
from symalloc.proof.region import Region
from symalloc.reductions.assumptions import (
    Family,
    ledger_of,
    own_support,
    prove_family,
    refuse_jump_at_zero,
    wide_support,
)
from symalloc.solvers.arrays.batch import Batch, rows
from symalloc.solvers.arrays.block import EPSILON, Array

MAX_SEPARATE_PROOFS = 64
_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "!=": np.not_equal}


def in_floats(expr: sp.Expr, utility: Utility, values: list[Array]) -> Array:
    """A constant that may hold the parameters, or cases of them."""
    if expr.is_Number:
        return FLOATS.number(expr)
    if isinstance(expr, sp.Piecewise):
        tests = [_is_met(test, utility, values) for _, test in expr.args]
        return np.select(
            np.broadcast_arrays(*tests), [in_floats(case, utility, values) for case, _ in expr.args], math.nan
        )
    return compiled((expr,), utility.parameters).bind(FLOATS, values)(None)


def _is_met(test: Any, utility: Utility, values: list[Array]) -> Array:
    if test is sp.true or isinstance(test, sp.And):
        return np.logical_and.reduce(np.broadcast_arrays(True, *(_is_met(part, utility, values) for part in test.args)))
    return _COMPARISONS.get(test.rel_op, np.equal)(in_floats(test.lhs - test.rhs, utility, values), 0)


def _covers(family: Family, utility: Utility, values: list[Array], lower: Array) -> bool:
    if family.condition is not sp.true and not np.all(_is_met(family.condition, utility, values)):
        return False
    return family.start is sp.S.Zero or bool(
        np.all(in_floats(family.start, utility, values) <= lower * (1 + 4 * EPSILON))
    )


def checked_pieces(batch: Batch, utility: Utility) -> tuple[tuple[Piece, ...] | None, str | None]:
    """The pieces to solve on, or None if they differ from item to item; and what could not be proved."""
    members, formula, rising = batch.utilities[utility], formula_of(utility), not batch.has_price
    chosen = slice(None) if isinstance(members, range) else members
    values, lower = [rows(batch.params[symbol], chosen) for symbol in utility.parameters], rows(batch.lower, chosen)
    if not lower.all():
        refuse_jump_at_zero(utility)
    if (family := ledger_of(formula, rising).family) and _covers(family, utility, values, lower):
        return family.pieces, None
    reach = np.minimum(
        rows(batch.upper, chosen), math.inf if batch.has_price else lower + batch.slack / rows(batch.cost, chosen)
    )
    cases, highs = _distinct([*values, lower], reach)
    is_open = highs > cases[:, -1]
    cases, highs = cases[is_open], highs[is_open]
    whole = (Piece(Region(), formula),)
    if not len(cases):
        return None if formula.has(*SWITCHES) else whole, None
    least, most = ([exact(x, "a value") for x in row] for row in (cases.min(0), cases.max(0)))
    hull = Region(least[-1], exact(highs.max(), "upper", infinite=True))
    if least[:-1] == most[:-1]:
        if support := wide_support(utility, tuple(least[:-1]), hull.low, hull.high, rising):
            return support.pieces, None
    elif len(cases) > 4:
        box = tuple(zip(utility.parameters, least[:-1], most[:-1], strict=True))
        family = prove_family(formula, rising, Region(hull.low, hull.high, box))
        if family and _covers(family, utility, values, math.inf):
            return family.pieces, None
    doubt = None
    if len(cases) > MAX_SEPARATE_PROOFS:
        extremes = np.unique([*cases.argmin(0), *cases.argmax(0), highs.argmax()])
        checked = f"{len(extremes)} of its {len(cases):,} combinations of parameters and bounds"
        doubt = f"u = {shortened(text(utility.expr))} was checked at only {checked}."
        cases, highs = cases[extremes], highs[extremes]
    for case, high in zip(cases, highs, strict=True):
        *bound, low, end = (exact(x, "a value", infinite=True) for x in (*case, high))
        arguments = utility, tuple(bound), low, end, rising
        doubt = (wide_support(*arguments) or own_support(*arguments, "an item")).doubt or doubt
    if not formula.has(*SWITCHES):
        return whole, doubt
    return None if values else split(formula, hull), doubt


def _distinct(keys: list[Array], reach: Array) -> tuple[Array, Array]:
    """The distinct combinations of the keys, each with the greatest reach that goes with it."""
    if not any(map(np.ndim, keys)):
        return np.array([keys]), np.array([np.max(reach)])
    *keys, reach = (array.ravel() for array in np.broadcast_arrays(*keys, reach))
    order = np.lexsort(keys)
    table = np.column_stack(keys)[order]
    starts = np.flatnonzero(np.r_[True, (table[1:] != table[:-1]).any(1)])
    return table[starts], np.maximum.reduceat(reach[order], starts)
