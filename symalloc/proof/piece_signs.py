"""The sign of f or f′ on one piece of a utility, by methods that run from cheap to dear."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice

import sympy as sp

from symalloc.evaluate.program import X
from symalloc.formats.notation import Prose, prose
from symalloc.proof.algebraic import exact_chart
from symalloc.proof.composition import CURVATURE, MAX_SUBDIVISIONS, SLOPE, ShapeFinder, nth_derivative
from symalloc.proof.crosscheck.shapes import check_sign, refutes
from symalloc.proof.ends import limit
from symalloc.proof.pieces import Piece
from symalloc.proof.region import Chart, Region, Sign
from symalloc.proof.subdivision import chart_of
from symalloc.proof.witnesses import Witness, points_with_sign, sample_points, three_points, witness_around
from symalloc.symbolic.building import substitute
from symalloc.symbolic.constants import sign

WANTED = {SLOPE: 1, CURVATURE: -1}
"""The signs of the derivatives of an increasing, concave utility."""
NAMES = {SLOPE: "f", CURVATURE: "f′"}
MAX_SUSPECTS = 3

Finding = Sign | Witness | None
"""The wanted sign, proved; or a counterexample; or neither."""


def wanted_relation(order: int, strict: bool) -> str:
    if order == SLOPE:
        return ">" if strict else "≥"
    return "<" if strict else "≤"


@dataclass(frozen=True)
class SignQuestion:
    """Has the derivative of this order the wanted sign on the piece? Unless `thorough`, subdivision is not tried."""

    utility: sp.Expr
    piece: Piece
    order: int
    thorough: bool

    def answer(self) -> Finding:
        """Raises `Disagreement` if ball arithmetic on the utility itself contradicts what was found."""
        found = next((found for found in self._attempts() if found is not None), None)
        if isinstance(found, Sign):
            check_sign(self.utility, self.piece.region, self.order, found.direction, strict=found.strict)
        return found

    @property
    def _derivative(self) -> sp.Expr:
        return nth_derivative(self.piece.expr, self.order)

    @property
    def _is_numeric(self) -> bool:
        return self.utility.free_symbols <= {X} and self.piece.region.is_numeric

    def _attempts(self) -> Iterator[Finding]:
        expr, region = self.piece.expr, self.piece.region
        if self.piece.is_analytic:
            yield self._from_chart(exact_chart(self._derivative, region))
            yield self._from_shape(ShapeFinder().find(expr, self.order, region))
        if self._is_numeric:
            suspects = points_with_sign(self._derivative, -WANTED[self.order], sample_points(region))
            for point in islice(suspects, MAX_SUSPECTS):
                yield witness_around(self.utility, point, self.order + 1, region)
        if self.piece.is_analytic and self.order == SLOPE:
            yield self._rising_by_concavity()
        if self.piece.is_analytic and self.thorough:
            yield self._from_chart(chart_of(self._derivative, region))
            yield self._from_shape(ShapeFinder(MAX_SUBDIVISIONS).find(expr, self.order, region))

    def _from_chart(self, chart: Chart | None) -> Finding:
        if chart is None:
            return None
        for stretch, direction in chart.stretches(self.piece.region):
            if direction == -WANTED[self.order] and (witness := self._witness_in(stretch)):
                return witness
        found = chart.as_sign()
        if found is None or found.direction == -WANTED[self.order]:
            return None
        return replace(found, reason=self._reason_from(chart, found))

    def _reason_from(self, chart: Chart, found: Sign) -> Prose:
        statement = NAMES[self.order] + " = {}"
        if self._derivative.is_Rational:
            return prose(statement, self._derivative)
        relation = wanted_relation(self.order, strict=len(chart.signs) == 1) if found.direction else "="
        return prose(f"{statement} {relation} 0 {{}}", self._derivative, chart.reason)

    def _from_shape(self, found: Sign | None) -> Finding:
        region, wanted = self.piece.region, WANTED[self.order]
        if found is None:
            return None
        if found.direction == -wanted:
            return self._witness_in(region) if found.strict else None
        # An analytic function that is not zero at one point is zero on no interval.
        is_strict = found.strict or sign(substitute(self._derivative, {X: region.inner_point()}), region.box) == wanted
        return replace(found, strict=is_strict)

    def _witness_in(self, stretch: Region) -> Witness | None:
        """Where the derivative is proved to have the wrong sign any points will do, if balls can confirm them."""
        check_sign(self.utility, stretch, self.order, -WANTED[self.order], strict=True)
        count = self.order + 1
        if self._is_numeric and (witness := witness_around(self.utility, stretch.inner_point(), count, stretch)):
            return witness
        points = three_points(stretch)[:count]
        return points if refutes(self.utility, points, stretch) else None

    def _rising_by_concavity(self) -> Sign | None:
        region = self.piece.region
        last = limit(self._derivative, region.high, -1, region.box)
        if last is None or last.has(sp.Piecewise) or sign(last, region.box) not in (0, 1):
            return None
        if not isinstance(finding_for(replace(self, order=CURVATURE)), Sign):
            return None
        return Sign(1, False, prose("f falls, since u is concave, and ends at {} ≥ 0", last))


@lru_cache(maxsize=4096)
def finding_for(question: SignQuestion) -> Finding:
    return question.answer()
