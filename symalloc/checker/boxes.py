"""Boxes, which give each item a range, and what weak duality says of the allocations in one."""

from typing import NamedTuple

from flint import arb, ctx

from . import reals
from .errors import Undecided
from .intervals import MINUS_INFINITY
from .peaks import Anchor, Gain, Peak, Range
from .problem import Item, Problem
from .reals import MINUS_ONE, ONE, ZERO, Real, compare, in_order

Box = list[Range]


class Split(NamedTuple):
    """Item number `item` is at most `point`, or above it. If `is_strict`, it is below the point, or at least that.

    Items that differ only in p can be taken to have falling κ. That is always so among equal weights, and among all
    the weights if the split `is_ordered`, which needs u to be no greater below the point than above it.
    """

    item: int
    point: Real
    is_strict: bool = False
    is_ordered: bool = False


def whole_box(problem: Problem) -> Box:
    ranges = {item: Range(item.lower, problem.reach(item)) for item in set(problem.items)}
    return [ranges[item] for item in problem.items]


def halves(problem: Problem, box: Box, split: Split) -> tuple[Box, Box]:
    item, point = problem.items[split.item], split.point
    if item.step is None:
        below, above = Range(ZERO, point, False, split.is_strict), Range(point, None, not split.is_strict)
    elif item.rounded(point, -1) == point and not split.is_strict:
        below, above = Range(ZERO, point), Range(point + item.step, None)
    else:
        raise Undecided("An item with a step must be split at a multiple of it.")
    if split.is_ordered and not separates(problem, item, point):
        raise Undecided(f"The utility was not shown to be no greater below κ = {point} than above it.")
    chain = [i for i in problem.chains[split.item] if split.is_ordered or problem.items[i].p == item.p]
    lower, upper, rank = list(box), list(box), chain.index(split.item)
    for index in chain[rank:]:
        lower[index] = common(box[index], below)
    for index in chain[: rank + 1]:
        upper[index] = common(box[index], above)
    return lower, upper


def common(a: Range, b: Range) -> Range:
    order = compare(a.low, b.low) or a.low_is_open - b.low_is_open
    first = a if order > 0 else b
    if a.high is None or b.high is None:
        last = a if b.high is None else b
    else:
        order = compare(a.high, b.high) or b.high_is_open - a.high_is_open
        last = a if order < 0 else b
    return Range(first.low, last.high, first.low_is_open, last.high_is_open)


def separates(problem: Problem, item: Item, point: Real) -> bool:
    """Whether u is at most u(point) on all the item's range below the point, and at least that above it."""
    span = Range(item.lower, problem.reach(item))
    if (key := ("separates", item._replace(p=ONE), span, point)) not in problem.known:
        try:
            anchor = Anchor(point, item.curve.value(point))
            ties(problem, Gain(item, span._replace(high=point), ONE, ZERO, anchor))
            ties(problem, Gain(item, span._replace(low=point), MINUS_ONE, ZERO, anchor))
            problem.known[key] = span.holds(point)
        except (Undecided, ArithmeticError):
            problem.known[key] = False
    return problem.known[key]


def is_empty(problem: Problem, box: Box, is_strict: bool = False) -> bool:
    """Whether no allocation in the box keeps the budget, or, if `is_strict`, spends less than it."""
    if any(span.is_empty for span in set(box)):
        return True
    if problem.budget is None:
        return False
    least = problem.spending([span.low for span in box])
    if not in_order(least, problem.budget, is_strict or any(span.low_is_open for span in box)):
        return True
    if problem.is_ceiling:
        return False
    if problem.grain is not None and problem.under(problem.budget).budget != problem.budget:
        return True
    most = problem.spending([span.high for span in box if span.high])
    return not in_order(problem.budget, most, any(span.high_is_open for span in box))


def highest(problem: Problem, item: Item, span: Range, multiplier: Real) -> Peak:
    """A bound on the item's gain p·u(κ) − λ·c·κ, and roughly where it is reached."""
    if (key := (item, span, multiplier)) not in problem.known:
        with ctx.workprec(problem.cell_bits):
            peaks = Gain(item, span, item.p, multiplier * item.cost).peaks()
            problem.known[key] = Peak(MINUS_INFINITY, span.low) if span.is_empty else next(peaks)
    return problem.known[key]


def dual_bound(problem: Problem, box: Box, multiplier: Real) -> arb:
    """λE + Σ max gᵢ, which no allocation in the box exceeds. At a price it bounds U less the price paid."""
    check_multiplier(problem, multiplier)
    bound = multiplier.ball * (problem.budget or ZERO).ball
    for item, span in zip(problem.items, box, strict=True):
        bound += highest(problem, item, span, multiplier).bound
    return bound


def check_multiplier(problem: Problem, multiplier: Real) -> None:
    if problem.price is not None and multiplier != problem.price:
        raise Undecided("At a price, the multiplier must be the price.")
    if problem.is_ceiling and reals.sign(multiplier) < 0:
        raise Undecided("Under a ceiling, the multiplier may not be negative.")


class Rival(Undecided):
    """Some other place may give an item a greater gain than its anchor does."""

    def __init__(self, position: Real, index: int = 0) -> None:
        super().__init__(f"An item was not shown to be worse off near κ = {position} than where the result has it.")
        self.position, self.index = position, index


def ties(problem: Problem, gain: Gain) -> list[Peak]:
    """Prove that the gain is greatest at its anchor, and return the other peaks that are exactly as high."""
    assert gain.anchor is not None
    position, value, _ = gain.anchor
    if (key := (gain.item, gain.span, gain.weight, gain.charge, gain.anchor)) in problem.known:
        return problem.known[key]
    found = []
    with ctx.workprec(problem.cell_bits):
        for peak in gain.peaks((gain.weight.ball * value.ball - gain.charge.ball * position.ball).lower()):
            if peak.value is None:
                raise Rival(peak.position)
            try:
                order = reals.sign(gain.weight * (peak.value - value) - gain.charge * (peak.position - position))
            except Undecided:
                raise Rival(peak.position) from None
            if order > 0:
                raise Rival(peak.position)
            if order == 0 and peak.position != position:
                found.append(peak)
    problem.known[key] = found
    return found
