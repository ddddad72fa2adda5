"""A table as text, HTML, LaTeX, CSV and JSON. Users' text is escaped in each."""

import csv
import html
import io
import json
import math
import os
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from symalloc.formats.files import write_atomically
from symalloc.formats.notation import decimal, escape_latex, plain

FORMAT_VERSION = 1
SHOWN_ROWS = 60
LONGEST_INTEGER_BITS = 14_000
"""Python will not write or read an integer of more than 4,300 digits."""
_FORMULA_START = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
Path = str | os.PathLike[str]


class Digits(str):
    """A number in decimal. It is a string, so that no digit is lost, but it is written unquoted and unescaped."""

    __slots__ = ()


def digits_of(value: Any, digits: int) -> Digits:
    return Digits(decimal(value, digits))


def printable(words: str) -> str:
    """With control characters escaped, so that a label cannot break a line or drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in words)


def _shown(cell: Any) -> str:
    if cell is None:
        return ""
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        return f"{cell:.6g}"
    return decimal(cell, 6) if hasattr(cell, "_mpf_") else printable(plain(cell))


def plain_cell(cell: Any) -> Any:
    """As JSON can hold it. An mpf becomes a decimal string, and a float that is not finite becomes its name."""
    if hasattr(cell, "_mpf_"):
        return digits_of(cell, max(17, int(cell._mpf_[3] * math.log10(2))))
    if isinstance(cell, Decimal):
        return Digits(cell)
    if isinstance(cell, float) and not math.isfinite(cell):
        return Digits(cell)
    if hasattr(cell, "item") and getattr(cell, "shape", None) == ():
        return plain_cell(cell.item())
    if isinstance(cell, int) and cell.bit_length() > LONGEST_INTEGER_BITS:
        return Digits(plain(cell))
    return cell if cell is None or isinstance(cell, (str, int, float)) else plain(cell)


def csv_line(cells: Iterable[Any]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\r\n").writerow(_defused(plain_cell(cell)) for cell in cells)
    return buffer.getvalue()[:-2] + "\n"


def _defused(cell: Any) -> Any:
    is_text = isinstance(cell, str) and not isinstance(cell, Digits)
    return f"'{cell}" if is_text and _FORMULA_START.match(cell) else cell


def saved(content: str, path: Path | None) -> str:
    """The content, which is first written to `path` if there is one."""
    if path is not None:
        write_atomically(path, content if content.endswith("\n") else content + "\n")
    return content


class Table(list[dict[str, Any]]):
    """A list of rows, each a dict with the same keys, which `pandas.DataFrame` accepts as it is.

    `to_csv`, `to_json` and `to_latex` return text. Given a `path` they also write it there, replacing any old file only
    once the new one is whole, and raise `InputError` if they cannot.

    Example:
        >>> print(Table([{"item": "a", "kappa": 1.5}, {"item": "b", "kappa": 0}]).to_csv(), end="")
        item,kappa
        a,1.5
        b,0
    """

    @property
    def columns(self) -> list[str]:
        """The keys of the rows, in order."""
        return list(dict.fromkeys(key for row in self for key in row))

    def _cells(self, most: int | None) -> list[Sequence[str]]:
        columns = self.columns
        is_long = most is not None and len(self) > most
        rows = [*self[:20], dict.fromkeys(columns, "…"), *self[-20:]] if is_long else self
        return [list(map(printable, columns)), *([_shown(row.get(column)) for column in columns] for row in rows)]

    def to_text(self, most: int | None = None) -> str:
        """Aligned columns. A table of more than `most` rows shows only its first and last twenty."""
        cells = self._cells(most)
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)

    def to_csv(self, path: Path | None = None) -> str:
        """Comma-separated values with a header and every digit, also written to `path` if there is one."""
        columns = self.columns
        return saved(csv_line(columns) + "".join(csv_line(map(row.get, columns)) for row in self), path)

    def to_json(self, path: Path | None = None) -> str:
        """A JSON object whose "rows" are this table, also written to `path`. Precise numbers are decimal strings."""
        rows = [{key: plain_cell(cell) for key, cell in row.items()} for row in self]
        return saved(json.dumps({"format": "symalloc-table", "version": FORMAT_VERSION, "rows": rows}, indent=1), path)

    def to_latex(self, path: Path | None = None) -> str:
        """A `tabular` environment that needs no package, also written to `path` if there is one."""
        head, *body = (" & ".join(map(escape_latex, row)) + r" \\" for row in self._cells(None))
        begin = rf"\begin{{tabular}}{{{'l' * len(self.columns)}}}"
        return saved("\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]), path)

    def __repr__(self) -> str:
        return self.to_text(SHOWN_ROWS)

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        def element(cell: str, tag: str) -> str:
            wrapping = "overflow-wrap: anywhere" if len(cell) > 40 else "white-space: nowrap"
            return f'<{tag} style="text-align: left; {wrapping}">{html.escape(cell)}</{tag}>'

        def line(row: Sequence[str], tag: str) -> str:
            return f"<tr>{''.join(element(cell, tag) for cell in row)}</tr>"

        head, *body = self._cells(SHOWN_ROWS)
        rows = f"<thead>{line(head, 'th')}</thead><tbody>{''.join(line(row, 'td') for row in body)}</tbody>"
        return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'
