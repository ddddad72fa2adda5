"""Overall utility and spending at a proved solution: as balls, and exactly where algebra can."""

import sympy as sp
from flint import arb

from symalloc.certify.concave.proof import Solution
from symalloc.certify.optimum import Position
from symalloc.evaluate.balls import ball
from symalloc.model.goals import Price
from symalloc.progress import advance
from symalloc.proof.composition import SLOPE
from symalloc.reductions.branch import VALUE, exact_utility_at, utility_at
from symalloc.reductions.fractions import short_fraction_in
from symalloc.reductions.segments import Group, Place, Segment
from symalloc.symbolic.constants import compare, total


def ball_sum(values: list[arb]) -> arb:
    """A sum in which one −∞ stays −∞."""
    infinite = [value for value in values if not value.is_finite()]
    if not infinite:
        return sum(values, arb(0))
    return infinite[0] if all(value == infinite[0] for value in infinite) else arb.nan()


def optimal_value(solution: Solution) -> arb:
    """U, at the working precision."""
    terms = []
    for group, position in zip(solution.concave.groups, solution.positions, strict=True):
        value = _value_of_one(group, position, solution.proof.places)
        terms.append(value * len(group.indices) if value.is_finite() else value)
        advance("Summing")
    error = solution.proof.spending_error
    if error is not None:  # by concavity, U moves by at most about λ for each unit of spending
        terms.append(arb(0, 2 * solution.multiplier.abs_upper() * error * len(terms)))
    return ball_sum(terms)


def _value_of_one(group: Group, position: Position, places: list[Place]) -> arb:
    """p·u for one item of a group, by the formula of the first segment that is not full."""
    if not group.segments:
        return utility_at(group.item, position)
    pairs = zip(group.indices_of_segments, group.segments, strict=True)
    branch = next((segment for index, segment in pairs if places[index] is not Place.HIGH), group.segments[-1]).branch
    if isinstance(position, arb):
        return ball(group.item.p) * branch.function(VALUE)(position)
    value = branch.limit_ball(VALUE, position, -1 if position == group.high else 1)
    return ball(group.item.p) * value if value.is_finite() else value


def optimal_spending(solution: Solution) -> arb:
    """Σ cᵢ κᵢ, at the working precision."""
    spent = arb(0)
    for index, group in enumerate(solution.concave.groups):
        if solution.positions[index] != 0:
            spent += ball(group.item.cost * len(group.indices)) * solution.enclosure(index)
    return spent


def exact_positions(solution: Solution) -> list[sp.Expr] | None:
    """The optimum for each group, if it is known exactly or if algebra confirms a guess of short fractions."""
    guesses = [short_fraction_in(x) if isinstance(x, arb) else x for x in solution.positions]
    if None in guesses or not solution.is_settled:
        return None
    guessed: list[tuple[Segment, sp.Expr]] = []
    for group, x in zip(solution.concave.groups, guesses, strict=True):
        for index, segment in zip(group.indices_of_segments, group.segments, strict=True):
            if isinstance(solution.proof.inner.get(index), arb):
                guessed.append((segment, x))
    if not guessed or (_are_in_balance(solution, guessed) and _meets_goal(solution, guesses)):
        return guesses
    return None


def _are_in_balance(solution: Solution, guessed: list[tuple[Segment, sp.Expr]]) -> bool:
    if any(segment.branch.is_linear for segment, _ in guessed):
        return False
    multiplier = solution.concave.problem.price
    if multiplier is None:
        first, x = guessed[0]
        slope = first.branch.exact_limit(SLOPE, x, 1)
        if slope is None:
            return False
        multiplier = first.weight * slope
    return all(segment.is_balanced_at(x, multiplier) for segment, x in guessed)


def _meets_goal(solution: Solution, positions: list[sp.Expr]) -> bool:
    goal = solution.concave.goal
    if isinstance(goal, Price):
        return True
    pairs = zip(solution.concave.groups, positions, strict=True)
    return compare(total(group.item.cost * len(group.indices) * x for group, x in pairs), goal.amount) == 0


def exact_value(solution: Solution) -> sp.Expr | None:
    """U as an expression, if the optimum is known exactly."""
    positions = exact_positions(solution)
    if positions is None:
        return None
    terms = []
    for group, x in zip(solution.concave.groups, positions, strict=True):
        value = exact_utility_at(group.item, x)
        if value is None:
            return None
        terms.append(len(group.indices) * value)
    return total(terms)
