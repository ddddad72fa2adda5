"""Labelled arguments of `solve_array` go by their labels. With u = log κ and no bounds, κᵢ = budget·pᵢ/(cᵢ Σp)."""

import numpy as np
import pandas as pd
import pytest

import symalloc as sa

P = pd.DataFrame([[1, 3], [1, 1]], index=["ann", "bob"], columns=["x", "y"])
COSTS = pd.DataFrame([[1, 2], [4, 5]], index=["ann", "bob"], columns=["x", "y"])
BACKWARDS = COSTS.iloc[::-1, ::-1]
EXPECTED = np.array([[1, 1.5], [2.5, 2]])


@pytest.mark.parametrize("p", [P, dict(P.items()), [P.iloc[0], P.iloc[1, ::-1]]], ids=["table", "columns", "rows"])
@pytest.mark.parametrize("costs", [BACKWARDS, dict(BACKWARDS.items()), BACKWARDS.to_dict()])
@pytest.mark.parametrize("budget", [pd.Series({"bob": 20, "ann": 4}), {"bob": 20, "ann": 4}])
def test_both_axes_go_by_label(p, costs, budget):
    if isinstance(p, list):  # its rows have no labels, so the budget, which is read next, gives their order
        budget = pd.Series(budget)[::-1]
    assert sa.solve_array("log(k)", p, budget, costs=costs).kappa == pytest.approx(EXPECTED)


@pytest.mark.parametrize("kind", [dict, pd.Series])
@pytest.mark.parametrize("p", [P.iloc[1:], P.iloc[1], P.iloc[1].to_dict()])
def test_every_argument_goes_by_the_labels_of_the_items(p, kind):
    def kappa(u="log(k)", **options):
        return sa.solve_array(u, p, 4, **options).kappa.ravel()

    assert kappa(upper=kind({"y": 1, "x": 9})) == pytest.approx([3, 1])
    assert kappa(lower=kind({"y": 0, "x": 3})) == pytest.approx([3, 1])
    assert kappa("a log(k)", params={"a": kind({"y": 1, "x": 3})}) == pytest.approx([3, 1])
    assert kappa(kind({"y": "log(k)", "x": "3 log(k)"})) == pytest.approx([3, 1])


def test_one_column_serves_for_all_items_and_a_price_goes_by_label():
    a = pd.DataFrame({"a": {"bob": 5, "ann": 2}})
    found = sa.solve_array("a log(k)", P, price=pd.Series({"bob": 1, "ann": 2}), params={"a": a})
    assert found.kappa == pytest.approx(np.array([[1, 3], [5, 5]]))


def test_a_mapping_of_lists_has_the_items_as_its_keys():
    assert sa.solve_array("log(k)", {"x": [1, 1], "y": [3, 1]}, 4).kappa == pytest.approx(np.array([[1, 3], [2, 2]]))


def test_where_p_has_no_labels_a_table_goes_by_position():
    budget = pd.Series([4, 20], index=[1, 0])
    found = sa.solve_array("log(k)", P.to_numpy(), budget, costs=COSTS.set_axis([1, 0]))
    assert found.kappa == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    "options",
    [
        {"upper": pd.Series({"x": 9, "z": 9})},
        {"upper": pd.Series([9, 9], index=["x", "x"])},
        {"upper": {"x": 9}},
        {"upper": COSTS[["x"]] * 9},
        {"costs": COSTS.T},
        {"costs": COSTS.loc[["ann"]]},
        {"budget": pd.Series({"ann": 4, "eve": 4})},
        {"budget": {0: 4, 1: 4}},
        {"p": P.to_numpy(), "costs": COSTS, "upper": BACKWARDS * 9},
    ],
)
def test_labels_that_do_not_match_are_refused(options):
    with pytest.raises(sa.InputError, match="labels"):
        sa.solve_array(**{"u": "log(k)", "p": P, "budget": 4} | options)
