"""Rewrite formulas so that float64 can follow them: exponentials are pulled out, and stay in the logarithm."""

from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp

from symalloc.evaluate.functions import FUNCTIONS, FloatOnly
from symalloc.evaluate.program import Program, X, compiled
from symalloc.proof.composition import CURVATURE, SLOPE, nth_derivative
from symalloc.solvers.arrays.differences import with_differences
from symalloc.symbolic.building import build, power, size, varies
from symalloc.symbolic.factoring import factored, tidy


class Largest(FloatOnly):
    @staticmethod
    def floats(*args: Any) -> Any:
        return reduce(np.maximum, args)


def _scaled(expr: sp.Expr) -> sp.Expr:
    if not varies(expr) or not (expr.is_Add or expr.is_Mul or expr.is_Pow or expr.func in FUNCTIONS):
        return expr
    args = [_scaled(arg) if expr.func not in FUNCTIONS else balanced(arg) for arg in expr.args]
    entry = FUNCTIONS.get(expr.func)
    return entry.scaled(*args) if entry is not None and entry.scaled is not None else build(expr.func, args)


def _apart(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """(a, m) with expr = exp(a)·m. A sum is measured against its largest exponential."""
    if expr.func is sp.exp and varies(expr):
        return expr.args[0], sp.S.One
    if expr.is_Mul:
        exponents, mantissas = zip(*map(_apart, expr.args), strict=True)
        return sp.Add(*exponents), sp.Mul(*mantissas)
    if expr.is_Pow and varies(expr.exp):
        return expr.exp * sp.log(expr.base), sp.S.One
    if expr.is_Pow:
        exponent, mantissa = _apart(expr.base)
        return exponent * expr.exp, power(mantissa, expr.exp)
    if expr.is_Add:
        pairs = [_apart(arg) for arg in expr.args]
        exponents = tuple(dict.fromkeys(exponent for exponent, _ in pairs))
        top = exponents[0] if len(exponents) == 1 else Largest(*exponents)
        return top, sp.Add(*(sp.exp(exponent - top, evaluate=exponent == top) * rest for exponent, rest in pairs))
    return sp.S.Zero, expr


def _simplified(expr: sp.Expr) -> sp.Expr:
    scaled = with_differences(_scaled(expr))
    return factored(scaled) if scaled != expr and size(factored(scaled)) <= 3 * size(scaled) else tidy(scaled)


def balanced(expr: sp.Expr) -> sp.Expr:
    """The same value, without intermediate results that overflow."""
    if (differenced := with_differences(expr)) != expr:
        expr = factored(differenced)
    if not expr.has(*(head for head, entry in FUNCTIONS.items() if entry.scaled), sp.exp):
        return expr
    if expr.is_Add:
        return sp.Add(*map(balanced, expr.args))
    exponent, mantissa = _apart(_simplified(expr))
    return mantissa if exponent == 0 else sp.exp(exponent, evaluate=False) * mantissa


def _logarithm(expr: sp.Expr) -> sp.Expr:
    """log of an expression. NaN where it is negative."""
    exponent, mantissa = _apart(_simplified(expr))
    fixed, moving = [], []
    for part in sp.Mul.make_args(mantissa):
        base, count = part.as_base_exp()
        if varies(part) and (base.is_positive or not count.is_Integer):
            moving.append(count * sp.log(base, evaluate=False))
        else:
            fixed.append(part)
    rest = sp.Mul(*fixed)
    return sp.Add(exponent, *moving, *([] if rest == 1 else [sp.log(rest, evaluate=False)]))


def _is_benign(g: sp.Expr) -> bool:
    """Whether g is at most one power of κ, plus logarithms of sums of positive terms: then nothing large cancels."""
    parts = [term.as_independent(X, as_Add=False)[1] for term in sp.Add.make_args(g) if varies(term)]
    others = [
        part
        for part in parts
        if not (part.func is sp.log and part.args[0].is_positive and not part.args[0].has(sp.Function))
    ]
    return len(others) < 2 and all(part.as_base_exp()[0] == X and not varies(part.as_base_exp()[1]) for part in others)


class LogForm:
    """g = log f and the rate −1/g′, at which κ grows as g falls."""

    def __init__(self, expr: sp.Expr, parameters: tuple[sp.Symbol, ...], is_linear: bool) -> None:
        slope = nth_derivative(expr, SLOPE)
        g = sp.log(slope, evaluate=False) if is_linear else _logarithm(slope)
        rate = sp.S.Zero if is_linear else balanced(tidy(-slope / nth_derivative(expr, CURVATURE)))
        self.is_linear, self.is_exponential = is_linear, not is_linear and not varies(rate)
        self.may_cancel = not _is_benign(g)
        self.logs: Program = compiled((g, rate), parameters)
        self.log: Program = compiled((g,), parameters)
        self.rate: Program = compiled((rate,), parameters)
        self._expr, self._parameters = expr, parameters

    @property
    def value(self) -> Program:
        return compiled((balanced(self._expr),), self._parameters)


log_form = lru_cache(maxsize=1024)(LogForm)
