"""How linear segments whose marginal value equals λ share what the others leave.

Any division among them is optimal, so a rule must choose. One common κ rises through them all, each within its own
ends, until the remainder is spent. Items with p = 0 get only what the rest cannot take.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cmp_to_key
from itertools import groupby
from typing import NamedTuple

import sympy as sp

from symalloc.reductions.segments import Place, Segment, ordered


@dataclass
class Sharing:
    """The segments that are still TIED have κ = height + (remainder − spent)/load, or just `height` if `is_spent`."""

    places: dict[int, Place]
    height: sp.Expr = sp.S.Zero
    """The last end of a segment that the common κ reached."""
    spent: sp.Expr = sp.S.Zero
    """What all the tied segments cost with the common κ at `height`."""
    load: sp.Expr = sp.S.Zero
    """What one more unit of the common κ costs from there."""
    is_spent: bool = False


class _End(NamedTuple):
    height: sp.Expr
    which: Place
    key: int


def share_equally(tied: dict[int, Segment], compare_remainder: Callable[[sp.Expr], int]) -> Sharing:
    """`compare_remainder(x)` is the sign of the remainder less x. The remainder must be within the segments' room."""
    sharing = Sharing(dict.fromkeys(tied, Place.LOW))
    wanted = {key: segment for key, segment in tied.items() if segment.weight}
    idle = {key: segment for key, segment in tied.items() if not segment.weight}
    if _fill(wanted, sharing, compare_remainder):
        _fill(idle, sharing, compare_remainder)
    return sharing


def _fill(tied: dict[int, Segment], sharing: Sharing, compare_remainder: Callable[[sp.Expr], int]) -> bool:
    """Raise the common κ from one end of a segment to the next. True if some of the remainder is left after all."""
    by_height = cmp_to_key(ordered)
    ends = [_End(segment.end(which), which, key) for which in (Place.LOW, Place.HIGH) for key, segment in tied.items()]
    ends.sort(key=lambda end: by_height(end.height))
    for _, together in groupby(ends, key=lambda end: by_height(end.height)):
        reached = list(together)
        needed = sharing.spent + sharing.load * (reached[0].height - sharing.height)
        side = compare_remainder(needed)
        if side < 0:
            return False
        sharing.height, sharing.spent, sharing.is_spent = reached[0].height, needed, side == 0
        for end in reached:
            if end.which is Place.HIGH:
                sharing.places[end.key] = Place.HIGH
                sharing.load -= tied[end.key].load
            elif not sharing.is_spent:
                sharing.places[end.key] = Place.TIED
                sharing.load += tied[end.key].load
        if sharing.is_spent:
            return False
    return True
