"""`solve` for a target and under a ceiling, against the optimality conditions as the reference evaluates them."""

from dataclasses import replace
from fractions import Fraction

import symalloc as sa
from benchmarks.hunt.problems import random_problem
from benchmarks.hunt.reference import expect_close, mp, real
from benchmarks.hunt.trial import Undecided, Wrong, expect, trial
from benchmarks.hunt.trials.solving import DIGITS, TOLERANCE, check_conditions, check_no_better_point


def _solved(case, arguments):
    case.note(**arguments, digits=DIGITS)
    best = sa.solve(**arguments, digits=DIGITS)
    if not best.certified:
        raise Undecided(best.caveat)
    return best


def _value(problem, amounts):
    """symalloc takes u(0) to be the limit from above, and the reference takes the formula's own value."""
    value = problem.value(amounts)
    if not mp.almosteq(value, problem.value([x or mp.mpf(10) ** -200 for x in amounts]), 1e-30):
        raise Undecided("u(0) is not its limit")
    return value


def _check_optimal(case, problem, best):
    if not mp.isfinite(best.value) or any(0 < x < 1e-40 for x in best.kappa):
        raise Undecided("beyond the reference's range")
    value = _value(problem, best.kappa)
    expect(best.multiplier >= 0 or len(best.at_lower) == len(best.kappa), f"λ is {best.multiplier}")
    expect_close(best.spent, problem.spending(best.kappa), TOLERANCE, "the spending")
    check_conditions(problem, best)
    moved = abs(real(best.multiplier) * real(best.spent)) * TOLERANCE if best.spent else 0
    expect_close(best.value, value, TOLERANCE, "U", absolute=moved + 1e-45)
    if mp.isfinite(best.multiplier):
        check_no_better_point(case, problem, best)


@trial(share=2)
def solve_target(case):
    """The target is a little below the U of an allocation within the bounds, so it costs no more than that does."""
    problem = random_problem(case.rng, price=False)
    lows, highs = problem.reach()
    amounts = [low + (high - low) * case.rng.random() / len(lows) for low, high in zip(lows, highs, strict=True)]
    value = _value(problem, amounts)
    if not 1e-100 < abs(value) < 1e100:
        raise Undecided("the target would be too long to write")
    target = Fraction(mp.nstr(value - abs(value) / 10**9, 12))
    try:
        best = _solved(case, problem.arguments() | {"budget": None, "target": target})
    except sa.InfeasibleError as error:
        raise Wrong(f"{amounts} reaches the target, but: {error}") from None
    expect(real(best.spent) <= problem.spending(amounts) * (1 + TOLERANCE), f"{amounts} is cheaper")
    if len(best.at_lower) < len(best.kappa):
        expect_close(best.value, target, TOLERANCE, "U")
    else:
        expect(real(best.value) >= real(target) - abs(value) * TOLERANCE, "the lower bounds do not meet the target")
    # What costs more than the answer is no rival, and u need not be concave there.
    _check_optimal(case, replace(problem, budget=Fraction(mp.nstr(real(best.spent), 30))), best)


@trial(share=2)
def solve_ceiling(case):
    problem = random_problem(case.rng, price=False)
    budget = problem.budget * case.rng.choice([1, 2, 5])
    best = _solved(case, problem.arguments() | {"budget": budget, "spend": "at_most"})
    if best.multiplier:
        expect_close(best.spent, budget, TOLERANCE, "the spending")
    expect(real(best.spent) <= real(budget) * (1 + TOLERANCE), "the ceiling is exceeded")
    _check_optimal(case, problem, best)
