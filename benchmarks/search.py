"""The global search beside SCIP and SLSQP with restarts; whole units beside a heap; and the checker's time."""

import heapq
import time
import warnings
from fractions import Fraction
from pathlib import Path

import numpy as np
import pyscipopt
from scipy import optimize
from timing import EXAMPLE_2, describe_machine, peak_megabytes, race

import symalloc as sa
from symalloc.checker import check

HILL = sa.Utility("k^n/(h^n + k^n)")
SCIP_SECONDS = 20
RESTARTS = 10


def hill_curves(count):
    """Weights, half-saturation points and exponents."""
    rng = np.random.default_rng(count)
    return rng.uniform(0.5, 5, count).round(2), rng.uniform(1, 8, count).round(2), rng.integers(2, 5, count)


def ours(curves, budget):
    p, h, n = curves
    best = sa.solve(HILL, p, budget, params={"h": h, "n": n}, method="global")
    assert best.certified
    return float(best.value)


def scip(curves, budget):
    """The best value found, and the gap that is left."""
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/time": SCIP_SECONDS, "limits/gap": 1e-6})
    amounts, total = [model.addVar(ub=budget) for _ in curves[0]], 0
    for x, p, h, n in zip(amounts, *curves, strict=True):
        gain = model.addVar(ub=1)
        model.addCons(gain <= 1 - 1 / (1 + (x / h) ** int(n)))
        total += p * gain
    model.addCons(pyscipopt.quicksum(amounts) == budget)
    model.setObjective(total, "maximize")
    model.optimize()
    return model.getObjVal(), model.getGap()


def slsqp(curves, budget):
    p, h, n = curves

    def loss(x):
        share = x**n / (h**n + x**n)
        return -p @ share, -p * n * h**n * x ** (n - 1) / (h**n + x**n) ** 2

    starts = np.random.default_rng(0).dirichlet(np.ones(len(p)), RESTARTS) * budget
    options = {
        "bounds": [(0, budget)] * len(p),
        "constraints": optimize.LinearConstraint(np.ones(len(p)), budget, budget),
    }
    return -min(optimize.minimize(loss, start, jac=True, method="SLSQP", **options).fun for start in starts)


def one_unit_at_a_time(weights, units):
    counts, heap = [1] * len(weights), sorted((-weight / 2, i) for i, weight in enumerate(weights))
    for _ in range(units - len(weights)):
        i = heap[0][1]
        counts[i] += 1
        heapq.heapreplace(heap, (-weights[i] / (counts[i] * (counts[i] + 1)), i))
    return counts


def hill_races():
    for count in (10, 20, 50):
        curves = hill_curves(count)
        calls = [
            lambda run, solver=solver, c=curves: solver(c, 2 * len(c[0]) + run / 100) for solver in (ours, scip, slsqp)
        ]
        times, (value, (theirs, gap), local) = race(*calls, runs=3 if count == 10 else 1)
        assert theirs < value * (1 + 1e-5) and local < value * (1 + 1e-5)
        print(
            f"{count} Hill curves: {times[0]:.3f} s; SCIP {times[1]:.2f} s ({times[1] / times[0]:.0f}x), "
            f"gap {gap:.0%}; SLSQP {times[2]:.2f} s, {1 - local / value:.1%} short"
        )
    start = time.perf_counter()
    ours(hill_curves(1000), 2000)
    seconds = time.perf_counter() - start
    setup = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r}); import search"
    megabytes = peak_megabytes(setup, "search.ours(search.hill_curves(1000), 2000)")[1]
    print(f"1,000 Hill curves: {seconds:.1f} s, {megabytes:.0f} MB")


def unit_races():
    weights = np.random.default_rng(0).uniform(1, 1000, 1000).round(3).tolist()
    for units in (10**5, 10**7):
        times, (found, counts) = race(
            lambda run, units=units: sa.solve("-1/k", weights, units + run, lower=1, step=1),
            lambda run, units=units: one_unit_at_a_time(weights, units + run),
            runs=2,
        )
        assert found.certified and found.to_numpy().tolist() == counts
        print(f"1,000 strata, {units:,} units: {times[0]:.2f} s; a heap {times[1]:.2f} s")


def checker_times():
    for count in (100, 1000, 10_000):
        problem = EXAMPLE_2, [Fraction(i, count) for i in range(1, count + 1)], 3 * count
        texts = [sa.solve(*problem[:2], problem[2] + run, digits=50).to_json() for run in range(3)]
        times, (report, _) = race(
            lambda run, texts=texts: check(texts[run]),
            lambda run, problem=problem: sa.solve(*problem[:2], problem[2] + run, digits=50).value,
            runs=2,
        )
        assert report.holds
        print(f"checking {count:,} items at 50 digits: {times[0]:.3f} s, {times[0] / times[1]:.1f} times the solve")


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    describe_machine()
    hill_races()
    unit_races()
    checker_times()
