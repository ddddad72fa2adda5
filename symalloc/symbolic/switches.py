"""Switches choose between smooth formulas, and here they are resolved by asking for the signs of smooth expressions.

Piecewise, Min, Max and Abs each choose by one sign. The staircases, floor and ceiling, choose a whole number n, by the
signs of (argument − n). The caller says what a sign means: at a point, beside it, or throughout a range.
"""

from collections.abc import Callable

import sympy as sp
from sympy.core.relational import Relational

from symalloc.errors import InputError
from symalloc.evaluate.functions import STAIRCASES, SWITCHES
from symalloc.evaluate.intervals import Interval
from symalloc.formats.notation import brief
from symalloc.symbolic.building import substitute

SignOf = Callable[[sp.Expr], int | None]
"""The sign of a smooth expression in the place that the caller has in mind, or None if it is not known."""

HIGHEST_STAIR = 2**256


def next_switch(expr: sp.Expr) -> tuple[sp.Basic, sp.Expr] | None:
    """An outermost switch and its decider. Branches that are not chosen are never looked into.

    The decider of a staircase is its argument. That of any other switch is the expression whose sign settles it.
    """
    if not expr.has(*SWITCHES):
        return None
    node = next(n for n in sp.preorder_traversal(expr) if isinstance(n, SWITCHES))
    if isinstance(node, sp.Piecewise):
        test = next(n for n in sp.preorder_traversal(node.args[0].cond) if isinstance(n, Relational))
        return test, test.lhs - test.rhs
    if isinstance(node, sp.Min | sp.Max):
        return node, node.args[0] - node.args[1]
    return node, node.args[0]


def settle(expr: sp.Expr, switch: sp.Basic, sign: int) -> sp.Expr:
    """The expression with one switch replaced by its choice, given the sign of its decider."""
    if isinstance(switch, STAIRCASES):
        raise InputError(f"{brief(switch)} jumps at every whole number, which is not supported here.")
    if isinstance(switch, Relational):
        outcome = switch.func(sign, 0)
    elif isinstance(switch, sp.Abs):
        outcome = sign * switch.args[0]
    else:
        first_wins = (sign < 0) == isinstance(switch, sp.Min)
        rest = [switch.args[0 if first_wins else 1], *switch.args[2:]]
        outcome = switch.func(*rest, evaluate=False) if len(rest) > 1 else rest[0]
    return substitute(expr, {switch: outcome})


def stair(staircase: sp.Basic, argument: sp.Expr, sign_of: SignOf) -> sp.Integer | None:
    """The value of a floor or ceiling whose argument is, in this place, the smooth expression `argument`."""
    if isinstance(staircase, sp.floor):
        return _floor(argument, sign_of)
    mirrored = _floor(-argument, sign_of)
    return None if mirrored is None else -mirrored


def _floor(argument: sp.Expr, sign_of: SignOf) -> sp.Integer | None:
    """Widen a bracket with low < argument < high until it has both ends, and then bisect it."""
    low: int | None = None
    high: int | None = None
    trial = 0
    while abs(trial) <= HIGHEST_STAIR and (side := sign_of(argument - trial)) is not None:
        if side == 0:
            return sp.Integer(trial)
        low, high = (trial, high) if side > 0 else (low, trial)
        if low is None or high is None:
            trial = side * (trial**2 + 1)
        elif high - low > 1:
            trial = (low + high) // 2
        else:
            return sp.Integer(low)
    return None


def joints(span: Interval, most: int) -> range | None:
    """The whole numbers n at which a staircase may jump while its argument stays in `span`.

    The joints in κ are the zeros of (argument − n). None if there are more than `most`, or infinitely many.
    """
    if not span.is_bounded or not max(abs(span.low), abs(span.high)) < HIGHEST_STAIR:
        return None
    first, last = int(span.low.fmpq().ceil()), int(span.high.fmpq().floor())
    if span.low_open and span.low == first:
        first += 1
    if span.high_open and span.high == last:
        last -= 1
    return range(first, last + 1) if last - first < most else None


def resolve(expr: sp.Expr, sign_of: SignOf) -> sp.Expr | None:
    """The smooth formula that is in force, or None if some sign is not known."""
    while found := next_switch(expr):
        switch, decider = found[0], resolve(found[1], sign_of)
        if decider is None:
            return None
        if isinstance(switch, STAIRCASES):
            if (whole := stair(switch, decider, sign_of)) is None:
                return None
            expr = substitute(expr, {switch: whole})
        else:
            if (sign := sign_of(decider)) is None:
                return None
            expr = settle(expr, switch, sign)
    return expr
