"""One public function for each panel. Each reads its arguments, gets the numbers from `series`, and draws them."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from symalloc.errors import AssumptionError, InputError, PrecisionError
from symalloc.evaluate.floats import FLOATS
from symalloc.model.inputs import Number, Params, UtilityLike, Weights
from symalloc.model.utility import Utility, as_utility, with_values
from symalloc.plot import drawing, series
from symalloc.plot.drawing import Axes, axes_or_new
from symalloc.precision import working_bits
from symalloc.studies.dropping import entry_budgets

BUDGETS = (5, 20, 100)
SET_SIZES = (2, 4, 8)
MAX_NAMED_ITEMS = 12


@working_bits()
def bound(u: UtilityLike, params: Params | None) -> Utility:
    return with_values(as_utility(u), params)


def _positive_float(value: Number, name: str) -> float:
    return series.positive_floats([value], name)[0]


def _legend_names(labels: Sequence[Hashable], p: Sequence[float]) -> list[str]:
    if len(labels) > MAX_NAMED_ITEMS:
        return ["_"] * len(labels)  # matplotlib hides an entry that starts with an underscore
    names = []
    for index, (label, weight) in enumerate(zip(labels, p, strict=True)):
        prefix = "" if label == index else f" {label}: "  # the space keeps a label such as _x from being hidden
        names.append(f"{prefix}p = {weight:.3g}".replace("$", r"\$"))  # a dollar sign would start mathematics
    return names


def utility(u: UtilityLike, upto: Number = 40, *, params: Params | None = None, ax: Axes | None = None) -> Axes:
    """Draw u against κ. It may have any shape, and the line is broken where it jumps.

    Args:
        u: The utility: a `Utility`, a SymPy expression or text.
        upto: The largest κ shown.
        params: One value for each of u's parameters, by name.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: An argument cannot be used, or a parameter has no value.
        MissingExtraError: matplotlib is not installed.

    Example:
        >>> utility("1 - exp(-k/10)", upto=30).get_ylabel()
        'utility u(κ)'
    """
    table = series.values(bound(u, params), _positive_float(upto, "upto"))
    return drawing.utility(axes_or_new(ax), table)


def marginals(
    u: UtilityLike,
    p: Weights,
    budget: Number,
    *,
    params: Params | None = None,
    method: str = "auto",
    step: Number | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each item's marginal value pᵢ·f(κ), and the multiplier λ at the optimum.

    An item gets resource up to where its curve falls to λ. It is dropped if its curve starts at or below λ.
    For an S-shaped u, a curve may rise above λ and the item still be dropped. With a step, each stair is what one
    whole unit gains, and a dot marks an item's last unit.

    Args:
        u: The utility: a `Utility`, a SymPy expression or text.
        p: The items' weights. The keys of a mapping label the curves.
        budget: The budget E.
        params: One value for each of u's parameters, by name.
        method: "auto" for an increasing, concave u, or "global" for any shape.
        step: The items get whole multiples of this only, and the budget is then a ceiling.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: An argument cannot be used, or a parameter has no value.
        AssumptionError: The method is "auto", and u is not increasing and concave as far as an item can reach.
        MissingExtraError: matplotlib is not installed.

    Example:
        >>> marginals("1 - exp(-k/10)", [0.6, 0.3, 0.1], 20).get_legend().get_texts()[2].get_text()
        'p = 0.1 (dropped)'
    """
    solver = series.solver_for(bound(u, params), method, step)
    amount = _positive_float(budget, "The budget")
    labels, weights = series.labelled_floats(p)
    best = solver(weights, amount)
    table, names = series.slopes(solver, amount), _legend_names(labels, weights)
    return drawing.marginals(
        axes_or_new(ax), table, names, weights, best.kappa, float(best.multiplier), step is not None
    )


def shares(
    u: UtilityLike,
    budgets: Number | Iterable[Number] = BUDGETS,
    *,
    params: Params | None = None,
    method: str = "auto",
    step: Number | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw an item's optimal share of the budget against its probability, for two items (the paper's Figure 3A).

    Args:
        u: The utility: a `Utility`, a SymPy expression or text.
        budgets: One budget, or several. Each gets a curve.
        params: One value for each of u's parameters, by name.
        method: "auto" for an increasing, concave u, or "global" for any shape.
        step: The items get whole multiples of this only, and the budget is then a ceiling.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: An argument cannot be used, or a parameter has no value.
        AssumptionError: The method is "auto", and u is not increasing and concave as far as an item can reach.
        MissingExtraError: matplotlib is not installed.

    Example:
        >>> shares("1 - exp(-k/10)", budgets=[5, 20]).get_xlabel()
        'probing probability p₁'
    """
    solver = series.solver_for(bound(u, params), method, step)
    table = series.shares(solver, series.positive_floats(budgets, "A budget"))
    return drawing.shares(axes_or_new(ax), table)


def simplex(
    u: UtilityLike,
    budget: Number = 20,
    *,
    params: Params | None = None,
    method: str = "auto",
    step: Number | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw arrows from the probabilities p of three items to their optimal shares κ/E (the paper's Figure 3B).

    Args:
        u: The utility: a `Utility`, a SymPy expression or text.
        budget: The budget E.
        params: One value for each of u's parameters, by name.
        method: "auto" for an increasing, concave u, or "global" for any shape.
        step: The items get whole multiples of this only, and the budget is then a ceiling.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: An argument cannot be used, or a parameter has no value.
        AssumptionError: The method is "auto", and u is not increasing and concave as far as an item can reach.
        MissingExtraError: matplotlib is not installed.

    Example:
        >>> simplex("1 - exp(-k/10)", budget=5).get_legend().get_texts()[-1].get_text()
        'drops an item'
    """
    solver = series.solver_for(bound(u, params), method, step)
    table = series.simplex(solver, _positive_float(budget, "The budget"))
    return drawing.simplex(axes_or_new(ax), table)


def policies(
    u: UtilityLike,
    budget: Number = 20,
    n: int | Iterable[int] = SET_SIZES,
    *,
    params: Params | None = None,
    method: str = "auto",
    step: Number | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the overall utility of the optimal, proportional and equal policies (the paper's Figure 3C).

    One item is cued, and is probed with a probability called the cue's validity. The others share the rest equally.

    Args:
        u: The utility: a `Utility`, a SymPy expression or text.
        budget: The budget E.
        n: The number of items, or several numbers, each at least 2.
        params: One value for each of u's parameters, by name.
        method: "auto" for an increasing, concave u, or "global" for any shape.
        step: The items get whole multiples of this only, and the budget is then a ceiling.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: An argument cannot be used, or a parameter has no value.
        AssumptionError: The method is "auto", and u is not increasing and concave as far as an item can reach.
        MissingExtraError: matplotlib is not installed.

    Example:
        >>> policies("1 - exp(-k/10)", budget=20, n=4).get_xlabel()
        'cue validity p₁'
    """
    solver = series.solver_for(bound(u, params), method, step)
    table = series.policies(solver, series.listed(n), _positive_float(budget, "The budget"))
    return drawing.policies(axes_or_new(ax), table)


def critical_validity(
    u: UtilityLike,
    upto: Number = 100,
    n: int | Iterable[int] = SET_SIZES,
    *,
    params: Params | None = None,
    method: str = "auto",
    step: Number | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the cue validity P* from which the uncued items are dropped, against the budget (the paper's Figure 3D).

    Args:
        u: The utility: a `Utility`, a SymPy expression or text.
        upto: The largest budget shown.
        n: The number of items, or several numbers, each at least 2.
        params: One value for each of u's parameters, by name.
        method: "auto" for an increasing, concave u, or "global" for any shape.
        step: The items get whole multiples of this only, and the budget is then a ceiling.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: An argument cannot be used, or a parameter has no value.
        AssumptionError: The method is "auto", and u is not increasing and concave as far as an item can reach.
        MissingExtraError: matplotlib is not installed.

    Example:
        >>> critical_validity("1 - exp(-k/10)", upto=50, n=[2, 4]).get_ylabel()
        'critical validity P*'
    """
    solver = series.solver_for(bound(u, params), method, step)
    table = series.critical_validities(solver, series.listed(n), _positive_float(upto, "upto"))
    return drawing.critical_validities(axes_or_new(ax), table)


def allocation(
    u: UtilityLike,
    p: Weights,
    upto: Number = 50,
    *,
    params: Params | None = None,
    method: str = "auto",
    step: Number | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each item's optimal κ against the budget, and mark the budgets at which items enter.

    Where the optimum jumps, as it does when an item with an S-shaped u enters, the lines are broken.

    Args:
        u: The utility: a `Utility`, a SymPy expression or text.
        p: The items' weights. The keys of a mapping label the curves.
        upto: The largest budget shown.
        params: One value for each of u's parameters, by name.
        method: "auto" for an increasing, concave u, or "global" for any shape.
        step: The items get whole multiples of this only, and the budget is then a ceiling.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: An argument cannot be used, or a parameter has no value.
        AssumptionError: The method is "auto", and u is not increasing and concave as far as an item can reach.
        MissingExtraError: matplotlib is not installed.

    Example:
        >>> allocation("1 - exp(-k/10)", {"left": 0.7, "right": 0.3}).get_xlabel()
        'budget E'
    """
    solver = series.solver_for(bound(u, params), method, step)
    end = _positive_float(upto, "upto")
    labels, weights = series.labelled_floats(p)
    entries = _exact_entries(solver, p, end)
    grid = np.linspace(0, end, series.POINTS)
    if entries and not solver.is_searched:  # the curves have corners there
        grid = np.union1d(grid, entries)
    budgets, kappa = series.allocation(solver, weights, grid)
    if entries is None:
        entries = series.first_budgets(budgets, kappa)
    names = _legend_names(labels, weights)
    return drawing.allocation(axes_or_new(ax), budgets, kappa, names, entries, step is not None)


def _exact_entries(solver: series.Solver, p: Weights, end: float) -> list[float] | None:
    """None where `entry_budgets` does not apply, as when u stops being concave somewhere beyond the plot."""
    if solver.step is not None:
        return None
    try:
        entries = list(map(FLOATS.number, entry_budgets(solver.u, p, method=solver.method)))
    except (AssumptionError, InputError, PrecisionError):
        return None
    return sorted({entry for entry in entries if 0 < entry < end})
