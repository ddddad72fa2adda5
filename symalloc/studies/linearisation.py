"""The optimality conditions, linearised at the optimum: the implicit function theorem, with thresholds.

A free item has w·f(κ) = λ. If a change lifts log(w·f) by h and log λ by δ, the item moves by r·(h − δ), where
r = −f/f′. The budget then fixes δ. An item on a threshold follows the same rule, but in one direction only.
"""

from dataclasses import dataclass, field
from functools import partial

import sympy as sp
from flint import arb

from symalloc.certify.concave.proof import Solution
from symalloc.certify.optimum import Position, as_ball
from symalloc.evaluate.balls import BALLS, ball, sign_of_ball
from symalloc.evaluate.program import STILL, Opaque, X, compiled
from symalloc.model.problem import Item
from symalloc.model.utility import formula_of
from symalloc.precision import working_bits
from symalloc.proof.composition import CURVATURE, SLOPE, nth_derivative
from symalloc.proof.pieces import Piece
from symalloc.proof.region import Region
from symalloc.reductions.branch import Branch
from symalloc.symbolic.building import derivative
from symalloc.symbolic.factoring import factored
from symalloc.symbolic.switches import resolve

BUDGET, PRICE, WEIGHT = "the budget", "the price", "a weight"
"""Causes of change, beside the parameters' names."""


@dataclass
class _Leg:
    """One way for an item to move: freely (`way` 0), only up (1), or only down (−1)."""

    way: int
    level: arb
    rate: arb | None
    """None on a linear piece, which moves by any amount at a fixed λ."""
    lifts: dict[str, arb]


@dataclass
class _Point:
    cost: arb
    kappa: arb
    is_idle: bool
    legs: list[_Leg] = field(default_factory=list)
    drifts: dict[str, arb] = field(default_factory=dict)
    """How a kink that holds the item moves with each parameter."""


def _partial(expr: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    # `derivative` takes a Bessel order, and the power of t in an integral, to be constant. SymPy does not.
    if expr.has(sp.besseli, Opaque):
        return expr.diff(symbol)
    there, back = {X: STILL, symbol: X}, {X: symbol, STILL: X}
    return derivative(expr.xreplace(there)).xreplace(back) if symbol.is_positive else expr.diff(symbol)


def _point(item: Item, position: Position) -> _Point:
    symbols, point = item.utility.parameters, _Point(ball(item.cost), as_ball(position), not item.p)
    x, values = as_ball(position), list(map(ball, item.values))

    def evaluate(expr: sp.Expr) -> arb:
        return arb.nan() if expr.has(sp.Derivative) else compiled((expr,), symbols).bind(BALLS, values)(x)

    def sign_beside(decider: sp.Expr, side: int) -> int:
        if direction := sign_of_ball(evaluate(decider)):
            return direction
        slope = evaluate(derivative(decider))
        if position not in (item.lower, item.upper):
            point.drifts = {symbol.name: -evaluate(_partial(decider, symbol)) / slope for symbol in symbols}
        return side * (sign_of_ball(slope) or 0)

    sides = [
        side for side, bound in ((1, item.upper), (-1, item.lower)) if isinstance(position, arb) or position != bound
    ]
    formulas = {
        side: resolve(formula_of(item.utility), partial(sign_beside, side=side)) if item.p else sp.S.Zero
        for side in sides
    }
    if len(sides) == 2 and formulas[1] == formulas[-1]:
        formulas, point.drifts = {0: formulas[1]}, {}
    for way, formula in formulas.items():
        branch = Branch(Piece(Region(), formula), dict(zip(symbols, item.values, strict=True)))
        slope = branch.function(SLOPE)(x) if isinstance(position, arb) else branch.limit_ball(SLOPE, position, way or 1)
        bend = (
            branch.function(CURVATURE)(x)
            if isinstance(position, arb)
            else branch.limit_ball(CURVATURE, position, way or 1)
        )
        f = nth_derivative(formula, SLOPE)
        lifts = (
            {s.name: evaluate(factored(_partial(f, s) / f)) for s in symbols} | {WEIGHT: 1 / ball(item.p)}
            if f != 0
            else {}
        )
        level = ball(item.p / item.cost) * slope if slope.is_finite() else slope
        point.legs.append(
            _Leg(
                way,
                level,
                None if bend.is_zero() and evaluate(nth_derivative(formula, 3)).is_zero() else -slope / bend,
                lifts,
            )
        )
    return point


def _between(low: arb | None, high: arb | None) -> arb:
    if low is None:
        return arb(0) if high is None else high - 1
    return low + 1 if high is None else (low + high) / 2


class Linearisation:
    def __init__(self, solution: Solution) -> None:
        self._precision, self._price = solution.precision, solution.concave.problem.price
        with working_bits(self._precision):
            points = [
                _point(group.item, x) for group, x in zip(solution.concave.groups, solution.positions, strict=True)
            ]
            legs = [leg for point in points for leg in point.legs]
            levels = dict.fromkeys((1, -1), solution.multiplier)
            if self._price is None and not any(leg.way == 0 for leg in legs):
                levels[1] = max((leg.level for leg in legs if leg.way == 1), key=arb.mid, default=arb.nan())
            self._has_gap = not levels[1].overlaps(levels[-1])
            for point in points:
                point.legs = [leg for leg in point.legs if not leg.way or leg.level.overlaps(levels[leg.way])]
        self._points: tuple[_Point, ...] = solution.by_item(points)
        self.on_threshold = tuple(i for i, point in enumerate(self._points) if any(leg.way for leg in point.legs))

    def response(self, cause: str, item: int | None = None) -> list[arb]:
        """dκ for a unit increase of the cause: for one item, or for all."""
        with working_bits(self._precision):
            drifts, legs = [], []
            for index, point in enumerate(self._points):
                own = cause if item in (None, index) else ""
                drifts.append(drift := point.drifts.get(own, arb(0)))
                for leg in point.legs:
                    lift = leg.lifts.get(own, arb(0))
                    legs.append((index, leg, lift if leg.rate is None or drift.is_zero() else lift - drift / leg.rate))
            if self._has_gap:  # between two thresholds, which no small change can cross
                gap = 1 + 2 * max((abs(lift).upper() for _, _, lift in legs), default=0)
                legs = [(index, leg, lift - gap if leg.way == 1 else lift) for index, leg, lift in legs]
            if self._price is None:
                spare = int(cause == BUDGET) - sum(
                    point.cost * drift for point, drift in zip(self._points, drifts, strict=True)
                )
                steps = self._for_budget(legs, spare)
            else:
                steps = self._steps(legs, 1 / ball(self._price) if cause == PRICE else arb(0))
            for (index, _, _), step in zip(legs, steps, strict=True):
                drifts[index] += step
            return drifts if legs or cause != BUDGET else [arb.nan()] * len(drifts)

    @staticmethod
    def _steps(legs: list[tuple[int, _Leg, arb]], delta: arb) -> list[arb]:
        """At a given δ. A linear leg that is pushed the way it can go has no finite step."""
        steps = []
        for _, leg, lift in legs:
            push = lift - delta
            is_held = leg.way and not leg.way * push > 0
            steps.append(
                arb(0)
                if is_held or (leg.rate is None and push.contains(0))
                else arb.nan()
                if leg.rate is None
                else leg.rate * push
            )
        return steps

    @staticmethod
    def _first_in_line(tied: dict[int, _Point], is_gain: bool) -> set[int]:
        """As `solve` shares a tie: a gain goes to the lowest κ, and to items with p = 0 last. A loss is the reverse."""
        first = (min if is_gain else max)(tied.values(), key=lambda point: (point.is_idle, point.kappa.mid()))
        return {i for i, point in tied.items() if point.is_idle == first.is_idle and point.kappa.overlaps(first.kappa)}

    def _for_budget(self, legs: list[tuple[int, _Leg, arb]], spare: arb) -> list[arb]:
        """Spending falls as δ rises, with a corner or a jump at the lift of each one-way or linear leg."""
        costs = [self._points[index].cost for index, _, _ in legs]

        def excess(steps: list[arb]) -> arb:
            return sum((cost * step for cost, step in zip(costs, steps, strict=True)), -spare)

        corners = sorted((lift for _, leg, lift in legs if leg.way or leg.rate is None), key=arb.mid)
        corners = [
            c
            for previous, c in zip([None, *corners], corners, strict=False)
            if previous is None or not c.overlaps(previous)
        ]
        for delta in corners:
            steps = self._steps(legs, delta)
            if not (rest := -excess(steps)).is_finite():
                continue
            if rest.contains(0):
                return steps
            takers = {
                i
                for i, (_, leg, lift) in enumerate(legs)
                if leg.rate is None and lift.overlaps(delta) and not leg.way * rest < 0
            }
            if takers:
                takers = self._first_in_line({i: self._points[legs[i][0]] for i in takers}, rest > 0)
                share = rest / sum(costs[i] for i in takers)
                return [share if i in takers else step for i, step in enumerate(steps)]
        for low, high in zip([None, *corners], [*corners, None], strict=True):
            inside = _between(low, high)
            moving = [
                (cost, leg, lift)
                for cost, (_, leg, lift) in zip(costs, legs, strict=True)
                if not leg.way or leg.way * (lift - inside) > 0
            ]
            if moving and all(leg.rate is not None for _, leg, _ in moving):
                delta = (sum(c * leg.rate * lift for c, leg, lift in moving) - spare) / sum(
                    c * leg.rate for c, leg, _ in moving
                )
                if (
                    delta.is_finite()
                    and not (low is not None and delta < low)
                    and not (high is not None and delta > high)
                ):
                    return self._steps(legs, delta)
        return [arb.nan()] * len(legs)
