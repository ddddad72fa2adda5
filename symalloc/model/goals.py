"""What decides how much is spent in all: a budget, a price, or a target for the overall utility."""

from dataclasses import dataclass
from typing import TypeAlias

import sympy as sp


@dataclass(frozen=True)
class Budget:
    """Maximise U while spending exactly `amount`, or at most that much if it is a ceiling."""

    amount: sp.Expr
    is_ceiling: bool = False


@dataclass(frozen=True)
class Price:
    """Maximise U less `amount` for each unit that is spent."""

    amount: sp.Expr


@dataclass(frozen=True)
class Target:
    """Spend the least at which U reaches `amount`."""

    amount: sp.Expr


Goal: TypeAlias = Budget | Price | Target
