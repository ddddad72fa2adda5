import csv
import io
import json

import pytest
from reference import mp, real

import symalloc as sa
from symalloc.studies.benchmarking.peers import clarabel, slsqp, trust_constr

P = [0.6, 0.3, 0.1]


def test_policies():
    assert sa.policies.equal(P, 6, costs=[1, 2, 3]) == (1, 1, 1)
    assert sa.policies.proportional(P, 10) == (6, 3, 1)
    rows = sa.policies.compare("sqrt(k)", [4, 3], 25, {"greedy": lambda p, budget: [budget, 0], "waste": [30, 0]})
    expected = [25, 5 * mp.sqrt(7) * (8 + 3 * mp.sqrt(3)) / 7, 35 / mp.sqrt(2), 20]
    assert all(abs(real(row["value"]) - value) < 1e-28 for row, value in zip(rows, expected, strict=False))
    assert (float(rows[3]["regret"]), rows[4]["feasible"], rows[4]["value"]) == (5, False, None)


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


@pytest.mark.parametrize("peer", [slsqp, trust_constr, clarabel])
def test_the_peers_get_a_fair_problem(peer):
    problem = sa.BenchmarkProblem(["log(1 + k)", "k/(2 + k)", "sqrt(k)"], P, 9, upper=[5, 9, 9], costs=[1, 0.5, 2])
    assert sa.benchmark(peer, problem)[0]["correct_digits"] > 4


def test_a_benchmark_problem_follows_pieces():
    problem = sa.BenchmarkProblem("min(2k, 1 + k, 3)", [1, 1, 1, 1], 9)
    assert problem.u([0, 0.5, 1.5, 4]).tolist() == [0, 1, 2.5, 3] and problem.f([0, 0.5, 1.5, 4]).tolist() == [
        2,
        2,
        1,
        0,
    ]
