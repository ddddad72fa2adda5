"""One problem's optimum at any precision, for studies that need more bits than its `Allocation` holds."""

from collections.abc import Callable
from functools import cache, partial

from symalloc.certify.optimum import Optimum
from symalloc.model.problem import Problem
from symalloc.results.methods import METHODS, choose_method


def solver_for(problem: Problem) -> Callable[[int], Optimum]:
    """A function that gives the optimum to so many bits, and remembers it. The assumptions are proved once."""
    method = METHODS[choose_method(problem, "auto")]
    return cache(partial(method.optimum, method.reduce(problem)))
