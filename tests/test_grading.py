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
