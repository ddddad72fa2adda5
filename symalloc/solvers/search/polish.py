"""From a rough allocation to the local optimum in its box, by Newton's method on an active set.

The result is hints for the checker: which items are held at an end, and the free ones' places to many digits.
"""

from dataclasses import dataclass
from typing import Any

from flint import arb, ctx

from symalloc.checker import reals
from symalloc.checker.boxes import Box
from symalloc.checker.cells import Piece
from symalloc.checker.errors import Singular
from symalloc.checker.evaluation import taylor
from symalloc.checker.peaks import Range
from symalloc.checker.points import landmarks
from symalloc.checker.problem import Item, Problem
from symalloc.checker.reals import ZERO, Real, compare, number
from symalloc.solvers.search.samples import INSIDE, as_float, as_real

Hints = dict[str, Any]
"""A point as a stored proof holds it."""
MAX_STEPS = 80
MAX_ROUNDS = 6
SAME_PLACE = 1e-13


@dataclass
class _Place:
    """An item that is held at `end`, or else is free at `x`, between two ends on one piece."""

    item: Item
    span: Range
    x: arb
    end: Real | None = None
    side: int = 0
    """If it is held where u jumps: from which side it comes to the end, and has the limit of u there."""
    piece: Piece | None = None

    @property
    def value(self) -> Real:
        curve = self.item.curve
        assert self.end is not None
        return curve.limit(curve.piece_beside(self.end, self.side), self.end) if self.side else curve.value(self.end)

    def stop(self, way: int) -> Real | None:
        """How far a free item can go up (`way` 1) or down (−1)."""
        assert self.piece is not None
        if way < 0:
            return -reals.least([-self.span.low, -self.piece.low])
        return reals.least(ends) if (ends := [end for end in (self.span.high, self.piece.high) if end]) else None

    def hold(self, end: Real, side: int) -> None:
        """At an end that it reaches from one side."""
        curve, piece = self.item.curve, self.piece
        self.end, self.x, self.piece, self.side = end, end.ball.mid(), None, 0
        if piece is not None and not curve.is_continuous and end in curve.joints:
            order = compare(curve.limit(piece, end), curve.value(end))
            self.side = side if order > 0 or (order < 0 and not self.span.holds(end)) else 0

    def marginal(self, way: int) -> arb | None:
        """The gain for each unit of spending, if the held item can move this way without a jump."""
        item, end, limit = self.item, self.end, self.span.high if way > 0 else self.span.low
        assert end is not None
        if item.step is not None or (limit is not None and compare(end, limit) == 0):
            return None
        piece = item.curve.piece_beside(end, way)
        try:
            if item.curve.limit(piece, end) != self.value:
                return None
            return (item.p * piece.slope(end) / item.cost).ball
        except Singular:  # the slope is infinite, or has no formula at the very end
            beside = (end.ball + way * end.ball.max(arb(1)) * arb((1, -ctx.prec * 3 // 4))).mid()
            is_vertical = end == ZERO and piece.is_vertical_at_zero()
            return arb(1e300) if is_vertical else (item.p / item.cost).ball * taylor(piece.formula, beside, 2)[1]

    def release(self, way: int, halvings: int) -> None:
        assert self.end is not None
        start, self.piece, self.end, self.side = self.end.ball, self.item.curve.piece_beside(self.end, way), None, 0
        far = self.stop(way)
        self.x = (start + (arb(1) if far is None else far.ball - start) * arb((1, -halvings))).mid()


def polish(problem: Problem, box: Box, amounts: list[float], is_binding: bool, holds_at_jumps: bool) -> Hints | None:
    """Unless `is_binding`, resource is free, or has the problem's price. None if no local optimum was reached.

    Items that were sampled just beside a jump start free, unless it `holds_at_jumps`.
    """
    known = None if is_binding else (problem.price or ZERO).ball
    try:
        places = [_start(item, span, x) for item, span, x in zip(problem.items, box, amounts, strict=True)]
        for place in places if holds_at_jumps else ():
            _hold_beside_jump(place)
        for attempt in range(MAX_ROUNDS):
            multiplier = _newton(problem, places, known)
            if not _release(problem, places, multiplier, min(20 << 2 * attempt, ctx.prec * 3 // 4)):
                break
    except Singular:
        return None
    return _hints(problem, places, multiplier)


def unpolished(problem: Problem, box: Box, amounts: list[float], partial: int | None) -> Hints:
    """The allocation as it is, with one item left free to use the budget exactly."""
    kinds = []
    for index, (item, span, x) in enumerate(zip(problem.items, box, amounts, strict=True)):
        place = _start(item, span, x)
        kinds.append(["given", str(as_real(x).rational)] if place.end is None else _held(problem, place))
        if index == partial and item.step is None:
            kinds[-1][0] = "free"
    return {"kappa": kinds, "multiplier": "1"}


def _start(item: Item, span: Range, x: float) -> _Place:
    place = _Place(item, span, arb(x))
    if item.step is not None:
        place.end = item.step * number(round(x / as_float(item.step)))
        return place
    ends = [span.low, *([span.high] if span.high else []), *filter(span.holds, item.curve.joints)]
    nearest = min(ends, key=lambda end: abs(as_float(end) - x))
    if abs(as_float(nearest) - x) <= SAME_PLACE * x:
        place.hold(nearest, 0)
    else:
        place.piece = item.curve.piece_beside(as_real(x), 1)
    return place


def _hold_beside_jump(place: _Place) -> None:
    """An item that was sampled just beside a jump goes up to it, and has the limit of u there."""
    piece = place.piece
    if piece is not None and piece.high is not None and not place.item.curve.is_continuous:
        for end, side in ((piece.low, 1), (piece.high, -1)):
            if abs(float(place.x) - as_float(end)) < 2 * INSIDE * as_float(piece.high - piece.low):
                place.hold(end, side)


def _newton(problem: Problem, places: list[_Place], known: arb | None) -> arb | None:
    """Move the free items to where their marginal gains are equal, and return that gain; None if none is free."""
    for _ in range(MAX_STEPS):
        free = [place for place in places if place.piece is not None]
        if not free:
            return known
        series = [taylor(place.piece.formula, place.x, 3) for place in free if place.piece]
        moves, multiplier, is_maximum = _step(problem, places, free, series, known)
        if not all(map(arb.is_finite, moves)):
            break
        if all(abs(move) < place.x * arb((1, -ctx.prec // 2)) for place, move in zip(free, moves, strict=True)):
            if not is_maximum:
                raise Singular
            for place, move in zip(free, moves, strict=True):
                _move(place, move)
            return multiplier
        for place, move in zip(free, moves, strict=True):
            _move(place, move)
    raise Singular


def _step(
    problem: Problem, places: list[_Place], free: list[_Place], series: list[list[arb]], known: arb | None
) -> tuple[list[arb], arb, bool]:
    """Newton's step, λ, and whether the curvature is that of a maximum.

    Where all slopes have one sign, it equates their logarithms, which are nearly linear even far out in a tail.
    """
    slopes, bends = [], []
    for place, (_, slope, half_bend) in zip(free, series, strict=True):
        weight = place.item.p.ball / place.item.cost.ball
        slopes.append((weight * slope).mid())
        bends.append((2 * weight * half_bend).mid())
        if bends[-1] == 0:  # a linear piece is given a slight bend, so that it takes up whatever the others leave
            bends[-1] = -(abs(slopes[-1]) + arb((1, -200))) / place.x / 2**64
    if len(free) == 1 and known is None:  # the goal alone places it, whatever its curvature
        share = free[0].item.cost.ball * (1 if problem.target is None else slopes[0])
        return [(_missing(problem, places, [series[0][0]]) / share).mid()], slopes[0], True
    signs = {(slope > 0) - (slope < 0) for slope in [*slopes, *([] if known is None else [known])]}
    side = signs.pop() if len(signs) == 1 else 0
    levels = [(side * slope).log() for slope in slopes] if side else slopes
    rates = [(slope if side else 1) / bend for slope, bend in zip(slopes, bends, strict=True)]
    costs = [place.item.cost.ball for place in free]
    if known is None:
        shares = costs if problem.target is None else [cost * slope for cost, slope in zip(costs, slopes, strict=True)]
        response = [share * rate for share, rate in zip(shares, rates, strict=True)]
        missing = _missing(problem, places, [value for value, _, _ in series])
        level = (missing + sum(r * own for r, own in zip(response, levels, strict=True))) / sum(response)
    else:
        level = (side * known).log() if side else known
    moves = [(rate * (level - own)).mid() for rate, own in zip(rates, levels, strict=True)]
    convex = sum(bend > 0 for bend in bends)
    softness = sum(cost / bend for cost, bend in zip(costs, bends, strict=True))
    is_maximum = not convex or (convex == 1 and known is None and softness > 0)
    return moves, (side * level.exp() if side else level).mid(), is_maximum


def _missing(problem: Problem, places: list[_Place], free_values: list[arb]) -> arb:
    """How much more must be spent, or for a target gained."""
    if problem.target is None:
        assert problem.budget is not None
        return problem.budget.ball - sum(
            place.item.cost.ball * (place.end.ball if place.end else place.x) for place in places
        )
    values = iter(free_values)
    return problem.target.ball - sum(
        place.item.p.ball * (place.value.ball if place.end else next(values)) for place in places
    )


def _move(place: _Place, move: arb) -> None:
    """An item that would pass an end is held there, unless the slope there is infinite, which keeps it away."""
    way = 1 if move > 0 else -1
    end = place.stop(way)
    room = None if end is None else abs(end.ball - place.x).mid()
    if end is None or room is None or abs(move) < room:
        place.x = (place.x + move).mid()
    elif _repels(place, end, -way):
        place.x = (end.ball - way * room * (-(abs(move) / room).min(arb(1000))).exp()).mid()
    else:
        place.hold(end, -way)


def _repels(place: _Place, end: Real, inwards: int) -> bool:
    assert place.piece is not None
    try:
        place.piece.value(end)
        place.piece.slope(end)
    except Singular:
        beside = (end.ball + (place.x - end.ball) * arb((1, -40))).mid()
        near_end, here = (taylor(place.piece.formula, x, 2)[1] for x in (beside, place.x))
        return bool(inwards * near_end > 2 * abs(here))
    return False


def _release(problem: Problem, places: list[_Place], multiplier: arb | None, halvings: int) -> bool:
    """Free the held items that would gain by moving. False if there are none."""
    options = [
        (place, way, gain.mid())
        for place in places
        for way in ((1, -1) if place.end else ())
        if (gain := place.marginal(way)) is not None
    ]
    noise = arb((1, -ctx.prec * 3 // 4))
    if multiplier is not None:
        chosen = [(place, way) for place, way, gain in options if way * (gain - multiplier) > abs(multiplier) * noise]
    else:
        # With no item free, one must take what is missing, or two must trade.
        missing = _missing(problem, places, [])
        up = max((option for option in options if option[1] > 0), key=lambda option: option[2], default=None)
        down = min((option for option in options if option[1] < 0), key=lambda option: option[2], default=None)
        if missing != 0:
            chosen = [option[:2] for option in [up if missing > 0 else down] if option]
        elif up and down and up[0] is not down[0] and up[2] - down[2] > abs(up[2]) * noise:
            chosen = [up[:2], down[:2]]
        else:
            chosen = []
    for place, way in chosen:
        if place.end:
            place.release(way, halvings)
    return bool(chosen)


def _held(problem: Problem, place: _Place) -> list[str]:
    item, end = place.item, place.end
    assert end is not None
    near = str(end.rational) if end.is_rational else _decimal(end.ball)
    if place.side:
        return ["above" if place.side > 0 else "below", near]
    if item.step is not None or end in landmarks(item):
        return ["fixed", near]
    return ["free" if end == problem.reach(item) else "given", near]


def _decimal(x: arb) -> str:
    """To a third of the working precision, from where the checker's own Newton steps go on."""
    return str(x.mid().str(max(ctx.prec // 10, 20), radius=False))


def _hints(problem: Problem, places: list[_Place], multiplier: arb | None) -> Hints:
    kinds = [_held(problem, place) if place.end else ["free", _decimal(place.x)] for place in places]
    # Among interchangeable items the earlier get more.
    alike: dict[Item, list[int]] = {}
    for index, item in enumerate(problem.items):
        alike.setdefault(item, []).append(index)
    for indices in (indices for indices in alike.values() if len(indices) > 1):
        ranked = sorted(indices, key=lambda index: (places[index].x, places[index].side), reverse=True)
        for index, kind in zip(indices, [kinds[index] for index in ranked], strict=True):
            kinds[index] = kind
    return {"kappa": kinds, "multiplier": "1" if multiplier is None else _decimal(multiplier)}
