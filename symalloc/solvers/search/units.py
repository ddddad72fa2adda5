"""Whole units that all cost the same: move one at a time, from where it gains least to where it gains most.

For concave utilities that ends at the optimum. From the rounded continuous optimum it takes about one move for each
item, however many units there are.
"""

from functools import cmp_to_key
from heapq import heappop, heappush
from typing import Any

from symalloc.checker import reals
from symalloc.checker.errors import Singular, Undecided
from symalloc.checker.problem import Problem
from symalloc.checker.reals import ZERO, Real, compare, number
from symalloc.solvers.search.polish import Hints

MOVES_PER_ITEM = 20


def _order(a: Real, b: Real) -> int:
    """Gains that cannot be told apart count as equal here. The checker says what that leaves proved."""
    try:
        return compare(a, b)
    except Undecided:
        return 0


_BY_VALUE = cmp_to_key(_order)


def has_equal_steps(problem: Problem) -> bool:
    """Whether every item has a step, every step costs the same, and there is a total to share."""
    costs = {item.step and item.step * item.cost for item in problem.items}
    return len(costs) == 1 and None not in costs and problem.price is None


class _Units:
    """How many steps each item has, with heaps of what the next would gain and what the last one did."""

    def __init__(self, problem: Problem, amounts: list[Real]) -> None:
        self.items, self.amounts = problem.items, list(amounts)
        self._reaches = [problem.reach(item) for item in self.items]
        self._heaps: dict[int, list[tuple[Any, int, int, Real]]] = {1: [], -1: []}
        for index, item in enumerate(self.items):
            x = -reals.least([-item.rounded(amounts[index], -1), -item.lower])
            self.amounts[index] = reals.least([x, self._reaches[index] or x])
            try:
                item.curve.value(self.amounts[index])
            except Singular:  # as log κ at 0
                self.amounts[index] += item.step or ZERO
            self._offer(index)

    def _offer(self, index: int) -> None:
        item, x = self.items[index], self.amounts[index]
        for way, limit in ((1, self._reaches[index]), (-1, item.lower)):
            if x != limit:
                try:
                    change = item.p * (item.curve.value(x + (item.step or ZERO) * number(way)) - item.curve.value(x))
                except Singular:
                    continue
                heappush(self._heaps[way], (_BY_VALUE(-change), way * index, id(x), x))

    def best(self, way: int) -> tuple[int, Real] | None:
        """The item whose move up (`way` 1) or down (−1) changes U most favourably, and that change."""
        heap = self._heaps[way]
        while heap and heap[0][-1] is not self.amounts[abs(heap[0][1])]:
            heappop(heap)
        return (abs(heap[0][1]), -heap[0][0].obj) if heap else None

    def move(self, index: int, way: int) -> None:
        self.amounts[index] += (self.items[index].step or ZERO) * number(way)
        self._offer(index)


def exchange(problem: Problem, amounts: list[Real]) -> Hints:
    """The allocation that no single move improves, starting from these amounts rounded down."""
    units, first = _Units(problem, amounts), problem.items[0]
    assert first.step is not None and problem.budget is not None
    spare = reals.floor((problem.budget - problem.spending(units.amounts)) / (first.step * first.cost))
    short = None
    if problem.target is not None:
        values = (item.p * item.curve.value(x) for item, x in zip(problem.items, units.amounts, strict=True))
        short = problem.target - reals.total(values)
    for _ in range(MOVES_PER_ITEM * len(amounts) + 1000):
        moves = _next_moves(problem, units, spare, short)
        for index, way, change in moves:
            units.move(index, way)
            spare, short = spare - way, short and short - change
        if not moves:
            break
    if spare < 0 and problem.target is None:
        raise Undecided("Within the budget, some item stays where its utility has no finite value that could be found.")
    alike: dict[Any, list[int]] = {}
    for index, item in enumerate(problem.items):
        alike.setdefault(item, []).append(index)
    kinds: list[Any] = [None] * len(amounts)
    for indices in alike.values():
        ranked = sorted((units.amounts[index] for index in indices), key=_BY_VALUE, reverse=True)
        for index, x in zip(indices, ranked, strict=True):
            kinds[index] = ["fixed", str(x.rational if x.is_rational else x.ball.mid().fmpq())]
    return {"kappa": kinds, "multiplier": "1"}


def _next_moves(problem: Problem, units: _Units, spare: int, short: Real | None) -> list[tuple[int, int, Real]]:
    """`spare` units of the budget are unspent, and U is `short` of any target."""
    up, down = units.best(1), units.best(-1)
    if short is not None:
        must_add = reals.sign(short) > 0
        must_remove = down is not None and compare(short, down[1]) <= 0
    else:
        is_free = problem.is_ceiling
        must_add = spare > 0 and up is not None and (not is_free or _order(up[1], ZERO) > 0)
        must_remove = spare < 0 or (is_free and down is not None and _order(down[1], ZERO) >= 0)
    if up and must_add:
        return [(up[0], 1, up[1])]
    if down and must_remove:
        return [(down[0], -1, down[1])]
    if up and down and up[0] != down[0] and _order(up[1], -down[1]) > 0:
        return [(up[0], 1, up[1]), (down[0], -1, down[1])]
    return []
