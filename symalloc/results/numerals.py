"""Numbers as a saved result holds them: exactly in binary, and in decimal for people to read.

Digits go through GMP, since Python's own conversion refuses more than 4,300 of them.
"""

import re

import mpmath
from gmpy2 import mpz, remove
from mpmath.libmp import from_man_exp

from symalloc.errors import InputError
from symalloc.evaluate.multiprecision import Mpf
from symalloc.formats.notation import brief, decimal
from symalloc.precision import bits_needed, mp, working_bits

_BINARY = re.compile(r"(-?)0x([0-9a-f]{1,500000})p(-?[0-9]{1,100})")
_DECIMAL = re.compile(r"(?=[-+]?\.?[0-9])([-+]?)([0-9]{0,500000})(?:\.([0-9]{0,500000}))?(?:[eE]([-+]?[0-9]{1,100}))?")
_NOT_FINITE = ("+inf", "-inf", "nan")
BOUND_DIGITS = 6


def to_binary(value: Mpf) -> str:
    """As in C: a hexadecimal mantissa and a power of two."""
    is_negative, mantissa, exponent, _ = value._mpf_
    if not mantissa:
        return str(value)
    return f"{'-' if is_negative else ''}0x{int(mantissa):x}p{exponent}"


def from_binary(stored: object) -> Mpf:
    if stored == "0.0" or stored in _NOT_FINITE:
        return mpmath.mpf(stored)
    match = _BINARY.fullmatch(stored) if isinstance(stored, str) else None
    if match is None:
        raise InputError(f"{brief(stored)} is not a stored number.")
    return mpmath.mp.make_mpf(from_man_exp(mpz(match[1] + match[2], 16), int(match[3])))


def shown_in_full(number: Mpf, digits: int) -> str:
    """One digit more than was asked for, since rounding to d digits can cost up to 5·10^−d."""
    return decimal(number, digits + 1)


def shown_as_upper_bound(number: Mpf) -> str:
    """A short decimal that is not below a number of zero or more."""
    with working_bits():
        return decimal(mp.mpf(number) * (1 + mp.mpf(10) ** (1 - BOUND_DIGITS)), BOUND_DIGITS)


def from_decimal(shown: object, digits: int) -> Mpf:
    """Its value, to well beyond both `digits` and its own length."""
    if shown in _NOT_FINITE:
        return mpmath.mpf(shown)
    mantissa, exponent, length = _parts(shown)
    with working_bits(bits_needed(max(digits, length) + 40)):
        return mpmath.mp.make_mpf((mp.mpf(mantissa) * mp.mpf(10) ** exponent)._mpf_)


def is_rounding_of(shown: str, number: Mpf, digits: int) -> bool:
    """Whether a decimal agrees with a number in all the digits that it shows, and in `digits` + 1 at least."""
    if shown == shown_in_full(number, digits):
        return True
    if shown in _NOT_FINITE or not mp.isfinite(number):
        return False
    length = _parts(shown)[2]
    rounded = shown_in_full(number, max(digits, length - 1))
    return _normal_form(shown) == _normal_form(rounded)


def _parts(shown: object) -> tuple[int, int, int]:
    """A whole mantissa, a power of ten, and how many significant digits are shown."""
    match = _DECIMAL.fullmatch(shown) if isinstance(shown, str) else None
    if match is None:
        raise InputError(f"{brief(shown)} is not a decimal number in a string.")
    sign, whole, fraction, exponent = match.groups("")
    figures = (whole + fraction).lstrip("0")
    mantissa = mpz(figures or "0", 10)
    return -mantissa if sign == "-" else mantissa, int(exponent or 0) - len(fraction), len(figures)


def _normal_form(shown: str) -> tuple[int, int]:
    """The same for any two ways of writing one number."""
    mantissa, exponent, _ = _parts(shown)
    if not mantissa:
        return 0, 0
    stripped, zeros = remove(mantissa, 10)
    return stripped, exponent + zeros
