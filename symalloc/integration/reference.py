"""Plain quadrature of an integrand as it was written, to check the rest of this package against.

It finds kinks and peaks by bisection, and applies the tanh-sinh rule between them. It shares no algebra with the
closed forms. Its radii are estimates of the error, so it may expose a mistake but proves nothing.
"""

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from functools import cache, reduce
from itertools import combinations, pairwise

import sympy as sp
from flint import arb
from sympy.core.relational import Relational

from symalloc.evaluate.balls import BALLS, ball
from symalloc.evaluate.crossing import Root
from symalloc.evaluate.functions import STAIRCASES, entry_for
from symalloc.evaluate.program import Held
from symalloc.precision import working_bits

BITS = 224
REACH = 4.25
"""The rule's nodes run over ±REACH, and so come within 2⁻¹⁵⁸ of each end."""
SCANNING_LEVEL, FINEST_LEVEL = 3, 7
"""Level n has the step 2⁻ⁿ."""
TOLERANCE = 2.0**-32
LARGEST_ERROR = 2.0**-10
BISECTIONS = 190
MAX_PANELS = 40

Balls = Mapping[sp.Symbol, arb]
RealFunction = Callable[[arb], arb]

_COMPARISONS = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne,
}  # fmt: skip


@working_bits(BITS)
def estimate(expr: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> arb:
    """The value of an expression that may hold integrals; not finite where it could not be estimated."""
    return _constant(expr, {symbol: ball(value) for symbol, value in values.items()})


@working_bits(BITS)
def as_function(expr: sp.Expr, x: sp.Symbol, values: Mapping[sp.Symbol, sp.Expr]) -> RealFunction:
    """The expression as a function of x, with its other symbols at these values."""
    return _function(expr, x, {symbol: ball(value) for symbol, value in values.items()})


def _constant(node: sp.Basic, values: Balls) -> arb:
    """A ball, or True or False for a condition."""
    if node.is_Symbol:
        return values[node]
    if node in (sp.oo, -sp.oo):
        return arb(float(node))
    if node in (sp.true, sp.false):
        return bool(node)
    if isinstance(node, sp.Integral):
        return _integral(node, values)
    if node.is_Atom or node.func in (Root, sp.zeta) or (node.func is sp.LambertW and len(node.args) == 2):
        return ball(node)
    return _operation(node)(*(_constant(operand, values) for operand in _operands(node)))


def _function(node: sp.Basic, x: sp.Symbol, values: Balls) -> RealFunction:
    """The parts that do not depend on x are evaluated once."""
    if node == x:
        return lambda point: point
    if x not in node.free_symbols:
        value = _constant(node, values)
        return lambda _: value
    operation, operands = _operation(node), [_function(operand, x, values) for operand in _operands(node)]
    return lambda point: operation(*[operand(point) for operand in operands])


def _operands(node: sp.Basic) -> tuple[sp.Basic, ...]:
    if isinstance(node, sp.Piecewise):
        return tuple(part for case in node.args for part in case.args)
    return node.args


def _operation(node: sp.Basic) -> Callable[..., arb | bool]:
    if node.is_Pow and node.exp.is_Integer:
        return lambda base, _: base ** int(node.exp)
    if isinstance(node, Relational):
        return lambda left, right: _COMPARISONS[node.rel_op](left.mid(), right.mid())
    if (entry := entry_for(node)) is not None:
        return BALLS.function(entry)
    return _OPERATIONS.get(node.func, lambda *_: arb.nan())


def _first_case(*parts: arb | bool) -> arb:
    cases = zip(parts[::2], parts[1::2], strict=True)
    return next((value for value, holds in cases if holds), arb.nan())


_OPERATIONS: dict[type, Callable[..., arb | bool]] = {
    sp.Add: lambda *terms: reduce(operator.add, terms),
    sp.Mul: lambda *factors: reduce(operator.mul, factors),
    sp.Pow: BALLS.power,
    sp.Abs: abs,
    sp.floor: lambda value: value.mid().floor(),
    sp.ceiling: lambda value: value.mid().ceil(),
    sp.Min: BALLS.minimum,
    sp.Max: BALLS.maximum,
    sp.Piecewise: _first_case,
    sp.And: lambda *conditions: all(conditions),
    sp.Or: lambda *conditions: any(conditions),
    sp.Not: operator.not_,
    sp.ITE: lambda test, then, otherwise: then if test else otherwise,
    Held: lambda value: value,
}


def _integral(node: sp.Integral, values: Balls) -> arb:
    x, low, high = node.limits[0]
    points = [_constant(end, values).mid() for end in (low, high)]
    if not points[0] < points[1]:
        return arb.nan()
    if points[0] < 0 < points[1]:
        points.insert(1, arb(0))
    for landmark in dict.fromkeys(_landmarks(node.function, x)):
        function = _function(landmark, x, values)
        zeros = [zero for a, b in pairwise(points) for zero in _sign_changes(function, a, b)]
        points = sorted(points + zeros)
        if len(points) > MAX_PANELS:
            return arb.nan()
    integrand = _function(node.function, x, values)
    panels = [_panel(integrand, a, b) for a, b in pairwise(points)]
    total, size = sum((value for value, _ in panels), arb(0)), sum(size for _, size in panels)
    # A rule that is far from converging cannot judge its own error either.
    return total if total.rad() <= LARGEST_ERROR * size else arb.nan()


def _landmarks(integrand: sp.Expr, x: sp.Symbol) -> Iterator[sp.Expr]:
    """Expressions at whose zeros the integrand may have a kink, a jump, a singularity or a peak. Innermost first."""
    for node in sp.postorder_traversal(integrand):
        if x not in node.free_symbols:
            continue
        if node.is_Add and node.is_polynomial(x):
            # The zeros of its derivatives separate those of a polynomial, however close together these lie.
            yield from (slope for order in (2, 1, 0) if (slope := node.diff(x, order)).has(x))
        elif isinstance(node, Relational | sp.Min | sp.Max):
            yield from (sp.Add(a, -b, evaluate=False) for a, b in combinations(node.args, 2))
        elif isinstance(node, STAIRCASES):
            yield sp.sin(sp.pi * node.args[0])
        elif isinstance(node, sp.Abs) or (node.is_Pow and not node.exp.is_Integer):
            yield node.args[0]


@cache
def _rule(level: int) -> list[tuple[arb, arb, arb]]:
    """The tanh-sinh rule on (0, 1): each node's distances from 0 and from 1, and its weight."""
    count, step = int(REACH * 2**level), arb((1, -level))
    rule = []
    for j in range(-count, count + 1):
        odds = (arb.pi() * (j * step).sinh()).exp()
        left, right = odds / (1 + odds), 1 / (1 + odds)
        rule.append((left, right, arb.pi() * step * (j * step).cosh() * left * right))
    return rule


def _mapped(node: tuple[arb, arb, arb], a: arb, b: arb) -> tuple[arb, arb]:
    """A node of the rule and its weight, on (a, b). One of the two ends may be infinite."""
    left, right, weight = node
    if not b.is_finite():
        return (a + left / right).mid(), weight / right**2
    if not a.is_finite():
        return (b - right / left).mid(), weight / left**2
    return (a + (b - a) * left).mid(), weight * (b - a)


def _sign_changes(function: RealFunction, a: arb, b: arb) -> Iterator[arb]:
    grid = (_mapped(node, a, b)[0] for node in _rule(SCANNING_LEVEL))
    signed = [(point, value > 0) for point in grid if (value := function(point)) != 0]
    for (low, starts_positive), (high, ends_positive) in pairwise(signed):
        if starts_positive == ends_positive:
            continue
        for _ in range(BISECTIONS):
            middle = ((low + high) / 2).mid()
            if (function(middle) > 0) == starts_positive:
                low = middle
            else:
                high = middle
        yield low


def _panel(integrand: RealFunction, a: arb, b: arb) -> tuple[arb, arb]:
    """The integrals of the function and of its absolute value.

    The step is halved until two sums agree. Their difference and the outermost terms estimate the error.
    """
    known: dict[float, arb] = {}
    previous = arb.nan()
    for level in range(SCANNING_LEVEL, FINEST_LEVEL + 1):
        terms = []
        for j, node in enumerate(_rule(level)):
            point, weight = _mapped(node, a, b)
            if (position := math.ldexp(j, -level)) not in known:
                known[position] = integrand(point)
            terms.append(weight * known[position])
        terms = _without_lost_ends(terms)
        total, size = sum(terms, arb(0)), sum(abs(term) for term in terms)
        change = abs(total - previous)
        if change <= TOLERANCE * size or not total.is_finite():
            break
        previous = total
    left_out = (abs(terms[0]) + abs(terms[-1])) * 2**level
    return total + arb(0, 16 * (change + left_out) + TOLERANCE * size), size


def _without_lost_ends(terms: list[arb]) -> list[arb]:
    """Very near an end, overflow or cancellation may leave no digits."""
    accurate = [j for j, term in enumerate(terms) if term.is_finite() and term.rel_accuracy_bits() > 40]
    return terms[accurate[0] : accurate[-1] + 1] if accurate else terms
