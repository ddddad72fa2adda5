"""From a proved solution to the `Allocation` that users get."""

import warnings
from functools import partial

import mpmath
from flint import arb
from mpmath.libmp import fzero, mpf_add, mpf_sub

from symalloc.certify.certificate import is_tight
from symalloc.certify.precise import Solution, find_optimum
from symalloc.certify.totals import exact_value, optimal_spending, optimal_value
from symalloc.errors import UncertifiedWarning
from symalloc.evaluate.balls import accurately, ball, to_mpf
from symalloc.evaluate.multiprecision import Mpf
from symalloc.precision import GUARD_BITS, bits_needed, doublings, working_bits
from symalloc.results.allocation import Allocation, Step
from symalloc.symbolic.constants import compare, sign

ON_THRESHOLD = (
    "The problem is on a threshold, or too near one to tell, and algebra cannot settle which. "
    "An item shown on a bound may be off it by the width of its enclosure."
)
"""The one caveat under which the assumptions are still proved."""


def allocation_of(solution: Solution, digits: int, steps: tuple[Step, ...] = ()) -> Allocation:
    concave, bits = solution.concave, bits_needed(digits)
    rows = []
    with working_bits(solution.precision):
        for index, (group, position) in enumerate(zip(concave.groups, solution.positions, strict=True)):
            is_exact = not isinstance(position, arb)
            centre = accurately(partial(ball, position), solution.precision) if is_exact else position
            if centre.is_exact() and not is_exact:  # by luck; only algebra may claim a point enclosure
                centre = arb(centre, centre * arb((1, -bits - 8)))
            box = centre if solution.proof.blur is None else arb(centre, solution.leeway(index))
            on_bound = [is_exact and compare(position, bound) == 0 for bound in (group.item.lower, group.item.upper)]
            rows.append((middle := to_mpf(centre), _ends(middle, box, solution.precision), *on_bound))
        spent = (
            optimal_spending(solution)
            if concave.slack is None
            else accurately(lambda: ball(concave.problem.budget), bits)
        )
    kappa, enclosures, at_lower, at_upper = zip(*solution.by_item(rows), strict=True)
    return Allocation(
        kappa,
        enclosures,
        to_mpf(solution.multiplier),
        to_mpf(spent),
        tuple(index for index, is_on in enumerate(at_lower) if is_on),
        tuple(index for index, is_on in enumerate(at_upper) if is_on),
        solution.proof.unique,
        digits,
        _caveat(solution),
        steps,
        concave.problem,
        lambda: _value_of(solution, bits),
    )


def _ends(middle: Mpf, box: arb, precision: int) -> tuple[Mpf, Mpf]:
    if box.is_exact():
        return middle, middle
    radius = to_mpf(box.rad())._mpf_
    low, high = mpf_sub(middle._mpf_, radius, precision, "f"), mpf_add(middle._mpf_, radius, precision, "c")
    return mpmath.mp.make_mpf(fzero if low[0] else low), mpmath.mp.make_mpf(high)


def _caveat(solution: Solution) -> str | None:
    return solution.concave.doubt or (None if solution.proof.blur is None else ON_THRESHOLD)


def _value_of(solution: Solution, bits: int) -> Mpf:
    """Terms of U may cancel, so it can need a finer optimum than κ itself does. NaN, with a warning, if none does."""
    for extra in (0, *doublings(64, 2 * solution.concave.patience)):
        solution = find_optimum(solution.concave, bits + extra) if extra else solution
        with working_bits(solution.precision):
            value = optimal_value(solution)
            if is_tight(value, bits - GUARD_BITS // 2) or value.is_exact():
                return to_mpf(value)
            if extra and (known := exact_value(solution)) is not None and sign(known) == 0:
                return mpmath.mpf(0)
        if solution.concave.doubt and extra > 256:
            break
    message = f"U is given as NaN: its digits could not be established. It lies in {value.str(6)}."
    warnings.warn(message, UncertifiedWarning, stacklevel=4)
    return mpmath.nan
