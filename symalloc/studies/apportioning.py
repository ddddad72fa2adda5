"""Rounding shares to whole units by largest remainders, exactly and in float64.

Each share is rounded down. What that frees buys one more unit for each item that was rounded, from the largest
remainder to the smallest, wherever it is enough; the rest goes to the continuous items, in proportion.
"""

from functools import cmp_to_key

import numpy as np
import sympy as sp

from symalloc.evaluate.balls import ball, to_rational
from symalloc.evaluate.floats import Array
from symalloc.precision import working_bits
from symalloc.symbolic.building import height
from symalloc.symbolic.constants import compare, total

FLOAT_PLACES = 9
"""In float64, counts of units that agree to this many decimal places are taken to be equal."""


def nearest_multiple(amount: sp.Expr, step: sp.Expr) -> sp.Expr:
    count = amount / step
    if not count.is_Rational:
        with working_bits(128 + height(count)):
            count = to_rational(ball(count).mid())
    return step * ((2 * count.p + count.q) // (2 * count.q))


def in_whole_units(shares: list[sp.Expr], costs: list[sp.Expr], steps: list[sp.Expr | None]) -> list[sp.Expr]:
    """Amounts near `shares` that cost no more. Numbers that no precision tells apart count as equal."""
    amounts, remainders, stepped = list(shares), {}, {i: step for i, step in enumerate(steps) if step is not None}
    for i, step in stepped.items():
        nearest = nearest_multiple(shares[i], step)
        amounts[i] = nearest - step if compare(nearest, shares[i]) == 1 else nearest
        remainders[i] = (shares[i] - amounts[i]) / step
    left = total(costs[i] * (shares[i] - amounts[i]) for i in stepped)

    def larger_first(i: int, j: int) -> int:
        return compare(remainders[j], remainders[i]) or 0

    for i in sorted(remainders, key=cmp_to_key(larger_first)):
        if compare(remainders[i], sp.S.Zero) == 1 and compare(costs[i] * stepped[i], left) != 1:
            amounts[i] += stepped[i]
            left -= costs[i] * stepped[i]

    continuous = [i for i, share in enumerate(shares) if i not in stepped and share]
    held = total(costs[i] * shares[i] for i in continuous)
    for i in continuous:
        amounts[i] += shares[i] * left / held
    return amounts


def floats_in_whole_units(shares: Array, costs: Array, steps: Array) -> Array:
    """The same for a row of shares for each problem. A continuous item has the step NaN."""
    is_stepped = ~np.isnan(steps)
    counts = shares / steps
    wholes = np.floor(counts.round(FLOAT_PLACES))
    remainders = np.where(is_stepped, counts - wholes, 0)
    unit_costs = np.where(is_stepped, costs * steps, 0)
    left = remainders @ unit_costs

    remainders, problems = remainders.round(FLOAT_PLACES), np.arange(len(shares))
    for items in np.argsort(-remainders, axis=1, kind="stable").T:
        is_affordable = unit_costs[items] <= left + unit_costs[items] * 10.0**-FLOAT_PLACES
        gets_one = (remainders[problems, items] > 0) & is_affordable
        wholes[problems[gets_one], items[gets_one]] += 1
        left -= np.where(gets_one, unit_costs[items], 0)

    held = np.where(is_stepped, 0, shares) @ costs
    growth = np.divide(left, held, out=np.zeros_like(left), where=held > 0)
    return np.where(is_stepped, wholes * steps, shares * (1 + growth[:, None]))
