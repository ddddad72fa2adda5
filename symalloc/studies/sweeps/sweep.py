"""`sweep`: solve the points of a grid that its file does not yet hold, and save each row as it finishes."""

import math
import os
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from typing import TYPE_CHECKING, Any

from symalloc.errors import InputError, SymallocError
from symalloc.formats.bars import progress_bar
from symalloc.formats.table import Table
from symalloc.model.inputs import PerItem, Utilities, Weights
from symalloc.precision import working_bits
from symalloc.results.solve import warn_if
from symalloc.studies.sweeps.float_rows import float_rows
from symalloc.studies.sweeps.grid import Axis, Grid, Row, make_grid
from symalloc.studies.sweeps.journal import Journal, open_journal
from symalloc.studies.sweeps.precise_rows import precise_rows, shared_proofs
from symalloc.studies.sweeps.workers import Workers, WorkersLost

if TYPE_CHECKING:
    from distributed import Client

MAX_TASKS = 1000


def sweep(
    u: Utilities,
    p: Weights | None = None,
    budget: Axis | None = None,
    *,
    validity: Axis | None = None,
    n: Axis | None = None,
    params: Mapping[Any, Axis] | None = None,
    price: Axis | None = None,
    lower: PerItem = 0,
    upper: PerItem = None,
    costs: PerItem = 1,
    digits: int | None = None,
    executor: "Executor | Client | None" = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Table:
    """Find the optimum at every combination of budgets (or prices), cue validities, set sizes and parameters.

    Each of `budget`, `price`, `validity`, `n` and the parameters is an axis: one value, or a sequence of values.
    `u`, `lower`, `upper` and `costs` are not axes. Each is one value, or one for each item; with a cue, that is a
    pair, of which the first is for the cued item and the second for all the others.

    Args:
        u: The utility.
        p: The weights of up to 1,000 items. Give these, or else `validity` and `n`.
        budget: The totals to spend. Give these or `price`.
        validity: The probabilities of one cued item. The other items share the rest equally.
        n: The numbers of items, the cued one included.
        params: The values of each parameter of `u`. At each point, all items have the same value.
        price: The prices of resource, in place of budgets.
        lower: The least κ.
        upper: The greatest κ. None means no bound.
        costs: The cost of a unit of κ.
        digits: The digits to certify. Without this, the sweep runs in float64 and certifies nothing.
        executor: A `concurrent.futures.Executor` or a Dask client, on which a sweep with `digits` runs in parallel.
        output: A .csv or .jsonl file. Rows are saved as they finish, and the same call resumes from them.
        progress: Whether to show a progress bar. By default it appears in a terminal or a notebook.

    Returns:
        A table with a row for each point: its place on each axis; `kappa_…` for each item; the number of items
        `dropped`; `multiplier`, `spent` and `value`; `value_proportional` and `value_equal` for those policies, or
        None where they break a bound; `certified`; and `error`, which says why a point has no results. The numbers
        are floats, or `Decimal`s if `digits` is given.

    Raises:
        InputError: If an argument cannot be used, or `output` holds something else or is being written by another
            sweep. The file is then left as it is.
        SymallocError: If a worker dies. The finished rows stay in `output`.

    Example:
        >>> [(row["budget"], row["dropped"]) for row in sweep("1 - exp(-k/10)", [0.6, 0.3, 0.1], [5, 20, 100])]
        [(5, 2), (20, 1), (100, 0)]
    """
    with working_bits():
        limits = {"lower": lower, "upper": upper, "costs": costs}
        grid = make_grid(
            u, p, budget=budget, price=price, validity=validity, n=n, params=params, digits=digits, **limits
        )
    if executor is not None and digits is None:
        raise InputError("Only a sweep with digits runs in parallel. Give digits, or leave out the executor.")
    try:
        workers = None if executor is None else Workers(executor)
        with nullcontext() if output is None else open_journal(output, grid) as journal:
            table = _complete(grid, journal, workers, progress)
    except WorkersLost as error:
        if output is None:
            remedy = "Give an output file, so that finished rows are kept and a rerun resumes."
        else:
            remedy = f"The finished rows are kept in {output}; run again to resume."
        raise SymallocError(f"{error} {remedy}") from error.__cause__
    if digits is not None and (doubtful := sum(row["certified"] is False for row in table)):
        warn_if(f"At {doubtful:,} points of the sweep something could not be proved.")
    return table


def _complete(grid: Grid, journal: Journal | None, workers: Workers | None, progress: bool | None) -> Table:
    rows = dict(journal.stored_rows) if journal else {}
    missing = [point for point in range(len(grid)) if point not in rows]
    with (
        progress_bar(progress, total=len(grid), initial=len(rows), unit="point") as bar,
        closing(_batches(grid, missing, workers)) as batches,
    ):
        for batch in batches:
            rows |= {row["point"]: row for row in batch}
            if journal:
                journal.append(batch)
            bar.update(len(batch))
    if journal:
        journal.tidy()
    return Table(rows[point] for point in range(len(grid)))


def _batches(grid: Grid, points: Sequence[int], workers: Workers | None) -> Generator[list[Row], None, None]:
    if not points:
        return
    if grid.digits is None:
        yield from float_rows(grid, points)
        return
    ledgers = shared_proofs(grid)
    if workers is None:
        for point in points:
            yield precise_rows(grid, grid.digits, [], [point])  # this process already holds the proofs
        return
    step = math.ceil(len(points) / MAX_TASKS)
    parts = (points[start : start + step] for start in range(0, len(points), step))
    yield from workers.run(precise_rows, ((grid.restricted_to(part), grid.digits, ledgers, part) for part in parts))
