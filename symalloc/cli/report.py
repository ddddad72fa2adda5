"""What `symalloc solve` prints: each utility's derivative and inverse, what was proved of it, and the optimum.

The search proves nothing of a utility's shape, so nothing is said of the shape of a searched result.
"""

from typing import TYPE_CHECKING

from symalloc.cli.wording import with_options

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
    if best._method == "global":
        blocks = [_formula(utility, problem) for utility in utilities[:MAX_DESCRIBED]]
        blocks[-1].append(("Method", "global search, which assumes nothing of the shape of u"))
    else:
        blocks = [_description(utility, problem) for utility in utilities[:MAX_DESCRIBED]]
        blocks[-1] += _assumptions(best)
    parts = ["\n".join(f"{title + ':':12}{words}" for title, words in lines) for lines in blocks]
    parts.append(str(best).replace(best.caveat, with_options(best.caveat)) if best.caveat else str(best))
    if best.steps:
        parts.append(_steps(best))
    return "\n\n".join(parts)


def _with_shared_values(utility: "Utility", problem: "Problem") -> "Utility":
    """The parameters are written in if all the utility's items share their values."""
    from symalloc.model.utility import with_values
    from symalloc.precision import working_bits

    values = {item.values for item in problem.items if item.utility == utility}
    params = dict(zip(utility.parameters, values.pop(), strict=True)) if len(values) == 1 else None
    with working_bits():
        return with_values(utility, params)


def _formula(utility: "Utility", problem: "Problem") -> Lines:
    from symalloc.formats.notation import text

    return [("Utility", f"u = {text(_with_shared_values(utility, problem).expr)}")]


def _description(utility: "Utility", problem: "Problem") -> Lines:
    from symalloc.formats.notation import text
    from symalloc.studies.analysis import analyze

    analysis = analyze(_with_shared_values(utility, problem))
    drops = {True: "yes", False: "no", None: analysis.drops._summary}[analysis.drops.holds]
    lines = [(title, str(words)) for title, words in analysis._formulas()]
    return [*lines, ("Drops", f"{drops}: f(0⁺) = {text(analysis.utility.marginal_at_zero)}")]


def _assumptions(best: "Allocation") -> Lines:
    from symalloc.certify.concave.certificate import ON_THRESHOLD

    verdict = "proved on each item's range" if best.caveat in (None, ON_THRESHOLD) else "undecided"
    if not best._problem.must_spend_all:  # an item then stops before u falls, so u need only be concave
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
