"""Formulas, numbers and sentences, as plain text and as LaTeX."""

import html
import re
import reprlib
import unicodedata
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy as sp
from gmpy2 import mpz
from mpmath.libmp import to_str
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from symalloc.evaluate.program import X

LONGEST_QUOTE = 240
_GREEK = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi
psi omega"""
GREEK_NAMES = {
    unicodedata.lookup(f"GREEK {case} LETTER {name.replace('lambda', 'lamda')}"): spell(name)
    for name in _GREEK.split()
    for case, spell in (("SMALL", str.lower), ("CAPITAL", str.title))
}
_LATEX = {
    **{letter: rf"${sp.latex(sp.Symbol(name))}$" for letter, name in GREEK_NAMES.items()},
    **{character: rf"\{character}" for character in "&%$#_{}"},
    **{character: f"${character}$" for character in "<>|"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "[": "{[}", "]": "{]}",
    "≤": r"$\le$", "≥": r"$\ge$", "≠": r"$\ne$", "≈": r"$\approx$", "∞": r"$\infty$", "→": r"$\to$", "−": "$-$",
    "′": "$'$", "⁺": "$^+$", "⁻": "$^-$", "¹": "$^1$", "ᵢ": "$_i$", "·": r"$\cdot$", "…": r"\dots{}",
    "\n": " ", "\r": " ", "*": "{*}",
}  # fmt: skip
_LETTER = re.compile(r"(?<![\w\\])(?<!\$_)([fipuy])(?!\w)")
"""The letters that are mathematics when they stand alone in a sentence."""


class _Text(StrPrinter):
    def _print_Dummy(self, symbol: sp.Symbol) -> str:
        return "κ" if symbol == X else str(symbol.name)

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        return "κ" if symbol.name == "kappa" else str(symbol.name)

    def _print_Integer(self, number: sp.Integer) -> str:
        return str(mpz(number.p))  # Python's own conversion refuses more than 4,300 digits

    def _print_Rational(self, number: sp.Rational) -> str:
        return f"{mpz(number.p)}/{mpz(number.q)}"

    def _print_Root(self, root: sp.Expr) -> str:
        return str(self._print_Function(root)) if root.free_symbols else f"{root.evalf(10)}…"

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"

    def _print_Infinity(self, _: sp.Expr) -> str:
        return "∞"

    def _print_NegativeInfinity(self, _: sp.Expr) -> str:
        return "-∞"

    def _print_Relational(self, relation: Any) -> str:
        operator = {"<=": "≤", ">=": "≥", "!=": "≠", "==": "="}.get(relation.rel_op, relation.rel_op)
        return f"{self._print(relation.lhs)} {operator} {self._print(relation.rhs)}"

    def _print_And(self, conjunction: Any) -> str:
        return str(self.stringify(conjunction.args, " and ", 30))

    def _print_Or(self, disjunction: Any) -> str:
        return str(self.stringify(disjunction.args, " or ", 30))


class _Latex(LatexPrinter):
    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        name = GREEK_NAMES.get(expr.name, expr.name)
        if re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)?", name):
            return str(super()._print_Symbol(sp.Symbol(name), style))
        return rf"\mbox{{{escape_latex(name)}}}"

    _print_Dummy = _print_Symbol

    def _print_Rational(self, number: sp.Rational) -> str:
        top, bottom = mpz(abs(number.p)), mpz(number.q)
        if bottom == 1:
            return str(mpz(number.p))
        return ("- " if number.p < 0 else "") + rf"\frac{{{top}}}{{{bottom}}}"

    def _print_Root(self, root: sp.Expr, exp: str | None = None) -> str:
        if root.free_symbols:
            return str(self._print_Function(root, exp))
        return rf"{{{self._print(root.evalf(10))}\ldots}}" + (f"^{{{exp}}}" if exp else "")


class _Repr(reprlib.Repr):
    """For values whose own `repr` fails, because somewhere they hold an integer of more than 4,300 digits."""

    def repr_int(self, number: int, level: int) -> str:
        return shortened(str(mpz(number)))

    def repr_Fraction(self, number: Fraction, level: int) -> str:
        return f"{self.repr_int(number.numerator, level)}/{self.repr_int(number.denominator, level)}"

    def repr_instance(self, value: Any, level: int) -> str:
        if isinstance(value, sp.Basic):
            return shortened(text(value))
        try:
            return shortened(repr(value))
        except ValueError:
            return f"<{type(value).__name__}>"


def plain(value: Any) -> str:
    """`str`, which here does not fail on a long integer."""
    try:
        return str(value)
    except ValueError:
        return text(sp.S(value)) if isinstance(value, int | Fraction | sp.Basic) else _Repr().repr(value)


def text(expr: Any) -> str:
    """A formula as plain text, which the parser reads back."""
    return str(_Text().doprint(expr))


def latex(expr: Any) -> str:
    return str(_Latex().doprint(expr))


def shortened(words: str, longest: int = 60) -> str:
    """Long text with its middle left out."""
    return words if len(words) <= longest else f"{words[: longest - 12]} … {words[-9:]}"


def brief(value: Any) -> str:
    """A value, short enough for an error message."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    try:
        return shortened(text(value) if isinstance(value, sp.Basic) else repr(value))
    except ValueError:
        return shortened(_Repr().repr(value))


def escape_latex(words: str) -> str:
    return "".join(_LATEX.get(character, character) for character in words).replace("^-$$^1", "^{-1}")


def decimal(value: Any, digits: int) -> str:
    """An mpf, rounded to `digits` significant digits. Trailing zeros stay, since they are known."""
    if not value:
        return "0"
    return re.sub(r"\.(?=e|$)", "", to_str(value._mpf_, digits, strip_zeros=False, min_fixed=-5, max_fixed=digits))


def plain_number(value: sp.Expr) -> str:
    """An exact number as a person would write it: 0.6 rather than 3/5, but 1/3 rather than 0.333…"""
    if value.is_Rational and value.q > 1:
        places = next((n for n in range(1, 21) if 10**n % value.q == 0), None)
        if places is not None:
            whole, fraction = divmod(abs(value.p) * 10**places // value.q, 10**places)
            sign = "-" if value.p < 0 else ""
            return f"{sign}{mpz(whole)}.{fraction:0{places}}"
    return text(value)


@dataclass(frozen=True)
class Prose:
    """A sentence with formulas in it. `template` is the package's own text, with {} for each part."""

    template: str = ""
    parts: tuple[Any, ...] = ()

    def __str__(self) -> str:
        return self.template.format(*map(_part_as_text, self.parts))

    def latex(self) -> str:
        first, *words = (_LETTER.sub(r"$\1$", escape_latex(words)) for words in self.template.split("{}"))
        joined = first + "".join(_part_as_latex(part) + word for part, word in zip(self.parts, words, strict=True))
        # Adjacent formulas would otherwise meet in $$, which opens display mathematics.
        return re.sub(r"(?<!\\)\$\$", "{}", joined)

    def html(self) -> str:
        """For Jupyter, which typesets what stands between \\( and \\)."""
        return html.escape(self.template).format(*map(_part_as_html, self.parts))


def _part_as_text(part: Any) -> str:
    return shortened(text(part), LONGEST_QUOTE) if isinstance(part, sp.Basic) else plain(part)


def _part_as_latex(part: Any) -> str:
    if isinstance(part, Prose):
        return part.latex()
    return f"${latex(part)}$" if isinstance(part, sp.Basic) else escape_latex(plain(part))


def _part_as_html(part: Any) -> str:
    if isinstance(part, Prose):
        return part.html()
    return html.escape(rf"\({latex(part)}\)" if isinstance(part, sp.Basic) else plain(part))


def prose(template: str, *parts: Any) -> Prose:
    return Prose(template, parts)


def joined(separator: str, parts: list[Any]) -> Prose:
    """`separator.join`, for prose."""
    return Prose(separator.join(["{}"] * len(parts)), tuple(parts))
