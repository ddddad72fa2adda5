"""Overall utility and spending, as balls."""

import sympy as sp
from flint import arb

from symalloc.certify.pinned import is_in_balance, short_fraction_in
from symalloc.certify.precise import Solution
from symalloc.evaluate.balls import ball
from symalloc.model.problem import Item
from symalloc.progress import advance
from symalloc.proof.composition import SLOPE
from symalloc.reductions.branch import VALUE, Branch, branch_at, utility_at
from symalloc.reductions.segments import Group, Place
from symalloc.symbolic.constants import compare, total


def ball_sum(values: list[arb]) -> arb:
    """A sum in which one −∞ stays −∞."""
    infinite = [value for value in values if not value.is_finite()]
    return (
        sum(values, arb(0)) if not infinite else infinite[0] if all(v == infinite[0] for v in infinite) else arb.nan()
    )


def _branch_of(group: Group, solution: Solution) -> Branch:
    pairs = list(zip(group.indices_of_segments, group.segments, strict=True))
    return next((s for i, s in pairs if solution.proof.places[i] is not Place.HIGH), pairs[-1][1]).branch


def optimal_value(solution: Solution) -> arb:
    terms = []
    for group, position in zip(solution.concave.groups, solution.positions, strict=True):
        if not group.segments:
            value = utility_at(group.item, position)
        elif isinstance(position, arb):
            value = ball(group.item.p) * _branch_of(group, solution).function(VALUE)(position)
        else:
            value = _branch_of(group, solution).limit_ball(VALUE, position, -1 if position == group.high else 1)
            value = ball(group.item.p) * value if value.is_finite() else value
        terms.append(value * len(group.indices) if value.is_finite() else value)
        advance("Summing")
    if solution.proof.blur is not None:  # by concavity, U moves by at most about λ for each unit of spending
        terms.append(arb(0, 2 * solution.multiplier.abs_upper() * solution.proof.blur * len(terms)))
    return ball_sum(terms)


def optimal_spending(solution: Solution) -> arb:
    pairs = enumerate(solution.concave.groups)
    return sum(
        (
            ball(g.item.cost * len(g.indices)) * (solution.enclosure(i) if solution.positions[i] != 0 else 0)
            for i, g in pairs
        ),
        arb(0),
    )


def exact_positions(solution: Solution) -> list[sp.Expr] | None:
    """The optimum for each group, if it is known exactly or if algebra confirms a guess of short fractions."""
    concave, proof = solution.concave, solution.proof
    guesses = [short_fraction_in(x) if isinstance(x, arb) else x for x in solution.positions]
    if None in guesses or proof.blur is not None:
        return None
    free = [
        (concave.segments[i], x)
        for g, x in zip(concave.groups, guesses, strict=True)
        for i in g.indices_of_segments
        if isinstance(proof.inner.get(i), arb)
    ]
    if not free:
        return guesses
    if any(segment.branch.is_linear for segment, _ in free):
        return None
    first, x = free[0]
    level = concave.problem.price if concave.slack is None else first.weight * first.branch.exact_limit(SLOPE, x, 1)
    spent = total(g.item.cost * len(g.indices) * x for g, x in zip(concave.groups, guesses, strict=True))
    is_spent = concave.slack is None or compare(spent, concave.problem.budget) == 0
    return guesses if is_spent and all(is_in_balance(segment, x, level) for segment, x in free) else None


def exact_utility_at(item: Item, point: sp.Expr) -> sp.Expr | None:
    if not item.p:
        return sp.S.Zero
    branch = branch_at(item.utility, item.values, point, 0 if point else 1)
    value = None if branch is None else branch.exact_limit(VALUE, point, 1)
    return None if value is None else item.p * value


def exact_value(solution: Solution) -> sp.Expr | None:
    if (positions := exact_positions(solution)) is None:
        return None
    pairs = list(zip(solution.concave.groups, positions, strict=True))
    values = [
        len(group.indices) * value for group, x in pairs if (value := exact_utility_at(group.item, x)) is not None
    ]
    return total(values) if len(values) == len(pairs) else None
