"""`from_task` and integrals in a `Utility`, against mpmath's quadrature of the integrand as it was written.

Each integrand is drawn together with its kinks and with whether it converges, so neither comes from symalloc.
"""

from dataclasses import dataclass

import mpmath
import sympy as sp
from sympy import stats

import symalloc as sa
from benchmarks.hunt.reference import expect_close, value
from benchmarks.hunt.trial import Undecided, Wrong, trial

K, A, X = sa.kappa, sp.Symbol("a", positive=True), sp.Symbol("x", real=True)
HALF, OO = sp.S.Half, sp.oo
DIGITS = 15
TOLERANCE = 1e-6


@dataclass
class Law:
    density: sp.Expr
    low: sp.Expr
    high: sp.Expr
    centre: sp.Expr
    variable: sp.Expr
    """The same law in `sympy.stats`."""
    has_moments: bool = True


@dataclass
class Score:
    expr: sp.Expr
    kinks: tuple = ()
    is_bounded: bool = False


def _fraction(rng, *more):
    return sp.Rational(rng.choice(["1/2", "1", "3/2", "2", "1/3", *more]))


def _law(rng):
    m, s = rng.choice([sp.S.Zero, _fraction(rng, "-1", "-1/2")]), rng.choice([1 / K, 1 / sp.sqrt(K), A / K])
    z = (X - m) / s
    return rng.choice([
        lambda: Law(sp.exp(-(z**2) / 2) / (s * sp.sqrt(2 * sp.pi)), -OO, OO, m, stats.Normal("x", m, s)),
        lambda: Law(sp.exp(-abs(X - m) / s) / (2 * s), -OO, OO, m, stats.Laplace("x", m, s)),
        lambda: Law(sp.exp(-z) / (s * (1 + sp.exp(-z)) ** 2), -OO, OO, m, stats.Logistic("x", m, s)),
        lambda: Law(1 / (sp.pi * s * (1 + z**2)), -OO, OO, m, stats.Cauchy("x", m, s), has_moments=False),
        lambda: Law(1 / (2 * s), m - s, m + s, m, stats.Uniform("x", m - s, m + s)),
        lambda: Law(sp.exp(-X / s) / s, sp.S.Zero, OO, s, stats.Exponential("x", 1 / s)),
        lambda: Law(X**K * sp.exp(-X) / sp.gamma(K + 1), sp.S.Zero, OO, K, stats.Gamma("x", K + 1, 1)),
        lambda: Law(
            sp.exp(K * sp.cos(X - m)) / (2 * sp.pi * sp.besseli(0, K)), m - sp.pi, m + sp.pi, m,
            stats.VonMises("x", m, K),
        ),
    ])()  # fmt: skip


def _score(rng, depth=1):
    if depth and rng.random() < 0.3:
        first, second = _score(rng, 0), _score(rng, 0)
        combined = first.expr * second.expr if rng.random() < 0.5 else first.expr + 2 * second.expr
        return Score(combined, first.kinks + second.kinks, first.is_bounded and second.is_bounded)
    c, w = _fraction(rng, "0", "0", "-1"), rng.choice([_fraction(rng), A])
    return rng.choice([
        Score((X - c) ** rng.randint(1, 4)),
        Score(abs(X - c), (c,)),
        Score(sp.sqrt(abs(X - c)), (c,)),
        Score(sp.Max(X, c), (c,)),
        Score(sp.log(1 + w * X**2)),
        Score(sp.Piecewise((1, c < X), (0, True)), (c,), is_bounded=True),
        Score(sp.Min((X - c) ** 2, 1), (c - 1, c + 1), is_bounded=True),
        Score(rng.choice([sp.sin, sp.cos])(w * X + c), is_bounded=True),
        Score(sp.exp(-w * (X - c) ** 2), is_bounded=True),
        Score(sp.exp(-w * abs(X - c)), (c,), is_bounded=True),
        Score(1 / (1 + w * X**2), is_bounded=True),
    ])  # fmt: skip


def _symbol_for(rng, low, high):
    """A variable of integration that declares only what its range bears out. It may be κ, or a parameter."""
    symbols = [X, sp.Symbol("t"), sp.Symbol("a", real=True), sp.Symbol("kappa", real=True)]
    if low.is_extended_nonnegative:
        symbols += [K, A, sp.Symbol("t", positive=True), sp.Symbol("t", nonnegative=True)] * 2
    if high.is_extended_nonpositive:
        symbols += [sp.Symbol("t", negative=True)] * 4
    return rng.choice(symbols)


def _point(rng):
    return {K: sp.Rational(rng.randint(8, 30), 10), A: sp.Rational(rng.randint(6, 18), 10)}


def _quadrature(integrand, x, points):
    """Of an integrand that has only x left in it, between the first and last points."""
    function, (low, *inner, high) = sp.lambdify(x, integrand, "mpmath"), [float(p) for p in points]
    with mpmath.workdps(DIGITS):
        cuts = [low, *sorted({cut for cut in inner if low < cut < high}), high]
        try:
            found, error = mpmath.quad(function, cuts, error=True, maxdegree=6)
        except (OverflowError, ZeroDivisionError):
            raise Undecided("out of the reference's range") from None
    if not error < TOLERANCE / 1000 or mpmath.im(found):
        raise Undecided("the reference did not converge")
    return mpmath.re(found)


def _evaluated(expr, point):
    """What symalloc returned, with quadrature for any integrals that it kept."""
    kept = {}
    for node in expr.atoms(sp.Integral):
        (x, low, high), t = node.limits[0], sp.Dummy(positive=True)
        integrand = node.function.xreplace({x: t}).xreplace(point)
        kept[node] = sp.Float(_quadrature(integrand, t, [low.xreplace(point), high.xreplace(point)]), DIGITS)
    return value(expr.xreplace(kept).xreplace(point), digits=DIGITS)


def _expect_refusal(make):
    try:
        got = make()
    except sa.InputError:
        return
    raise Wrong(f"a divergent integral came out as {got}")


@trial(share=1)
def task_expectation(case):
    rng = case.rng
    law, score, point = _law(rng), _score(rng), _point(rng)
    x = _symbol_for(rng, law.low, law.high)
    if rng.random() < 0.4 or x in (score.expr * law.density).free_symbols - {X}:
        task = (score.expr.xreplace({X: law.variable}),)
    else:
        task = (score.expr.xreplace({X: x}), law.density.xreplace({X: x}), (x, law.low, law.high))
    case.note(task=task, law=law.density, at=point)
    if not (law.has_moments or score.is_bounded):
        if score.expr.is_polynomial(X) and score.expr.has(X):
            return _expect_refusal(lambda: sa.from_task(*task))
        raise Undecided("it may diverge")
    got = _evaluated(sa.from_task(*task, var=K).expr, point)
    points = [sp.S(p).xreplace(point) for p in (law.low, law.centre, *score.kinks, law.high)]
    wanted = _quadrature((score.expr * law.density).xreplace(point), X, points)
    return expect_close(got, wanted, TOLERANCE, "the expectation", absolute=TOLERANCE)


@trial(share=1)
def integral_marginal(case):
    """Against Leibniz's rule, applied to the original."""
    rng = case.rng
    ranges = [(0, 1), (0, K), (K, 2 * K), (K - 1, K + 1), (-K, 0), (-2, 1), (-3, -1), (HALF, 2), (0, OO), (-OO, 1)]
    (low, high), score, point = map(sp.S, rng.choice(ranges)), _score(rng), _point(rng)
    rate = rng.choice([K, 1 + K, HALF]) if (high - low).has(K) or low.has(K) else rng.choice([K, A * K, 1 / K])
    decay = rng.choice([X**2, abs(X), X] if low is not -OO else [X**2, abs(X)])
    integrand, x = score.expr * sp.exp(-rate * decay), _symbol_for(rng, low, high)
    x = X if x in integrand.free_symbols else x
    integral = sp.Integral(integrand.xreplace({X: x}), (x, low, high))
    case.note(u=integral, variable=sp.srepr(x), at=point)
    got = _evaluated(sa.Utility(integral, K).marginal, point)
    points = [sp.S(p).xreplace(point) for p in (low, 0, *score.kinks, high)]
    wanted = _quadrature((-rate.diff(K) * decay * integrand).xreplace(point), X, points)
    for end, side in ((low, -1), (high, 1)):
        if end.has(K):
            wanted += side * float((end.diff(K) * integrand.subs(X, end)).xreplace(point))
    expect_close(got, wanted, TOLERANCE, "the marginal", absolute=TOLERANCE)


@trial(share=1)
def integral_convergence(case):
    """A power of the distance to a point, or to infinity, converges or not by its exponent alone."""
    rng = case.rng
    c, order = _fraction(rng, "0", "-1"), rng.choice([HALF, sp.S(1) / 3, sp.S.One, 3 * HALF, sp.S(2), K, A, 1 + A])
    smooth = rng.choice([K, K + X**2 / (1 + X**2), K * (2 + sp.sin(X)), 1 + sp.exp(-K * X**2)])
    singular = abs(X - c) ** -order
    if order.is_Integer and rng.random() < 0.5:
        singular = (X - c) ** -order
    low, high = rng.choice([(c, c + 1), (c - 1, c), (c - 1, c + 1), (c - 2, c + 1), (c + 1, OO), (-OO, c - 1)])
    converges = (order - 1).is_positive if OO in (high, -low) else (1 - order).is_positive
    x = _symbol_for(rng, low, high)
    x = X if x in (K, A) else x
    integral = sp.Integral((smooth * singular).xreplace({X: x}), (x, low, high))
    case.note(u=integral, variable=sp.srepr(x))
    if not converges:
        return _expect_refusal(lambda: sa.Utility(integral, K))
    try:
        return sa.Utility(integral, K)
    except sa.InputError as error:
        raise Wrong(f"a convergent integral was refused: {error}") from None
