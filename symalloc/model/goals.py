"""What decides how much is spent in all: a budget, a price, or a target for the overall utility."""

from dataclasses import dataclass
from typing import TypeAlias

import sympy as sp

from symalloc.errors import InputError
from symalloc.formats.notation import brief
from symalloc.model.exact import exact, nonnegative
from symalloc.model.inputs import Number


@dataclass(frozen=True)
class Budget:
    """Maximise U while spending exactly `amount`, or at most that much if it is a ceiling."""

    amount: sp.Expr
    is_ceiling: bool = False


@dataclass(frozen=True)
class Price:
    """Maximise U less `amount` for each unit that is spent."""

    amount: sp.Expr


@dataclass(frozen=True)
class Target:
    """Spend the least at which U reaches `amount`."""

    amount: sp.Expr


Goal: TypeAlias = Budget | Price | Target


def read_goal(
    budget: Number | None, price: Number | None, target: Number | None, spend: object, has_steps: bool
) -> Goal:
    """The one goal that the arguments of `solve` state. Steps seldom add up to a budget, so they make it a ceiling."""
    if target is None:
        check_budget_or_price(budget, price)
    elif budget is not None or price is not None:
        raise InputError(f"Give either a target or a {'price' if budget is None else 'budget'}, not both.")
    if spend is not None and (not isinstance(spend, str) or spend not in ("exactly", "at_most")):
        raise InputError(f"spend is {brief(spend)}, but it must be 'exactly' or 'at_most'.")
    if budget is not None:
        is_ceiling = has_steps if spend is None else spend == "at_most"
        return Budget(nonnegative(budget, "The budget"), is_ceiling)
    if spend == "at_most":
        raise InputError("spend='at_most' makes a budget a ceiling, but there is no budget. Give one, or leave it out.")
    if price is not None:
        return Price(nonnegative(price, "The price"))
    return Target(exact(target, "The target"))


def check_budget_or_price(budget: object, price: object) -> None:
    if budget is None and price is None:
        raise InputError("Give either a budget or a price.")
    if budget is not None and price is not None:
        raise InputError("Give either a budget or a price, not both.")
