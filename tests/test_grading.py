import mpmath
import pytest
from reference import mp, real

import symalloc as sa

EXAMPLE_1, P = "1 - exp(-k/10)", [0.6, 0.3, 0.1]


@pytest.mark.parametrize("size", ["1e-2", "1e-20", "1e-150"])
def test_regret_is_right_however_small(size):
    graded = sa.grade("log(k)", [1, 1], 2, [f"1 + {size}", f"1 - {size}"], digits=200)
    assert abs(real(graded.regret) / -mp.log1p(-(mp.mpf(size) ** 2)) - 1) < 1e-15
    assert graded.correct_digits == pytest.approx(-int(size[2:])) and graded.feasible
    assert abs(real(graded.residual) / (2 * mp.mpf(size) / (1 + mp.mpf(size))) - 1) < 1e-12


def test_grades():
    assert sa.grade("log(k)", P, 10, [6, 3, 1]).regret == 0
    assert sa.grade("log(k)", P, 10, [7, 3, 0]).regret == mpmath.inf
    assert sa.grade("k", [1, 1], 2, [2, 0]).regret == 0
    wrong = sa.grade(EXAMPLE_1, P, 20, [19, 0, 1])
    assert (wrong.wrongly_kept, wrong.wrongly_dropped) == ((2,), (1,))
    assert float(sa.grade("log(k)", [2], None, [1], price=1).regret) == pytest.approx(float(2 * mp.log(2) - 1))


def test_an_infeasible_candidate_earns_no_negative_regret():
    over, outside = sa.grade(EXAMPLE_1, P, 20, [14, 7, 0]), sa.grade(EXAMPLE_1, P, 20, [14, 7, -1], upper=10)
    assert (over.feasible, over.regret, over.budget_error) == (False, None, 1)
    assert (outside.feasible, outside.violated_bounds) == (False, (0, 2))
    rounded = [13.46573590279973, 6.534264097200274, 0]
    assert 0 < sa.grade(EXAMPLE_1, P, 20, rounded).regret < 1e-30
    assert not sa.grade(EXAMPLE_1, P, 20, rounded, tolerance=0).feasible


def test_regret_is_zero_only_if_that_is_proved():
    tied = sa.grade("k/3", [1, 1], 2, [2, 0])
    assert (tied.regret, tied.wrongly_dropped, tied.correct_digits) == (0, (), 30)
    found = sa.grade(EXAMPLE_1, [1, 1], 10**6, [900_000, 100_000]).regret
    assert abs(real(found) / mp.exp(-10_000) - 1) < 1e-15
    with pytest.warns(sa.UncertifiedWarning, match="upper bound"):
        assert sa.grade(EXAMPLE_1, [1, 1], 10**9, [9e8, 1e8]).regret > 0


@pytest.mark.parametrize(
    ("u", "candidate", "price", "expected"),
    [
        ("k - k^2/2", [2, 1], 0, 1),
        ("k - k^2/2", [1, 1], 0, 0),
        ("k - k^2/2", ["1 - 1e-60", 1], 0, 1),
        ("k - k^2/2", [3, 0], 0, 1.5),
        ("k - k^2/2", [2, 2], 0.5, 1.5),
        ("min(k, 1)", [2, 1], 0, 0),
        ("sqrt(k) + sqrt(4 - k)", [4, 2], 0, 1),
    ],
)
def test_the_residual_at_a_price_with_marginals_of_any_sign(u, candidate, price, expected):
    graded = sa.grade(u, [1, 1], candidate=candidate, price=price, upper=4)
    assert float(graded.residual) == expected and (graded.regret > 0) == (expected > 0)


def test_a_tiny_residual_is_not_zero():
    found = sa.grade("k - exp(-k)", [1, 1], 1000, [400, 600]).residual
    assert abs(real(found) / mp.exp(-400) - 1) < 1e-14


def test_what_lies_beyond_reach_leaves_no_residual():
    graded = sa.grade("log(1 + k) + 9 max(0, k - 1)", [4, 1], 1, [1, 0])
    assert (graded.regret, graded.residual) == (0, 0)


def test_an_irrational_optimum_has_no_regret():
    graded = sa.grade(EXAMPLE_1, P, 20, ["10 + 5 log(2)", "10 - 5 log(2)", 0])
    assert (graded.regret, graded.residual) == (0, 0)


def test_an_item_fixed_on_a_pole_hides_no_regret():
    found = sa.grade("log(k)", [1, 1, 1], 2, [0.5, 1.5, 0], upper=[2, 2, 0]).regret
    assert abs(real(found) - mp.log(mp.mpf(4) / 3)) < 1e-15


def test_regret_against_a_global_optimum():
    assert sa.grade("k^2", [2, 1], 3, [1, 2], method="global").regret == 12
