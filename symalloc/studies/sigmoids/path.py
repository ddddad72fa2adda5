"""The allocations in which one more item, the newcomer, shares a multiplier with the items that entered before it.

The newcomer's share t fixes λ = p·f(t), which fixes what the earlier items hold on the concave stretch, and so the
budget E(t). The advantage Δ(t) is what that allocation gains over sharing E(t) among all the earlier items, on the
concave stretch. Wherever Δ ≥ 0, that is the best use of E(t) without the newcomer.
"""

from dataclasses import dataclass

import sympy as sp
from flint import arb

from symalloc.evaluate.balls import ball
from symalloc.studies.sigmoids.curve import Curve, Sigmoid
from symalloc.studies.sigmoids.zeros import zero_between

Tiers = tuple[tuple[sp.Expr, int], ...]
"""Distinct weights, greatest first, each with its number of items."""


@dataclass(frozen=True, eq=False)
class Point:
    """One allocation on the path. `amounts` has the κ of each earlier tier, and `others` is all that they spend."""

    share: arb
    multiplier: arb
    amounts: list[arb]
    others: arb

    @property
    def budget(self) -> arb:
        return self.share + self.others


class Path:
    """At the working precision. The earlier weights are given as multiples of the newcomer's, which is then 1."""

    def __init__(self, sigmoid: Sigmoid, earlier: Tiers) -> None:
        self.curve = Curve(sigmoid)
        self.weights = [ball(weight) for weight, _ in earlier]
        self.counts = [count for _, count in earlier]
        self._has_equals = earlier[-1][0] == 1
        self._guesses: dict[int, arb] = {}
        self._advantages: dict[Point, tuple[arb, arb]] = {}

    def on_convex_stretch(self, share: arb) -> Point:
        multiplier = self.multiplier_at(share)
        return self._point(share, multiplier, self._amounts(multiplier, range(len(self.weights))))

    def on_concave_stretch(self, share: arb) -> Point:
        """From the inflection on, items of the newcomer's weight hold just what it does."""
        if not self._has_equals:
            return self.on_convex_stretch(share)
        multiplier = self.multiplier_at(share)
        return self._point(share, multiplier, [*self._amounts(multiplier, range(len(self.weights) - 1)), share])

    def multiplier_at(self, share: arb) -> arb:
        return self.curve.first_slope if share.is_zero() else self.curve.slope(share)

    def advantage(self, point: Point) -> arb:
        """Δ(t), for t > 0."""
        return self._against_dropping(point)[0]

    def advantage_slope(self, point: Point) -> arb:
        """Δ′ = (λ − μ)·E′, where μ < λ is the multiplier without the newcomer."""
        budget_slope = 1 + self.curve.curvature(point.share) * self._spending_rate(point.amounts)
        return (point.multiplier - self._against_dropping(point)[1]) * budget_slope

    def budget_slopes(self, left: Point, right: Point) -> tuple[arb, arb]:
        """Bounds on E′ = 1 − r(t)·Σ 1/|r(κⱼ)|, for r = f′/f, on a cell of the convex stretch. The lower may be −∞."""
        own = self.curve.growth_between(left.share, right.share)
        least_rate, most_rate = arb(0), arb(0)
        for count, low, high in zip(self.counts, right.amounts, left.amounts, strict=True):
            decay = -self.curve.growth_between(low, high)
            if decay.high.is_finite():
                least_rate += count / decay.high
            most_rate += count / decay.low if decay.low > 0 else arb.nan()
        lowest = 1 - own.high * most_rate
        highest = 1 - own.low * least_rate if own.low > 0 else arb(1)
        return lowest.lower() if lowest.is_finite() else arb.neg_inf(), highest.upper()

    def _against_dropping(self, point: Point) -> tuple[arb, arb]:
        """Δ and μ. The allocation without the newcomer is found through the amount of its first tier."""

        def unspent(first: arb) -> tuple[arb, arb]:
            amounts = self._following(first)
            rate = self.weights[0] * self.curve.curvature(first) * self._spending_rate(amounts)
            return point.budget - self._total(amounts), -rate

        if point not in self._advantages:
            held = point.amounts[0]
            first = zero_between(unspent, held, held + 2 * point.share, held + point.share / sum(self.counts))
            changes = [
                weight * (self.curve.gain(with_it) - self.curve.gain(without))
                for weight, with_it, without in zip(self.weights, point.amounts, self._following(first), strict=True)
            ]
            advantage = self.curve.gain(point.share) + self._total(changes)
            self._advantages[point] = advantage, self.weights[0] * self.curve.slope(first)
        return self._advantages[point]

    def _following(self, first: arb) -> list[arb]:
        """The amounts of all the earlier tiers, when the first holds this."""
        return [first, *self._amounts(self.weights[0] * self.curve.slope(first), range(1, len(self.weights)))]

    def _amounts(self, multiplier: arb, tiers: range) -> list[arb]:
        for tier in tiers:
            self._guesses[tier] = self.curve.resource_at(multiplier / self.weights[tier], self._guesses.get(tier))
        return [self._guesses[tier] for tier in tiers]

    def _spending_rate(self, amounts: list[arb]) -> arb:
        """The derivative by λ of what the earlier items spend."""
        return self._total([1 / (p * self.curve.curvature(x)) for p, x in zip(self.weights, amounts, strict=True)])

    def _point(self, share: arb, multiplier: arb, amounts: list[arb]) -> Point:
        return Point(share, multiplier, amounts, self._total(amounts))

    def _total(self, per_tier: list[arb]) -> arb:
        return sum((count * value for count, value in zip(self.counts, per_tier, strict=True)), arb(0))
