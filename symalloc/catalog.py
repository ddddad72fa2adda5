"""Named families of utilities. Each is a plain `Utility`, with nothing special for the prover or the solver.

>>> from symalloc import catalog
>>> catalog.get("michaelis-menten", h=2).marginal_at_zero
1/2
"""

import difflib
import re
from dataclasses import dataclass

import sympy as sp

from symalloc.errors import InputError
from symalloc.formats.notation import brief
from symalloc.formats.table import Table
from symalloc.model.inputs import Number, UtilityLike
from symalloc.model.utility import Utility, as_utility, with_values
from symalloc.precision import working_bits

__all__ = ["Entry", "entries", "get", "table"]

_SEPARATORS = str.maketrans("", "", "-–_ ")
_COLUMNS = ("name", "formula", "range", "meaning", "source")
_WORD = re.compile(r"[A-Za-z]{3,}([-_][A-Za-z]{3,})?\d?")
_PAPER = "de Silva and Ma, Optimal allocation of attentional resource to multiple items with unequal relevance"


@dataclass(frozen=True)
class Entry:
    """One named family. `entries` holds them all.

    Attributes:
        name: What `get`, the command line and item files call it.
        formula: u as text, in k.
        range: The values of the parameters and of κ for which u is increasing and concave, or what its shape is
            instead. It is empty if there is no restriction.
        meaning: What u stands for.
        source: Where the formula comes from.
        may_be_zero: The parameters that are non-negative. The others are positive.

    Example:
        >>> entries[0].name, entries[0].formula
        ('example1', '1 - exp(-k/10)')
    """

    name: str
    formula: str
    range: str
    meaning: str
    source: str
    may_be_zero: tuple[str, ...] = ()


def _psychometric(name: str, curve: str, limits: str, meaning: str, source: str, *may_be_zero: str) -> Entry:
    """A curve between 0 and 1, scaled to run from the guess rate to 1 minus the lapse rate."""
    return Entry(
        name,
        f"guess + (1 - guess - lapse) {curve}",
        f'guess ≥ 0, lapse ≥ 0, guess + lapse < 1; {limits}, and then needs method="global"',
        f"Proportion correct, {meaning}",
        source,
        ("guess", "lapse", *may_be_zero),
    )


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
    _psychometric(
        "weibull",
        "(1 - exp(-(k/a)^b))",
        "a > 0, b > 0. S-shaped if b > 1",
        "with threshold a and steepness b",
        "The Weibull psychometric function",
    ),
    _psychometric(
        "logistic",
        "(1/(1 + exp(-(k - m)/s)))",
        "m ≥ 0, s > 0. S-shaped if m > 0",
        "with midpoint m and spread s",
        "The logistic psychometric function",
        "m",
    ),
    _psychometric(
        "cumulative-gaussian",
        "normcdf((k - m)/s)",
        "m ≥ 0, s > 0. S-shaped if m > 0",
        "with midpoint m and standard deviation s",
        "The cumulative Gaussian, or probit, psychometric function",
        "m",
    ),
    _psychometric(
        "naka-rushton",
        "k^n/(h^n + k^n)",
        "h > 0, n > 0. S-shaped if n > 1",
        "half way up at κ = h, with steepness n",
        "The Naka–Rushton equation",
    ),
)


def find(name: str) -> Entry | None:
    """Letter case, hyphens, underscores and spaces do not matter."""
    key = name.lower().translate(_SEPARATORS)
    return next((entry for entry in entries if entry.name.translate(_SEPARATORS) == key), None)


@working_bits()
def get(name: str, **params: Number) -> Utility:
    """The named utility, with any of its parameters bound.

    Args:
        name: The name of one of `entries`. Letter case, hyphens, underscores and spaces do not matter.
        **params: One value for each parameter that is to be fixed. The rest stay parameters, for `params=` later.

    Returns:
        A `Utility`.

    Raises:
        InputError: There is no such entry or parameter, or a value is negative, or is 0 where it must be positive.

    Example:
        >>> get("exponential", a=0.5)
        Utility(1 - exp(-κ/2))
        >>> get("naka-rushton", guess=0, lapse=0, h=3).parameters
        (n,)
    """
    if not isinstance(name, str) or (entry := find(name)) is None:
        names = [entry.name for entry in entries]
        nearest = difflib.get_close_matches(str(name), names, 1)
        advice = f"Did you mean {nearest[0]}?" if nearest else f"It has {', '.join(names)}."
        raise InputError(f"The catalog has no {brief(name)}. {advice}")
    utility = Utility(entry.formula)
    if entry.may_be_zero:  # every parameter of a formula in text is positive
        declared = {sp.Symbol(name, positive=True): sp.Symbol(name, nonnegative=True) for name in entry.may_be_zero}
        utility = Utility(utility.expr.xreplace(declared), utility.var)
    return with_values(utility, params)


def table() -> Table:
    """The catalog as a table.

    Returns:
        A `Table` with a row for each entry, and the columns name, formula, range, meaning and source.

    Example:
        >>> table()[2]["formula"]
        '1 - exp(-a k)'
    """
    return Table({column: getattr(entry, column) for column in _COLUMNS} for entry in entries)


def named_or_written(utility: UtilityLike, var: str | None = None) -> Utility:
    """For the command line and item files, where a word, even a mistyped one, is meant as a name from the catalog."""
    if not isinstance(utility, str):
        return as_utility(utility)
    text = utility.strip()
    is_word = var is None and "kappa" not in text and _WORD.fullmatch(text)
    return get(text) if is_word or find(text) else Utility(text, var)
