"""The algorithm of the paper's Theorem 1, step by step: admit items in order of p while λ < p_{k+1}·f(0)."""

from dataclasses import replace
from functools import cmp_to_key, partial

import sympy as sp

from symalloc.certify.certificate import Position
from symalloc.certify.precise import Solution, find_optimum
from symalloc.errors import AssumptionError, InputError
from symalloc.evaluate.balls import accurately, to_mpf
from symalloc.model.problem import Problem
from symalloc.model.utility import formula_of
from symalloc.proof.prover import prover_for
from symalloc.proof.region import Region
from symalloc.reductions.branch import slope_beside
from symalloc.reductions.segments import ConcaveProblem, Place, ordered, reduce_to_segments
from symalloc.results.allocation import Step

MAX_ITEMS = 2000


def run_theorem1(concave: ConcaveProblem, bits: int) -> tuple[Solution, tuple[Step, ...]]:
    problem = concave.problem
    _check_scope(concave)
    by_weight = cmp_to_key(ordered)
    items = sorted(problem.items, key=lambda item: by_weight(item.p), reverse=True)

    def sharing(k: int) -> Solution:
        """Solves g(λ) = E, where g sums f⁻¹(λ/pᵢ) over the k most likely items. For k = 1, λ = p₁·f(E)."""
        return find_optimum(reduce_to_segments(Problem(tuple(items[:k]), problem.budget, None, tuple(range(k)))), bits)

    steps, current = [], sharing(1)
    for k in range(1, len(items)):
        threshold = accurately(partial(slope_beside, items[k], sp.S.Zero, 1), bits)
        enters = bool(current.multiplier < threshold)
        if not enters and problem.budget and current.multiplier.overlaps(threshold):
            # Too close for these balls. By Lemma 4 the test holds exactly when item k + 1 would get resource.
            enters = sharing(k + 1).positions[-1] != 0
        steps.append(Step(k, to_mpf(current.multiplier), to_mpf(threshold), enters))
        if not enters:
            break
        current = sharing(k + 1)
    else:
        steps.append(Step(len(items), to_mpf(current.multiplier), None, False))
    is_clear = steps[-1].threshold is None or current.multiplier > threshold
    return _padded(concave, current) if is_clear else find_optimum(concave, bits), tuple(steps)


def _padded(concave: ConcaveProblem, head: Solution) -> Solution:
    """Eq. (3): the remaining items get nothing. The last test is the proof that this is optimal."""
    known = {group.item: (group, position) for group, position in zip(head.concave.groups, head.positions, strict=True)}
    places = [Place.LOW] * len(concave.segments)
    inner: dict[int, Position] = {}
    for group in (group for group in concave.groups if group.item in known):
        for index, old in zip(group.indices_of_segments, known[group.item][0].indices_of_segments, strict=True):
            places[index] = head.proof.places[old]
            inner |= {index: head.proof.inner[old]} if old in head.proof.inner else {}
    positions = [known[group.item][1] if group.item in known else sp.S.Zero for group in concave.groups]
    proof = replace(head.proof, places=places, inner=inner)
    return Solution(concave, proof, positions, head.multiplier, head.precision)


def _check_scope(concave: ConcaveProblem) -> None:
    problem = concave.problem
    first = problem.items[0]._replace(lower=sp.S.Zero, upper=sp.oo, cost=sp.S.One)
    if problem.budget is None or any(item != first._replace(p=item.p) for item in problem.items):
        raise InputError("Theorem 1 covers one utility and a budget, without bounds or costs. Use method='auto'.")
    if len(problem.items) > MAX_ITEMS:
        raise InputError(f"Theorem 1 takes time quadratic in N, so it stops at {MAX_ITEMS:,} items. Use method='auto'.")
    if any(segment.branch.is_linear and segment.weight for segment in concave.segments):
        formula = formula_of(first.utility, first.values)
        verdict = prover_for(formula, Region(sp.S.Zero, problem.budget)).strictly_concave
        raise AssumptionError(f"Theorem 1 needs an invertible f. {verdict.reason} Use method='auto'.", verdict)
