"""The optimum as SymPy expressions, wherever the budget equation can be solved."""

from typing import Any

import sympy as sp

from symalloc.certify.concave.totals import exact_positions
from symalloc.errors import AssumptionError, InputError
from symalloc.evaluate.program import X
from symalloc.model.exact import nonnegative
from symalloc.model.problem import make_problem
from symalloc.model.utility import Utility, as_utility, with_values
from symalloc.precision import working_bits
from symalloc.proof.composition import SLOPE, nth_derivative
from symalloc.proof.ends import limit
from symalloc.proof.inverse import LEVEL, invert
from symalloc.proof.pieces import Piece
from symalloc.proof.region import Region
from symalloc.reductions.segments import reduce_to_segments
from symalloc.results.methods import find_optimum
from symalloc.results.solve import warn_if
from symalloc.studies.dropping import Tier, by_item, concave_range, tier_entries, tiers_of, where_concave
from symalloc.symbolic.building import size, substitute, varies
from symalloc.symbolic.constants import compare, split_logarithm
from symalloc.symbolic.factoring import factored, tidy

MAX_SYMBOLIC_TIERS = 30
_BUDGET = sp.Dummy("E", positive=True)


def closed_form(u: Any, p: Any, budget: Any, *, params: Any = None) -> tuple[sp.Expr, ...] | None:
    """The exact optimum, one expression per item, or None if none was found.

    The budget, the parameters and p may be symbolic; symbolic weights are taken to fall in the order given. Where
    the set of dropped items depends on the symbols, each expression is a Piecewise over the entry budgets.

    >>> closed_form("1 - exp(-k/10)", [0.6, 0.3, 0.1], 20)
    (5*log(2) + 10, 10 - 5*log(2), 0)
    """
    with working_bits():
        utility, tiers = with_values(as_utility(u), params), tiers_of(p)
        amount = nonnegative(budget, "The budget", symbolic=True)
        checked = concave_range(utility, amount)
        if utility.parameters or amount.free_symbols or any(tier.p.free_symbols for tier in tiers):
            checked = concave_range(utility)
            found = _by_entry_budgets(utility, checked.pieces, tiers, amount)
        else:
            found = _for_numbers(utility, checked.pieces, tiers, amount)
    warn_if(checked.doubt if found else None)
    return by_item(tiers, found) if found else None


def _for_numbers(u: Utility, pieces: tuple[Piece, ...], tiers: list[Tier], budget: sp.Expr) -> list[sp.Expr] | None:
    """The certified solver says which items are dropped, and often knows the optimum exactly as it is."""
    weights = [tier.p for tier in tiers for _ in tier.indices]
    solution = find_optimum(reduce_to_segments(make_problem(u, weights, budget)), 256)
    with working_bits(solution.precision):
        known = exact_positions(solution)
    if known is not None or not solution.is_settled:
        return known
    active = sum(position != 0 for position in solution.positions)
    return _shares(pieces, tiers, active, budget)


def _by_entry_budgets(
    u: Utility, pieces: tuple[Piece, ...], tiers: list[Tier], budget: sp.Expr
) -> list[sp.Expr] | None:
    if len(tiers) > MAX_SYMBOLIC_TIERS:
        raise InputError(f"With symbols, closed_form takes at most {MAX_SYMBOLIC_TIERS} distinct weights.")
    start = u.marginal_at_zero
    if isinstance(start, sp.Piecewise) and start.args[0].expr is sp.oo:
        generic = _shares(pieces, tiers, sum(tier.p != 0 for tier in tiers), budget)
        return generic and [sp.Piecewise((share, start.args[0].cond)) for share in generic]
    try:
        entries = tier_entries(u, tiers)
    except AssumptionError:
        return None
    if pieces[-1].region.high is not sp.oo or _falls_later(pieces[-1]):
        return None
    cases = []
    for active, following in enumerate([*entries[1:], sp.oo], start=1):
        order = None if following.has(sp.Piecewise) else compare(budget, following)
        if order == 1 or following == 0:
            continue
        if (shares := _shares(pieces, tiers, active, budget)) is None:
            return None
        cases.append([(share, sp.true if order is not None else budget <= following) for share in shares])
        if order is not None:
            break
    return where_concave(u, [sp.Piecewise(*column) for column in zip(*cases, strict=True)])


def _falls_later(piece: Piece) -> bool:
    """Then a large enough budget breaks the assumptions, and a formula for every budget would be wrong."""
    last = limit(nth_derivative(piece.expr, SLOPE), sp.oo, -1)
    return last is not None and not last.has(sp.Piecewise) and compare(last, sp.S.Zero) == -1


def _shares(pieces: tuple[Piece, ...], tiers: list[Tier], active: int, budget: sp.Expr) -> list[sp.Expr] | None:
    """Solve Σ f⁻¹(λ/pᵢ) = E over the first tiers."""
    zeros = [sp.S.Zero] * (len(tiers) - active)
    if active == 1:
        return [budget / len(tiers[0].indices), *zeros]
    if len(pieces) > 1 or (inverse := invert(nth_derivative(pieces[0].expr, SLOPE), pieces[0].region)) is None:
        return None
    # Weights enter as positive symbols, so that logarithms and roots of λ/p come apart.
    symbols = {sp.Dummy("p", positive=True): tier.p for tier in tiers[:active] if not tier.p.is_positive}
    named = iter(symbols)
    weights = [tier.p if tier.p.is_positive else next(named) for tier in tiers[:active]]
    terms = [_apart(substitute(inverse, {LEVEL: X / weight})) for weight in weights]
    demand = _collected(sp.Add(*(len(tier.indices) * term for tier, term in zip(tiers, terms, strict=False))))
    if (found := _solved_terms(demand, terms)) is None:
        return None
    return [_neat(substitute(share, {_BUDGET: budget, **symbols})) for share in found] + zeros


def _solved_terms(demand: sp.Expr, terms: list[sp.Expr]) -> list[sp.Expr] | None:
    fixed, moving = demand.as_independent(X, as_Add=True)
    scale, core = moving.as_independent(X, as_Add=False)
    # Usually every term is linear in one function of λ, and λ itself is never needed.
    shares = [substitute(term, {core: (_BUDGET - fixed) / scale}) for term in terms]
    if not any(map(varies, shares)):
        return shares
    if (level := invert(demand, Region())) is None:
        return None
    return [substitute(term, {X: substitute(level, {LEVEL: _BUDGET})}) for term in terms]


def _apart(expr: sp.Expr) -> sp.Expr:
    expr = expr.replace(sp.log, split_logarithm)
    return sp.expand(expr, multinomial=False, log=False, power_exp=False) if size(expr) < 200 else expr


def _collected(expr: sp.Expr) -> sp.Expr:
    coefficients: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(expr):
        coefficient, part = term.as_independent(X, as_Add=False)
        coefficients[part] = coefficients.get(part, 0) + coefficient
    return sp.Add(*(sp.Mul(coefficient, part, evaluate=part == 1) for part, coefficient in coefficients.items()))


def _neat(expr: sp.Expr) -> sp.Expr:
    forms = [expr, tidy(expr)]
    if size(expr) < 2000 and not any(p.exp.is_negative and p.base.is_Add for p in expr.atoms(sp.Pow)):
        forms.insert(0, sp.expand_mul(factored(expr)))
    return min(forms, key=size)
