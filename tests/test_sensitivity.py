import math
from fractions import Fraction

import pytest
import sympy as sp
from reference import mp, random_case, real

import symalloc as sa

P = [0.6, 0.3, 0.1]
STEP = Fraction(1, 10**35)


def assert_is_difference(derivative, arguments, changed):
    with mp.workdps(110):
        before, after = (sa.solve(**arguments | change, digits=90).kappa for change in ({}, changed))
        for found, a, b in zip(derivative, before, after, strict=True):
            assert abs(real(found) - (real(b) - real(a)) / real(STEP)) < 1e-27 * (1 + abs(real(found)))


@pytest.mark.parametrize("seed", range(25))
def test_sensitivity_against_high_precision_differences(seed):
    case = random_case(seed)
    arguments, name = case.arguments, "budget" if case.price is None else "price"
    found = sa.sensitivity(sa.solve(**arguments))
    is_full = None not in case.upper and case.budget == sum(c * x for c, x in zip(case.costs, case.upper, strict=True))
    if not is_full and case.budget != sum(c * x for c, x in zip(case.costs, case.lower, strict=True)):
        assert_is_difference(getattr(found, name), arguments, {name: arguments[name] + STEP})
    assert_is_difference([row[0] for row in found.p], arguments, {"p": [case.p[0] + STEP, *case.p[1:]]})


@pytest.mark.parametrize("u", ["1 - exp(-a k)", "k^a", "min(2 sqrt(k), a + k/9)", "besseli(1, a k)/besseli(0, a k)"])
def test_sensitivity_to_parameters(u):
    values = [Fraction(1, 2), Fraction(2, 3), Fraction(1, 5)]
    arguments = {"u": u, "p": P, "budget": 7, "params": {"a": values}}
    found = sa.sensitivity(sa.solve(**arguments))
    assert_is_difference(found.params["a"], arguments, {"params": {"a": [a + STEP for a in values]}})
    assert_is_difference(
        [row[1] for row in found.item_params["a"]],
        arguments,
        {"params": {"a": [values[0], values[1] + STEP, values[2]]}},
    )


def test_on_a_threshold_derivatives_are_one_sided():
    arguments = {"u": "log(1 + k)", "p": [2, 1], "budget": 1}
    found = sa.sensitivity(sa.solve(**arguments))
    assert found.one_sided and found.on_threshold == (1,) and "one-sided" in repr(found)
    assert_is_difference(found.budget, arguments, {"budget": 1 + STEP})
    assert [row[0] for row in found.p] == [0, 0]
    assert not sa.sensitivity(sa.solve(**arguments | {"budget": sp.pi})).one_sided


@pytest.mark.parametrize(
    ("u", "p", "budget"),
    [("min(k, 1)", [1, 0], 1), ("min(k, (1 + k)/2, 2)", [0.5, 0.5, 1], Fraction(3, 2)), ("k", [1, 1, 0.5], 2)],
)
def test_derivatives_follow_the_sharing_of_ties(u, p, budget):
    arguments = {"u": u, "p": p, "budget": budget}
    assert_is_difference(sa.sensitivity(sa.solve(**arguments)).budget, arguments, {"budget": budget + STEP})


def test_near_a_threshold_is_not_on_it_and_a_gap_has_no_scale():
    found = sa.sensitivity(sa.solve("log(1 + k)", [2, 1], "1 - 1e-80"))
    assert list(map(float, found.budget)) == [1, 0] and not found.one_sided
    assert not any(map(any, sa.sensitivity(sa.solve("log(1 + k)", [4e-15, 3e-15, 1e-15], 2, upper=[1, 1, None])).p))


def floats(values):
    return [float(value) for value in values]


def column(matrix, index):
    return floats(row[index] for row in matrix)


def test_a_bound_in_another_form():
    found = sa.sensitivity(sa.solve("log(1 + k)", [9, 1], "log(6)", upper=["log(2) + log(3)", None]))
    assert floats(found.budget) == [0, 1]


@pytest.mark.parametrize(
    ("u", "expected"), [("log(k)", [-1, 1]), ("sqrt(k)", [0, 0]), ("log(1 + k)", [0, 0]), ("k - k log(k)/9", [0, 0])]
)
def test_a_zero_weight(u, expected):
    assert column(sa.sensitivity(sa.solve(u, [1, 0], 1)).p, 1) == expected


def test_an_infinite_derivative_or_a_jump_is_nan():
    assert all(map(math.isnan, column(sa.sensitivity(sa.solve("-1/k", [1, 0], 1)).p, 1)))
    tied = column(sa.sensitivity(sa.solve("k", [1, 1, 0.5], 2)).p, 0)
    assert math.isnan(tied[0]) and math.isnan(tied[1]) and tied[2] == 0
    assert all(map(math.isnan, sa.sensitivity(sa.solve("log(k)", [1, 1], 2, upper=1)).budget))


def test_a_tie_that_the_change_keeps():
    found = sa.sensitivity(sa.solve(["a k", "a k", "log(k)"], [1, 1, 1], 5, params={"a": 1}))
    assert floats(found.params["a"]) == [0.5, 0.5, -1]


@pytest.mark.parametrize(("second", "expected"), [("tanh(k)", [0, 1]), ("k - k^(3/2)/9", [1, 0])])
def test_a_flat_or_steep_marginal_on_a_threshold(second, expected):
    assert floats(sa.sensitivity(sa.solve(["log(1 + k)", second], [2, 1], 1)).budget) == expected


def test_the_first_unit_of_the_budget():
    assert floats(sa.sensitivity(sa.solve("sqrt(k)", [2, 1], 0)).budget) == [0.8, 0.2]
    assert floats(sa.sensitivity(sa.solve(["tanh(k)", "atan(4 k)/4"], [1, 1], 0)).budget) == [0.8, 0.2]


def test_a_kink_on_a_bound():
    arguments = {"u": ["min(9 k, 9 a)", "log(1 + k)"], "p": [1, 1], "budget": 3, "params": {"a": 1}}
    assert floats(sa.sensitivity(sa.solve(**arguments, lower=[1, 0])).params["a"]) == [1, -1]
    assert floats(sa.sensitivity(sa.solve(**arguments, upper=[1, None])).params["a"]) == [0, 0]


def test_a_price_of_zero():
    found = sa.sensitivity(sa.solve("a k - k^2/2", [2, 1], price=0, params={"a": 3}))
    assert (floats(found.price), floats(found.params["a"]), column(found.p, 0)) == ([-0.5, -1], [1, 1], [0, 0])


def test_the_order_of_a_bessel_function():
    arguments = {"u": ["log(1 + k)", "besseli(a, 2) log(1 + k)"], "p": [1, 1], "budget": 7, "params": {"a": 1}}
    found = sa.sensitivity(sa.solve(**arguments)).params["a"][1]
    assert abs(real(found) - mp.diff(lambda a: 9 * mp.besseli(a, 2) / (1 + mp.besseli(a, 2)), 1)) < 1e-29
