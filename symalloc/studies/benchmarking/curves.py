"""Each item's utility as a list of smooth segments, which both views of a benchmark problem evaluate.

A segment is in force above its low end, so f at a kink is the slope on the left. The first and the last extend beyond
the item's range, for a solver that steps outside it.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import sympy as sp

from symalloc.errors import InputError
from symalloc.model.problem import Item, Problem
from symalloc.model.utility import formula_of
from symalloc.proof.pieces import split
from symalloc.proof.region import Region
from symalloc.reductions.branch import Branch, branch_at
from symalloc.reductions.segments import reduce_to_segments
from symalloc.symbolic.constants import compare
from symalloc.symbolic.switches import next_switch


class Segment(NamedTuple):
    """A stretch of κ on which one smooth formula is in force."""

    branch: Branch
    low: sp.Expr
    high: sp.Expr


@dataclass(frozen=True)
class Curve:
    """One item's utility over the range that it can reach.

    Attributes:
        segments: From low κ to high. There are none if the item has no room to move.
        start: The least κ that the item can have.
        joints: The points at which u may jump, so that no segment can be trusted to give its value there.
    """

    segments: list[Segment]
    start: sp.Expr
    joints: tuple[sp.Expr, ...] = ()


def curves_of(problem: Problem, method: str) -> list[Curve]:
    """One for each item. Where no search is needed, it raises `AssumptionError` as `solve` would."""
    if method == "global" or problem.has_steps:
        curve_for = cache(lambda item: _of_any_shape(item, problem))
        return list(map(curve_for, problem.items))
    curves: dict[int, Curve] = {}
    for group in reduce_to_segments(problem).groups:
        segments = [Segment(segment.branch, segment.low, segment.high) for segment in group.segments]
        curves |= dict.fromkeys(group.indices, Curve(segments, group.low))
    return [curves[index] for index in range(len(problem.items))]


def _of_any_shape(item: Item, problem: Problem) -> Curve:
    high = item.upper
    if problem.budget is not None:
        reach = item.lower + (problem.budget - problem.least_spending) / item.cost
        high = high if compare(high, reach) == -1 else reach
    if not item.p or compare(item.lower, high) != -1:
        return Curve([], item.lower)
    if next_switch(formula_of(item.utility)) is None:
        whole = branch_at(item.utility, item.values, item.lower, 1)
        assert whole is not None
        return Curve([Segment(whole, item.lower, high)], item.lower)
    pieces = split(formula_of(item.utility, item.values), Region(item.lower, high))
    if not all(piece.is_analytic for piece in pieces):
        raise InputError("The pieces of a utility could not all be found. Narrow its range with lower and upper.")
    segments = [Segment(Branch(piece, {}), piece.region.low, piece.region.high) for piece in pieces]
    ends = (item.lower, *(segment.high for segment in segments))
    return Curve(segments, item.lower, tuple(end for end in ends if end is not sp.oo))
