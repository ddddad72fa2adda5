"""`solve` against the optimality conditions and the reference solver, and through `verify` and its stored form."""

from fractions import Fraction

import symalloc as sa
from benchmarks.hunt.problems import random_problem
from benchmarks.hunt.reference import expect_close, mp, optimum, real, slope
from benchmarks.hunt.trial import Undecided, expect, trial

DIGITS = 20
TOLERANCE = 4 * 10.0**-DIGITS


def _solved(case):
    problem = random_problem(case.rng)
    case.note(**problem.arguments(), digits=DIGITS)
    best = sa.solve(**problem.arguments(), digits=DIGITS)
    if not best.certified:
        raise Undecided(best.caveat)
    return problem, best


def _floors(problem):
    """The least that each item gets, by its own bound or because the others cannot take the rest of the budget."""
    floors = list(problem.lower)
    for index, own_cost in enumerate(problem.costs):
        others = [pair for i, pair in enumerate(zip(problem.costs, problem.upper, strict=True)) if i != index]
        if problem.budget is not None and all(high is not None for _, high in others):
            rest = Fraction(problem.budget) - sum(cost * high for cost, high in others)
            floors[index] = max(floors[index], rest / own_cost)
    return list(map(real, floors))


def check_conditions(problem, best, floors=None):
    """Within the digits claimed, each item's marginal value passes through λ, unless a bound stops it."""
    multiplier, rows = real(best.multiplier), zip(problem.functions(), map(real, best.kappa), strict=True)
    for i, (u, x) in enumerate(rows):
        low, high = real(problem.lower[i]), mp.inf if problem.upper[i] is None else real(problem.upper[i])
        below, above = x * (1 - mp.mpf(TOLERANCE)), x * (1 + mp.mpf(TOLERANCE))
        expect(low <= above and below <= high, f"κ[{i}] = {x} is out of bounds")
        weight = real(problem.p[i] / problem.costs[i])
        slack = abs(multiplier) * TOLERANCE + 1e-45  # the second term is the rounding error of a slope
        if floors and weight and low < below < floors[i] and above < high:
            # u need not be concave where the item cannot go, so λ may lie between the two slopes in either order.
            least, most = sorted(weight * slope(u, *probe) for probe in ((below, -1), (above, 1)))
            expect(least - slack <= multiplier <= most + slack, f"λ is not the marginal value of item {i}")
            continue
        if above < high and weight:
            expect(weight * slope(u, above, 1) <= multiplier + slack, f"item {i} would gain from more than {x}")
        if below > low:
            gain = weight * slope(u, below, -1) if weight else 0
            expect(gain >= multiplier - slack, f"item {i} would gain from less than {x}")


def check_no_better_point(case, problem, best, floors=None):
    """The conditions are only local. With its λ, no item may prefer any other point in its reach."""
    lows, highs = problem.reach()
    rows = zip(problem.functions(), floors or lows, highs, map(real, best.kappa), strict=True)
    for i, (u, low, high, x) in enumerate(rows):
        if problem.p[i] and low < high:
            other, here = low + (min(high, 100) - low) * case.rng.random(), x or mp.mpf(10) ** -200
            gain = real(problem.p[i]) * (u(other) - u(here))
            charge = real(best.multiplier) * real(problem.costs[i]) * (other - here)
            expect(gain <= charge + 1e-15 * (abs(charge) + abs(u(here))), f"item {i} would rather have {other}")


@trial(share=3)
def solve_conditions(case):
    problem, best = _solved(case)
    expect_close(best.spent, problem.spending(best.kappa), TOLERANCE, "the spending")
    if problem.budget is not None:
        expect_close(best.spent, problem.budget, TOLERANCE, "the spending")
    check_conditions(problem, best, _floors(problem))
    check_no_better_point(case, problem, best, _floors(problem))
    moved = abs(real(best.multiplier) * real(best.spent)) * TOLERANCE  # what the error in κ does to U
    expect_close(best.value, problem.value(best.kappa), TOLERANCE, "U", absolute=moved + 1e-45)


@trial(share=1)
def solve_reference(case):
    problem, best = _solved(case)
    wanted, charge = optimum(problem), real(problem.price or 0)
    ours, theirs = (problem.value(kappa) - charge * problem.spending(kappa) for kappa in (best.kappa, wanted))
    scale = abs(theirs) + abs(real(best.multiplier) * real(best.spent))
    expect(ours >= theirs - 1e-15 * scale, f"the reference gains {theirs - ours} more, at {wanted}")
    if best.unique:
        for i, (got, amount) in enumerate(zip(best.kappa, wanted, strict=True)):
            # Where u is all but linear the reference cannot place κ, and then its own value is the lower.
            if abs(real(got) - amount) > 1e-8 * max(wanted):
                expect(ours > theirs, f"κ[{i}] is {got}, not {amount}")
                raise Undecided("the reference stopped short")


@trial(share=1)
def solve_stored(case):
    _, best = _solved(case)
    stored = best.to_json()
    loaded = sa.Allocation.from_json(stored)
    expect(loaded.kappa == best.kappa and loaded.to_json() == stored, "the result changed on being stored")
    verdict = sa.verify(loaded)
    expect(verdict.holds is not False, f"verify rejects it: {verdict.reason}")
    if verdict.holds is None:
        raise Undecided(str(verdict.reason))
