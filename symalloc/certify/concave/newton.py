"""The usual argument: enclose the solution of the conditions on the free segments, then check the others against λ.

With f′ enclosed over a box, the linearised conditions map the box into a new one. If that lies inside the old, it
holds a solution, by Brouwer's theorem.
"""

from operator import add, mul

from flint import arb

from symalloc.certify.concave.proof import Proof, stays_at_end
from symalloc.certify.optimum import Position, is_tight
from symalloc.evaluate.balls import ball, current_bits, from_mpf
from symalloc.model.goals import Budget
from symalloc.precision import working_bits
from symalloc.progress import advance
from symalloc.proof.composition import CURVATURE, SLOPE
from symalloc.reductions.segments import ConcaveProblem, Place
from symalloc.reductions.values import shortfall
from symalloc.solvers.concave.candidate import Candidate

MAX_STEPS = 3


def by_interval_newton(concave: ConcaveProblem, candidate: Candidate, bits: int) -> Proof | None:
    """The optimum to `bits`, if it has the places of this well-formed candidate and lies near its points."""
    system = _System(concave, candidate, bits)
    enclosed = system.enclose()
    if enclosed is None:
        return None
    images, multiplier = enclosed
    if not multiplier > 0:  # then spending less would be better
        return None
    for segment, place in zip(concave.segments, candidate.places, strict=True):
        if place is not Place.FREE and not stays_at_end(segment, place, multiplier):
            return None
    positions: list[Position] = list(images)
    if len(positions) == 1 and isinstance(concave.goal, Budget):
        # It takes exactly what is left, which may be exactly its upper bound.
        positions = [concave.free_spending(candidate.places) / system.free[0].load]
    return Proof(multiplier, list(candidate.places), dict(zip(candidate.points, positions, strict=True)))


class _System:
    """The equations weight·f(κ) = λ on the free segments, and the one that says that the goal is met."""

    def __init__(self, concave: ConcaveProblem, candidate: Candidate, bits: int) -> None:
        self._concave, self._candidate, self._bits = concave, candidate, bits
        self.free = [concave.segments[index] for index in candidate.points]
        distinct = {value for segment in self.free for value in (segment.low, segment.high, segment.load)}
        self._balls = {value: ball(value) for value in distinct}
        self._lows = [self._balls[segment.low] for segment in self.free]
        self._loads = [self._balls[segment.load] for segment in self.free]
        self._weights = [ball(segment.weight) for segment in self.free]
        # The steps are as small as the candidate's error, so fewer bits do for them and for f′.
        self._step_bits = min(current_bits(), current_bits() - min(candidate.accuracy, bits) // 2 + 16)

    def enclose(self) -> tuple[list[arb], arb] | None:
        """Tight balls for κ and λ that hold a solution inside the segments."""
        points = [from_mpf(point) for point in self._candidate.points.values()]
        multiplier = from_mpf(self._candidate.multiplier)
        error = arb((1, 3 - self._candidate.accuracy))
        boxes = [arb(x, (x - low) * error) for x, low in zip(points, self._lows, strict=True)]
        for _ in range(MAX_STEPS):
            stepped = self._step(points, multiplier, boxes)
            if stepped is None:
                return None
            images, multiplier = stepped
            is_proved = all(map(arb.contains_interior, boxes, images))
            if is_proved and all(is_tight(value, self._bits) for value in (*images, multiplier)):
                return (images, multiplier) if self._are_inside_segments(boxes) else None
            boxes = list(map(_next_box, points, images))
            points, multiplier = [image.mid() for image in images], multiplier.mid()
        return None

    def _step(self, points: list[arb], multiplier: arb, boxes: list[arb]) -> tuple[list[arb], arb] | None:
        """The image of the boxes, and λ with it.

        Each κ moves by (its residual + the change in λ)/(weight·f′). The moves, each times its effect on the spending
        or on U, must make up what is missing of the goal, and that gives the change in λ.
        """
        with working_bits(self._step_bits):
            curvatures = self._weighted(CURVATURE, boxes)
        if not all(curvature < 0 for curvature in curvatures):
            return None
        marginals = self._weighted(SLOPE, points)
        residuals = [multiplier - marginal for marginal in marginals]
        if isinstance(self._concave.goal, Budget):
            missing = ball(self._concave.free_spending(self._candidate.places)) - sum(map(mul, self._loads, points))
            effects = self._loads
        else:
            inner = dict(zip(self._candidate.points, points, strict=True))
            missing = shortfall(self._concave, self._candidate.places, inner)
            effects = list(map(_effect_on_value, self._loads, marginals, curvatures, points, boxes))
        with working_bits(self._step_bits):
            rates = [effect / curvature for effect, curvature in zip(effects, curvatures, strict=True)]
            change = (missing - sum(map(mul, rates, residuals))) / sum(rates)
            steps = [(residual + change) / curvature for residual, curvature in zip(residuals, curvatures, strict=True)]
        if not change.is_finite():
            return None
        return list(map(add, points, steps)), multiplier + change

    def _weighted(self, order: int, points: list[arb]) -> list[arb]:
        """weight times a derivative of u, for each free segment."""
        values, branch = [], None
        for segment, weight, x in zip(self.free, self._weights, points, strict=True):
            if segment.branch is not branch:
                branch, evaluate = segment.branch, segment.branch.function(order)
            values.append(weight * evaluate(x))
            advance("Certifying")
        return values

    def _are_inside_segments(self, boxes: list[arb]) -> bool:
        # A capped end needs no check: the budget is spent and every other segment is above its low end.
        return all(
            box > low and (segment.is_capped or box < self._balls[segment.high])
            for segment, box, low in zip(self.free, boxes, self._lows, strict=True)
        )


def _effect_on_value(load: arb, marginal: arb, curvature: arb, point: arb, box: arb) -> arb:
    """Encloses ∂U/∂κ over a segment's box, by the mean value theorem."""
    return load * (marginal + curvature * (box - point))


def _next_box(point: arb, image: arb) -> arb:
    """A box around the image, with room for the next image and for rounding."""
    return arb(image.mid(), 4 * image.rad() + abs(image - point) / 2**20 + point / 2 ** (current_bits() - 8))
