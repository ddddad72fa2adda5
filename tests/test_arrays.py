import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import mp, random_case
from scipy import special

import symalloc as sa
from symalloc.solvers.arrays.differences import Difference

EXAMPLE_1, EXAMPLE_2, P = "1 - exp(-k/10)", "1/2 + erf(sqrt(k/2))/2", np.array([0.6, 0.3, 0.1])


@pytest.mark.parametrize("seed", [*range(200, 300), 380, 1185])
def test_mixed_problems_agree_with_an_independent_solver(seed):
    case = random_case(seed)
    found, expected = sa.solve_array(**case.arguments), case.optimum()
    assert found.kappa == pytest.approx(np.array(expected, float), abs=1e-11 * float(case.spending(expected)) + 1e-20)
    assert found.value == pytest.approx(float(case.value(expected)), abs=1e-10)
    assert (found.kappa == 0).tolist() == [abs(x) < 1e-25 for x in expected]
    assert found.multiplier == pytest.approx(float(sa.solve(**case.arguments, digits=12).multiplier), rel=1e-8)


@pytest.mark.parametrize(
    ("u", "budget"),
    [(EXAMPLE_1, 1e6), (EXAMPLE_2, 1e-30), (EXAMPLE_2, 1e5), ("tanh(k)", 3e4), ("besseli(1, k)/besseli(0, k)", 3000),
     ("erf(k)", 900), ("coth(k) - 1/k", 1e4), ("-gamma(k + 1)/gamma(k + 2.5)", 2000), ("1/(1 + exp(-k))", 9000)],
)  # fmt: skip
def test_extreme_scales(u, budget):
    found, best = sa.solve_array(u, P, budget), sa.solve(u, P, budget, digits=17)
    assert found.kappa == pytest.approx(best.to_numpy(), abs=4e-12 * budget, rel=0)
    assert found.value == pytest.approx(float(best.value), rel=1e-10)


def test_logs_are_enough_where_f_underflows():
    assert not sa.solve_array(EXAMPLE_1, P, 1e6).redone and not sa.solve_array("tanh(k)", P, 3000).redone


def test_what_float64_cannot_settle_is_redone_or_reported(monkeypatch):
    monkeypatch.setattr("symalloc.results.arrays.MAX_REDONE_ITEMS", 50)
    p = np.array([[0.5 + 1e-15, 0.5 - 1e-15], [0.7, 0.3]])
    found = sa.solve_array("coth(k) - 1/k", p, [1e-6, 5])
    assert found.redone.tolist() == [True, False]
    # Near 0, f = 1/3 − κ²/15, so κ₁² − κ₂² = 5·log(p₁/p₂).
    assert found.kappa[0, 0] == pytest.approx(5e-7 + 5 * 4e-15 / 2e-6, rel=1e-9)
    with pytest.raises(sa.PrecisionError, match="problem 0, problem 1"):
        sa.solve_array("coth(k) - 1/k", np.tile(p[0], (30, 1)), 1e-6)
    with pytest.raises(sa.InfeasibleError, match=r"problem 1.*unbounded"):
        sa.solve_array("k + log(k)", [1, 1], price=[2, 0.5])


def test_everything_broadcasts():
    a, budgets = np.array([0.5, 1, 2]).reshape(3, 1, 1), np.array([10.0, 20])
    found = sa.solve_array("log(a + k)", P, budgets, params={"a": a}, costs=np.array([[1.0], [1.0]]))
    expected = P * (budgets[:, None] + 3 * a) - a
    expected[2, 0] = [22 / 3, 8 / 3, 0]
    assert found.kappa == pytest.approx(expected, abs=1e-13) and found.multiplier.shape == found.value.shape == (3, 2)
    assert pickle.loads(pickle.dumps(found)).value == pytest.approx((P * np.log(a + expected)).sum(-1))
    assert sa.solve_array(EXAMPLE_1, np.zeros((0, 3)), 5).kappa.shape == (0, 3)


def test_many_items_and_many_problems():
    rng = np.random.default_rng(0)
    for p, budget in ((rng.dirichlet(np.ones(100_000)), 3e5), (rng.dirichlet(np.ones(4), 20_000), 20)):
        found = sa.solve_array(EXAMPLE_2, p, budget)
        by_inverse = special.wrightomega(2 * np.log(p / found.multiplier[..., None]) - np.log(8 * np.pi))
        assert np.abs(found.kappa - by_inverse).max() < 1e-11 and np.abs(found.kappa.sum(-1) / budget - 1).max() < 1e-12


@given(st.lists(st.floats(1e-6, 1), min_size=1, max_size=8), st.floats(1e-3, 1e3), st.floats(0.05, 0.9))
def test_power_utilities_share_in_powers_of_p(p, budget, a):
    shares = (np.array(p) / max(p)) ** (1 / (1 - a))
    found = sa.solve_array("k^a", p, budget, params={"a": a})
    assert found.kappa == pytest.approx(budget * shares / shares.sum(), abs=1e-11 * budget)


def test_ties_thresholds_and_idle_items():
    assert sa.solve_array("k", [1, 1, 1, 0.5], 5, upper=[1, 9, 9, 9]).kappa == pytest.approx([1, 2, 2, 0])
    assert sa.solve_array("log(1 + k)", [2 / 3, 1 / 3], 1).kappa[1] == 0
    assert sa.solve_array("log(k)", [1, 0, 0], 5, upper=[2, 1, 9]).kappa == pytest.approx([2, 1, 2])
    assert sa.solve_array("min(k, a)", [3, 2, 1], 4, params={"a": [1, 2, 3]}).kappa == pytest.approx([1, 2, 1])
    assert sa.solve_array("log(k)", P, 0).value == -math.inf


def test_an_item_without_weight_may_have_any_utility():
    assert sa.solve_array(["acosh(k)", "erf(k)"], [0, 1], 0.5).kappa.tolist() == [0, 0.5]


def test_assumptions_over_a_range_of_parameters():
    rates = np.linspace(0.5, 1, 500)[:, None]
    found = sa.solve_array("sin(a k)", [1, 1], 1.5, params={"a": rates})
    assert found.kappa == pytest.approx(0.75)
    for u in ("sin(a k)", "k^a"):
        with pytest.raises(sa.AssumptionError):
            sa.solve_array(u, [1, 1], 1.5, params={"a": 2 * rates})


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"p": [[1, 1], [1, -1]]}, sa.InputError, r"p\[1, 1\] is -1"),
        ({"p": [[1, 1], [0, 0]]}, sa.InputError, r"sum of p\[1\]"),
        ({"p": [1, math.nan]}, sa.InputError, "nan"),
        ({"budget": [1, math.inf]}, sa.InputError, r"budget\[1\]"),
        ({"upper": [1, 1, 1]}, sa.InputError, "do not fit"),
        ({"budget": [5, 1], "lower": 1}, sa.InfeasibleError, "problem 1"),
    ],
)
def test_bad_input(arguments, error, words):
    with pytest.raises(error, match=words):
        sa.solve_array(**{"u": EXAMPLE_1, "p": [1, 1], "budget": 5} | arguments)


@pytest.mark.parametrize(
    ("u", "p", "options"),
    [
        ("k - exp(-a k)", [1, 1], {"budget": 100, "params": {"a": [1, 2]}}),
        ("k log(1 + 1/k)", [1, 1e-3], {"budget": 1e-3}),
        ("k - sqrt(1 + k^2)", [2, 1], {"budget": 1e9, "upper": [None, 1]}),
        ("tanh(k)", [1, 1], {"budget": 1e-9}),
        ("k/(1e9 + k)", [2, 1], {"budget": 1e-6}),
        ("tanh(k/a)", [1e5, 3], {"budget": 4, "params": {"a": [1e4, 0.02]}}),
        ("-gamma(k + 1/4)/gamma(k + 1)", [2, 1], {"budget": 1e17}),
        ("sqrt(k)", [2, 1], {"price": 1e200}),
        ("besseli(1, k)/besseli(0, k)", [1], {"budget": 4e8}),
        ("besseli(1, a k)/besseli(0, a k)", [2e4, 71e4], {"budget": 23, "params": {"a": [0.0028, 310]}}),
        (["log(1 + k/480)", "coth(k/570) - 570/k"], [57e3, 20], {"budget": 2.5e-7, "lower": 5e-10}),
        ("k - exp(-2k)", [0.1, 0.3], {"price": 0.3, "upper": [None, 0.5]}),
    ],
)
def test_ill_conditioned_problems_are_never_silently_wrong(u, p, options):
    found, best = sa.solve_array(u, p, **options), sa.solve(u, p, **options)
    assert found.kappa == pytest.approx(best.to_numpy(), abs=1e-11 * float(best.spent), rel=0)
    assert all(found.kappa[index] == 0 for index in best.dropped)
    assert found.multiplier == pytest.approx(float(best.multiplier), rel=1e-8, abs=0)
    assert found.value == pytest.approx(float(best.value), rel=1e-10, abs=1e-14 * bool(best.spent > 1e-100))


def test_a_small_budget_for_one_item_needs_no_mpmath():
    found = sa.solve_array(EXAMPLE_1, P, 1e-6)
    assert not found.redone and found.kappa == pytest.approx([1e-6, 0, 0], rel=1e-12, abs=0)


@pytest.mark.parametrize("order", [-1, 0, 1, 2])
@pytest.mark.parametrize(("z", "gap"), [(1e-3, 1e-10), (0.3, 2.5), (5.0, 1e-10), (4e3, 0.4), (1e9, 1.25)])
def test_differences_of_gamma_functions_do_not_cancel(order, z, gap):
    function = mp.loggamma if order < 0 else lambda x: mp.psi(order, x)
    assert Difference.floats(order, z, gap) == pytest.approx(
        float(function(mp.mpf(z) + gap) - function(z)), rel=1e-14, abs=0
    )


@pytest.mark.parametrize(("gamma", "tau"), [(1e-10, 0.001), (0.8, 0.005), (2.5, 3)])
def test_variable_precision_needs_no_mpmath(gamma, tau):
    p, u = np.random.default_rng(0).dirichlet(np.ones(3), 500), sa.catalog.get("variable-precision")
    options = {"params": {"gamma": gamma, "tau": tau}, "lower": f"{gamma}*{tau}/2"}
    found = sa.solve_array(u, p, 15, **options)
    assert not found.redone.any() and found.kappa[0] == pytest.approx(
        sa.solve(u, p[0], 15, **options).to_numpy(), abs=1e-11
    )
