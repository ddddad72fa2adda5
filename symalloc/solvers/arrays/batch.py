"""The inputs of `solve_array`, checked, and laid out with items in rows and problems in columns."""

import math
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from symalloc.errors import InfeasibleError, InputError
from symalloc.evaluate.floats import FLOATS
from symalloc.model.exact import exact
from symalloc.model.problem import (
    Problem,
    check_budget_or_price,
    is_sequence,
    labelled,
    make_problem,
    per_item,
    read_utilities,
)
from symalloc.model.utility import Utility, as_utility, match_parameters, parameter_value
from symalloc.solvers.arrays.block import EPSILON, Array, columns

TILE = 64_000
"""Numbers handled at a time, so that the working arrays stay in the processor's cache."""
MAX_NUMBERS = 10**9


def rows(array: Array, chosen: Any) -> Array:
    return array[chosen] if np.ndim(array) and array.shape[0] > 1 else array


def tile(array: Array, items: Any, problems: Any) -> Array:
    part = rows(columns(array, problems), items)
    return np.ascontiguousarray(part) if np.ndim(part) else part


@dataclass
class Batch:
    """Each array is a scalar, or has the shape (items or 1, problems or 1). `amount` has one entry per problem."""

    shape: tuple[int, ...]
    utilities: dict[Utility, Any]
    """The items that have each utility: a range, or an array of indices."""
    p: Array
    lower: Array
    upper: Array
    cost: Array
    params: dict[sp.Symbol, Array]
    amount: Array
    has_price: bool

    def __post_init__(self) -> None:
        self.size, self.count = self.shape[-1], math.prod(self.shape[:-1])
        self.slack: Array = None if self.has_price else np.maximum(self.amount - self.spending(self.lower), 0)

    def spending(self, amounts: Array) -> Array:
        product = amounts * self.cost
        return product.sum(0) if np.shape(product)[:1] == (self.size,) else np.ravel(product * self.size)

    def problem_tiles(self) -> Iterator[slice]:
        width = TILE // self.size if self.size <= TILE // 32 else 1
        return (slice(start, min(start + width, self.count)) for start in range(0, self.count, width))

    def item_tiles(self) -> Iterator[tuple[Utility, Any, int]]:
        for utility, members in self.utilities.items():
            for start in range(0, len(members), TILE):
                part = members[start : start + TILE]
                yield utility, slice(part.start, part.stop) if isinstance(part, range) else part, len(part)

    def name(self, problem: int) -> str:
        index = tuple(map(int, np.unravel_index(problem, self.shape[:-1])))
        return f"problem {index[0] if len(index) == 1 else index}" if index else "the problem"

    def exact_problem(self, index: int) -> Problem:
        def own(array: Array) -> list[float]:
            return np.broadcast_to(columns(array, slice(index, index + 1)), (self.size, 1))[:, 0].tolist()

        utilities: list[Any] = [None] * self.size
        for utility, members in self.utilities.items():
            for item in members:
                utilities[item] = utility
        amount = float(self.amount[index])
        options = {"lower": own(self.lower), "upper": own(self.upper), "costs": own(self.cost)}
        params = {symbol: own(values) for symbol, values in self.params.items()}
        budget, price = (None, amount) if self.has_price else (amount, None)
        return make_problem(utilities, own(self.p), budget, params=params, price=price, **options)


def _floats(value: Any, name: str, missing: float = math.nan) -> Array:
    if value is None or type(value) is float:
        return np.array(missing if value is None else value)
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. Give a rectangular array.") from None
    if isinstance(value, np.ndarray) and hasattr(value, "mask") and np.any(value.mask):
        raise InputError(f"{name} has masked entries. Fill them, or leave those problems out.")
    if array.dtype.kind in "fiu":
        return array.astype(np.float64, copy=False)
    cells = np.asarray(value, dtype=object).ravel()
    numbers = [missing if cell is None else exact(cell, name, infinite=True) for cell in cells]
    floats = [math.inf if n is sp.oo else n if isinstance(n, float) else FLOATS.number(n) for n in numbers]
    return np.array(floats, dtype=np.float64).reshape(array.shape)


def _check(array: Array, name: str, is_fine: Array, need: str) -> None:
    if not is_fine.all():
        index = np.unravel_index(np.argmin(is_fine), array.shape)
        place = f"[{', '.join(map(str, index))}]" if index else ""
        raise InputError(f"{name}{place} is {array[index]}, but it must be {need}.")


def _nonnegative(value: Any, name: str, missing: float = math.nan, zero: bool = True) -> Array:
    array = _floats(value, name, missing)
    least, most = 0.0 if zero else math.ulp(0), math.inf if missing == math.inf else sys.float_info.max
    lowest, highest = (array.min(initial=most), array.max(initial=least)) if array.ndim else (float(array),) * 2
    if not least <= lowest <= most or not highest <= most:
        _check(
            array,
            name,
            (array >= least) & (array <= most),
            f"a finite number, {'zero or more' if zero else 'above zero'}",
        )
    return array


def _parameter(symbol: sp.Symbol, value: Any, members: Any) -> Array:
    array = _floats(value, symbol.name)
    if array.ndim and array.shape[-1] > 1 and not members.all() and array.shape[-1] == len(members):
        array = np.where(members, array, array[..., [np.argmax(members)]])  # the other items' entries are never read
    _check(array, symbol.name, np.isfinite(array), "finite")
    if not (symbol.is_positive and not symbol.is_rational and (array > 0).all()):
        for suspect in (
            np.unique(array) if symbol.is_rational else {array.min(), array.max(), array.flat[np.abs(array).argmin()]}
        ):
            parameter_value(symbol, suspect)
    return array


def make_batch(u: Any, p: Any, budget: Any, params: Any, lower: Any, upper: Any, costs: Any, price: Any) -> Batch:
    check_budget_or_price(budget, price)
    labels = None
    if isinstance(p, Mapping) or (hasattr(p, "iloc") and p.ndim == 1):
        labels, p = labelled(p, "p") if isinstance(p, Mapping) else (tuple(p.keys()), p.to_numpy())

    def in_order(value: Any, name: str) -> Any:
        has_labels = isinstance(value, Mapping) or (labels and hasattr(value, "iloc") and value.ndim == 1)
        return per_item(value, name, labels or tuple(range(len(value))), lambda cell, _: cell) if has_labels else value

    weights = _nonnegative(p, "p")
    if weights.ndim == 0 or weights.shape[-1] == 0:
        raise InputError("p is empty or a single number. Its last axis must hold one weight per item.")
    size = weights.shape[-1]
    _check(np.zeros(weights.shape[:-1]), "The sum of p", weights.max(-1) > 0, "positive")
    utilities = _group_utilities(u, labels, size)
    symbols = tuple(dict.fromkeys(symbol for utility in utilities for symbol in utility.parameters))
    arrays = {
        "p": weights.copy(),
        "lower": _nonnegative(in_order(lower, "lower"), "lower", 0.0),
        "upper": _nonnegative(in_order(upper, "upper"), "upper", math.inf),
        "costs": _nonnegative(in_order(costs, "costs"), "costs", zero=False),
    }
    values = {}
    for symbol, value in match_parameters(params, symbols).items():
        members = np.ones(size, bool)
        for utility in (utility for utility in utilities if symbol not in utility.parameters):
            members[utilities[utility]] = False
        values[symbol] = _parameter(symbol, in_order(value, symbol.name), members).copy()
    name = "budget" if price is None else "price"
    amount = _nonnegative(budget if price is None else price, name)
    shape = _common_shape(arrays | {symbol.name: array for symbol, array in values.items()}, name, amount)

    def laid_out(array: Array) -> Array:
        if array.size == 1:
            return array.reshape(())[()]
        if array.size == array.shape[-1] and math.prod(array.shape[:-1]) == 1:
            return array.reshape(-1, 1)
        return np.broadcast_to(array, (*shape[:-1], array.shape[-1])).reshape(-1, array.shape[-1]).T

    flat = np.broadcast_to(amount, shape[:-1]).ravel() if len(shape) > 1 else amount.reshape(1)
    by_symbol = {symbol: laid_out(array) for symbol, array in values.items()}
    p, lower, upper, costs = map(laid_out, arrays.values())
    batch = Batch(shape, utilities, p, lower, upper, costs, by_symbol, flat, price is not None)
    _check_feasible(batch)
    return batch


def _group_utilities(u: Any, labels: tuple[Any, ...] | None, size: int) -> dict[Utility, Any]:
    if not is_sequence(u):
        return {as_utility(u): range(size)}
    members: dict[Utility, list[int]] = {}
    for index, utility in enumerate(read_utilities(u, labels or tuple(range(size)))):
        members.setdefault(utility, []).append(index)
    return {utility: np.array(indices) for utility, indices in members.items()}


def _common_shape(arrays: dict[str, Array], name: str, amount: Array) -> tuple[int, ...]:
    shapes = {key: array.shape for key, array in arrays.items() if array.ndim}
    try:
        shape = (
            np.broadcast_shapes(*shapes.values(), (*amount.shape, 1)) if amount.ndim or len(shapes) > 1 else shapes["p"]
        )
    except ValueError:
        shape = None
    if shape is None or shape[-1] != shapes["p"][-1]:
        listed = ", ".join(f"{key} {value}" for key, value in (shapes | {name: amount.shape}).items())
        raise InputError(
            f"These shapes do not fit: {listed}. The last axis is items, except in the {name}; "
            "give a value for each problem the shape (problems, 1)."
        )
    if math.prod(shape) > MAX_NUMBERS:
        raise InputError(
            f"The result would have the shape {shape}; the limit is {MAX_NUMBERS:,} numbers. Split the batch."
        )
    return shape


def _check_feasible(batch: Batch) -> None:
    if np.any(is_crossed := batch.lower > batch.upper):
        problem, item = np.argwhere(np.broadcast_to(is_crossed, (batch.size, batch.count)).T)[0]
        raise InfeasibleError(f"In {batch.name(problem)}, lower is above upper for item {item}.")
    if batch.has_price:
        return
    least, most = batch.spending(batch.lower), batch.spending(batch.upper)
    rounding = 8 * EPSILON * batch.amount
    if (is_excluded := (least > batch.amount + rounding) | (most < batch.amount - rounding)).any():
        index = int(np.argmax(is_excluded))
        least, most = (np.broadcast_to(bound, batch.amount.shape)[index] for bound in (least, most))
        raise InfeasibleError(
            f"In {batch.name(index)}, no allocation spends the budget {batch.amount[index]}: the lower bounds cost "
            f"{least} in all, and the upper bounds {most}. Change the budget or the bounds."
        )
