"""What the two arguments of the certificate establish, segment by segment, and the same for whole items."""

from dataclasses import dataclass
from typing import TypeVar

from flint import arb

from symalloc.certify.optimum import Position, as_ball
from symalloc.evaluate.balls import ball
from symalloc.reductions.segments import ConcaveProblem, Place, Segment

T = TypeVar("T")


@dataclass
class Proof:
    multiplier: arb
    places: list[Place]
    inner: dict[int, Position]
    """κ for the segments that are FREE or TIED, by index."""
    unique: bool = True
    is_binding: bool = True
    """The goal holds with equality: the budget is spent, or U is at the target. A price never binds."""
    spending_error: arb | None = None
    """Set if a threshold could not be settled. Each segment may then be off by up to this much spending."""

    def add_error(self, spending: arb) -> None:
        self.spending_error = spending if self.spending_error is None else self.spending_error + spending


@dataclass
class Solution:
    concave: ConcaveProblem
    proof: Proof
    positions: list[Position]
    """κ for each group."""
    multiplier: arb
    precision: int

    @property
    def is_settled(self) -> bool:
        """Whether every segment's place is proved. If not, the problem is on a threshold or too near one to tell."""
        return self.proof.spending_error is None

    def margin(self, index: int) -> arb:
        """How far a group may be from its position."""
        if self.proof.spending_error is None:
            return arb(0)
        group = self.concave.groups[index]
        return self.proof.spending_error / ball(group.item.cost * len(group.indices))

    def enclosure(self, index: int) -> arb:
        return arb(as_ball(self.positions[index]), self.margin(index))

    def by_item(self, values: list[T]) -> tuple[T, ...]:
        """Values for each group, spread over the items in the caller's order."""
        spread = values[:1] * len(self.concave.problem.items)
        for group, value in zip(self.concave.groups, values, strict=True):
            for index in group.indices:
                spread[index] = value
        return tuple(spread)


def stays_at_end(segment: Segment, place: Place, multiplier: arb) -> bool:
    """Whether every λ in the ball keeps a segment at this end."""
    if place is Place.LOW:
        return bool(segment.threshold(place) < multiplier)
    return place is Place.HIGH and bool(segment.threshold(place) > multiplier)
