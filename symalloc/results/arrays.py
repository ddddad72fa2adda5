"""`solve_array`."""

from typing import Any

import numpy as np

from symalloc.errors import AssumptionError, PrecisionError, SymallocError
from symalloc.model.utility import Utility
from symalloc.precision import lazy, working_bits
from symalloc.proof.pieces import Piece
from symalloc.results.solve import solve_problem, warn_if
from symalloc.solvers.arrays.assumptions import checked_pieces
from symalloc.solvers.arrays.batch import Batch, make_batch
from symalloc.solvers.arrays.block import Array
from symalloc.solvers.arrays.tiles import Tile
from symalloc.solvers.arrays.value import overall_utility

MAX_REDONE_ITEMS = 50_000
Pieces = dict[Utility, tuple[Piece, ...]]


class ArrayAllocation:
    """Optima in float64. `kappa` has the items on its last axis; the others have one entry per problem."""

    def __init__(self, batch: Batch, pieces: Pieces, kappa: Array, multiplier: Array, redone: dict[int, float]) -> None:
        self._redone_values = redone
        self._batch, self._pieces, leading = batch, pieces, batch.shape[:-1]
        self.kappa: Array = kappa.reshape(batch.shape)
        self.multiplier: Array = multiplier.reshape(leading)
        self.spent: Array = (batch.spending(kappa.T) if batch.has_price else batch.amount.copy()).reshape(leading)
        self.redone: Array = np.zeros(leading, bool)
        """True for the problems that float64 could not settle, and that were solved in mpmath."""
        self.redone.flat[list(redone)] = True

    @lazy
    def value(self) -> Array:
        """U = Σ pᵢ uᵢ(κᵢ). It is worked out when first read, from `kappa` as it then is."""
        found = self._value_at(self.kappa)
        for index, value in self._redone_values.items():
            found.flat[index] = value
        return found

    def _value_at(self, kappa: Array) -> Array:
        with np.errstate(all="ignore"):
            found = overall_utility(self._batch, self._pieces, kappa.reshape(-1, self._batch.size).T)
        return found.reshape(self._batch.shape[:-1])

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("kappa", "multiplier", "spent", "redone", "value")}

    def __repr__(self) -> str:
        return f"ArrayAllocation(kappa={self.kappa!r})"


def solve_array(
    u: Any, p: Any, budget: Any = None, *, params: Any = None, lower: Any = 0, upper: Any = None, costs: Any = 1,
    price: Any = None,
) -> ArrayAllocation:  # fmt: skip
    """`solve` in float64, for many items and many problems at once.

    The last axis of `p`, the bounds, `costs` and each parameter is the items. Leading axes broadcast as separate
    problems, and `budget` or `price` has leading axes only.

    >>> solve_array("log(1 + k)", [2, 1], [1, 4]).kappa.round(12).tolist()
    [[1.0, 0.0], [3.0, 1.0]]
    """
    with np.errstate(all="ignore"):
        with working_bits():
            batch = make_batch(u, p, budget, params, lower, upper, costs, price)
            checks = {utility: checked_pieces(batch, utility) for utility in batch.utilities} if batch.count else {}
        pieces = {utility: found for utility, (found, _) in checks.items() if found is not None}
        result, caveat = _solve_batch(batch, pieces)
    warn_if(next((doubt for _, doubt in checks.values() if doubt), caveat))
    return result


def _solve_batch(batch: Batch, pieces: Pieces) -> tuple[ArrayAllocation, str | None]:
    kappa, level, is_open = np.empty((batch.count, batch.size)), np.empty(batch.count), np.ones(batch.count, bool)
    if len(pieces) == len(batch.utilities):
        for problems in batch.problem_tiles():
            is_open[problems] = Tile(batch, pieces, problems).solve(kappa.T, level)
    multiplier = batch.amount.copy() if batch.has_price else np.exp(level)
    values, caveat = _redo(batch, np.flatnonzero(is_open | np.isnan(multiplier)), kappa, multiplier)
    return ArrayAllocation(batch, pieces, kappa, multiplier, values), caveat


def _redo(batch: Batch, indices: Array, kappa: Array, multiplier: Array) -> tuple[dict[int, float], str | None]:
    """Solve some problems in mpmath, in place. Returns their values of U, and what could not be proved."""
    if len(indices) * batch.size > MAX_REDONE_ITEMS:
        more = f" and {len(indices) - 5:,} more" if len(indices) > 5 else ""
        names = ", ".join(batch.name(index) for index in indices[:5]) + more
        raise PrecisionError(
            f"float64 cannot settle {names}, and at most {MAX_REDONE_ITEMS:,} items are redone in mpmath. "
            "Rescale the problem, pass fewer at a time, or use solve."
        )
    values, caveat = {}, None
    for index in indices:
        try:
            with working_bits():
                found = solve_problem(batch.exact_problem(index), 17)
        except SymallocError as error:
            extra = [error.verdict] if isinstance(error, AssumptionError) else []
            raise type(error)(f"In {batch.name(index)}: {error}", *extra) from None
        kappa[index], multiplier[index], caveat = found.to_numpy(), float(found.multiplier), caveat or found.caveat
        values[int(index)] = float(found.value)
        if not np.isfinite(kappa[index]).all():
            raise PrecisionError(f"The optimum of {batch.name(index)} is beyond the range of float64. Use solve.")
    return values, caveat
