"""List the ways in which the items of each problem can stand at an optimum.

Items that differ only in p can be taken in order of p, which leaves 2N + 1 ways in place of (N + 2)·2ᴺ⁻¹.
"""

from enum import IntEnum

import numpy as np

from symalloc.evaluate.floats import Array
from symalloc.solvers.arrays.s_shaped.curves import Curves

MAX_NUMBERS = 400_000
"""Ways times items, in all the problems that are handled together."""


class Role(IntEnum):
    """In order of κ. The concave stretch includes the upper bound, and the lower bound too if it begins there."""

    LOWER = 0
    CONVEX = 1
    CONCAVE = 2


class TooManyWaysError(Exception):
    """The problems must be taken fewer at a time."""


def list_roles(curves: Curves) -> tuple[Array, Array]:
    """The problem that each way belongs to, and the roles, with the items in rows and the ways in columns."""
    batch = curves.batch
    problems = np.flatnonzero(curves.is_sound)
    roles = np.empty((0, len(problems)), np.int8)
    left = (batch.slack() + batch.rounding * batch.amount.floats)[problems]
    for item in range(batch.size):
        bend_cost = (curves.cost[item] * (curves.inflection[item] - curves.low[item]))[problems]
        can_move = curves.can_move[item, problems]
        is_allowed = np.empty((len(Role), len(problems)), bool)
        is_allowed[Role.LOWER] = (bend_cost > 0) | ~can_move
        is_allowed[Role.CONVEX] = (bend_cost > 0) & ~(roles == Role.CONVEX).any(0)
        is_allowed[Role.CONCAVE] = can_move & (bend_cost <= left)
        choices = np.arange(len(Role))[:, None]
        gets_more, gets_less = (order.take(problems, 1) for order in _order(curves, item))
        is_allowed &= choices <= np.where(gets_more, roles, Role.CONCAVE).min(0, initial=Role.CONCAVE)
        is_allowed &= choices >= np.where(gets_less, roles, Role.LOWER).max(0, initial=Role.LOWER)
        role, way = np.nonzero(is_allowed)
        if len(way) * batch.size > MAX_NUMBERS:
            raise TooManyWaysError
        problems, roles = problems[way], np.vstack([roles[:, way], role.astype(np.int8)])
        left = left[way] - np.where(role == Role.CONCAVE, bend_cost[way], 0.0)
    return problems, roles


def _order(curves: Curves, item: int) -> tuple[Array, Array]:
    """Whether each earlier item gets at least as much as this one, and whether it gets at most as much."""
    batch, p = curves.batch, curves.p
    is_alike = batch.are_like(item, (batch.lower, batch.upper, batch.cost))
    gets_more = is_alike & ((p > p[item]) | batch.are_like(item, [batch.p]))
    return gets_more[:item], (is_alike & (p < p[item]))[:item]
