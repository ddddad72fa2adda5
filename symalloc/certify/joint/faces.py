"""Exact linear algebra on the active rows. Balls cannot show that a further row holds with equality, but this can."""

from collections.abc import Iterable, Mapping, Sequence

import sympy as sp

from symalloc.reductions.joint.form import Row
from symalloc.symbolic.constants import sign, total

Combination = dict[int | Row, sp.Expr]
"""Under indices, the coefficients of a linear form. Under rows, the multiples of them that were taken from it."""


class Face:
    """The points at which some linear rows hold with equality, with those rows in echelon form."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._pivots: list[tuple[int, Combination]] = []
        for row in sorted(rows, key=lambda row: row.fixes is None):  # bounds first, since they cause no fill
            if row.linear is not None:
                rest = self._reduced({**dict(row.linear.coefficients), row: sp.S.NegativeOne})
                pivot = next((key for key, a in rest.items() if isinstance(key, int) and sign(a)), None)
                if pivot is not None:
                    self._pivots.append((pivot, rest))

    def _reduced(self, form: Combination) -> Combination:
        for pivot, other in self._pivots:
            if pivot in form:
                factor = form.pop(pivot) / other[pivot]
                for key, a in other.items():
                    if key != pivot:
                        form[key] = form.get(key, sp.S.Zero) - factor * a
        return form

    def multiples(self, coefficients: Iterable[tuple[int, sp.Expr]]) -> Mapping[Row, sp.Expr] | None:
        """The multiples of the rows that add up to this linear form, or None if none are shown to."""
        rest = self._reduced(dict(coefficients))
        if any(isinstance(key, int) and sign(a) != 0 for key, a in rest.items()):
            return None
        return {key: a for key, a in rest.items() if isinstance(key, Row)}

    def value_of(self, coefficients: Iterable[tuple[int, sp.Expr]]) -> sp.Expr | None:
        """The one value that a linear form has all over the face, or None."""
        multiples = self.multiples(coefficients)
        if multiples is None:
            return None
        value = total(a * row.linear.bound for row, a in multiples.items() if row.linear is not None)
        return sp.S.Zero if sign(value) == 0 else value
