"""Overall utility and spending at a proved solution: as balls, and exactly where algebra can."""

import sympy as sp
from flint import arb

from symalloc.certify.concave.proof import Solution
from symalloc.evaluate.balls import ball
from symalloc.model.goals import Target
from symalloc.proof.composition import SLOPE
from symalloc.reductions.fractions import short_fraction_in
from symalloc.reductions.segments import ConcaveProblem, Segment
from symalloc.reductions.values import ball_sum, exact_value_at, value_ball
from symalloc.symbolic.constants import compare, total


def optimal_value(solution: Solution) -> arb:
    """U, at the working precision."""
    concave, proof = solution.concave, solution.proof
    if isinstance(concave.goal, Target) and proof.is_binding:
        return ball(concave.goal.amount)
    value = value_ball(concave, proof.places, proof.inner)
    if proof.spending_error is None:
        return value
    # By concavity, U moves by at most about λ for each unit of spending.
    return ball_sum([value, arb(0, 2 * solution.multiplier.abs_upper() * proof.spending_error * len(concave.groups))])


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
    if solution.proof.is_binding:
        first, x = guessed[0]
        slope = first.branch.exact_limit(SLOPE, x, 1)
        if slope is None:
            return False
        multiplier = first.weight * slope
    else:
        multiplier = solution.concave.problem.price or sp.S.Zero
    return all(segment.is_balanced_at(x, multiplier) for segment, x in guessed)


def _meets_goal(solution: Solution, positions: list[sp.Expr]) -> bool:
    concave = solution.concave
    if not solution.proof.is_binding:
        return True
    measure = exact_value_at if isinstance(concave.goal, Target) else exact_spending
    reached = measure(concave, positions)
    return reached is not None and compare(reached, concave.goal.amount) == 0


def exact_spending(concave: ConcaveProblem, positions: list[sp.Expr]) -> sp.Expr:
    """Σ cᵢ κᵢ, given κ for each group."""
    return total(group.item.cost * len(group.indices) * x for group, x in zip(concave.groups, positions, strict=True))


def exact_value(solution: Solution) -> sp.Expr | None:
    """U as an expression, if the optimum is known exactly."""
    if isinstance(solution.concave.goal, Target) and solution.proof.is_binding:
        return solution.concave.goal.amount
    positions = exact_positions(solution)
    return None if positions is None else exact_value_at(solution.concave, positions)
