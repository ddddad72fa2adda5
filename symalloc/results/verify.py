"""Check a finished result against a fresh proof."""

from itertools import zip_longest

from flint import arb

from symalloc.errors import InputError
from symalloc.evaluate.balls import from_mpf
from symalloc.evaluate.multiprecision import Mpf
from symalloc.formats.notation import brief, prose, shortened
from symalloc.precision import bits_for, mp, working_bits
from symalloc.proof.verdict import Verdict
from symalloc.results.allocation import Allocation
from symalloc.results.solve import solve_problem
from symalloc.results.stored import shown_in_full


@working_bits()
def verify(allocation: Allocation) -> Verdict:
    """Prove a result afresh from its problem alone, assumptions included, or say what fails.

    >>> from symalloc import solve
    >>> verify(Allocation.from_json(solve("log(1 + k)", [2, 1], 5).to_json())).holds
    True
    """
    if not isinstance(allocation, Allocation):
        raise InputError("verify takes an Allocation. Read a saved one with Allocation.from_json(text).")
    digits = allocation.digits
    for extra in (30, 2 * digits + 200):  # a stored enclosure may be far tighter than its digits
        fresh = solve_problem(allocation._problem, digits + extra, "theorem1" if allocation.steps else "auto")
        failures, doubts = _differences(allocation, fresh)
        if failures or not doubts:
            break
    if fresh.caveat is not None:
        return Verdict(None, prose("{}", fresh.caveat))
    if mp.isnan(fresh.value) or mp.isnan(fresh.multiplier):
        doubts.append("The digits of U or λ could not be established.")
    if failures or doubts:
        found = failures or doubts
        more = f" ({len(found) - 1} more like it.)" * (len(found) > 1)
        return Verdict(False if failures else None, prose("{}{}", found[0], more))
    return Verdict(True, prose("Every κ, λ and U is right to {} digits, and so is the dropped set.", digits))


def _differences(claimed: Allocation, fresh: Allocation) -> tuple[list[str], list[str]]:
    """What is surely wrong, and what the fresh enclosures are too wide to confirm."""
    failures, doubts, digits = [], [], claimed.digits

    def is_right(stated: Mpf, true: Mpf) -> bool:
        if stated is None or true is None:
            return stated is true
        if not (mp.isfinite(stated) and mp.isfinite(true) and true):
            return bool(stated._mpf_ == true._mpf_)
        with working_bits(bits_for(fresh.digits)):
            return bool(abs(from_mpf(stated) / from_mpf(true) - 1) + arb(10) ** -fresh.digits * 2 <= arb(10) ** -digits)

    def wrong(name: str, stated: Mpf, true: Mpf) -> str:
        a, b = shown_in_full(stated, digits), shown_in_full(true, digits)
        place = next((i for i, pair in enumerate(zip(a, b, strict=False)) if pair[0] != pair[1]), 0)
        start = "…" * (place > 24)
        a, b = (start + shortened(shown[max(0, place - 24) : place + 8]) for shown in (a, b))
        return f"{name} is given as {a}, but it is {b}."

    for name in ("dropped", "at_lower", "at_upper", "unique"):
        if getattr(claimed, name) != getattr(fresh, name):
            failures.append(
                f"{name} is given as {brief(getattr(claimed, name))}, but it is {brief(getattr(fresh, name))}."
            )
    for index, (stated, true) in enumerate(zip(claimed.kappa, fresh.kappa, strict=True)):
        (low, high), (true_low, true_high) = claimed.enclosures[index], fresh.enclosures[index]
        name = f"κ of {claimed._problem.name(index)}"
        if not is_right(stated, true) or not low <= stated <= high:
            failures.append(wrong(name, stated, true))
        elif high < true_low or low > true_high or not (is_right(low, true) and is_right(high, true)):
            failures.append(f"The enclosure of {name} misses the optimum, or is too wide.")
        elif not low <= true_low <= true_high <= high:
            doubts.append(f"The enclosure of {name} is too tight to confirm.")
    for name in ("multiplier", "value", "spent"):
        if not is_right(getattr(claimed, name), getattr(fresh, name)):
            failures.append(wrong(f"The {name}", getattr(claimed, name), getattr(fresh, name)))
    for step, true_step in zip_longest(claimed.steps, fresh.steps):
        if (
            None in (step, true_step)
            or step[::3] != true_step[::3]
            or not all(map(is_right, step[1:3], true_step[1:3]))
        ):
            failures.append(f"Step {(step or true_step).k} of Theorem 1 is not as given.")
    return failures, doubts
