"""Values of κ and the parameters at which to try out a claim about an integral.

They are fixed, so that the same input always gets the same answer.
"""

from collections.abc import Iterable, Iterator, Sequence

import sympy as sp

from symalloc.formats.notation import brief

Values = dict[sp.Symbol, sp.Expr]


def _fractions(listed: str) -> tuple[sp.Rational, ...]:
    return tuple(sp.Rational(word) for word in listed.split())


MODERATE = _fractions("17/7 15/11 9/13 53/17 23/19 10/23 55/29")
"""None is 1, at which a missing factor would not show."""
EXTREME = _fractions("1/97 17/7 1013/11 3/13 151/17 10007/19 1/1009")
_DECLARABLE = ("positive", "negative", "nonnegative", "nonpositive", "zero", "integer", "even", "odd")


def trial_values(symbols: Iterable[sp.Symbol], sizes: Sequence[sp.Rational] = MODERATE) -> Iterator[Values]:
    """One assignment for each of `sizes`, within what the symbols declare.

    A symbol of unknown sign is positive in the first assignment, and negative in some of the later ones.
    """
    ordered = sorted(symbols, key=sp.default_sort_key)
    for trial in range(len(sizes) if ordered else 1):
        values = {}
        for position, symbol in enumerate(ordered):
            size = sizes[(trial * (position % 3 + 1) + position) % len(sizes)]
            is_negative = trial > 0 and (trial + position) % 3 == 1
            values[symbol] = _allowed_value(symbol, -size if is_negative else size)
        yield values


def _allowed_value(symbol: sp.Symbol, wanted: sp.Rational) -> sp.Expr:
    declared = [f"is_{fact}" for fact in _DECLARABLE if getattr(symbol, f"is_{fact}")]
    whole = sp.ceiling(abs(wanted)) + 1
    candidates = (wanted, -wanted, whole, -whole, whole + 1, -whole - 1)
    return next((value for value in candidates if all(getattr(value, fact) for fact in declared)), sp.S.Zero)


def described(values: Values) -> str:
    """For a message: " at κ = 2, a = 3", or nothing if there are no symbols."""
    listed = ", ".join(f"{brief(symbol)} = {value}" for symbol, value in values.items())
    return f" at {listed}" if values else ""
