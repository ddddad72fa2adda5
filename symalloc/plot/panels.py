"""One function for each panel. `params` binds the utility's parameters."""

from itertools import cycle
from typing import Any

import numpy as np

from symalloc.errors import AssumptionError
from symalloc.evaluate.floats import FLOATS
from symalloc.model.problem import is_sequence
from symalloc.model.utility import Utility, as_utility, with_values
from symalloc.plot import drawing, series
from symalloc.plot.drawing import Axes, axes_or_new
from symalloc.precision import working_bits
from symalloc.results.arrays import solve_array
from symalloc.studies.dropping import entry_budgets

BUDGETS = (5, 20, 100)
SET_SIZES = (2, 4, 8)
MAX_NAMED_ITEMS = 12


@working_bits()
def bound(u: Any, params: Any) -> Utility:
    return with_values(as_utility(u), params)


def _one(value: Any, name: str) -> float:
    return series.positive_floats([value], name)[0]


def _names(labels: tuple[Any, ...], p: Any) -> list[str]:
    """A dollar sign would start matplotlib's mathematics, and a leading underscore hides an entry."""
    if len(labels) > MAX_NAMED_ITEMS:
        return ["_"] * len(labels)
    named = ("" if label == index else f" {label}: " for index, label in enumerate(labels))
    return [f"{name}p = {weight:.3g}".replace("$", r"\$") for name, weight in zip(named, p, strict=True)]


def utility(u: Any, upto: Any = 40, *, params: Any = None, ax: Axes | None = None) -> Axes:
    """u against κ."""
    table = series.curve(bound(u, params), _one(upto, "upto"))
    return drawing.utility(axes_or_new(ax), table)


def marginals(u: Any, p: Any, budget: Any, *, params: Any = None, ax: Axes | None = None) -> Axes:
    """Each item's pᵢ·f(κ) and the level λ. An item gets resource up to where its curve meets the level."""
    own, amount, (labels, weights) = bound(u, params), _one(budget, "The budget"), series.labelled_floats(p)
    best, table = solve_array(own, weights, amount), series.curve(own, amount)
    return drawing.marginals(
        axes_or_new(ax), table, _names(labels, weights), weights, best.kappa, float(best.multiplier)
    )


def shares(u: Any, budgets: Any = BUDGETS, *, params: Any = None, ax: Axes | None = None) -> Axes:
    """An item's share of the budget against its probability, for two items (the paper's Figure 3A)."""
    table = series.shares(bound(u, params), series.positive_floats(budgets, "A budget"))
    return drawing.shares(axes_or_new(ax), table)


def simplex(u: Any, budget: Any = 20, *, params: Any = None, ax: Axes | None = None) -> Axes:
    """Arrows from p to κ/E, for three items (Figure 3B)."""
    table = series.simplex(bound(u, params), _one(budget, "The budget"))
    return drawing.simplex(axes_or_new(ax), table)


def policies(u: Any, budget: Any = 20, n: Any = SET_SIZES, *, params: Any = None, ax: Axes | None = None) -> Axes:
    """Overall utility of the optimal, proportional and equal policies against cue validity (Figure 3C)."""
    table = series.policies(bound(u, params), n if is_sequence(n) else [n], _one(budget, "The budget"))
    return drawing.policies(axes_or_new(ax), table)


def critical_validity(
    u: Any, upto: Any = 100, n: Any = SET_SIZES, *, params: Any = None, ax: Axes | None = None
) -> Axes:
    """P* against the budget, by set size (Figure 3D)."""
    table = series.critical_validities(bound(u, params), n if is_sequence(n) else [n], _one(upto, "upto"))
    return drawing.critical_validities(axes_or_new(ax), table)


def allocation(u: Any, p: Any, upto: Any = 50, *, params: Any = None, ax: Axes | None = None) -> Axes:
    """Each item's κ against the budget, with the budgets at which items enter."""
    own, end, (labels, weights) = bound(u, params), _one(upto, "upto"), series.labelled_floats(p)
    try:
        entries = sorted({x for x in map(FLOATS.number, entry_budgets(own, p)) if 0 < x < end})
    except AssumptionError:  # u stops being concave before the last item enters, perhaps beyond this plot
        entries = []
    budgets = np.union1d(np.linspace(0, end, series.POINTS), entries)
    kappa, ax = solve_array(own, weights, budgets).kappa, axes_or_new(ax)
    for colour, name, amounts in zip(cycle(drawing.COLOURS), _names(labels, weights), kappa.T):
        ax.plot(budgets, amounts, color=colour, label=name)
    for entry in entries:
        ax.axvline(entry, linestyle=":", label="an item enters" if entry == entries[0] else None, **drawing.GUIDE)
    drawing.finish(ax, "budget E", "optimal resource κ", legend=False)
    ax.legend(fontsize="small", framealpha=1, edgecolor="white", loc="upper left")
    return ax
