"""`benchmark`."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from symalloc.errors import InputError
from symalloc.formats.bars import progress_bar
from symalloc.formats.notation import brief, shortened
from symalloc.formats.table import Table
from symalloc.model.exact import checked_digits, nonnegative
from symalloc.precision import working_bits
from symalloc.results.solve import warn_if
from symalloc.studies.benchmarking.problem import BenchmarkProblem
from symalloc.studies.benchmarking.suite import built_in_suite
from symalloc.studies.grading import Grader

Solver = Callable[[BenchmarkProblem], Any]
_MEASURES = ("feasible", "correct_digits", "regret", "wrongly_kept", "wrongly_dropped", "seconds", "error")


def benchmark(
    solver: Solver | Mapping[str, Solver], problems: Any = None, *, digits: int = 30, tolerance: Any = 1e-7,
    progress: bool | None = None,
) -> Table:  # fmt: skip
    """Grade a solver, or several by name, against certified optima. One row per problem and solver.

    A solver takes a `BenchmarkProblem` and returns one amount per item, or something with `.kappa` or `.x`. An
    exception becomes a row. `problems` holds `BenchmarkProblem`s, or mappings or tuples of their arguments.

    >>> row = benchmark(lambda problem: problem.p * problem.budget, [("log(k)", [0.75, 0.25], 8)])[0]
    >>> row["correct_digits"], row["wrongly_dropped"]
    (30.0, 0)
    """
    solvers = solver if isinstance(solver, Mapping) else {getattr(solver, "__name__", "solver"): solver}
    if not all(map(callable, solvers.values())):
        raise InputError(f"A solver is a function of one BenchmarkProblem, not {brief(solver)}.")
    if isinstance(problems, BenchmarkProblem | Mapping):
        problems = [problems]
    suite = built_in_suite() if problems is None else list(map(_as_problem, problems))
    table, caveat = Table(), None
    with progress_bar(progress, total=len(suite) * len(solvers), unit="run") as bar:
        for number, problem in enumerate(suite):
            with working_bits():
                grader, allowed = Grader(problem._exact, checked_digits(digits)), nonnegative(tolerance, "tolerance")
            caveat = caveat or grader.optimum.caveat
            for name, own in solvers.items():
                row = {"problem": problem.name or str(number), "items": problem.n, "solver": name}
                table.append(row | dict.fromkeys(_MEASURES) | _run(own, problem, grader, allowed))
                bar.update()
    warn_if(caveat)
    return table


def _as_problem(given: Any) -> BenchmarkProblem:
    if isinstance(given, BenchmarkProblem):
        return given
    try:
        return BenchmarkProblem(**given) if isinstance(given, Mapping) else BenchmarkProblem(*given)
    except TypeError:
        raise InputError(f"{brief(given)} is not a problem. Give BenchmarkProblem(u, p, budget, …).") from None


def _run(solver: Solver, problem: BenchmarkProblem, grader: Grader, tolerance: Any) -> dict[str, Any]:
    start, seconds = time.perf_counter(), None
    try:
        answer = solver(problem)
        seconds = time.perf_counter() - start
        with working_bits():
            graded = grader.grade(getattr(answer, "x", answer), tolerance)
    except Exception as error:  # whatever the solver raises is a result
        reason = shortened(f"{type(error).__name__}: {' '.join(str(error).split())}", 200)
        return {"seconds": time.perf_counter() - start if seconds is None else seconds, "error": reason}
    return {
        "feasible": graded.feasible,
        "correct_digits": round(graded.correct_digits, 1),
        "regret": graded.regret,
        "wrongly_kept": len(graded.wrongly_kept),
        "wrongly_dropped": len(graded.wrongly_dropped),
        "seconds": seconds,
    }
