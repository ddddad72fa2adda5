"""Share resource among segments to which it is all the same who gets it."""

import numpy as np

from symalloc.evaluate.floats import Array
from symalloc.solvers.arrays.block import Block


def share_equally(blocks: list[Block], points: list[Array], tied: list[Array], amount: Array) -> list[Array]:
    """Raise one common κ through the tied segments, each within its own ends, until `amount` is spent.

    `tied` has a mask for each block. The other segments keep their `points`.
    """
    sharing = [(block, is_tied) for block, is_tied in zip(blocks, tied, strict=True) if np.any(is_tied)]
    if not sharing:
        return points

    def taken(common: Array) -> Array:
        return sum(
            block.spent(np.where(is_tied, np.clip(common, block.low, block.high) - block.low, 0.0))
            for block, is_tied in sharing
        )

    # Positive floats are ordered as their bit patterns are, so bisecting those finds the last bit at any scale.
    low, high = np.zeros(len(amount), np.int64), np.full(len(amount), np.inf).view(np.int64)
    for _ in range(63):
        middle = low + (high - low) // 2
        is_short = taken(middle.view(np.float64)) < amount
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    common = np.where(amount > 0, high.view(np.float64), 0.0)
    return [
        np.where(is_tied, np.clip(common, block.low, block.high), x)
        for block, x, is_tied in zip(blocks, points, tied, strict=True)
    ]
