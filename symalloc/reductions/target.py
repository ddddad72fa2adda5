"""A target as a problem on bounded ranges, or the proof that it is never reached.

No item can reach further than some budget that meets the target would let it, and u need be concave only that far.
Such a budget is found by trial. It is only a guess, as the certificate checks that the optimum spends no more.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Protocol

import sympy as sp
from flint import arb

from symalloc.errors import AssumptionError, PrecisionError
from symalloc.evaluate.balls import ball, sign_of_ball, to_mpf, to_rational
from symalloc.evaluate.intervals import MINUS_INFINITY
from symalloc.formats.notation import decimal, plain_number, shortened
from symalloc.model.feasibility import never_reached
from symalloc.model.goals import Budget, Price
from symalloc.model.problem import Item, Problem
from symalloc.precision import doublings, working_bits
from symalloc.progress import advance
from symalloc.proof.region import simplest_between
from symalloc.reductions.assumptions import refuse_jump_at_zero
from symalloc.reductions.branch import VALUE, utility_at
from symalloc.reductions.fractions import MAX_EXPONENT
from symalloc.reductions.segments import ConcaveProblem, reduce_to_segments
from symalloc.symbolic.building import height
from symalloc.symbolic.constants import compare, total

TRIAL_BITS = 64
MAX_TRIALS = 40
QUICK_TRIALS = 3
"""After this many budgets that fall short, it is worth a proof on the whole range to see if any would do."""
MAX_SHRINKINGS = 5
"""How often a smaller budget is tried when u is not concave under any so far."""
BLIND_DOUBLINGS = 20
"""How far beyond the first estimate budgets are tried when it is unknown whether the target can be reached."""
ESTIMATE_BITS = 10


class Solved(Protocol):
    """What is needed here of a certified optimum."""

    multiplier: arb
    precision: int

    @property
    def value(self) -> Callable[[], arb]: ...

    @property
    def exact_value(self) -> Callable[[], sp.Expr | None] | None: ...


Solver = Callable[[Problem, int], Solved]


def reduce_for_target(problem: Problem, solve: Solver) -> ConcaveProblem:
    """`solve(problem, bits)` must give the certified optimum for a ceiling or a price."""
    for utility, values in {(item.utility, item.values) for item in problem.items if item.p and not item.lower}:
        refuse_jump_at_zero(utility, values)
    spare = _Trials(problem, solve).sufficient_spare()
    return reduce_to_segments(problem, problem.least_spending + spare)


class _Trials:
    """Tries ceilings, each given as the spare budget: what it leaves once the lower bounds are paid for."""

    def __init__(self, problem: Problem, solve: Solver) -> None:
        self._problem, self._solve = problem, solve
        self._check_reachable = cache(partial(_check_supremum, problem, solve))
        self._needed: sp.Expr = sp.S.Zero
        """No smaller spare budget reaches the target, if u is concave as far as that one does."""
        self._first_estimate: sp.Expr = sp.S.Zero
        self._refusals: list[tuple[sp.Expr, AssumptionError]] = []
        """Ever smaller spare budgets, under each of which an item could reach where u is not concave."""

    def sufficient_spare(self) -> sp.Expr:
        spare = sp.S.Zero
        for count in range(MAX_TRIALS):
            advance("Bounding the target")
            try:
                if self._reaches_target(spare):
                    return spare
            except AssumptionError as error:
                self._refusals.append((spare, error))
            spare = self._before_refusal(spare) if self._refusals else self._larger(spare, count)
        raise self._refusals[-1][1] if self._refusals else self._out_of_range()

    def _reaches_target(self, spare: sp.Expr) -> bool:
        """If not, `_needed` rises. A U that cannot be told from the target counts, and is left to the certificate."""
        ceiling = replace(self._problem, goal=Budget(self._problem.least_spending + spare, is_ceiling=True))
        side, solved, excess = _compare_value(ceiling, self._problem.goal.amount, self._solve)
        if side is None and spare:
            self._check_reachable()
            return True
        if side is not None and side >= 0:
            return True
        # The best U is concave in the budget, so it lies below its tangent.
        further = -excess / solved.multiplier
        self._needed = max(self._needed, spare + _fraction_below(further))
        self._first_estimate = self._first_estimate or self._needed
        if solved.multiplier.is_zero() and self._refusals:  # more gains nothing as long as u stays concave
            self._needed = self._refusals[-1][0]
        return False

    def _before_refusal(self, last: sp.Expr) -> sp.Expr:
        """The next to try between what is needed and what was refused. With nothing between, the refusal stands."""
        refused, error = self._refusals[-1]
        if refused <= self._needed:
            raise error
        if last != refused:
            return simplest_between(self._needed, (self._needed + refused) / 2)
        if self._needed:
            return self._needed
        if len(self._refusals) > MAX_SHRINKINGS:
            raise self._refusals[0][1]
        return refused / 16 ** len(self._refusals)

    def _larger(self, last: sp.Expr, count: int) -> sp.Expr:
        """The next power of two to try: past the tangent's estimate, but growing warily at first."""
        if not self._needed:
            return sp.S.One
        exponent = _exponent_above(max(2 * self._needed, 4 * last))
        last_exponent = _exponent_above(max(last, sp.S.One))
        if count < QUICK_TRIALS:
            return sp.Integer(2) ** min(exponent, last_exponent + 6)
        most = MAX_EXPONENT
        if not self._check_reachable():
            most = min(most, _exponent_above(max(self._first_estimate, sp.S.One)) + BLIND_DOUBLINGS)
        if last_exponent >= most:
            raise self._out_of_range()
        jump = 2 ** max(1, count - 2 * QUICK_TRIALS)
        exponent = max(exponent, _exponent_above(last) + jump)
        return sp.Integer(2) ** min(exponent, last_exponent + 8 * jump, most)

    def _out_of_range(self) -> PrecisionError:
        target = _shown(self._problem.goal.amount)
        if self._check_reachable():
            return PrecisionError(f"The target {target} needs more than 2^{MAX_EXPONENT}. Lower it, or rescale κ.")
        return PrecisionError(
            f"No budget that was tried reaches the target {target}, and it is undecided whether any does. "
            "Lower the target, or give upper bounds."
        )


def _compare_value(problem: Problem, wanted: sp.Expr, solve: Solver) -> tuple[int | None, Solved, arb]:
    """The sign of the optimal U less `wanted`, or None if nothing can tell; the optimum; and that difference."""
    for bits in doublings(TRIAL_BITS, problem.max_extra_bits + 3 * height(wanted)):
        solved = solve(problem, bits)
        with working_bits(solved.precision):
            value = solved.value()
            excess = value - ball(wanted) if value.is_finite() else value
            side = sign_of_ball(excess)
            if side is None and not value.is_nan() and solved.exact_value is not None:
                exact = solved.exact_value()
                side = None if exact is None else compare(exact, wanted)
        if side is not None or value.is_nan():
            break
    return side, solved, excess


def _check_supremum(problem: Problem, solve: Solver) -> bool | None:
    """True if the target can be reached, and None if that is unknown. Raises `InfeasibleError` if it cannot.

    The target is compared with the most that U can be or approach, provided that each u is concave on its whole range.
    """
    try:
        whole = reduce_to_segments(problem)
    except AssumptionError:
        return None
    if whole.doubt is not None:
        return None
    # A concave u that stays above −∞ never falls, so unless it ends flat its limit is approached and not reached.
    limits: list[sp.Expr] = []
    attaining: list[Item] = []
    for group in whole.groups:
        limit = -sp.oo
        if group.high is sp.oo and not group.segments[-1].is_flat:
            limit = group.segments[-1].branch.exact_limit(VALUE, sp.oo, -1)
        if limit is None:
            return None
        if limit == -sp.oo:
            attaining += [group.item] * len(group.indices)
        else:
            limits.append(len(group.indices) * group.item.p * limit)
    if any(not group.segments and utility_at(group.item, group.low) == MINUS_INFINITY for group in whole.groups):
        raise never_reached(problem, "a bound holds an item where its utility is −∞")
    if sp.oo in limits:
        return True
    wanted = problem.goal.amount - total(limits)
    if attaining:
        free_of_charge = Problem(tuple(attaining), Price(sp.S.Zero), tuple(range(len(attaining))))
        side, solved, _ = _compare_value(free_of_charge, wanted, solve)
        attained = solved.value()
    else:
        side, attained = compare(sp.S.Zero, wanted), arb(0)
    if side is None:
        return None
    if side > 0 or (side == 0 and not limits):
        return True
    supremum = decimal(to_mpf(attained + ball(total(limits))), 15)
    raise never_reached(problem, f"U only approaches {supremum}" if limits else f"U is at most {supremum}")


def _shown(number: sp.Expr) -> str:
    return shortened(plain_number(number))


def _fraction_below(value: arb) -> sp.Expr:
    """A short fraction a little below a positive ball; 0 for any other."""
    if not (value.is_finite() and value > arb((1, -MAX_EXPONENT))):
        return sp.S.Zero
    most = to_rational(value.min(arb((1, MAX_EXPONENT))).lower())
    return simplest_between(most - most / 2**ESTIMATE_BITS, most)


def _exponent_above(number: sp.Rational) -> int:
    """The least n for which 2ⁿ is not below a positive fraction."""
    exponent = number.p.bit_length() - number.q.bit_length()
    return exponent if number <= sp.Integer(2) ** exponent else exponent + 1
