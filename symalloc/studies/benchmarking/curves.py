"""Each item's utility as a list of smooth segments, which both views of a benchmark problem evaluate.

A segment is in force above its low end, so f at a kink is the slope on the left. The first and the last extend beyond
the item's range, for a solver that steps outside it.
"""

from dataclasses import dataclass

import sympy as sp

from symalloc.model.problem import Problem
from symalloc.reductions.segments import Segment, reduce_to_segments


@dataclass(frozen=True)
class Curve:
    """One item's utility over the range that it can reach.

    Attributes:
        segments: From low κ to high. There are none if the item has no room to move.
        start: The least κ that the item can have.
    """

    segments: list[Segment]
    start: sp.Expr


def curves_of(problem: Problem) -> list[Curve]:
    """One for each item. It raises `AssumptionError` where `solve` would."""
    curves: dict[int, Curve] = {}
    for group in reduce_to_segments(problem).groups:
        curves |= dict.fromkeys(group.indices, Curve(group.segments, group.low))
    return [curves[index] for index in range(len(problem.items))]
