"""Newton's method on all κᵢ and log λ together, for strictly concave segments.

Each step makes every log marginal value linear in κ, and picks the log λ at which that model spends the budget. It is
fast but may fail, so it says which problems it did not settle.
"""

from functools import reduce

import numpy as np

from symalloc.evaluate.floats import Array
from symalloc.model.batch import EPSILON
from symalloc.solvers.arrays.block import BUDGET_TOLERANCE, TINY, Block, Outcome, rounding_in, spend_exactly

MAX_STEPS = 40
LAST_STEP = 1e-7
"""A step this small leaves an error of about its square."""
MAX_SHRINKAGE = 0.7
"""A linear step may take a segment at most this fraction of the way to its low end."""
FEW_PROBLEMS = 1 / 16
"""When only this fraction is unsettled, more steps for all do not pay. The caller takes those up on their own."""


class _Iterate:
    """Where one block's segments stand. A segment at an end keeps its last free point, from which it can return."""

    def __init__(self, block: Block, x: Array) -> None:
        self.block, self.x = block, x
        self.log_marginal, self.rate = block.evaluate(x)
        self.is_free = np.ones(block.shape, bool) if block.empty is None else ~block.spread(block.empty)

    def range_of_log_marginals(self) -> tuple[Array, Array]:
        """The least and the greatest in each problem."""
        empty, logs = self.block.empty, self.log_marginal
        if empty is None:
            return logs.min(0), logs.max(0)
        return np.where(empty, np.inf, logs).min(0), np.where(empty, -np.inf, logs).max(0)

    def demand(self, log_multiplier: Array) -> tuple[Array, Array]:
        """The spending above the low ends in the linear model, and the rate at which it grows as log λ falls."""
        block = self.block
        # This is the inner loop, so it works in place.
        free = self.is_free.astype(np.float64)
        amounts = self.log_marginal - log_multiplier
        amounts *= self.rate
        amounts += self.x - block.low
        amounts *= free
        free_rates = np.multiply(free, self.rate, out=free)
        if block.exit is not None:
            amounts += (block.at_an_end(log_multiplier) - block.low) * ~self.is_free
        return block.spent(amounts), block.spent(free_rates)

    def step(self, log_multiplier: Array) -> Array:
        """Move to the new multiplier, and return for each problem whether the move was small enough to be the last."""
        block = self.block
        self.is_free = block.is_free(log_multiplier)
        gap = (self.log_marginal - log_multiplier) * self.is_free
        distance = self.x - block.low
        growth = self.rate * gap / distance
        is_small = np.abs(gap).max(0) <= LAST_STEP
        if is_small.any():
            is_only_rounding = np.abs(gap) <= 4 * rounding_in(log_multiplier)
            is_small &= ((np.abs(growth) <= LAST_STEP) | is_only_rounding).all(0)
        moved = distance * (1 + growth)
        overshoots = growth < -MAX_SHRINKAGE
        if overshoots.any():
            # Towards an infinite slope, follow a power law; towards a finite one, the secant.
            secant = (block.entry - log_multiplier) / (block.entry - self.log_marginal)
            shrunk = distance * np.where(block.entry == np.inf, np.exp(growth), secant)
            moved = np.where(overshoots, np.maximum(shrunk, TINY + 4 * EPSILON * block.low), moved)
        self.x = np.minimum(block.low + moved, block.high)
        self.log_marginal, self.rate = block.evaluate(self.x)
        return is_small

    def points(self, log_multiplier: Array) -> Array:
        block = self.block
        x = self.x if block.exit is None else np.where(self.is_free, self.x, block.high)
        return block.snapped(x, log_multiplier)


class _ExponentialIterate:
    """The same methods where log f is linear. Then κ = low + rate·(entry − log λ) exactly, and no point is kept."""

    def __init__(self, block: Block, x: Array) -> None:
        self.block, self._start, self.rate = block, x, block.rate(x)
        self._previous: Array = None

    def range_of_log_marginals(self) -> tuple[Array, Array]:
        block = self.block
        fall = (self._start - block.low) / self.rate
        if block.empty is None and fall.shape[0] == 1:
            return block.entry.min(0) - fall[0], block.entry.max(0) - fall[0]
        logs = block.entry - fall
        return np.where(logs > -np.inf, logs, np.inf).min(0), logs.max(0)

    def _distance_from_low(self, log_multiplier: Array) -> Array:
        block = self.block
        distance = block.entry - log_multiplier
        np.maximum(distance, 0.0, out=distance)
        if np.ndim(self.rate):
            distance = distance * self.rate
        else:
            distance *= self.rate
        if block.exit is None:
            return distance
        # Stopping at a cap would make the budget seem spent at any lower λ too.
        return np.minimum(distance, np.where(block.is_capped, np.inf, block.high - block.low))

    def demand(self, log_multiplier: Array) -> tuple[Array, Array]:
        block, is_first = self.block, self._previous is None
        self._previous = log_multiplier
        if is_first and block.empty is None:  # the first step takes every segment to be free
            return block.spent((block.entry - log_multiplier) * self.rate), block.spent(np.atleast_2d(self.rate))
        return block.spent(self._distance_from_low(log_multiplier)), block.total_rate(self.rate, log_multiplier)

    def step(self, log_multiplier: Array) -> Array:
        return np.abs(log_multiplier - self._previous) <= LAST_STEP**2 + rounding_in(log_multiplier)

    def points(self, log_multiplier: Array) -> Array:
        block = self.block
        x = np.minimum(block.low + self._distance_from_low(log_multiplier), block.high)
        if x.shape != block.shape:
            x = block.spread(x).copy()
        if block.exit is not None:
            x = np.where(log_multiplier > block.exit, x, block.high)
        if np.ndim(block.low) == 0 and block.low == 0:  # a product is much quicker than the choice in `snapped`
            return x * (block.entry > log_multiplier + rounding_in(log_multiplier))
        return block.snapped(x, log_multiplier)


def _first_iterates(blocks: list[Block], slack: Array) -> list[_Iterate | _ExponentialIterate]:
    """A feasible allocation, with every segment filled to the same fraction."""
    fraction = np.minimum(slack / sum(block.spent(block.high - block.low) for block in blocks), 1)
    iterates: list[_Iterate | _ExponentialIterate] = []
    for block in blocks:
        x = block.low + (block.high - block.low) * fraction[None]
        is_exponential = block.form.is_exponential and block.entry.ndim > 0
        iterates.append(_ExponentialIterate(block, x) if is_exponential else _Iterate(block, x))
    return iterates


def by_newton(blocks: list[Block], slack: Array, budget: Array) -> Outcome:
    """Spend `slack` above the low ends. The whole `budget` sets the tolerance."""
    iterates = _first_iterates(blocks, slack)
    # The start is feasible, so λ lies between its least and its greatest marginal value.
    lows, highs = zip(*(iterate.range_of_log_marginals() for iterate in iterates), strict=True)
    lowest, highest = reduce(np.minimum, lows), reduce(np.maximum, highs)
    log_multiplier = highest + np.zeros_like(slack)
    for step in range(MAX_STEPS):
        previous = log_multiplier
        demands, rates = zip(*(iterate.demand(previous) for iterate in iterates), strict=True)
        excess, rate = sum(demands) - slack, sum(rates)
        proposal = previous + excess / rate
        none_is_free: Array = rate == 0
        if none_is_free.any():  # then the excess is exact, so it narrows the bracket, which is halved
            is_off = none_is_free & (np.abs(excess) > BUDGET_TOLERANCE * budget)
            lowest = np.where(is_off & (excess > 0), previous, lowest)
            highest = np.where(is_off & (excess < 0), previous, highest)
            proposal = np.where(none_is_free, previous, proposal)
            proposal = np.where(is_off, (lowest + highest) / 2, proposal)
        log_multiplier = np.minimum(np.maximum(proposal, lowest), highest)

        is_small = reduce(np.logical_and, [iterate.step(log_multiplier) for iterate in iterates])
        is_lost = ~np.isfinite(log_multiplier)
        still_moving = np.count_nonzero(~(is_small | is_lost))
        is_last = step == MAX_STEPS - 1 or 0 < still_moving <= FEW_PROBLEMS * len(slack)
        if still_moving and not is_last:
            continue
        points = [iterate.points(log_multiplier) for iterate in iterates]
        outcome = spend_exactly(blocks, points, log_multiplier, slack, budget)
        outcome.is_settled &= is_small & ~is_lost
        is_stuck = np.abs(log_multiplier - previous) <= rounding_in(log_multiplier)
        if is_last or (outcome.is_settled | is_lost | is_stuck).all():
            break
    return outcome
