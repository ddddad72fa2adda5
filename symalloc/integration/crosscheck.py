"""Compare what the algebra made of an integral with quadrature of the original, at trial values of its symbols."""

import warnings

import sympy as sp
from flint import arb

from symalloc.errors import CrossCheckWarning, InputError
from symalloc.formats.notation import brief
from symalloc.integration.reference import estimate
from symalloc.integration.trial_values import Values, described, trial_values

AGREEMENTS_NEEDED = 3
SHARP_BITS = 16
"""An estimate that has fewer correct bits must still not contradict the result, but is not counted."""


def confirm(original: sp.Integral, result: sp.Expr) -> None:
    """Warn and refuse if the two differ. `result` may itself hold integrals."""
    agreements = 0
    for values in trial_values(original.free_symbols | result.free_symbols):
        expected, found = estimate(original, values), estimate(result, values)
        if expected.is_finite() and found.is_finite() and not expected.overlaps(found):
            _report(original, values, expected, found)
        if _is_sharp(expected) and _is_sharp(found):
            agreements += 1
        if agreements == AGREEMENTS_NEEDED:
            return


def _is_sharp(value: arb) -> bool:
    return bool(value.rel_accuracy_bits() >= SHARP_BITS)


def _report(original: sp.Integral, values: Values, expected: arb, found: arb) -> None:
    message = (
        f"symalloc's result for {brief(original)} is {found.str(10, radius=False)}, but quadrature gives "
        f"{expected.str(10, radius=False)}{described(values)}. "
        "This is a fault in symalloc: please report it, with the input."
    )
    warnings.warn(message, CrossCheckWarning, stacklevel=2)
    raise InputError(f"{message} Until it is mended, give the utility in closed form.")
