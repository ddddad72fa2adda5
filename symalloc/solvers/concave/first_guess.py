"""A float64 solution as the starting point of the precise solver.

The exact segments are rounded into blocks, as a batch of one problem, and the array solver's searches run on those.
"""

import math

import numpy as np
import sympy as sp
from flint import arb

from symalloc.evaluate.balls import ball
from symalloc.evaluate.crossing import FARTHEST
from symalloc.evaluate.floats import Array
from symalloc.model.goals import Price
from symalloc.precision import mp, working_bits
from symalloc.proof.composition import SLOPE
from symalloc.reductions.segments import ConcaveProblem, Place, Segment
from symalloc.solvers.arrays.block import Block
from symalloc.solvers.arrays.bracketing import by_bracketing, respond
from symalloc.solvers.arrays.forms import log_form
from symalloc.solvers.arrays.newton import by_newton
from symalloc.solvers.concave.candidate import Candidate

ACCURACY = 44
"""How many bits of a float64 solution are believed right."""


@working_bits()
def float_candidate(concave: ConcaveProblem) -> Candidate | None:
    """The optimum as float64 finds it, or None if float64 cannot hold the problem."""
    groups = _by_formula(concave.segments)
    with np.errstate(all="ignore"):
        try:
            blocks = [_block([concave.segments[index] for index in group]) for group in groups]
            found = _search(concave, blocks)
        except OverflowError:
            return None
        if found is None:
            return None
        points, log_multiplier = found
        if not (abs(log_multiplier[0]) < float(FARTHEST) and all(np.isfinite(x).all() for x in points)):
            return None

        places, free_points = [Place.LOW] * len(concave.segments), {}
        for group, block, x in zip(groups, blocks, points, strict=True):
            for index, place, point in zip(group, _places(block, log_multiplier), x[:, 0].tolist(), strict=True):
                places[index] = place
                if place is Place.FREE:
                    free_points[index] = mp.mpf(point)
    return Candidate(mp.exp(log_multiplier[0].item()), places, free_points, ACCURACY)


def _by_formula(segments: list[Segment]) -> list[list[int]]:
    """The indices of the segments that share each formula. Flat ones are left out, and so stay at their low ends."""
    groups: dict[object, list[int]] = {}
    for index, segment in enumerate(segments):
        if not segment.is_flat:
            groups.setdefault((segment.branch.piece.expr, tuple(segment.branch.values)), []).append(index)
    return list(groups.values())


def _search(concave: ConcaveProblem, blocks: list[Block]) -> tuple[list[Array], Array] | None:
    """The points and log λ."""
    if isinstance(concave.goal, Price):
        log_price = np.log([_float(concave.goal.amount)])
        return [respond(block, log_price)[0] for block in blocks], log_price
    if not blocks:
        return None
    slack = np.array([_float(concave.slack)])
    has_linear = any(block.form.is_linear for block in blocks)
    for search in [by_bracketing] if has_linear else [by_newton, by_bracketing]:
        outcome = search(blocks, slack, slack)
        if outcome.is_settled[0]:
            return outcome.points, outcome.log_multiplier
    return None


def _places(block: Block, log_multiplier: Array) -> list[Place]:
    places = np.full(block.shape, Place.LOW)
    places[block.spread(log_multiplier < block.entry)] = Place.HIGH
    places[block.is_free(log_multiplier)] = Place.FREE
    places[block.is_tied(log_multiplier)] = Place.TIED
    return places[:, 0].tolist()


def _block(segments: list[Segment]) -> Block:
    branch = segments[0].branch
    form = log_form(branch.piece.expr, tuple(branch.values), branch.is_linear)
    values = [_column([segment.branch.values[symbol] for segment in segments]) for symbol in branch.values]
    weight = _column([segment.weight for segment in segments])
    load = _column([segment.load for segment in segments])
    low = _column([segment.low for segment in segments])
    high = _column([segment.high for segment in segments])
    is_capped = np.array([[segment.is_capped] for segment in segments])

    entry = np.log(weight) + _log_slopes(segments, Place.LOW)
    exit_threshold = None
    if form.is_linear:
        exit_threshold = entry
    elif not is_capped.all():
        exit_threshold = np.where(is_capped, -np.inf, np.log(weight) + _log_slopes(segments, Place.HIGH))
    return Block(form, values, (len(segments), 1), weight, load, low, high, is_capped, entry, exit_threshold)


def _column(values: list[sp.Expr]) -> Array:
    """One float for each segment, or a scalar if they are all the same."""
    if all(value is values[0] for value in values):
        return np.float64(_float(values[0]))
    return np.array([[_float(value)] for value in values])


def _float(value: sp.Expr) -> float:
    if value.is_Rational:
        return value.p / value.q
    return math.inf if value is sp.oo else float(ball(value))


def _log_slopes(segments: list[Segment], place: Place) -> Array:
    """log f at one end of each segment."""
    side = 1 if place is Place.LOW else -1
    ends = [(segment.branch, segment.end(place)) for segment in segments]
    logs = {(branch, end): _logarithm(branch.limit_ball(SLOPE, end, side), place) for branch, end in set(ends)}
    return np.array([[logs[end]] for end in ends])


def _logarithm(slope: arb, place: Place) -> float:
    """Where the limit is unknown, the guess is that the segment is not at that end."""
    if slope.is_nan():
        return math.inf if place is Place.LOW else -math.inf
    if not slope > 0:
        return -math.inf
    return float(slope.log()) if slope.is_finite() else math.inf
