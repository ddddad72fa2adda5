"""The real roots of a polynomial, exactly: as formulas where those are short, and otherwise as a `Root`."""

from itertools import pairwise

import sympy as sp
from flint import arb, fmpq, fmpq_poly

from symalloc.evaluate.balls import to_rational
from symalloc.evaluate.crossing import Root
from symalloc.evaluate.intervals import Interval
from symalloc.evaluate.program import X
from symalloc.proof.region import simplest_between
from symalloc.symbolic.building import power
from symalloc.symbolic.constants import Box, sign
from symalloc.symbolic.factoring import factored


def real_roots(coefficients: tuple[sp.Expr, ...], span: Interval, box: Box) -> list[sp.Expr] | None:
    """All the roots in `span`, and perhaps others, of an irreducible polynomial given lowest coefficient first."""
    constant, *middle, leading = coefficients
    if not sign(leading, box):
        return None
    if not middle:
        return [factored(-constant / leading)]
    if all(c == 0 for c in middle) and span.is_positive:
        return _positive_root_of(factored(-constant / leading), len(coefficients) - 1, box)
    if not all(c.is_Rational for c in coefficients):
        return None
    mirrored = [c * (-1) ** j for j, c in enumerate(coefficients)]
    return [-root for root in _positive_roots(mirrored, -span)] + _positive_roots(list(coefficients), span)


def _positive_root_of(value: sp.Expr, degree: int, box: Box) -> list[sp.Expr] | None:
    if (direction := sign(value, box)) is None:
        return None
    return [power(value, sp.Rational(1, degree))] if direction > 0 else []


def _positive_roots(coefficients: list[sp.Expr], span: Interval) -> list[sp.Expr]:
    """For an irreducible polynomial of degree two or more, whose roots are therefore simple and irrational."""
    if span.high <= 0:
        return []
    polynomial = fmpq_poly([fmpq(c.p, c.q) for c in coefficients])
    # FLINT isolates every root, and gives exactly the real ones an imaginary part of exactly zero.
    roots = sorted((z.real for z, _ in polynomial.complex_roots() if z.imag.is_zero() and not z.real < 0), key=arb.mid)
    fences = [sp.S.Zero, *(_fence(a, b) for a, b in pairwise(roots)), sp.oo]
    # This is positive at 0, so it falls through the first root, rises through the second, and so on.
    falling = sp.sign(coefficients[0]) * sp.Add(*(c * X**j for j, c in enumerate(coefficients)))
    found = []
    for i, root in enumerate(roots):
        if root < span.low or root > span.high:
            continue
        if len(coefficients) == 3:
            c, b, a = coefficients
            side = 1 if i == len(roots) - 1 else -1  # the last positive root is the larger of the two
            found.append(-b / (2 * a) + side * sp.sqrt(b * b - 4 * a * c) / abs(2 * a))
        else:
            found.append(Root.of((-1) ** i * falling, fences[i], fences[i + 1]))
    return found


def _fence(below: arb, above: arb) -> sp.Rational:
    """A short fraction between two isolated roots."""
    low = to_rational(below.mid()) + to_rational(below.rad())
    high = to_rational(above.mid()) - to_rational(above.rad())
    return simplest_between((2 * low + high) / 3, (low + 2 * high) / 3)
