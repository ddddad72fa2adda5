"""The grid of a sweep: its axes, the problem at each point, and the columns of its table."""

import hashlib
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from symalloc.errors import InputError
from symalloc.evaluate.floats import FLOATS
from symalloc.formats.notation import text
from symalloc.formats.table import Digits, printable
from symalloc.model.exact import checked_digits, exact, nonnegative, whole_number
from symalloc.model.problem import (
    check_budget_or_price,
    is_sequence,
    labelled,
    read_bounds_and_costs,
    read_utilities,
    read_weights,
)
from symalloc.model.utility import Utility, match_parameters
from symalloc.precision import lazy
from symalloc.symbolic.trees import to_tree

FORMAT_VERSION = 1
MAX_POINTS = 2_000_000
MAX_SET_SIZE = 100_000
MAX_LISTED_ITEMS = 1000
POLICIES = ("proportional", "equal")
RESULTS = ("dropped", "multiplier", "spent", "value", *(f"value_{name}" for name in POLICIES), "certified", "error")
Row = dict[str, Any]


@dataclass
class Grid:
    axes: dict[str, list[sp.Expr]]
    """By column name. The last axis varies fastest."""
    parameters: dict[str, sp.Symbol]
    """The axes that are parameters."""
    labels: tuple[Any, ...]
    """Of the κ columns. With a cue, the second stands for all the uncued items."""
    utilities: list[Utility]
    p: list[sp.Expr] | None
    bounds_and_costs: dict[str, list[sp.Expr]]
    digits: int | None

    def __len__(self) -> int:
        return math.prod(map(len, self.axes.values()))

    @property
    def amount(self) -> str:
        return "budget" if "budget" in self.axes else "price"

    @lazy
    def kappa_columns(self) -> list[str]:
        return [f"kappa_{printable(str(label))}" for label in self.labels]

    @lazy
    def columns(self) -> list[str]:
        return ["point", *self.axes, *self.kappa_columns, *RESULTS]

    @lazy
    def fingerprint(self) -> str:
        """The format version, and a hash of everything that decides the rows."""
        lists = (
            self.axes
            | self.bounds_and_costs
            | {"p": self.p or [], "u": [e for u in self.utilities for e in (u.expr, u.var)]}
        )
        content = [self.columns, self.digits, [list(map(to_tree, values)) for values in lists.values()]]
        return f"v{FORMAT_VERSION}-{hashlib.sha256(json.dumps(content).encode()).hexdigest()[:12]}"

    @lazy
    def cells(self) -> dict[str, list[Any]]:
        """The axes as the table shows them. A precise sweep shows 1/3 as text, since no float is that number."""

        def cell(value: sp.Expr | None) -> Any:
            if value is None:
                return None
            if value.is_Integer and abs(value) < 2**53:
                return int(value)
            number = float(FLOATS.number(value))
            return (
                number
                if self.digits is None or (math.isfinite(number) and exact(number, "") == value)
                else Digits(text(value))
            )

        return {name: list(map(cell, values)) for name, values in self.axes.items()}

    def position(self, point: Any) -> dict[str, Any]:
        """The index on each axis, for a point or an array of points."""
        found = {}
        for name, values in reversed(self.axes.items()):
            point, found[name] = divmod(point, len(values))
        return found

    def restricted_to(self, points: Sequence[int]) -> "Grid":
        """With None for the values that these points do not use, so that it is cheap to send to a worker."""
        axes: dict[str, list[Any]] = {name: [None] * len(values) for name, values in self.axes.items()}
        for point in points:
            for name, index in self.position(point).items():
                axes[name][index] = self.axes[name][index]
        return replace(self, axes=axes)

    def row(self, point: int, results: Row) -> Row:
        position = self.position(point)
        known = {"point": point, **{name: cells[position[name]] for name, cells in self.cells.items()}, **results}
        return {column: known.get(column) for column in self.columns}

    def failed(self, point: int, error: Exception) -> Row:
        return self.row(point, {"error": f"{type(error).__name__}: {' '.join(str(error).split())}"})

    def spread(self, values: list[Any], n: int | None) -> list[Any]:
        """From one value per κ column to one per item."""
        return values if n is None else [values[0], *[values[1]] * (n - 1)]


def _axis(values: Any, name: str, convert: Callable[[Any, str], Any] = exact) -> list[sp.Expr]:
    listed = labelled(values, name)[1] if is_sequence(values) else [values]
    if not listed:
        raise InputError(f"{name} is empty. Give at least one value.")
    return [convert(value, name) for value in listed]


def make_grid(
    u: Any, p: Any, *, budget: Any, price: Any, validity: Any, n: Any, params: Any, lower: Any, upper: Any, costs: Any,
    digits: int | None,
) -> Grid:  # fmt: skip
    check_budget_or_price(budget, price)
    if (validity is None) != (n is None) or (p is None) == (n is None):
        raise InputError("Give either p, or both a cue validity and a set size n.")
    labels, weights = (("cued", "uncued"), None) if p is None else read_weights(p)
    if len(labels) > MAX_LISTED_ITEMS:
        raise InputError(
            f"A sweep has a column for each item, and takes at most {MAX_LISTED_ITEMS:,}. Use solve_array."
        )
    utilities, axes = read_utilities(u, labels), {}
    if p is None:
        axes["n"] = _axis(n, "n", lambda value, name: sp.Integer(whole_number(value, name, 2, MAX_SET_SIZE)))
        axes["validity"] = _axis(validity, "validity", nonnegative)
    symbols = tuple(dict.fromkeys(symbol for utility in utilities for symbol in utility.parameters))
    parameters = {}
    for symbol, values in sorted(match_parameters(params, symbols).items(), key=lambda pair: pair[0].name):
        is_taken = symbol.name in (
            "sweep",
            "point",
            "n",
            "validity",
            "budget",
            "price",
            *RESULTS,
        ) or symbol.name.startswith("kappa_")
        name = f"param_{symbol.name}" if is_taken else symbol.name
        parameters[name], axes[name] = symbol, _axis(values, symbol.name)
    name = "budget" if price is None else "price"
    axes[name] = _axis(budget if price is None else price, name)
    limits = dict(zip(("lower", "upper", "costs"), read_bounds_and_costs(lower, upper, costs, labels), strict=True))
    grid = Grid(
        axes, parameters, labels, utilities, weights, limits, None if digits is None else checked_digits(digits)
    )
    if math.prod(map(len, axes.values())) > MAX_POINTS:
        raise InputError(f"The grid has more than {MAX_POINTS:,} points. Split it, or use solve_array.")
    if len(set(grid.columns)) < len(grid.columns):
        raise InputError("Two items have the same label, so their columns would clash. Give distinct labels.")
    return grid
