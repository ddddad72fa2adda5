"""A problem as JSON, which is how a saved result holds it and how the checker reads it."""

from typing import Any

import sympy as sp

from symalloc.model.problem import Item, Problem
from symalloc.symbolic.trees import to_tree

ITEM_NUMBERS = ("p", "lower", "upper", "cost")


def stored_problem(problem: Problem, version: int) -> dict[str, Any]:
    numbers = {utility: i for i, utility in enumerate(dict.fromkeys(item.utility for item in problem.items))}
    stored = {
        "utilities": [{"expr": to_tree(u.expr), "var": to_tree(u.var)} for u in numbers],
        "budget": _tree_or_null(problem.budget),
        "price": _tree_or_null(problem.price),
    }
    if version == 2:
        stored |= {"target": _tree_or_null(problem.target), "spend": "at_most" if problem.has_ceiling else "exactly"}
    return stored | {"items": [_stored_item(item, numbers[item.utility], version) for item in problem.items]}


def _stored_item(item: Item, utility_number: int, version: int) -> dict[str, Any]:
    stored = {
        "utility": utility_number,
        "params": {s.name: to_tree(value) for s, value in zip(item.utility.parameters, item.values, strict=True)},
        **{name: to_tree(getattr(item, name)) for name in ITEM_NUMBERS},
    }
    if version == 2:
        stored["step"] = _tree_or_null(item.step)
    return stored


def _tree_or_null(number: sp.Expr | None) -> Any:
    return None if number is None else to_tree(number)
