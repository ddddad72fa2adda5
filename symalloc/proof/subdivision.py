"""Signs by ball arithmetic: cover a range with cells, and settle each by an interval bound or a Taylor form."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import arb, arb_poly

from symalloc.evaluate.balls import BALLS, SERIES, accurately, ball, sign_of_ball, taylor, to_rational
from symalloc.evaluate.crossing import Root
from symalloc.evaluate.intervals import INTERVALS, Interval
from symalloc.evaluate.program import Opaque, X, compiled
from symalloc.formats.notation import prose
from symalloc.precision import DEFAULT_BITS, doublings, working_bits
from symalloc.proof.algebraic import exact_chart, factor_chart, product_chart
from symalloc.proof.ends import REACHES, sign_near
from symalloc.proof.region import Chart, Region, simplest_between
from symalloc.symbolic.building import height, size, substitute
from symalloc.symbolic.constants import sign
from symalloc.symbolic.factoring import factors

MAX_CELLS = 4000
MAX_CELLS_OF_INTEGRALS = 200
MAX_WORK = 600_000
"""Cells times the size of the expression."""
MAX_CELL_BITS = 2048
MAX_BLIND_CELLS = 12
MAX_EXACT_ZEROS = 4
MAX_SIGN_CHANGES = 40
NARROWEST_BITS = 120
GUESSING_BITS = 24
TAYLOR_ORDER = 12
SLICES = 8
UNPROVED_END_BITS = 10
OFF_CENTRE = arb((2027, -12))
"""Cells are cut here rather than in half, so that a round number, where a zero is likely, is never a cell's end."""


@dataclass(frozen=True)
class _Cell:
    low: arb
    high: arb
    signs: tuple[int | None, ...] = (None,)
    """The sign on the closed cell, or the signs on either side of its one simple zero."""

    @property
    def narrowness(self) -> int:
        return int(self.low.union(self.high).rel_accuracy_bits())

    def halves(self) -> tuple["_Cell", "_Cell"]:
        with working_bits(max(self.narrowness, 0) + 32):
            is_wide = self.high > 4 * self.low
            cut = (
                (self.low * self.high).sqrt() * 2 * OFF_CENTRE
                if is_wide
                else self.low + (self.high - self.low) * OFF_CENTRE
            )
        return _Cell(self.low, cut.mid()), _Cell(cut.mid(), self.high)


class _Tester:
    def __init__(self, expr: sp.Expr) -> None:
        self._program = compiled((expr,))
        self.blind_cells = 0
        """Those whose middle could not be told from zero, as happens if the expression is a zero in disguise."""
        self._bound: dict[int, tuple[Callable[[Any], Any], ...]] = {}

    def signs(self, cell: _Cell) -> tuple[int | None, ...]:
        least = DEFAULT_BITS * (1 + (cell.narrowness + 40) // DEFAULT_BITS) if cell.narrowness > 0 else DEFAULT_BITS
        for bits in doublings(least, max(least, MAX_CELL_BITS)):
            with working_bits(bits):
                if bits not in self._bound:
                    self._bound[bits] = self._program.bind(INTERVALS), self._program.bind(SERIES)
                on_intervals, on_series = self._bound[bits]
                if direction := on_intervals(Interval(cell.low, cell.high)).strict_sign:
                    return (direction,)
                whole = cell.low.union(cell.high)
                at_middle = taylor(on_series, whole.mid(), TAYLOR_ORDER)
                if at_middle is not None and at_middle[0].rel_accuracy_bits() > 8:
                    # The remainder is the dear part, so first see whether the polynomial alone would pass.
                    if self._by_taylor_form(cell, at_middle, arb(0)) == (None,):
                        return (None,)
                    across = taylor(on_series, whole, TAYLOR_ORDER + 1)
                    return (None,) if across is None else self._by_taylor_form(cell, at_middle, across[-1].abs_upper())
        self.blind_cells += 1
        return (None,)

    def _by_taylor_form(self, cell: _Cell, at_middle: list[arb], remainder: arb) -> tuple[int | None, ...]:
        radius = cell.low.union(cell.high).rad()
        sizes = [abs(c) * radius**j for j, c in enumerate([*at_middle, remainder])]
        if sizes[0] > sum(sizes[1:]) or (sizes[0] > sizes[-1] and _keeps_sign(at_middle, remainder, radius)):
            return (sign_of_ball(at_middle[0]),)
        if sizes[1] > sum(j * term for j, term in enumerate(sizes) if j > 1):  # monotone
            first, last = (self._sign_at(end) for end in (cell.low, cell.high))
            if first and last:
                return (first,) if first == last else (first, last)
        return (None,)

    def _sign_at(self, x: arb) -> int | None:
        return sign_of_ball(accurately(lambda: self._program.bind(BALLS)(x), 64, MAX_CELL_BITS))


def _keeps_sign(coefficients: list[arb], remainder: arb, radius: arb) -> bool:
    """The same test on slices of the cell, for a Taylor polynomial that grows too fast to pass it whole."""
    polynomial, half = arb_poly(coefficients), radius / SLICES
    for position in range(1 - SLICES, SLICES, 2):
        first, *others = polynomial(arb_poly([position * half, half])).coeffs() or [arb(0)]
        error = remainder.abs_upper() * ((abs(position) + 1) * half) ** len(coefficients)
        if not (first * coefficients[0] > 0 and abs(first) > sum(map(abs, others)) + error):
            return False
    return True


def _exact_zero(expr: sp.Expr, low: arb, high: arb) -> sp.Expr | None:
    """A short fraction or multiple of π in the cell at which algebra shows the expression to vanish."""
    for unit in (sp.S.One, sp.pi):
        guess = simplest_between(*(to_rational(end / ball(unit)) for end in (low, high)))
        if height(guess) <= 20 and low < ball(guess * unit) < high and sign(substitute(expr, {X: guess * unit})) == 0:
            return guess * unit
    return None


def _margin(expr: sp.Expr, region: Region, side: int) -> tuple[arb, int | None]:
    """A point near one end of the region, and the sign from that end up to and including the point."""
    end, low = region.low if side > 0 else region.high, ball(region.low)
    room = 1 / (4 * low + 4) if region.high is sp.oo else ((ball(region.high) - low) / 4).min(arb(1))

    def point(reach: arb) -> arb:
        with working_bits(24):
            reach = (reach.min(room) * 2 * OFF_CENTRE).mid()
            far = (1 / reach).mid()
        return far if end is sp.oo else (ball(end) + side * reach).mid()

    def by_intervals(reaches: tuple[int, ...]) -> tuple[arb, int] | None:
        for j in reaches:
            inner = to_rational(point(arb((1, -j))))
            span = (region.between(end, inner) if side > 0 else region.between(inner, end)).range_of(expr)
            if direction := span.strict_sign:
                return point(arb((1, -j - 1)).min(room / 2)), direction
        return None

    if found := by_intervals(REACHES[:3]):
        return found
    if near := sign_near(expr, end, side):
        return point(arb((1, -near[1]))), near[0]
    return by_intervals(REACHES[3:]) or (point(room / 2 ** (UNPROVED_END_BITS * (1 if end is sp.oo else 4))), None)


def _subdivide(
    expr: sp.Expr, region: Region, zeros_left: int = MAX_EXACT_ZEROS
) -> tuple[list[sp.Expr], list[int | None], int]:
    """The inner points and the signs of a chart, and the number of cells that it took."""
    spread = 0 if region.high is sp.oo else height(region.high) + height(region.low)
    with working_bits(DEFAULT_BITS + REACHES[-1] + 2 * spread):
        (start, first_sign), (stop, last_sign) = _margin(expr, region, 1), _margin(expr, region, -1)
        if not (ball(region.low) < start < stop and (region.high is sp.oo or stop < ball(region.high))):
            return [], [None], 0
    tester, waiting, done = _Tester(expr), deque([_Cell(start, stop)]), []
    for _ in range(MAX_CELLS_OF_INTEGRALS if expr.has(Opaque) else min(MAX_CELLS, MAX_WORK // size(expr))):
        if not waiting or tester.blind_cells > MAX_BLIND_CELLS:
            break
        cell = waiting.popleft()
        signs = tester.signs(cell)
        if signs != (None,) or cell.narrowness > NARROWEST_BITS + spread:
            done.append(_Cell(cell.low, cell.high, signs))
        elif (
            zeros_left and 0 <= cell.narrowness - GUESSING_BITS < 3 and (zero := _exact_zero(expr, cell.low, cell.high))
        ):
            left = _subdivide(expr, region.between(region.low, zero), zeros_left // 2)
            right = _subdivide(expr, region.between(zero, region.high), zeros_left // 2)
            return [*left[0], zero, *right[0]], left[1] + right[1], left[2] + right[2]
        else:
            waiting.extend(cell.halves())
    cells = sorted([*done, *waiting], key=lambda cell: cell.low)
    points: list[sp.Expr] = []
    signs_between = [first_sign]
    for cell in [*cells, _Cell(stop, stop, (last_sign,))]:
        if len(points) >= MAX_SIGN_CHANGES:
            return [*points, to_rational(cell.low)], [*signs_between, None], len(cells)
        if cell.signs[0] != signs_between[-1]:
            points.append(to_rational(cell.low))
            signs_between.append(cell.signs[0])
        if len(cell.signs) == 2:
            ends = to_rational(cell.low), to_rational(cell.high)
            points.append(_exact_simple_zero(expr, Root.of(cell.signs[0] * expr, *ends)))
            signs_between.append(cell.signs[1])
    return points, signs_between, len(cells)


def _exact_simple_zero(expr: sp.Expr, root: Root) -> sp.Expr:
    enclosure = root.as_ball()
    near = enclosure * (1 + arb(0, (1, -60)))
    inside = ball(root.args[1]) < near < ball(root.args[2])
    return (inside and _exact_zero(expr, near.lower(), near.upper())) or root


@lru_cache(maxsize=1024)
def _numeric_chart(expr: sp.Expr, region: Region) -> Chart:
    points, signs, cells = _subdivide(expr, region)
    reason = prose("by ball arithmetic on {} cells and bounds at both ends", cells)
    return Chart((region.low, *points, region.high), tuple(signs), reason)


def chart_of(expr: sp.Expr, region: Region) -> Chart:
    """The best chart that can be had for an analytic expression: by algebra, then by subdivision."""
    if exact := exact_chart(expr, region):
        return exact
    # A list, because the same factor (−1 above all) can occur twice, and each occurrence counts.
    charts = [(factor, factor_chart(factor, region)) for factor in factors(expr)]
    hard = [factor.expr for factor, chart in charts if chart is None]
    if not region.is_numeric or any(part.free_symbols != {X} for part in hard):
        return Chart.unknown(region)
    # Multiplying out a long sum makes it cancel worse than it did.
    if sum(map(size, hard)) > 3 * size(expr) and expr.free_symbols == {X}:
        return _numeric_chart(expr, region)
    parts = [(chart or _numeric_chart(factor.expr, region), factor.exponent) for factor, chart in charts]
    return product_chart(parts, region) or Chart.unknown(region)
