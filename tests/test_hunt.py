"""A quick slice of the seeded hunt, and proof that the hunt notices what it is meant to."""

import warnings
from fractions import Fraction

import pytest
import sympy as sp

import symalloc as sa
from benchmarks.hunt import __main__ as command
from benchmarks.hunt import reference
from benchmarks.hunt.formulas import K
from benchmarks.hunt.runner import FAILURES, Outcome, all_trials, run_case
from benchmarks.hunt.trial import Trial, expect
from symalloc.errors import CrossCheckWarning

FEWEST_CASES, MOST_CASES = 3, 20


@pytest.mark.parametrize("name", all_trials())
def test_a_slice_of_each_trial(name):
    """A few cases, and more if none of those reaches a comparison."""
    has_agreed = False
    for index in range(MOST_CASES):
        result = run_case(all_trials()[name], 0, index)
        assert result.outcome not in FAILURES, str(result)
        has_agreed = has_agreed or result.outcome is Outcome.AGREED
        if has_agreed and index + 1 >= FEWEST_CASES:
            break
    assert has_agreed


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


def test_an_interrupted_run_prints_its_tally(monkeypatch, capsys):
    def stop_at_the_third(trial, seed, index, limit):
        if index == 2:
            raise KeyboardInterrupt
        return run_case(trial, seed, index, limit)

    monkeypatch.setattr(command, "run_case", stop_at_the_third)
    assert command.main(["--only", "notation"]) == command.INTERRUPTED
    printed = capsys.readouterr().out
    assert "--start 2" in printed
    assert printed.splitlines()[-1].split()[:2] == ["all", "2"]
