"""The proof of a global optimum: a tree of boxes, none of which holds anything better.

A tree is stored as a list of nodes, each split followed by its lower and then its upper subtree. A result without a
stored proof has the tree of one leaf.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from flint import arb

from . import reals
from .boxes import Box, Split, dual_bound, halves, is_empty, whole_box
from .claims import read_stated
from .errors import Undecided, Unsupported
from .expressions import read_number
from .intervals import INFINITY, NOUGHT
from .optimality import Tied, has_twin, is_only_best
from .points import Hint, Point, locate
from .problem import Problem
from .reals import ONE, ZERO, compare

Node = list[Any]
SINGLE_LEAF: list[Node] = [["point", 0, None]]


@dataclass
class Finding:
    gap: arb
    """No allocation beats the point by more than this. For a target, none that reaches it spends this much less."""
    unique: bool | None = True
    is_cheapest: bool = True
    """Whatever ties with the point spends the whole budget."""

    def note(self, unique: bool | None) -> None:
        """One tie that is shown outweighs any number that are in doubt."""
        if unique is False or self.unique is True:
            self.unique = unique


def prove(problem: Problem, best: Point, proof: dict[str, Any]) -> Finding:
    """How far a point is proved optimal by a stored proof, whose first point it is."""
    contest = problem if problem.target is None else problem.under(best.spent)
    points = [best, *(locate_stored(contest, stored) for stored in proof.get("points", [])[1:])]
    finding = _prove_best(contest, points, proof.get("tree", SINGLE_LEAF))
    if problem.target is None or (finding.gap == 0 and finding.is_cheapest and best.value == problem.target):
        return finding
    if finding.gap != 0 or not _all_cheaper_fall_short(problem, best, proof.get("cheaper", [["empty"]])):
        # By weak duality, spending t less loses at least λ·t of the bound on U.
        multiplier = reals.from_binary(best.multiplier.ball.max(NOUGHT))
        saving = (dual_bound(contest, whole_box(contest), multiplier) - problem.target.ball) / multiplier.ball
        finding.gap = min(best.spent.ball.upper(), saving.abs_upper()) if best.spent != ZERO else INFINITY
    return finding


def locate_stored(problem: Problem, stored: dict[str, Any]) -> Point:
    if (key := (problem.budget, problem.target, str(stored))) not in problem.known:
        hints = [Hint(kind, read_stated(near)) for kind, near in stored["kappa"]]
        problem.known[key] = locate(problem, hints, read_stated(stored["multiplier"]))
    return problem.known[key]


def _leaves(problem: Problem, tree: list[Node]) -> Iterator[tuple[Box, Node]]:
    waiting = [whole_box(problem)]
    for node in tree:
        box = waiting.pop()
        match node:
            case ["split", int(index), point, "<=" | "<" as relation, bool(is_ordered)] if 0 <= index < len(box):
                place = read_number(point) * (problem.items[index].step or ONE)
                split = Split(index, place, relation == "<", is_ordered)
                waiting += reversed(halves(problem, box, split))
            case _:
                yield box, node
    if waiting:
        raise Unsupported("The stored tree of boxes is incomplete.")


def _prove_best(problem: Problem, points: list[Point], tree: list[Node]) -> Finding:
    best, finding = points[0], Finding(NOUGHT)
    objective = best.objective
    for box, leaf in _leaves(problem, tree):
        match leaf:
            case ["empty"] if is_empty(problem, box):
                pass
            case ["bound" | "open" as kind, multiplier]:
                excess = dual_bound(problem, box, problem.price or read_number(multiplier)) - objective.ball
                if not (excess < 0 or is_empty(problem, box)):
                    if kind == "bound":
                        raise Undecided("The bound on a box of the stored tree is not below the value of the result.")
                    finding.gap = max(finding.gap, excess.abs_upper() if excess.is_finite() else INFINITY)
                    finding.note(None)
                    finding.is_cheapest = False
            case ["point", int(number), stored] if 0 <= number < len(points):
                multiplier = None if stored is None else read_number(stored)
                _note_point(problem, box, points[number], multiplier, best, finding)
            case _:
                raise Undecided("A leaf of the stored tree of boxes does not hold.")
    if (len(tree) > 1 or finding.unique is None) and finding.unique is not False and has_twin(problem, best):
        finding.unique = False
    return finding


def _note_point(problem: Problem, box: Box, point: Point, multiplier: Any, best: Point, finding: Finding) -> None:
    unique: bool | None
    try:
        unique = is_only_best(problem, box, point, multiplier)
    except Tied:
        unique = None
    try:
        order = 0 if point is best else compare(point.objective, best.objective)
    except Undecided:
        finding.gap = max(finding.gap, (point.objective - best.objective).ball.abs_upper())
        finding.note(None)
        return
    if order > 0:
        raise Undecided("The stored proof names a better allocation than the result.")
    if order < 0:
        return
    if point is not best and not point.is_attained:
        unique = unique or None
    elif point is not best:
        differs = any(a.ball != b.ball for a, b in zip(point.positions, best.positions, strict=True))
        unique = False if differs else None
    finding.note(unique)
    if unique is not True and reals.sign(point.multiplier if multiplier is None else multiplier) <= 0:
        finding.is_cheapest = False


def cheaper_than(problem: Problem, best: Point) -> tuple[Problem, bool]:
    """The problem under a ceiling that admits all that spends less than a point, and whether that ceiling is strict."""
    return problem.under(best.spent - (problem.grain or ZERO)), problem.grain is None


def _all_cheaper_fall_short(problem: Problem, best: Point, tree: list[Node]) -> bool:
    assert problem.target is not None
    cheaper, is_strict = cheaper_than(problem, best)
    for box, leaf in _leaves(cheaper, tree):
        if is_empty(cheaper, box, is_strict):
            continue
        if leaf[0] != "bound" or not dual_bound(cheaper, box, read_number(leaf[1])) < problem.target.ball:
            return False
    return True
