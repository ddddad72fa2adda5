"""The value of an allocation that is given exactly, for utilities that may jump.

At 0 a utility means its limit from above, unless its formula says otherwise there, as `ceiling` does.
"""

from collections.abc import Sequence

import sympy as sp
from flint import arb

from symalloc.evaluate.balls import ball
from symalloc.evaluate.functions import STAIRCASES
from symalloc.model.problem import Item, Problem
from symalloc.model.utility import Utility
from symalloc.reductions.branch import VALUE, branch_at, exact_utility_at, utility_at
from symalloc.reductions.values import ball_sum
from symalloc.symbolic import points
from symalloc.symbolic.constants import compare, is_not_finite, total

_JUMPING = (sp.Piecewise, sp.sign, sp.Heaviside, sp.acot, *STAIRCASES)


def may_jump(utility: Utility) -> bool:
    return bool(utility.expr.has(*_JUMPING))


def _own_value(item: Item, amount: sp.Expr) -> sp.Expr | None:
    """p·u(0), if the amount is 0 and the formula has a value of its own there."""
    u = item.utility
    if amount != 0 or not may_jump(u) or (u.var.is_positive and not u.expr.has(*STAIRCASES)):
        return None
    value = points.value_at(u.expr, {u.var: sp.S.Zero, **dict(zip(u.parameters, item.values, strict=True))})
    return None if is_not_finite(value) else item.p * value


def term_at(item: Item, amount: sp.Expr) -> arb:
    """p·u: −∞ at a pole, and NaN where u is not real."""
    own = _own_value(item, amount)
    return utility_at(item, amount) if own is None else ball(own)


def exact_term_at(item: Item, amount: sp.Expr) -> sp.Expr | None:
    own = _own_value(item, amount)
    return exact_utility_at(item, amount) if own is None else own


def value_at(problem: Problem, amounts: Sequence[sp.Expr]) -> arb:
    """U, at the working precision."""
    return ball_sum(list(map(term_at, problem.items, amounts)))


def exact_value_at(problem: Problem, amounts: Sequence[sp.Expr]) -> sp.Expr | None:
    """U as an expression; None if it cannot be written down, or is not finite."""
    terms = [term for term in map(exact_term_at, problem.items, amounts) if term is not None]
    return None if len(terms) < len(amounts) or any(map(is_not_finite, terms)) else total(terms)


def jump_beside(item: Item, amount: sp.Expr, side: int) -> int | None:
    """The sign of the jump in p·u as κ moves up (`side` 1) or down (−1) from here: 0 for none, None if unknown."""
    if not (item.p and may_jump(item.utility)):
        return 0
    branch, here = branch_at(item.utility, item.values, amount, side), exact_term_at(item, amount)
    beside = None if branch is None else branch.exact_limit(VALUE, amount, side)
    return None if here is None or beside is None else compare(item.p * beside, here)
