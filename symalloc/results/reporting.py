"""From a certificate's `Optimum` to the `Allocation` that users get."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import mpmath
from flint import arb
from mpmath.libmp import fzero, mpf_add, mpf_sub

from symalloc.certify.optimum import Optimum, Position, is_tight, tight_ball
from symalloc.errors import UncertifiedWarning
from symalloc.evaluate.balls import to_mpf
from symalloc.evaluate.multiprecision import Mpf
from symalloc.model.problem import Item
from symalloc.precision import GUARD_BITS, bits_needed, doublings, working_bits
from symalloc.results.allocation import Allocation
from symalloc.results.constraints import constraint_results
from symalloc.symbolic.constants import compare, sign

MAX_DOUBTFUL_BITS = 256
"""How far U is refined when the optimum itself rests on an assumption."""


class _Row(NamedTuple):
    kappa: Mpf
    enclosure: tuple[Mpf, Mpf]
    is_at_lower: bool
    is_at_upper: bool


def allocation_of(optimum: Optimum, digits: int, method: str, refine: Callable[[int], Optimum]) -> Allocation:
    """`refine(bits)` proves the same optimum to more bits. It is called only if U is read, and its terms cancel."""
    bits = bits_needed(digits)
    with working_bits(optimum.precision):
        rows = _rows(optimum, bits)
    return Allocation(
        kappa=tuple(row.kappa for row in rows),
        enclosures=tuple(row.enclosure for row in rows),
        multiplier=to_mpf(optimum.multiplier),
        spent=to_mpf(optimum.spent),
        at_lower=tuple(index for index, row in enumerate(rows) if row.is_at_lower),
        at_upper=tuple(index for index, row in enumerate(rows) if row.is_at_upper),
        unique=optimum.unique,
        digits=digits,
        caveat=optimum.caveat,
        steps=optimum.steps,
        gap=_gap_of(optimum),
        constraints=constraint_results(optimum.problem, [(to_mpf(m), binds) for m, binds in optimum.bindings]),
        _method=method,
        _tree=optimum.tree,
        _problem=optimum.problem,
        _value=partial(_value_of, optimum, bits, refine),
    )


def _gap_of(optimum: Optimum) -> Mpf:
    if optimum.caveat is None:
        return mpmath.mpf(0)
    if optimum.gap is None or not optimum.gap.is_finite():
        return mpmath.inf
    return to_mpf(optimum.gap.max(0).upper())


def _rows(optimum: Optimum, bits: int) -> list[_Row]:
    """One for each item. Equal items share their position, which is converted once."""
    rows, known = [], {}
    for index, (item, position) in enumerate(zip(optimum.problem.items, optimum.positions, strict=True)):
        margin = None if optimum.margins is None else optimum.margins[index]
        key = id(position), id(item.lower), id(item.upper), id(margin)
        if key not in known:
            known[key] = _row(item, position, margin, bits, optimum.precision)
        rows.append(known[key])
    return rows


def _row(item: Item, position: Position, margin: arb | None, bits: int, precision: int) -> _Row:
    if isinstance(position, arb):
        box, is_at_lower, is_at_upper = position, False, False
        if box.is_exact():  # by luck; only algebra may claim a point enclosure
            box = arb(box, box * arb((1, -bits - 8)))
    else:
        box = tight_ball(position, precision)
        is_at_lower, is_at_upper = compare(position, item.lower) == 0, compare(position, item.upper) == 0
    if margin is not None:
        box = arb(box, margin)
    middle = to_mpf(box)
    return _Row(middle, _ends(middle, box, precision), is_at_lower, is_at_upper)


def _ends(middle: Mpf, box: arb, precision: int) -> tuple[Mpf, Mpf]:
    """The ends of a ball, rounded outwards. No κ is below zero."""
    if box.is_exact():
        return middle, middle
    radius = to_mpf(box.rad())._mpf_
    low, high = mpf_sub(middle._mpf_, radius, precision, "f"), mpf_add(middle._mpf_, radius, precision, "c")
    is_negative = low[0]
    return mpmath.mp.make_mpf(fzero if is_negative else low), mpmath.mp.make_mpf(high)


def _value_of(optimum: Optimum, bits: int, refine: Callable[[int], Optimum]) -> Mpf:
    """Terms of U may cancel, so it can need a finer optimum than κ itself does. NaN, with a warning, if none does."""
    for extra in (0, *doublings(64, 2 * optimum.problem.max_extra_bits)):
        if extra:
            optimum = refine(bits + extra)
        with working_bits(optimum.precision):
            value = optimum.value()
            if is_tight(value, bits - GUARD_BITS // 2) or value.is_exact():
                return to_mpf(value)
            if extra and _is_exactly_zero(optimum):
                return mpmath.mpf(0)
        if optimum.caveat is not None and extra > MAX_DOUBTFUL_BITS:
            break
    message = f"U is given as NaN: its digits could not be established. It lies in {value.str(6)}."
    warnings.warn(message, UncertifiedWarning, stacklevel=4)
    return mpmath.nan


def _is_exactly_zero(optimum: Optimum) -> bool:
    exact = None if optimum.exact_value is None else optimum.exact_value()
    return exact is not None and sign(exact) == 0
