import json
import pickle
import random
import re
import tracemalloc
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest
import sympy as sp
from reference import mp, real

import symalloc as sa
from symalloc.certify.concave.certificate import certify
from symalloc.certify.optimum import as_ball
from symalloc.cli import main
from symalloc.evaluate.balls import ball
from symalloc.evaluate.multiprecision import MPMATH
from symalloc.model.problem import make_problem
from symalloc.precision import mp as own
from symalloc.precision import working_bits
from symalloc.reductions.segments import Place
from symalloc.results.methods import CONCAVE
from symalloc.solvers.concave.candidate import Candidate

EXAMPLE_1, P = "1 - exp(-k/10)", [0.6, 0.3, 0.1]
FREE, LOW = Place.FREE, Place.LOW
R, log, BITS = sp.Rational, sp.log, 100


def from_candidate(budget, places, points):
    """The certificate alone, on a candidate that no finder made."""
    with working_bits(200):
        concave = CONCAVE.reduce(make_problem(EXAMPLE_1, P, budget))
        return certify(concave, Candidate(own.mpf("0.015"), places, dict(enumerate(map(own.mpf, points))), 30, 90), 60)


def test_the_certificate_encloses_the_optimum_and_not_the_candidate():
    first = from_candidate(20, [FREE, FREE, LOW], ["13.46573590", "6.53426410"]).positions[0]
    with working_bits(200):
        assert first.contains(ball(10 + 5 * log(2))) and not first.contains(13.4657359)


def test_the_certificate_rejects_a_wrong_dropped_set():
    half = 5 * mp.log(2)
    assert from_candidate(40, [FREE, FREE, LOW], [20 + half, 20 - half]) is None
    assert from_candidate(20, [FREE, FREE, FREE], [13.4657359, 6.5342641, 1e-9]) is None


def test_the_certificate_rejects_a_free_place_without_a_point():
    half = 5 * mp.log(2)
    assert from_candidate(40, [FREE, FREE, FREE], [20 + half, 20 - half]) is None


KINKED = "min(2 sqrt(k), 2 + log(k)/2)"
# No segment of these is on a threshold, unless it is tied. Each has its optimum by algebra.
PROBLEMS = {
    "dropping": ((EXAMPLE_1, P, 20), {}, [10 + 5 * log(2), 10 - 5 * log(2), 0]),
    "bounds": (("-1/k", [9, 4, 1, 1], 7), {"upper": [2, 9, 9, 9], "lower": [0, 0, 2, 0]}, [2, 2, 2, 1]),
    "kinks": ((KINKED, [16, 3, 1], 5.25), {}, [4, 1, R(1, 4)]),
    "tie": ((["min(2k, 1 + k)", "log(k)", "k"], [1, 2, 0.5], 5), {}, [3, 2, 0]),
    "ceiling": ((["k - k^2/10", "log(k)"], [1, 1], 20), {"spend": "at_most", "upper": [30, 2]}, [5, 2]),
    "target": ((EXAMPLE_1, P), {"target": 0.5}, [10 * log(3), 10 * log(R(3, 2)), 0]),
    "tied target": ((["min(2k, 1 + k)", "log(k)"], [1, 2]), {"target": 4}, [3 - 2 * log(2), 2]),
    "price": (("log(1 + k)", [9, 3, 0.5]), {"price": 1, "upper": 5}, [5, 2, 0]),
}


@cache
def true_candidate(name):
    arguments, options, _ = PROBLEMS[name]
    concave = CONCAVE.reduce(make_problem(*arguments, **options))
    return concave, next(one for one in CONCAVE.find(concave, BITS) if certify(concave, one, BITS))


def with_place(concave, true, index, place):
    """A segment moved elsewhere, with the points kept in step so that nothing but the place is wrong."""
    segment = concave.segments[index]
    points = {i: x for i, x in true.points.items() if i != index}
    if place is FREE:
        points[index] = MPMATH.number((segment.low + min(segment.high, segment.low + 1)) / 2)
    return replace(true, places=[place if i == index else old for i, old in enumerate(true.places)], points=points)


def spoiled(concave, true, rng):
    """Candidates that are each inconsistent or wrong in one way."""
    places, points = true.places, true.points
    free = rng.choice(list(points))
    other = rng.choice([index for index in range(len(places)) if index not in points])
    yield replace(true, points={index: x for index, x in points.items() if index != free})
    yield replace(true, points=points | {rng.choice([other, len(places), -1]): own.one})
    yield replace(true, places=places[:-1])
    yield replace(true, places=[*places, rng.choice(list(Place))])
    yield replace(true, places=[FREE if index == other else place for index, place in enumerate(places)])
    for index in (index for index, place in enumerate(places) if place is not Place.TIED):
        yield with_place(concave, true, index, rng.choice([p for p in (*Place, None) if p is not places[index]]))
    for group in concave.groups:
        first, last = group.indices_of_segments[0], group.indices_of_segments[-1]
        if places[first] is not places[last]:
            yield with_place(concave, with_place(concave, true, first, places[last]), last, places[first])
    for number in (own.nan, own.inf, -own.inf, -points[free], None, "1"):
        yield replace(true, points=points | {free: number})
        yield replace(true, multiplier=number)
    yield replace(true, points=points | {free: own.zero})
    for absurd in (-1, -(10**9), 10**9, 10**400, 40.5, float("nan"), None):
        yield replace(true, accuracy=absurd)
        yield replace(true, guard_bits=absurd)
    nearly = (R(str(true.multiplier)) or R(1, 10**6)) * (1 + R(rng.choice([1, -1]), 10 ** rng.randint(1, 25)))
    yield replace(true, exact_multiplier=nearly, multiplier=MPMATH.number(nearly))
    for exact in (
        nearly,
        -nearly,
        R(0 if true.multiplier else 1),
        sp.oo,
        sp.nan,
        sp.I,
        sp.Symbol("x"),
        0.5,
    ):
        yield replace(true, exact_multiplier=exact)
    if true.exact_multiplier is not None:
        yield replace(true, exact_multiplier=None)
        yield replace(true, points=points | {free: points[free] * (1 + own.mpf(10) ** -rng.randint(1, 25))})


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_spoiled_candidate_is_rejected(name):
    with working_bits(300):
        concave, true = true_candidate(name)
        for seed in range(12):
            for candidate in spoiled(concave, true, random.Random(seed)):
                assert certify(concave, candidate, BITS) is None, candidate


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_rough_candidate_is_rejected_or_corrected(name):
    rng, accepted = random.Random(1), 0
    with working_bits(300):
        concave, true = true_candidate(name)
        for exponent in range(0, 200, 4):
            points = {i: x * (1 + own.ldexp(rng.uniform(-1, 1), -exponent)) for i, x in true.points.items()}
            optimum = certify(concave, replace(true, points=points, accuracy=rng.randint(1, 200)), BITS)
            if optimum is not None:
                accepted += 1
                for position, expected in zip(optimum.positions, PROBLEMS[name][2], strict=True):
                    assert as_ball(position).overlaps(ball(sp.S(expected)))
    assert 0 < accepted < 50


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
    assert loaded.__getstate__() == best.__getstate__() and replace(loaded).to_json() == best.to_json()
    assert sa.verify(loaded).holds


def test_a_result_stored_in_format_1_still_loads_and_verifies():
    text = (Path(__file__).parent / "stored" / "allocation-v1.json").read_text()
    loaded = sa.Allocation.from_json(text)
    assert replace(loaded).to_json() == text.strip()  # a copy is written from its fields
    assert loaded.labels == ("left", "right", "far") and loaded.dropped == (2,) and sa.verify(loaded).holds
    assert abs(real(loaded.kappa[0]) - 10 - 5 * mp.log(2)) < 1e-29


def test_a_result_stored_in_format_2_still_loads_and_verifies():
    loaded = sa.Allocation.from_json((Path(__file__).parent / "stored" / "allocation-v2.json").read_text())
    assert abs(real(loaded.spent) - 10 * mp.log(4.5)) < 1e-29 and loaded.gap == 0 and sa.verify(loaded).holds


def test_a_searched_result_stored_in_format_2_still_loads_and_verifies():
    """With κ = 3 the second item gives 0.15, and the first reaches the other 0.25 at √15."""
    loaded = sa.Allocation.from_json((Path(__file__).parent / "stored" / "allocation-v2-search.json").read_text())
    assert abs(real(loaded.spent) - 3 - mp.sqrt(15)) < 1e-29 and sa.verify(loaded).independent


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
        {"at_lower": []},
        {"at_upper": [0]},
        {"caveat": "It is certified, with a caveat."},
        {"certified": False},
        {"spent": "20.00000000000000000000000000001"},
        {"multiplier": "-inf"},
        {"value": "1e" + "9" * 90},
    ],
)
def test_other_wrong_claims_are_found(change):
    document = json.loads(sa.solve(EXAMPLE_1, P, 20).to_json()) | change
    assert sa.verify(sa.Allocation.from_json(json.dumps(document))).holds is False


def other_results_numbers(document, other):
    """The document with each number in turn, in one of its forms, taken from another result."""
    for path in (["kappa", 0], ["kappa", 1], ["multiplier"], ["value"], ["spent"]):
        for full_path in (path, ["binary", *path]):
            forged, source = json.loads(json.dumps(document)), other
            part = forged
            for key in full_path[:-1]:
                part, source = part[key], source[key]
            part[full_path[-1]] = source[full_path[-1]]
            yield json.dumps(forged)


@pytest.mark.parametrize("budget", ["21", "20 + 1e-27"])
def test_a_false_form_beside_a_true_one_is_found_and_kept(budget):
    true, other = (json.loads(sa.solve(EXAMPLE_1, P, amount).to_json()) for amount in (20, budget))
    for text in other_results_numbers(true, other):
        loaded = pickle.loads(pickle.dumps(sa.Allocation.from_json(text)))
        assert sa.verify(loaded).holds is False and loaded.to_json() == text


def test_a_true_result_may_be_written_in_other_ways():
    document = json.loads(sa.solve(EXAMPLE_1, P, 20).to_json()) | {"spent": "2e1", "digits": 20, "note": "mine"}
    assert sa.verify(sa.Allocation.from_json(json.dumps(document, indent=1).encode("utf-16"))).holds


@pytest.mark.parametrize(
    ("change", "holds"),
    [({"gap": "-1"}, False), ({"gap": "+inf"}, False), ({"proof": []}, False), ({"method": "guessing"}, None)],
)
def test_false_claims_of_version_2_are_not_accepted(change, holds):
    document = json.loads(sa.solve(EXAMPLE_1, P, target=0.5).to_json()) | change
    assert sa.verify(sa.Allocation.from_json(json.dumps(document))).holds is holds


def test_a_result_for_a_problem_that_is_not_concave_is_not_proved():
    text = sa.solve("k^2/(k^2 + 9)", [0.36, 0.33, 0.31], 7, lower=1.75).to_json()
    assert sa.verify(sa.Allocation.from_json(text.replace('"lower": "7/4"', '"lower": "0"'))).holds is not True


@pytest.mark.parametrize(("budget", "digits"), [("4e-300", 30), ("4e60", 90), ("4e-300", 5000)])
def test_a_message_keeps_the_size_of_a_number(budget, digits):
    document = json.loads(sa.solve("log(k)", [3, 1], budget, digits=digits).to_json())
    shown = document["kappa"][0]
    document["kappa"][0] = shown[: digits - 3] + "7" + shown[digits - 2 :]
    verdict = sa.verify(sa.Allocation.from_json(json.dumps(document)))
    exponent = f"e{int(budget[2:]):+}"
    assert (
        verdict.holds is False and re.search(f"70*{re.escape(exponent)},", verdict.reason) and len(verdict.reason) < 200
    )


def test_the_command_takes_little_memory_for_a_small_file(tmp_path):
    sa.solve("log(k)", [3, 1], 4).to_json(tmp_path / "result.json")
    tracemalloc.start()
    try:
        assert main(["verify", str(tmp_path / "result.json")]) == 0 and tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()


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
        ('"version": 1', '"version": 3', "upgrade"),
        ('"version": 1', '"version": true', "version"),
        ('"version": 1', '"version": 2', "missing"),
        ('"price": null', '"price": null, "spend": "at_most"', "version 2"),
        ('"digits": 30,', '"digits": 30, "kappa": ["20", "0", "0"],', "twice"),
        ('"unique": true', '"unique": "false"', "unique"),
        ('"dropped": [2]', '"dropped": [2.0]', "dropped"),
        ('"spent": "20.0', '"spent": "2_0.0', "not a decimal"),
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
