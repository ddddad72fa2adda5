"""The answer to one question about a utility."""

from dataclasses import dataclass

import sympy as sp

from symalloc.errors import SymallocError
from symalloc.formats.notation import Prose, prose, text


@dataclass(frozen=True, repr=False)
class Verdict:
    """A proof, a counterexample, or neither.

    `bool(verdict)` is `holds`, and raises `SymallocError` if that is None, so that "undecided" never passes for "no".

    Attributes:
        holds: True if the claim is proved, and False if it is refuted, each for every value of the parameters. None
            if it is undecided, or depends on the parameters.
        reason: The argument, in words.
        witness: The exact points that refute the claim, or None. Two points a < b have u(a) > u(b). Three points
            a < b < c have u(b) under the chord from a to c, or on it for strict concavity. At a single point, u is
            not a finite real number. For dropping the witness is (0,), where f is unbounded.
        condition: A SymPy condition on the parameters under which u is real and the claim is proved, or None.
        condition_is_exact: True if the claim also fails wherever the condition does, False if the condition is only
            known to be sufficient, and None if there is no condition.

    Example:
        >>> from symalloc import analyze
        >>> verdict = analyze("k^2").concave
        >>> verdict.holds, len(verdict.witness)
        (False, 3)
        >>> verdict = analyze("k^a").concave
        >>> verdict.holds, verdict.condition, verdict.condition_is_exact
        (None, a <= 1, True)
    """

    holds: bool | None
    _argument: Prose
    witness: tuple[sp.Expr, ...] | None = None
    condition: sp.Basic | None = None
    condition_is_exact: bool | None = None

    @property
    def reason(self) -> str:
        """The argument, in words."""
        return str(self._argument)

    @property
    def _summary(self) -> str:
        if self.condition is not None:
            return f"{'if and only if' if self.condition_is_exact else 'if'} {text(self.condition)}"
        return {True: "proved", False: "refuted", None: "undecided"}[self.holds]

    def __bool__(self) -> bool:
        if self.holds is None:
            raise SymallocError(f"This verdict is neither true nor false; test `.holds` instead. {self.reason}")
        return self.holds

    def __repr__(self) -> str:
        return f"<Verdict: {self._summary}. {self.reason}>"


WITHDRAWN = Verdict(None, prose("An argument was found, but it failed a numerical check. Please report this fault."))
