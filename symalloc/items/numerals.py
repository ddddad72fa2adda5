"""Numbers as people and spreadsheets write them, respelt with a decimal point and no grouping.

A cell is read under both decimal marks. Which reading holds is settled later, from the numbers around it.
"""

import re
import unicodedata
from typing import NamedTuple

MARKS = ".,"
_RESPELT = str.maketrans({
    **dict.fromkeys("−–—‐‑", "-"), **dict.fromkeys("\xa0\u2007\u2009\u202f\u3000", " "), **dict.fromkeys("⁄∕", "/"),
    "’": "'", **{chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},  # the full-width forms
    **{c: " " + unicodedata.normalize("NFKC", c).replace("⁄", "/") for c in "¼½¾⅓⅔⅕⅖⅗⅘⅙⅚⅛⅜⅝⅞"},
})  # fmt: skip
_FRAME = re.compile(r"'?([-+]?) *([$€£¥₹]?) *([-+]?) *([0-9.,](?:.*[0-9.])?) *([%$€£¥₹]?)")
"""A sign before or after a currency sign, the digits, and a percent or currency sign behind them."""
_FRACTION = re.compile(r"(?:([0-9]+) +)?([0-9.,]+) */ *([0-9.,]+)")
_PLAIN = re.compile(r"(?![1-9][0-9]{0,2}[.,][0-9]{3}$)[0-9]+([.,])[0-9]+")
"""The usual case, such as 0.25: one mark, which cannot be a group separator as in 1,234."""
_DECIMALS = {
    mark: re.compile(
        rf"([0-9]*|[1-9][0-9]{{0,2}}([{group} '])[0-9]{{3}}(?:\2[0-9]{{3}})*)"  # perhaps in groups of three
        rf"(?:[{mark}]([0-9]*))?([eE][-+]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}
MISSING = {"na", "n/a", "nan", "none", "null", "-", "–", "—"}


class Numeral(NamedTuple):
    readings: dict[str, str]
    """For each decimal mark under which it is a number, that number in the syntax of `exact`."""
    unit: str = ""
    """A percent sign, a currency sign, or nothing."""

    @property
    def is_ambiguous(self) -> bool:
        return len(self.readings) == 2 and self.readings["."] != self.readings[","]


def numeral(cell: str) -> Numeral | None:
    """None if the cell is not a decimal or a fraction.

    >>> numeral("1.234,5 %"), numeral("1,234").readings
    (Numeral(readings={',': '1234.5'}, unit='%'), {'.': '1234', ',': '1.234'})
    """
    if plain := _PLAIN.fullmatch(cell):
        return Numeral({plain[1]: cell.replace(",", ".")})
    if cell.isascii() and cell.isdigit():
        return Numeral({".": cell, ",": cell})
    if len(cell) > 40 and "  " in cell:  # runs of spaces would make the patterns slow
        cell = " ".join(cell.split())
    if not cell.isascii():
        cell = " ".join(cell.translate(_RESPELT).split())
    if not (frame := _FRAME.fullmatch(cell)):
        return None
    sign, currency, inner_sign, body, unit = frame.groups()
    if (sign and inner_sign) or (currency and unit):
        return None
    readings = {mark: sign + inner_sign + found for mark in MARKS if (found := _unsigned(body, mark))}
    return Numeral(readings, currency or unit) if readings else None


def is_numeral(cell: str) -> bool:
    return numeral(cell) is not None


def _unsigned(body: str, mark: str) -> str | None:
    if "/" not in body:
        return _decimal(body, mark)
    if not (fraction := _FRACTION.fullmatch(body)):
        return None
    whole, top, bottom = fraction[1], _decimal(fraction[2], mark), _decimal(fraction[3], mark)
    if not (top and bottom) or (whole and not float(top) < float(bottom)):
        return None
    return f"({whole} + {top}/{bottom})" if whole else f"{top}/{bottom}"


def _decimal(body: str, mark: str) -> str | None:
    if not (match := _DECIMALS[mark].fullmatch(body)):
        return None
    whole, _, places, exponent = match.groups(default="")
    if not (whole or places):
        return None
    digits = whole if whole.isdigit() else re.sub(r"\D", "", whole)
    return f"{digits}.{places}{exponent}" if places else digits + exponent
