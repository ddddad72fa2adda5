"""How good is someone else's allocation?"""

import warnings
from dataclasses import dataclass, fields
from typing import Any

import mpmath
import sympy as sp
from flint import arb

from symalloc.certify.concave.proof import Solution
from symalloc.certify.concave.totals import ball_sum, exact_positions, optimal_spending, optimal_value
from symalloc.certify.optimum import is_tight
from symalloc.errors import InputError, UncertifiedWarning
from symalloc.evaluate.balls import accurately, ball, to_mpf
from symalloc.evaluate.multiprecision import MPMATH, Mpf
from symalloc.formats.notation import decimal
from symalloc.formats.table import Table
from symalloc.model.exact import checked_digits, exact, nonnegative
from symalloc.model.problem import Item, Problem, is_sequence, make_problem, per_item, spending
from symalloc.precision import bits_needed, doublings, mp, working_bits
from symalloc.reductions.branch import exact_utility_at, slope_beside, utility_at
from symalloc.reductions.segments import ordered, reduce_to_segments
from symalloc.results.allocation import Allocation
from symalloc.results.methods import find_optimum
from symalloc.results.solve import solve_problem, warn_if
from symalloc.symbolic.building import height
from symalloc.symbolic.constants import sign, total

DEFAULT_TOLERANCE = 1e-12
REGRET_BITS = 56
MAX_REGRET_WORK = 2_000_000
"""Bits times items."""


@dataclass(frozen=True, repr=False)
class Grade:
    feasible: bool
    """It keeps the bounds and spends the budget, to within `tolerance` of the budget."""
    regret: Mpf | None
    """U* − U, to 15 digits however small it is; None if the candidate is infeasible."""
    correct_digits: float
    """−log₁₀ of the worst relative error, at most `optimum.digits`. For a dropped item it is relative to E."""
    budget_error: Mpf
    """Σ cᵢ κᵢ − E. At a price it is 0."""
    violated_bounds: tuple[int, ...]
    residual: Mpf
    """The greatest relative gain in marginal value from moving resource between items, or from buying or selling it."""
    wrongly_kept: tuple[int, ...]
    wrongly_dropped: tuple[int, ...]
    optimum: Allocation

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as JSON holds them. The mpf figures become decimal strings."""
        plain = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "optimum"}
        shown = {name: decimal(value, 15) if hasattr(value, "_mpf_") else value for name, value in plain.items()}
        return shown | {"certified": self.optimum.certified}

    def _table(self) -> Table:
        def shown(value: Any) -> Any:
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
    u: Any, p: Any, budget: Any = None, candidate: Any = None, *, digits: int = 30, params: Any = None, lower: Any = 0,
    upper: Any = None, costs: Any = 1, price: Any = None, method: str = "auto", tolerance: Any = DEFAULT_TOLERANCE,
) -> Grade:  # fmt: skip
    """Compare an allocation with the certified optimum.

    A candidate within `tolerance` of feasibility, as floats are, is first moved onto the feasible set, so that
    rounding earns no negative regret. `tolerance=0` demands exact feasibility.

    >>> grade("log(k)", [0.5, 0.5], 2, [0.5, 1.5]).regret  # log(4/3)/2
    mpf('0.14384103622589046')
    """
    with working_bits():
        problem = make_problem(u, p, budget, params=params, lower=lower, upper=upper, costs=costs, price=price)
        grader = Grader(problem, checked_digits(digits), method)
        result = grader.grade(candidate, nonnegative(tolerance, "tolerance"))
    warn_if(result.optimum.caveat)
    return result


def read_candidate(candidate: Any, problem: Problem) -> list[sp.Expr]:
    candidate = getattr(candidate, "kappa", candidate)
    if not is_sequence(candidate):
        raise InputError("The candidate must be a sequence or a mapping with one amount per item.")
    return per_item(candidate, "candidate", problem.labels, exact)


def value_at(problem: Problem, amounts: list[sp.Expr]) -> arb:
    return ball_sum(list(map(utility_at, problem.items, amounts)))


class Grader:
    """Grades any number of candidates for one problem."""

    def __init__(self, problem: Problem, digits: int, method: str = "auto") -> None:
        self.problem, self._concave = problem, reduce_to_segments(problem)
        self._solutions: dict[int, Solution] = {}
        self.optimum = solve_problem(problem, digits, method)

    def grade(self, candidate: Any, tolerance: sp.Expr) -> Grade:
        problem, best = self.problem, self.optimum
        amounts = read_candidate(candidate, problem)
        excess = sp.S.Zero if problem.budget is None else spending(problem.items, amounts) - problem.budget
        clipped = list(map(_clipped, problem.items, amounts))
        violated = tuple(
            index for index, (x, inside) in enumerate(zip(amounts, clipped, strict=True)) if x is not inside
        )
        allowed = tolerance * (spending(problem.items, clipped) if problem.budget is None else problem.budget)
        misses = [excess, *(problem.items[i].cost * (amounts[i] - clipped[i]) for i in violated)]
        feasible = all(ordered((sign(miss) or 0) * miss, allowed) <= 0 for miss in misses)
        regret = self._regret(_rebalanced(problem, clipped)) if feasible else None
        # Another optimum, where there are several, is not wrong for differing from the one that `solve` gives.
        is_other = regret == 0 and not best.unique
        differing = [i for i, x in enumerate(amounts) if (sign(x) == 1) != bool(best.kappa[i]) and not is_other]
        return Grade(
            feasible,
            regret,
            float(best.digits) if is_other else self._correct_digits(amounts),
            _to_mpf(excess),
            violated,
            _residual(problem, clipped),
            tuple(index for index in differing if not best.kappa[index]),
            tuple(index for index in differing if best.kappa[index]),
            best,
        )

    def _correct_digits(self, amounts: list[sp.Expr]) -> float:
        best = self.optimum
        with working_bits(bits_needed(best.digits) + 32):
            errors = [
                abs(MPMATH.number(x) / true - 1) if true else abs(MPMATH.number(item.cost * x)) / (best.spent or 1)
                for item, x, true in zip(self.problem.items, amounts, best.kappa, strict=True)
            ]
            return float(min(max(-mp.log10(max(errors)), 0), best.digits)) if max(errors) else float(best.digits)

    def _regret(self, amounts: list[sp.Expr]) -> Mpf:
        """0 only if that is proved. A regret too small to resolve is given as a bound, with a warning."""
        problem, price = self.problem, self.problem.price or sp.S.Zero
        patience = max(self._concave.problem.max_extra_bits, MAX_REGRET_WORK // (len(amounts) + 60)) + 8 * max(
            map(height, amounts)
        )
        for bits in doublings(192, patience):
            if bits not in self._solutions:
                self._solutions[bits] = find_optimum(self._concave, bits)
            solution = self._solutions[bits]
            with working_bits(solution.precision):
                best, theirs = optimal_value(solution), value_at(problem, amounts)
                if theirs.is_exact() and not theirs.is_finite():
                    return mpmath.inf if best.is_finite() else mpmath.mpf(0)
                regret = best - theirs
                if price:
                    regret -= ball(price) * (optimal_spending(solution) - ball(spending(problem.items, amounts)))
                if is_tight(regret, REGRET_BITS):
                    return to_mpf(regret)
                if bits == 192 and _is_optimal(solution, amounts):
                    return mpmath.mpf(0)
        bound = to_mpf(regret.abs_upper())
        warnings.warn(
            f"The regret is too small to resolve; {decimal(bound, 3)} is an upper bound.",
            UncertifiedWarning,
            stacklevel=5,
        )
        return bound


def _is_optimal(solution: Solution, amounts: list[sp.Expr]) -> bool:
    """Whether algebra shows a feasible candidate to be the optimum, or to tie with it."""
    problem, known = solution.concave.problem, exact_positions(solution)
    if known is None:
        return False
    differences = [
        (item, a, b) for item, a, b in zip(problem.items, solution.by_item(known), amounts, strict=True) if a != b
    ]
    gains: list[Any] = [
        (exact_utility_at(item, a), exact_utility_at(item, b), item.cost * (a - b)) for item, a, b in differences
    ]
    if any(None in gain for gain in gains):
        return False
    return sign(total(best - theirs - (problem.price or 0) * extra for best, theirs, extra in gains)) == 0


def _to_mpf(value: sp.Expr) -> Mpf:
    return to_mpf(accurately(lambda: ball(value), 64, 4096 + 2 * height(value))) if sign(value) else mpmath.mpf(0)


def _clipped(item: Item, x: sp.Expr) -> sp.Expr:
    return item.lower if ordered(x, item.lower) < 0 else item.upper if ordered(x, item.upper) > 0 else x


def _rebalanced(problem: Problem, amounts: list[sp.Expr]) -> list[sp.Expr]:
    """Put any small error in the budget on the items with most room above their lower bounds."""
    if problem.budget is None:
        return amounts
    amounts, items = list(amounts), problem.items
    missing = problem.budget - spending(items, amounts)
    for index in sorted(
        range(len(items)), key=lambda i: ball(items[i].cost * (amounts[i] - items[i].lower)).mid(), reverse=True
    ):
        if not sign(missing):
            break
        item = items[index]
        moved = _clipped(item, amounts[index] + missing / item.cost)
        missing, amounts[index] = missing - item.cost * (moved - amounts[index]), moved
    return amounts


def _residual(problem: Problem, amounts: list[sp.Expr]) -> Mpf:
    pairs = list(zip(problem.items, amounts, strict=True))
    can_rise = [(item, x) for item, x in pairs if ordered(x, item.upper) < 0]
    can_fall = [(item, x) for item, x in pairs if ordered(x, item.lower) > 0]

    def evaluate() -> arb:
        price = [] if problem.price is None else [ball(problem.price)]
        gains = [slope_beside(item, x, 1) for item, x in can_rise] + price
        losses = [slope_beside(item, x, -1) for item, x in can_fall] + price
        if any(slope.is_nan() for slope in gains + losses):
            return arb.nan()
        if not gains or not losses or not (gain := max(gains, key=arb.mid)) > 0:
            return arb(0)
        loss = min(losses, key=arb.mid)
        return (1 - loss / gain).max(0) if gain.is_finite() and loss.is_finite() else arb(int(loss.is_finite()))

    found = accurately(evaluate, 50, 256 + 2 * max(map(height, amounts)))
    return mpmath.mpf(0) if found.contains(0) and found.is_finite() else to_mpf(found)
