"""`entry_budgets`, `critical_validity` and `closed_form`: put random values into a formula, and solve to see.

Each input is a symbol in some cases, and its value may lie outside the formula's range. NaN is never wrong, but any
other value must be what solving with those numbers gives.
"""

from dataclasses import dataclass
from fractions import Fraction

import sympy as sp

import symalloc as sa
from benchmarks.hunt.formulas import likely_concave, random_formula
from benchmarks.hunt.reference import expect_close
from benchmarks.hunt.trial import Undecided, Wrong, expect, trial

SOLVABLE = [
    "1 - exp(-a k)", "log(a + k)", "k^a", "k/(a + k)", "k^(1 - a)/(1 - a)", "(1 + k)^a", "a k - k^2", "-1/(a + k)^2",
    "(1 - a)(1 - exp(-k))", "(1 - a) sqrt(k)", "log(1 - a) + log(k)", "log(k + a - 1)",
]  # fmt: skip
AWKWARD = [
    "a k + log(1 + k)", "sqrt(k) - a k", "log(1 + k) + (1 - a) k", "k - sqrt(a + k^2)", "sqrt(k) + a k", "k - k^3/a",
    "k^a/(1 + k^a)", "min(k, a + k/4)", "sin(k)", "sin(a k)", "atan(a k)", "a k", "k - a k log(k)", "sqrt(a k - k^2)",
    "log(k) - a k", "a k - exp(k)", "log(1 + k) + max(0, k - 2)^2", "a k + W(k)", "k - k^a", "tanh(k - a + 1)",
]  # fmt: skip
VALUES = ["1/10", "1/4", "1/3", "1/2", "1/2", "2/3", "9/10", "1", "1", "3/2", "2", "3", "7"]
NUDGE = sp.Rational(1, 10**12)


@dataclass
class Inputs:
    """Arguments that may hold symbols, and a value for each symbol."""

    rng: object
    values: dict

    def draw(self, name, chance=0.5):
        """A number, or a symbol that stands for it. A symbol that is not declared positive may stand for anything."""
        number = sp.Rational(self.rng.choice(VALUES))
        if self.rng.random() > chance:
            return number
        is_declared = self.rng.random() < 0.75
        self.values[name] = number if is_declared else number * self.rng.choice([1, 1, 1, 1, -1, 0])
        return sp.Symbol(name, positive=True) if is_declared else sp.Symbol(name)

    def weights(self):
        kind, count = self.rng.random(), self.rng.choice([2, 2, 3])
        if kind < 0.35:
            return [self.draw("", 0) for _ in range(count)] + [sp.S.Zero] * (self.rng.random() < 0.2)
        if kind < 0.65:
            symbols = [self.draw(f"p{i}", 1) for i in range(count)]
            names = [symbol.name for symbol in symbols]
            if self.rng.random() < 0.85 and all(self.values[name] > 0 for name in names):
                self.values.update(zip(names, sorted((self.values[name] for name in names), reverse=True), strict=True))
            return symbols
        q = self.draw("q", 1)
        if self.values["q"] > 1 and self.rng.random() < 0.8:
            self.values["q"] = 1 / self.values["q"]
        rest = 1 - q
        return self.rng.choice([[q, rest], [q, rest / 2, rest / 2], [q, rest / 3, 2 * rest / 3], [1, q, q**2]])

    def put(self, formula):
        """One symbol at a time, in any order, as users do."""
        formula = sp.S(formula)
        for symbol in self.rng.sample(sorted(formula.free_symbols, key=str), len(formula.free_symbols)):
            formula = formula.subs(symbol, self.values[symbol.name])
        return formula


def _utility(case, listed_share, listed=SOLVABLE + AWKWARD):
    """u, the parameters that are given at once, all of them, and the inputs so far."""
    rng = case.rng
    if rng.random() < listed_share:
        text = rng.choice(listed)
        params = {symbol.name: Fraction(rng.choice(VALUES)) for symbol in sa.Utility(text).parameters}
    else:
        formula = likely_concave(rng) if rng.random() < 0.85 else random_formula(rng, 1)
        text = formula.text
        params = {symbol.name: formula.params[symbol.name] for symbol in sa.Utility(text).parameters}
    given = params if rng.random() < 0.4 else {}
    inputs = Inputs(rng, {name: sp.Rational(number) for name, number in params.items()})
    case.note(u=text, params=given, values=inputs.values)
    return text, given, params, inputs


def _number(formula):
    """A value to 30 digits as a fraction, or None for NaN."""
    if formula is sp.nan or formula is sp.oo:
        return None if formula is sp.nan else formula
    found = formula.evalf(30, chop=1e-100)
    expect(found.is_Number and found.is_finite and found >= 0, f"{formula} is {found}, which means nothing here")
    return formula if formula.is_Rational else sp.Rational(str(found))


def _solved(u, weights, budget, params):
    """For inputs at which a formula has a value, so that a refusal is the formula's fault."""
    try:
        best = sa.solve(u, weights, budget, params=params, digits=20)
    except (sa.AssumptionError, sa.InputError) as error:
        raise Wrong(f"there is a value where solve refuses: {error}") from None
    if not best.certified:
        raise Undecided(best.caveat)
    return best


@trial(share=1)
def entry_budgets(case):
    u, given, params, inputs = _utility(case, 0.5)
    p = inputs.weights()
    case.note(p=p)
    entries, weights = sa.entry_budgets(u, p, params=given), list(map(inputs.put, p))
    known = [(index, entry) for index, entry in enumerate(map(_number, map(inputs.put, entries))) if entry is not None]
    if not known:
        raise Undecided("NaN")
    for index, entry in known:
        if entry is sp.oo:
            expect(index in _solved(u, weights, 50, params).dropped, f"item {index} does enter")
            continue
        above = _solved(u, weights, entry * (1 + NUDGE) or NUDGE, params)
        expect(index not in above.dropped, f"item {index} is still dropped above {entry}")
        if entry:
            expect(index in _solved(u, weights, entry * (1 - NUDGE), params).dropped, f"{index} is in below {entry}")


@trial(share=1)
def critical_validity(case):
    u, given, params, inputs = _utility(case, 0.4)
    budget, n = inputs.draw("B"), case.rng.choice([2, 3, sp.Symbol("n")])
    inputs.values["n"] = sp.Rational(case.rng.choice(["2", "3", "4", "4", "5", "5/2", "-1"]))
    case.note(n=n, budget=budget)
    critical = _number(inputs.put(sa.critical_validity(u, n, budget, params=given)))
    count, amount = inputs.put(n), inputs.put(budget)
    if critical is None or amount == 0:
        raise Undecided("NaN, or nothing to share")
    expect(count.is_Integer and count > 0 and 0 < critical <= 1, f"P* is {critical} for {count} items")
    for validity in (critical - NUDGE, critical + NUDGE):
        if validity < 1:
            best = _solved(u, [validity, *[(1 - validity) / (count - 1)] * int(count - 1)], amount, params)
            expect((1 in best.dropped) == (validity > critical), f"at validity {validity}, κ is {best.kappa}")


@trial(share=1)
def closed_form(case):
    u, given, params, inputs = _utility(case, 0.9, 3 * SOLVABLE + AWKWARD)
    p, budget = inputs.weights(), inputs.draw("B")
    case.note(p=p, budget=budget)
    formulas = sa.closed_form(u, p, budget, params=given)
    shares = [_number(inputs.put(formula)) for formula in formulas or ()]
    if all(share is None for share in shares):
        raise Undecided("no formula, or NaN")
    best = _solved(u, list(map(inputs.put, p)), inputs.put(budget), params)
    for index, share in enumerate(shares):
        if share is not None and best.unique:
            expect_close(share, best.kappa[index], 1e-18, f"κ[{index}]", absolute=1e-60)
