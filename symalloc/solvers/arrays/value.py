"""Overall utility for a batch."""

import math

import numpy as np

from symalloc.evaluate.balls import accurately
from symalloc.evaluate.noise import NOISY, Noisy
from symalloc.model.exact import exact
from symalloc.model.problem import Item
from symalloc.model.utility import Utility
from symalloc.precision import working_bits
from symalloc.proof.ends import limit
from symalloc.proof.pieces import Piece
from symalloc.proof.resource import is_linear
from symalloc.reductions.branch import utility_at
from symalloc.solvers.arrays.assumptions import in_floats
from symalloc.solvers.arrays.batch import Batch, tile
from symalloc.solvers.arrays.block import Array
from symalloc.solvers.arrays.forms import log_form

RELATIVE_NOISE = 1e-12
ABSOLUTE_NOISE = 1e-14


def overall_utility(batch: Batch, pieces: dict[Utility, tuple[Piece, ...]], kappa: Array) -> Array:
    """Σ pᵢ uᵢ(κᵢ) for each problem. `kappa` has items in rows."""
    value = np.zeros(batch.count)
    for problems in batch.problem_tiles():
        for utility, items, _ in batch.item_tiles():
            x, p = np.ascontiguousarray(kappa[items, problems]), tile(batch.p, items, problems)
            values = [tile(batch.params[symbol], items, problems) for symbol in utility.parameters]
            found = _in_floats(utility, pieces.get(utility, ()), values, x)
            for index in zip(*np.nonzero(np.isnan(found) & (p > 0)), strict=True):
                own = [np.broadcast_to(array, x.shape)[index] for array in values]
                found[index] = _in_balls(utility, own, x[index])
            value[problems] += np.where(p > 0, p * found, 0.0).sum(0)
    return value


def _in_floats(utility: Utility, pieces: tuple[Piece, ...], values: list[Array], x: Array) -> Array:
    """NaN where float64 fails."""
    found = np.full(x.shape, math.nan)
    for piece in pieces:
        region = piece.region
        with working_bits():
            program = log_form(piece.expr, utility.parameters, is_linear(piece.expr)).value
            at_start = limit(piece.expr, region.low, 1, region.box)
        start, end = (in_floats(point, utility, values) for point in (region.low, region.high))
        u, error = program.bind(NOISY, [Noisy(value, 0.0) for value in values])(Noisy(x, 0.0))
        is_good = np.isfinite(u) & (error <= RELATIVE_NOISE * np.abs(u) + ABSOLUTE_NOISE)
        found = np.where((x > start) & (x <= end) & is_good, u, found)
        if piece is pieces[0] and at_start is not None:
            found = np.where(x == start, in_floats(at_start, utility, values), found)
    return found


@working_bits()
def _in_balls(utility: Utility, values: list[float], x: float) -> float:
    one, point, *bound = (exact(number, "a value") for number in (1, x, *values))
    item = Item(utility, tuple(bound), one, point, point, one)
    return float(accurately(lambda: utility_at(item, point), 53, 2048))
