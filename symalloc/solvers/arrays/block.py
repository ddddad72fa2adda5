"""Segments that share a formula, across a batch of problems."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from symalloc.evaluate.floats import FLOATS
from symalloc.evaluate.noise import NOISY, Noisy
from symalloc.solvers.arrays.forms import LogForm

Array = Any
"""float64. Rows are segments and columns are problems; an axis along which nothing varies may have length one."""

TINY = 1e-300
EPSILON = 2.0**-52


def columns(array: Array, chosen: Any) -> Array:
    return array[..., chosen] if np.ndim(array) and array.shape[-1] > 1 else array


def rounding_in(level: Array) -> Array:
    return 4 * EPSILON * (1 + np.abs(level))


@dataclass
class Block:
    form: LogForm
    values: list[Array]
    shape: tuple[int, int]
    weight: Array
    cost: Array
    low: Array
    high: Array
    entry: Array
    """log λ at and above which a segment stays at `low`."""
    exit: Array | None
    """log λ at and below which it is at `high`. None if only the budget sets `high`."""
    empty: Array | None = None
    """Where a segment has no room, and f need not be defined."""

    def __post_init__(self) -> None:
        self._logs = self.form.logs.bind(FLOATS, self.values)
        self._log_weight: Array = None  # made on first use: fresh memory is dear, and some formulas never need it

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        """log(weight·f) at x, and the rate at which x grows as that falls."""
        if self._log_weight is None:
            self._log_weight = np.log(self.weight)
        g, rate = self._logs(x)
        if (level := g + self._log_weight).shape != self.shape:
            level = np.broadcast_to(level, self.shape)
        return (
            (level, rate) if self.empty is None else (np.where(self.empty, 0.0, level), np.where(self.empty, 0.0, rate))
        )

    def rate(self, x: Array) -> Array:
        return self.form.rate.bind(FLOATS, self.values)(x)

    def noise(self, x: Array) -> Array:
        """The rounding error in log f."""
        values = [Noisy(value, 0.0) for value in self.values]
        return self.form.log.bind(NOISY, values)(Noisy(x, 0.0)).error

    def is_free(self, level: Array) -> Array:
        is_free = level < self.entry if self.exit is None else (level < self.entry) & (level > self.exit)
        return is_free if is_free.shape == self.shape else np.broadcast_to(is_free, self.shape)

    def is_tied(self, level: Array) -> Array:
        """Whether a linear segment's slope is the level, to within rounding."""
        return self.form.is_linear & (np.abs(self.entry - level) <= 2 * rounding_in(level))

    def snapped(self, x: Array, level: Array) -> Array:
        """A segment whose threshold is within rounding of the level has not entered, so that it is exactly dropped."""
        has_entered = self.entry > level + rounding_in(level)
        return x if has_entered.all() else np.where(has_entered, x, self.low)

    def at_an_end(self, level: Array) -> Array:
        """Where each segment stands if it is not free."""
        return self.low if self.exit is None else np.where(level < self.entry, self.high, self.low)

    def spent(self, amounts: Array) -> Array:
        """Σ cost·amount for each problem."""
        amounts, cost = (amounts * self.cost, 1.0) if self.cost.ndim else (amounts, self.cost)
        if amounts.shape[:1] == self.shape[:1]:
            return np.add.reduce(amounts) * cost
        return amounts.ravel() * (cost * self.shape[0])

    def take(self, chosen: Array) -> "Block":
        """Some of the problems."""
        names = ("weight", "cost", "low", "high", "entry", "exit", "empty")
        arrays = {name: columns(getattr(self, name), chosen) for name in names}
        values = [columns(value, chosen) for value in self.values]
        return replace(self, values=values, shape=(self.shape[0], len(chosen)), **arrays)


def starting_points(blocks: list[Block], slack: Array) -> list[Array]:
    """A feasible allocation, with every segment filled to the same fraction."""
    fraction = slack / sum(block.spent(block.high - block.low) for block in blocks)
    return [block.low + (block.high - block.low) * np.minimum(fraction, 1)[None] for block in blocks]
