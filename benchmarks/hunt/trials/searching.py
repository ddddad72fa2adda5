"""The global search on formulas of any shape, against trying many allocations; and the checker against the solver."""

from contextlib import suppress
from fractions import Fraction

import symalloc as sa
from benchmarks.hunt.formulas import random_formula
from benchmarks.hunt.problems import random_problem, random_weights
from benchmarks.hunt.reference import Undefined, expect_close, mp, real
from benchmarks.hunt.trial import Undecided, expect, trial
from symalloc.checker import check

DIGITS = 20
PARTS = 24
MAX_NODES = 200


def _searched(case, **options):
    formula, p = random_formula(case.rng), random_weights(case.rng, case.rng.choice([2, 3]))
    arguments = {"u": formula.text, "p": p, "budget": formula.upto, "params": formula.params, "method": "global"}
    arguments |= {name: value(formula.upto) for name, value in options.items()}
    case.note(**arguments, digits=DIGITS, max_nodes=MAX_NODES)
    return formula, p, sa.solve(**arguments, digits=DIGITS, max_nodes=MAX_NODES)


def _best_on_grid(formula, p, parts, least):
    """The greatest U for each number of parts used, with at least `least` for each item, by dynamic programming.

    Where u(0) is only a limit, the allocations that need it are left out.
    """
    table = {}
    for count in range(least, parts + 1):
        with suppress(Undefined):
            value = formula.at(formula.upto * count / parts)
            if count or abs(formula.at("1e-60") - value) < 1e-25:
                table[count] = value
    totals = {0: mp.zero}
    for weight in map(real, p):
        options = [(used + n, total + weight * u) for used, total in totals.items() for n, u in table.items()]
        totals = dict(sorted(option for option in options if option[0] <= parts))
    return totals


def _check_best(best, values):
    if not (values and mp.isfinite(best.value) and mp.isfinite(best.gap)):
        raise Undecided("nothing to compare")
    ours, theirs = real(best.value), max(values)
    expect(ours + real(best.gap) >= theirs - 1e-17 * abs(theirs) - 1e-40, f"an allocation on the grid has U = {theirs}")
    if best.certified:
        report = check(best.to_json())
        expect(report.holds is not False, f"the checker refutes it: {report.reason}")


@trial(share=2)
def search_continuous(case):
    formula, p, best = _searched(case)
    _check_best(best, [total for used, total in _best_on_grid(formula, p, PARTS, 0).items() if used == PARTS])
    # At a jump or a steep place, rounding κ to its digits can change U by any amount.
    sides = [[real(x) * (1 + side * mp.mpf(10) ** -DIGITS) for x in best.kappa] for side in (-1, 0, 1)]
    if all(best.kappa) or abs(formula.at("1e-60") - formula.at(0)) < 1e-25:
        low, here, high = (
            mp.fsum(real(w) * formula.at(x) for w, x in zip(p, kappa, strict=True) if w) for kappa in sides
        )
        expect_close(best.value, here, 1e-18, "U", absolute=4 * (abs(high - here) + abs(low - here)) + 1e-24)


@trial(share=1)
def search_steps(case):
    parts = case.rng.choice([3, 8, PARTS])
    formula, p, best = _searched(case, step=lambda budget: budget / parts, lower=lambda budget: budget / parts)
    counts = [round(float(x / real(formula.upto / parts))) for x in best.kappa]
    value = mp.fsum(real(w) * formula.at(formula.upto * n / parts) for w, n in zip(p, counts, strict=True) if w)
    expect(sum(counts) <= parts, f"{counts} is too many steps")
    expect_close(best.value, value, 1e-18, "U", absolute=1e-40)
    _check_best(best, list(_best_on_grid(formula, p, parts, 1).values()))


@trial(share=2)
def checker_on_concave(case):
    """Two proofs that share no code must not disagree, whatever the goal."""
    problem = random_problem(case.rng)
    arguments, goal = problem.arguments(), case.rng.choice(["as it is", "ceiling", "target"])
    if goal == "ceiling" and problem.budget is not None:
        arguments |= {"budget": problem.budget * case.rng.choice([1, 3]), "spend": "at_most"}
    if goal == "target":
        value = sa.solve(**arguments, digits=DIGITS).value
        if not 1e-50 < abs(value) < 1e50:
            raise Undecided("the target would be too long to write")
        arguments |= {"budget": None, "price": None, "target": Fraction(mp.nstr(real(value), case.rng.choice([1, 8])))}
    case.note(**arguments, digits=DIGITS)
    best = sa.solve(**arguments, digits=DIGITS)
    report = check(best.to_json())
    if report.holds is None or not best.certified:
        raise Undecided(report.reason)
    expect(report.holds, f"the checker refutes it: {report.reason}")
