"""Guess an exact fraction from a ball. Whoever uses the guess must confirm it by algebra."""

import sympy as sp
from flint import arb

from symalloc.evaluate.balls import to_rational
from symalloc.proof.region import simplest_between

MAX_EXPONENT = 100_000
CHANCE_BITS = 8


def has_modest_size(value: arb) -> bool:
    """Whether it is positive, and neither too large nor too small to be written out as a fraction."""
    return bool(arb((1, -MAX_EXPONENT)) < value < arb((1, MAX_EXPONENT)))


def short_fraction_in(enclosure: arb) -> sp.Rational | None:
    """A fraction in the ball that is too short to be there by chance."""
    if not has_modest_size(enclosure):
        return None
    guess = simplest_between(to_rational(enclosure.lower()), to_rational(enclosure.upper()))
    if enclosure.is_exact() or (guess.p * guess.q).bit_length() < enclosure.rel_accuracy_bits() - CHANCE_BITS:
        return guess
    return None
