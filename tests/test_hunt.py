"""A quick slice of the seeded hunt, and proof that the hunt notices what it is meant to."""

import warnings
from fractions import Fraction

import pytest
import sympy as sp

import symalloc as sa
from benchmarks.hunt import reference
from benchmarks.hunt.formulas import K
from benchmarks.hunt.runner import FAILURES, Outcome, all_trials, run_case
from benchmarks.hunt.trial import Trial, expect
from symalloc.errors import CrossCheckWarning

CASES_PER_TRIAL = 8


@pytest.mark.parametrize("name", all_trials())
def test_a_slice_of_each_trial(name):
    results = [run_case(all_trials()[name], 0, index) for index in range(CASES_PER_TRIAL)]
    assert not [str(result) for result in results if result.outcome in FAILURES]
    assert any(result.outcome is Outcome.AGREED for result in results)


def _forever(_):
    while True:
        pass


@pytest.mark.parametrize(
    ("run", "outcome"),
    [
        (lambda _: None, Outcome.AGREED),
        (lambda _: sa.Utility("k +"), Outcome.UNDECIDED),
        (lambda _: expect(False, "no"), Outcome.WRONG),
        (lambda _: int("x"), Outcome.RAW),
        (lambda _: warnings.warn("Please report this.", CrossCheckWarning, stacklevel=1), Outcome.GUARD),
    ],
)
def test_each_ending_is_told_apart(run, outcome):
    assert run_case(Trial("planted", run, 1), 0, 0).outcome is outcome


def test_an_endless_case_is_stopped():
    assert run_case(Trial("planted", _forever, 1), 0, 0, limit=0.05).outcome is Outcome.SLOW


def test_a_case_depends_only_on_its_number():
    first, other, again = (run_case(all_trials()["notation"], 0, index).inputs for index in (5, 6, 5))
    assert first == again != other


def test_the_reference_survives_cancellation():
    got = reference.value(sp.log(sp.tanh(K)), {"k": 300})
    reference.expect_close(got, -2 * reference.mp.exp(-600), 1e-45, "log tanh 300")
    assert reference.value(sp.sin(K) ** 2 + sp.cos(K) ** 2 - 1, {"k": Fraction(1, 3)}) == 0
    reference.expect_close(reference.derivative(reference.mp.ln, 2, order=2), -0.25, 1e-20, "the curvature of log")
