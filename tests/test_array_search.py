"""`solve_array` for S-shaped curves, ceilings, targets and steps."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from brute_force import CURVES, random_case
from scipy import special

import symalloc as sa
from symalloc.evaluate.noise import NOISY, Noisy
from symalloc.evaluate.program import compiled
from symalloc.integration.quadrature import Quadrature
from symalloc.model.utility import formula_of

HILL = "k^2/(k^2 + 9)"
FAMILIES = ["naka-rushton", "weibull", "logistic", "cumulative-gaussian"]
S_SHAPES = [
    "k^2/(k^2 + 4)", "1/(1 + (2/k)^3)", "1 - exp(-(k/3)^3.5)/2", "1/(1 + exp(6 - 3k))", "normcdf(2 log(k))", "k^2/8",
]  # fmt: skip


def assert_agrees(found, index, best):
    assert found.kappa[index] == pytest.approx(best.to_numpy(), rel=0, abs=4e-12 * float(best.spent))
    assert (found.kappa[index] == 0).tolist() == [x == 0 for x in best.kappa]
    assert found.multiplier[index] == pytest.approx(float(best.multiplier), rel=1e-8)
    assert found.value[index] == pytest.approx(float(best.value), rel=1e-10)
    assert found.spent[index] == pytest.approx(float(best.spent), rel=4e-12)


@pytest.mark.parametrize(
    ("name", "goal", "amounts"),
    [
        *((name, "budget", [1.5, 7, 13, 20]) for name in FAMILIES),
        *((name, "price", [0.01, 0.03]) for name in FAMILIES),
        ("naka-rushton", "target", [0.62, 0.8]),
    ],
)
def test_psychometric_curves_agree_with_the_certified_search(name, goal, amounts):
    u = sa.catalog.get(name, guess=0.5, lapse=0.02)
    values = {"h": [3, 2, 4], "a": [3, 2, 4], "m": [3, 2, 4], "n": 2.5, "b": 3, "s": 0.8}
    params = {symbol.name: values[symbol.name] for symbol in u.parameters}
    options = {"params": params, "costs": [1, 2, 1], "lower": [0, 0, 0.5], "upper": [5, None, None], "method": "global"}
    found = sa.solve_array(u, [0.5, 0.3, 0.2], **{goal: amounts}, **options)
    assert not found.redone.any()
    for index, amount in enumerate(amounts):
        assert_agrees(found, index, sa.solve(u, [0.5, 0.3, 0.2], **{goal: amount}, **options, digits=15))


@pytest.mark.parametrize("u", S_SHAPES)
def test_no_allocation_on_a_grid_is_better(u):
    rng = np.random.default_rng(5)
    p, budgets, upper = rng.dirichlet(np.ones(3), 150), rng.uniform(0.2, 12, 150), np.array([4, 3, 12])
    utilities = [u, u, "log(1 + k)"]
    found = sa.solve_array(utilities, p, budgets, upper=upper, method="global")
    shares = np.array([(a, b, 60 - a - b) for a in range(61) for b in range(61 - a)]) / 60
    grid = shares[:, None] * budgets[:, None]
    with np.errstate(all="ignore"):
        on_grid, ours = (
            sum(p[:, i] * CURVES[own](kappa[..., i]) for i, own in enumerate(utilities))
            for kappa in (grid, found.kappa)
        )
    assert not found.redone.any()
    assert found.kappa.sum(1) == pytest.approx(budgets, rel=1e-12) and (found.kappa <= upper).all()
    assert (ours >= np.where((grid <= upper).all(-1), on_grid, -np.inf).max(0) - 1e-12).all()


@pytest.mark.parametrize("seed", range(25))
def test_problems_of_every_shape_agree_with_brute_force(seed):
    case = random_case(seed)
    try:
        found = sa.solve_array(**case.arguments)
    except sa.InfeasibleError:
        with pytest.raises(sa.InfeasibleError):
            sa.solve(**case.arguments)
        return
    gain = float(found.value) - float(case.goal.get("price", 0)) * float(found.spent)
    assert (-found.spent if "target" in case.goal else gain) >= case.on_grid(4).max() - 1e-9
    assert case.spending(found.kappa) == pytest.approx(found.spent)


@pytest.mark.parametrize("u", ["k^3/(h^3 + k^3)", "1/(1 + (h/k)^2.5)"])
def test_a_fixed_exponent_is_proved_for_all_values_of_the_other_parameters(u):
    halves = np.linspace(1, 3, 100)[:, None]
    found = sa.solve_array(u, [1, 1], 4 * halves[:, 0], params={"h": halves}, method="global")
    assert found.kappa == pytest.approx(np.tile(2 * halves, 2)) and not found.redone.any()


def test_an_item_may_lie_inside_its_convex_stretch():
    # 1/κ₁ = κ₂ at κ₁ = 1/2, and log κ₁ bends down there more than κ₂²/2 bends up.
    found = sa.solve_array(["log(k)", "k^2/2"], [1, 1], 2.5, method="global")
    assert found.kappa == pytest.approx([0.5, 2], abs=1e-12) and not found.redone


def test_a_rate_that_overflows_near_zero_does_not_hide_the_convex_stretch():
    arguments = {"u": "1/(1 + (a/k)^3.5)", "p": [1, 0.6], "params": {"a": 3}, "price": 0.175, "method": "global"}
    found = sa.solve_array(**arguments)
    assert found.kappa[0] > 3 and not found.redone
    assert_agrees(found, (), sa.solve(**arguments))


def test_a_near_tie_between_local_optima_is_redone():
    # u(E) = 2u(E/2) at E² = 18.
    below, above = 4.242640687119285, 4.242640687119286
    assert Fraction(str(below)) ** 2 < 18 < Fraction(str(above)) ** 2
    found = sa.solve_array(HILL, [1, 1], [below, above], method="global")
    assert found.redone.all()
    for index, budget in enumerate((below, above)):
        assert_agrees(found, index, sa.solve(HILL, [1, 1], budget, method="global"))


def test_alike_items_are_taken_in_order_even_if_they_are_many():
    p = np.r_[np.ones(39), 2]
    found = sa.solve_array(HILL, p, 20, method="global")
    assert not found.redone
    assert_agrees(found, (), sa.solve(HILL, p, 20, method="global", digits=15))


def test_weights_that_differ_beyond_float64_are_told_apart():
    found = sa.solve_array(HILL, [1, 1 + Fraction(1, 10**30)], 3, method="global")
    assert found.kappa.tolist() == [0, 3] and found.redone


def test_a_budget_that_fills_some_items_exactly():
    found = sa.solve_array(HILL, [3, 2, 1], [4, 8, 12], upper=4, method="global")
    assert found.kappa.tolist() == [[4, 0, 0], [4, 4, 0], [4, 4, 4]] and not found.redone.any()
    assert found.multiplier == pytest.approx(np.array([3, 2, 1]) * 72 / 625)


def test_other_shapes_are_redone_or_refused():
    assert sa.solve_array("k + sin(3k)/4", [2, 1], 4, method="global").redone
    with pytest.raises(sa.PrecisionError, match="50,000 items"):
        sa.solve_array("floor(k)", [2, 1], np.ones(30_000), method="global")
    with pytest.raises(sa.AssumptionError, match='method="global"'):
        sa.solve_array(HILL, [2, 1], 4)


def test_a_concave_batch_takes_the_same_path_with_either_method():
    p = np.random.default_rng(0).random(500)
    plain, searched = (sa.solve_array("log(1 + k)", p, 90, method=method) for method in ("auto", "global"))
    assert plain.kappa.tolist() == searched.kappa.tolist() and not searched.redone


def test_a_ceiling_buys_nothing_that_gains_nothing():
    found = sa.solve_array("sqrt(k)", [4, 3, 0], [25, 90], upper=20, spend="at_most")
    assert found.kappa == pytest.approx(np.array([[16, 9, 0], [20, 20, 0]])) and not found.redone.any()
    assert found.multiplier.tolist() == [pytest.approx(0.5), 0] and found.spent == pytest.approx([25, 40])
    for u in ("min(k, 1)", "2k - k^2"):
        assert sa.solve_array(u, [2, 1], 9, spend="at_most").kappa.tolist() == [1, 1]


def test_targets():
    found = sa.solve_array("log(k)", [1, 1], target=[-3, 0, 20])
    assert found.spent == pytest.approx(2 * np.exp([-1.5, 0, 10]), rel=4e-12) and not found.redone.any()
    assert sa.solve_array("sqrt(k)", [1, 1], target=1, lower=1).kappa.tolist() == [1, 1]
    with pytest.raises(sa.InfeasibleError, match="problem 1: No allocation reaches"):
        sa.solve_array("1 - exp(-k)", [1, 1], target=[1, 2])


def test_whole_steps_agree_with_trying_them_all():
    rng = np.random.default_rng(2)
    p, totals = rng.dirichlet(np.ones(3), 60), rng.integers(2, 20, 60)
    found = sa.solve_array("erf(sqrt(k))", p, totals / 10, step=0.1, lower=[0, 0.05, 0], upper=[0.65, None, None])
    counts = np.array(list(itertools.product(range(7), range(1, 20), range(20))))
    values = np.where(counts.sum(1)[:, None] <= totals, special.erf(np.sqrt(counts / 10)) @ p.T, -np.inf)
    assert found.kappa.tolist() == (counts[values.argmax(0)] / 10).tolist() and not found.redone.any()


def test_steps_with_ties_prices_and_unequal_costs():
    found = sa.solve_array("sqrt(k)", [1, 1, 1], [4, 5.5], step=1)
    assert found.kappa.tolist() == [[2, 1, 1], [2, 2, 1]] and not found.redone.any()
    found = sa.solve_array("log(1 + k)", [1, 2], price=0.3, step=[1, 2])
    assert found.kappa.tolist() == [2, 6] and not found.redone
    found = sa.solve_array("k", [5, 3], 4, costs=[3, 2], step=1)
    assert found.kappa.tolist() == [0, 2] and found.redone
    with pytest.raises(sa.InfeasibleError):
        sa.solve_array("sqrt(k)", [1, 1], 2.5, step=1, spend="exactly")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budget": 1, "method": "theorem1"}, "'auto' or 'global'"),
        ({"budget": 1, "target": 1}, "not both"),
        ({"price": 1, "spend": "at_most"}, "no budget"),
        ({"budget": 1, "spend": "all"}, "spend is"),
        ({"budget": 1, "step": [1, 0]}, r"step\[1\] is 0"),
        ({"budget": 1, "step": np.inf}, "step is inf"),
        ({"target": [1, np.nan]}, r"target\[1\] is nan"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(sa.InputError, match=message):
        sa.solve_array("sqrt(k)", [2, 1], **arguments)


def test_the_noise_of_an_integral_includes_that_of_its_arguments():
    a, k, t = sp.symbols("a k t", positive=True)
    u = sa.Utility(sp.Integral(sp.exp(-a * k * t**3) / (1 + t), (t, 0, 1)))
    assert formula_of(u).has(Quadrature)
    program = compiled((formula_of(u),), u.parameters)

    def at(x, a):
        return program.bind(NOISY, [a])(x)

    exact = at(Noisy(2.0, 0.0), Noisy(2.0, 0.0))
    change = abs(at(Noisy(2 + 1e-6, 0.0), Noisy(2.0, 0.0)).value - exact.value)  # the same for κ and a
    assert at(Noisy(2.0, 1e-6), Noisy(2.0, 0.0)).error == pytest.approx(change, rel=0.01)
    assert at(Noisy(2.0, 0.0), Noisy(2.0, 1e-6)).error == pytest.approx(change, rel=0.01)
