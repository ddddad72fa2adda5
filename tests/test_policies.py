import numpy as np
import pytest
from reference import mp, real

import symalloc as sa

P = [0.6, 0.3, 0.1]


def test_policies():
    assert sa.policies.equal(P, 6, costs=[1, 2, 3]) == (1, 1, 1)
    assert sa.policies.proportional(P, 10) == (6, 3, 1)
    rows = sa.policies.compare("sqrt(k)", [4, 3], 25, {"greedy": lambda p, budget: [budget, 0], "waste": [30, 0]})
    expected = [25, 5 * mp.sqrt(7) * (8 + 3 * mp.sqrt(3)) / 7, 35 / mp.sqrt(2), 20]
    assert all(abs(real(row["value"]) - value) < 1e-28 for row, value in zip(rows, expected, strict=False))
    assert (float(rows[3]["regret"]), rows[4]["feasible"], rows[4]["value"]) == (5, False, None)


def test_a_policy_that_is_optimal_at_a_price_has_no_regret():
    _, proportional, equal = sa.policies.compare("log(k)", [3, 1], price=0.3)  # κ = p/price, which costs 40/3
    assert proportional["regret"] == 0
    assert abs(real(equal["value"]) / (4 * mp.log(mp.mpf(20) / 3)) - 1) < 1e-30


def test_a_policy_that_meets_a_bound_at_a_price_is_feasible():
    rows = sa.policies.compare("log(k)", [3, 1], price="log(2)", lower=[0, "1/log(2)"], upper=["3/log(2)", None])
    assert [row["feasible"] for row in rows] == [True, True, True]
    rows = sa.policies.compare("log(k)", [3, 1], price="log(2)", upper=[None, "2/log(2)"])  # equal gives 2/log 2
    assert abs(real(rows[2]["value"]) / (4 * mp.log(2 / mp.log(2))) - 1) < 1e-30


def test_rounding_past_a_bound_leaves_a_policy_its_value():
    assert sa.policies.compare("sqrt(k)", [4, 3], 25, {"greedy": [25, -1e-15]})[3]["value"] == 20


@pytest.mark.parametrize("others", [np.array([1.0, 1.0]), [1, 1], {"short": [2]}, lambda p, budget: None])
def test_what_is_no_policy_is_refused(others):
    with pytest.raises(sa.InputError, match="policy"):
        sa.policies.compare("log(k)", [3, 1], 2, others)
