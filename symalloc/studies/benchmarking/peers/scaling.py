"""Units in which a feasible start, and the gradient there, are of the order of one."""

import numpy as np

from symalloc.studies.benchmarking.problem import BenchmarkProblem


class Scaling:
    """The units for one problem.

    Attributes:
        room: How far each κ can rise above its lower bound. At a price, a guess.
        start: A feasible κ.
        unit: The unit of κ.
        gain: The unit of the objective.
    """

    def __init__(self, problem: BenchmarkProblem) -> None:
        spare = problem.n if problem.budget is None else problem.budget - problem.costs @ problem.lower
        self.room = np.minimum(problem.upper - problem.lower, spare / problem.costs)
        cost_of_room = problem.costs @ self.room
        filled = min(1, spare / cost_of_room) if cost_of_room else 0
        self.start = problem.lower + filled * self.room
        self.unit = self.start.mean() or 1.0
        self.gain = np.abs(problem.p * problem.f(self.start)).max() * self.unit or 1.0
