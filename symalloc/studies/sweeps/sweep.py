"""`sweep`."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from typing import Any

from symalloc.errors import InputError, SymallocError
from symalloc.formats.bars import progress_bar
from symalloc.formats.table import Table
from symalloc.precision import working_bits
from symalloc.results.solve import warn_if
from symalloc.studies.sweeps.grid import Grid, Row, make_grid
from symalloc.studies.sweeps.journal import Journal
from symalloc.studies.sweeps.points import float_rows, precise_rows, shared_proofs

MAX_TASKS = 1000


def sweep(
    u: Any,
    p: Any = None,
    budget: Any = None,
    *,
    validity: Any = None,
    n: Any = None,
    params: Any = None,
    price: Any = None,
    lower: Any = 0,
    upper: Any = None,
    costs: Any = 1,
    digits: int | None = None,
    executor: Any = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Table:
    """The optimum at every combination of `budget` (or `price`), `validity`, `n` and each parameter.

    Each of those is one value or a sequence. The items are `p`, or else one cued item with probability `validity`
    and n − 1 others that share the rest. Numbers are float64, or `Decimal` if `digits` is given; then the work can
    run on any `concurrent.futures.Executor`, or a Dask client. With `output` (.csv or .jsonl), rows are saved as they
    finish, and the same call resumes from them.

    >>> [(row["budget"], row["dropped"]) for row in sweep("1 - exp(-k/10)", [0.6, 0.3, 0.1], [5, 20, 100])]
    [(5, 2), (20, 1), (100, 0)]
    """
    with working_bits():
        options = {"params": params, "lower": lower, "upper": upper, "costs": costs, "digits": digits}
        grid = make_grid(u, p, budget=budget, price=price, validity=validity, n=n, **options)
    executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    if executor is not None and (grid.digits is None or not hasattr(executor, "submit")):
        raise InputError(
            "Only a sweep with digits runs in parallel, and on a concurrent.futures.Executor or a Dask client."
        )
    journal = None if output is None else Journal(output, grid)
    rows = dict(journal.rows) if journal else {}
    points = [point for point in range(len(grid)) if point not in rows]
    batches = float_rows(grid, points) if grid.digits is None else _precise_batches(grid, points, executor)
    with progress_bar(progress, total=len(grid), initial=len(rows), unit="point") as bar:
        for batch in batches:
            rows |= {row["point"]: row for row in batch}
            if journal:
                journal.append(batch)
            bar.update(len(batch))
    if journal:
        journal.tidy()
    doubtful = sum(row["certified"] is False for row in rows.values()) if grid.digits else 0
    warn_if(f"At {doubtful:,} points of the sweep something could not be proved." if doubtful else None)
    return Table(rows[point] for point in range(len(grid)))


def _precise_batches(grid: Grid, points: Sequence[int], executor: Any) -> Iterator[list[Row]]:
    ledgers = shared_proofs(grid) if points else []
    if executor is None:
        yield from (precise_rows(grid, [], [point]) for point in points)
        return
    step = -(-len(points) // MAX_TASKS) or 1
    parts = (points[start : start + step] for start in range(0, len(points), step))
    futures = [executor.submit(precise_rows, grid.restricted_to(part), ledgers, part) for part in parts]
    try:
        for future in as_completed(futures):
            yield future.result()
    except BrokenExecutor:
        raise SymallocError("A worker process died. Rows in the output file are kept; run again to resume.") from None
    finally:
        for future in futures:
            future.cancel()
