"""The certificate for the search. It is the checker, which proves the candidate's tree just as it would from a file."""

import sympy as sp
from flint import arb

from symalloc.certify.optimum import Optimum, Position, is_tight
from symalloc.checker.claims import has_infinite_multiplier
from symalloc.checker.errors import Singular, Undecided
from symalloc.checker.expressions import read_number
from symalloc.checker.points import Point
from symalloc.checker.reals import Real, compare
from symalloc.checker.trees import Finding, locate_stored, prove
from symalloc.errors import InfeasibleError
from symalloc.model.problem import Item
from symalloc.precision import working_bits
from symalloc.reductions.search import SearchProblem, blocked_way
from symalloc.solvers.search.finder import Candidate
from symalloc.symbolic.trees import to_tree


def certify(search: SearchProblem, candidate: Candidate, bits: int) -> Optimum | None:
    """The first point of the candidate's proof, with the gap that the proof leaves. None if the proof is wrong."""
    with working_bits(candidate.precision):
        stated = search.stated(candidate.cell_bits, candidate.most_spent)
        try:
            best = locate_stored(stated, candidate.proof["points"][0])
            if not best.is_attained and stated.target is not None:
                raise _not_attained(search, best, None)
            finding = prove(stated, best, candidate.proof)
            positions = tuple(map(_position, search.problem.items, best.positions))
        except (Undecided, Singular):
            return None
        if not best.is_attained:
            raise _not_attained(search, best, finding)
        if not all(is_tight(value, bits) for value in (*positions, best.spent.ball)):
            return None
        multiplier, caveat = _multiplier(best, bits), _caveat(finding, candidate.trouble)
        return Optimum(
            search.problem,
            positions,
            multiplier,
            best.spent.ball,
            lambda: best.value.ball,
            candidate.precision,
            unique=finding.unique is not False,
            caveat=caveat,
            is_provisional=caveat is not None or multiplier.is_nan(),
            gap=finding.gap,
            tree=candidate.proof,
        )


def _position(item: Item, x: Real) -> Position:
    if x.is_rational:
        return sp.Rational(int(x.rational.p), int(x.rational.q))
    for bound in (item.lower, item.upper):
        if bound is not sp.oo and compare(x, read_number(to_tree(bound))) == 0:
            return bound
    return x.ball


def _multiplier(best: Point, bits: int) -> arb:
    """NaN where its digits cannot be had, as for a slope that is 0/0."""
    if has_infinite_multiplier(best):
        return arb.pos_inf()
    try:
        multiplier = best.reported_multiplier.ball
        return multiplier if is_tight(multiplier, bits) else arb.nan()
    except (Undecided, Singular):
        return arb.nan()


def _caveat(finding: Finding, trouble: str) -> str | None:
    if finding.gap != 0:
        return f"This is the best allocation found, and `gap` bounds how much better any can be. {trouble}"
    if finding.unique is None:
        return "The allocation is proved optimal, but whether another ties with it could not be settled."
    return None


def _not_attained(search: SearchProblem, best: Point, finding: Finding | None) -> InfeasibleError:
    index = next(index for index, side in enumerate(best.sides) if side)
    approach = (
        f"is only approached, as κ of {search.problem.name(index)} tends to {_short(best.positions[index])} from "
        f"{'above' if best.sides[index] > 0 else 'below'}, where u jumps"
    )
    goal = f"value, {_short(best.objective)}," if search.problem.target is None else f"spending, {_short(best.spent)},"
    is_proved = finding and finding.gap == 0 and finding.unique and not blocked_way(best.problem, best)
    opening = "No optimum exists: the best" if is_proved else "No optimum was found: the best found"
    return InfeasibleError(
        f"{opening} {goal} {approach}. Let u take the higher value at the jump (≥ for >), or give the item a step."
    )


def _short(value: Real) -> str:
    return f"{float(value.ball):.12g}"
