"""The rows of a sweep: a batch at a time in float64, or a point at a time to given digits."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import islice, product

import numpy as np
import sympy as sp

from symalloc.errors import InputError, SymallocError
from symalloc.evaluate.floats import FLOATS
from symalloc.evaluate.multiprecision import Mpf
from symalloc.model.problem import Problem, make_problem
from symalloc.model.utility import formula_of, parameter_value
from symalloc.policies import policy_value, standard_policies
from symalloc.precision import working_bits
from symalloc.reductions.assumptions import Ledger, ledger_of, wide_support
from symalloc.reductions.segments import ordered
from symalloc.results.arrays import solve_array
from symalloc.results.solve import solve_problem
from symalloc.results.stored import shown_in_full
from symalloc.solvers.arrays.block import Array
from symalloc.studies.sweeps.grid import POLICIES, Grid, Row
from symalloc.symbolic.building import substitute
from symalloc.symbolic.constants import compare

BATCH_NUMBERS = 100_000
MAX_SHARED_PROOFS = 64
_BAD_VALIDITY = "The cue validity must lie between 0 and 1."


def float_rows(grid: Grid, points: Sequence[int]) -> Iterator[list[Row]]:
    numbers = {name: np.array(list(map(FLOATS.number, values))) for name, values in grid.axes.items()}
    chosen = np.array(points, dtype=int)
    sizes = (
        numbers["n"][grid.position(chosen)["n"]].astype(int) if grid.p is None else np.full(len(chosen), len(grid.p))
    )
    for size in dict.fromkeys(sizes.tolist()):
        alike, step = chosen[sizes == size], max(1, BATCH_NUMBERS // size)
        for start in range(0, len(alike), step):
            yield _isolating_failures(grid, numbers, alike[start : start + step], size if grid.p is None else None)


def _isolating_failures(grid: Grid, numbers: dict[str, Array], points: Array, n: int | None) -> list[Row]:
    try:
        return _float_batch(grid, numbers, points, n)
    except SymallocError as error:
        if len(points) == 1:
            return [grid.failed(int(points[0]), error)]
    return [row for half in np.array_split(points, 2) for row in _isolating_failures(grid, numbers, half, n)]


def _float_batch(grid: Grid, numbers: dict[str, Array], points: Array, n: int | None) -> list[Row]:
    # A single point goes in as a plain problem, so that its error names no place in a batch.
    at = {name: numbers[name][index] for name, index in grid.position(points if len(points) > 1 else points[0]).items()}
    lower, upper, costs = (
        np.array(grid.spread(list(map(FLOATS.number, v)), n)) for v in grid.bounds_and_costs.values()
    )
    if n is None:
        p = np.array(list(map(FLOATS.number, grid.p or ())))
    elif np.any(at["validity"] > 1):
        raise InputError(_BAD_VALIDITY)
    else:
        p = np.where(np.arange(n) == 0, at["validity"][..., None], (1 - at["validity"][..., None]) / (n - 1))
    params = {symbol: at[name][..., None] for name, symbol in grid.parameters.items()}
    u = grid.utilities[0] if len(set(grid.utilities)) == 1 else grid.spread(grid.utilities, n)
    best = solve_array(u, p, params=params, lower=lower, upper=upper, costs=costs, **{grid.amount: at[grid.amount]})
    results = {column: best.kappa[..., i] for i, column in enumerate(grid.kappa_columns)}
    results |= {
        "dropped": (best.kappa == 0).sum(-1),
        "multiplier": best.multiplier,
        "spent": best.spent,
        "value": best.value,
    }
    for name, shares in zip(POLICIES, (p, np.ones_like(p)), strict=True):
        kappa = shares * (best.spent / (shares * costs).sum(-1))[..., None]
        is_feasible = ((kappa >= lower * (1 - 1e-12)) & (kappa <= upper * (1 + 1e-12))).all(-1)
        results[f"value_{name}"] = np.where(
            is_feasible, best._value_at(np.where(is_feasible[..., None], kappa, best.kappa)), None
        )
    columns = [np.ravel(values).tolist() for values in results.values()]
    return [
        grid.row(point, dict(zip(results, cells, strict=True)) | {"certified": False})
        for point, *cells in zip(points.tolist(), *columns, strict=True)
    ]


def _problem_at(grid: Grid, point: int) -> Problem:
    at = {name: grid.axes[name][index] for name, index in grid.position(point).items()}
    n, p = None, grid.p
    if p is None:
        if compare(at["validity"], sp.S.One) == 1:
            raise InputError(_BAD_VALIDITY)
        n, p = int(at["n"]), [at["validity"], (1 - at["validity"]) / (at["n"] - 1)]
    options = {name: grid.spread(values, n) for name, values in grid.bounds_and_costs.items()}
    params = {symbol: at[name] for name, symbol in grid.parameters.items()}
    return make_problem(
        grid.spread(grid.utilities, n), grid.spread(p, n), params=params, **options, **{grid.amount: at[grid.amount]}
    )


@working_bits()
def shared_proofs(grid: Grid) -> list[Ledger]:
    """Prove the assumptions once, on the widest range of the grid, for the workers to rely on."""
    rising = grid.amount == "budget"
    ledgers: dict[sp.Expr, Ledger] = {}
    most = max(grid.axes["budget"], key=FLOATS.number) if rising else sp.oo
    names = {symbol: name for name, symbol in grid.parameters.items()}
    for utility, lower, upper, cost in dict.fromkeys(zip(grid.utilities, *grid.bounds_and_costs.values(), strict=True)):
        reach = lower + most / cost
        high = upper if compare(upper, reach) == -1 else reach
        for values in islice(product(*(grid.axes[names[symbol]] for symbol in utility.parameters)), MAX_SHARED_PROOFS):
            with suppress(SymallocError):  # the point itself will report it
                bound = {s: parameter_value(s, value) for s, value in zip(utility.parameters, values, strict=True)}
                if compare(lower, high) == -1:
                    wide_support(utility, values, lower, high, rising)
                ledgers |= {
                    formula: ledger_of(formula, rising)
                    for formula in (formula_of(utility), substitute(formula_of(utility), bound))
                }
    return [ledger for ledger in ledgers.values() if "family" in vars(ledger)]


@working_bits()
def precise_rows(grid: Grid, ledgers: list[Ledger], points: Sequence[int]) -> list[Row]:
    """What a worker runs."""
    for ledger in ledgers:
        ledger.adopt()
    return [_precise_row(grid, point) for point in points]


def _precise_row(grid: Grid, point: int) -> Row:
    digits = grid.digits or 0

    def cell(number: Mpf) -> Decimal:
        return Decimal(shown_in_full(number, digits))

    try:
        problem = _problem_at(grid, point)
        best = solve_problem(problem, digits)
        results: Row = dict(zip(grid.kappa_columns, map(cell, best.kappa), strict=False))
        results |= {name: cell(getattr(best, name)) for name in ("multiplier", "spent", "value")}
        for name, amounts in standard_policies(problem, best).items():
            pairs = zip(problem.items, amounts, strict=True)
            if all(ordered(item.lower, x) <= 0 <= ordered(item.upper, x) for item, x in pairs):
                results[f"value_{name}"] = cell(policy_value(problem, amounts, digits))
    except (SymallocError, ArithmeticError) as error:
        return grid.failed(point, error)
    return grid.row(point, results | {"dropped": len(best.dropped), "certified": best.certified})
