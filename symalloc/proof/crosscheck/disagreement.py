"""What happens when ball arithmetic contradicts the prover."""

import warnings
from collections import deque

from symalloc.errors import CrossCheckWarning

REPORTED: deque[str] = deque(maxlen=100)
"""The latest reports. The test suite reads them here, where no warning filter can hide them."""


class Disagreement(Exception):
    """Ball arithmetic contradicts a claim. The message names the formula, the claim and the place."""


def report(disagreement: Disagreement) -> None:
    REPORTED.append(str(disagreement))
    message = (
        f"symalloc withdrew a result that failed its own numerical check: {disagreement}. "
        "This is a fault in symalloc. Please report it, with this message and your utility."
    )
    warnings.warn(message, CrossCheckWarning, stacklevel=2)
