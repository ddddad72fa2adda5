"""The numbers behind each panel, as tables. They are float64, and not certified."""

from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symalloc.evaluate.balls import accurately
from symalloc.evaluate.floats import FLOATS
from symalloc.formats.table import Table
from symalloc.model.exact import exact, nonnegative, whole_number
from symalloc.model.inputs import Number, Weights
from symalloc.model.problem import Item, is_sequence, read_weights
from symalloc.model.utility import Utility, match_parameters
from symalloc.precision import working_bits
from symalloc.reductions.branch import slope_beside, utility_at
from symalloc.results.arrays import solve_array
from symalloc.studies.sweeps.sweep import sweep

POINTS = 201
SIMPLEX_STEPS = 12


def listed(values: Any) -> list[Any]:
    """One value, or several, as a list."""
    return list(values) if is_sequence(values) else [values]


@working_bits()
def positive_floats(values: Number | Iterable[Number], name: str) -> list[float]:
    return [float(FLOATS.number(nonnegative(value, name, zero=False))) for value in listed(values)]


@working_bits()
def labelled_floats(p: Weights) -> tuple[tuple[Hashable, ...], list[float]]:
    labels, weights = read_weights(p)
    return labels, list(map(FLOATS.number, weights))


def _table(**columns: ArrayLike) -> Table:
    """The columns are broadcast against each other."""
    arrays = [array.ravel().tolist() for array in np.broadcast_arrays(*columns.values())]
    return Table(dict(zip(columns, row, strict=True)) for row in zip(*arrays, strict=True))


@working_bits()
def curve(u: Utility, upto: float) -> Table:
    """u and f. Neither has to be concave."""
    match_parameters(None, u.parameters)  # raises if any is left without a value
    kappa = np.linspace(0, upto, POINTS).tolist()
    item, points = Item(u, (), sp.S.One, sp.S.Zero, sp.oo, sp.S.One), [exact(x, "κ") for x in kappa]
    values = [float(accurately(partial(utility_at, item, x), 53, 512)) for x in points]
    slopes = [float(accurately(partial(slope_beside, item, x, -1 if x else 1), 53, 512)) for x in points]
    return _table(kappa=kappa, u=values, f=slopes)


def shares(u: Utility, budgets: Sequence[float]) -> Table:
    p, budget = np.linspace(0, 1, POINTS), np.array(budgets)[:, None]
    best = solve_array(u, np.column_stack([p, 1 - p]), budget)
    return _table(budget=budget, p=p, share=best.kappa[..., 0] / budget)


def simplex(u: Utility, budget: float) -> Table:
    steps = SIMPLEX_STEPS
    p = np.array([(i, j, steps - i - j) for i in range(1, steps) for j in range(1, steps - i)]) / steps
    share = solve_array(u, p, budget).kappa / budget
    weights = {f"p{i + 1}": p[:, i] for i in range(3)}
    optimum = {f"share{i + 1}": share[:, i] for i in range(3)}
    return _table(budget=budget, **weights, **optimum)


def policies(u: Utility, set_sizes: Sequence[int], budget: float) -> Table:
    solve_array(u, [1, 1], budget)  # a sweep would turn a refuted assumption into rows
    names = {"value": "optimal", "value_proportional": "proportional", "value_equal": "equal"}
    rows = []
    for size in set_sizes:
        n = whole_number(size, "A set size", 2, 1000)
        for row in sweep(u, n=n, validity=np.linspace(1 / n, 1, POINTS // 2), budget=budget, progress=False):
            values = {policy: row[key] for key, policy in names.items()}
            rows.append({"budget": budget, "n": n, "validity": row["validity"], **values})
    return Table(rows)


def critical_validities(u: Utility, set_sizes: Sequence[int], upto: float) -> Table:
    """P* = 1/(1 + (n − 1)·f(E)/f(0)), which is 1 if f(0) is infinite."""
    solve_array(u, [1, 1], upto)  # raises unless u is increasing and concave, as the formula needs
    budget = np.linspace(0, upto, POINTS)
    n = np.array([whole_number(size, "A set size", 2, 10**9) for size in set_sizes])[:, None]
    slopes = np.array([row["f"] for row in curve(u, upto)])
    ratio = slopes / slopes[0] if slopes[0] < np.inf else np.zeros_like(budget)
    return _table(n=n, budget=budget, critical_validity=1 / (1 + (n - 1) * ratio))
