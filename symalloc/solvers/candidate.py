"""A guess at the optimum, which the finders produce and the certificate does not trust."""

from dataclasses import dataclass

from symalloc.evaluate.multiprecision import Mpf
from symalloc.reductions.segments import Place


@dataclass
class Candidate:
    level: Mpf
    """The multiplier λ."""
    places: list[Place]
    """One for each segment."""
    points: dict[int, Mpf]
    """κ for the segments that are FREE, by index."""
    accuracy: int
    """How many bits of the points are believed right."""
    lost_bits: int = 0
    """How many bits an evaluation of f was seen to lose."""
