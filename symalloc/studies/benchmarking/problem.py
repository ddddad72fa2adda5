"""A problem as a float64 solver sees it."""

from typing import Any

import numpy as np

from symalloc.evaluate.floats import FLOATS
from symalloc.evaluate.program import compiled
from symalloc.model.problem import make_problem
from symalloc.precision import working_bits
from symalloc.proof.composition import CURVATURE, SLOPE, nth_derivative
from symalloc.reductions.branch import VALUE, utility_at
from symalloc.reductions.segments import reduce_to_segments
from symalloc.solvers.arrays.block import Array
from symalloc.solvers.arrays.forms import balanced


class BenchmarkProblem:
    """Takes the arguments of `solve`, and offers them as floats.

    `p`, `lower`, `upper` and `costs` are read-only arrays; `budget` or `price` is a float and the other is None.
    `utilities` and `params` give each item's `Utility` and parameter values, for a solver that wants the formula.

    >>> problem = BenchmarkProblem("log(1 + k)", [3, 1], 2)
    >>> problem.f([1, 3]).tolist(), problem.gradient([1, 3]).tolist()
    ([0.5, 0.25], [1.5, 0.25])
    """

    @working_bits()
    def __init__(self, u: Any, p: Any, budget: Any = None, *, name: str = "", **options: Any) -> None:
        self._exact = exact = make_problem(u, p, budget, **options)
        self.name, self.n = name, len(exact.items)
        self.p, self.lower, self.upper, self.costs = (
            np.array([FLOATS.number(getattr(item, field)) for item in exact.items])
            for field in ("p", "lower", "upper", "cost")
        )
        for array in (self.p, self.lower, self.upper, self.costs):
            array.flags.writeable = False
        self.budget, self.price = (None if x is None else float(FLOATS.number(x)) for x in (exact.budget, exact.price))
        self.utilities = tuple(item.utility for item in exact.items)
        self.params = tuple(dict(zip(item.utility.parameters, item.values, strict=True)) for item in exact.items)
        self._fixed_values = np.zeros(self.n)
        alike: dict[Any, list[Any]] = {}
        for group in reduce_to_segments(exact).groups:
            if not group.segments and group.item.p:
                self._fixed_values[group.indices] = float(utility_at(group.item._replace(p=group.item.p**0), group.low))
            for segment in group.segments:
                key = segment.branch.piece.expr, tuple(segment.branch.values), segment is group.segments[0]
                alike.setdefault(key, []).extend((index, segment) for index in group.indices)
        # Each piece overrides those before it from its low end on, so the first and the last extend beyond the range.
        ordered = sorted(alike.items(), key=lambda pair: not pair[0][2])
        self._pieces = [
            _Piece(expr, parameters, is_first, members) for (expr, parameters, is_first), members in ordered
        ]

    def _evaluate(self, order: int, kappa: Any) -> Array:
        x = np.broadcast_to(np.asarray(kappa, dtype=float), (self.n,))
        result, starts = self._fixed_values * (order == VALUE), np.full(self.n, -np.inf)
        with np.errstate(all="ignore"):
            for piece in self._pieces:
                own = x[piece.indices]
                applies = piece.is_first | ((own > piece.low) & (piece.low > starts[piece.indices]))
                values = np.where(own == piece.low, piece.at_low[order], piece.functions[order](own))
                result[piece.indices[applies]], starts[piece.indices[applies]] = values[applies], piece.low[applies]
        return result

    def u(self, kappa: Any) -> Array:
        """uᵢ(κᵢ) for each item. It is 0 for an item with p = 0, as are `f` and `df`."""
        return self._evaluate(VALUE, kappa)

    def f(self, kappa: Any) -> Array:
        return self._evaluate(SLOPE, kappa)

    def df(self, kappa: Any) -> Array:
        return self._evaluate(CURVATURE, kappa)

    def objective(self, kappa: Any) -> float:
        """What is to be maximised: U, less any price."""
        return float(self.p @ self.u(kappa) - (self.price or 0) * (self.costs @ kappa))

    def gradient(self, kappa: Any) -> Array:
        return self.p * self.f(kappa) - (self.price or 0) * self.costs

    def __repr__(self) -> str:
        return f"<BenchmarkProblem {self.name!r}: {self.n} items>"


class _Piece:
    def __init__(self, expr: Any, parameters: tuple[Any, ...], is_first: bool, members: list[Any]) -> None:
        indices, segments = zip(*members, strict=True)
        self.indices, self.is_first = np.array(indices), is_first
        self.low = np.array([FLOATS.number(segment.low) for segment in segments])
        values = [np.array([FLOATS.number(s.branch.values[symbol]) for s in segments]) for symbol in parameters]
        orders = (VALUE, SLOPE, CURVATURE)
        self.functions = [
            compiled((balanced(nth_derivative(expr, j)),), parameters).bind(FLOATS, values) for j in orders
        ]
        self.at_low = [np.array([float(s.branch.limit_ball(j, s.low, 1)) for s in segments]) for j in orders]
