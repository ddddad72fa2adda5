"""How linear segments whose marginal value equals λ share what the others leave.

Any division among them is optimal, so a rule must choose. One common κ rises through them all, each within its own
ends, until the remainder is spent. Items with p = 0 get only what the rest cannot take.

`water_level` is that rule, for floats and for exact numbers alike. `share_equally` applies it to exact segments.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cmp_to_key
from typing import NamedTuple

import numpy as np
import sympy as sp

from symalloc.evaluate.floats import Array
from symalloc.reductions.segments import Place, Segment, ordered


class WaterLevel(NamedTuple):
    """How far the common κ rises in each problem. Beyond `height`, it is height + (remainder − spent)/load.

    Attributes:
        height: The last end of a segment that it reaches.
        spent: What the segments cost with the common κ there.
        load: What one more unit of the common κ costs from there.
        is_rising: Which segments rise further.
        is_full: Which segments are at their high ends. The rest are at their low ends.
    """

    height: Array
    spent: Array
    load: Array
    is_rising: Array
    is_full: Array


def water_level(ends: Array, order: Array, loads: Array, is_affordable: Callable[[Array], Array]) -> WaterLevel:
    """Bisect on the ends of the segments for the last that the remainder pays for. Each column is one problem.

    Args:
        ends: The low ends of the segments, followed by their high ends.
        order: The rows of `ends` in the order in which the common κ meets them.
        loads: What one more unit of κ costs in each segment.
        is_affordable: Whether the remainder of each problem is at least the amount given.
    """
    count, problems = len(loads), np.arange(ends.shape[1])
    heights = ends[order, problems]
    ranks = np.argsort(order, axis=0)
    first, last = ranks[:count], ranks[count:]

    def spent_at(rank: Array) -> Array:
        reached = heights[np.clip(rank, first, last), problems]
        return (loads * (reached - ends[:count])).sum(0)

    paid_for, too_dear = np.zeros(len(problems), int), np.full(len(problems), len(ends))
    while (too_dear - paid_for > 1).any():
        middle = (paid_for + too_dear) // 2
        can_pay = is_affordable(spent_at(middle))
        paid_for, too_dear = np.where(can_pay, middle, paid_for), np.where(can_pay, too_dear, middle)
    is_full = last <= paid_for
    is_rising = (first <= paid_for) & ~is_full
    load = np.where(is_rising, loads, 0).sum(0)
    return WaterLevel(heights[paid_for, problems], spent_at(paid_for), load, is_rising, is_full)


@dataclass
class Sharing:
    """A `WaterLevel` for exact segments. If `is_spent`, nothing remains to raise the TIED ones above `height`."""

    places: dict[int, Place]
    height: sp.Expr = sp.S.Zero
    spent: sp.Expr = sp.S.Zero
    load: sp.Expr = sp.S.Zero
    is_spent: bool = False


def share_equally(tied: dict[int, Segment], compare_remainder: Callable[[sp.Expr], int]) -> Sharing:
    """`compare_remainder(x)` is the sign of the remainder less x. The remainder must be within the segments' room."""
    if not tied:
        return Sharing({})
    segments, by_height = list(tied.values()), cmp_to_key(ordered)
    ends = [segment.low for segment in segments] + [segment.high for segment in segments]
    is_idle = [not segment.weight for segment in segments] * 2
    order = sorted(range(len(ends)), key=lambda row: (is_idle[row], by_height(ends[row])))
    level = water_level(
        np.array(ends, dtype=object)[:, None],
        np.array(order)[:, None],
        np.array([segment.load for segment in segments], dtype=object)[:, None],
        lambda amounts: compare_remainder(amounts[0]) >= 0,
    )
    height, spent, load = level.height[0], level.spent[0], sp.S.Zero + level.load[0]
    is_spent = compare_remainder(spent) == 0
    places = dict.fromkeys(tied, Place.LOW)
    for key, is_rising, is_full in zip(tied, level.is_rising[:, 0], level.is_full[:, 0], strict=True):
        if is_full:
            places[key] = Place.HIGH
        elif is_rising and not (is_spent and ordered(tied[key].low, height) == 0):
            places[key] = Place.TIED
    return Sharing(places, height, spent, load, is_spent)
