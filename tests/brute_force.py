"""Small problems of every shape, and their optima by trying every allocation on a grid. No code of symalloc is used."""

import random
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

import numpy as np
from scipy import special

# With joints on whole numbers and bounds on halves, a piecewise linear problem has its vertices on the grid.
LINEAR = {
    "floor(k)": np.floor,
    "k + floor(k)": lambda x: x + np.floor(x),
    "ceiling(k) - k/4": lambda x: np.ceil(x) - x / 4,
    "min(floor(k), 1) + k/8": lambda x: np.minimum(np.floor(x), 1) + x / 8,
    "min(max(k - 1, 0), 1)": lambda x: np.clip(x - 1, 0, 1),
    "max(k, 3k - 4)": lambda x: np.maximum(x, 3 * x - 4),
    "abs(k - 2)": lambda x: abs(x - 2),
    "Piecewise((k/2, k < 2), (3, True))": lambda x: np.where(x < 2, x / 2, 3),
    "Piecewise((k, k <= 1), (k - 2, True))": lambda x: np.where(x <= 1, x, x - 2),
    "Piecewise((0, k <= 1), (3 - k/2, True))": lambda x: np.where(x <= 1, 0, 3 - x / 2),
    "k": lambda x: x,
}
CURVED = {
    "k^2/(k^2 + 4)": lambda x: x**2 / (x**2 + 4),
    "1/(1 + (2/k)^3)": lambda x: x**3 / (x**3 + 8),
    "1 - exp(-(k/3)^3.5)/2": lambda x: 1 - np.exp(-((x / 3) ** 3.5)) / 2,
    "1/(1 + exp(6 - 3k))": lambda x: special.expit(3 * x - 6),
    "normcdf(2 log(k))": lambda x: special.ndtr(2 * np.log(x)),
    "k exp(-k)": lambda x: x * np.exp(-x),
    "k^2/8": lambda x: x**2 / 8,
    "-k^2/4 - k": lambda x: -(x**2) / 4 - x,
    "sqrt(k)": np.sqrt,
    "log(1 + k)": np.log1p,
    "k/3 + sin(3k)/(4 + k)": lambda x: x / 3 + np.sin(3 * x) / (4 + x),
    "sqrt(max(k - 1, 0))": lambda x: np.sqrt(np.maximum(x - 1, 0)),
    "max(k - 1, 0)/(1 + k)": lambda x: np.maximum(x - 1, 0) / (1 + x),
    "sqrt(floor(k))": lambda x: np.sqrt(np.floor(x)),
    "Piecewise((k^2/4, k < 2), (1 + log(k), True))": lambda x: np.where(x < 2, x**2 / 4, 1 + np.log(x)),
}
CURVES = LINEAR | CURVED
TOP = 6
TOLERANCE = 1e-9


@dataclass
class Case:
    u: list
    p: list
    lower: list
    upper: list
    costs: list
    step: list
    goal: dict

    @property
    def arguments(self):
        fields = {name: value for name, value in vars(self).items() if name != "goal"}
        return fields | self.goal | {"method": "global"}

    @property
    def is_on_grid(self):
        """Whether the grid holds an optimum if there is one, and a second if there are several."""
        is_stepped = [step is not None for step in self.step]
        is_linear = all(stepped or u in LINEAR for u, stepped in zip(self.u, is_stepped, strict=True))
        return all(is_stepped) or (is_linear and "target" not in self.goal)

    def value(self, kappa):
        with np.errstate(all="ignore"):
            return sum(
                float(p) * CURVES[u](np.asarray(x, float)) for u, p, x in zip(self.u, self.p, kappa, strict=True)
            )

    def spending(self, kappa):
        return sum(float(cost) * x for cost, x in zip(self.costs, kappa, strict=True))

    def objective(self, kappa):
        """To be maximised; −∞ where the goal is not met."""
        value, spent, goal = self.value(kappa), self.spending(kappa), self.goal
        if "price" in goal:
            return value - float(goal["price"]) * spent
        if "target" in goal:
            return np.where(value >= float(goal["target"]) - 1e-13, -spent, -np.inf)
        excess = spent - float(goal["budget"])
        return np.where((excess if goal["spend"] == "at_most" else abs(excess)) < 1e-13, value, -np.inf)

    def on_grid(self, parts):
        """The objective at all multiples of 1/parts, or of the steps."""
        axes = []
        for low, high, step in zip(self.lower, self.upper, self.step, strict=True):
            axis = np.arange(0, TOP + 1e-9, float(step or Fraction(1, parts)))
            axes.append(axis[(axis >= low) & (axis <= high)])
        return self.objective(np.meshgrid(*axes, indexing="ij", sparse=True)) + 0 * reduce(np.add.outer, axes)


def random_case(seed):
    rng = random.Random(seed)
    n, curves = rng.choice([1, 2, 2, 3, 3, 3]), list(rng.choice([LINEAR, CURVED, CURVES]))

    def column(choices, usual=None):
        """Often the same for all items, so that they tie."""
        if usual is not None and rng.random() < 0.6:
            return [usual] * n
        return [rng.choice(choices)] * n if rng.random() < 0.5 else [rng.choice(choices) for _ in range(n)]

    half = Fraction(1, 2)
    step = [None] * n if rng.random() < 0.55 else column([1, 1, half, 2, None])
    costs = column([1, 2, half], 1) if None in step else column([1, 2, 3, 5 * half], 1)
    goal = rng.choice(
        [{"budget": rng.randint(0, 18) * half, "spend": spend} for spend in ("exactly", "exactly", "at_most")]
        + [{"price": Fraction(rng.randint(0, 8), 8)}, {"target": Fraction(rng.randint(1, 24), 4)}]
    )
    p = column([1, 1, 2, 3, half])
    return Case(column(curves), p, column([0, half, 1], 0), column([2, 7 * half, 4], TOP), costs, step, goal)
