"""The paper's figures, as files. All are drawn before any is written, so an error leaves nothing behind."""

import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from symalloc import catalog
from symalloc.errors import InputError
from symalloc.formats.files import write_atomically
from symalloc.formats.notation import shortened, text
from symalloc.formats.table import Table
from symalloc.model.inputs import Number, Params, UtilityLike
from symalloc.model.utility import Utility
from symalloc.plot import drawing, series
from symalloc.plot.panels import BUDGETS, SET_SIZES, bound

FORMATS = ("png", "svg", "pdf")
MAX_BUDGETS = 6
FIGURE_1_WEIGHTS = (0.6, 0.3, 0.1)


class _Drawn(NamedTuple):
    """A figure, with the numbers behind each panel under the panel's letter."""

    name: str
    figure: drawing.Figure
    tables: dict[str, Table]


def figures(
    folder: str | os.PathLike[str],
    u: UtilityLike | None = None,
    *,
    params: Params | None = None,
    budgets: Number | Iterable[Number] = BUDGETS,
    format: str = "png",
    method: str = "auto",
    step: Number | None = None,
) -> list[Path]:
    """Write the paper's figures, and a CSV file of the numbers behind each panel.

    Args:
        folder: Where to write. It is made if need be, and files of the same names are replaced.
        u: A utility, for which Figures 1 and 3 are drawn. By default these show the paper's Example 1, and Figure 4
            shows its Example 2.
        params: One value for each of u's parameters, by name.
        budgets: One to six budgets. Figure 1 uses the middle one.
        format: "png", "svg" or "pdf".
        method: "auto" for an increasing, concave u, or "global" for any shape.
        step: The items get whole multiples of this only, and each budget is then a ceiling.

    Returns:
        The paths of the files.

    Raises:
        InputError: An argument cannot be used, or the folder cannot be written to.
        AssumptionError: The method is "auto", and u is not increasing and concave up to the largest budget.
        MissingExtraError: matplotlib is not installed.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     paths = figures(folder, "log(1 + k)", budgets=10, format="svg")
        >>> [path.name for path in paths[:3]]
        ['figure1.svg', 'figure1a.csv', 'figure1b.csv']
    """
    amounts = series.positive_floats(budgets, "A budget")
    if format not in FORMATS or not 1 <= len(amounts) <= MAX_BUDGETS:
        raise InputError(f"The format must be png, svg or pdf, and there must be 1 to {MAX_BUDGETS} budgets.")
    first = series.solver_for(bound(catalog.get("example1") if u is None else u, params), method, step)
    made = [_figure_1(first, amounts[len(amounts) // 2]), _policy_figure("figure3", first, amounts)]
    if u is None:
        made.append(_policy_figure("figure4", series.solver_for(catalog.get("example2"), method, step), amounts))
    contents = {name: content for drawn in made for name, content in _files(drawn, format).items()}
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another.") from None
    for name, content in contents.items():
        write_atomically(Path(folder, name), content)
    return [Path(folder, name) for name in contents]


def _files(drawn: _Drawn, format: str) -> dict[str, str | bytes]:
    image = io.BytesIO()
    drawn.figure.savefig(image, format=format, dpi=130)
    numbers = {f"{drawn.name}{panel}.csv": table.to_csv() for panel, table in drawn.tables.items()}
    return {f"{drawn.name}.{format}": image.getvalue(), **numbers}


def _new_figure(u: Utility, width: float, height: float) -> drawing.Figure:
    figure = drawing.from_matplotlib("figure").Figure(figsize=(width, height), layout="constrained")
    figure.suptitle(f"u = {shortened(text(u.expr), 90)}", parse_math=False)
    return figure


def _figure_1(solver: series.Solver, budget: float) -> _Drawn:
    figure, p = _new_figure(solver.u, 9, 3.8), FIGURE_1_WEIGHTS
    left, right = figure.subplots(1, 2)
    best, names = solver(p, budget), [f"p = {weight}" for weight in p]
    multiplier = float(best.multiplier)
    drawing.utility(left, series.values(solver.u, budget)).set_title("A", loc="left")
    drawing.marginals(right, series.slopes(solver, budget), names, p, best.kappa, multiplier, solver.step is not None)
    right.set_title(f"B   E = {budget:g}", loc="left")
    optimum = Table(
        {"p": weight, "kappa": float(x), "multiplier": multiplier} for weight, x in zip(p, best.kappa, strict=True)
    )
    return _Drawn("figure1", figure, {"a": series.curve(solver, budget), "b": optimum})


def _policy_figure(name: str, solver: series.Solver, budgets: list[float]) -> _Drawn:
    """Panel D appears only where items may be dropped."""
    figure = _new_figure(solver.u, 4 * max(len(budgets), 2), 11)
    tables = {"a": series.shares(solver, budgets), "b": Table(), "c": Table()}
    top, middle, bottom = figure.subfigures(3, 1)
    left, right = top.subplots(1, 2)
    drawing.shares(left, tables["a"]).set_title("A   two items", loc="left")
    if solver.is_searched or solver.u.marginal_at_zero.is_finite:
        tables["d"] = series.critical_validities(solver, SET_SIZES, max(budgets))
        drawing.critical_validities(right, tables["d"]).set_title("D   where the uncued items are dropped", loc="left")
    else:
        right.set_axis_off()
    rows = (part.subplots(1, len(budgets), squeeze=False)[0] for part in (middle, bottom))
    for budget, triangle, lines in zip(budgets, *rows, strict=True):
        arrows, values = series.simplex(solver, budget), series.policies(solver, SET_SIZES, budget)
        drawing.simplex(triangle, arrows).set_title(f"B   three items, E = {budget:g}", loc="left")
        drawing.policies(lines, values).set_title(f"C   E = {budget:g}", loc="left")
        tables["b"] += arrows
        tables["c"] += values
    return _Drawn(name, figure, tables)
