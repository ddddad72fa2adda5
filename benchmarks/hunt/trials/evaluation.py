"""What proofs rest on, against plain mpmath: evaluators, derivatives, intervals, factoring and signs of constants."""

import re
from fractions import Fraction
from functools import partial

import numpy as np
import sympy as sp
from flint import arb

import symalloc as sa
from benchmarks.hunt import reference
from benchmarks.hunt.formulas import random_formula
from benchmarks.hunt.reference import expect_close, mp, real
from benchmarks.hunt.trial import Undecided, expect, trial
from symalloc.evaluate.balls import BALLS, SERIES, accurately, ball, taylor, to_mpf
from symalloc.evaluate.floats import FLOATS
from symalloc.evaluate.functions import SWITCHES
from symalloc.evaluate.intervals import Interval, enclose
from symalloc.evaluate.multiprecision import MPMATH
from symalloc.evaluate.program import X, compiled
from symalloc.model.exact import exact
from symalloc.model.utility import formula_of
from symalloc.precision import working_bits
from symalloc.symbolic.building import derivative, substitute
from symalloc.symbolic.constants import compare, is_not_finite, sign
from symalloc.symbolic.factoring import factored
from symalloc.symbolic.switches import resolve


def _smooth_case(case, bind=True):
    """A formula without switches, symalloc's form of it, and a point that a float holds exactly."""
    formula = random_formula(case.rng, switches=False)
    x = formula.upto * Fraction(case.rng.randint(1, 1023), 1024)
    case.note(u=formula.text, params=formula.params, k=x)
    u = sa.Utility(formula.text, "k")
    expr = formula_of(u, [sp.Rational(formula.params[s.name]) for s in u.parameters] if bind else None)
    if expr.has(*SWITCHES, sp.I) or is_not_finite(expr):
        raise Undecided("SymPy's form of it is not smooth")
    return formula, expr, x


def _expect_within(enclosure, true, what, slack):
    if enclosure.is_finite():
        expect_close(to_mpf(enclosure), true, slack, what, absolute=real(to_mpf(enclosure.rad())) + slack**2)


@trial(share=2)
def evaluators(case):
    formula, expr, x = _smooth_case(case)
    true, program = formula.at(x), compiled((expr,))
    with working_bits(53):
        rough = program.bind(BALLS)(arb(float(x)))
    _expect_within(rough, true, "the ball", 1e-45)
    if not rough.rel_accuracy_bits() > 40:
        raise Undecided("it cancels too much to judge plain floating point")
    with working_bits(150):
        expect_close(program.bind(MPMATH)(MPMATH.number(sp.Rational(x))), true, 1e-35, "mpmath's value", 1e-60)
    with np.errstate(all="ignore"):
        in_floats = float(program.bind(FLOATS)(np.float64(x)))
    if np.isfinite(in_floats) and in_floats:  # a part may overflow
        expect_close(in_floats, true, 1e-9, "the float", 1e-300)


@trial(share=2)
def derivatives(case):
    formula, expr, x = _smooth_case(case)
    wanted = [formula.at(x), *(reference.derivative(formula.function(), x, order) for order in (1, 2))]
    with working_bits():
        around = arb(float(x), case.rng.choice([0, 0, 1e-6, 0.05]))
        series = taylor(compiled((expr,)).bind(SERIES), around, 3)
        if series is None:
            raise Undecided("no series")
        for order, true in enumerate(wanted):
            _expect_within(series[order] * arb.fac_ui(order), true, f"derivative {order} by series", 1e-18)
            _expect_within(compiled((expr,)).bind(BALLS)(around), true, f"derivative {order} by rules", 1e-18)
            expr = factored(derivative(expr))


def _interval_around(rng, x):
    """One that holds x, which is positive. Its ends are often 0, 1 or ∞, and open where x is not on them."""
    low = rng.choice([Fraction(0), x, x / 2, x * Fraction(1023, 1024), Fraction(int(x))])
    high = rng.choice([None, x, 2 * x, x * Fraction(1025, 1024), Fraction(int(x) + 1)])
    top = arb.pos_inf() if high is None else ball(sp.Rational(high)).upper()
    low_open = low == 0 or (low < x and rng.random() < 0.5)
    high_open = high is None or (high > x and rng.random() < 0.5)
    return Interval(ball(sp.Rational(low)).lower(), top, low_open, high_open)


@trial(share=2)
def intervals(case):
    formula, expr, x = _smooth_case(case, bind=False)
    true, points = formula.at(x), formula.params | {X.name: x}
    with working_bits():
        for _ in range(4):
            box = {s: _interval_around(case.rng, points[s.name]) for s in sorted(expr.free_symbols, key=str)}
            span, slack = enclose(expr, box), abs(true) * 1e-45
            inside = real(to_mpf(span.low)) - slack <= true <= real(to_mpf(span.high)) + slack
            is_signed = span.strict_sign in (None, mp.sign(true)) or not true  # the reference rounds 10^−2000 to 0
            expect(inside and is_signed, f"{true} is not in {span}, the range on {box}")


@trial(share=2)
def constants(case):
    """A formula at a plain or an extreme point, against rationals just above and below its value."""
    formula = random_formula(case.rng)
    x = Fraction(case.rng.choice(["1", "2", "1/2", "1/3", "8", "300", "1e-30", "0.99999999999999999999"]))
    case.note(u=formula.text, params=formula.params, k=x)
    true, u = formula.at(x), sa.Utility(formula.text, "k")
    if true and not 1e-300 < abs(true) < 1e300:
        raise Undecided("too extreme for a rational")
    expr = formula_of(u, [sp.Rational(formula.params[s.name]) for s in u.parameters])
    with working_bits():
        smooth = resolve(expr, lambda decider: sign(substitute(decider, {X: sp.Rational(x)})))
        if smooth is None or is_not_finite(constant := substitute(smooth, {X: sp.Rational(x)})):
            raise Undecided("no value")
        gap = abs(true) * mp.mpf(10) ** -case.rng.choice([1, 20, 40]) or mp.mpf(10) ** -100
        found = {side: compare(sp.Rational(mp.nstr(true + side * gap, 60)), constant) for side in (-1, 1)}
        expect(all(got in (side, None) for side, got in found.items()), f"{constant} is misplaced: {found}")
        if None in found.values():
            raise Undecided("not compared")
        typed = formula.text
        for name, number in (formula.params | {"k": x}).items():
            typed = re.sub(rf"\b{name}\b", f"({number})", typed)
        expect_close(to_mpf(accurately(partial(ball, exact(typed, "c")), 80)), true, 1e-20, typed, mp.mpf("1e-1000"))
