"""The paper's figures, as files."""

import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from symalloc import catalog
from symalloc.errors import InputError
from symalloc.formats.files import write_atomically
from symalloc.formats.notation import shortened, text
from symalloc.formats.table import Table
from symalloc.model.utility import Utility
from symalloc.plot import drawing, series
from symalloc.plot.panels import BUDGETS, SET_SIZES, bound
from symalloc.results.arrays import solve_array

FORMATS = ("png", "svg", "pdf")
MAX_BUDGETS = 6
FIGURE_1_WEIGHTS = (0.6, 0.3, 0.1)


def figures(
    folder: str | os.PathLike[str], u: Any = None, *, params: Any = None, budgets: Any = BUDGETS, format: str = "png"
) -> list[Path]:
    """Write Figures 1, 3 and 4 and a CSV file for each panel, and return their paths. With `u`, 1 and 3 for that."""
    amounts = series.positive_floats(budgets, "A budget")
    if format not in FORMATS or not 1 <= len(amounts) <= MAX_BUDGETS:
        raise InputError(f"The format must be png, svg or pdf, and there must be 1 to {MAX_BUDGETS} budgets.")
    first = bound(catalog.get("example1") if u is None else u, params)
    made = [_figure_1(first, amounts[len(amounts) // 2]), _policy_figure("figure3", first, amounts)]
    if u is None:
        made.append(_policy_figure("figure4", catalog.get("example2"), amounts))
    contents = dict(pair for name, figure, tables in made for pair in _files(name, figure, tables, format))
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another.") from None
    for name, content in contents.items():
        write_atomically(Path(folder, name), content)
    return [Path(folder, name) for name in contents]


def _files(name: str, figure: Any, tables: dict[str, Table], format: str) -> Iterator[tuple[str, str | bytes]]:
    figure.savefig(buffer := io.BytesIO(), format=format, dpi=130)
    yield f"{name}.{format}", buffer.getvalue()
    yield from ((f"{name}{panel}.csv", table.to_csv()) for panel, table in tables.items())


def _new_figure(u: Utility, width: float, height: float) -> Any:
    figure = drawing.from_matplotlib("figure").Figure(figsize=(width, height), layout="constrained")
    figure.suptitle(f"u = {shortened(text(u.expr), 90)}", parse_math=False)
    return figure


def _figure_1(u: Utility, budget: float) -> tuple[str, Any, dict[str, Table]]:
    figure, p = _new_figure(u, 9, 3.8), FIGURE_1_WEIGHTS
    best, curve, (left, right) = solve_array(u, p, budget), series.curve(u, budget), figure.subplots(1, 2)
    level = float(best.multiplier)
    drawing.utility(left, curve).set_title("A", loc="left")
    drawing.marginals(right, curve, [f"p = {weight}" for weight in p], p, best.kappa, level)
    right.set_title(f"B   E = {budget:g}", loc="left")
    optimum = Table(
        {"p": weight, "kappa": float(x), "multiplier": level} for weight, x in zip(p, best.kappa, strict=True)
    )
    return "figure1", figure, {"a": curve, "b": optimum}


def _policy_figure(name: str, u: Utility, budgets: list[float]) -> tuple[str, Any, dict[str, Table]]:
    """Panel D appears only for a utility that drops items."""
    figure = _new_figure(u, 4 * max(len(budgets), 2), 11)
    tables = {"a": series.shares(u, budgets), "b": Table(), "c": Table()}
    top, middle, bottom = figure.subfigures(3, 1)
    left, right = top.subplots(1, 2)
    drawing.shares(left, tables["a"]).set_title("A   two items", loc="left")
    if u.marginal_at_zero.is_finite:
        tables["d"] = series.critical_validities(u, SET_SIZES, max(budgets))
        drawing.critical_validities(right, tables["d"]).set_title("D   where the uncued items are dropped", loc="left")
    else:
        right.set_axis_off()
    rows = (part.subplots(1, len(budgets), squeeze=False)[0] for part in (middle, bottom))
    for budget, triangle, lines in zip(budgets, *rows, strict=True):
        arrows, values = series.simplex(u, budget), series.policies(u, SET_SIZES, budget)
        drawing.simplex(triangle, arrows).set_title(f"B   three items, E = {budget:g}", loc="left")
        drawing.policies(lines, values).set_title(f"C   E = {budget:g}", loc="left")
        tables["b"] += arrows
        tables["c"] += values
    return name, figure, tables
