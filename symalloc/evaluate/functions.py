"""The table of supported functions. All that is known of a function stands in its one entry.

Callables take SymPy's arguments in SymPy's order. The last argument is the variable one; any before it (the order of
a Bessel or polygamma function) may not depend on κ.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

import sympy as sp
from flint import acb, arb, arb_series
from sympy import oo, pi

from symalloc.evaluate import special
from symalloc.precision import mp


@dataclass(frozen=True)
class Stretch:
    """The function is strictly monotone from `start` to `end`, and tends to `first` and `last` there."""

    start: Any
    end: Any
    first: Any
    last: Any


def _nothing(*_: Any) -> tuple[()]:
    return ()


@dataclass(frozen=True)
class Function:
    sympy: Any
    derivative: Callable[..., sp.Expr]
    """In a form that does not cancel, and is finite wherever the function is analytic."""
    mpmath: Callable[..., Any]
    ball: Callable[..., arb]
    series: Callable[..., arb_series]
    floats: Callable[..., Any]
    stretches: Callable[..., Sequence[Stretch]] = _nothing
    """Given the leading arguments as intervals: where the function is monotone."""
    bounds: tuple[Any, Any] = (-oo, oo)
    floor_on_positives: sp.Expr | None = None
    """A number that the function exceeds at every positive argument, where no one stretch shows it."""
    positive: Callable[..., Sequence[sp.Expr]] = _nothing
    """The function is real and analytic where these are positive and those of `nonzero` do not vanish."""
    nonzero: Callable[..., Sequence[sp.Expr]] = _nothing
    near: Callable[..., sp.Expr | None] = lambda *_: None
    """Given a singular or infinite limit of the argument, then the arguments: an equal form that expands there."""
    inverse: Callable[[sp.Expr], sp.Expr] | None = None
    """On the last stretch."""
    scaled: Callable[..., sp.Expr] | None = None
    """The function as exp(…) times a factor that stays within float64."""
    complex_ball: Callable[..., acb] | None = None
    """Analytic except across the cuts where an expression of `positive` is a negative real."""
    arity: int = 1


class Bounded(sp.Function):
    """Stands in `near` forms for some factor between −1 and 1."""


class FloatOnly(sp.Function):
    """A function that occurs only in forms made for NumPy."""

    @staticmethod
    def floats(*args: Any) -> Any:
        raise NotImplementedError


def _floats(path: str) -> Callable[..., Any]:
    """Imported on first use, as SciPy is slow to load and most utilities never need it."""
    module, name = path.rsplit(".", 1)
    load = cache(lambda: getattr(import_module(module), name))
    return lambda *args: load()(*args)


class ScaledBesselI(FloatOnly):
    """exp(−x)·Iₙ(x)."""

    floats = staticmethod(_floats("symalloc.evaluate.bessel.scaled_bessel_i"))


class ScaledErfc(FloatOnly):
    """exp(x²)·erfc(x)."""

    floats = staticmethod(_floats("scipy.special.erfcx"))


class Expm1(FloatOnly):
    floats = staticmethod(_floats("numpy.expm1"))


class Log1p(FloatOnly):
    floats = staticmethod(_floats("numpy.log1p"))


def _monotone(*stretches: tuple[Any, Any, Any, Any]) -> Callable[..., Sequence[Stretch]]:
    fixed = [Stretch(*map(sp.S, stretch)) for stretch in stretches]
    return lambda: fixed


def _bessel_stretches(order: Any) -> Sequence[Stretch]:
    if order.is_zero:
        return [Stretch(sp.S.Zero, oo, sp.S.One, oo)]
    return [Stretch(sp.S.Zero, oo, sp.S.Zero, oo)] if order.is_positive else []


def _polygamma_stretches(order: Any) -> Sequence[Stretch]:
    if order.is_zero:
        return [Stretch(sp.S.Zero, oo, -oo, oo)]
    return [Stretch(sp.S.Zero, oo, oo if int(order.low.unique_fmpz()) % 2 else -oo, sp.S.Zero)]


def _erfc_far(limit: sp.Expr, x: sp.Expr) -> sp.Expr | None:
    """The asymptotic series, whose error is less than its first neglected term (DLMF 7.12(i))."""
    if limit == -oo:
        return 2 - sp.erfc(-x, evaluate=False)
    series = 1 - 1 / (2 * x**2) + 3 / (4 * x**4) - 15 / (8 * x**6) + 105 * Bounded(x) / (16 * x**8)
    return sp.exp(-(x**2)) / (x * sp.sqrt(pi)) * series if limit == oo else None


def _is_pole_of_gamma(limit: sp.Expr) -> bool:
    return bool(limit.is_Integer and -20 < limit <= 0)


def _arcsine_near(limit: sp.Expr, x: sp.Expr) -> sp.Expr:
    return limit * (pi / 2 - 2 * sp.asin(sp.sqrt((1 - limit * x) / 2)))


_TABLE = [
    Function(
        sp.exp, sp.exp, mp.exp, arb.exp, arb_series.exp, _floats("numpy.exp"),
        _monotone((-oo, oo, 0, oo)),
        inverse=sp.log, complex_ball=acb.exp,
    ),
    Function(
        sp.log, lambda x: 1 / x, mp.ln, arb.log, arb_series.log, _floats("numpy.log"),
        _monotone((0, oo, -oo, oo)), positive=lambda x: [x],
        inverse=sp.exp, complex_ball=acb.log,
        scaled=lambda x: Log1p(x - 1) if 1 in sp.Add.make_args(x) else sp.log(x),
    ),
    Function(
        sp.sin, sp.cos, mp.sin, arb.sin, arb_series.sin, _floats("numpy.sin"),
        _monotone((-pi / 2, pi / 2, -1, 1)), bounds=(-1, 1), near=lambda _, x: Bounded(x),
        inverse=sp.asin, complex_ball=acb.sin,
    ),
    Function(
        sp.cos, lambda x: -sp.sin(x), mp.cos, arb.cos, arb_series.cos, _floats("numpy.cos"),
        _monotone((0, pi, 1, -1)), bounds=(-1, 1), near=lambda _, x: Bounded(x),
        inverse=sp.acos, complex_ball=acb.cos,
    ),
    Function(
        sp.tan, lambda x: sp.cos(x) ** -2, mp.tan, arb.tan, arb_series.tan, _floats("numpy.tan"),
        _monotone((-pi / 2, pi / 2, -oo, oo)), nonzero=lambda x: [sp.cos(x)], near=lambda _, x: sp.sin(x) / sp.cos(x),
        inverse=sp.atan, complex_ball=acb.tan,
    ),
    Function(
        sp.asin, lambda x: 1 / sp.sqrt(1 - x**2), mp.asin, arb.asin, arb_series.asin, _floats("numpy.arcsin"),
        _monotone((-1, 1, -pi / 2, pi / 2)), positive=lambda x: [1 - x, 1 + x], near=_arcsine_near,
        inverse=sp.sin, complex_ball=acb.asin,
    ),
    Function(
        sp.acos, lambda x: -1 / sp.sqrt(1 - x**2), mp.acos, arb.acos, arb_series.acos, _floats("numpy.arccos"),
        _monotone((-1, 1, pi, 0)), positive=lambda x: [1 - x, 1 + x], near=lambda _, x: pi / 2 - sp.asin(x),
        inverse=sp.cos, complex_ball=acb.acos,
    ),
    Function(
        sp.atan, lambda x: 1 / (1 + x**2), mp.atan, arb.atan, arb_series.atan, _floats("numpy.arctan"),
        _monotone((-oo, oo, -pi / 2, pi / 2)), near=lambda limit, x: sp.sign(limit) * pi / 2 - sp.atan(1 / x),
        inverse=sp.tan,
    ),
    Function(
        sp.sinh, sp.cosh, mp.sinh, arb.sinh, lambda s: (s.exp() - (-s).exp()) / 2, _floats("numpy.sinh"),
        _monotone((-oo, oo, -oo, oo)), near=lambda _, x: (sp.exp(x) - sp.exp(-x)) / 2,
        inverse=sp.asinh, complex_ball=acb.sinh, scaled=lambda x: -sp.exp(x) * Expm1(-2 * x) / 2,
    ),
    Function(
        sp.cosh, sp.sinh, mp.cosh, arb.cosh, lambda s: (s.exp() + (-s).exp()) / 2, _floats("numpy.cosh"),
        _monotone((-oo, 0, oo, 1), (0, oo, 1, oo)), bounds=(1, oo), near=lambda _, x: (sp.exp(x) + sp.exp(-x)) / 2,
        inverse=sp.acosh, complex_ball=acb.cosh, scaled=lambda x: (sp.exp(x) + sp.exp(-x)) / 2,
    ),
    Function(
        sp.tanh, lambda x: sp.cosh(x) ** -2, mp.tanh, arb.tanh, special.tanh_series, _floats("numpy.tanh"),
        _monotone((-oo, oo, -1, 1)), near=lambda _, x: sp.sinh(x) / sp.cosh(x),
        inverse=sp.atanh, complex_ball=acb.tanh,
    ),
    Function(
        sp.coth, lambda x: -(sp.sinh(x) ** -2), mp.coth, arb.coth, lambda s: special.tanh_series(s).inv(),
        lambda x: 1 / _floats("numpy.tanh")(x),
        _monotone((-oo, 0, -1, -oo), (0, oo, oo, 1)), nonzero=lambda x: [x], near=lambda _, x: sp.cosh(x) / sp.sinh(x),
        inverse=lambda v: sp.atanh(1 / v), complex_ball=acb.coth,
    ),
    Function(
        sp.asinh, lambda x: 1 / sp.sqrt(x**2 + 1), mp.asinh, arb.asinh,
        lambda s: special.integrated(s[0].asinh(), (s * s + 1).rsqrt(), s), _floats("numpy.arcsinh"),
        _monotone((-oo, oo, -oo, oo)), near=lambda _, x: sp.log(x + sp.sqrt(x**2 + 1)),
        inverse=sp.sinh,
    ),
    Function(
        sp.acosh, lambda x: 1 / sp.sqrt(x**2 - 1), mp.acosh, arb.acosh,
        lambda s: special.integrated(s[0].acosh(), (s * s - 1).rsqrt(), s), _floats("numpy.arccosh"),
        _monotone((1, oo, 0, oo)), positive=lambda x: [x - 1], near=lambda _, x: sp.log(x + sp.sqrt(x**2 - 1)),
        inverse=sp.cosh, complex_ball=acb.acosh,
    ),
    Function(
        sp.atanh, lambda x: 1 / (1 - x**2), mp.atanh, arb.atanh,
        lambda s: special.integrated(s[0].atanh(), (1 - s * s).inv(), s), _floats("numpy.arctanh"),
        _monotone((-1, 1, -oo, oo)), positive=lambda x: [1 - x, 1 + x],
        near=lambda _, x: (sp.log(1 + x) - sp.log(1 - x)) / 2,
        inverse=sp.tanh, complex_ball=acb.atanh,
    ),
    Function(
        sp.erf, lambda x: 2 * sp.exp(-(x**2)) / sp.sqrt(pi), mp.erf, arb.erf, arb_series.erf,
        _floats("scipy.special.erf"), _monotone((-oo, oo, -1, 1)), near=lambda _, x: 1 - sp.erfc(x),
        complex_ball=acb.erf,
    ),
    Function(
        sp.erfc, lambda x: -2 * sp.exp(-(x**2)) / sp.sqrt(pi), mp.erfc, arb.erfc, arb_series.erfc,
        _floats("scipy.special.erfc"), _monotone((-oo, oo, 2, 0)), near=_erfc_far,
        complex_ball=acb.erfc, scaled=lambda x: sp.exp(-(x**2)) * ScaledErfc(x) if x.is_positive else sp.erfc(x),
    ),
    Function(
        sp.LambertW, lambda x: sp.exp(-sp.LambertW(x)) / (1 + sp.LambertW(x)), mp.lambertw, arb.lambertw,
        arb_series.lambertw, lambda x: _floats("scipy.special.lambertw")(x, 0, 1e-15).real,
        _monotone((-1 / sp.E, oo, -1, oo)), positive=lambda x: [x + 1 / sp.E],
        inverse=lambda v: v * sp.exp(v), complex_ball=acb.lambertw,
    ),
    Function(
        sp.gamma, lambda x: sp.gamma(x) * sp.polygamma(0, x), mp.gamma, arb.gamma,
        lambda s: special.loggamma_series(s).exp(), _floats("scipy.special.gamma"),
        _monotone((0, 1, oo, 1), (2, oo, 1, oo)), positive=lambda x: [x], floor_on_positives=sp.Rational(7, 8),
        complex_ball=acb.gamma, scaled=lambda x: sp.exp(sp.loggamma(x)),
        near=lambda limit, x: sp.gamma(x + 1) / x if _is_pole_of_gamma(limit) else None,
    ),
    Function(
        sp.loggamma, lambda x: sp.polygamma(0, x), mp.loggamma, arb.lgamma, special.loggamma_series,
        _floats("scipy.special.gammaln"), _monotone((0, 1, oo, 0), (2, oo, 0, oo)), positive=lambda x: [x],
        near=lambda limit, x: sp.loggamma(x + 1) - sp.log(x) if limit == 0 else None,
    ),
    Function(
        sp.polygamma, lambda n, x: sp.polygamma(n + 1, x), lambda n, x: mp.psi(int(n), x), special.polygamma_ball,
        special.polygamma_series,
        lambda n, x: _floats("scipy.special.polygamma")(int(n), x) if n else _floats("scipy.special.psi")(x),
        _polygamma_stretches, positive=lambda _, x: [x], arity=2,
        near=lambda limit, n, x: (
            sp.polygamma(n, x + 1) - (-1) ** n * sp.factorial(n) / x ** (n + 1) if _is_pole_of_gamma(limit) else None
        ),
    ),
    Function(
        sp.besseli, lambda n, x: (sp.besseli(n - 1, x) + sp.besseli(n + 1, x)) / 2, mp.besseli, special.bessel_ball,
        special.bessel_series, _floats("scipy.special.iv"),
        _bessel_stretches, positive=lambda n, x: [] if n.is_integer else [x], arity=2,
        complex_ball=lambda n, z: z.bessel_i(n), scaled=lambda n, x: sp.exp(x) * ScaledBesselI(n, x),
    ),
]  # fmt: skip

FUNCTIONS: dict[Any, Function] = {entry.sympy: entry for entry in _TABLE}


def entry_for(node: sp.Basic) -> Any:
    """The table's entry for a node, the class itself for a `FloatOnly` node, or None."""
    if isinstance(node, FloatOnly):
        return node.func
    entry = FUNCTIONS.get(node.func)
    return entry if entry is not None and len(node.args) == entry.arity else None


DEFINED_BY_OTHERS: dict[Any, Callable[..., sp.Expr]] = {
    sp.cot: lambda x: sp.cos(x) / sp.sin(x),
    sp.sec: lambda x: 1 / sp.cos(x),
    sp.csc: lambda x: 1 / sp.sin(x),
    sp.sech: lambda x: 1 / sp.cosh(x),
    sp.csch: lambda x: 1 / sp.sinh(x),
    sp.acot: lambda x: sp.Piecewise((pi / 2, sp.Eq(x, 0)), (sp.atan(1 / x), True)),
    sp.acoth: lambda x: sp.atanh(1 / x),
    sp.asec: lambda x: sp.acos(1 / x),
    sp.acsc: lambda x: sp.asin(1 / x),
    sp.asech: lambda x: sp.acosh(1 / x),
    sp.acsch: lambda x: sp.asinh(1 / x),
    sp.factorial: lambda x: sp.gamma(x + 1),
    sp.beta: lambda a, b: sp.gamma(a) * sp.gamma(b) / sp.gamma(a + b),
    sp.sign: lambda x: sp.Piecewise((-1, x < 0), (1, x > 0), (0, True)),
    sp.Heaviside: lambda x, middle: sp.Piecewise((0, x < 0), (1, x > 0), (middle, True)),
}

STAIRCASES = (sp.floor, sp.ceiling)
SWITCHES = (sp.Piecewise, sp.Min, sp.Max, sp.Abs, *STAIRCASES)
"""These choose between formulas. They are split into pieces before anything is evaluated."""

CONSTANTS: dict[sp.Expr, Callable[[], arb]] = {
    pi: arb.pi,
    sp.E: arb.const_e,
    sp.EulerGamma: arb.const_euler,
    sp.Catalan: arb.const_catalan,
    sp.GoldenRatio: lambda: (1 + arb(5).sqrt()) / 2,
}
