"""`symalloc sweep`."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from symalloc.cli.options import (
    FormulaCommand,
    cells_of,
    limit_options,
    listed,
    read_limits,
    read_params,
    read_utility,
    utility_options,
    weight_option,
)
from symalloc.errors import InputError, MissingExtraError

MAX_STEPS = 1_000_000
CONNECT_SECONDS = 10


@click.command(cls=FormulaCommand)
@utility_options
@weight_option
@click.option("--validity", metavar="VALUES", help="Probabilities of one cued item, in place of -p.")
@click.option("-n", "--set-size", "n", metavar="VALUES", help="Set sizes, with --validity.")
@click.option("--budget", metavar="VALUES")
@click.option("--price", metavar="VALUES", help="Prices, in place of budgets.")
@limit_options
@click.option("--digits", type=int, help="Certified digits.  [default: float64]")
@click.option("--jobs", type=click.IntRange(1, 1024), metavar="N", help="Local processes, with --digits.")
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler, with --digits.")
@click.option(
    "--output", metavar="FILE", help="A .csv or .jsonl file, from which a rerun resumes.  [default: CSV on stdout]"
)
def sweep(jobs: int | None, scheduler: str | None, output: str | None, **options: Any) -> None:
    """Solve every combination of budgets, cue validities, set sizes, parameters or prices.

    VALUES, also in --param, is a list such as 5,20,100, or FIRST:LAST:COUNT for even steps.
    """
    if (jobs and scheduler) or ((jobs or scheduler) and options["digits"] is None):
        raise click.UsageError("Give --jobs or --scheduler, not both, and only with --digits: float64 needs neither.")
    if not options["utility"]:
        raise click.UsageError("Give a utility: a formula, or a name from the catalog.")
    from symalloc.studies.sweeps.sweep import sweep

    axes: dict[str, Any] = {
        name: options[name] and _axis(options[name]) for name in ("budget", "price", "validity", "n")
    }
    arguments: dict[str, Any] = (
        axes | read_limits(options) | {"params": read_params(options["param"], _axis), "digits": options["digits"]}
    )
    u, p = read_utility(options["utility"], options["var"]), options["weights"] and listed(options["weights"])
    with _dask(scheduler) if scheduler else _processes(jobs or 1) as executor:
        table = sweep(u, p, **arguments, executor=executor, output=output)
    if output is None:
        click.echo(table.to_csv(), nl=False)
    if (failed := sum(row["error"] is not None for row in table)) or output:
        click.echo(f"{len(table):,} points, {failed:,} failed{f', in {output}' if output else ''}.", err=True)


def _axis(text: str) -> list[Any]:
    from symalloc.model.exact import exact, whole_number

    values = []
    for cell in cells_of(text):
        first, *rest = (exact(part, "A value of the grid") for part in cell.split(":"))
        if len(rest) not in (0, 2):
            raise InputError(f"{cell!r} is not a range. Write FIRST:LAST:COUNT, as 0:100:21.")
        steps = whole_number(rest[1], "A range's COUNT", 2, MAX_STEPS) - 1 if rest else 0
        values += [first, *(first + (rest[0] - first) * (i + 1) / steps for i in range(steps))]
    return values


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to the command, and ends with it, even if that is killed."""
    import multiprocessing

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _processes(jobs: int) -> Iterator[Any]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    if jobs == 1:
        yield None
        return
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _follow_parent) as pool:
        try:
            yield pool
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            for worker in multiprocessing.active_children():
                worker.terminate()
            raise


@contextmanager
def _dask(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise MissingExtraError("--scheduler", "dask[distributed]", "dask") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}. Check that it is running.") from None
    with client:
        yield client
