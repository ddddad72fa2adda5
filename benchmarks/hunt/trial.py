"""What a trial is, and how it reports.

A trial that returns has agreed. It raises `Wrong` at a disagreement and `Undecided` if it had nothing to compare. It
lets a `SymallocError` pass, which counts as a refusal; any other exception counts as a fault.
"""

import random
from collections.abc import Callable
from dataclasses import dataclass, field


class Wrong(Exception):
    """symalloc and the independent method disagree."""


class Undecided(Exception):
    """symalloc claimed nothing, or the independent method cannot judge the claim."""


@dataclass
class Case:
    """One run of a trial: its source of randomness, and the inputs to print if it fails."""

    rng: random.Random
    notes: dict = field(default_factory=dict)

    def note(self, **inputs):
        self.notes.update(inputs)


@dataclass(frozen=True)
class Trial:
    name: str
    run: Callable[[Case], None]
    share: int


def trial(share=2):
    """Mark a function of a `Case` as a trial. It gets cases in proportion to `share`, so give a slow one 1."""
    return lambda run: Trial(run.__name__, run, share)


def expect(holds, complaint):
    if not holds:
        raise Wrong(complaint)
