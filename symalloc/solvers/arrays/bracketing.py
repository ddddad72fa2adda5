"""Nested root finding with brackets, for every problem at once. It handles linear pieces, prices and bad starts."""

from dataclasses import replace

import numpy as np

from symalloc.solvers.arrays.block import EPSILON, TINY, Array, Block, rounding_in
from symalloc.solvers.arrays.newton import BUDGET_TOLERANCE, Outcome, spend_exactly, spending

MAX_STEPS = 160
HUGE = 1e300


def respond(block: Block, level: Array, start: Array | None = None) -> tuple[Array, Array]:
    """What each segment takes at log λ = `level`, and the rate of those that are free. NaN if it was not found."""
    free, end = block.is_free(level), block.at_an_end(level)
    if block.form.is_linear or not free.any():
        return np.broadcast_to(end, block.shape), np.zeros(block.shape)
    near, far = (
        np.full(block.shape, TINY) + EPSILON * block.low,
        np.broadcast_to(np.minimum(block.high - block.low, HUGE), block.shape),
    )
    distance = np.minimum(far / 2, 1.0)
    if start is not None:
        distance = np.where((start - block.low > near) & (start - block.low < far), start - block.low, distance)
    is_done, older, old = ~free, np.inf, np.inf
    for _ in range(MAX_STEPS):
        marginal, rate = block.evaluate(block.low + distance)
        gap = marginal - level
        is_short = gap > 0  # where f is negative the gap is NaN, and the root lies below
        near, far = np.where(is_short, distance, near), np.where(is_short, far, distance)
        growth = rate * gap / distance
        newton = distance * np.where(growth > -0.7, 1 + growth, np.exp(growth))
        is_last = (np.abs(growth) <= 1e-8) & (np.abs(gap) <= 1e-8)
        is_useful = is_last | ((newton > near) & (newton < far) & (np.abs(np.log(newton / distance)) <= older / 2))
        middle = np.where(
            far >= HUGE, np.minimum(4 * near * (1 + near), np.sqrt(near) * np.sqrt(far)), np.sqrt(near) * np.sqrt(far)
        )
        moved = np.where(is_useful, newton, np.maximum(middle, np.minimum(far * far, far / 4)))
        older, old = old, np.abs(np.log(moved / distance))
        distance = np.where(is_done, distance, moved)
        is_done = is_done | is_last | (far - near <= 4 * EPSILON * (block.low + far))
        if is_done.all():
            break
    x = np.where(is_done & (distance < HUGE / 2), np.minimum(block.low + distance, block.high), np.nan)
    return np.where(free, x, end), np.where(free & (x < block.high) & (rate > 0), rate, 0.0)


def _middle(low: Array, high: Array) -> Array:
    return np.where(
        high - low > 1 + np.minimum(abs(low), abs(high)),
        np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2),
        (low + high) / 2,
    )


def solve_any(blocks: list[Block], slack: Array, budget: Array) -> Outcome:
    """Spend `slack` above the low ends."""
    blocks, count = [_with_exit(block) for block in blocks], blocks[0].shape[1]
    low, high, level = np.full(count, -HUGE), np.full(count, HUGE), np.zeros(count)
    points: list[Array] = [None] * len(blocks)
    is_done, older, old = np.zeros(count, bool), np.inf, np.inf
    for _ in range(MAX_STEPS):
        points, rates = map(list, zip(*map(respond, blocks, [level] * len(blocks), points), strict=True))
        excess = spending(blocks, points) - slack
        slope = sum(block.spent(rate) for block, rate in zip(blocks, rates, strict=True))
        low, high = np.where(excess > 0, level, low), np.where(excess > 0, high, level)
        is_done |= ~(np.abs(excess) > BUDGET_TOLERANCE / 64 * budget) | (high - low <= rounding_in(level) / 2)
        if is_done.all():
            break
        newton = level + excess / slope
        is_useful = (newton > low) & (newton < high) & (np.abs(newton - level) <= older / 2)
        outward = np.where(low == -HUGE, high - 2 - high * high, low + 2 + low * low)
        is_open = ((low == -HUGE) | (high == HUGE)) & (np.abs(outward) < HUGE)
        moved = np.where(is_useful, newton, np.where(is_open, outward, _middle(low, high)))
        older, old = old, np.abs(moved - level)
        level = np.where(is_done, level, moved)
    tied = [block.is_tied(level) for block in blocks]
    points = [
        np.where(is_tied, block.low, block.snapped(x, level))
        for block, x, is_tied in zip(blocks, points, tied, strict=True)
    ]
    leftover = slack - spending(blocks, points)
    points = share_equally(blocks, points, tied, np.where(leftover > 16 * EPSILON * budget, leftover, 0))
    points = _onto_ends(blocks, points, BUDGET_TOLERANCE / 16 * budget)
    points, is_spent = spend_exactly(blocks, points, level, slack, budget)
    return Outcome(points, level, is_done & is_spent)


def _with_exit(block: Block) -> Block:
    """A segment that the budget caps is full below the level at its cap, like any other."""
    at_high = np.nan_to_num(block.evaluate(block.high)[0], nan=-np.inf, posinf=np.inf, neginf=-np.inf)
    return replace(block, exit=at_high if block.exit is None else np.where(block.exit == -np.inf, at_high, block.exit))


def _onto_ends(blocks: list[Block], points: list[Array], rounding: Array) -> list[Array]:
    """Where the budget is met with every segment at an end, the search may stop a rounding error short of that."""
    pairs = list(zip(blocks, points, strict=True))
    ends = [np.where(x - block.low < block.high - x, block.low, block.high) for block, x in pairs]
    is_at_ends = sum(block.spent(np.abs(x - end)) for (block, x), end in zip(pairs, ends, strict=True)) <= rounding
    return [np.where(is_at_ends & (block.entry < np.inf), end, x) for (block, x), end in zip(pairs, ends, strict=True)]


def share_equally(blocks: list[Block], points: list[Array], tied: list[Array], amount: Array) -> list[Array]:
    """Raise one common κ through the tied segments, which start at their low ends, until `amount` is spent."""
    sharing = [(block, is_tied) for block, is_tied in zip(blocks, tied, strict=True) if np.any(is_tied)]
    if not sharing:
        return points

    def taken(common: Array) -> Array:
        return sum(b.spent((np.clip(common, b.low, b.high) - b.low) * is_tied) for b, is_tied in sharing)

    low = np.zeros(np.shape(amount))
    high = low + np.max([np.broadcast_to(block.high * is_tied, block.shape).max(0) for block, is_tied in sharing], 0)
    for _ in range(60):
        middle = (low + high) / 2
        is_short = taken(middle) < amount
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    common = np.where(amount > 0, high, 0.0)
    return [
        np.where(is_tied, np.clip(common, b.low, b.high), x) for b, x, is_tied in zip(blocks, points, tied, strict=True)
    ]
