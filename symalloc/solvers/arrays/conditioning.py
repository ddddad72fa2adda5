"""How far rounding may have moved a float64 optimum.

A free segment's pull is its spending per unit of log f, and its drift is its pull times the noise in its log f.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from symalloc.solvers.arrays.block import EPSILON, Array, Block

LEVEL_TOLERANCE = 1e-8


class _Summary(NamedTuple):
    """Of one block's free segments, for each problem."""

    free: Array
    total_pull: Array
    strongest_pull: Array
    drift_of_strongest: Array
    total_drift: Array
    worst_drift: Array
    is_garbled: Array
    """Whether f is too noisy to give λ, or to say that a segment belongs at its low end."""


def _summary(block: Block, x: Array, level: Array) -> _Summary:
    is_free, rate = block.is_free(level), np.abs(block.rate(x)) * block.cost
    count = np.array([np.count_nonzero(is_free)]) if block.shape[1] == 1 else is_free.sum(0)
    pull = np.where(is_free, rate, 0.0) if np.ndim(rate) or block.form.may_cancel else None
    total, strongest = (count * rate, (count > 0) * rate) if pull is None else (pull.sum(0), pull.max(0))
    least = EPSILON * (1 + np.abs(level))
    if not block.form.may_cancel:
        return _Summary(count, total, strongest, strongest * least, total * least, strongest * least, False)
    noise = block.noise(x) + least
    is_unsure = (block.low > 0) & (noise > LEVEL_TOLERANCE) & ((noise > 0.1) | (block.entry + 4 * noise > level))
    is_garbled = np.where(x > block.low, ~(noise <= LEVEL_TOLERANCE), is_unsure & (block.high > block.low)).any(0)
    drift = np.where(is_free, pull * noise, 0.0)
    of_strongest = np.where(pull == strongest, drift, 0.0).max(0)
    return _Summary(count, total, strongest, of_strongest, drift.sum(0), drift.max(0), is_garbled)


def rounding_error(blocks: list[Block], points: list[Array], level: Array, shares_budget: bool) -> Array:
    """The largest error in any one item's spending that rounding in log f may cause; ∞ if f is garbled."""
    parts = [_summary(block, x, level) for block, x in zip(blocks, points, strict=True) if not block.form.is_linear]
    if not parts:
        return np.zeros(np.shape(level))
    each = _Summary(*zip(*parts, strict=True))
    error, strongest = reduce(np.maximum, each.worst_drift), reduce(np.maximum, each.strongest_pull)
    if shares_budget and len(parts) == len(blocks):
        # An item that takes nearly all of any change in the budget is pinned by the budget, whatever its own noise.
        own = reduce(np.maximum, ((part.strongest_pull == strongest) * part.drift_of_strongest for part in parts))
        others = (sum(each.total_pull) - strongest) / strongest + EPSILON
        error = np.where(others < 0.5, sum(each.total_drift) - own + own * others, error)
        error = np.where(sum(each.free) > 1, error, 0.0)
    return np.where(reduce(np.logical_or, each.is_garbled), np.inf, error)
