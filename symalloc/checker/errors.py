"""The ways in which a check can stop short of a proof."""


class Refuted(Exception):
    """A claim of the file is proved false."""


class Undecided(Exception):
    """A step of the proof did not go through. It may at a higher precision."""


class Unsupported(Undecided):
    """A step of the proof did not go through, and no precision would help."""


class Singular(ArithmeticError):
    """A formula was not shown to be real and finite where it was evaluated."""
