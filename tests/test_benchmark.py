import csv
import io
import json

import mpmath
import pandas as pd
import pytest
import sympy as sp
from reference import mp, real

import symalloc as sa
from symalloc.studies.benchmarking.peers import clarabel, findroot, slsqp, trust_constr

P = [0.6, 0.3, 0.1]


def test_benchmark_rows_and_exports():
    def broken(problem):
        raise RuntimeError("=no\nluck")

    solvers = {
        "=equal": lambda problem: [problem.budget / problem.n] * problem.n,
        "broken": broken,
        "short": lambda _: [1],
    }
    table = sa.benchmark(solvers, [{"u": "log(1 + k)", "p": [4, 1], "budget": 2, "name": "two"}])
    assert (
        float(table[0]["regret"]) == pytest.approx(float(4 * mp.log(3) - 5 * mp.log(2)))
        and table[0]["wrongly_kept"] == 1
    )
    assert table[1]["error"] == "RuntimeError: =no luck" and "1 values for 2" in table[2]["error"]
    assert next(csv.DictReader(io.StringIO(table.to_csv())))["solver"] == "'=equal"
    assert json.loads(table.to_json())["rows"][0]["solver"] == "=equal"


def test_the_built_in_suite_grades_solve_array_highly():
    def ours(problem):
        options = {"lower": problem.lower, "upper": problem.upper, "costs": problem.costs}
        return sa.solve_array(problem.utilities, problem.p, problem.budget, **options)

    table = sa.benchmark(ours)
    assert len(table) >= 10 and all(row["correct_digits"] > 7 and row["wrongly_kept"] == 0 for row in table)


@pytest.mark.parametrize("peer", [slsqp, trust_constr, clarabel, findroot])
def test_the_peers_get_a_fair_problem(peer):
    problem = sa.BenchmarkProblem(["log(1 + k)", "k/(2 + k)", "sqrt(k)"], P, 9, upper=[5, 9, 9], costs=[1, 0.5, 2])
    assert sa.benchmark(peer, problem)[0]["correct_digits"] > 4


def test_a_benchmark_problem_follows_pieces():
    problem, kappa = sa.BenchmarkProblem("min(2k, 1 + k, 3)", [1, 1, 1, 1, 1], 9), [0, 0.5, 1, 1.5, 4]
    for view in (problem, problem.exact):
        assert list(view.u(kappa)) == [0, 1, 2, 2.5, 3] and list(view.f(kappa)) == [2, 2, 2, 1, 0]


def test_an_item_held_at_a_pole_has_no_slope():
    problem = sa.BenchmarkProblem("log(k)", [1, 1], 2, upper=[0, None])
    for view in (problem, problem.exact):
        assert list(view.f([0, 2])) == [0, 0.5] and view.objective([0, 2]) == -mpmath.inf


def test_the_exact_view_holds_the_problem_as_it_was_stated():
    exact = sa.BenchmarkProblem("k^a", [0.7, "1/3"], "log(9)", params={"a": 0.1}, upper=[None, 0.2], costs=1.1).exact
    assert (exact.p, exact.budget, exact.price) == ((sp.Rational(7, 10), sp.Rational(1, 3)), sp.log(9), None)
    assert (exact.lower, exact.upper, exact.costs[1]) == ((0, 0), (sp.oo, sp.Rational(1, 5)), sp.Rational(11, 10))


@pytest.mark.parametrize("digits", [10, 80, 500])
def test_the_exact_view_works_at_the_callers_precision(digits):
    exact = sa.BenchmarkProblem("1 - exp(-k/10)", [0.7, 0.3], price="1/30", costs=[1, 2]).exact
    with mpmath.workdps(digits):
        kappa = mpmath.matrix([mpmath.mpf("1e-200"), +mpmath.pi])  # u cancels at the first
        found = [*exact.u(kappa), *exact.f(kappa), *exact.df(kappa), *exact.gradient(kappa), exact.objective(kappa)]
        assert mpmath.mp.dps == digits and all(type(x) is mpmath.mpf and +x == x for x in found)
    with mp.workdps(600):
        x, p = [real(amount) for amount in kappa], [mp.mpf(7) / 10, mp.mpf(3) / 10]
        u, f = [-mp.expm1(-k / 10) for k in x], [mp.exp(-k / 10) / 10 for k in x]
        gradient = [p[i] * f[i] - mp.mpf(i + 1) / 30 for i in range(2)]
        wanted = [*u, *f, *(-slope / 10 for slope in f), *gradient, mp.fdot(p, u) - (x[0] + 2 * x[1]) / 30]
        assert all(abs(real(a) / b - 1) < mp.mpf(10) ** -digits for a, b in zip(found, wanted, strict=True))


@pytest.mark.parametrize("kappa", [[1], [1, 2, 3], ["x", 1], [1j, 1], [mpmath.mpc(1, 1), 1]])
def test_both_views_refuse_what_is_no_allocation(kappa):
    exact = sa.BenchmarkProblem("log(k)", [3, 1], 4).exact
    with pytest.raises(sa.InputError):
        exact.f(kappa)
    with pytest.raises(sa.InputError):
        sa.BenchmarkProblem("log(k)", [3, 1], 4).f([*kappa, 1, 1])


def test_a_precise_solver_earns_its_digits_from_the_exact_view():
    def solver(weights):
        with mpmath.workdps(80):
            shift = 5 * mpmath.log(mpmath.mpf(weights[0]) / mpmath.mpf(weights[1]))
            return [10 + shift, 10 - shift]

    solvers = {
        "floats": lambda problem: solver(problem.p),
        "exact": lambda problem: solver(problem.exact.p),
        "findroot": lambda problem: findroot(problem, 60),
    }
    floats, exact, peer = sa.benchmark(solvers, [("1 - exp(-k/10)", [0.7, 0.3], 20)], digits=60)
    assert floats["correct_digits"] < 18 and exact["correct_digits"] == peer["correct_digits"] == 60


@pytest.mark.parametrize("goal", [{"budget": "1 + 1e-7"}, {"budget": 0.5}, {"budget": 0}, {"price": 0.4}])
def test_the_findroot_peer_drops_the_right_items(goal):
    (row,) = sa.benchmark(findroot, {"u": "log(1 + k)", "p": ["2/3", "1/3", 0], **goal})
    assert (row["correct_digits"], row["wrongly_kept"], row["wrongly_dropped"]) == (30, 0, 0)


def test_an_answer_may_have_an_item_labelled_x():
    (row,) = sa.benchmark(lambda _: pd.Series({"y": 1, "x": 3}), [("log(k)", {"x": 3, "y": 1}, 4)])
    assert row["correct_digits"] == 30


@pytest.mark.parametrize("problems", [5, "log(k)", [None], ("log(k)", [3, 1], 4), [{"u": "k", "weights": [1]}]])
def test_what_is_no_problem_is_refused(problems):
    with pytest.raises(sa.InputError):
        sa.benchmark(slsqp, problems)


def test_a_local_optimum_is_graded_against_the_global_one():
    problem = {"u": "k^2", "p": [3, 1], "budget": 4, "method": "global"}
    rows = sa.benchmark({"local": lambda _: [0, 4], "global": lambda _: [4, 0]}, problem)
    assert [(row["regret"], row["wrongly_dropped"]) for row in rows] == [(32, 1), (0, 0)]


def test_a_problem_with_jumps_has_their_values():
    problem = sa.BenchmarkProblem(["k^2 + floor(k)", "ceiling(k)"], [1, 1], 3, method="global")
    for amounts, values in [([0, 0], [0, 0]), ([0.5, 0.5], [0.25, 1]), ([1, 1], [2, 1]), ([3, 2.5], [12, 3])]:
        assert problem.u(amounts).tolist() == problem.exact.u(amounts) == values
    assert problem.f([1, 1]).tolist() == problem.exact.f([1, 1]) == [2, 0]


def test_a_solver_for_a_target():
    problem = sa.BenchmarkProblem("sqrt(k)", [4, 3], target=25)
    rows = sa.benchmark({"right": lambda x: (x.p * x.target / 25) ** 2, "short": lambda _: [9, 9]}, problem)
    assert [row["feasible"] for row in rows] == [True, False] and rows[0]["correct_digits"] == 30


def test_a_problem_in_whole_units_needs_no_derivative():
    problem = sa.BenchmarkProblem(["uppergamma(k + 1, 1)", "k"], [1, 1], 2, step=[1, None], method="global")
    assert (problem.step.tolist(), problem.spend, problem.target) == ([1, 0], "at_most", None)
    assert problem.u([2, 1]) == pytest.approx([5 / mp.e, 1])
    with pytest.raises(sa.InputError, match="no derivative"):
        problem.f([1, 1])
