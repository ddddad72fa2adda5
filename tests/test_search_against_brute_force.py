"""The search agrees with trying everything, on small random problems with ties, jumps and steps."""

import numpy as np
import pytest
from brute_force import TOLERANCE, random_case

import symalloc as sa
from symalloc.checker import check


def compare_with_brute_force(seed):
    case = random_case(seed)
    grid = case.on_grid(16)
    most = grid.max(initial=-np.inf)
    try:
        best = sa.solve(**case.arguments, digits=20)
    except sa.InfeasibleError as error:
        if "only approached" in str(error):  # then a finer grid keeps doing better
            assert case.on_grid(32).max() > most + TOLERANCE or not case.is_on_grid
        else:
            assert most == -np.inf, error
        return True
    kappa = best.to_numpy()
    for x, low, high, step in zip(kappa, case.lower, case.upper, case.step, strict=True):
        assert low <= x <= high and (step is None or x % float(step) == 0)
    assert case.value(kappa) == pytest.approx(float(best.value), abs=TOLERANCE)
    ours = float(case.objective(kappa))
    assert ours > -np.inf and ours >= most - TOLERANCE
    if case.is_on_grid:
        assert ours <= most + TOLERANCE
    if case.is_on_grid and "target" not in case.goal:
        assert best.unique is bool((grid >= most - TOLERANCE).sum() == 1)
    # Ties that rest on an identity, such as the symmetry of the logistic function, cannot be settled.
    assert best.certified or best.gap < 0.01
    holds = check(text := best.to_json()).holds
    assert holds is True if best.certified and '"tree"' in text else holds is not False
    return best.certified


@pytest.mark.filterwarnings("ignore::symalloc.UncertifiedWarning")
@pytest.mark.parametrize("first", range(0, 500, 100))
def test_random_problems(first):
    assert sum(compare_with_brute_force(seed) for seed in range(first, first + 100)) >= 99
