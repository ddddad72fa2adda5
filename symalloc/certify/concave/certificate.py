"""Accept or reject one candidate. It only says where to look: all that is returned is proved here."""

from functools import partial

from flint import arb

from symalloc.certify.concave.consistency import is_filled_in_order, is_well_formed
from symalloc.certify.concave.exact_multiplier import at_exact_multiplier
from symalloc.certify.concave.newton import by_interval_newton
from symalloc.certify.concave.proof import Proof, Solution
from symalloc.certify.concave.totals import exact_value, optimal_spending, optimal_value
from symalloc.certify.optimum import Optimum, is_tight
from symalloc.evaluate.balls import accurately, ball
from symalloc.model.goals import Budget, Price
from symalloc.precision import working_bits
from symalloc.reductions.multiplier import multiplier_on_bounds
from symalloc.reductions.segments import ConcaveProblem
from symalloc.solvers.concave.candidate import Candidate

ON_THRESHOLD = (
    "The problem is on a threshold, or too near one to tell, and algebra cannot settle which. "
    "An item shown on a bound may be off it by the width of its enclosure."
)
"""The one caveat under which the assumptions are still proved."""


def certify(concave: ConcaveProblem, candidate: Candidate, bits: int) -> Optimum | None:
    """The optimum, with every κ and λ to `bits` of relative accuracy; None if the candidate does not lead to it."""
    if not is_well_formed(concave, candidate, bits):
        return None
    proof = _prove(concave, candidate, bits)
    if proof is None or not is_filled_in_order(concave, proof.places):
        return None
    precision = bits + candidate.guard_bits
    with working_bits(precision):
        positions = [proof.position(group) for group in concave.groups]
        solution = Solution(concave, proof, positions, _multiplier(concave, proof), precision)
        if not _is_accurate(solution, bits):
            return None
        optimum = _optimum(solution, bits)
    optimum.steps = candidate.steps
    return optimum


def _prove(concave: ConcaveProblem, candidate: Candidate, bits: int) -> Proof | None:
    guard = candidate.guard_bits
    if candidate.exact_multiplier is None:
        with working_bits(bits + guard):
            return by_interval_newton(concave, candidate, bits)
    # Tied segments get a difference of these enclosures, so they are made finer than the result.
    finer = bits + guard // 2
    with working_bits(finer + guard):
        return at_exact_multiplier(concave, candidate, finer)


def _multiplier(concave: ConcaveProblem, proof: Proof) -> arb:
    if proof.inner or isinstance(concave.goal, Price):
        return proof.multiplier
    return multiplier_on_bounds(concave, proof.places)


def _is_accurate(solution: Solution, bits: int) -> bool:
    if not solution.is_settled:
        return all(x == 0 or is_tight(solution.enclosure(i), bits) for i, x in enumerate(solution.positions))
    if not all(is_tight(position, bits) for position in solution.positions):
        return False
    if solution.multiplier.is_nan():  # where no item can move, no candidate could tell more
        return not solution.concave.segments
    return is_tight(solution.multiplier, bits) or not solution.multiplier.is_finite()


def _optimum(solution: Solution, bits: int) -> Optimum:
    concave, goal = solution.concave, solution.concave.goal
    spent = accurately(partial(ball, goal.amount), bits) if isinstance(goal, Budget) else optimal_spending(solution)
    optimum = Optimum(
        problem=concave.problem,
        positions=solution.by_item(solution.positions),
        multiplier=solution.multiplier,
        spent=spent,
        value=partial(optimal_value, solution),
        exact_value=partial(exact_value, solution),
        precision=solution.precision,
        unique=solution.proof.unique,
        caveat=concave.doubt,
        details=solution,
    )
    if not solution.is_settled:
        optimum.is_provisional = True
        optimum.caveat = concave.doubt or ON_THRESHOLD
        optimum.margins = solution.by_item([solution.margin(index) for index in range(len(concave.groups))])
    return optimum
