"""What can be proved of a utility."""

from typing import Any

import sympy as sp

from symalloc.formats.notation import Prose, joined, prose, text
from symalloc.model.exact import nonnegative
from symalloc.model.utility import Utility, as_utility, formula_of, with_values
from symalloc.precision import lazy, working_bits
from symalloc.proof.conditions import constants_condition
from symalloc.proof.pieces import formula_beside
from symalloc.proof.prover import Prover, prover_for
from symalloc.proof.region import Region
from symalloc.proof.verdict import Verdict
from symalloc.symbolic.constants import is_not_finite

CLAIMS = ("increasing", "concave", "strictly_concave", "drops")


class Analysis:
    """Verdicts on 0 < κ ≤ `upto`. It prints as an argument: as text, in Jupyter, and through `to_latex`."""

    def __init__(self, utility: Utility, upto: sp.Expr) -> None:
        self.utility, self.upto = utility, upto

    @property
    def _prover(self) -> Prover:
        return prover_for(formula_of(self.utility), Region(sp.S.Zero, self.upto))

    @lazy
    def increasing(self) -> Verdict:
        """u never falls."""
        return self._prover.increasing

    @lazy
    def concave(self) -> Verdict:
        return self._prover.concave

    @lazy
    def strictly_concave(self) -> Verdict:
        return self._prover.strictly_concave

    @lazy
    def drops(self) -> Verdict:
        """f(0⁺) is finite, so that a small enough budget leaves the less likely items with nothing."""
        slope = self.utility.marginal_at_zero
        if isinstance(slope, sp.Limit):
            return Verdict(None, prose("The limit f(0⁺) could not be established. u may not be real just above 0."))
        first = formula_beside(formula_of(self.utility), sp.S.Zero, 1)
        defined = constants_condition(first)
        if defined.test is not sp.true and not slope.has(sp.oo, -sp.oo):
            reason = prose("f(0⁺) = {} is finite if {}, where u is real.", slope, defined.test)
            return Verdict(None, reason, condition=defined.test, condition_is_exact=defined.is_exact)
        if isinstance(slope, sp.Piecewise) and is_not_finite(slope.args[0].expr):
            test = sp.Not(slope.args[0].cond)
            reason = prose("f(0⁺) is finite if and only if {}.", test)
            return Verdict(None, reason, condition=test, condition_is_exact=True)
        if is_not_finite(slope):
            return Verdict(False, prose("f(0⁺) = {}, so no item with p > 0 is ever dropped.", slope), (sp.S.Zero,))
        return Verdict(True, prose("f(0⁺) = {} is finite, so item i is dropped whenever pᵢ·f(0⁺) ≤ λ.", slope))

    @lazy
    def concave_on(self) -> tuple[tuple[sp.Expr, sp.Expr], ...]:
        """Open ranges (low, high) on which u is proved concave. There may be others."""
        ranges = [self._prover.region] if self.concave.holds else self._prover.concave_ranges()
        return tuple((region.low, region.high) for region in ranges)

    @working_bits()
    def _formulas(self) -> list[tuple[str, Prose]]:
        u = self.utility
        lines = [("Utility", prose("u = {}", u.expr)), ("Marginal", prose("f = {}", u.marginal))]
        if any(symbol.name == "y" for symbol in u.parameters):
            return lines
        return [
            *lines,
            ("Inverse", prose("no closed form found") if u.inverse is None else prose("f⁻¹(y) = {}", u.inverse)),
        ]

    @working_bits()
    def _to_dict(self) -> dict[str, Any]:
        def shown(value: Any) -> Any:
            return None if value is None else text(value)

        def of_verdict(verdict: Verdict) -> dict[str, Any]:
            return {
                "holds": verdict.holds,
                "reason": verdict.reason,
                "condition": shown(verdict.condition),
                "condition_is_exact": verdict.condition_is_exact,
                "witness": verdict.witness and list(map(text, verdict.witness)),
            }

        u = self.utility
        formulas = {"utility": u.expr, "marginal": u.marginal, "marginal_at_zero": u.marginal_at_zero}
        formulas |= {
            "inverse": u.inverse if len(self._formulas()) > 2 else None,
            "upto": None if self.upto is sp.oo else self.upto,
        }
        return {name: shown(value) for name, value in formulas.items()} | {
            c: of_verdict(getattr(self, c)) for c in CLAIMS
        }

    @working_bits()
    def _lines(self) -> list[tuple[str, Prose]]:
        lines = [*self._formulas(), ("Range", self._prover.region.describe(closed=True))]
        for claim in CLAIMS:
            verdict = getattr(self, claim)
            status = {True: "Proved", False: "Refuted", None: "Undecided"}[verdict.holds]
            status = status if verdict.condition is None else "Conditional"
            lines.append((claim.replace("_", " ").capitalize(), prose("{}. {}", status, verdict._argument)))
        if self.concave.holds is False and self.concave_on:
            ranges = [Region(*ends).describe() for ends in self.concave_on[:4]]
            lines.append(("Concave on", joined("; ", [*ranges, *["…"] * (len(self.concave_on) > 4)])))
        return lines

    def to_latex(self) -> str:
        """A `description` list. It needs amsmath."""
        items = (rf"  \item[{title}.] {words.latex()}" for title, words in self._lines())
        return "\n".join([r"\begin{description}", *items, r"\end{description}"])

    def __repr__(self) -> str:
        return "\n".join(f"{title + ':':18}{words}" for title, words in self._lines())

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align: left; vertical-align: top">{1}</{0}>'.format
        rows = (cell("th", title) + cell("td", words.html()) for title, words in self._lines())
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


@working_bits()
def analyze(u: Any, upto: Any = None, *, params: Any = None) -> Analysis:
    """Prove or refute that u is increasing, concave and strictly concave on 0 < κ ≤ `upto`, and that it drops items.

    Parameters that `params` leaves open stay symbolic, and a verdict then covers all their values.

    >>> analyze("log(1 + k)").concave.holds, analyze("k^a").concave.condition
    (True, a <= 1)
    >>> analyze("sin(k)", upto=1.5).increasing.holds, analyze("sin(k)").increasing.holds
    (True, False)
    """
    end = sp.oo if upto is None else nonnegative(upto, "upto", zero=False, infinite=True)
    return Analysis(with_values(as_utility(u), params), end)
