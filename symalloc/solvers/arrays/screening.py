"""A cheap bound on the error, which clears most problems without the full estimate.

It serves for smooth utilities whose log f has steady noise. One bound on that noise then holds for a whole block, and
is remembered from call to call.
"""

import math
from functools import lru_cache

import numpy as np
import sympy as sp

from symalloc.evaluate.floats import Array
from symalloc.evaluate.given import Constants, Given
from symalloc.evaluate.noise import NOISY, ROUNDOFF, rounded
from symalloc.solvers.arrays.accuracy import MULTIPLIER_TOLERANCE, SPENDING_TOLERANCE, Accuracy, log_price_error
from symalloc.solvers.arrays.block import Outcome
from symalloc.solvers.arrays.tiles import Curve, Segments, Tile

LEAST_EXPONENT = -1000
"""κ = 2 to this power stands for κ = 0."""
MAX_LOG_WEIGHT = 600
"""Beyond this, p/c may have lost digits to underflow."""


def screen(tile: Tile, outcome: Outcome) -> Accuracy:
    """Where `is_accurate` is False, nothing is known yet."""
    if not _can_screen(tile):
        return Accuracy(np.zeros(tile.width, bool), np.full(tile.width, math.nan))
    log_multiplier = outcome.log_multiplier
    noise = largest_log_slope = 0.0
    total_rate = largest_rate = np.zeros(tile.width)
    for segments, x in zip(tile.segments, outcome.points, strict=True):
        block = segments.block
        own_noise, own_log_slope = _noise_in_block(segments, x)
        noise, largest_log_slope = max(noise, own_noise), max(largest_log_slope, own_log_slope)
        rate = np.abs(block.rate(x))
        total_rate = total_rate + block.total_rate(rate, log_multiplier)
        largest_rate = np.maximum(largest_rate, np.atleast_2d(rate * block.cost).max(0))
    # For a segment that is free or near a threshold, log(p/c) is log λ − log f.
    largest_log_weight = np.abs(log_multiplier) + largest_log_slope
    noise = noise + ROUNDOFF * (3 + 2 * largest_log_weight)

    if tile.batch.has_price:
        multiplier_error = log_price_error(tile.amount)
        item_error = spending_error = total_rate * (noise + multiplier_error)
        total = tile.spending(outcome.points)
    else:
        spending_error = tile.rounding + np.abs(outcome.excess)
        multiplier_error = noise + spending_error / total_rate
        item_error = 2 * largest_rate * noise + spending_error
        total = tile.amount
    is_accurate = (item_error <= SPENDING_TOLERANCE * total) & (multiplier_error <= MULTIPLIER_TOLERANCE)
    is_accurate &= largest_log_weight < MAX_LOG_WEIGHT
    margin = 4 * (noise + multiplier_error)
    for block in tile.blocks:
        for threshold in (block.entry, block.exit):
            if threshold is not None and (threshold.ndim or threshold != math.inf):
                gap = np.atleast_2d(threshold - log_multiplier)
                is_accurate &= np.abs(gap, out=gap).min(0) > margin
    return Accuracy(is_accurate, spending_error)


def _can_screen(tile: Tile) -> bool:
    """Whether every utility is one piece with steady noise, and has the same parameters throughout."""
    return not tile.has_kinks and all(
        block.form.has_steady_noise and not any(map(np.ndim, block.values)) for block in tile.blocks
    )


def _noise_in_block(segments: Segments, x: Array) -> tuple[float, float]:
    least, greatest = float(np.fmin.reduce(x, None)), float(np.fmax.reduce(x, None))
    if not greatest < math.inf:
        return math.inf, math.inf
    first, last = (math.frexp(point)[1] if point > 0 else LEAST_EXPONENT for point in (least, greatest))
    constants = segments.items.constants
    return _noise_between(segments.curve, constants.symbols, tuple(constants.float_values), first - 1, last)


@lru_cache(maxsize=4096)
def _noise_between(
    curve: Curve, symbols: tuple[sp.Symbol, ...], values: tuple[float, ...], first: int, last: int
) -> tuple[float, float]:
    """The largest error in log f, and its largest size, from κ = 2^first to 2^last and in its limit at the start."""
    constants = Constants(symbols, [Given(value) for value in values])
    x = np.exp2(np.linspace(first, last, 16))
    log_slope = curve.form.log.bind(NOISY, constants.noisy_values)(rounded(x))
    noise = float(np.max(log_slope.error))
    if curve.slope_at_start is not None:
        slope = constants.noisy(curve.slope_at_start)
        if slope.error != 0:
            noise += float(np.abs(slope.error / slope.value))
    if math.isnan(noise):
        return math.inf, math.inf
    return noise, float(np.max(np.abs(log_slope.value)))
