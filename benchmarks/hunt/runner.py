"""Find the trials, share the cases among them, and say how each case ended."""

import importlib
import pkgutil
import random
import signal
import time
import traceback
import warnings
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum
from fractions import Fraction
from functools import cache
from pathlib import Path

import sympy.core.random

import symalloc as sa
from benchmarks.hunt import trials
from benchmarks.hunt.trial import Case, Trial, Undecided, Wrong
from symalloc.errors import CrossCheckWarning

CPU_SECONDS = 10.0


class Outcome(Enum):
    AGREED = "agreed"
    UNDECIDED = "refused or undecided"
    SLOW = "too slow"
    WRONG = "WRONG"
    RAW = "raw exception"
    GUARD = "guard warning"


FAILURES = (Outcome.WRONG, Outcome.RAW, Outcome.GUARD)


@dataclass(frozen=True)
class Result:
    trial: str
    seed: int
    index: int
    outcome: Outcome
    detail: str
    inputs: str
    seconds: float

    def __str__(self):
        command = f"python -m benchmarks.hunt --only {self.trial} --seed {self.seed} --start {self.index} --cases 1"
        return f"{self.outcome.value}: {command}  # {self.inputs} -> {self.detail}"


class _TooSlow(BaseException):
    """Not an `Exception`, so that no handler in the code under test swallows it."""


@cache
def all_trials():
    found = {}
    for module in pkgutil.iter_modules(trials.__path__, f"{trials.__name__}."):
        for member in vars(importlib.import_module(module.name)).values():
            if isinstance(member, Trial) and found.setdefault(member.name, member) is not member:
                raise ValueError(f"Two trials are called {member.name}.")
    return found


def schedule(names, start, count):
    """(trial, case number) pairs. The trials take turns, each as often as its share."""
    turns = [name for name in names for _ in range(all_trials()[name].share)]
    return [(turns[index % len(turns)], index) for index in range(start, start + count)]


@contextmanager
def _cpu_limit(seconds):
    def interrupt(*_):
        raise _TooSlow

    previous = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, seconds, 1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


def _attempt(trial, case, limit):
    try:
        with _cpu_limit(limit):
            trial.run(case)
    except _TooSlow as error:
        return Outcome.SLOW, f"over {limit:g} CPU seconds, at {_place(error)}"
    except Wrong as error:
        return Outcome.WRONG, str(error)
    except (Undecided, sa.SymallocError) as error:
        return Outcome.UNDECIDED, f"{type(error).__name__}: {error}"
    except Exception as error:
        return Outcome.RAW, f"{type(error).__name__}: {error}, at {_place(error)}"
    return Outcome.AGREED, ""


def _place(error):
    """The innermost line of this repository that was running."""
    root = Path(__file__).parents[2]
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name != "interrupt"]
    last = [frame for frame in frames if Path(frame.filename).is_relative_to(root)][-1]
    return f"{Path(last.filename).relative_to(root)}:{last.lineno}"


def _shown(value):
    """As it could be typed into a call. symalloc reads a fraction from text."""
    if isinstance(value, Fraction):
        return str(value) if value.denominator == 1 else f"'{value}'"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_shown, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_shown(item)}" for key, item in value.items()) + "}"
    return repr(value)


def run_case(trial, seed, index, limit=CPU_SECONDS):
    """A case depends only on its trial, its seed and its number, so it can be run again alone."""
    sympy.core.random.seed(index)  # SymPy shuffles the order in which it deduces facts
    case, began = Case(random.Random(f"{trial.name} {seed} {index}")), time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        outcome, detail = _attempt(trial, case, limit)
    for warning in caught:
        if outcome in FAILURES:
            break
        if issubclass(warning.category, CrossCheckWarning):
            outcome, detail = Outcome.GUARD, str(warning.message)
        elif warning.category is RuntimeWarning:
            outcome, detail = Outcome.RAW, f"RuntimeWarning: {warning.message}, at {warning.filename}:{warning.lineno}"
    inputs = ", ".join(f"{name}={_shown(value)}" for name, value in case.notes.items())
    seconds = time.process_time() - began
    return Result(trial.name, seed, index, outcome, " ".join(detail.split())[:400], " ".join(inputs.split()), seconds)
