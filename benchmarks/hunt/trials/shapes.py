"""Inflections and entry budgets of S-shaped curves; `grade` and `sensitivity` for any shape, goal and steps."""

from fractions import Fraction
from itertools import pairwise

import sympy as sp

import symalloc as sa
from benchmarks.hunt.formulas import random_formula
from benchmarks.hunt.reference import expect_close, mp, real
from benchmarks.hunt.trial import Undecided, expect, trial
from symalloc.evaluate.functions import SWITCHES

MAX_NODES = 60
STEP = Fraction(1, 10**18)
SIGMOIDS = (
    "1 - exp(-(k/a)^{b})",
    "k^{b}/(a^{b} + k^{b})",
    "1/(1 + exp({b} (a - k)))",
    "normcdf({b} (k - a))",
    "1 - exp(-(k + a/9)^2)",
    "exp(-{b} exp(a - k))",
    "k/20 + k^2/(a + k^2)",
    "atan({b} (k - a))",
)
# Each with the same function of κ and a in mpmath.
CURVES = {
    "k^2/(a + k^2)": lambda k, a: k**2 / (a + k**2),
    "1 - exp(-a k^2)": lambda k, a: 1 - mp.exp(-a * k**2),
    "log(a + k)": lambda k, a: mp.log(a + k),
    "k (2 a - k)": lambda k, a: k * (2 * a - k),
    "a k^2/9": lambda k, a: a * k**2 / 9,
    "min(k, (a + k)/2)": lambda k, a: min(k, (a + k) / 2),
    "Piecewise((k/4, k < a), (1 + k/8, True))": lambda k, a: k / 4 if k < a else 1 + k / 8,
}


def _certified(arguments, digits):
    best = sa.solve(**arguments, digits=digits, method="global", max_nodes=MAX_NODES)
    if not best.certified:
        raise Undecided(best.caveat)
    return best


@trial(share=1)
def entry_of_sigmoid(case):
    rng = case.rng
    u = rng.choice(SIGMOIDS).format(b=rng.choice(["1.2", "2", "2.936", "5"]))
    p = [rng.choice([1, 2, 5, 9, 10, 10]) for _ in range(rng.choice([2, 3]))]
    arguments = {"u": u, "p": p, "params": {"a": Fraction(rng.randint(2, 12), 4)}}
    index = rng.choice(sorted(range(len(p)), key=lambda i: -p[i])[1:])
    case.note(**arguments, index=index)
    entry = sa.entry_budgets(**arguments, method="global")[index]
    budgets = {100: False} if entry is sp.oo else {float(entry) * 0.995: False, float(entry) * 1.005: True}
    for budget, is_in in budgets.items():
        amount = _certified(arguments | {"budget": budget}, 10).kappa[index]
        expect(bool(amount) == is_in, f"the entry budget is {entry}, but the item gets {amount} of {budget}")


def _problem(rng):
    count = rng.choice([2, 2, 3])
    arguments = {
        "u": [rng.choice(list(CURVES)) for _ in range(count)],
        "p": [Fraction(rng.randint(1, 12), 4) for _ in range(count)],
        "params": {"a": Fraction(rng.randint(2, 6), 4)},
        "upper": 4,
        "step": [rng.choice([None, None, None, Fraction(1, 2)]) for _ in range(count)],
    }
    amount = Fraction(rng.randint(1, 14), 2)
    goals = [{"budget": amount, "spend": "exactly"}, {"budget": amount, "spend": "at_most"}]
    return arguments | rng.choice([*goals, {"target": amount / 3}, {"price": amount / 8}])


@trial(share=1)
def sensitivity_of_any_optimum(case):
    arguments = _problem(case.rng)
    goal = next(name for name in ("budget", "price", "target") if name in arguments)
    kind = case.rng.choice([goal, "p", "a"])
    case.note(**arguments, by=kind)
    best = _certified(arguments, 8)
    found = sa.sensitivity(best)
    if kind == "p":
        derivatives, change = [row[0] for row in found.p], {"p": [arguments["p"][0] + STEP, *arguments["p"][1:]]}
    elif kind == "a":
        derivatives, change = found.params["a"], {"params": {"a": arguments["params"]["a"] + STEP}}
    else:
        derivatives, change = getattr(found, goal), {goal: arguments[goal] + STEP}
    if not best.unique and all(map(mp.isnan, derivatives)):
        return
    before, after = (_certified(problem, 40).kappa for problem in (arguments, arguments | change))
    for index, got in enumerate(map(real, derivatives)):
        quotient = (real(after[index]) - real(before[index])) / real(STEP)
        if abs(quotient) > 1e7:
            expect(mp.isnan(got), f"the derivative of κ[{index}] is {got}, but the quotient is {mp.nstr(quotient)}")
        else:
            expect_close(got, quotient, 1e-6, f"the derivative of κ[{index}]", absolute=1e-7)


@trial(share=1)
def grade_of_any_candidate(case):
    arguments = _problem(case.rng)
    amounts = [Fraction(case.rng.randint(0, 8), case.rng.choice([2, 2, 2, 4])) for _ in arguments["p"]]
    if "budget" in arguments:
        arguments["budget"] = sum(amounts) + case.rng.choice([0, 0, Fraction(1, 2)])
    case.note(**arguments, candidate=amounts)
    graded = sa.grade(**arguments, candidate=amounts, method="global", max_nodes=MAX_NODES)
    best, a, spent = graded.optimum, real(arguments["params"]["a"]), real(sum(amounts))
    value = mp.fsum(
        real(p) * CURVES[u](real(x), a) for u, p, x in zip(arguments["u"], arguments["p"], amounts, strict=True)
    )
    is_feasible = all(step is None or x % step == 0 for x, step in zip(amounts, arguments["step"], strict=True))
    regret = real(best.value) - value - real(arguments.get("price", 0)) * (real(best.spent) - spent)
    if "target" in arguments:
        is_feasible, regret = is_feasible and value >= real(arguments["target"]) - 1e-25, spent - real(best.spent)
    elif arguments.get("spend") == "exactly":
        is_feasible = is_feasible and sum(amounts) == arguments["budget"]
    expect(graded.feasible == is_feasible, f"feasible is {graded.feasible}")
    if is_feasible and best.certified:
        expect_close(graded.regret, regret, 1e-14, "the regret", absolute=1e-27)
        expect(graded.regret > 0 or graded.residual < 1e-25, f"an optimum has the residual {graded.residual}")


@trial(share=1)
def inflections(case):
    """Second differences have one sign between neighbouring inflections, and the tangent meets (0, u(0))."""
    formula = random_formula(case.rng)
    case.note(u=formula.text, upto=formula.upto, params=formula.params)
    analysis = sa.analyze(formula.text, formula.upto, params=formula.params)
    if analysis.inflections is None or formula.expr.has(*SWITCHES, sp.sign, sp.Heaviside, sp.acot):
        raise Undecided("nothing is claimed, or differences may span a joint")
    ends = [mp.zero, *(mp.mpf(str(point.evalf(40))) for point in analysis.inflections), real(formula.upto)]
    signs = []
    for low, high in pairwise(ends):
        values = [formula.at(low + (high - low) * n / 12) for n in range(1, 12)]
        bends = [a - 2 * b + c for a, b, c in zip(values, values[1:], values[2:], strict=False)]
        signs.append({mp.sign(bend) for bend in bends if abs(bend) > 1e-25 * max(map(abs, values))})
    expect(all(len(own) < 2 for own in signs), "u bends both ways between inflections")
    expect(not any(left & right for left, right in pairwise(signs)), "u bends the same way across an inflection")
    if analysis.tangent_point is not None:
        x = mp.mpf(str(analysis.tangent_point.evalf(40)))
        best, *others = ((formula.at(x * scale) - formula.at("1e-300")) / (x * scale) for scale in (1, 0.999, 1.001))
        expect(best > max(others), "the gain per unit is not greatest at the tangent point")
