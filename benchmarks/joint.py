"""`solve_joint` beside CVXPY on correlated stimuli, and beside SLSQP with restarts on detection.

Times are CPU seconds. Set OPENBLAS_NUM_THREADS=1, so that idle threads are not counted.
"""

import time
import warnings
from fractions import Fraction
from statistics import median

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr
from timing import describe_machine

import symalloc as sa

RESTARTS = 10
ZERO = 1e-6
"""A peer is credited with dropping an item that gets less than this share of the budget."""


def timed(call, *arguments):
    start = time.process_time()
    return call(*arguments), time.process_time() - start


def random_weights(draws, count):
    weights = sorted(draws.choice(np.arange(1, 100), count, replace=False).tolist(), reverse=True)
    return [Fraction(weight, sum(weights)) for weight in weights]


def with_cvxpy(p, covariance, budget):
    kappa, precision = cp.Variable(len(p), nonneg=True), np.linalg.inv(np.array(covariance, dtype=float))
    error = cp.matrix_frac(np.diag(np.sqrt(np.array(p, dtype=float))), (precision + precision.T) / 2 + cp.diag(kappa))
    cp.Problem(cp.Minimize(error), [cp.sum(kappa) == budget]).solve(solver=cp.CLARABEL)
    return kappa.value


def with_slsqp(p, budget):
    p, draws = np.array(p, dtype=float), np.random.default_rng(0)

    def errors(kappa):
        delta = np.sqrt(np.maximum(kappa, 1e-30))
        threshold = -np.log(p) / delta + delta / 2
        quiet = ndtr(threshold)
        return (1 - quiet.prod() + p @ (ndtr(threshold - delta) * quiet.prod() / quiet)) / 2

    settings = {"bounds": [(0, budget)] * len(p), "constraints": {"type": "eq", "fun": lambda x: x.sum() - budget}}
    runs = [
        minimize(errors, budget * draws.dirichlet(np.ones(len(p))), method="SLSQP", tol=1e-14, **settings)
        for _ in range(RESTARTS)
    ]
    return min(runs, key=lambda run: run.fun).x


def compare(name, problems, task, peer):
    own_times, peer_times, digits, right, certified = [], [], [], 0, 0
    for *arguments, budget in problems:
        best, seconds = timed(lambda a, b: sa.solve_joint(task(*a), b), arguments, budget)
        theirs, peer_seconds = timed(peer, *arguments, budget)
        true = best.to_numpy()
        error = np.max(np.abs(theirs - true) / np.where(true > 0, true, budget))
        digits.append(float(np.clip(-np.log10(max(error, 1e-16)), 0, 16)))
        right += tuple(np.flatnonzero(theirs < ZERO * budget)) == best.dropped
        certified += best.certified
        own_times.append(seconds)
        peer_times.append(peer_seconds)
    print(
        f"| {name} | {certified} of {len(problems)} | {median(own_times):.2f} s | {max(own_times):.2f} s "
        f"| {median(peer_times):.2f} s | {median(digits):.1f} | {min(digits):.1f} | {right} of {len(problems)} |",
        flush=True,
    )


def correlated_problem(draws, count):
    rho = Fraction(int(draws.integers(3, 10)), 10)
    covariance = [[rho ** abs(i - j) for j in range(count)] for i in range(count)]
    return random_weights(draws, count), covariance, int(draws.integers(1, count))


def concave_formulas(count):
    items = range(1, count + 1)
    yield "Neighbours share", " + ".join(f"{i} log(1 + k{i} + k{i % count + 1}/3)" for i in items), 100
    yield "A product", " ".join(f"(1 - exp(-k{i}/{i}))" for i in items), 10_000
    yield "The square of a sum of roots", "(" + " + ".join(f"{i} sqrt(k{i})" for i in items) + ")^2", 100


def main():
    describe_machine()
    warnings.simplefilter("ignore")
    draws = np.random.default_rng(0)
    sa.solve_joint(sa.joint.detection([0.6, 0.4]), 3)
    print("| Task | Certified | Median | Slowest | Peer's median | Median digits | Fewest | Right dropped set |")
    for count, cases in ((5, 10), (30, 5)):
        problems = [correlated_problem(draws, count) for _ in range(cases)]
        compare(f"Correlated, {count} items", problems, sa.joint.correlated, with_cvxpy)
    for count, cases in ((3, 20), (4, 20), (5, 10), (6, 4)):
        problems = [(random_weights(draws, count), int(draws.integers(2, 12 * count))) for _ in range(cases)]
        compare(f"Detection, {count} items", problems, sa.joint.detection, with_slsqp)
    for name, formula, budget in concave_formulas(200):
        best, seconds = timed(sa.solve_joint, formula, budget)
        print(f"{name}, 200 items: {seconds:.1f} s, certified: {best.certified}", flush=True)


if __name__ == "__main__":
    main()
