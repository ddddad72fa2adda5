"""A target for U, a budget that is a ceiling, and the reading of steps."""

import json
from fractions import Fraction

import pytest
import sympy as sp
from reference import QUICK, mp, random_case, real
from test_solve import EXAMPLE_1, EXAMPLE_2, P, assert_digits

import symalloc as sa
from symalloc.model.goals import Budget
from symalloc.model.problem import make_problem

R, log = sp.Rational, sp.log
CONVEX_FROM_4 = "Piecewise((sqrt(k), k < 4), (2 + (k - 4)/4 + (k - 4)^2, True))"
LOG_2_CUT = R(6931471805599453094172321214581765680755001343602552541206800094, 10**64)


@pytest.mark.parametrize(
    ("u", "p", "target", "options", "kappa", "multiplier"),
    [
        (EXAMPLE_1, P, 0.5, {}, [10 * log(3), 10 * log(R(3, 2)), 0], R(1, 50)),
        (EXAMPLE_1, P, 0.3, {}, [10 * log(2), 0, 0], R(3, 100)),  # on a threshold
        (EXAMPLE_1, [1, 1], "2 - 2e-200", {}, [2000 * log(10)] * 2, R(1, 10**201)),
        (EXAMPLE_1, [1], "1 - exp(-300)", {}, [3000], sp.exp(-300) / 10),
        ("log(k)", [3, 1], "3 log(3)", {}, [3, 1], 1),
        ("log(k)", [1, 1], 0, {"costs": [1, 4]}, [2, R(1, 2)], R(1, 2)),
        ("log(k)", [1], 3000, {}, [sp.exp(3000)], sp.exp(-3000)),
        ("log(k)", [1], -3000, {}, [sp.exp(-3000)], sp.exp(3000)),
        ("sqrt(k)", [2, 1], "5e-40", {}, [R(4, 10**80), R(1, 10**80)], 10**40 * R(1, 2)),
        ("-1/k", [9, 4, 1], -6, {"upper": [2, 9, 9], "lower": [0, 0, 5]}, [2, R(40, 13), 5], R(169, 400)),
        ("k", [2, 1, 0], 7, {"upper": [3, None, None]}, [3, 1, 0], 1),
        (["2k", "log(k)"], [1, 1], 5, {}, [(5 + log(2)) / 2, R(1, 2)], 2),
        ("min(2k, 1 + k/4)", [2, 1], R(24, 7), {}, [R(4, 7), R(4, 7)], 2),  # both on the kink
        ("min(k, 1)", [2, 1], 3, {}, [1, 1], 1),  # the most that U can be
        ("log(1 + k)", [2, 1], "3 log(3)", {"upper": 2}, [2, 2], R(1, 3)),
        ("log(1 + k)", [9, 1], "9 log(3)", {"upper": 2}, [2, 0], 3),
        ("k - k^2/10", [2, 1], 7.5, {}, [5, 5], 0),  # the peaks
        ("k - k^2/10", [1, 1], 4.8, {}, [4, 4], R(1, 5)),
        ("4k - (k - 1)^4/4", [33, 32], 195.5, {}, [1, R(1, 2)], 132),  # f′ vanishes at the optimum
        (CONVEX_FROM_4, [1], 1.99, {}, [R(199, 100) ** 2], R(50, 199)),
        (CONVEX_FROM_4, [1], 2, {}, [4], R(1, 4)),
        ("sin(100 k)", [1], 0.5, {}, [sp.pi / 600], 50 * sp.sqrt(3)),
        ("k - log(2)", [1], -LOG_2_CUT, {}, [log(2) - LOG_2_CUT], 1),
    ],
)
def test_targets_known_by_algebra(u, p, target, options, kappa, multiplier):
    best = sa.solve(u, p, target=target, digits=40, **options)
    spent = sum(cost * x for cost, x in zip(options.get("costs", [1] * len(p)), kappa, strict=True))
    assert_digits([*best.kappa, best.multiplier, best.spent], [*kappa, multiplier, spent], 40)
    assert best.certified and best.unique and best.dropped == tuple(i for i, x in enumerate(kappa) if x == 0)
    assert_digits([best.value], [make_problem(u, p, target=target).target], 40)


def test_a_target_that_the_lower_bounds_meet():
    best = sa.solve(EXAMPLE_2, P, target=0.4)
    assert (best.kappa, best.spent, float(best.value), best.certified) == ((0, 0, 0), 0, 0.5, True)
    for target in (-5, "log(6)"):
        best = sa.solve("log(k)", [1, 1], target=target, lower=[2, 3])
        assert (best.kappa, best.at_lower, best.spent, best.multiplier) == ((2, 3), (0, 1), 5, 0.5)
        assert_digits([best.value], [log(6)], 30)


def test_tied_items_share_a_target():
    best = sa.solve("k", [1, 1, 1, 0.5], target=5, upper=[1, 9, 9, 9])
    assert (best.kappa, best.unique, best.multiplier) == ((1, 2, 2, 0), False, 1)


def test_a_target_on_a_threshold_that_nothing_can_settle_is_reported():
    with pytest.warns(sa.UncertifiedWarning, match="threshold"):
        best = sa.solve("log(1 + k)", [2, 1], target="2 log(2) + sin(1)^2 + cos(1)^2 - 1")
    assert best.enclosures[0][0] < 1 < best.enclosures[0][1] and best.gap == mp.inf


@pytest.mark.parametrize(
    ("u", "target", "options", "words"),
    [
        (EXAMPLE_1, 1, {}, "only approaches 1.0"),
        ("1 - exp(-1e6 k)", 1, {}, "only approaches 1.0"),
        (EXAMPLE_2, 7, {}, "only approaches 1.0"),
        ("-1/k", 0, {}, "only approaches 0"),
        (["min(k, 1)", "k - k^2/4", "k/(1 + k)"], 1, {}, "only approaches 1.0"),
        ("min(k, 1)", "1 + 1e-90", {}, "at most 1.0"),
        ("k - k^2/10", 2.6, {}, "at most 2.5"),
        ("sqrt(k)", 3.5, {"upper": 9}, "at most 3.0"),
        ("log(k)", 1, {"upper": [None, None, 0]}, "−∞"),
    ],
)
def test_a_target_that_is_never_reached(u, target, options, words):
    with pytest.raises(sa.InfeasibleError, match=words):
        sa.solve(u, P, target=target, **options)


@pytest.mark.parametrize(("u", "target"), [(CONVEX_FROM_4, 2.1), ("k^2/(k^2 + 9)", 0.6), ("1/(1 + exp(3 - k))", 0.6)])
def test_a_target_beyond_the_concave_range_is_refused(u, target):
    with pytest.raises(sa.AssumptionError, match="not concave"):
        sa.solve(u, [1], target=target)


@pytest.mark.parametrize("seed", range(30))
def test_a_target_and_a_ceiling_agree_with_an_independent_solver(seed):
    case = random_case(seed, QUICK)
    expected = case.optimum()
    arguments = case.arguments | {"budget": None, "price": None}
    # The target is a little short, so that rounding cannot put it out of reach.
    target = Fraction(mp.nstr(case.value(expected), 40)) - Fraction(1, 10**24)
    budget = Fraction(mp.nstr(case.spending(expected), 40)) + Fraction(1, 10**24)
    for best in (sa.solve(**arguments, target=target), sa.solve(**arguments | {"budget": budget}, spend="at_most")):
        found = [real(x) for x in best.kappa]
        assert best.certified and abs(case.value(found) - case.value(expected)) < 1e-11
        assert abs(real(best.spent) - case.spending(found)) < 1e-25
        assert max(abs(a - b) for a, b, p in zip(found, expected, case.p, strict=True) if p) < 1e-12


@pytest.mark.parametrize(
    ("u", "p", "budget", "options", "kappa", "multiplier", "unique"),
    [
        (EXAMPLE_1, P, 20, {}, [10 + 5 * log(2), 10 - 5 * log(2), 0], 3 * sp.sqrt(2) / (100 * sp.E), True),
        ("log(k)", [3, 1], 20, {"upper": [2, 5]}, [2, 5], 0, True),
        ("log(k)", [3, 1], 7, {"upper": [2, 5]}, [2, 5], R(1, 5), True),
        ("log(k)", [1, 0], 5, {"upper": 2}, [2, 0], 0, False),
        ("min(k, 1)", [2, 1], 5, {}, [1, 1], 0, False),
        ("min(k, 1)", [2, 1], 2, {}, [1, 1], 1, True),
        ("k - k^2/10", [2, 1], 30, {}, [5, 5], 0, True),
        ("k - k^2/10", [2, 1], 10, {}, [5, 5], 0, True),
        ("k - k^2/10", [2, 1], "10 - 3e-60", {}, [5 - R(1, 10**60), 5 - R(2, 10**60)], R(4, 10**61), True),
        ("k - k^2/10", [2, 1], 12, {"lower": 6}, [6, 6], 0, True),
        ("2k - exp(k)", [1], 9, {}, [log(2)], 0, True),
    ],
)
def test_ceilings_known_by_algebra(u, p, budget, options, kappa, multiplier, unique):
    best = sa.solve(u, p, budget, spend="at_most", digits=40, **options)
    assert_digits([*best.kappa, best.multiplier, best.spent], [*kappa, multiplier, sum(kappa)], 40)
    assert (best.certified, best.unique, best.gap) == (True, unique, 0)


def test_a_ceiling_forces_no_item_past_a_convex_stretch():
    assert sa.solve("k^2/(1 + k^2)", [1, 1], 5, upper=3).certified
    with pytest.raises(sa.AssumptionError, match="not concave"):
        sa.solve("k^2/(1 + k^2)", [1, 1], 5, upper=3, spend="at_most")


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"target": 1}, sa.InputError, "a target or a budget, not both"),
        ({"budget": None, "target": 1, "price": 1}, sa.InputError, "a target or a price, not both"),
        ({"budget": None, "target": "inf"}, sa.InputError, "The target"),
        ({"budget": None, "price": 1, "spend": "at_most"}, sa.InputError, "no budget"),
        ({"spend": "all"}, sa.InputError, "spend is 'all'"),
        ({"upper": 1}, sa.InfeasibleError, 'spend="at_most"'),
        ({"lower": 2, "spend": "at_most"}, sa.InfeasibleError, "cost 6 in all"),
        ({"step": 0}, sa.InputError, "step is 0"),
        ({"step": [1, None, -1]}, sa.InputError, r"step\[2\]"),
        ({"step": [1, 1]}, sa.InputError, "2 values for 3"),
        ({"step": 1, "spend": "exactly", "method": "theorem1"}, sa.InputError, "Theorem 1"),
        ({"spend": "at_most", "method": "theorem1"}, sa.InputError, "Theorem 1"),
        ({"budget": None, "target": 0.5, "method": "theorem1"}, sa.InputError, "Theorem 1"),
    ],
)
def test_bad_goals_and_steps(arguments, error, words):
    with pytest.raises(error, match=words):
        sa.solve(**{"u": EXAMPLE_1, "p": P, "budget": 5} | arguments)


def test_steps_make_the_budget_a_ceiling_unless_told_otherwise():
    problem = make_problem(EXAMPLE_1, P, 5, step=[0.5, None, 2])
    assert [item.step for item in problem.items] == [R(1, 2), None, 2] and problem.goal == Budget(5, is_ceiling=True)
    assert make_problem(EXAMPLE_1, P, 5, step=1, spend="exactly").goal == Budget(5)
    assert make_problem(EXAMPLE_1, P, 5, step=[None] * 3).goal == Budget(5)


@pytest.mark.parametrize("goal", [{"target": 0.5}, {"budget": 20, "spend": "at_most"}])
def test_what_version_1_cannot_express_is_stored_as_version_2(goal):
    best = sa.solve(EXAMPLE_1, P, upper=5 + 9 * ("target" in goal), **goal)
    document = json.loads(best.to_json())
    assert [document[key] for key in ("version", "method", "gap", "proof")] == [2, "auto", "0", None]
    stored = document["problem"]
    assert (stored["target"], stored["spend"]) == (("1/2", "exactly") if "target" in goal else (None, "at_most"))
    assert [item["step"] for item in stored["items"]] == [None] * 3
    loaded = sa.Allocation.from_json(best.to_json())
    assert loaded.__getstate__() == best.__getstate__() and sa.verify(loaded).holds
    assert sa.sensitivity(loaded).p == sa.sensitivity(best).p
