"""How good is someone else's allocation?

It is set against the certified optimum, by the value that it gives up and by the digits that it gets right.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import mpmath
import sympy as sp
from flint import arb

from symalloc.certify.concave.proof import Solution
from symalloc.certify.optimum import Optimum, is_tight
from symalloc.errors import InputError, UncertifiedWarning
from symalloc.evaluate.balls import accurately, ball, to_mpf
from symalloc.evaluate.multiprecision import MPMATH, Mpf
from symalloc.formats.notation import decimal
from symalloc.formats.table import Table
from symalloc.model.exact import checked_digits, exact, nonnegative
from symalloc.model.inputs import Number, Params, PerItem, Utilities, Weights
from symalloc.model.problem import Item, Problem, is_sequence, make_problem, per_item, spending
from symalloc.precision import bits_needed, doublings, lazy, mp, working_bits
from symalloc.reductions.branch import utility_at
from symalloc.reductions.segments import ordered
from symalloc.reductions.values import ball_sum
from symalloc.results.allocation import Allocation
from symalloc.results.solve import solve_problem, warn_if
from symalloc.studies.refining import solver_for
from symalloc.studies.residual import meets_conditions, residual
from symalloc.symbolic.building import height
from symalloc.symbolic.constants import sign

DEFAULT_TOLERANCE = 1e-12
REGRET_BITS = 56
FIRST_BITS = 192
MAX_REGRET_WORK = 2_000_000
"""Bits times items."""


@dataclass(frozen=True, repr=False)
class Grade:
    """The result of `grade`.

    Attributes:
        feasible: The candidate keeps the bounds and spends the budget, to within the tolerance.
        regret: U* − U, less any price, to 15 digits however small it is. None if the candidate is infeasible.
        correct_digits: −log₁₀ of the worst relative error, at most `optimum.digits`. For a dropped item the error is
            relative to the budget.
        budget_error: Σ cᵢ κᵢ − E. At a price it is 0.
        violated_bounds: The indices of the items that are outside their bounds, by however little.
        residual: The greatest gain in marginal value from moving resource between items, or from buying or selling
            it, relative to the larger of the two marginal values in size. It is 0 at an optimum, and at most 2.
        wrongly_kept: The indices of the items that get resource, although the optimum drops them.
        wrongly_dropped: Those of the items that get none, although the optimum keeps them.
        optimum: The `Allocation` that the candidate was compared with.

    Example:
        >>> graded = grade("log(1 + k)", [4, 1], 2, [1, 1])
        >>> graded.feasible, graded.wrongly_kept, float(graded.residual)
        (True, (1,), 0.75)
    """

    feasible: bool
    regret: Mpf | None
    correct_digits: float
    budget_error: Mpf
    violated_bounds: tuple[int, ...]
    residual: Mpf
    wrongly_kept: tuple[int, ...]
    wrongly_dropped: tuple[int, ...]
    optimum: Allocation

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as JSON holds them.

        Returns:
            Every field but `optimum`, with the mpmath numbers as decimal strings, and `certified`.

        Example:
            >>> grade("log(k)", [1, 1], 2, [0.5, 1.5]).to_dict()["regret"]
            '0.287682072451781'
        """
        plain = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "optimum"}
        shown = {name: decimal(value, 15) if hasattr(value, "_mpf_") else value for name, value in plain.items()}
        return shown | {"certified": self.optimum.certified}

    def _table(self) -> Table:
        def shown(value: object) -> object:
            if isinstance(value, tuple):
                return ", ".join(str(self.optimum.labels[index]) for index in value) or "none"
            return "none, since the candidate is infeasible" if value is None else value

        return Table(
            {"measure": name.replace("_", " "), "value": shown(value)} for name, value in self.to_dict().items()
        )

    def __repr__(self) -> str:
        return self._table().to_text()

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()


def grade(
    u: Utilities,
    p: Weights,
    budget: Number | None = None,
    candidate: Weights | Allocation | None = None,
    *,
    digits: int = 30,
    params: Params | None = None,
    lower: PerItem = 0,
    upper: PerItem = None,
    costs: PerItem = 1,
    price: Number | None = None,
    method: str = "auto",
    tolerance: Number = DEFAULT_TOLERANCE,
) -> Grade:
    """Compare an allocation with the certified optimum.

    Args:
        u: The utility, or one for each item.
        p: The weights.
        budget: What is to be spent. Give this or `price`.
        candidate: The allocation to grade: one amount for each item, in order or by label, or a result with `.kappa`.
        digits: Those of the optimum, and so the most that the candidate can be credited with.
        params: Values for the utility's parameters.
        lower: The least κ, for all items or for each.
        upper: The most κ, for all items or for each.
        costs: What a unit of κ costs, for all items or for each.
        price: What a unit of spending costs, in place of a budget.
        method: How the optimum is found, as in `solve`.
        tolerance: The share of the budget by which a feasible candidate may miss it or a bound, as floats do. Such a
            candidate is first moved onto the feasible set, so that rounding earns no negative regret.

    Returns:
        A `Grade`. A regret that is too small to resolve is given as an upper bound, with an `UncertifiedWarning`.

    Raises:
        InputError: An argument cannot be read.
        AssumptionError: `solve` refuses the utility.
        InfeasibleError: The problem has no optimum.

    Example:
        >>> grade("log(k)", [0.5, 0.5], 2, [0.5, 1.5]).regret  # log(4/3)/2
        mpf('0.14384103622589046')
    """
    with working_bits():
        problem = make_problem(u, p, budget, params=params, lower=lower, upper=upper, costs=costs, price=price)
        grader = Grader(problem, checked_digits(digits), method)
        result = grader.grade(candidate, nonnegative(tolerance, "tolerance"))
    warn_if(result.optimum.caveat)
    return result


def read_candidate(candidate: object, problem: Problem) -> list[sp.Expr]:
    candidate = getattr(candidate, "kappa", candidate)
    if not is_sequence(candidate):
        raise InputError("The candidate must be a sequence or a mapping with one amount per item.")
    return per_item(candidate, "candidate", problem.labels, exact)


def value_at(problem: Problem, amounts: list[sp.Expr]) -> arb:
    return ball_sum(list(map(utility_at, problem.items, amounts)))


class Grader:
    """Grades any number of candidates for one problem."""

    def __init__(self, problem: Problem, digits: int, method: str = "auto") -> None:
        self.problem = problem
        self.optimum = solve_problem(problem, digits, method)

    def grade(self, candidate: object, tolerance: sp.Expr) -> Grade:
        problem, best = self.problem, self.optimum
        amounts = read_candidate(candidate, problem)
        clipped = list(map(_clipped, problem.items, amounts))
        violated = tuple(index for index, amount in enumerate(amounts) if amount is not clipped[index])
        if problem.budget is None:
            excess, allowed = sp.S.Zero, tolerance * spending(problem.items, clipped)
        else:
            excess, allowed = spending(problem.items, amounts) - problem.budget, tolerance * problem.budget
        misses = [excess, *(problem.items[index].cost * (amounts[index] - clipped[index]) for index in violated)]
        feasible = all(ordered(-allowed, miss) <= 0 and ordered(miss, allowed) <= 0 for miss in misses)
        regret = self._regret(_rebalanced(problem, clipped)) if feasible else None

        if regret == 0 and not best.unique:  # it is not wrong for differing from the optimum that `solve` gives
            digits, differing = float(best.digits), []
        else:
            digits = self._correct_digits(amounts)
            differing = [index for index, x in enumerate(amounts) if (sign(x) == 1) != bool(best.kappa[index])]
        return Grade(
            feasible=feasible,
            regret=regret,
            correct_digits=digits,
            budget_error=_to_mpf(excess),
            violated_bounds=violated,
            residual=residual(problem, clipped),
            wrongly_kept=tuple(index for index in differing if not best.kappa[index]),
            wrongly_dropped=tuple(index for index in differing if best.kappa[index]),
            optimum=best,
        )

    def _correct_digits(self, amounts: list[sp.Expr]) -> float:
        best = self.optimum
        with working_bits(bits_needed(best.digits) + 32):
            worst = mp.zero
            for item, amount, true in zip(self.problem.items, amounts, best.kappa, strict=True):
                if true:
                    worst = max(worst, abs(MPMATH.number(amount) / true - 1))
                else:
                    worst = max(worst, abs(MPMATH.number(item.cost * amount)) / (best.spent or 1))
            if not worst:
                return float(best.digits)
            return float(min(max(-mp.log10(worst), 0), best.digits))

    @lazy
    def _solve(self) -> Callable[[int], Optimum]:
        """For the regret. An item that its bounds fix adds the same to both values, and that may be −∞."""
        items = [item if ordered(item.lower, item.upper) else item._replace(p=sp.S.Zero) for item in self.problem.items]
        return solver_for(
            replace(self.problem, items=tuple(items)), "global" if self.optimum._method == "global" else "auto"
        )

    def _regret(self, amounts: list[sp.Expr]) -> Mpf:
        """0 only if that is proved. A regret too small to resolve is given as a bound, with a warning."""
        affordable = MAX_REGRET_WORK // (len(amounts) + 60)
        most_bits = max(self.problem.max_extra_bits, affordable) + 8 * max(map(height, amounts))
        for bits in doublings(FIRST_BITS, most_bits):
            optimum = self._solve(bits)
            with working_bits(optimum.precision):
                best, theirs = optimum.value(), value_at(optimum.problem, amounts)
                if theirs.is_exact() and not theirs.is_finite():
                    return mpmath.inf if best.is_finite() else mpmath.mpf(0)
                regret = best - theirs
                if self.problem.price:
                    regret -= ball(self.problem.price) * (optimum.spent - ball(spending(self.problem.items, amounts)))
                if is_tight(regret, REGRET_BITS):
                    return to_mpf(regret)
                # Only in a concave problem do the local conditions prove an optimum.
                is_concave = isinstance(optimum.details, Solution)
                if bits == FIRST_BITS and is_concave and meets_conditions(self.problem, amounts):
                    return mpmath.mpf(0)
        bound = to_mpf(regret.abs_upper())
        message = f"The regret is too small to resolve; {decimal(bound, 3)} is an upper bound."
        warnings.warn(message, UncertifiedWarning, stacklevel=4)
        return bound


def _to_mpf(value: sp.Expr) -> Mpf:
    return to_mpf(accurately(lambda: ball(value), 64, 4096 + 2 * height(value))) if sign(value) else mpmath.mpf(0)


def _clipped(item: Item, amount: sp.Expr) -> sp.Expr:
    if ordered(amount, item.lower) < 0:
        return item.lower
    return item.upper if ordered(amount, item.upper) > 0 else amount


def _rebalanced(problem: Problem, amounts: list[sp.Expr]) -> list[sp.Expr]:
    """Put any small error in the budget on the items that hold most above their lower bounds."""
    if problem.budget is None:
        return amounts
    amounts = list(amounts)
    missing = problem.budget - spending(problem.items, amounts)
    held = [ball(item.cost * (x - item.lower)).mid() for item, x in zip(problem.items, amounts, strict=True)]
    for index in sorted(range(len(held)), key=held.__getitem__, reverse=True):
        if not sign(missing):
            break
        item = problem.items[index]
        moved = _clipped(item, amounts[index] + missing / item.cost)
        missing -= item.cost * (moved - amounts[index])
        amounts[index] = moved
    return amounts
