"""When items are dropped, in closed form: entry budgets and the critical cue validity."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cmp_to_key
from itertools import combinations
from typing import Any

import sympy as sp

from symalloc.errors import AssumptionError, InputError, PrecisionError
from symalloc.evaluate.program import X
from symalloc.formats.notation import brief, shortened, text
from symalloc.model.exact import exact, nonnegative
from symalloc.model.problem import read_weights
from symalloc.model.utility import Utility, as_utility, formula_of, with_values
from symalloc.precision import working_bits
from symalloc.proof.composition import SLOPE, nth_derivative
from symalloc.proof.ends import limit
from symalloc.proof.pieces import Piece, formula_beside, split
from symalloc.proof.prover import prover_for
from symalloc.proof.region import Region
from symalloc.proof.resource import is_linear, resource_at
from symalloc.reductions.assumptions import own_support, wide_support
from symalloc.reductions.segments import ordered
from symalloc.results.solve import warn_if
from symalloc.symbolic.building import substitute
from symalloc.symbolic.constants import compare, sign

MAX_DISTINCT_WEIGHTS = 200


@dataclass(frozen=True)
class Tier:
    """Items of equal weight."""

    p: sp.Expr
    indices: tuple[int, ...]


def tiers_of(p: Any) -> list[Tier]:
    """Most likely first. Symbolic weights are taken to be in that order already."""
    members: dict[sp.Expr, list[int]] = {}
    for index, weight in enumerate(read_weights(p, symbolic=True)[1]):
        members.setdefault(weight, []).append(index)
    if len(members) > MAX_DISTINCT_WEIGHTS:
        raise InputError(f"Formulas for more than {MAX_DISTINCT_WEIGHTS} distinct weights are too long. Use solve.")
    weights = list(members)
    if not any(weight.free_symbols for weight in weights):
        weights.sort(key=cmp_to_key(ordered), reverse=True)
    elif rising := next(((a, b) for a, b in combinations(weights, 2) if compare(a, b) == -1), None):
        raise InputError(f"With symbols, p must fall in the order given, but {brief(rising[0])} < {brief(rising[1])}.")
    return [Tier(weight, tuple(members[weight])) for weight in weights]


@dataclass(frozen=True)
class ConcaveRange:
    """The pieces of a utility from κ = 0 for as long as it is concave, and what could not be proved of them."""

    pieces: tuple[Piece, ...]
    doubt: str | None


def concave_range(u: Utility, budget: sp.Expr = sp.oo) -> ConcaveRange:
    """With a numeric budget, u is checked as `solve` checks it. Otherwise it must be concave and rise at first."""
    if budget.is_number and budget not in (0, sp.oo) and not u.parameters:
        arguments = u, (), sp.S.Zero, budget, True
        support = wide_support(*arguments) or own_support(*arguments, "an item")
        return ConcaveRange(split(formula_of(u), Region(sp.S.Zero, budget)), support.doubt)
    prover, subject = prover_for(formula_of(u), Region()), f"u = {shortened(text(u.expr))}"
    if prover.concave.holds is False:
        ranges = prover.concave_ranges()
        if not ranges or ranges[0].low != 0:
            raise AssumptionError(f"{subject} is not concave from κ = 0. {prover.concave.reason}", prover.concave)
        prover = prover_for(formula_of(u), ranges[0])
    if not isinstance(start := u.marginal_at_zero, (sp.Piecewise, sp.Limit)) and sign(start) == -1:
        raise AssumptionError(f"{subject} is not increasing. {prover.increasing.reason}", prover.increasing)
    if prover.concave.holds is not None or prover.concave.condition is not None:
        return ConcaveRange(prover.pieces, None)
    return ConcaveRange(prover.pieces, f"It is undecided whether {subject} is concave.")


def where_concave(u: Utility, results: list[sp.Expr]) -> list[sp.Expr]:
    """Formulas that are NaN for the parameters at which u is not proved concave."""
    test = prover_for(formula_of(u), Region()).concave.condition if u.parameters else None
    test = None if isinstance(u.marginal_at_zero, sp.Piecewise) else test  # the cases of f(0⁺) say so already
    return results if test is None or isinstance(test, sp.Ne) else [sp.Piecewise((result, test)) for result in results]


def _by_cases(u: Utility, compute: Callable[[Utility, sp.Expr], list[sp.Expr]]) -> list[sp.Expr]:
    """Apply `compute` to u and f(0⁺), in each case of the parameters in which u can be concave."""
    start = u.marginal_at_zero
    if isinstance(start, sp.Limit):
        raise PrecisionError(f"The limit f(0⁺) of {brief(u.expr)} could not be established. Write u in another form.")
    if not isinstance(start, sp.Piecewise):
        return compute(u, start)
    cases = []
    for value, test in start.args:
        if isinstance(test, sp.Eq) and test.lhs.is_Symbol and test.rhs.is_number:
            special = with_values(u, {test.lhs: test.rhs})
            cases.append([(result, test) for result in _by_cases(special, compute)])
        elif value is sp.oo:
            cases.append([(result, test) for result in compute(u, value)])
    return [sp.Piecewise(*column) for column in zip(*cases, strict=True)]


def tier_entries(u: Utility, tiers: list[Tier]) -> list[sp.Expr]:
    def entries(u: Utility, start: sp.Expr) -> list[sp.Expr]:
        if start is sp.oo:
            return [sp.S.Zero if tier.p != 0 else sp.oo for tier in tiers]
        pieces = concave_range(u).pieces
        return [_entry(u, pieces, tiers[:i], tier.p * start) if tier.p != 0 else sp.oo for i, tier in enumerate(tiers)]

    # A weight with symbols in it is positive, whether or not it was declared so.
    stand_ins = {tier.p: sp.Dummy(positive=True) for tier in tiers if tier.p.free_symbols and not tier.p.is_positive}
    tiers = [Tier(stand_ins.get(tier.p, tier.p), tier.indices) for tier in tiers]
    return [substitute(entry, {new: old for old, new in stand_ins.items()}) for entry in _by_cases(u, entries)]


def _entry(u: Utility, pieces: tuple[Piece, ...], above: list[Tier], level: sp.Expr) -> sp.Expr:
    if above and (end := pieces[-1].region.high) is not sp.oo:
        last = limit(nth_derivative(pieces[-1].expr, SLOPE), end, -1)
        if last is None or (compare(last, level / above[0].p) not in (-1, 0) and sign(last) not in (-1, 0)):
            verdict = prover_for(formula_of(u), Region()).concave
            raise AssumptionError(f"u is concave only up to κ = {brief(end)}, which an item may pass first.", verdict)
    # An item on a linear piece with exactly this slope takes everything first, unless the newcomer ties with it.
    fill_ties = not is_linear(pieces[0].expr)
    return sp.Add(*(len(tier.indices) * resource_at(pieces, level / tier.p, fill_ties) for tier in above))


def by_item(tiers: list[Tier], values: list[sp.Expr]) -> tuple[sp.Expr, ...]:
    placed = {index: value for tier, value in zip(tiers, values, strict=True) for index in tier.indices}
    return tuple(placed[index] for index in sorted(placed))


def entry_budgets(u: Any, p: Any, *, params: Any = None) -> tuple[sp.Expr, ...]:
    """For each item, the budget above which it gets resource: the sum of f⁻¹(pᵢ f(0)/pⱼ) over pⱼ > pᵢ.

    Symbolic weights are taken to fall in the order given. Where f⁻¹ has no closed form, the terms are `Root`
    expressions, which evaluate to any precision. An item that never enters has `oo`.

    >>> entry_budgets("1 - exp(-k/10)", [0.6, 0.3, 0.1])
    (0, 10*log(2), 10*log(3) + 10*log(6))
    """
    with working_bits():
        utility, tiers = with_values(as_utility(u), params), tiers_of(p)
        doubt, entries = concave_range(utility).doubt, where_concave(utility, tier_entries(utility, tiers))
    warn_if(doubt)
    return by_item(tiers, entries)


def critical_validity(u: Any, n: Any, budget: Any, *, params: Any = None) -> sp.Expr:
    """P* = f(0)/(f(0) + (n − 1)·f(E)): from this cue validity on, the cued item of n gets the whole budget.

    >>> critical_validity("log(1 + k)", 4, sp.Symbol("E", positive=True)).simplify()
    (E + 1)/(E + 4)
    """
    with working_bits():
        utility, count = with_values(as_utility(u), params), exact(n, "n", symbolic=True)
        if count.is_number and not (count.is_Integer and count >= 2):
            raise InputError(f"n is {brief(n)}, but it must be a whole number of items, 2 or more.")
        amount = nonnegative(budget, "The budget", symbolic=True)

        def validity(u: Utility, start: sp.Expr) -> list[sp.Expr]:
            if start is sp.oo:
                return [sp.S.One]
            if start == 0:
                raise InputError(f"u = {brief(u.expr)} is flat, so no cue validity is critical.")
            return [1 / (1 + (count - 1) * (_slope_at(u, amount) / start if amount != 0 else 1))]

        doubt, (found,) = concave_range(utility, amount).doubt, where_concave(utility, _by_cases(utility, validity))
    warn_if(doubt)
    return found


def _slope_at(u: Utility, amount: sp.Expr) -> sp.Expr:
    """From the left, which is what the cued item would give up."""
    formula = formula_beside(formula_of(u), amount, -1) if amount.is_number else None
    found = None if formula is None else limit(nth_derivative(formula, SLOPE), amount, -1)
    return substitute(u.marginal, {u.var: amount}) if found is None or found.has(X) else found
