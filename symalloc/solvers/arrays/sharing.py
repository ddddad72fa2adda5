"""Apply the rule for sharing among tied segments, which `solve` follows too, to blocks."""

from collections.abc import Callable
from operator import attrgetter

import numpy as np

from symalloc.evaluate.floats import Array
from symalloc.reductions.ties import water_level
from symalloc.solvers.arrays.block import Block


def share_equally(blocks: list[Block], points: list[Array], tied: list[Array], amount: Array) -> list[Array]:
    """Raise one common κ through the tied segments, each within its own ends, until `amount` is spent.

    `tied` has a mask for each block. The other segments keep their `points`.
    """
    sharing = [index for index, is_tied in enumerate(tied) if np.any(is_tied)]
    if not sharing:
        return points

    def stacked(field: Callable[[Block], Array]) -> Array:
        """A segment that is not tied counts as one from 0 to 0."""
        return np.vstack([blocks[i].spread(np.where(tied[i], field(blocks[i]), 0.0)) for i in sharing])

    low, high, cost = stacked(attrgetter("low")), stacked(attrgetter("high")), stacked(attrgetter("cost"))
    ends, amount = np.vstack([low, high]), np.maximum(amount, 0.0)
    level = water_level(ends, np.argsort(ends, axis=0, kind="stable"), cost, lambda spent: spent <= amount)
    common = np.minimum(level.height + (amount - level.spent) / level.load, high)
    shares = np.where(level.is_full, high, np.where(level.is_rising, common, low))

    points, first_row = list(points), 0
    for index in sharing:
        count = blocks[index].shape[0]
        points[index] = np.where(tied[index], shares[first_row : first_row + count], points[index])
        first_row += count
    return points
