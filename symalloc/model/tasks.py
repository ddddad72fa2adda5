"""A utility from a task: the expected score under a noise model, which is the paper's Eq. (1)."""

from itertools import count
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from symalloc.errors import InputError
from symalloc.evaluate.balls import ball
from symalloc.evaluate.program import X
from symalloc.formats.notation import brief
from symalloc.integration.integrals import integrate, without_integrals
from symalloc.integration.rules import T
from symalloc.model.utility import Utility, find_variable
from symalloc.precision import working_bits
from symalloc.symbolic.building import size, substitute
from symalloc.symbolic.factoring import factored
from symalloc.symbolic.formula import in_table_functions, without_floats


@working_bits()
def from_task(score: Any, density: Any = None, over: Any = None, *, var: Any = None) -> Utility:
    """The expected score, as a function of the resource κ that sets the noise.

    Either `score` holds `sympy.stats` variables, or `density` is the noise's density and `over` is its variable x,
    or (x, low, high). A condition as the score means the chance that it holds. Where no closed form is known, the
    utility keeps its integral.

    >>> from sympy.stats import Normal
    >>> from symalloc import kappa
    >>> from_task(-Normal("x", 0, 1 / sp.sqrt(kappa)) ** 2).expr
    -1/kappa
    >>> x = sp.Symbol("x", real=True)
    >>> von_mises = sp.exp(kappa * sp.cos(x)) / (2 * sp.pi * sp.besseli(0, kappa))
    >>> from_task(sp.cos(x), von_mises, (x, -sp.pi, sp.pi)).expr
    besseli(1, kappa)/besseli(0, kappa)
    """
    from sympy.stats.rv import RandomSymbol  # slow to import, and needed nowhere else

    if isinstance(score, sp.Basic) and any(v.pspace.args[-1].has(RandomSymbol) for v in score.atoms(RandomSymbol)):
        raise InputError("The random variables must be independent: none may appear in another's parameters.")
    if isinstance(score, sp.Rel):
        score = _in_one_normal(score, sorted(score.atoms(RandomSymbol), key=str))
    if isinstance(score, Boolean) and not isinstance(score, sp.Expr):
        score = sp.Piecewise((1, score), (0, True))
    if not isinstance(score, sp.Expr):
        raise InputError(f"The score must be a SymPy expression or condition, not {brief(score)}.")
    if isinstance(density, RandomSymbol):  # the score is written in a plain symbol
        names = [
            symbol for symbol in score.free_symbols if symbol == over or (over is None and symbol.name == density.name)
        ]
        score, density = score.xreplace(dict.fromkeys(names, density)), None
    random = sorted(score.atoms(RandomSymbol), key=str)
    if bool(random) == (density is not None):
        raise InputError("Give either a score in sympy.stats variables, or a score, a density and its variable.")
    noises = [_of_random_variable(variable) for variable in random] if random else [_of_density(density, over)]
    score = score.xreplace({variable: x for variable, (_, x, _, _) in zip(random, noises, strict=False)})
    outer = sp.Tuple(score, *(sp.Tuple(*noise) for noise in noises)).free_symbols - {x for _, x, _, _ in noises}
    resource = find_variable(sp.Add(*outer), var)

    def inside(expr: sp.Expr) -> sp.Expr:
        return substitute(in_table_functions(without_floats(expr)), {resource: X})

    expected = inside(score)
    for noise, x, low, high in noises:
        law = inside(noise), x, inside(low), inside(high)
        _check_total(*law)
        expected = _expectation(expected, *law)
    return Utility(expected.xreplace({X: resource}), resource)


def _in_one_normal(test: Any, variables: list[Any]) -> Any:
    """A comparison of independent normal variables, as in a two-alternative task, is one about their difference."""
    from sympy.stats import Normal

    laws: list[Any] = [getattr(variable.pspace, "distribution", None) for variable in variables]
    gap = sp.expand_mul(test.lhs - test.rhs)
    weights = [gap.coeff(variable) for variable in variables]
    offset = gap - sp.Add(*(weight * variable for weight, variable in zip(weights, variables, strict=True)))
    if (
        len(laws) < 2
        or any(type(law).__name__ != "NormalDistribution" for law in laws)
        or sp.Tuple(offset, *weights).has(*variables)
    ):
        return test
    mean = sp.Add(offset, *(weight * law.mean for weight, law in zip(weights, laws, strict=True)))
    variance = sp.Add(*((weight * law.std) ** 2 for weight, law in zip(weights, laws, strict=True)))
    return test.func(Normal("difference", mean, sp.sqrt(variance)), 0)


def _of_density(density: Any, over: Any) -> tuple[sp.Expr, ...]:
    x, *limits = over if isinstance(over, tuple | list | sp.Tuple) else (over, -sp.oo, sp.oo)
    if not (isinstance(density, sp.Expr) and isinstance(x, sp.Symbol) and len(limits) == 2):
        raise InputError("Give the density as a SymPy expression, and over=x or over=(x, low, high).")
    if not all(isinstance(end, sp.Expr | int | float) for end in limits):
        raise InputError(f"The limits {brief(limits)} must be numbers or SymPy expressions.")
    low, high = (sp.S(end) for end in limits)
    if x.is_nonnegative and low.is_extended_negative:
        raise InputError(f"{x} is declared non-negative, but its range starts at {low}. Declare it real.")
    return density, x, low, high


def _of_random_variable(variable: Any) -> tuple[sp.Expr, ...]:
    law = getattr(variable.pspace, "distribution", None)
    if law is None or not variable.pspace.is_Continuous or not isinstance(law.set, sp.Interval):
        raise InputError(f"{variable} is not a continuous scalar variable, the only kind that is supported.")
    x = sp.Dummy(variable.name, real=True)
    if type(law).__name__ == "VonMisesDistribution":  # SymPy puts it on (0, 2π), where an error of −ε counts as 2π − ε
        return law.pdf(x), x, law.mu - sp.pi, law.mu + sp.pi
    return law.pdf(x), x, law.set.start, law.set.end


def _expectation(score: sp.Expr, density: sp.Expr, x: sp.Symbol, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    if (centre := _centre(density, x)) != 0:
        score, density = (substitute(expr, {x: x + centre}) for expr in (score, density))
        low, high = low - centre, high - centre
    constant, score = score.as_independent(x, as_Add=True)
    closed, rest = integrate(_phases_apart(score, x) * density, x, low, high)
    taken = {symbol.name for symbol in sp.Tuple(score, density, low, high).free_symbols - {x}}
    t = sp.Symbol(next(name for n in count() if (name := x.name + "_" * n) not in taken), positive=True)
    kept = sp.Add(*(c * sp.Integral(part.xreplace({T: t}), (t, start, end)) for c, (part, start, end) in rest))
    total = constant + closed
    return min(sp.expand_mul(factored(total)), factored(total), total, key=size) + kept


def _centre(density: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """μ, if the density depends on x only through x − μ. Centred noise is symmetric, and has simpler integrals."""
    shifts = {
        -node.as_independent(x, as_Add=True)[0] / node.coeff(x) for node in density.atoms(sp.Add) if _is_line(node, x)
    }
    return shifts.pop() if len(shifts) == 1 else sp.S.Zero


def _is_line(node: sp.Expr, x: sp.Symbol) -> bool:
    return bool(node.has(x) and node.as_independent(x, as_Add=True)[1] in (x, -x))


def _phases_apart(score: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """cos(a + ωx) in terms of cos(ωx) and sin(ωx)."""

    def apart(wave: sp.Expr) -> sp.Expr:
        phase, moving = sp.expand_mul(wave.args[0]).as_independent(x, as_Add=True)
        phase -= sp.pi / 2 if wave.func is sp.sin else 0
        return sp.cos(phase) * sp.cos(moving) - sp.sin(phase) * sp.sin(moving)

    return score.xreplace({wave: apart(wave) for wave in score.atoms(sp.sin, sp.cos) if wave.has(x)})


def _trial_value(symbol: sp.Symbol, index: int) -> sp.Expr:
    """Not 1, at which a missing factor would not show."""
    size = sp.S(2) if symbol == X else sp.S(3 + index) if symbol.is_integer else sp.Rational(11 + 2 * index, 7)
    return -size if symbol.is_negative else size


def _check_total(density: sp.Expr, x: sp.Symbol, low: sp.Expr, high: sp.Expr) -> None:
    """A forgotten normalising factor changes the utility without any other sign."""
    symbols = sp.Tuple(density, low, high).free_symbols - {x}
    values = {symbol: _trial_value(symbol, i) for i, symbol in enumerate(sorted(symbols, key=str))}
    density, low, high = (substitute(expr, values) for expr in (density, low, high))
    try:
        total = ball(without_integrals(sp.Integral(density, (x, low, high))))
    except InputError:  # these trial values are outside the model's range
        return
    if abs(total - 1) > 1e-6:
        raise InputError(f"The density integrates to {total.str(6, radius=False)} at κ = 2, not to 1. Normalise it.")
