"""Named families of utilities. Each is a plain `Utility`, with nothing special for the prover or the solver.

>>> from symalloc import catalog
>>> catalog.get("michaelis-menten", h=2).marginal_at_zero
1/2
"""

import difflib
import re
from dataclasses import dataclass
from typing import Any

from symalloc.errors import InputError
from symalloc.formats.notation import brief
from symalloc.formats.table import Table
from symalloc.model.utility import Utility, as_utility, with_values
from symalloc.precision import working_bits

__all__ = ["Entry", "entries", "get", "table"]

_SEPARATORS = str.maketrans("", "", "-–_ ")
_PAPER = "de Silva and Ma, Optimal allocation of attentional resource to multiple items with unequal relevance"


@dataclass(frozen=True)
class Entry:
    name: str
    formula: str
    range: str
    """Of the parameters and of κ, where u is increasing and concave."""
    meaning: str
    source: str


entries = (
    Entry("example1", "1 - exp(-k/10)", "", "Saturating performance; drops items", f"{_PAPER}, Example 1"),
    Entry(
        "example2",
        "1/2 + erf(sqrt(k/2))/2",
        "",
        "Proportion correct at precision κ, for stimuli 2 apart",
        f"{_PAPER}, Example 2",
    ),
    Entry(
        "exponential",
        "1 - exp(-a k)",
        "a > 0",
        "Chance of detection under random search at rate a",
        "Koopman's search theory",
    ),
    Entry(
        "discrimination",
        "normcdf(d sqrt(k)/2)",
        "d > 0",
        "Proportion correct at precision κ, for stimuli d apart",
        "Signal detection theory",
    ),
    Entry("power", "k^a", "0 < a ≤ 1", "Constant elasticity; never drops items if a < 1", "Stevens's power law"),
    Entry(
        "isoelastic",
        "k^(1 - r)/(1 - r)",
        "r > 0, r ≠ 1",
        "Constant relative risk aversion; α-fairness at α = r",
        "Arrow–Pratt risk aversion",
    ),
    Entry(
        "logarithmic",
        "log(a + k)",
        "a > 0",
        "Capacity of a channel with noise a; the optimum is water-filling",
        "Shannon's parallel Gaussian channels",
    ),
    Entry(
        "michaelis-menten",
        "k/(h + k)",
        "h > 0",
        "Saturation that is half complete at κ = h",
        "Michaelis–Menten kinetics",
    ),
    Entry(
        "hill",
        "k^n/(h^n + k^n)",
        "h > 0; n ≤ 1, or κ above the inflection",
        "Saturation with steepness n",
        "The Hill, or Naka–Rushton, equation",
    ),
    Entry(
        "von-mises",
        "besseli(1, k)/besseli(0, k)",
        "",
        "Mean cosine of the error under von Mises noise of concentration κ",
        "Circular statistics: the mean resultant length",
    ),
    Entry(
        "neyman",
        "-1/k",
        "",
        "Minus the variance of a mean of κ samples; take p = (stratum size × SD)²",
        "Neyman allocation in stratified sampling",
    ),
    Entry(
        "variable-precision",
        "-gamma(k/tau - gamma/2)/gamma(k/tau)",
        "γ > 0, τ > 0; set lower = γτ/2",
        "Minus the mean of |error|^γ, up to a factor, when precision is gamma-distributed with mean κ and scale τ",
        "Yoo, Klyszejko, Curtis and Ma (2018)",
    ),
)


def find(name: str) -> Entry | None:
    """Letter case, hyphens, underscores and spaces do not matter."""
    key = name.lower().translate(_SEPARATORS)
    return next((entry for entry in entries if entry.name.translate(_SEPARATORS) == key), None)


@working_bits()
def get(name: str, **params: Any) -> Utility:
    """The named utility, with any of its parameters bound."""
    if not isinstance(name, str) or (entry := find(name)) is None:
        names = [entry.name for entry in entries]
        nearest = difflib.get_close_matches(str(name), names, 1)
        advice = f"Did you mean {nearest[0]}?" if nearest else f"It has {', '.join(names)}."
        raise InputError(f"The catalog has no {brief(name)}. {advice}")
    return with_values(Utility(entry.formula), params)


def table() -> Table:
    return Table(dict(vars(entry)) for entry in entries)


def named_or_written(utility: Any, var: str | None = None) -> Utility:
    """For the command line and item files, where a word, even a mistyped one, is meant as a name from the catalog."""
    if not isinstance(utility, str):
        return as_utility(utility)
    text = utility.strip()
    is_word = var is None and "kappa" not in text and re.fullmatch(r"[A-Za-z]{3,}([-_][A-Za-z]{3,})?\d?", text)
    return get(text) if is_word or find(text) else Utility(text, var)
