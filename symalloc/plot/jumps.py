"""Find where curves jump, so that no line is drawn across a jump.

Wherever a curve changes visibly between two neighbouring points, the interval is cut into parts, again and again. A
change that stays visible over a tiny interval is a jump. The line is broken there by a NaN, as matplotlib expects.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Curves = Callable[[Floats], Floats]
"""From points to an array with a row for each point and a column for each curve."""

VISIBLE = 0.008
"""As a share of the height of the plot: about three pixels."""
PARTS = 4
ROUNDS = 6
MAX_INTERVALS = 300
"""Of each round, with the largest changes first. A curve with a pole has no end of visible changes."""


def with_breaks(curves: Curves, grid: Floats) -> tuple[Floats, Floats]:
    """The points and the curves' values: on the grid, and on both sides of each jump with a break between them."""
    points, values = grid, curves(grid)
    finite = values[np.isfinite(values)]
    if not finite.size:
        return points, values
    least_jump = VISIBLE * max(np.ptp(finite), 1e-9 * np.abs(finite).max())
    for _ in range(ROUNDS):
        steep = _steep_intervals(values, least_jump)
        if not steep.size:
            break
        inside = np.linspace(points[steep], points[steep + 1], PARTS + 1)[1:-1].ravel()
        points, values = _merged(points, values, inside, curves(inside))

    jumps = _steep_intervals(values, least_jump)
    middles = (points[jumps] + points[jumps + 1]) / 2
    breaks = np.where(_changes(values)[jumps] > least_jump, np.nan, values[jumps])
    is_kept = np.isin(points, grid)
    is_kept[jumps] = is_kept[jumps + 1] = True
    return _merged(points[is_kept], values[is_kept], middles, breaks)


def _changes(values: Floats) -> Floats:
    """0 beside a value that is not finite, where no line is drawn anyway."""
    return np.nan_to_num(np.abs(np.diff(np.where(np.isfinite(values), values, np.nan), axis=0)))


def _steep_intervals(values: Floats, least_jump: float) -> NDArray[np.intp]:
    changes = _changes(values).max(axis=1)
    largest = np.argsort(-changes)[:MAX_INTERVALS]
    return largest[changes[largest] > least_jump]


def _merged(points: Floats, values: Floats, more_points: Floats, more_values: Floats) -> tuple[Floats, Floats]:
    points, values = np.concatenate([points, more_points]), np.concatenate([values, more_values])
    order = np.argsort(points)
    return points[order], values[order]
