"""The result of `solve`."""

import html
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import sympy as sp

from symalloc.evaluate.multiprecision import MPMATH, Mpf
from symalloc.formats.notation import decimal, plain_number
from symalloc.formats.table import SHOWN_ROWS, Digits, Path, Table, digits_of, saved
from symalloc.model.problem import Problem
from symalloc.precision import lazy, working_bits
from symalloc.results.stored import read_allocation, write_allocation
from symalloc.solvers.concave.candidate import Step


@dataclass(frozen=True, repr=False, eq=False)
class Allocation:
    """An optimum. Each of `kappa`, `multiplier`, `value` and `spent` has a relative error below 10^−digits."""

    kappa: tuple[Mpf, ...]
    enclosures: tuple[tuple[Mpf, Mpf], ...]
    """(low, high) for each item. If `certified`, they are proved to hold the true optimum."""
    multiplier: Mpf
    """λ. Where bounds or kinks leave it a range, the gain from the last unit of the budget."""
    spent: Mpf
    at_lower: tuple[int, ...]
    at_upper: tuple[int, ...]
    unique: bool
    digits: int
    caveat: str | None
    """Why the result is not certified."""
    steps: tuple[Step, ...]
    _problem: Problem
    _value: Mpf | Callable[[], Mpf] = field(repr=False)

    @lazy
    def value(self) -> Mpf:
        """U = Σ pᵢ uᵢ(κᵢ), before any price is paid. It is worked out when first read."""
        return self._value() if callable(self._value) else self._value

    @property
    def certified(self) -> bool:
        return self.caveat is None

    @property
    def labels(self) -> tuple[Any, ...]:
        return self._problem.labels

    @lazy
    def dropped(self) -> tuple[int, ...]:
        return tuple(index for index, amount in enumerate(self.kappa) if not amount)

    def to_numpy(self) -> Any:
        return np.array([float(amount) for amount in self.kappa])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return self.to_numpy().astype(dtype or float)

    def __getstate__(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)} | {"_value": self.value}

    @working_bits()
    def to_table(self) -> Table:
        """One row per item. It can be written as CSV or LaTeX, or given to pandas."""
        items, lower, upper = self._problem.items, set(self.at_lower), set(self.at_upper)
        has_bounds = any(item.lower or item.upper is not sp.oo for item in items)
        table = Table()
        for i, (label, item, amount) in enumerate(zip(self.labels, items, self.kappa, strict=True)):
            share = MPMATH.number(item.cost) * amount / self.spent if amount else amount
            row = {"item": label, "p": Digits(plain_number(item.p)), "kappa": digits_of(amount, self.digits)}
            row |= {"share": digits_of(share, min(self.digits, 4)), "dropped": not amount}
            table.append(
                row | ({"bound": "lower" if i in lower else "upper" if i in upper else ""} if has_bounds else {})
            )
        return table

    def _summary(self) -> list[str]:
        totals = {"multiplier": self.multiplier, "value": self.value}
        totals |= {"spent": self.spent} if self._problem.budget is None else {}
        lines = [f"{name:12}{decimal(number, self.digits)}" for name, number in totals.items()]
        lines.append(
            f"Certified to {self.digits} digit{'s' * (self.digits > 1)}."
            if self.certified
            else f"Not certified. {self.caveat}"
        )
        return lines + ["The optimum is not unique; tied items share equally."] * (not self.unique)

    def _text(self, most_rows: int | None) -> str:
        return "\n".join([self.to_table().to_text(most_rows), "", *self._summary()])

    def __str__(self) -> str:
        return self._text(None)

    def __repr__(self) -> str:
        return self._text(SHOWN_ROWS)

    def _repr_html_(self) -> str:
        summary = html.escape("\n".join(self._summary()))
        return (
            f'{self.to_table()._repr_html_()}<pre style="white-space: pre-wrap; font-family: monospace">{summary}</pre>'
        )

    @working_bits()
    def to_json(self, path: Path | None = None) -> str:
        """The whole problem and result, which is also written to `path` if there is one."""
        return saved(write_allocation(self), path)

    @staticmethod
    @working_bits()
    def from_json(source: str | bytes) -> "Allocation":
        """Read the text that `to_json` gave. No code is run, and nothing is proved: `verify` does that."""
        parts, dropped = read_allocation(source)
        parts["steps"] = tuple(Step(*step) for step in parts["steps"])
        loaded = Allocation(**parts)
        vars(loaded)["dropped"] = dropped  # as the file claims it, for `verify` to check
        return loaded
