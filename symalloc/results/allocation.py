"""The result of `solve`."""

import html
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, SupportsIndex

import numpy as np
import sympy as sp
from numpy.typing import DTypeLike, NDArray

from symalloc.evaluate.multiprecision import MPMATH, Mpf
from symalloc.formats.notation import decimal, plain_number
from symalloc.formats.table import SHOWN_ROWS, Digits, Path, Table, digits_of, saved
from symalloc.model.joint.problem import JointProblem
from symalloc.model.problem import Problem
from symalloc.precision import lazy, mp, working_bits
from symalloc.results.constraints import ConstraintResult
from symalloc.results.numerals import shown_as_upper_bound
from symalloc.results.stored import SavedFile, read_allocation, write_allocation
from symalloc.solvers.concave.candidate import Step

SHARE_DIGITS = 4


@dataclass(frozen=True, repr=False, eq=False)
class Allocation:
    """An optimum, as `solve` returns it. Print it for a table.

    The numbers are `mpmath.mpf` values, and items are in the order of `p`. Each of `kappa`, `multiplier`, `value` and
    `spent` has a relative error below 10^−digits. Keep a result with `to_json`: a pickle is only for passing it
    between processes.

    Attributes:
        kappa: The resource κᵢ that each item gets. It is exactly 0 for a dropped item.
        enclosures: (low, high) for each item. If `certified`, they are proved to hold the true κᵢ.
        multiplier: λ, what one more unit of spending adds to U. Where bounds or kinks leave it a range, it is what
            the last unit added. It is 0 if more of a ceiling could have been spent.
        value: The overall utility U = Σ pᵢ uᵢ(κᵢ), before any price is paid.
        spent: Σ cᵢ κᵢ.
        dropped: The indices of the items that get nothing.
        at_lower: The indices of the items that are exactly on their lower bound.
        at_upper: The same for the upper bound.
        labels: The keys or the index of `p`, or else 0, 1, 2, …
        unique: False if another allocation is just as good.
        digits: How many significant digits were asked for.
        certified: Whether all of this is proved, of the global optimum.
        caveat: Why the result is not certified; None if it is.
        gap: A proved bound on how much better any allocation can be: 0 if certified, and +inf if none is known.
        steps: With `method="theorem1"`, the passes of its loop, each with `k`, `multiplier`, `threshold` and `enters`.
        constraints: From `solve_joint`, for each constraint: its `text`, its `multiplier`, and whether it `binds`.

    Example:
        >>> from symalloc import solve
        >>> best = solve("log(1 + k)", {"left": 3, "right": 2, "far": 0.5}, 3)
        >>> best.to_numpy().tolist(), [best.labels[i] for i in best.dropped], float(best.multiplier)
        ([2.0, 1.0, 0.0], ['far'], 1.0)
    """

    kappa: tuple[Mpf, ...]
    enclosures: tuple[tuple[Mpf, Mpf], ...]
    multiplier: Mpf
    spent: Mpf
    at_lower: tuple[int, ...]
    at_upper: tuple[int, ...]
    unique: bool
    digits: int
    caveat: str | None
    steps: tuple[Step, ...]
    gap: Mpf
    _problem: Problem
    _value: Mpf | Callable[[], Mpf]
    _method: str = "auto"
    """The row of the table of methods that made it."""
    _tree: Any = None
    """A proof for the checker, as JSON."""
    constraints: tuple[ConstraintResult, ...] = ()

    @property
    def _file(self) -> SavedFile | None:
        """The file that it was read from. This is no field, so that a copy with other fields does not inherit it."""
        return vars(self).get("_saved_file")

    @lazy
    def value(self) -> Mpf:
        """U = Σ pᵢ uᵢ(κᵢ), before any price is paid. It is worked out when first read."""
        return self._value() if callable(self._value) else self._value

    @property
    def certified(self) -> bool:
        """Whether the result is proved. If not, `caveat` says why."""
        return self.caveat is None

    @property
    def labels(self) -> tuple[Any, ...]:
        """The name of each item."""
        return self._problem.labels

    @lazy
    def dropped(self) -> tuple[int, ...]:
        """The indices of the items that get nothing."""
        if self._file is not None:
            return self._file.dropped
        return tuple(index for index, amount in enumerate(self.kappa) if not amount)

    def to_numpy(self) -> NDArray[np.float64]:
        """Return κ as a float64 array, as `numpy.asarray` also does.

        Example:
            >>> from symalloc import solve
            >>> solve("log(k)", [3, 1], 8).to_numpy()
            array([6., 2.])
        """
        return np.array([float(amount) for amount in self.kappa])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return self.to_numpy().astype(dtype or float)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)} | {"_value": self.value}

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        if self._file is not None:
            return Allocation.from_json, (self._file.text,)
        return super().__reduce_ex__(protocol)

    @working_bits()
    def to_table(self) -> Table:
        """Return a list with a dict for each item, which can be written as CSV or LaTeX, or given to pandas.

        The columns are `item`, `p`, `kappa` (text, with all its digits), `share` (of the spending) and `dropped`. If
        the problem has bounds, `bound` says which of them an item is on. A joint formula has no `p`.

        Example:
            >>> from symalloc import solve
            >>> solve("log(k)", [3, 1], 8, digits=5).to_table()[0]
            {'item': 0, 'p': '3', 'kappa': '6.0000', 'share': '0.7500', 'dropped': False}
        """
        items = self._problem.items
        has_bounds = any(item.lower or item.upper is not sp.oo for item in items)
        bounds = dict.fromkeys(self.at_upper, "upper") | dict.fromkeys(self.at_lower, "lower")
        table = Table()
        for index, (label, item, amount) in enumerate(zip(self.labels, items, self.kappa, strict=True)):
            share = MPMATH.number(item.cost) * amount / self.spent if self.spent else self.spent
            row = {
                "item": label,
                "p": Digits(plain_number(item.p)),
                "kappa": digits_of(amount, self.digits),
                "share": digits_of(share, min(self.digits, SHARE_DIGITS)),
                "dropped": not amount,
            }
            if isinstance(self._problem, JointProblem) and not self._problem.has_weights:
                del row["p"]
            if has_bounds:
                row["bound"] = bounds.get(index, "")
            table.append(row)
        return table

    def _summary(self) -> list[str]:
        totals = {"multiplier": self.multiplier, "value": self.value}
        if self._problem.budget is None or self._problem.has_ceiling:
            totals["spent"] = self.spent
        lines = [f"{name:12}{decimal(number, self.digits)}" for name, number in totals.items()]
        for text, multiplier, binds in self.constraints:
            lines.append(
                f"{text}  " + (f"binds, with multiplier {decimal(multiplier, self.digits)}" if binds else "has room")
            )
        if self.certified:
            lines.append(f"Certified to {self.digits} {'digit' if self.digits == 1 else 'digits'}.")
        else:
            lines.append(f"Not certified. {self.caveat}")
            if mp.isfinite(self.gap):
                lines.append(f"No allocation is better by more than {shown_as_upper_bound(self.gap)}.")
        if not self.unique:
            is_searched = self._method in ("global", "joint")
            rule = "the earlier of equal items get more" if is_searched else "tied items share equally"
            lines.append(f"The optimum is not unique; {rule}." if self.certified else "Other allocations tie with it.")
        return lines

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
        """Return the whole problem and result as JSON. A result that was read from a file gives that file's text.

        Args:
            path: A file to write the text to as well. An old one is replaced only when the new one is whole.

        Raises:
            InputError: If the file cannot be written, or a formula has no stored form.

        Example:
            >>> import json
            >>> from symalloc import solve
            >>> json.loads(solve("log(k)", [3, 1], 8, digits=3).to_json())["kappa"]
            ['6.000', '2.000']
        """
        return saved(write_allocation(self) if self._file is None else self._file.text, path)

    @staticmethod
    @working_bits()
    def from_json(source: str | bytes) -> "Allocation":
        """Return the result that a text describes. No code is run, and nothing is proved: `verify` does that.

        Args:
            source: The text that `to_json` gave, not the name of a file.

        Raises:
            InputError: If the text is not a whole saved result, or is from a newer version of the format.

        Example:
            >>> from symalloc import solve
            >>> Allocation.from_json(solve("log(k)", [3, 1], 8).to_json()).to_numpy()
            array([6., 2.])
        """
        read_fields, saved_file = read_allocation(source)
        loaded = Allocation(**read_fields)
        vars(loaded)["_saved_file"] = saved_file
        return loaded
