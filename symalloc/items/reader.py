"""`read_items`."""

import warnings
from typing import Any

from symalloc.catalog import named_or_written
from symalloc.errors import InputError
from symalloc.items import columns, fields
from symalloc.items.decoding import check_decoded, decode
from symalloc.items.delimited import cut_text
from symalloc.items.grid import Grid
from symalloc.items.layout import ItemTable, check_widths, find_table
from symalloc.items.source import Source, load
from symalloc.items.totals import without_totals
from symalloc.items.utilities import Formulas
from symalloc.items.values import NumberReader, checked_mark
from symalloc.items.workbook import cut_workbook, is_workbook
from symalloc.model.utility import Utility
from symalloc.precision import working_bits


class ItemFileWarning(UserWarning):
    """Part of an item file was left out, or read on an assumption."""


def read_items(
    source: Source,
    *,
    utility: Any = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> dict[str, Any]:
    """Keyword arguments for `solve`, from a CSV, TSV or xlsx file, given as a path or an open file.

    The keys are "p" and, where the file has such columns, "lower", "upper", "costs", "u" and "params". `utility` says
    which columns are parameters, and fills blank utility cells. `encoding`, `decimal` ("." or ",") and `sheet` (a name,
    or a number from 1) are needed only where the file leaves them open.

    >>> import io
    >>> read_items(io.StringIO("Item;Weight;Upper\\nleft;60%;2,5\\nright;2/5;"))
    {'p': {'left': 3/5, 'right': 2/5}, 'upper': [5/2, oo]}
    """
    mark = checked_mark(decimal)
    grid = _cut(*load(source), encoding, sheet)
    with working_bits():
        items = _interpret(find_table(grid, mark), None if utility is None else named_or_written(utility), mark)
    for note in dict.fromkeys(grid.notes):
        warnings.warn(note, ItemFileWarning, stacklevel=2)
    return items


def _cut(name: str, content: bytes | str, encoding: str | None, sheet: str | int | None) -> Grid:
    if isinstance(content, bytes) and is_workbook(content):
        return cut_workbook(name, content, sheet)
    if sheet is not None:
        raise InputError(f"{name} is not an xlsx workbook, so it has no sheets. Leave out sheet= (--sheet).")
    text, assumption = (content, None) if isinstance(content, str) else decode(name, content, encoding)
    if text.startswith("PK\x03\x04"):
        raise InputError(f"{name} is a workbook, but was opened as text. Pass its path, or open it with mode 'rb'.")
    grid = cut_text(name, text)
    check_decoded(text, grid)
    if assumption:
        grid.notes.append(assumption)
    return grid


def _interpret(table: ItemTable, default: Utility | None, mark: str | None) -> dict[str, Any]:
    utility_column = _utility_column(table, default)
    written = {row.cell(utility_column) for row in table.rows} if utility_column is not None else {""}
    formulas = Formulas(written, default)
    parameters = formulas.parameters
    roles = columns.find_roles(table, parameters)
    taken = [*roles.values(), *([] if utility_column is None else [utility_column])]
    is_known = default is not None or utility_column is not None
    found = (
        columns.match_parameter_columns(table, parameters, taken) if is_known else columns.numeric_columns(table, taken)
    )
    check_widths(table, max(*taken, *found.values(), 0))

    numeric = [*(column for role, column in roles.items() if role != "label"), *found.values()]
    numbers = NumberReader(table, numeric, mark)
    table.rows = without_totals(table, numbers, roles["weight"], roles.get("label"))
    weights = fields.read_weights(table, numbers, roles["weight"])
    items: dict[str, Any] = {
        "p": dict(zip(fields.read_labels(table, roles["label"]), weights, strict=True)) if "label" in roles else weights
    }
    for role, key in (("lower", "lower"), ("upper", "upper"), ("cost", "costs")):
        if role in roles:
            items[key] = fields.read_optional(table, numbers, roles[role], role)
    if "lower" in items and "upper" in items:
        fields.check_order(table, roles["lower"], roles["upper"], items)
    if utility_column is not None:
        items["u"] = formulas.read(table, utility_column, numbers.has_decimal_commas)
    utilities = items.get("u", [default] * len(table.rows))
    in_use = {symbol.name for one in set(utilities) - {None} for symbol in one.parameters}
    found = {name: column for name, column in found.items() if name in in_use or not is_known}
    if found:
        items["params"] = {
            name: fields.read_parameter(table, numbers, column, name, utilities) for name, column in found.items()
        }
    for column in sorted(table.percent_columns.intersection(numeric) - {roles["weight"]}):
        table.grid.note(table.header, column, "These are percentages, so 50 was read as 0.5.")
    columns.note_ignored(table, [*taken, *found.values()], in_use - found.keys(), is_known)
    return items


def _utility_column(table: ItemTable, default: Utility | None) -> int | None:
    named = columns.columns_named(table, "utility")
    column = columns.only_column(table, named, "the utility") if named else None
    return column if column is not None and (default or any(row.cell(column) for row in table.rows)) else None
