"""Random allocation problems, with zero and tied weights, bounds, costs and prices. Most of them can be solved."""

from dataclasses import dataclass
from fractions import Fraction

from benchmarks.hunt.formulas import Formula, likely_concave
from benchmarks.hunt.reference import FAR, Undefined, mp, real

WEIGHTS = ["1", "1", "2", "3", "0.6", "0.3", "0.1", "1/3", "0.45", "0.05", "7"]
AWKWARD_WEIGHTS = ["0", "0", "0", "1e-6", "1.000000001", "1000"]


@dataclass(frozen=True)
class Problem:
    """Every list has one entry per item, and exactly one of `budget` and `price` is None."""

    formulas: list[Formula]
    p: list[Fraction]
    params: dict[str, list[Fraction]]
    lower: list[Fraction]
    upper: list[Fraction | None]
    costs: list[Fraction]
    budget: Fraction | None
    price: Fraction | None

    def arguments(self):
        """Keywords for `solve` and its like. Defaults are left out, and what all items share is given once."""
        per_item = {"lower": _once(self.lower), "upper": _once(self.upper), "costs": _once(self.costs)}
        params = {name: _once(values) for name, values in self.params.items()}
        options = per_item | {"params": params, "budget": self.budget, "price": self.price}
        defaults = {"lower": 0, "costs": 1, "params": {}}
        given = {name: option for name, option in options.items() if option != defaults.get(name)}
        return {"u": _once([formula.text for formula in self.formulas]), "p": self.p, **given}

    def params_of(self, index):
        return {name: values[index] for name, values in self.params.items()}

    def functions(self):
        """Each item's u, in the reference's numbers."""
        return [formula.function(self.params_of(index)) for index, formula in enumerate(self.formulas)]

    def reach(self):
        """The least and the most that each item can get, as two lists."""
        upper = [FAR if high is None else high for high in self.upper]
        if self.budget is not None:
            spare = self.budget - sum(cost * low for cost, low in zip(self.costs, self.lower, strict=True))
            upper = [min(high, low + spare / c) for low, high, c in zip(self.lower, upper, self.costs, strict=True)]
        return [real(low) for low in self.lower], [real(high) for high in upper]

    def spending(self, kappa):
        return mp.fdot(map(real, self.costs), map(real, kappa))

    def value(self, kappa):
        """U = Σ pᵢ uᵢ(κᵢ). It raises `Undefined` where u(0) is only a limit."""
        total = mp.zero
        for index, (formula, p, x) in enumerate(zip(self.formulas, self.p, kappa, strict=True)):
            if p:
                here = formula.at(x, self.params_of(index))
                if x == 0 and abs(formula.at("1e-60", self.params_of(index)) - here) > 1e-3:
                    raise Undefined("the formula's value at 0 may not be its limit")
                total += real(p) * here
        return total


def _once(values):
    return values[0] if len(set(values)) == 1 else values


def random_weights(rng, n):
    """At least one is positive."""
    weights = [Fraction(rng.choice(AWKWARD_WEIGHTS if rng.random() < 0.12 else WEIGHTS)) for _ in range(n)]
    if rng.random() < 0.15:
        weights[-1] = weights[0]
    return weights if any(weights) else random_weights(rng, n)


def random_problem(rng, n=None, *, mixed=True, bounds=True, costs=True, price=True, **formula_options):
    """Each flag allows a feature, which then appears in some problems. Other keywords go to `likely_concave`."""
    n = n or rng.choice([1, 2, 2, 2, 3, 3, 4])
    formulas = [likely_concave(rng, **formula_options)] * n
    upto = formulas[0].upto
    if mixed and rng.random() < 0.25:
        formulas[-1] = likely_concave(rng, **formula_options | {"upto": upto})
    shared = {name: v for formula in formulas for name, v in formula.params.items()}
    factors = [1, 1, 2, Fraction(1, 2)] if rng.random() < 0.3 else [1]
    params = {name: [v * rng.choice(factors) for _ in range(n)] for name, v in shared.items()}

    lower, upper = [Fraction(0)] * n, [None] * n
    if bounds and rng.random() < 0.4:
        lower = [upto * Fraction(rng.choice([0, 0, 1, 2]), 16) for _ in range(n)]
        upper = [rng.choice([None, low + upto * Fraction(rng.randint(0, 6), 8)]) for low in lower]
    unit_costs = [Fraction(1)] * n
    if costs and rng.random() < 0.3:
        unit_costs = [Fraction(rng.choice(["1", "2", "3/2", "5"])) for _ in range(n)]
    weights = random_weights(rng, n)

    if price and rng.random() < 0.2:
        if bounds and rng.random() < 0.8:
            upper = [upto if high is None else high for high in upper]
        charge = Fraction(rng.choice(["1", "0.5", "0.1", "0.03", "2", "1/3"]))
        return Problem(formulas, weights, params, lower, upper, unit_costs, None, charge)
    least = sum(cost * low for cost, low in zip(unit_costs, lower, strict=True))
    room = sum(
        c * (upto if high is None else high - low) for c, low, high in zip(unit_costs, lower, upper, strict=True)
    )
    part = Fraction(rng.choice(["1", "0.9", "3/4", "3/4", "1/2", "1/2", "1/3", "0.1", "1e-6"]))
    return Problem(formulas, weights, params, lower, upper, unit_costs, least + part * min(room, upto), None)
