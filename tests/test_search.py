"""The global search, whole units and targets, against algebra and independent root finding."""

import heapq
import json
import math
import random
from fractions import Fraction
from itertools import product

import pytest
import sympy as sp
from reference import mp, real

import symalloc as sa
from symalloc.checker import check

HILL, P = "k^2/(k^2 + 9)", [Fraction(6, 10), Fraction(3, 10), Fraction(1, 10)]


def hill(x):
    return x**2 / (x**2 + 9)


def best_pair(u, p, budget, start):
    """The stationary split of a budget between two items that is nearest to a start."""
    first = mp.findroot(lambda x: real(p[0]) * mp.diff(u, x) - real(p[1]) * mp.diff(u, real(budget) - x), start)
    return [first, real(budget) - first]


def assert_proved(best, kappa, digits=30):
    assert best.certified and best.gap == 0 and check(best.to_json()).holds is True
    for got, wanted in zip(best.kappa, kappa, strict=True):
        assert abs(real(got) - real(wanted)) <= real(wanted) * mp.mpf(10) ** -digits


@pytest.mark.parametrize(
    ("text", "u", "budget", "start"),
    [
        (HILL, hill, 10, 6),
        ("1/(1 + (3/k)^2)", hill, 10, 6),
        ("1/(1 + exp(4 - k))", lambda x: 1 / (1 + mp.exp(4 - x)), 15, 8),
        ("normcdf(2 log(k/3))", lambda x: mp.ncdf(2 * mp.log(x / 3)), 8, 4.6),
        ("exp(-5 exp(-k))", lambda x: mp.exp(-5 * mp.exp(-x)), 6, 3.4),
        ("k^2.936/(11385^2.936 + k^2.936)", lambda x: 1 / (1 + (11385 / x) ** mp.mpf("2.936")), 36000, 20000),
    ],
)
def test_two_of_three_items_are_served(text, u, budget, start):
    assert_proved(sa.solve(text, P, budget, method="global"), [*best_pair(u, P, budget, start), 0])


def test_a_saturated_weibull_keeps_its_digits():
    """Every u is within 1e-300 of its limit, so only the logarithms of the slopes tell the items apart."""

    def log_slope(x):
        return mp.mpf(2.5) * mp.log(x) - (x / 5) ** mp.mpf(3.5)

    first = mp.findroot(lambda x: mp.log(2) + log_slope(x) - log_slope(70 - x), 35)
    assert_proved(sa.solve("1 - exp(-(k/5)^3.5)/2", [2, 1], 70, method="global"), [first, 70 - first])


def test_an_item_may_stop_where_it_is_convex():
    first = mp.findroot(lambda x: 1 / (2 * mp.sqrt(x)) - 4000 * (4 - x) / ((4 - x) ** 2 + 100) ** 2, 0.2)
    assert_proved(sa.solve(["sqrt(k)", "k^2/(k^2 + 100)"], [1, 20], 4, method="global"), [first, 4 - first])


def test_a_falling_utility_has_a_negative_multiplier():
    best = sa.solve("-k^2", [2, 1], 3, method="global")
    assert_proved(best, [1, 2])
    assert best.multiplier == -4


def test_a_spike_that_no_sample_hits_is_found():
    best = sa.solve(["k/10 + exp(-10^8 (k - 3)^2)", "k/5"], [1, 1], 10, method="global", digits=8)
    assert best.certified and abs(best.kappa[0] - 3) < 1e-8


@pytest.mark.parametrize("side", [-1, 1])
def test_optima_that_differ_by_1e_40_are_told_apart(side):
    p = [Fraction(3, 5), Fraction(2, 5)]

    def advantage(budget):
        a, b = best_pair(hill, p, budget, 3.4)
        return real(p[0]) * (hill(a) - hill(budget)) + real(p[1]) * hill(b)

    jump = mp.findroot(advantage, 5.35)
    budget = Fraction(mp.nstr(jump, 50)) + side * Fraction(1, 10**40)
    wanted = best_pair(hill, p, budget, 3.4) if side > 0 else [budget, 0]
    assert_proved(sa.solve(HILL, p, budget, method="global"), wanted)


@pytest.mark.parametrize(
    ("u", "p", "budget", "options", "kappa"),
    [
        (HILL, [1] * 4, 7, {}, [3.5, 3.5, 0, 0]),
        (HILL, [1] * 4, 7, {"upper": [9, 8, 7, 6]}, [3.5, 3.5, 0, 0]),
        ("k^2", [1, 1], 2, {}, [2, 0]),
        ("sqrt(k)", [1, 1, 1], 7, {"step": 1}, [3, 2, 2]),
        ("k^2/(1 + k^2)", [1], None, {"price": 0.5}, [0]),
        ("k^2/(1 + k^2)", [1, Fraction(25, 8)], None, {"price": 0.5}, [0, 2]),
        ("-1/k", [2, 6], 4, {"step": 1, "lower": 1}, None),
        ("floor(k)", [1, 1], 2.5, {}, None),
    ],
)
def test_exact_ties_are_certified(u, p, budget, options, kappa):
    best = sa.solve(u, p, budget, method="global", **options)
    assert best.unique is False
    assert_proved(best, kappa or best.kappa)


def test_a_tie_at_a_price_beside_an_irrational_share():
    best = sa.solve("k^2/(1 + k^2)", [1, 2], price=0.5, method="global")
    assert best.unique is False
    assert_proved(best, [0, mp.findroot(lambda x: 8 * x - (1 + x * x) ** 2, 1.6)])


def test_a_concave_problem_takes_the_concave_path():
    assert sa.solve("log(1 + k)", P, 5, method="global").to_json() == sa.solve("log(1 + k)", P, 5).to_json()


@pytest.mark.parametrize("options", [{}, {"step": 1}])
def test_the_default_method_refuses_and_names_the_search(options):
    with pytest.raises(sa.AssumptionError, match='method="global"'):
        sa.solve(HILL, P, 10, **options)


def test_a_value_of_its_own_at_zero_counts():
    """A fixed cost of 1 for any attention: √5 − 1 for one item beats sharing."""
    assert_proved(sa.solve("Piecewise((0, k <= 0), (sqrt(k) - 1, True))", P, 5, method="global"), [5, 0, 0])
    assert sa.solve("ceiling(k)", P, 0, method="global").value == 0


def test_a_limit_that_the_budget_cannot_approach_is_not_taken():
    """Both items would need just over 1."""
    assert sa.solve("Piecewise((0, k <= 1), (1, True))", [3, 2], 2, method="global").value == 3


@pytest.mark.parametrize(
    ("u", "budget", "options", "error", "words"),
    [
        (
            "Piecewise((0, k <= 0), (1 + k/9, True))",
            5,
            {},
            sa.InfeasibleError,
            "No optimum exists.*tends to 0 from above",
        ),
        ("ceiling(k)", None, {"target": 0.5}, sa.InfeasibleError, "only approached"),
        ("tan(k)", 3, {}, sa.InfeasibleError, "near κ = 1.5708"),
        ("k^2", None, {"price": 1}, sa.InfeasibleError, "may be unbounded"),
        (HILL, None, {"target": 1}, sa.InfeasibleError, "only approaches 1"),
        (HILL, None, {"target": 2}, sa.InfeasibleError, "at most 1"),
        ("sqrt(k)", 3.5, {"step": 1, "spend": "exactly"}, sa.InfeasibleError, "at_most"),
        ("sqrt(k)", 4, {"step": 1, "costs": [3, 5, 7], "spend": "exactly"}, sa.InfeasibleError, "at_most"),
        ("sqrt(k)", 9, {"step": 2, "lower": 0.5, "upper": 1.5}, sa.InfeasibleError, "whole steps"),
        ("sqrt(k - 1)", 6, {}, sa.AssumptionError, "not a finite real number"),
        (HILL, 6, {"max_nodes": 0}, sa.InputError, "max_nodes"),
        (
            sp.Integral(sp.exp(sp.sin(sa.kappa * sp.Symbol("t"))), (sp.Symbol("t"), 0, 1)),
            3,
            {},
            sa.InputError,
            "Integral",
        ),
    ],
)
def test_what_has_no_optimum_is_refused_by_name(u, budget, options, error, words):
    with pytest.raises(error, match=words):
        sa.solve(u, P, budget, method="global", **options)


def test_past_its_limit_the_search_gives_a_proved_gap():
    problem = "k^3/(h^3 + k^3)", [1] * 10, 18
    options = {"params": {"h": [3 + Fraction(i, 1000) for i in range(10)]}, "method": "global"}
    with pytest.warns(sa.UncertifiedWarning, match="stopped at max_nodes"):
        rough = sa.solve(*problem, **options, max_nodes=2)
    best = sa.solve(*problem, **options)
    assert best.certified and not rough.certified and rough.spent == 18
    assert 0 <= best.value - rough.value + 1e-14 <= rough.gap < 0.3
    assert sa.verify(sa.Allocation.from_json(rough.to_json())).holds is None


def greedy(weights, units):
    """Each unit in turn to the stratum whose variance it lowers most."""
    counts = [1] * len(weights)
    heap = sorted((-Fraction(w, 2), i) for i, w in enumerate(weights))
    for _ in range(units - len(weights)):
        _, i = heapq.heappop(heap)
        counts[i] += 1
        heapq.heappush(heap, (-Fraction(weights[i], counts[i] * (counts[i] + 1)), i))
    return counts


@pytest.mark.parametrize("seed", range(3))
def test_strata_agree_with_one_unit_at_a_time(seed):
    weights = random.Random(seed).choices(range(1, 500), k=60)
    counts = greedy(weights, 3000)
    best = sa.solve("-1/k", weights, 3000, lower=1, step=1)
    variance = sum(Fraction(w, n) for w, n in zip(weights, counts, strict=True))
    assert_proved(best, counts if best.unique else best.kappa)
    assert abs(real(best.value) + real(variance)) < 1e-25
    for target, spent in ((-variance, 3000), (-variance + Fraction(1, 10**9), 3001)):
        cheapest = sa.solve("-1/k", weights, target=target, lower=1, step=1)
        assert cheapest.spent == spent and check(cheapest.to_json()).holds is True


def test_a_budget_that_steps_cannot_add_up_to_needs_no_search():
    with pytest.raises(sa.InfeasibleError, match="No allocation in whole steps"):
        sa.solve("k", [1, 2, 3, 4], 190, costs=0.7, step=1, spend="exactly", max_nodes=1)


def test_the_number_of_units_does_not_matter():
    assert_proved(sa.solve("log(k)", [5, 3, 2], 10**18, step=1), [5 * 10**17, 3 * 10**17, 2 * 10**17])


def test_an_item_at_its_first_unit_above_a_pole():
    best = sa.solve("log(k)", P, 7, step=1)
    assert_proved(best, [4, 2, 1])
    assert abs(real(best.multiplier) - real(P[0]) * mp.log(mp.mpf(4) / 3)) < 1e-30


def test_steps_need_only_values():
    loads = [2, 5, 9]

    def lost(a, servers):
        """Erlang's loss formula."""
        return (
            a
            * Fraction(a**servers, math.factorial(servers))
            / sum(Fraction(a**j, math.factorial(j)) for j in range(servers + 1))
        )

    plans = ((i, j, 22 - i - j) for i, j in product(range(23), repeat=2) if i + j <= 22)
    wanted = min(plans, key=lambda plan: sum(map(lost, loads, plan)))
    assert_proved(sa.solve("-a^k exp(-a)/uppergamma(k + 1, a)", loads, 22, params={"a": loads}, step=1), wanted)


def test_a_tie_among_poisson_tails():
    """With a mean of 3, P(5) is 3/5 of P(4), so the first item's fifth unit gains what the second's fourth does."""
    best = sa.solve("uppergamma(k + 1, 3)/gamma(k + 1)", [0.5, 0.3, 0.2], 8, step=1, method="global")
    assert best.to_numpy().tolist() in ([5, 3, 0], [4, 4, 0]) and not best.unique
    assert best.certified and check(best.to_json()).holds is True


def test_whole_units_whose_tie_rests_on_an_identity_have_a_tiny_gap():
    """Both second units gain ½, since sin² + cos² = 1."""
    with pytest.warns(sa.UncertifiedWarning):
        best = sa.solve(["min(k, 1 + (k - 1)/2)", "min(k, 1 + (k - 1)(sin(1)^2 + cos(1)^2)/2)"], [1, 1], 3, step=1)
    assert sorted(best.to_numpy()) == [1, 2] and best.gap < 1e-30


def test_the_least_budget_for_an_s_shaped_target():
    """One item reaches 0.6·u = 0.3 at κ = 3, and two need more."""
    best = sa.solve(HILL, P, target=0.3, method="global")
    assert_proved(best, [3, 0, 0])
    two = sa.solve(HILL, P, target=0.6, method="global")
    assert_proved(two, [*best_pair(hill, P, two.spent, 5), 0], digits=28)
    assert abs(real(P[0]) * hill(real(two.kappa[0])) + real(P[1]) * hill(real(two.kappa[1])) - mp.mpf("0.6")) < 1e-29


def test_a_ceiling_stops_at_the_peaks():
    best = sa.solve("k exp(-k/3)", P, 20, spend="at_most", method="global")
    assert_proved(best, [3, 3, 3])
    assert best.spent == 9 and best.multiplier == 0


def test_a_ceiling_that_the_lower_bounds_use_up_has_no_negative_multiplier():
    best = sa.solve("-k^2/4 - k", [2, 1], 1, lower=0.5, spend="at_most")
    assert_proved(best, [0.5, 0.5])
    assert best.multiplier == 0


def test_a_target_at_the_end_of_the_first_range_searched():
    """3·√(κ − 1) = 3 at κ = 2, where the marginal gain for each unit of spending is 3."""
    best = sa.solve("sqrt(max(k - 1, 0))", [3], target=3, costs=0.5, method="global")
    assert_proved(best, [2])
    assert best.multiplier == 3


def test_the_saved_result_holds_the_tree_and_needs_it():
    saved = json.loads(sa.solve(HILL, [1] * 4, 7, method="global").to_json())
    assert saved["version"] == 2 and saved["proof"]["tree"][0][0] == "split"
    saved["proof"]["tree"] = [["point", 0, None]]
    assert check(json.dumps(saved)).holds is None
