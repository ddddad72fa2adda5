"""The numbers behind each panel, as tables. They are float64, and not certified.

Where a curve jumps, its table has a row on each side of the jump, and between them a row with NaN to break the line.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symalloc.errors import InputError
from symalloc.evaluate.balls import accurately
from symalloc.evaluate.floats import FLOATS
from symalloc.evaluate.functions import SWITCHES
from symalloc.formats.notation import brief
from symalloc.formats.table import Table
from symalloc.model.exact import exact, nonnegative, whole_number
from symalloc.model.inputs import Number, Weights
from symalloc.model.problem import Item, is_sequence, read_step, read_weights
from symalloc.model.utility import Utility, formula_of, match_parameters
from symalloc.plot.jumps import Curves, Floats, with_breaks
from symalloc.precision import working_bits
from symalloc.proof.resource import is_linear
from symalloc.reductions.branch import slope_beside
from symalloc.results.arrays import ArrayAllocation, solve_array
from symalloc.studies.sweeps.sweep import sweep
from symalloc.studies.values import term_at

POINTS = 201
SIMPLEX_STEPS = 12
BISECTIONS = 13
MAX_SOLVED_ITEMS = 1000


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


@dataclass(frozen=True)
class Solver:
    """A utility, and how the optima of a panel are found for it."""

    u: Utility
    method: str = "auto"
    step: sp.Expr | None = None

    @property
    def is_searched(self) -> bool:
        return self.method == "global" or self.step is not None

    def __call__(self, p: ArrayLike, budget: ArrayLike) -> ArrayAllocation:
        step = None if self.step is None else FLOATS.number(self.step)
        search: dict[str, Any] = {"method": self.method, "step": step}
        return solve_array(self.u, np.asarray(p), np.asarray(budget), **search)

    def trace(self, curves: Curves, grid: Floats) -> tuple[Floats, Floats]:
        """The optimum of a strictly concave u is continuous, however steep it may look."""
        with working_bits():
            may_jump = self.is_searched or formula_of(self.u).has(*SWITCHES) or is_linear(formula_of(self.u))
        return with_breaks(curves, grid) if may_jump else (grid, curves(grid))


@working_bits()
def solver_for(u: Utility, method: str, step: Number | None) -> Solver:
    if not isinstance(method, str) or method not in ("auto", "global"):
        raise InputError(f"method is {brief(method)}, but in a plot it must be 'auto' or 'global'.")
    if is_sequence(step):
        raise InputError("A plot takes one step for all the items. For a step each, draw the table of a sweep.")
    return Solver(u, method, read_step(step, "step"))


def _item(u: Utility) -> Item:
    match_parameters(None, u.parameters)  # raises if any is left without a value
    return Item(u, (), sp.S.One, sp.S.Zero, sp.oo, sp.S.One)


def _value(item: Item, x: sp.Expr) -> float:
    return float(accurately(partial(term_at, item, x), 53, 512))


def _slope(item: Item, x: sp.Expr) -> float:
    return float(accurately(partial(slope_beside, item, x, -1 if x else 1), 53, 512))


@working_bits()
def _sampled(u: Utility, function: Callable[[Item, sp.Expr], float], upto: float) -> tuple[Floats, Floats]:
    item, grid = _item(u), np.linspace(0, upto, POINTS)

    def curve(points: Floats) -> Floats:
        return np.array([[function(item, exact(x, "κ"))] for x in points.tolist()])

    kappa, values = with_breaks(curve, grid) if formula_of(u).has(*SWITCHES) else (grid, curve(grid))
    return kappa, values[:, 0]


def values(u: Utility, upto: float) -> Table:
    """u, which may have any shape. It is NaN where the line must break."""
    kappa, heights = _sampled(u, _value, upto)
    return _table(kappa=kappa, u=heights)


def slopes(solver: Solver, upto: float) -> Table:
    """f, likewise. With a step, it is what each whole unit gains for each unit of κ, as a staircase."""
    if solver.step is None:
        kappa, heights = _sampled(solver.u, _slope, upto)
        return _table(kappa=kappa, f=heights)
    with working_bits():
        item, step = _item(solver.u), FLOATS.number(solver.step)
        count = max(1, math.floor(round(upto / step, 9)))
        units = np.unique(np.linspace(0, count - 1, POINTS).round())
        ends = [(int(unit) * solver.step, (int(unit) + 1) * solver.step) for unit in units]
        gains = np.array([_value(item, high) - _value(item, low) for low, high in ends]) / step
    if len(units) < count:  # the stairs are too narrow to see
        return _table(kappa=(units + 0.5) * step, f=gains)
    return _table(kappa=(units[:, None] + [0, 1, 1]) * step, f=gains[:, None] * [1, 1, np.nan])


@working_bits()
def curve(solver: Solver, upto: float) -> Table:
    """u and f on an even grid. With a step there is only u, since it may have no derivative."""
    item, kappa = _item(solver.u), np.linspace(0, upto, POINTS)
    points = [exact(x, "κ") for x in kappa.tolist()]
    columns = {"u": [_value(item, x) for x in points]}
    if solver.step is None:
        columns["f"] = [_slope(item, x) for x in points]
    return _table(kappa=kappa, **columns)


def allocation(solver: Solver, p: Sequence[float], budgets: Floats) -> tuple[Floats, Floats]:
    """The budgets, with more at each jump, and a row of κ for each."""
    return solver.trace(lambda amounts: solver(p, amounts).kappa, budgets)


def first_budgets(budgets: Floats, kappa: Floats) -> list[float]:
    """The least budget shown at which each item has anything, leaving out an item that has it from the start."""
    firsts = np.argmax(kappa > 0, axis=0)
    return sorted({float(budgets[first]) for first in firsts if first > 1})


def shares(solver: Solver, budgets: Sequence[float]) -> Table:
    def first_share(budget: float, p: Floats) -> Floats:
        return solver(np.column_stack([p, 1 - p]), budget).kappa[:, :1] / budget

    table = Table()
    for budget in budgets:
        p, share = solver.trace(partial(first_share, budget), np.linspace(0, 1, POINTS))
        table += _table(budget=budget, p=p, share=share[:, 0])
    return table


def simplex(solver: Solver, budget: float) -> Table:
    """The shares are of what is spent, which with a step may be less than the budget."""
    steps = SIMPLEX_STEPS
    p = np.array([(i, j, steps - i - j) for i in range(1, steps) for j in range(1, steps - i)]) / steps
    best = solver(p, budget)
    if not best.spent.all():
        raise InputError(f"At the budget {budget:g} the optimum spends nothing, so it has no shares. Raise the budget.")
    share = best.kappa / best.spent[:, None]
    weights = {f"p{i + 1}": p[:, i] for i in range(3)}
    optimum = {f"share{i + 1}": share[:, i] for i in range(3)}
    return _table(budget=budget, **weights, **optimum)


def policies(solver: Solver, set_sizes: Sequence[int], budget: float) -> Table:
    solver([1, 1], budget)  # a sweep would turn a refuted assumption into rows
    names = {"value": "optimal", "value_proportional": "proportional", "value_equal": "equal"}

    def outcomes(n: int, validity: Floats) -> Floats:
        options: dict[str, Any] = {"method": solver.method, "step": solver.step, "progress": False}
        rows = sweep(solver.u, n=n, validity=validity, budget=budget, **options)
        return np.array([[row[name] for name in names] for row in rows], dtype=float)

    table = Table()
    for size in set_sizes:
        n = whole_number(size, "A set size", 2, MAX_SOLVED_ITEMS)
        validity, found = solver.trace(partial(outcomes, n), np.linspace(1 / n, 1, POINTS // 2))
        table += _table(budget=budget, n=n, validity=validity, **dict(zip(names.values(), found.T, strict=True)))
    return table


def critical_validities(solver: Solver, set_sizes: Sequence[int], upto: float) -> Table:
    """For a concave u, P* = 1/(1 + (n − 1)·f(E)/f(0)), which is 1 if f(0) is infinite."""
    solver([1, 1], upto)  # raises unless u has the shape that the method needs
    if solver.is_searched:
        return _searched_validities(solver, set_sizes, upto)
    sizes = [whole_number(size, "A set size", 2, 10**9) for size in set_sizes]
    budget, f = _sampled(solver.u, _slope, upto)
    ratio = f / f[0] if f[0] < np.inf else np.zeros_like(budget)
    n = np.array(sizes)[:, None]
    return _table(n=n, budget=budget, critical_validity=1 / (1 + (n - 1) * ratio))


def _searched_validities(solver: Solver, set_sizes: Sequence[int], upto: float) -> Table:
    table, grid = Table(), np.linspace(0, upto, POINTS // 2 + 1)[1:]
    may_jump = solver.step is not None or formula_of(solver.u).has(*SWITCHES)
    for size in set_sizes:
        n = whole_number(size, "A set size", 2, MAX_SOLVED_ITEMS)
        least = partial(_least_dropping_validity, solver, n)
        budget, validity = with_breaks(least, grid) if may_jump else (grid, least(grid))
        table += _table(n=n, budget=budget, critical_validity=validity[:, 0])
    return table


def _least_dropping_validity(solver: Solver, n: int, budgets: Floats) -> Floats:
    """By bisection: the least validity of 1/n or more from which the uncued items get nothing, or else 1."""
    is_cued = np.arange(n) == 0
    low, high = np.full((len(budgets), 1), 1 / n), np.ones((len(budgets), 1))
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        kappa = solver(np.where(is_cued, middle, (1 - middle) / (n - 1)), budgets).kappa
        keeps_any = kappa[:, 1:].any(axis=1, keepdims=True)
        low, high = np.where(keeps_any, middle, low), np.where(keeps_any, high, middle)
    return high
