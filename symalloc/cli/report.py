"""What `symalloc solve` prints: each utility's derivative and inverse, what was proved of it, and the optimum."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from symalloc.model.problem import Problem
    from symalloc.model.utility import Utility
    from symalloc.results.allocation import Allocation

MAX_DESCRIBED = 4
MAX_DIGITS_IN_STEPS = 12
Lines = list[tuple[str, str]]
"""A title and its text, for each line."""


def report(best: "Allocation") -> str:
    problem = best._problem
    utilities = list(dict.fromkeys(item.utility for item in problem.items))
    blocks = [_description(utility, problem) for utility in utilities[:MAX_DESCRIBED]]
    blocks[-1] += _assumptions(best)
    parts = ["\n".join(f"{title + ':':12}{words}" for title, words in lines) for lines in blocks]
    parts.append(str(best))
    if best.steps:
        parts.append(_steps(best))
    return "\n\n".join(parts)


def _description(utility: "Utility", problem: "Problem") -> Lines:
    """The parameters are written in if all the utility's items share their values."""
    from symalloc.formats.notation import text
    from symalloc.studies.analysis import analyze

    values = {item.values for item in problem.items if item.utility == utility}
    params = dict(zip(utility.parameters, values.pop(), strict=True)) if len(values) == 1 else None
    analysis = analyze(utility, params=params)
    drops = {True: "yes", False: "no", None: analysis.drops._summary}[analysis.drops.holds]
    lines = [(title, str(words)) for title, words in analysis._formulas()]
    return [*lines, ("Drops", f"{drops}: f(0⁺) = {text(analysis.utility.marginal_at_zero)}")]


def _assumptions(best: "Allocation") -> Lines:
    from symalloc.certify.concave.certificate import ON_THRESHOLD

    verdict = "proved on each item's range" if best.caveat in (None, ON_THRESHOLD) else "undecided"
    if best._problem.budget is None:  # at a price an item stops before u falls, so u need only be concave
        return [("Concave", verdict)]
    return [("Increasing", verdict), ("Concave", verdict)]


def _steps(best: "Allocation") -> str:
    """The passes of Theorem 1's loop."""
    from symalloc.formats.table import Table, digits_of

    digits, table = min(best.digits, MAX_DIGITS_IN_STEPS), Table()
    for step in best.steps:
        multiplier = digits_of(step.multiplier, digits)
        threshold = None if step.threshold is None else digits_of(step.threshold, digits)
        table.append({"k": step.k, "λ": multiplier, "p_(k+1) f(0)": threshold, "next enters": step.enters})
    return table.to_text()
