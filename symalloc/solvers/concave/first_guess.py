"""A float64 solution as the starting point of the precise solver."""

import math

import numpy as np
import sympy as sp
from flint import arb

from symalloc.evaluate.balls import ball
from symalloc.evaluate.crossing import FARTHEST
from symalloc.model.goals import Price
from symalloc.precision import mp, working_bits
from symalloc.proof.composition import SLOPE
from symalloc.reductions.segments import ConcaveProblem, Place, Segment
from symalloc.solvers.arrays.block import Array, Block
from symalloc.solvers.arrays.bracketing import respond, solve_any
from symalloc.solvers.arrays.forms import log_form
from symalloc.solvers.arrays.newton import solve_smooth
from symalloc.solvers.concave.candidate import Candidate

ACCURACY = 44


def _float(value: sp.Expr) -> float:
    if value.is_Rational:
        return value.p / value.q
    return math.inf if value is sp.oo else float(ball(value))


def _logarithm(slope: arb, place: Place) -> float:
    """Of f at an end. Where the limit is unknown, the guess is that the segment is not at that end."""
    if slope.is_finite():
        return float(slope.log()) if slope > 0 else -math.inf
    return math.inf if slope > 0 or (slope.is_nan() and place is Place.LOW) else -math.inf


def _block(segments: list[Segment]) -> Block:
    def column(values: list[sp.Expr]) -> Array:
        is_constant = all(value is values[0] for value in values)
        return np.float64(_float(values[0])) if is_constant else np.array([[_float(value)] for value in values])

    def logs(place: Place) -> Array:
        ends = ((s.branch, s.end(place)) for s in segments)
        known = {key: key[0].limit_ball(SLOPE, key[1], 1 if place is Place.LOW else -1) for key in set(ends)}
        floats = {key: _logarithm(slope, place) for key, slope in known.items()}
        return log_weight + np.array([[floats[s.branch, s.end(place)]] for s in segments])

    branch = segments[0].branch
    form = log_form(branch.piece.expr, tuple(branch.values), branch.is_linear)
    values = [column([s.branch.values[symbol] for s in segments]) for symbol in branch.values]
    weight, load, low, high = (
        column([getattr(s, name) for s in segments]) for name in ("weight", "load", "low", "high")
    )
    log_weight = np.log(weight)
    is_capped = np.array([[s.is_capped] for s in segments])
    leaving = None if is_capped.all() else np.where(is_capped, -np.inf, logs(Place.HIGH))
    entry = logs(Place.LOW)
    return Block(form, values, (len(segments), 1), weight, load, low, high, entry, entry if form.is_linear else leaving)


@working_bits()
def float_candidate(concave: ConcaveProblem) -> Candidate | None:
    """None where float64 cannot hold the problem."""
    members: dict[object, list[int]] = {}
    for index, segment in enumerate(concave.segments):
        if not segment.is_flat:
            members.setdefault((segment.branch.piece.expr, tuple(segment.branch.values)), []).append(index)
    with np.errstate(all="ignore"):
        try:
            blocks = [_block([concave.segments[index] for index in indices]) for indices in members.values()]
            amount = np.array([_float(concave.goal.amount if isinstance(concave.goal, Price) else concave.slack)])
        except OverflowError:
            return None
        if isinstance(concave.goal, Price):
            level = np.log(amount)
            found = [respond(block, level)[0] for block in blocks]
        elif blocks:
            outcome = None if any(block.form.is_linear for block in blocks) else solve_smooth(blocks, amount, amount)
            if outcome is None or not outcome.is_settled[0]:
                outcome = solve_any(blocks, amount, amount)
            found, level = outcome.points, np.where(outcome.is_settled, outcome.level, np.nan)
        else:
            return None
    if not (abs(level[0]) < float(FARTHEST) and all(np.isfinite(x).all() for x in found)):
        return None
    places, points = [Place.LOW] * len(concave.segments), {}
    for indices, block, x in zip(members.values(), blocks, found, strict=True):
        codes = np.where(
            block.is_tied(level), 0, np.where(block.is_free(level), 1, np.where(level < block.entry, 2, 3))
        )
        for index, point, code in zip(indices, x[:, 0].tolist(), codes[:, 0].tolist(), strict=True):
            places[index] = (Place.TIED, Place.FREE, Place.HIGH, Place.LOW)[code]
            if code == 1:
                points[index] = mp.mpf(point)
    return Candidate(mp.exp(level[0].item()), places, points, ACCURACY)
