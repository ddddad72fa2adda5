"""Newton's method on all κᵢ and log λ together. Fast, and it says which problems it did not settle."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from symalloc.solvers.arrays.block import EPSILON, TINY, Array, Block, rounding_in, starting_points

MAX_STEPS = 40
STRAGGLER_SHARE = 16
LAST_STEP = 1e-7
"""A step this small leaves an error of about its square."""
BUDGET_TOLERANCE = 2e-13


@dataclass
class Outcome:
    points: list[Array]
    level: Array
    """log λ."""
    is_settled: Array


class _State:
    """One block's iterate. A segment at an end keeps its last free point, from which it can return."""

    def __init__(self, block: Block, x: Array) -> None:
        self.block, self.x = block, x
        self.level, self.rate = block.evaluate(x)
        self.free: Array = (
            np.ones(block.shape, bool) if block.empty is None else ~np.broadcast_to(block.empty, block.shape)
        )

    def level_range(self) -> tuple[Array, Array]:
        if (empty := self.block.empty) is None:
            return self.level.min(0), self.level.max(0)
        return np.where(empty, np.inf, self.level).min(0), np.where(empty, -np.inf, self.level).max(0)

    def demand(self, level: Array) -> tuple[Array, Array]:
        """The linearised spending above the low ends, and its slope."""
        block = self.block
        free = self.free.astype(np.float64)
        amounts = self.level - level
        amounts *= self.rate
        amounts += self.x - block.low
        amounts *= free
        free *= self.rate
        if block.exit is not None:
            amounts += (block.at_an_end(level) - block.low) * ~self.free
        return block.spent(amounts), block.spent(free)

    def step(self, level: Array) -> Array:
        """Move to the new level, and return for each problem whether the move was small."""
        block = self.block
        self.free = block.is_free(level)
        gap = (self.level - level) * self.free
        distance = self.x - block.low
        growth = self.rate * gap / distance
        is_small = np.abs(gap).max(0) <= LAST_STEP
        if is_small.any():
            is_small &= ((np.abs(growth) <= LAST_STEP) | (np.abs(gap) <= 4 * rounding_in(level))).all(0)
        moved = distance * (1 + growth)
        if (overshoots := growth < -0.7).any():
            # Towards an infinite slope, follow a power law; towards a finite one, the secant.
            shrink = np.where(block.entry == np.inf, np.exp(growth), (block.entry - level) / (block.entry - self.level))
            moved = np.where(overshoots, np.maximum(distance * shrink, TINY + 4 * EPSILON * block.low), moved)
        self.x = np.minimum(block.low + moved, block.high)
        self.level, self.rate = block.evaluate(self.x)
        return is_small

    def result(self, level: Array) -> Array:
        block = self.block
        return block.snapped(self.x if block.exit is None else np.where(self.free, self.x, block.high), level)


class _ExponentialState:
    """Where log f is linear, κ = low + rate·(entry − log λ) exactly, so there is no iterate to keep."""

    def __init__(self, block: Block, x: Array) -> None:
        self.block, self._start, self.rate = block, x, block.rate(x)
        self._level: Array = None

    def level_range(self) -> tuple[Array, Array]:
        block = self.block
        fall = (self._start - block.low) / self.rate
        if block.empty is None and fall.shape[0] == 1:
            return block.entry.min(0) - fall[0], block.entry.max(0) - fall[0]
        levels = block.entry - fall
        return np.where(levels > -np.inf, levels, np.inf).min(0), levels.max(0)

    def _distance(self, level: Array) -> Array:
        distance = self.block.entry - level
        np.maximum(distance, 0.0, out=distance)
        distance = distance * self.rate if np.ndim(self.rate) else np.multiply(distance, self.rate, out=distance)
        return distance if self.block.exit is None else np.minimum(distance, self.block.high - self.block.low)

    def demand(self, level: Array) -> tuple[Array, Array]:
        block, is_first, self._level = self.block, self._level is None, level
        if is_first and block.empty is None:  # the first step takes every segment to be free
            return block.spent((block.entry - level) * self.rate), block.spent(self.rate + np.zeros((1, 1)))
        is_free = block.is_free(level)
        if np.ndim(self.rate) or block.cost.ndim or block.shape[1] > 1:
            slope = block.spent(is_free * self.rate)
        else:
            slope = np.array([np.count_nonzero(is_free) * self.rate * block.cost])
        return block.spent(self._distance(level)), slope

    def step(self, level: Array) -> Array:
        return np.abs(level - self._level) <= LAST_STEP**2 + rounding_in(level)

    def result(self, level: Array) -> Array:
        block = self.block
        x = np.minimum(block.low + self._distance(level), block.high)
        x = x if x.shape == block.shape else np.broadcast_to(x, block.shape).copy()
        x = x if block.exit is None else np.where(level > block.exit, x, block.high)
        if np.ndim(block.low) == 0 and block.low == 0:
            return x * (block.entry > level + rounding_in(level))
        return block.snapped(x, level)


def spending(blocks: list[Block], points: list[Array]) -> Array:
    """Above the low ends."""
    return sum(block.spent(x - block.low if block.low.any() else x) for block, x in zip(blocks, points, strict=True))


def spend_exactly(
    blocks: list[Block], points: list[Array], level: Array, slack: Array, budget: Array
) -> tuple[list[Array], Array]:
    """Take a last step too small for log λ to hold, in κ alone; and say whether the budget is then spent."""
    excess = spending(blocks, points) - slack
    if np.any(is_off := np.abs(excess) > BUDGET_TOLERANCE * budget):
        pairs = list(zip(blocks, points, strict=True))
        rates = [np.where(b.is_free(level) & (x > b.low), b.rate(x), 0.0) for b, x in pairs]
        shift = excess / sum(block.spent(rate) for block, rate in zip(blocks, rates, strict=True))
        shift = np.where(is_off & (np.abs(shift) <= 4 * rounding_in(level)), shift, 0.0)
        points = [np.clip(x - rate * shift, b.low, b.high) for (b, x), rate in zip(pairs, rates, strict=True)]
        excess = spending(blocks, points) - slack
    return points, np.abs(excess) <= BUDGET_TOLERANCE * budget


def solve_smooth(blocks: list[Block], slack: Array, budget: Array) -> Outcome:
    """Spend `slack` above the low ends, for blocks that are all strictly concave."""
    starts = zip(blocks, starting_points(blocks, slack), strict=True)
    states = [_ExponentialState(b, x) if b.form.is_exponential and b.entry.ndim else _State(b, x) for b, x in starts]
    # The start is feasible, so λ lies between its least and its greatest marginal value.
    lows, highs = zip(*(state.level_range() for state in states), strict=True)
    lowest, highest = reduce(np.minimum, lows), reduce(np.maximum, highs)
    level = highest + np.zeros_like(slack)
    for step in range(MAX_STEPS):
        demands = [state.demand(level) for state in states]
        excess, slope = sum(d[0] for d in demands) - slack, sum(d[1] for d in demands)
        proposal = level + excess / slope
        if np.any(is_stuck := slope == 0):  # every segment is at an end, so the excess is exact
            is_off = is_stuck & (np.abs(excess) > BUDGET_TOLERANCE * budget)
            lowest, highest = (
                np.where(is_off & (excess > 0), level, lowest),
                np.where(is_off & (excess < 0), level, highest),
            )
            proposal = np.where(is_off, (lowest + highest) / 2, np.where(is_stuck, level, proposal))
        previous, level = level, np.minimum(np.maximum(proposal, lowest), highest)
        is_small = reduce(np.logical_and, [state.step(level) for state in states])
        is_lost = ~np.isfinite(level)
        # A few slow problems are not worth more steps for all; the caller takes them up again on their own.
        stragglers = np.count_nonzero(~(is_small | is_lost))
        is_last = step == MAX_STEPS - 1 or 0 < stragglers <= len(level) // STRAGGLER_SHARE
        if is_last or not stragglers:
            points = [state.result(level) for state in states]
            points, is_spent = spend_exactly(blocks, points, level, slack, budget)
            is_settled = is_small & ~is_lost & is_spent
            if is_last or (is_settled | is_lost | (np.abs(level - previous) <= rounding_in(level))).all():
                break
    return Outcome(points, level, is_settled)
