"""How far an allocation is from the optimality conditions, judged by its own marginal values alone.

The conditions ask that no item would gain more from a unit than another would lose with it. At a price, the market is
one more party, which buys and sells at that price.
"""

from functools import partial, reduce

import mpmath
import sympy as sp
from flint import arb

from symalloc.certify.optimum import is_tight
from symalloc.evaluate.balls import accurately, ball, to_mpf
from symalloc.evaluate.multiprecision import Mpf
from symalloc.model.problem import Item, Problem
from symalloc.proof.composition import SLOPE
from symalloc.reductions.branch import branch_at, slope_beside
from symalloc.reductions.segments import ordered
from symalloc.symbolic.building import height
from symalloc.symbolic.constants import compare

RESIDUAL_BITS = 50
MAX_EXTRA_BITS = 4096

Holding = tuple[Item, sp.Expr]
"""An item and its amount."""


def residual(problem: Problem, amounts: list[sp.Expr]) -> Mpf:
    """(gain − loss)/max(|gain|, |loss|) for the best move, or 0. One too small to resolve is given as a bound."""
    evaluate = partial(_relative_gain, problem, *_movable(problem, amounts))
    input_bits = 2 * max(map(height, amounts))
    found = accurately(evaluate, RESIDUAL_BITS, 128 + input_bits)
    if not is_tight(found, RESIDUAL_BITS):
        if meets_conditions(problem, amounts):
            return mpmath.mpf(0)
        found = accurately(evaluate, RESIDUAL_BITS, MAX_EXTRA_BITS + input_bits)
    return to_mpf(found.upper() if found.is_finite() and found.contains(0) else found)


def meets_conditions(problem: Problem, amounts: list[sp.Expr]) -> bool:
    """Whether algebra shows that no small move gains anything."""
    can_rise, can_fall = _movable(problem, amounts)
    market = [] if problem.price is None else [problem.price]
    gains = [_exact_marginal(item, amount, 1) for item, amount in can_rise] + market
    losses = [_exact_marginal(item, amount, -1) for item, amount in can_fall] + market
    if not gains or not losses:
        return True
    if None in gains or None in losses:
        return False
    best = gains[0]
    for gain in gains[1:]:
        if (order := compare(gain, best)) is None:
            return False
        best = gain if order > 0 else best
    return all(compare(best, loss) in (-1, 0) for loss in losses)


def _movable(problem: Problem, amounts: list[sp.Expr]) -> tuple[list[Holding], list[Holding]]:
    """The items that can take more, and those that can give some up."""
    holdings = list(zip(problem.items, amounts, strict=True))
    can_rise = [index for index, (item, x) in enumerate(holdings) if ordered(x, item.upper) < 0]
    can_fall = [index for index, (item, x) in enumerate(holdings) if ordered(x, item.lower) > 0]
    if problem.price is None:  # no item trades with itself, and u may be anything beyond its reach
        can_rise, can_fall = (
            [index for index in can_rise if can_fall != [index]],
            [index for index in can_fall if can_rise != [index]],
        )
    return [holdings[index] for index in can_rise], [holdings[index] for index in can_fall]


def _relative_gain(problem: Problem, can_rise: list[Holding], can_fall: list[Holding]) -> arb:
    market = [] if problem.price is None else [ball(problem.price)]
    gains = [slope_beside(item, amount, 1) for item, amount in can_rise] + market
    losses = [slope_beside(item, amount, -1) for item, amount in can_fall] + market
    if not gains or not losses:
        return arb(0)
    if any(marginal.is_nan() for marginal in gains + losses):
        return arb.nan()
    gain, loss = reduce(arb.max, gains), reduce(arb.min, losses)
    if gain <= loss:
        return arb(0)
    if not (gain.is_finite() and loss.is_finite()):
        return arb(1)
    return ((gain - loss) / abs(gain).max(abs(loss))).max(0)


def _exact_marginal(item: Item, amount: sp.Expr, side: int) -> sp.Expr | None:
    if not item.p:
        return sp.S.Zero
    branch = branch_at(item.utility, item.values, amount, side)
    slope = None if branch is None else branch.exact_limit(SLOPE, amount, side)
    return None if slope is None else item.p / item.cost * slope
