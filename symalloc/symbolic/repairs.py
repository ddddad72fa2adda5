"""A repair to SymPy itself, for a fault that any product of roots can meet and that no caller can step around.

With python-flint installed, SymPy 1.14 may factor an integer into FLINT's integers instead of Python's. A root of that
integer then gets an exponent that mpmath cannot read, and raises TypeError. The repair changes types, and no value.
"""

from functools import wraps
from typing import Any

import sympy as sp


def repair_integer_roots() -> None:
    factors = sp.Integer.factors

    @wraps(factors)
    def in_python_integers(*args: Any, **options: Any) -> Any:
        found = factors(*args, **options)
        return {_plain(prime): _plain(count) for prime, count in found.items()} if isinstance(found, dict) else found

    sp.Integer.factors = in_python_integers


def _plain(number: Any) -> Any:
    return number if isinstance(number, sp.Basic) else int(number)
