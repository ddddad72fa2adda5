"""A row of totals, which would take half the weight if it passed as an item."""

import re

import sympy as sp

from symalloc.formats.notation import brief
from symalloc.items.grid import Row
from symalloc.items.layout import ItemTable
from symalloc.items.values import NumberReader, is_number

_TOTAL = re.compile(
    r"((grand|sub)[- ]?)?(total[set]?|totaal|sum|summe|summa|suma|somme|gesamt|razem|итого|合计|合計)\b[:.]?",
    re.IGNORECASE,
)
_ROUNDING = 0.011
"""How far a total may be from the sum of rounded weights, as a share of that sum."""


def without_totals(table: ItemTable, numbers: NumberReader, weight: int, label: int | None) -> list[Row]:
    """A row is left out only if it is called a total and its weight is blank or the sum of the others."""
    grid, rows = table.grid, table.rows

    def caption(row: Row) -> str:
        return row.cell(label) if label is not None and row.cell(label) else row.filled[0]

    def is_sum(candidate: Row) -> bool:
        others = [row for row in rows if row is not candidate]
        if not others or not is_number(candidate.cell(weight)) or not all(row.cell(weight) for row in others):
            return False
        total = sum(_as_float(numbers.read(row, weight)) for row in others)
        return abs(_as_float(numbers.read(candidate, weight)) - total) <= _ROUNDING * total

    last = rows[-1]
    called = [row for row in rows if _TOTAL.fullmatch(caption(row))]
    if len(rows) > 2 and last not in called and _TOTAL.match(caption(last)):  # such as "Total of all sites"
        called.append(last)
    if called:
        row = called[-1]
        is_blank_total = len(rows) > 1 and not row.cell(weight) and _TOTAL.fullmatch(caption(row))
        if is_sum(row) or is_blank_total:
            grid.note_skipped([row], "a total")
            rows = [other for other in rows if other is not row]
            called.pop()
    for row in called:
        if _TOTAL.fullmatch(caption(row)):
            problem = f"{brief(caption(row))} looks like a total, but its weight is not the sum of all the others."
            raise grid.error(row, row.cells.index(caption(row)), f"{problem} Delete the row, or rename the item.")
    may_be_unnamed_total = len(rows) == len(table.rows) > 2 and is_sum(last)
    # A labelled item may well weigh as much as the others together, so only 1 or 100 is suspect.
    if may_be_unnamed_total and (label is None or numbers.read(last, weight) in (1, 100)):
        remark = "is about the sum of the weights above it, and was read as an item. If it is a total, delete it."
        grid.note(last, weight, f"{brief(last.cell(weight))} {remark}")
    return rows


def _as_float(number: sp.Expr) -> float:
    """Dividing two integers is much faster than SymPy's own conversion."""
    return number.p / number.q if number.is_Rational and number.p.bit_length() < 1000 else float(number)
