"""`sweep` against `solve` at each point; `policies` and `benchmark` against the reference's evaluation."""

import itertools
import math
import re
import tempfile
from fractions import Fraction
from pathlib import Path

import mpmath

import symalloc as sa
from benchmarks.hunt.problems import random_problem
from benchmarks.hunt.reference import derivative, expect_close, mp, real
from benchmarks.hunt.trial import Undecided, Wrong, expect, trial
from symalloc.studies.benchmarking.peers import findroot

DIGITS = 15
AWKWARD_NAMES = ["p", "u", "lower", "upper", "costs", "n", "param_n", "budget", "price", "value", "sweep", "kappa_0"]


def _random_sweep(rng):
    """The arguments of a sweep of two to four points, whose parameters have names that the sweep also uses."""
    is_cued = rng.random() < 0.3
    problem = random_problem(rng, 2 if is_cued else None, depth=rng.choice([0, 0, 1]))
    names = dict(zip("abc", rng.sample(AWKWARD_NAMES, 3), strict=True))
    texts = [re.sub(r"\b[ab]\b", lambda found: names[found[0]], formula.text) for formula in problem.formulas]
    params = {names[old]: [values[0]] for old, values in problem.params.items()} | {names["c"]: [1, Fraction(4, 3)]}
    goal, amount = ("budget", problem.budget) if problem.price is None else ("price", problem.price)
    arguments = {"u": [f"{names['c']}*({texts[0]})", *texts[1:]], "params": params}
    arguments |= {"lower": problem.lower, "upper": problem.upper, "costs": problem.costs}
    arguments[goal] = [amount, amount * Fraction(9, 10)][: rng.randint(1, 2)]
    if is_cued:
        return arguments | {"n": [rng.randint(2, 4)], "validity": [Fraction(rng.choice(["0.8", "1/3", "1", "0"]))]}
    return arguments | {"p": problem.p}


def _points(arguments):
    """The arguments of `solve` at each point, in the documented order."""
    goal, names = "budget" if "budget" in arguments else "price", sorted(arguments["params"])
    items = {name: arguments[name] for name in ("u", "lower", "upper", "costs")}
    if "p" in arguments:
        items["p"] = arguments["p"]
    else:
        (n,), (validity,) = arguments["n"], arguments["validity"]
        items["p"] = [validity, (1 - validity) / (n - 1)]
        items = {name: [cued] + [uncued] * (n - 1) for name, (cued, uncued) in items.items()}
    for *values, amount in itertools.product(*(arguments["params"][name] for name in names), arguments[goal]):
        yield items | {"params": dict(zip(names, values, strict=True)), goal: amount}


def _check_resuming(rng, arguments, path, table):
    whole = path.read_bytes()
    path.write_bytes(whole[: rng.randrange(len(whole))])
    resumed = sa.sweep(**arguments, output=path)
    if arguments["digits"]:  # a float may differ in its last bit with the batch that it is in
        expect(repr(list(resumed)) == repr(list(table)) and path.read_bytes() == whole, "resuming changed the rows")
    name = rng.choice(list(arguments["params"]))
    other = arguments["params"] | {name: [value * 2 for value in arguments["params"][name]]}
    before = path.read_bytes()
    try:
        sa.sweep(**arguments | {"params": other}, output=path)
    except sa.InputError:
        expect(path.read_bytes() == before, "a refused file was changed")
    else:
        raise Wrong(f"the file was resumed with other values of {name}")
    return resumed


@trial(share=1)
def sweep_points(case):
    arguments = _random_sweep(case.rng) | {"digits": case.rng.choice([None, DIGITS])}
    case.note(**arguments)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, case.rng.choice(["sweep.csv", "sweep.jsonl"]))
        table = _check_resuming(case.rng, arguments, path, sa.sweep(**arguments, output=path))
    compared = False
    for row, point in zip(table, _points(arguments), strict=True):
        try:
            best = sa.solve(**point, digits=DIGITS + 5)
        except sa.SymallocError as error:
            expect(row["error"] or not arguments["digits"], f"point {row['point']} is solved, but solve says: {error}")
            continue
        if row["error"]:
            is_float_limit = not arguments["digits"] and not row["error"].startswith("InputError")
            expect(is_float_limit, f"point {row['point']} fails, but solve does not: {row['error']}")
        elif best.certified:
            compared = True
            _check_row(row, best, is_precise=bool(arguments["digits"]))
    if not compared:
        raise Undecided("no point was solved")


def _check_row(row, best, is_precise):
    tolerance, slack = (10.0**-DIGITS, 0) if is_precise else (1e-8, 1e-10 * real(best.spent))
    amounts = [cell for column, cell in row.items() if column.startswith("kappa_")]
    for i, (got, wanted) in enumerate(zip(amounts, best.kappa, strict=False)):
        expect_close(str(got), wanted, tolerance, f"κ[{i}] at point {row['point']}", slack)
    expect_close(str(row["spent"]), best.spent, tolerance, "the spending", slack)
    expect_close(str(row["value"]), best.value, tolerance, "U", 0 if is_precise else 1e-9)
    if is_precise:
        expect_close(str(row["multiplier"]), best.multiplier, tolerance, "λ")
        expect(row["dropped"] == len(best.dropped), f"{row['dropped']} items are dropped")


@trial(share=1)
def policy_values(case):
    problem = random_problem(case.rng, depth=case.rng.choice([0, 0, 1]))
    case.note(**problem.arguments(), digits=DIGITS)
    _, *rows = sa.policies.compare(**problem.arguments(), digits=DIGITS)
    best = sa.solve(**problem.arguments(), digits=70)
    if not best.certified:
        raise Undecided(best.caveat)
    (in_floats,) = sa.sweep(**problem.arguments()) if "params" not in problem.arguments() else [{"error": "not run"}]
    for row, shares in zip(rows, (problem.p, [1] * len(problem.p)), strict=True):
        spent = problem.budget if problem.price is None else real(best.spent)
        cost = sum(c * share for c, share in zip(problem.costs, shares, strict=True))
        kappa = [share / cost * spent if problem.price is None else real(share / cost) * spent for share in shares]
        bounds = zip(map(real, kappa), problem.lower, problem.upper, strict=True)
        margin = min(min(x - real(low), mp.inf if high is None else real(high) - x) for x, low, high in bounds)
        expect(row["feasible"] == (margin > -1e-60), f"{row['policy']} has feasible = {row['feasible']}")
        if not row["feasible"]:
            continue
        value = problem.value(kappa)
        expect_close(row["value"], value, 10.0**-DIGITS, f"U under {row['policy']}", 1e-45)
        expect_close(row["regret"], real(best.value) - value, 1e-13, "its regret", 1e-30 * (1 + abs(value)))
        if not in_floats["error"]:
            expect(in_floats[f"value_{row['policy']}"] is not None, "a float sweep finds it infeasible")
            expect_close(in_floats[f"value_{row['policy']}"], value, 1e-8, "U in a float sweep", 1e-9)


@trial(share=1)
def benchmark_functions(case):
    problem = random_problem(case.rng)
    case.note(**problem.arguments())
    floats = sa.BenchmarkProblem(**problem.arguments())
    lows, highs = problem.reach()
    kappa = [float(low + (min(high, low + 5) - low) * case.rng.random()) for low, high in zip(lows, highs, strict=True)]
    case.note(kappa=kappa)
    with mpmath.workdps(40):
        precise = [function(kappa) for function in (floats.exact.u, floats.exact.f, floats.exact.df)]
    rough = [function(kappa) for function in (floats.u, floats.f, floats.df)]
    movable = [i for i, p in enumerate(problem.p) if p and floats.exact._curves[i].segments]
    if not movable:
        raise Undecided("no item can move")
    i = case.rng.choice(movable)
    x, u = Fraction(kappa[i]), problem.functions()[i]
    if x < floats.exact._curves[i].start:
        raise Undecided("the other items' bounds keep this one higher")
    wanted = [problem.formulas[i].at(x, problem.params_of(i)), derivative(u, x, 1), derivative(u, x, 2)]
    for order, name in enumerate(("u", "f", "df")):
        expect_close(precise[order][i], wanted[order], 1e-39 if order == 0 else 1e-18, f"exact.{name}[{i}]", 1e-45)
        expect_close(float(rough[order][i]), wanted[order], 1e-6, f"{name}[{i}]", 1e-6)


@trial(share=1)
def benchmark_grades(case):
    """An answer that is off by a known amount earns just that many digits, and the mpmath peer is graded as it is."""
    problem = random_problem(case.rng, case.rng.choice([2, 2, 3]), depth=0)
    case.note(**problem.arguments())
    best, spoilt_at = sa.solve(**problem.arguments(), digits=60), case.rng.randint(10, 35)
    if not (best.certified and best.unique and any(best.kappa)):
        raise Undecided("no single optimum to miss")
    answers = {"spoilt": [real(x) * (1 - mp.mpf(10) ** -spoilt_at) for x in best.kappa]}

    def peer(given):
        return answers.setdefault("peer", findroot(given, 20))

    solvers = {"spoilt": lambda _: answers["spoilt"]} | ({"peer": peer} if case.rng.random() < 0.3 else {})
    spoilt, *others = sa.benchmark(solvers, [problem.arguments()], digits=40)
    expect(spoilt["feasible"] and not spoilt["wrongly_kept"], f"a near miss is graded as {spoilt}")
    expect(spoilt["correct_digits"] == spoilt_at, f"{spoilt_at} correct digits count as {spoilt['correct_digits']}")
    for row in others:
        if not row["error"] and row["correct_digits"] >= 20:
            for got, wanted in zip(answers["peer"], best.kappa, strict=True):
                expect_close(got, wanted, 2e-20, "an answer with 20 correct digits", 2e-20 * real(best.spent))


SHAPES = {
    "k^2/(k^2 + 3)": lambda x: x * x / (x * x + 3),
    "k (5 - k)": lambda x: x * (5 - x),
    "k/(1 + k)": lambda x: x / (1 + x),
    "k/4 + floor(k)": lambda x: x / 4 + math.floor(x),
    "min(k^2, 2)": lambda x: min(x * x, 2),
}
"""Utilities that fractions evaluate exactly."""


def _by_largest_remainders(shares, units, step):
    """For items of one cost: hand out the units one at a time, each to the item that is owed most."""
    counts = [0] * len(shares)
    for _ in range(math.floor(units)):
        owed = [units * share / sum(shares) - count for share, count in zip(shares, counts, strict=True)]
        counts[owed.index(max(owed))] += 1
    return [count * step for count in counts]


@trial(share=1)
def whole_units(case):
    """A sweep and a comparison of policies, against a list of all the allocations."""
    rng = case.rng
    formula, step = rng.choice(list(SHAPES)), Fraction(rng.choice(["1", "1/2", "0.3", "2"]))
    p = [Fraction(rng.randint(1, 6), 10) for _ in range(rng.randint(2, 3))]
    units, digits = Fraction(rng.randint(0, 20), 2), rng.choice([None, DIGITS])
    arguments = {"u": formula, "p": p, "budget": units * step, "step": step, "method": "global"}
    case.note(**arguments, digits=digits)

    def value(amounts):
        return real(sum(weight * SHAPES[formula](x) for weight, x in zip(p, amounts, strict=True)))

    counts = itertools.product(range(math.floor(units) + 1), repeat=len(p))
    wanted = {"optimal": max(value([n * step for n in one]) for one in counts if sum(one) <= units)}
    for name, shares in (("proportional", p), ("equal", [1] * len(p))):
        wanted[name] = value(_by_largest_remainders(shares, units, step))
    (row,) = sa.sweep(**arguments, digits=digits)
    expect(row["error"] is None, f"the sweep fails: {row['error']}")
    for compared, column in zip(
        sa.policies.compare(**arguments), ("value", "value_proportional", "value_equal"), strict=True
    ):
        name = compared["policy"]
        expect_close(str(row[column]), wanted[name], 1e-10, f"{column} in a sweep", 1e-12)
        expect_close(compared["value"], wanted[name], 1e-29, f"U under {name}", 1e-40)
        expect_close(compared["regret"], wanted["optimal"] - wanted[name], 1e-13, "its regret", 1e-40)
