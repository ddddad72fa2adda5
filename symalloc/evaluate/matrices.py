"""Whether a symmetric matrix is positive definite, by the signs of the pivots in Gaussian elimination."""

from collections.abc import Sequence
from typing import Any


def is_positive_definite(matrix: Sequence[Sequence[Any]], or_semidefinite: bool = False) -> bool:
    """True only if that is proved. For balls it then holds of every symmetric matrix within them.

    >>> from flint import fmpq
    >>> ones = [[fmpq(1), fmpq(1)], [fmpq(1), fmpq(1)]]
    >>> is_positive_definite(ones), is_positive_definite(ones, or_semidefinite=True)
    (False, True)
    """
    rows = [list(row[i:]) for i, row in enumerate(matrix)]  # each from the diagonal on
    for i, row in enumerate(rows):
        if or_semidefinite and all(entry == 0 for entry in row):
            continue
        if not row[0] > 0:
            return False
        for offset in range(1, len(row)):
            factor = row[offset] / row[0]
            rows[i + offset] = [a - factor * b for a, b in zip(rows[i + offset], row[offset:], strict=True)]
    return True
