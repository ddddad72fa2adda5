"""Solve one tile of a batch: build its blocks, pick a method for each problem, and estimate the error."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

from symalloc.evaluate.floats import FLOATS
from symalloc.model.utility import Utility
from symalloc.precision import working_bits
from symalloc.proof.composition import SLOPE, nth_derivative
from symalloc.proof.ends import limit
from symalloc.proof.pieces import Piece
from symalloc.proof.resource import is_linear
from symalloc.solvers.arrays.assumptions import in_floats
from symalloc.solvers.arrays.batch import Batch, tile
from symalloc.solvers.arrays.block import EPSILON, TINY, Array, Block
from symalloc.solvers.arrays.bracketing import respond, share_equally, solve_any
from symalloc.solvers.arrays.conditioning import rounding_error
from symalloc.solvers.arrays.forms import LogForm, log_form
from symalloc.solvers.arrays.newton import BUDGET_TOLERANCE, Outcome, solve_smooth

NEWTON_ROUNDS = 2
ERROR_TOLERANCE = 4e-12
"""Of the budget. The estimate is an upper one, and typically several times the true error."""


@dataclass(frozen=True)
class _Shape:
    form: LogForm
    slope_at_start: sp.Expr | None
    slope_at_end: sp.Expr | None


@lru_cache(maxsize=1024)
@working_bits()
def _shape_of(piece: Piece, parameters: tuple[sp.Symbol, ...]) -> _Shape:
    slope, region = nth_derivative(piece.expr, SLOPE), piece.region
    limits = limit(slope, region.low, 1, region.box), limit(slope, region.high, -1, region.box)
    return _Shape(log_form(piece.expr, parameters, is_linear(piece.expr)), *limits)


def _log_slope(
    form: LogForm, utility: Utility, values: list[Array], x: Array, is_at_limit: Array, known: sp.Expr | None
) -> Array:
    """log f at an end. At the end of the piece itself, the exact limit stands in for a formula that may be 0/0."""
    if known is None:
        return form.log.bind(FLOATS, values)(x)
    at_limit = np.log(np.maximum(in_floats(known, utility, values), 0))
    return at_limit if is_at_limit.all() else np.where(is_at_limit, at_limit, form.log.bind(FLOATS, values)(x))


def _weighted(weight: Array, log_slope: Array) -> Array:
    if np.ndim(log_slope):
        return np.log(weight) + log_slope
    if log_slope == math.inf:
        return np.float64(math.inf)
    level = np.log(weight)
    level += log_slope
    return level


class Tile:
    def __init__(self, batch: Batch, pieces: dict[Utility, tuple[Piece, ...]], problems: slice) -> None:
        self._batch, self._problems, self._width = batch, problems, problems.stop - problems.start
        self._slack: Array = None if batch.has_price else batch.slack[problems]
        self._amount = batch.amount[problems]
        self._is_doubtful = np.zeros(self._width, bool)
        self._blocks: list[Block] = []
        self._owners: list[Any] = []
        self._idle: list[tuple[int, Block, Array]] = []
        for utility, items, count in batch.item_tiles():
            self._add_blocks(utility, pieces[utility], items, count)

    def _add_blocks(self, utility: Utility, pieces: tuple[Piece, ...], items: Any, count: int) -> None:
        batch = self._batch
        p, lower, upper, cost = (
            tile(array, items, self._problems) for array in (batch.p, batch.lower, batch.upper, batch.cost)
        )
        values = [tile(batch.params[symbol], items, self._problems) for symbol in utility.parameters]
        reach = math.inf if self._slack is None else lower + self._slack[None] / cost
        has_idle = not p.all()
        weight = p if np.ndim(cost) == 0 and cost == 1 else p / cost
        for piece in pieces:
            shape = _shape_of(piece, utility.parameters)
            start, end = (in_floats(point, utility, values) for point in (piece.region.low, piece.region.high))
            low, limit_above = np.maximum(lower, start), np.minimum(upper, end if piece is not pieces[-1] else math.inf)
            empty = (limit_above <= low) | ((start > lower) & (reach <= start) & (piece is not pieces[0]))
            empty = empty | (p == 0) if has_idle else empty

            log_slope = partial(_log_slope, shape.form, utility, values)
            entry, leaving = _weighted(weight, log_slope(low, low == start, shape.slope_at_start)), None
            if shape.form.is_linear:
                leaving = entry
            elif (has_end := limit_above < reach).any():
                # Beyond the peak of u, which only a price allows, log f is NaN and the segment is never full.
                at_end = log_slope(limit_above, limit_above == end, shape.slope_at_end)
                leaving = np.where(has_end & ~np.isnan(at_end), _weighted(weight, at_end), -math.inf)
            high = np.minimum(limit_above, reach)
            block = Block(shape.form, values, (count, self._width), weight, cost, low, high, entry, leaving)
            if empty.any():
                low, high, entry = (
                    np.where(empty, lower, low),
                    np.where(empty, lower, high),
                    np.where(empty, -math.inf, entry),
                )
                block = replace(block, low=low, high=high, entry=entry, empty=empty)
            if np.isnan(block.entry.max()):
                self._is_doubtful |= np.broadcast_to(np.isnan(block.entry), block.shape).any(0)
            self._blocks.append(block)
            self._owners.append(items)
        if has_idle and self._slack is not None:
            self._idle.append((len(self._blocks) - 1, replace(block, low=lower, high=np.minimum(upper, reach)), p == 0))

    def solve(self, kappa: Array, level: Array) -> Array:
        """Fill in this tile's columns of κ and log λ, and return which of its problems are not settled."""
        outcome = self._at_price() if self._slack is None else self._for_budget()
        previous = None
        for items, block, x in zip(self._owners, self._blocks, outcome.points, strict=True):
            if items is previous:  # a later piece of the same items
                so_far = kappa[items, self._problems]
                x = np.where(so_far == block.low, x, so_far + (x - block.low))
            kappa[items, self._problems], previous = x, items
        level[self._problems] = outcome.level
        return ~outcome.is_settled | self._is_doubtful

    def _at_price(self) -> Outcome:
        level = np.log(self._amount)
        points = [block.snapped(respond(block, level)[0], level) for block in self._blocks]
        spent = sum(block.spent(x * (x > block.low)) for block, x in zip(self._blocks, points, strict=True))
        is_settled = (
            np.isfinite(spent)
            & ((spent == 0) | (spent > TINY / EPSILON))
            & (self._amount > 0)
            & (rounding_error(self._blocks, points, level, False) <= ERROR_TOLERANCE * spent)
        )
        return Outcome(points, level, is_settled)

    def _for_budget(self) -> Outcome:
        blocks, slack = self._blocks, self._slack
        rising = [block.entry > -math.inf if block.form.is_linear else True for block in blocks]
        room = sum(
            block.spent((block.high - block.low) * is_rising) for block, is_rising in zip(blocks, rising, strict=True)
        )
        is_full: Array = room <= slack * (1 + 4 * EPSILON)
        if not is_full.any() and not any(block.form.is_linear for block in blocks):
            outcome = solve_smooth(blocks, slack, self._amount)
        else:
            outcome = Outcome([np.zeros(block.shape) for block in blocks], np.zeros(self._width), is_full.copy())
        if all(not block.form.is_linear or not np.any(r) for block, r in zip(blocks, rising, strict=True)):
            for _ in range(NEWTON_ROUNDS):
                self._redo(outcome, ~outcome.is_settled, solve_smooth)
        self._redo(outcome, ~(outcome.is_settled | self._is_doubtful), solve_any)
        leftover = slack - room
        if is_full.any():
            filled = [
                np.where(is_rising, block.high, block.low) for block, is_rising in zip(blocks, rising, strict=True)
            ]
            filled = share_equally(blocks, filled, [np.logical_not(is_rising) for is_rising in rising], leftover)
            outcome.points = [np.where(is_full, a, b) for a, b in zip(filled, outcome.points, strict=True)]
        error = rounding_error(blocks, outcome.points, outcome.level, True)
        outcome.is_settled &= np.where(is_full, error != math.inf, error <= ERROR_TOLERANCE * self._amount)
        outcome.level = _level_at_ends(blocks, outcome, BUDGET_TOLERANCE / 16 * self._amount[None])
        if is_full.any():
            outcome.level = np.where(is_full & (leftover > 8 * EPSILON * self._amount), -math.inf, outcome.level)
            self._give_idle(outcome.points, np.where(is_full, slack - sum(b.spent(b.high - b.low) for b in blocks), 0))
        return outcome

    def _redo(self, outcome: Outcome, is_open: Array, method: Any) -> None:
        if len(chosen := np.flatnonzero(is_open)):
            found = method([block.take(chosen) for block in self._blocks], self._slack[chosen], self._amount[chosen])
            for old, new in zip(outcome.points, found.points, strict=True):
                old[:, chosen] = new
            outcome.level[chosen], outcome.is_settled[chosen] = found.level, found.is_settled

    def _give_idle(self, points: list[Array], leftover: Array) -> None:
        """Items with p = 0 share what the others cannot take."""
        if self._idle:
            indices, blocks, masks = map(list, zip(*self._idle, strict=True))
            amount = np.where(leftover > 8 * EPSILON * self._amount, leftover, 0)
            for index, x in zip(
                indices, share_equally(blocks, [points[i] for i in indices], masks, amount), strict=True
            ):
                points[index] = x


def _level_at_ends(blocks: list[Block], outcome: Outcome, rounding: Array) -> Array:
    """Where every segment is within rounding of an end, λ has a range. Take its top, as `solve` does."""
    pairs = list(zip(blocks, outcome.points, strict=True))
    is_inside = np.zeros(outcome.level.shape, bool)
    for block, x in pairs:
        is_inside |= ((x > block.low + rounding / block.cost) & (x < block.high - rounding / block.cost)).any(0)
        if is_inside.all():
            return outcome.level
    last = np.min(
        [
            np.where((x > b.low) & (x >= b.high - rounding / b.cost), _level_at_high(b), math.inf).min(0)
            for b, x in pairs
        ],
        0,
    )
    first = np.max([np.broadcast_to(block.entry, block.shape).max(0) for block in blocks], 0)
    return np.where(is_inside, outcome.level, np.where(last < math.inf, last, first))


def _level_at_high(block: Block) -> Array:
    direct = block.evaluate(block.high)[0]
    return direct if block.exit is None else np.where(np.isfinite(block.exit) | np.isnan(direct), block.exit, direct)
