"""`solve_array` against `solve`, which shares with it only an unchecked first guess."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd

import symalloc as sa
from benchmarks.hunt.problems import random_problem
from benchmarks.hunt.trial import Undecided, Wrong, expect, trial

CANCELLING = [
    "log(normcdf(k - a))", "normcdf(-a) sqrt(k)", "normcdf(-a) log(1 + k)", "(1 - tanh(a)) (1 - exp(-k))",
    "(exp(a) - 1 - a) k", "(1 - cos(a/9)) atan(k)", "min(k, log(1 + a))", "min(k, (k + a)/2)", "tanh(a k)",
    "1 - exp(-a k)", "log(k)", "log(a + k)", "k/(a + k)", "k - exp(-a k)", "sqrt(k + a) - sqrt(a)", "k^(a/(1 + a))",
    "-1/(k + a)", "log(1 + erfc(a) k)", "erf(sqrt(a k))", "coth(k/a) - a/k", "k - sqrt(a + k^2)",
]  # fmt: skip
KINKED = [
    "k", "a k", "min(k, a)", "min(k, (k + 1)/2)", "min(3k, k + 0.6, 1.3)", "min(k/3, (1 + k)/7)", "min(sqrt(k), a)",
    "Piecewise((k, k < 1), (1 + log(k), True))", "Piecewise((k - k^2/2, k < 1), (1/2, True))", "log(1 + k)", "sqrt(k)",
    "1 - exp(-k)",
]  # fmt: skip
S_SHAPED = [
    "k^2/(k^2 + a^2)", "1/(1 + (a/k)^3.5)", "k^1.2/(a + k^1.2)", "1 - exp(-(k/a)^3)/2", "1 - exp(-(k/2)^a)",
    "1/(1 + exp(4a - 4k))", "normcdf(k - a)", "normcdf(2 log(k/a))", "atan(k - a)", "k^2/(k^2 + a) + k/50", "a k^2",
    "sqrt(a k)", "log(a + k)", "log(a k)",
]  # fmt: skip
ROUND = [0.1, 0.2, 0.3, 0.5, 0.6, 0.7, 1.0, 1.0, 2.0, 3.0]


def _expect_near(got, wanted, tolerance, what):
    expect(got == wanted or abs(got - wanted) <= tolerance + 1e-300, f"{what} is {got!r}, not {wanted!r}")


def _compare(found, index, arguments):
    """Hold one problem of a result to the accuracy that `ArrayAllocation` states."""
    best = sa.solve(**arguments, digits=17)
    if not best.certified:
        raise Undecided(best.caveat)
    spent, multiplier, value = float(best.spent), float(best.multiplier), float(best.value)
    costs = np.broadcast_to(np.array(arguments.get("costs", 1), float), len(best.kappa))
    for item, (got, wanted) in enumerate(zip(found.kappa[index], best.to_numpy(), strict=True)):
        _expect_near(got, wanted, 4e-12 * spent / costs[item], f"κ[{item}] of problem {index}")
        expect(got == 0 or best.kappa[item] != 0, f"item {item} of problem {index} is dropped, but gets {got}")
    _expect_near(found.spent[index], spent, 4e-12 * spent, f"the spending of problem {index}")
    if not math.isnan(multiplier):
        _expect_near(found.multiplier[index], multiplier, 1e-8 * min(abs(multiplier), 1e308), f"λ of problem {index}")
    if not math.isnan(value):
        _expect_near(found.value[index], value, 1e-10 * min(abs(value), 1e308), f"U of problem {index}")


def _check_one(case, arguments):
    case.note(**arguments)
    try:
        found = sa.solve_array(**arguments)
    except sa.SymallocError as error:
        sa.solve(**arguments, digits=17)
        raise Wrong(f"only solve_array refuses: {error}") from None
    _compare(found, (), arguments)


def _nudged(rng, number):
    """Mostly the number itself, and sometimes one that differs in its last digits."""
    return number * (1 + rng.choice([0, 0, 0, 0, 2e-16, -2e-16, 1e-15, -1e-14, 1e-12]))


def _kinked_problem(rng, u, n, has_price):
    """Round numbers make ties and corners, and nudges make near ones."""
    lower = [rng.choice([0.0, 0.0, 0.0, 0.1, 0.2]) for _ in range(n)]
    upper = [round(low + rng.choice([0.0, 9.0, 9.0, *ROUND]), 1) for low in lower]
    costs = [rng.choice([1.0, 1.0, 1.0, 2.0, 0.1]) for _ in range(n)]
    p = [1.0, *(_nudged(rng, rng.choice([0.0, 1.0, *ROUND])) for _ in range(n - 1))]
    arguments = {"u": u, "p": p, "lower": lower, "upper": upper, "costs": costs}
    if any(sa.Utility(one).parameters for one in np.ravel(u).tolist()):
        arguments["params"] = {"a": [_nudged(rng, rng.choice(ROUND)) for _ in range(n)]}
    if has_price:
        return arguments | {"price": _nudged(rng, rng.choice(ROUND))}
    ends = [rng.choice([low, high, min(max(rng.choice(ROUND), low), high)]) for low, high in zip(lower, upper)]  # noqa: B905
    least, corner, most = (round(float(np.dot(costs, kappa)), 6) for kappa in (lower, ends, upper))
    return arguments | {"budget": min(max(_nudged(rng, corner), least), most)}


@trial(share=2)
def array_formulas(case):
    _check_one(case, random_problem(case.rng).arguments())


@trial(share=2)
def array_scales(case):
    rng = case.rng
    n, u = rng.randint(1, 4), rng.choice(CANCELLING)
    scale = 10.0 ** rng.choice([0, 0, 0, -200, 200])
    arguments = {"u": u, "p": [scale * rng.choice([1, 1, 1 + 1e-9, 2, 0.6, 1e-5, 1e-17]) for _ in range(n)]}
    if sa.Utility(u).parameters:
        base = rng.choice([1e-7, 1e-3, 0.5, 1, 6, 8, 9])
        values = [base * rng.choice([1, 1, 1.01, 1 / 9]) for _ in range(n)]
        arguments["params"] = {"a": rng.choice([base, Fraction(base) / 3, values])}
    size = rng.choice([1e-15, 1e-9, 1e-4, 0.3, 1, n, 20])
    if rng.random() < 0.3:
        arguments["lower"] = [rng.choice([0, 0.1, 1]) for _ in range(n)]
    if rng.random() < 0.2:
        arguments |= {"price": scale * rng.choice([1e-12, 1e-3, 0.5, 1 - 1e-9, 1]), "upper": 1 + size}
    else:
        arguments["budget"] = (sum(arguments.get("lower", [])) + size) * (1 + 1e-15)
    _check_one(case, arguments)


@trial(share=2)
def array_ties_and_corners(case):
    rng = case.rng
    n = rng.randint(1, 4)
    u = rng.choice([rng.choice(KINKED), rng.choices(KINKED, k=n)])
    _check_one(case, _kinked_problem(rng, u, n, has_price=rng.random() < 0.2))


def _any_goal(rng, utilities):
    """Items that are often alike, with round numbers or without, under any goal."""
    n = rng.randint(1, 5)

    def column(choices, usual=None):
        if usual is not None and rng.random() < 0.6:
            return usual
        return rng.choice([rng.choice(choices), rng.choices(choices, k=n)])

    u = column(utilities)
    p = [1.0, *(_nudged(rng, rng.choice([0.0, 1.0, rng.random(), *ROUND])) for _ in range(n - 1))]
    bounds = {"lower": column([0, 0.1, 0.5, 1], 0), "upper": column([1.5, 2, 4, 7, None, None, None])}
    arguments = {"u": u, "p": p, "costs": column([1, 2, 0.7], 1), **bounds}
    if any(sa.Utility(one).parameters for one in np.ravel(u).tolist()):
        arguments["params"] = {"a": column([0.7, 1, 2, 2.1, 3])}
    budget = rng.choice([rng.randint(1, 4 * n), round(rng.uniform(0, 3 * n), 2)])
    goals = [{"budget": budget}] * 4 + [{"budget": budget, "spend": rng.choice(["at_most", "exactly"])}] * 2
    goals += [{"price": rng.choice(ROUND) / 4}, {"target": round(rng.random() * sum(p), 3)}]
    return arguments | rng.choice(goals)


@trial(share=2)
def array_s_shapes(case):
    _check_one(case, _any_goal(case.rng, S_SHAPED) | {"method": "global"})


@trial(share=1)
def array_goals_and_steps(case):
    step = case.rng.choice([None, None, 1, 1, 0.1, 0.5, 2])
    _check_one(case, _any_goal(case.rng, [*KINKED, "log(k)", "-1/(a + k)", "tanh(k/a)"]) | {"step": step})


@trial(share=1)
def array_labelled_batches(case):
    """Each argument is a table whose rows and columns are shuffled in a way of its own."""
    rng = case.rng
    n, count, u, has_price = rng.randint(2, 3), rng.randint(2, 5), rng.choice(KINKED), rng.random() < 0.2
    problems = [_kinked_problem(rng, u, n, has_price) for _ in range(count)]
    case.note(problems=problems)
    items, names = list("xyz"[:n]), rng.choice([list(range(count)), list("abcde"[:count])])

    def shuffled(rows):
        table = pd.DataFrame(rows, names, items).loc[rng.sample(names, count), rng.sample(items, n)]
        return rng.choice([table, dict(table.items())])

    batch = {name: shuffled([one[name] for one in problems]) for name in ("lower", "upper", "costs")}
    if "params" in problems[0]:
        batch["params"] = {"a": shuffled([one["params"]["a"] for one in problems])}
    goal = "price" if has_price else "budget"
    amounts = pd.Series([one[goal] for one in problems], names).loc[rng.sample(names, count)]
    batch[goal] = rng.choice([amounts, amounts.to_dict()])
    found = sa.solve_array(u, pd.DataFrame([one["p"] for one in problems], names, items), **batch)
    for index, one in enumerate(problems):
        _compare(found, index, one)
