"""`grade` and `sensitivity` with steps, ceilings, targets and curves of any shape, against algebra."""

import math

import mpmath
import pytest

import symalloc as sa

HILL = "k^2/(k^2 + 9)"
JUMP = "Piecewise((k/10, k < 3), (1 + k/10, True))"


def floats(values):
    return pytest.approx([float(value) for value in values], rel=1e-13, abs=0, nan_ok=True)


def test_a_local_optimum_has_regret_but_no_residual():
    graded = sa.grade(HILL, [1, 1], 3, [1.5, 1.5], method="global")
    assert graded.feasible and graded.residual == 0 and floats([graded.regret]) == [1 / 2 - 2 / 5]


def test_equal_items_may_swap():
    assert sa.grade(HILL, [1, 1, 1], 6, [0, 3, 3], method="global").regret == 0
    near = sa.grade(HILL, [1, 1, 1], 6, [0, 3.003, 2.997], method="global")
    assert (near.wrongly_kept, near.wrongly_dropped, round(near.correct_digits)) == ((), (), 3)


def test_whole_steps():
    def graded(candidate, budget=0.6):
        return sa.grade("log(k)", [2, 1], budget, candidate, step=0.1, lower=0.1)

    assert graded([0.4, 0.2]).regret == 0 and graded([0.4, 0.2]).to_dict()["off_step"] == ()
    rounded = graded([0.1 + 0.2, 0.3])
    assert rounded.off_step == (0,) and floats([rounded.regret]) == [math.log(32 / 27)] and rounded.residual == 0
    assert floats([graded([0.2, 0.2]).regret]) == [math.log(4)]
    assert (graded([0.35, 0.25]).feasible, graded([0.35, 0.25]).off_step) == (False, (0, 1))
    assert not graded([0.4, 0.3]).feasible
    assert not graded([0.4, 0.2], budget="0.59999999999999999").feasible  # no rounding buys a whole step
    assert not sa.grade("log(k)", [2, 1], 6, [2, 2], step=1, lower=1, spend="exactly").feasible


def test_a_ceiling():
    def graded(candidate, budget):
        found = sa.grade("k (2 - k)", [1, 1], budget, candidate, spend="at_most", method="global")
        return found.regret, found.residual, found.budget_error

    assert graded([1, 1], 5) == (0, 0, -3) and graded([0.5, 0.5], 5) == (0.5, 1, -4)
    assert graded([0.5, 0.5], 1) == (0, 0, 0) and graded([2, 2], 4) == (2, 1, 0)
    assert graded([1, 1], 1.5)[0] is None


def test_a_target():
    def graded(candidate):
        return sa.grade("sqrt(k)", [1, 1], candidate=candidate, target=4)

    assert (graded([4, 4]).regret, graded([4, 4]).residual, graded([4, 4]).correct_digits) == (0, 0, 30)
    assert (graded([1, 9]).regret, graded([5, 5]).regret, graded([5, 5]).residual) == (2, 2, 0)
    assert graded([4, 4 - 1e-14]).regret == 0 and not graded([4, 3.99]).feasible


def test_jumps_in_the_utility():
    on_jump = sa.grade(JUMP, [1, 1.2], 7, [3, 4], method="global")
    assert (on_jump.regret, on_jump.residual) == (0, 0)
    assert sa.grade(JUMP, [1.2, 1], 5.5, [3, 2.5000000000000004], method="global").regret < 0.06
    assert sa.grade("ceiling(k)", [2, 1], 2, [0, 2], step=1, method="global").regret == 2


def test_an_uncertified_optimum_is_flagged():
    with pytest.warns(sa.UncertifiedWarning, match="max_nodes"):
        graded = sa.grade(HILL, [6, 3, 1], 6.1, [6.1, 0, 0], method="global", max_nodes=1)
    assert graded.to_dict()["certified"] is False
    with pytest.raises(sa.InputError, match="greater max_nodes"):
        sa.sensitivity(graded.optimum)


def test_an_item_that_is_free_on_a_convex_stretch():
    # The conditions 2aκ₀ = 4 − 4κ₁ and κ₀ + κ₁ = E give κ₀ = 2(E − 1)/(2 − a).
    found = sa.sensitivity(sa.solve(["a k^2", "4 k - 2 k^2"], [1, 1], 1.25, params={"a": 1}, method="global"))
    assert floats(found.budget) == [2, -1] and floats(found.params["a"]) == [0.5, -0.5]


@pytest.mark.parametrize("budget", [2, 3])
def test_a_multiplier_that_is_zero_or_negative(budget):
    # κᵢ = 1 − λ/(2pᵢ), so κ₀ = 1 + (E − 2)·p₁/(p₀ + p₁).
    found = sa.sensitivity(sa.solve("k (2 - k)", [3, 1], budget, method="global"))
    assert floats(found.budget) == [0.25, 0.75] and floats(found.p[0]) == [(2 - budget) / 16, 3 * (budget - 2) / 16]


def test_the_one_item_that_can_move_takes_any_increase():
    u = ["k (3/2 - k)", "log(3/4 + k)", "k^2/12"]
    best = sa.solve(u, [10, 7, 1], 1, step=[0.5, 0.5, None], spend="exactly", method="global")
    assert floats(best.kappa) == [0.5, 0.5, 0] and sa.sensitivity(best).budget == (0, 0, 1)


def test_a_tie_has_no_derivative():
    found = sa.sensitivity(sa.solve(HILL, [1, 1], 3, method="global"))
    assert all(map(mpmath.isnan, found.budget + found.p[0])) and "unique" in repr(found)


def test_items_with_steps_do_not_move():
    mixed = sa.sensitivity(sa.solve("log(k)", [1, 3, 1], 10, step=[1, None, None], lower=0.5))
    assert floats(mixed.budget) == [0, 0.75, 0.25] and floats(mixed.p[0]) == [0, 0, 0]
    assert sa.sensitivity(sa.solve("log(1 + k)", [3, 1], 7, step=1)).budget == (0, 0)
    assert all(map(mpmath.isnan, sa.sensitivity(sa.solve("log(1 + k)", [3, 1], 7, step=1, spend="exactly")).budget))


def test_derivatives_under_a_ceiling():
    def found(u, budget, **options):
        return sa.sensitivity(sa.solve(u, [3, 1], budget, spend="at_most", params={"a": 1}, **options))

    assert floats(found("a log(k)", 8).budget) == [0.75, 0.25]
    assert found("a log(k)", 8, upper=4).budget == found("a log(k)", 9, upper=4).budget == (0, 0)
    peaked = found("k (2 a - k)", 5, method="global")
    assert (peaked.budget, peaked.params["a"]) == ((0, 0), (1, 1))
    just_enough = found("k (2 a - k)", 2, method="global")  # a greater a makes the ceiling bind
    assert just_enough.budget == (0, 0) and floats(just_enough.params["a"]) == [0.5, -0.5]


def test_derivatives_for_a_target():
    # κᵢ = (T·pᵢ/(a·Σp²))².
    found = sa.sensitivity(sa.solve("a sqrt(k)", [2, 1], target=10, params={"a": 1}))
    assert found.budget is None and floats(found.target) == [3.2, 0.8] and floats(found.params["a"]) == [-32, -8]
    assert floats(found.p[0]) == [16 - 25.6, -12.8] and "dκ/dtarget" in repr(found)
    passed, met = (sa.sensitivity(sa.solve("sqrt(k)", [1], target=target, step=1)) for target in (1.9, 2))
    assert passed.target == (0,) and mpmath.isnan(met.target[0])


def test_an_item_on_a_jump():
    u = "Piecewise((k/10, k < a), (1 + k/10, True))"
    found = sa.sensitivity(sa.solve(u, [1, 1.2], 7, params={"a": 3}, method="global", digits=10))
    assert floats(found.budget) == [0, 1] and [round(float(d), 9) for d in found.params["a"]] == [1, -1]
