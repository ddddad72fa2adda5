import json
from dataclasses import replace
from pathlib import Path

import pytest
import sympy as sp
from reference import mp, real

import symalloc as sa
from symalloc.certify.certificate import by_interval_newton
from symalloc.certify.pinned import at_level
from symalloc.model.problem import make_problem
from symalloc.precision import mp as own
from symalloc.precision import working_bits
from symalloc.reductions.segments import Place, reduce_to_segments
from symalloc.solvers.candidate import Candidate

EXAMPLE_1, P = "1 - exp(-k/10)", [0.6, 0.3, 0.1]
FREE, LOW = Place.FREE, Place.LOW


def enclosures_from(budget, places, points):
    """The checker alone, on a candidate that no solver made."""
    with working_bits(200):
        concave = reduce_to_segments(make_problem(EXAMPLE_1, P, budget))
        candidate = Candidate(own.mpf("0.015"), places, dict(enumerate(map(own.mpf, points))), 30)
        return by_interval_newton(concave, candidate, 60)


def test_the_checker_encloses_the_optimum_and_not_the_candidate():
    proof = enclosures_from(20, [FREE, FREE, LOW], ["13.46573590", "6.53426410"])
    with working_bits(200):
        assert proof.inner[0].contains(10 + 5 * proof.level.const_log2()) and not proof.inner[0].contains(13.4657359)


def test_the_checker_rejects_a_wrong_dropped_set():
    half = 5 * mp.log(2)
    assert enclosures_from(40, [FREE, FREE, LOW], [20 + half, 20 - half]) is None
    assert enclosures_from(20, [FREE, FREE, FREE], [13.4657359, 6.5342641, 1e-9]) is None


def test_the_checker_rejects_a_wrong_point_at_a_price():
    with working_bits(200):
        concave, price = reduce_to_segments(make_problem("log(k)", [3], price=1)), sp.S.One
        assert at_level(concave, price, Candidate(own.one, [FREE], {0: own.mpf(3)}, 100), 100) is not None
        assert at_level(concave, price, Candidate(own.one, [FREE], {0: 3 + own.mpf("1e-25")}, 100), 100) is None


def test_enclosures_hold_the_optimum():
    best = sa.solve(EXAMPLE_1, P, 20, digits=20)
    for (low, high), true in zip(best.enclosures, [10 + 5 * mp.log(2), 10 - 5 * mp.log(2), 0], strict=True):
        assert real(low) <= true <= real(high) <= real(low) * (1 + mp.mpf("1e-20"))


RESULTS = {
    "plain": lambda: sa.solve(
        EXAMPLE_1, {"=a": 0.6, ("b", 1): 0.3, 7: "10%"}, "20 + log(2)", digits=40, method="theorem1"
    ),
    "mixed": lambda: sa.solve(
        ["k^a", "min(k, b, 2)"], [1, 2], price=0.3, params={"a": 0.5, "b": 1}, costs=[1, 2], upper=9
    ),
    "threshold": lambda: sa.solve("coth(k) - 1/k", P, sa.entry_budgets("coth(k) - 1/k", P)[2]),
    "declared": lambda: sa.solve(
        sp.log(sp.Symbol("c", real=True) + sp.Symbol("k")), [1, 2], 9, params={"c": -1}, lower=1
    ),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_saved_result_loads_whole_and_verifies(name):
    best = RESULTS[name]()
    loaded = sa.Allocation.from_json(best.to_json())
    assert loaded.__getstate__() == best.__getstate__() and loaded.to_json() == best.to_json()
    assert sa.verify(loaded).holds


def test_a_result_stored_in_format_1_still_loads_and_verifies():
    loaded = sa.Allocation.from_json((Path(__file__).parent / "stored" / "allocation-v1.json").read_text())
    assert loaded.labels == ("left", "right", "far") and loaded.dropped == (2,) and sa.verify(loaded).holds
    assert abs(real(loaded.kappa[0]) - 10 - 5 * mp.log(2)) < 1e-29


@pytest.mark.parametrize("place", [0, 3, 17, 30, 31])
def test_one_wrong_digit_is_found(place):
    document = json.loads(sa.solve(EXAMPLE_1, P, 20).to_json())
    digits = list(document["kappa"][0])
    digits[place] = str((int(digits[place]) + 1) % 10)
    document["kappa"][0] = "".join(digits)
    verdict = sa.verify(sa.Allocation.from_json(json.dumps(document)))
    assert verdict.holds is False and "item 0" in verdict.reason


@pytest.mark.parametrize(
    "change",
    [
        {"dropped": []},
        {"dropped": [1, 2]},
        {"value": "0.5878"},
        {"multiplier": "0.0156"},
        {"unique": False},
        {"digits": 90},
    ],
)
def test_other_wrong_claims_are_found(change):
    document = json.loads(sa.solve(EXAMPLE_1, P, 20).to_json()) | change
    assert sa.verify(sa.Allocation.from_json(json.dumps(document))).holds is False


def test_a_false_enclosure_is_found():
    best = sa.solve(EXAMPLE_1, P, 20)
    finer = sa.solve(EXAMPLE_1, P, 20, digits=400).kappa
    assert sa.verify(replace(best, kappa=finer, enclosures=tuple((x, x) for x in finer))).holds is not True


def test_forged_steps_are_found():
    best = sa.solve(EXAMPLE_1, P, 20, method="theorem1")
    assert (
        sa.verify(replace(best, steps=(best.steps[0]._replace(multiplier=best.multiplier), best.steps[1]))).holds
        is False
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"version": 1', '"version": 2', "upgrade"),
        ('"exp"', '"eval"', "not a stored expression"),
        ('"20"', "\"__import__('os')\"", "not a stored expression"),
        ('"20"', '["Pow", "9", ["Pow", "9", ["Pow", "9", "9"]]]', "budget"),
        ('"digits": 30,', "", "missing"),
        ("{", "[" * 100_000, "cannot be read"),
    ],
)
def test_damaged_files_are_refused(old, new, words):
    with pytest.raises(sa.InputError, match=words):
        sa.Allocation.from_json(sa.solve(EXAMPLE_1, P, 20).to_json().replace(old, new, 1))
