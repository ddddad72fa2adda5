"""Draw a panel's table on matplotlib axes. Nothing is computed here: the numbers come from `series`."""

from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from itertools import cycle, groupby, repeat
from types import ModuleType
from typing import Any

import numpy as np

from symalloc.errors import MissingExtraError
from symalloc.formats.table import Table
from symalloc.plot.jumps import Floats

Axes = Any
Figure = Any
"""matplotlib is optional, so its classes cannot be imported for annotations."""
Row = Mapping[str, Any]

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's palette, which colour-blind readers can tell apart."""
GUIDE = {"color": "0.45", "linewidth": 1}
POLICY_STYLES = {"optimal": "-", "proportional": "--", "equal": "-."}
_CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(3) / 2]])


def from_matplotlib(module: str) -> ModuleType:
    try:
        return import_module(f"matplotlib.{module}")
    except ImportError:
        raise MissingExtraError("Plotting", "matplotlib", "plot") from None


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        _, ax = from_matplotlib("pyplot").subplots(figsize=(5, 3.8), layout="constrained")
    return ax


def column(rows: Iterable[Row], name: str) -> Floats:
    return np.array([row[name] for row in rows], dtype=float)


def _groups(table: Table, key: str) -> list[tuple[str, float, list[Row]]]:
    """For each value in the column `key`: a colour, the value, and its rows."""
    pairs = zip(cycle(COLOURS), groupby(table, lambda row: row[key]))
    return [(colour, value, list(rows)) for colour, (value, rows) in pairs]


def finish(ax: Axes, x_label: str, y_label: str, legend: bool = True) -> Axes:
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.spines[["top", "right"]].set_visible(False)
    if legend:
        ax.legend(frameon=False, fontsize="small")
    return ax


def _line(ax: Axes, x: Floats, y: Floats, **style: Any) -> None:
    """A point with a break on each side has no line to show it, so it gets a dot."""
    is_break = np.pad(np.isnan(y), 1, constant_values=True)
    is_alone = is_break[:-2] & ~is_break[1:-1] & is_break[2:]
    ax.plot(x, y, **style)
    if is_alone.any():
        ax.scatter(x[is_alone], y[is_alone], s=8, color=style["color"])


def utility(ax: Axes, table: Table) -> Axes:
    _line(ax, column(table, "kappa"), column(table, "u"), color=COLOURS[0])
    return finish(ax, "resource κ", "utility u(κ)", legend=False)


def marginals(
    ax: Axes, table: Table, names: list[str], p: Sequence[float], kappa: Floats, multiplier: float, is_stepped: bool
) -> Axes:
    """Whole units are not in balance at one λ, so a stepped item is marked on the gain from its last unit."""
    x, slopes = column(table, "kappa"), column(table, "f")
    for colour, name, weight, amount in zip(cycle(COLOURS), names, p, kappa):
        values = weight * slopes if weight else np.zeros_like(x)  # f(0) may be infinite
        ax.plot(x, values, color=colour, label=name if amount else f"{name} (dropped)")
        if amount:
            height = values[np.searchsorted(x, amount * (1 - 1e-9)).clip(max=len(x) - 1)] if is_stepped else multiplier
            ax.plot([amount, amount], [0, height], ":", color=colour, marker="o", markevery=[1], clip_on=False)
    if not is_stepped:
        ax.axhline(multiplier, linestyle="--", label=f"λ = {multiplier:.3g}", **GUIDE)
    shown = slopes if np.isfinite(slopes[0]) else slopes[x >= x[-1] / 20]
    heights = [0, *max(p) * shown[np.isfinite(shown)]]
    if np.isfinite(multiplier) and not is_stepped:
        heights.append(multiplier)
    ax.set(xlim=(0, x[-1]), ylim=(1.05 * min(heights), 1.05 * max(heights) or 1))
    return finish(ax, "resource κ", "marginal value p·Δu/Δκ" if is_stepped else "marginal value p·f(κ)")


def shares(ax: Axes, table: Table) -> Axes:
    for colour, budget, rows in _groups(table, "budget"):
        _line(ax, column(rows, "p"), column(rows, "share"), color=colour, label=f"optimal, E = {budget:g}")
    ax.plot([0, 1], [0, 1], "--", label="proportional", **GUIDE)
    return finish(ax, "probing probability p₁", "share of the budget κ₁/E")


def simplex(ax: Axes, table: Table) -> Axes:
    starts, ends = (np.column_stack([column(table, f"{name}{i}") for i in (1, 2, 3)]) for name in ("p", "share"))
    ax.fill(*_CORNERS.T, fill=False, **GUIDE)
    is_dropping = (ends == 0).any(1)
    for chosen, colour, label in ((~is_dropping, COLOURS[0], "p → κ/E"), (is_dropping, COLOURS[1], "drops an item")):
        if chosen.any():
            start, step = starts[chosen] @ _CORNERS, (ends - starts)[chosen] @ _CORNERS
            ax.quiver(*start.T, *step.T, color=colour, angles="xy", scale_units="xy", scale=1, width=0.004, headwidth=4)
            ax.plot(*start.T, ".", color=colour, markersize=3, label=label)
    for number, (corner, offset) in enumerate(zip(_CORNERS, (-12, -12, 4), strict=True), start=1):
        ax.annotate(f"item {number}", corner, (0, offset), textcoords="offset points", ha="center")
    ax.set(aspect="equal", xlim=(-0.1, 1.1), ylim=(-0.1, 0.95))
    ax.set_axis_off()
    ax.legend(frameon=False, fontsize="small", loc="upper right", handletextpad=0, borderaxespad=0)
    return ax


def policies(ax: Axes, table: Table) -> Axes:
    for colour, n, rows in _groups(table, "n"):
        for name, style in POLICY_STYLES.items():
            label = f"N = {n}" if name == "optimal" else None
            ax.plot(column(rows, "validity"), column(rows, name), style, color=colour, label=label)
    for name, style in POLICY_STYLES.items():
        ax.plot([], [], style, label=name, **GUIDE)  # for the legend alone
    low, high = ax.get_ylim()
    finish(ax, "cue validity p₁", "overall utility U", legend=False).set_ylim(low, high + 0.3 * (high - low))
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="upper left")
    return ax


def allocation(
    ax: Axes, budgets: Floats, kappa: Floats, names: list[str], entries: Sequence[float], is_stepped: bool
) -> Axes:
    """`kappa` has a row for each budget, and `entries` are the budgets at which an item enters."""
    has_jumps = np.isnan(kappa).any()
    # Whole units often coincide. Each line is then thinner than the one beneath it, so that all can be seen.
    widths = np.linspace(4, 1.2, len(names)) if is_stepped else repeat(None)
    for colour, name, amounts, width in zip(cycle(COLOURS), names, kappa.T, widths):
        _line(ax, budgets, amounts, color=colour, label=name, linewidth=width, solid_capstyle="butt")
    for entry in entries:
        ax.axvline(entry, linestyle=":", label="an item enters" if entry == entries[0] else None, **GUIDE)
    finish(ax, "budget E", "optimal resource κ", legend=False)
    if has_jumps:  # the curves may then be high at small budgets, where the legend would hide them
        ax.legend(fontsize="small", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    else:
        ax.legend(fontsize="small", framealpha=1, edgecolor="white", loc="upper left")
    return ax


def critical_validities(ax: Axes, table: Table) -> Axes:
    for colour, n, rows in _groups(table, "n"):
        _line(ax, column(rows, "budget"), column(rows, "critical_validity"), color=colour, label=f"N = {n}")
    ax.set_ylim(0, 1.03)
    return finish(ax, "budget E", "critical validity P*")
