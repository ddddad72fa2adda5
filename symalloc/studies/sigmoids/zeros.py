"""Enclose the zero of a falling function that is known only through balls.

Newton's method finds it, and the signs of the function on its two sides prove it.
"""

from collections.abc import Callable

from flint import arb

from symalloc.errors import PrecisionError
from symalloc.evaluate.balls import current_bits

Falling = Callable[[arb], tuple[arb, arb]]
"""Its value at a point, which must be a true enclosure, and its slope, which only guides the search."""


class Unresolved(PrecisionError):
    """Balls at the working precision were too wide to decide."""


def zero_between(falling: Falling, low: arb, high: arb, guess: arb | None = None) -> arb:
    """A ball that holds the zero of a function that falls strictly from `low` ≥ 0 to `high`, which may be infinite."""
    point, error = _approximate(falling, low.upper(), high.lower(), guess)
    for factor in (4, 2**8, 2**16):
        below, above = (point - factor * error).mid(), (point + factor * error).mid()
        if low < below and above < high and falling(below)[0] > 0 and falling(above)[0] < 0:
            return below.union(above)
    raise Unresolved("A zero could not be enclosed.")


def _approximate(falling: Falling, low: arb, high: arb, guess: arb | None) -> tuple[arb, arb]:
    """A point near the zero, and an estimate of its error. It bisects when Newton's steps stop shrinking."""
    rounding = arb((1, 4 - current_bits()))
    point = guess.mid() if guess is not None and low < guess.mid() < high else _middle(low, high)
    last_step = step_before_last = arb.pos_inf()
    for _ in range(current_bits() + 200):
        value, slope = falling(point)
        step = -value / slope.mid()
        if not value.is_finite():
            break
        if value.contains(0) or abs(step) < point * rounding:
            return point, step.abs_upper() + point * rounding
        low, high = (point, high) if value > 0 else (low, point)
        following = (point + step).mid()
        if not (low < following < high and 2 * abs(step.mid()) < step_before_last):
            following = _middle(low, high)
        step_before_last, last_step, point = last_step, abs(following - point), following
    raise Unresolved("A zero was not found.")


def _middle(low: arb, high: arb) -> arb:
    if not high.is_finite():
        return (2 * low).mid()
    if high > 4 * low > 0:
        return (low * high).sqrt().mid()
    return ((low + high) / 2).mid()
