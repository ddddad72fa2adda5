"""What the finder and the certificate ask of a joint utility, and the answers for a formula and for `correlated`."""

from collections.abc import Sequence
from typing import TypeAlias

import sympy as sp
from flint import arb, arb_mat, fmpq, fmpq_mat

from symalloc.evaluate.balls import ball, current_bits
from symalloc.evaluate.intervals import INFINITY, ZERO, Interval
from symalloc.evaluate.jets import JETS, RANGE_JETS, RANGES, Jet
from symalloc.evaluate.program import Held, Program, X
from symalloc.model.joint.formulas import without_absolute_values
from symalloc.model.joint.tasks import Correlated
from symalloc.precision import lazy
from symalloc.proof.pieces import Guard, guards_of
from symalloc.symbolic.building import derivative, substitute
from symalloc.symbolic.constants import total

Box: TypeAlias = Sequence[Interval]


class Objective:
    """A function of all the amounts. Whatever cannot be bounded, as an infinite slope, is a ball that is not finite."""

    def at(self, point: Sequence[arb], second: bool = False) -> Jet:
        """At a point that is known closely. `second` asks for the Hessian too."""
        raise NotImplementedError

    def over(self, box: Box) -> tuple[Jet, arb]:
        """Over a box of any width: the jet with its Hessian, and a number that the value never exceeds."""
        jet = self.at([side.hull() for side in box], second=True)
        return jet, Interval.around(jet.value).high

    def is_symmetric_in(self, i: int, j: int) -> bool:
        """True only if swapping the two amounts never changes the value."""
        return False

    def exact_gradient(self, point: Sequence[sp.Expr]) -> list[sp.Expr] | None:
        """None if algebra cannot give it."""
        return None


class Formula(Objective):
    """Where a formula is undefined at κᵢ = 0, it stands for its limit from above, as a utility of one variable does."""

    def __init__(self, expr: sp.Expr, variables: Sequence[sp.Symbol]) -> None:
        expr = without_absolute_values(expr)  # SymPy makes new ones of √(t²) when a real t is put in for a part
        self.expr, self.variables = expr, tuple(variables)
        self._program = Program((_with_half_powers_held(expr),), self.variables)
        self._has_kinks = expr.has(sp.Min, sp.Max)

    @lazy
    def _guards(self) -> list[tuple[Guard, Program]]:
        """What must be positive, or not zero, for each part to be smooth. Those inside a minimum count too."""
        parts = [self.expr, *(arg for kink in self.expr.atoms(sp.Min, sp.Max) for arg in kink.args)]
        guards = dict.fromkeys(guard for part in parts for guard in guards_of(part))
        return [(guard, Program((guard.expr,), self.variables)) for guard in guards]

    def _guards_in_doubt(self, box: Box) -> list[tuple[Guard, Interval]]:
        """Those that may fail in the box, each with its range there."""
        sides = list(map(_above_zero, box))
        ranges = ((guard, program.bind(RANGES, sides)(None)) for guard, program in self._guards)
        return [(guard, span) for guard, span in ranges if not guard.accepts(span.strict_sign)]

    def _within_domain(self, jet: Jet, box: Box) -> Jet:
        """With no slope along which the formula may stop being real. A minimum or a bounded function can hide that."""
        symbols = {symbol for guard, _ in self._guards_in_doubt(box) for symbol in guard.expr.free_symbols}
        unknown = [i for i, symbol in enumerate(self.variables) if symbol in symbols]
        return jet + Jet(ZERO, dict.fromkeys(unknown, arb.nan()), {(i, i): arb.nan() for i in unknown})

    def _in_balls(self, point: Sequence[arb], second: bool) -> Jet:
        jet = self._program.bind(JETS, JETS.variables(point, second))(None)
        return jet if jet.value.is_finite() else jet.mapped(lambda _: arb.nan())

    def _in_intervals(self, box: Box) -> Jet:
        return self._program.bind(RANGE_JETS, RANGE_JETS.variables(list(map(_above_zero, box)), True))(None)

    def at(self, point: Sequence[arb], second: bool = False) -> Jet:
        jet = self._in_balls(point, second)
        if jet.value.is_finite() or not any(x.is_zero() for x in point):
            return jet
        box = [Interval.around(x) for x in point]
        if any(guard.positive and span.low < 0 for guard, span in self._guards_in_doubt(box)):
            return jet  # it may not be real just above 0 either
        return self._within_domain(_as_balls(self._in_intervals(box)), box)

    def over(self, box: Box) -> tuple[Jet, arb]:
        jet = self._in_balls([side.hull() for side in box], second=True)
        if jet.value.is_finite() and all(slope.is_finite() for slope in jet.gradient.values()):
            ceiling = min(jet.value.upper(), self.range_on(box).high)
            return self._within_domain(jet, box) if self._has_kinks else jet, ceiling
        ranges = self._in_intervals(box)
        return self._within_domain(_as_balls(ranges), box), ranges.value.high

    def range_on(self, box: Box) -> Interval:
        return self._program.bind(RANGES, list(map(_above_zero, box)))(None)

    def is_symmetric_in(self, i: int, j: int) -> bool:
        first, second = self.variables[i], self.variables[j]
        return substitute(self.expr, {first: second, second: first}) == self.expr

    def exact_value(self, point: Sequence[sp.Expr]) -> sp.Expr:
        return substitute(self.expr, dict(zip(self.variables, point, strict=True)))

    def exact_gradient(self, point: Sequence[sp.Expr]) -> list[sp.Expr] | None:
        if self._has_kinks:
            return None
        values = dict(zip(self.variables, point, strict=True))
        slopes = (derivative(substitute(self.expr, values | {symbol: X})) for symbol in self.variables)
        return [substitute(slope, {X: x}) for slope, x in zip(slopes, point, strict=True)]


def _with_half_powers_held(expr: sp.Expr) -> sp.Expr:
    """`Program` would take κ^(5/2) as (√κ)⁵, whose slope at 0 reads 0·∞."""
    return expr.replace(
        lambda node: node.is_Pow and node.exp.is_Rational and node.exp.q == 2 and node.exp > 1 and node.free_symbols,
        lambda node: sp.Pow(node.base, Held(node.exp)),
    )


def _above_zero(side: Interval) -> Interval:
    """A side that starts at 0 is opened there, and 0 itself becomes a range too short to show at this precision."""
    if not side.low.is_zero():
        return side
    return Interval(ZERO, max(side.high, arb((1, -8 * current_bits()))), True, side.high == INFINITY)


def _as_balls(jet: Jet) -> Jet:
    return jet.mapped(Interval.hull if jet.value.is_bounded else lambda _: arb.nan())


class CorrelatedError(Objective):
    """U = −Σ pᵢ Mᵢᵢ for M = (Σ⁻¹ + diag κ)⁻¹.

    With W = M diag(p) M, the gradient is the diagonal of W, and the Hessian has the entries −2 Mᵢⱼ Wᵢⱼ.
    """

    def __init__(self, task: Correlated) -> None:
        self._task = task
        self._covariances: dict[int, arb_mat] = {}

    def at(self, point: Sequence[arb], second: bool = False) -> Jet:
        items, p, bits = range(len(point)), list(map(ball, self._task.p)), current_bits()
        if bits not in self._covariances:
            self._covariances[bits] = arb_mat([list(map(ball, row)) for row in self._task.covariance])
        covariance = self._covariances[bits]
        # M = (I + Σ diag κ)⁻¹ Σ, which needs no inverse of a Σ that may be nearly singular.
        system = covariance * _diagonal(point) + _diagonal([arb(1)] * len(point))
        posterior = system.solve(covariance, nonstop=True)
        weighted = posterior * _diagonal(p) * posterior
        hessian = None
        if second:
            hessian = {(i, j): -2 * posterior[i, j] * weighted[i, j] for i in items for j in items[i:]}
        return Jet(-sum(p[i] * posterior[i, i] for i in items), {i: weighted[i, i] for i in items}, hessian)

    def exact_gradient(self, point: Sequence[sp.Expr]) -> list[sp.Expr] | None:
        items, p = range(len(point)), self._task.p
        if not all(number.is_Rational for row in (point, *self._task.covariance) for number in row):
            return None
        covariance = fmpq_mat([[fmpq(entry.p, entry.q) for entry in row] for row in self._task.covariance])
        system = [[int(i == j) + covariance[i, j] * fmpq(point[j].p, point[j].q) for j in items] for i in items]
        posterior = fmpq_mat(system).solve(covariance).tolist()
        squares = [[sp.Rational(int(entry.p), int(entry.q)) ** 2 for entry in row] for row in posterior]
        return [total(p[i] * squares[i][j] for i in items) for j in items]


def _diagonal(entries: Sequence[arb]) -> arb_mat:
    matrix = arb_mat(len(entries), len(entries))
    for i, entry in enumerate(entries):
        matrix[i, i] = entry
    return matrix
