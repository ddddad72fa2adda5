"""Which items are dropped, by which inequality, and at what budget each would enter."""

from functools import partial
from typing import Any

import sympy as sp

from symalloc.errors import AssumptionError, InputError
from symalloc.evaluate.balls import accurately, to_mpf
from symalloc.evaluate.crossing import Root
from symalloc.evaluate.multiprecision import MPMATH
from symalloc.formats.notation import decimal, plain_number, text
from symalloc.formats.table import Digits, Table, digits_of
from symalloc.model.exact import checked_digits
from symalloc.model.problem import is_sequence, read_weights
from symalloc.precision import bits_needed, working_bits
from symalloc.reductions.branch import slope_beside
from symalloc.results.allocation import Allocation
from symalloc.results.solve import solve
from symalloc.studies.dropping import MAX_DISTINCT_WEIGHTS, entry_budgets

LONGEST_FORMULA = 60


@working_bits()
def threshold_table(u: Any, p: Any, budget: Any, *, price: Any, params: Any, digits: int, **limits: Any) -> Table:
    """Entry budgets appear for the paper's problem: one utility, and no bounds or costs."""
    labels, weights = read_weights(p, symbolic=budget is None and price is None)
    table = Table(
        {"item": label, "p": Digits(plain_number(weight))} for label, weight in zip(labels, weights, strict=True)
    )
    is_plain = not (limits or is_sequence(u) or any(map(is_sequence, params.values())))
    is_solved = budget is not None or price is not None
    if is_solved:
        _add_tests(table, solve(u, p, budget, price=price, params=params, digits=digits, **limits))
    elif not is_plain:
        raise InputError(
            "Entry budgets need one utility, without bounds or costs. Give --budget to see what is dropped."
        )
    if is_plain and (not is_solved or len(set(weights)) <= MAX_DISTINCT_WEIGHTS):
        try:
            _add_entries(table, entry_budgets(u, p, params=params), checked_digits(digits))
        except AssumptionError:  # concave as far as this budget, but not as far as every entry
            if not is_solved:
                raise
    return table


def _add_tests(table: Table, best: Allocation) -> None:
    shown, at_lower = min(best.digits, 8), set(best.at_lower)
    for index, (row, item) in enumerate(zip(table, best._problem.items, strict=True)):
        threshold = to_mpf(accurately(partial(slope_beside, item, item.lower, 1), 64))
        name = f"p·f({plain_number(item.lower)}⁺){'' if item.cost == 1 else '/c'}"
        left, right = (decimal(number, shown).replace("+inf", "∞") for number in (threshold, best.multiplier))
        relation = "≤" if index in at_lower else "≥" if left == right else ">"
        row |= {"kappa": digits_of(best.kappa[index], best.digits), "dropped": not best.kappa[index]}
        row["because"] = "its bounds fix it" if item.lower == item.upper else f"{name} = {left} {relation} λ = {right}"


def _add_entries(table: Table, entries: tuple[sp.Expr, ...], digits: int) -> None:
    for row, entry in zip(table, entries, strict=True):
        if entry.free_symbols or entry is sp.oo:
            row["enters_above"] = "never" if entry is sp.oo else text(entry)
            continue
        with working_bits(bits_needed(digits)):
            row["enters_above"] = digits_of(MPMATH.number(entry), digits)
        row["exactly"] = "" if entry.has(Root) or len(formula := text(entry)) > LONGEST_FORMULA else Digits(formula)
