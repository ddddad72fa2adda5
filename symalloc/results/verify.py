"""`verify`: whether a finished result is right, by a proof that believes nothing but its problem."""

from symalloc.errors import AssumptionError, InfeasibleError, InputError, PrecisionError
from symalloc.formats.notation import prose
from symalloc.precision import working_bits
from symalloc.proof.verdict import Verdict
from symalloc.results.allocation import Allocation
from symalloc.results.claims import Comparison, contradictions
from symalloc.results.solve import solve_problem


@working_bits()
def verify(allocation: Allocation) -> Verdict:
    """Prove a result afresh from its problem alone, assumptions included, or say what fails.

    Every claim is tested: each κ and its enclosure, λ, U, the spending, the items that are dropped or on a bound,
    uniqueness, and the steps of Theorem 1. A result from a file must be right in both its decimal and its binary form.

    Args:
        allocation: What `solve` returned, or what `Allocation.from_json` read.

    Returns:
        A `Verdict`. Its `holds` is True if all is proved, False if some claim is wrong, and None if the claims can be
        neither proved nor refuted. Its `reason` says which claim, or why.

    Raises:
        InputError: If the argument is not an `Allocation`.

    Example:
        >>> from symalloc import solve
        >>> text = solve("log(1 + k)", [2, 1], 5).to_json()
        >>> verify(Allocation.from_json(text)).holds
        True
        >>> verify(Allocation.from_json(text.replace('"dropped": []', '"dropped": [1]'))).holds
        False
    """
    if not isinstance(allocation, Allocation):
        raise InputError("verify takes an Allocation. Read a saved one with Allocation.from_json(text).")
    return by_solving_again(allocation)


def by_solving_again(allocation: Allocation) -> Verdict:
    """Compare each claim with a finer certified optimum. This rests on the prover and the certificate."""
    failures, doubts = contradictions(allocation), []
    try:
        comparison = _compare(allocation)
        failures, doubts = comparison.failures or failures, comparison.doubts
    except InfeasibleError as error:
        failures.append(f"Its problem has no optimum. {error}")
    except (AssumptionError, InputError, PrecisionError) as error:
        doubts.append(str(error))
    if failures:
        return _verdict(False, failures)
    if doubts:
        return _verdict(None, doubts)
    return Verdict(True, prose("Every κ, λ and U is right to {} digits, and so is the dropped set.", allocation.digits))


def _compare(allocation: Allocation) -> Comparison:
    digits = allocation.digits
    for extra in (30, 2 * digits + 200):  # a stored enclosure may be far tighter than its digits
        fresh = solve_problem(allocation._problem, digits + extra, allocation._method)
        comparison = Comparison(allocation, fresh)
        if comparison.failures or not comparison.doubts or not fresh.certified:
            break
    return comparison


def _verdict(holds: bool | None, reasons: list[str]) -> Verdict:
    more = f" ({len(reasons) - 1} more like it.)" if len(reasons) > 1 else ""
    return Verdict(holds, prose("{}{}", reasons[0], more))
