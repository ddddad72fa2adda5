"""The problem as the solver and the certificate see it: a list of smooth segments.

Equal items form one group. A concave utility fills its pieces in order, so each piece within a group's reach can act
as an item of its own, with bounds. Kinks and linear pieces then need no second solver.
"""

from dataclasses import dataclass, field
from enum import Enum

import sympy as sp
from flint import arb

from symalloc.errors import AssumptionError, PrecisionError
from symalloc.evaluate.balls import ball
from symalloc.evaluate.intervals import MINUS_INFINITY
from symalloc.formats.notation import brief
from symalloc.model.goals import Budget, Goal
from symalloc.model.problem import Item, Problem, spending
from symalloc.precision import lazy
from symalloc.proof.composition import SLOPE
from symalloc.proof.pieces import Piece
from symalloc.proof.region import Region
from symalloc.reductions.assumptions import Support, doubt_at_point, own_support, refuse_jump_at_zero, wide_support
from symalloc.reductions.branch import Branch
from symalloc.symbolic.constants import compare, sign, total

_IDLE = Piece(Region(), sp.S.Zero)
"""The utility, in effect, of an item with p = 0."""


class Place(Enum):
    LOW = "at its low end"
    FREE = "where its marginal value equals the multiplier"
    TIED = "part of the way along a linear piece"
    HIGH = "at its high end"


@dataclass(slots=True, eq=False)
class Segment:
    branch: Branch
    low: sp.Expr
    high: sp.Expr
    weight: sp.Expr
    """p/c: the segment is in balance where weight·f = λ."""
    load: sp.Expr
    """What one more unit of κ for the whole group costs."""
    count: int
    is_capped: bool = False
    """`high` is where the budget runs out, so no feasible allocation passes it."""

    def end(self, place: Place) -> sp.Expr:
        return self.low if place is Place.LOW else self.high

    def threshold(self, place: Place) -> arb:
        """weight·f at an end. An unknown limit at κ = ∞ counts as −∞: the segment is then never taken to be full."""
        slope = self.branch.limit_ball(SLOPE, self.end(place), 1 if place is Place.LOW else -1)
        if slope.is_finite():
            return ball(self.weight) * slope
        return MINUS_INFINITY if slope.is_nan() and self.end(place) is sp.oo else slope

    def exact_threshold(self, place: Place) -> sp.Expr | None:
        slope = self.branch.exact_limit(SLOPE, self.end(place), 1 if place is Place.LOW else -1)
        return None if slope is None else self.weight * slope

    def holds(self, box: arb) -> bool:
        """Whether a ball is surely between the ends."""
        return bool(box > ball(self.low) and (self.high is sp.oo or box < ball(self.high)))

    def is_balanced_at(self, x: sp.Expr, multiplier: sp.Expr) -> bool:
        """Whether algebra shows that x is inside the segment, and that weight·f(x) = λ."""
        if compare(x, self.low) != 1 or compare(x, self.high) != -1:
            return False
        slope = self.branch.exact_limit(SLOPE, x, 1)
        return slope is not None and compare(self.weight * slope, multiplier) == 0

    @property
    def capacity(self) -> sp.Expr:
        return self.load * (self.high - self.low)

    @property
    def is_flat(self) -> bool:
        return self.branch.is_linear and sign(self.exact_threshold(Place.LOW)) == 0


@dataclass(slots=True, eq=False)
class Group:
    item: Item
    indices: list[int]
    low: sp.Expr
    high: sp.Expr
    segments: list[Segment] = field(default_factory=list)
    indices_of_segments: range = range(0)


@dataclass(eq=False)
class ConcaveProblem:
    problem: Problem
    groups: list[Group]
    segments: list[Segment]
    doubt: str | None
    """An assumption that could be neither proved nor refuted."""

    @property
    def goal(self) -> Goal:
        return self.problem.goal

    @lazy
    def slack(self) -> sp.Expr:
        """For a budget: what is left of it when every segment is at its low end."""
        assert isinstance(self.goal, Budget)
        return self.goal.amount - total(g.item.cost * len(g.indices) * g.low for g in self.groups if g.low)

    def free_spending(self, places: list[Place]) -> sp.Expr:
        """What Σ load·κ over the free segments must be, for the budget to be spent."""
        pairs = list(zip(self.segments, places, strict=True))
        full = total(segment.capacity for segment, place in pairs if place is Place.HIGH)
        return self.slack - full + total(s.load * s.low for s, place in pairs if place is Place.FREE and s.low)


def ordered(a: sp.Expr, b: sp.Expr) -> int:
    if (order := compare(a, b)) is None:
        raise PrecisionError(f"Cannot tell whether {brief(a)} and {brief(b)} are equal. Write them in the same form.")
    return order


def reduce_to_segments(problem: Problem) -> ConcaveProblem:
    indices: dict[Item, list[int]] = {}
    for index, item in enumerate(problem.items):
        indices.setdefault(item, []).append(index)
    groups = [Group(item, members, item.lower, item.upper) for item, members in indices.items()]
    caps = _cap_by_budget(problem, groups)
    curves: dict[tuple[object, ...], list[Group]] = {}
    for group in groups:
        if group.low is not group.high and ordered(group.low, group.high):
            curves.setdefault((group.item.utility, group.item.values) if group.item.p else (), []).append(group)
    fixed = {(g.item.utility, g.item.values, g.low): g for g in groups if g.item.p and g.low == g.high}
    doubts = [doubt for key, group in fixed.items() if (doubt := doubt_at_point(*key, problem.name(group.indices[0])))]
    for members in curves.values():
        shared: dict[Piece, Branch] = {}
        for group, support in zip(members, _supports(problem, members), strict=True):
            _add_segments(group, support, shared, group in caps)
            doubts += [support.doubt] if support.doubt else []
    segments: list[Segment] = []
    for group in groups:
        group.indices_of_segments = range(len(segments), len(segments) + len(group.segments))
        segments += group.segments
    return ConcaveProblem(problem, groups, segments, next(iter(doubts), None))


def _cap_by_budget(problem: Problem, groups: list[Group]) -> set[Group]:
    if problem.budget is None:
        return set()
    slack = problem.budget - problem.least_spending
    reaches: dict[tuple[sp.Expr, sp.Expr], sp.Expr] = {}
    capped = set()
    for group in groups:
        key = group.low, group.item.cost
        reach = reaches[key] if key in reaches else reaches.setdefault(key, group.low + slack / group.item.cost)
        if group.high is sp.oo or ordered(reach, group.high) <= 0:
            group.high = reach
            capped.add(group)
    return capped


def _supports(problem: Problem, members: list[Group]) -> list[Support]:
    """For groups that share a utility and its parameters: one proof for them all if possible."""
    item = members[0].item
    if not item.p:
        return [Support((_IDLE,), {})] * len(members)
    rising = problem.price is None
    low, high = members[0].low, members[0].high
    for group in members:
        low = group.low if group.low is not low and ordered(group.low, low) < 0 else low
        high = group.high if group.high is not high and ordered(group.high, high) > 0 else high
    if low == 0:
        refuse_jump_at_zero(item.utility, item.values)
    shared = wide_support(item.utility, item.values, low, high, rising)
    if shared and not rising:
        _refuse_falling_from_the_start(problem, members, shared)
    return [shared or _own_support(problem, group, rising) for group in members]


def _own_support(problem: Problem, group: Group, rising: bool) -> Support:
    item, who = group.item, problem.name(group.indices[0])
    try:
        return own_support(item.utility, item.values, group.low, group.high, rising, who)
    except AssumptionError:
        # The item may never be that low, if the others cannot take the rest of the budget.
        others = [other for index, other in enumerate(problem.items) if index != group.indices[0]]
        if problem.budget is None or any(other.upper is sp.oo for other in others):
            raise
        floor = (problem.budget - spending(others, (other.upper for other in others))) / item.cost
        if ordered(floor, group.low) <= 0:
            raise
    group.low = floor
    if ordered(floor, group.high) == 0:
        return Support((), {})
    return own_support(item.utility, item.values, floor, group.high, rising, who)


def _refuse_falling_from_the_start(problem: Problem, members: list[Group], shared: Support) -> None:
    """At a price an item stops before u falls, so u need only be concave. One that never rises is a mistake."""
    group = members[0]
    for branch in (Branch(piece, shared.values) for piece in shared.pieces):
        if ordered(branch.high, group.low) > 0:
            if branch.limit_ball(SLOPE, group.low, 1) < 0 and group.low == 0:
                _own_support(problem, group, rising=True)
            return


def _add_segments(group: Group, support: Support, shared: dict[Piece, Branch], is_capped: bool) -> None:
    item, count = group.item, len(group.indices)
    weight = item.p if item.cost is sp.S.One else item.p / item.cost
    for piece in support.pieces:
        branch = shared.get(piece) or shared.setdefault(piece, Branch(piece, support.values))
        low = group.low if branch.low is sp.S.Zero or ordered(branch.low, group.low) <= 0 else branch.low
        reaches_end = branch.high is sp.oo or ordered(group.high, branch.high) <= 0
        high = group.high if reaches_end else branch.high
        if (low is group.low and reaches_end) or ordered(low, high) < 0:
            load = item.cost if count == 1 else item.cost * count
            group.segments.append(Segment(branch, low, high, weight, load, count, is_capped and reaches_end))
