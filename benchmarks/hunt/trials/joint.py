"""`solve_joint` against plain sampling and against the optimality conditions, on formulas evaluated by mpmath."""

from fractions import Fraction

import mpmath
import numpy as np
import sympy as sp
from scipy.optimize import minimize

import symalloc as sa
from benchmarks.hunt.trial import Undecided, expect, trial

CURVES = (
    lambda x: sp.log(1 + x),
    lambda x: 1 - sp.exp(-x),
    lambda x: x / (1 + x),
    sp.sqrt,
    lambda x: x**2 / (2 + x**2),
    lambda x: x ** sp.Rational(3, 2) / (1 + x ** sp.Rational(3, 2)),
    lambda x: sp.tanh(x - 1) + 1,
    lambda x: sp.sin(2 * x) + 1,
    lambda x: sp.exp(-((x - 1) ** 2)),
    lambda x: sp.erf(x / 2),
)
SAMPLES = 60


def _number(rng):
    return sp.Rational(rng.randint(2, 30), 10)


def _part(rng, symbols, depth):
    """Never negative, so that any curve can take it."""
    if depth == 0:
        return rng.choice(CURVES)(sum(_number(rng) * k for k in rng.sample(symbols, rng.choice([1, 1, 2]))))
    first, second = _part(rng, symbols, depth - 1), _part(rng, symbols, 0)
    combine = rng.choice([sp.Add, sp.Mul, lambda a, b: sp.Min(a, b, evaluate=False)])
    return rng.choice([lambda x: x, *CURVES[:3]])(combine(first, second))


def _formula(rng, symbols):
    own = sum(_number(rng) * rng.choice(CURVES)(k) for k in symbols)
    expr = own / 4 + _number(rng) * _part(rng, symbols, rng.choice([0, 1]))
    return expr, sp.lambdify(symbols, expr, "mpmath")


def _detection(rng, symbols):
    counts = [rng.randint(1, 4) for _ in symbols]
    p, d, criterion = [Fraction(n, sum(counts)) for n in counts], rng.choice([1, 2]), rng.choice([0, 0, 1, -0.5])

    def quiet(chance, kappa, side):
        c, delta = criterion - mpmath.log(mpmath.mpf(chance.numerator) / chance.denominator), d * mpmath.sqrt(kappa)
        return mpmath.ncdf(c / delta + side * delta / 2) if kappa > 1e-9 else mpmath.mpf(c > 0)

    def accuracy(*kappa):
        without = [quiet(*pair, 1) for pair in zip(p, kappa, strict=True)]
        misses = [quiet(p[i], kappa[i], -1) * mpmath.fprod(without[:i] + without[i + 1 :]) for i in range(len(p))]
        return (mpmath.fprod(without) + 1 - mpmath.fdot(counts, misses) / sum(counts)) / 2

    return sa.joint.detection(p, d, criterion), accuracy


def _check_stationary(function, best, normal):
    """To 25 digits: each free slope is what the multipliers say."""
    for i, amount in enumerate(best.kappa):
        if i not in best.at_lower + best.at_upper and amount > 1e-6:
            slope = mpmath.diff(lambda x, i=i: function(*best.kappa[:i], x, *best.kappa[i + 1 :]), amount)
            expected = best.multiplier + sum(one.multiplier * normal[i] for one in best.constraints)
            expect(abs(slope - expected) < 1e-25 * (1 + abs(best.multiplier)), f"the slope of item {i} is {slope}")


def _best_by_sampling(rng, function, budget, normal, limit, upper):
    draws = np.random.default_rng(rng.getrandbits(32))
    points = [budget * draws.dirichlet([draws.choice([0.1, 1])] * len(normal)) for _ in range(SAMPLES)]

    def loss(weights):
        point = budget * weights**2 / (weights**2).sum()
        return -float(function(*point)) if point @ normal <= limit and point.max() <= upper else 1e9

    start = min((np.sqrt(point) for point in points), key=loss)
    return -minimize(loss, start, method="Nelder-Mead", options={"maxfev": 60}).fun


@trial(share=1)
def solve_joint(case):
    rng = case.rng
    symbols = list(sp.symbols(f"k1:{rng.choice([3, 3, 4])}", positive=True))
    U, function = rng.choice([_formula, _formula, _detection])(rng, symbols)
    budget, normal = rng.choice([1, 3, 8]), [rng.randint(-1, 3) for _ in symbols]
    limit, upper = (budget * sum(normal) + rng.randint(0, 4)) / sp.S(len(symbols)), budget * rng.choice([0.75, 1, 2])
    constraints = [sp.Le(sum(a * k for a, k in zip(normal, symbols, strict=True)), limit, evaluate=False)]
    if rng.random() < 0.5:
        constraints, limit = [], sp.oo
    case.note(U=U, budget=budget, constraints=constraints, upper=upper)
    best = sa.solve_joint(U, budget, variables=symbols, constraints=constraints, upper=upper)
    rival = _best_by_sampling(rng, function, budget, np.array(normal), float(limit), upper)
    expect(rival <= best.value + best.gap + 1e-11, f"sampling reaches {rival}")
    with mpmath.workdps(60):
        expect(abs(mpmath.fsum(best.kappa) - budget) < 1e-28, "the budget is missed")
        expect(limit is sp.oo or mpmath.fdot(normal, best.kappa) <= sp.N(limit, 60) + sp.Float("1e-28", 60), "broken")
        if not best.certified:
            raise Undecided(best.caveat)
        expect(abs(function(*best.kappa) - best.value) < 1e-28, f"U is {function(*best.kappa)}")
        if not (isinstance(U, sp.Expr) and U.has(sp.Min)):
            _check_stationary(function, best, normal)
