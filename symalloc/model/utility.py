"""A utility u(κ), and the values that users give to its parameters.

A `Utility` keeps two forms: the expression as the user wrote it, and the formula that the package works on.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from symalloc.errors import InputError
from symalloc.evaluate.program import X
from symalloc.formats.notation import GREEK_NAMES, brief, latex, text
from symalloc.integration.integrals import without_integrals
from symalloc.integration.quadrature import Quadrature
from symalloc.model.exact import exact
from symalloc.model.inputs import Number, Params, UtilityLike
from symalloc.precision import lazy, working_bits
from symalloc.proof.domain import natural_region
from symalloc.proof.inverse import MARGINAL
from symalloc.proof.marginal import marginal_limit_at_zero, marginal_of
from symalloc.proof.resource import closed_inverse
from symalloc.symbolic.building import parameters_of, substitute
from symalloc.symbolic.constants import sign
from symalloc.symbolic.formula import check_supported, in_table_functions, without_floats
from symalloc.symbolic.parse import parse
from symalloc.symbolic.points import value_at
from symalloc.symbolic.tokens import canonical_name

kappa = sp.Symbol("kappa", positive=True)
y = sp.Symbol("y", positive=True)

_RESOURCE_NAMES = ("kappa", "k")
_GLUED = re.compile(rf"([A-Za-z]|{'|'.join(GREEK_NAMES.values())})(k|kappa)")


class Utility:
    """A utility u(κ): how well an item is served by the amount κ of resource. Immutable, hashable and picklable.

    u(0) means the limit from above. Every function that takes a `Utility` also takes what would make one.

    Args:
        expr: A SymPy expression, or text such as "1 - exp(-k/10)". Text is parsed, and never run as code.
        var: The symbol for the resource, or its name. The default is the one named kappa, κ or k, or else the only
            symbol. The others are parameters: positive if they come from text, and otherwise as they were declared.

    Attributes:
        expr: u, as a SymPy expression. Its decimals are exact fractions.
        var: The symbol for the resource in `expr` and in the attributes below.
        parameters: The other symbols, in order of name.
        marginal: The marginal utility f = u′.
        marginal_at_zero: f(0⁺), which decides whether an item can be dropped.
        inverse: f⁻¹, as an expression in `symalloc.y`, or None.

    Raises:
        InputError: If the text cannot be read, a function is not supported, or it is unclear which symbol is the
            resource.

    Example:
        >>> u = Utility("1 - exp(-0.1 κ)")
        >>> u.marginal, u.marginal_at_zero, u.inverse
        (exp(-kappa/10)/10, 1/10, -10*log(10*y))
        >>> Utility("x^a", var="x").parameters
        (a,)
    """

    expr: sp.Expr
    var: sp.Symbol
    _formula: sp.Expr
    """u in `X` and the table's functions."""
    _hash: int

    @working_bits()
    def __init__(self, expr: "sp.Expr | str | Utility", var: sp.Symbol | str | None = None) -> None:
        if isinstance(expr, Utility):
            expr, var = expr.expr, var or expr.var
        if isinstance(expr, str):
            expr, var = _from_text(expr, var)
        elif not isinstance(expr, sp.Expr):
            raise InputError(f"A utility is a SymPy expression or text such as '1 - exp(-k/10)', not {brief(expr)}.")
        expr = without_floats(expr)
        variable = find_variable(expr, var)
        try:
            tabled = in_table_functions(expr)
            check_supported(tabled, variable)
            formula = without_integrals(substitute(tabled, {variable: X}))
        except TypeError:
            raise InputError(f"{brief(expr)} compares values that are not real.") from None
        self.__dict__.update(expr=expr, var=variable, _formula=formula, _hash=hash((expr, variable)))

    @lazy
    def parameters(self) -> tuple[sp.Symbol, ...]:
        """The symbols other than the variable, by name."""
        return tuple(symbol for symbol in parameters_of(self.expr) if symbol != self.var)

    @lazy
    def marginal(self) -> sp.Expr:
        """f = u′. At a kink it is the slope on the left."""
        return self._public(marginal_of(self._formula))

    @lazy
    def marginal_at_zero(self) -> sp.Expr:
        """f(0⁺), which may be `oo`. A limit that could not be established stays an unevaluated `Limit`."""
        found = marginal_limit_at_zero(self._formula)
        return sp.Limit(self.marginal, self.var, 0, "+") if found is None else self._public(found)

    @lazy
    def inverse(self) -> sp.Expr | None:
        """f⁻¹ in `y`; None if no closed form was found, or if f takes some value twice on κ > 0."""
        if any(symbol.name == y.name for symbol in self.parameters):
            raise InputError("The inverse is written in y, which is also a parameter here. Rename the parameter.")
        found = closed_inverse(self._formula, natural_region(self._formula))
        return None if found is None else self._public(found).xreplace({MARGINAL: y})

    def _public(self, expr: sp.Expr) -> sp.Expr:
        return expr.xreplace({node: node.as_integral() for node in expr.atoms(Quadrature)}).xreplace({X: self.var})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Utility) and self.expr == other.expr and self.var == other.var

    def __hash__(self) -> int:
        return self._hash

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A Utility cannot be changed. Make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return Utility, (self.expr, self.var)

    def __repr__(self) -> str:
        return f"Utility({text(self.expr)})"

    def _repr_latex_(self) -> str:
        return f"$u({latex(self.var)}) = {latex(self.expr)}$"


def as_utility(u: UtilityLike) -> Utility:
    return u if isinstance(u, Utility) else Utility(u)


def formula_of(utility: Utility, values: Sequence[sp.Expr] | None = None) -> sp.Expr:
    """u as the package works on it: in `X` and the table's functions. `values` binds `utility.parameters` in order."""
    if values is None:
        return utility._formula
    return substitute(utility._formula, dict(zip(utility.parameters, values, strict=True)))


def find_parameter(key: Any, symbols: tuple[sp.Symbol, ...]) -> list[sp.Symbol]:
    """The symbols that a key of `params` refers to: by identity, or else by name."""
    if key in symbols:
        return [key]
    return [symbol for symbol in symbols if canonical_name(symbol.name) == canonical_name(str(key))]


def match_parameters(
    params: Params | None, symbols: tuple[sp.Symbol, ...], complete: bool = True
) -> dict[sp.Symbol, Any]:
    """`params` keyed by symbol, with its values as given. If `complete`, every symbol must have one."""
    if params is not None and not isinstance(params, Mapping):
        raise InputError(f"params must map names to values, as {{'a': 0.1}}, not {brief(params)}.")
    found: dict[sp.Symbol, Any] = {}
    for key, value in (params or {}).items():
        matches = find_parameter(key, symbols)
        if not matches:
            known = f"Its parameters are {', '.join(s.name for s in symbols)}." if symbols else "It has none."
            raise InputError(f"The utility has no parameter {brief(key)}. {known}")
        if matches[0] in found:
            raise InputError(f"The parameter {matches[0].name} is given twice.")
        found |= dict.fromkeys(matches, value)
    missing = [symbol.name for symbol in symbols if symbol not in found]
    if complete and missing:
        example = f"params={{'{missing[0]}': 1}} or --param {missing[0]}=1"
        raise InputError(f"The parameter {missing[0]} has no value. Give one, as {example}.")
    return found


def parameter_value(symbol: sp.Symbol, value: Number, name: str | None = None) -> sp.Expr:
    """A value that the symbol's assumptions allow, since every proof about the family relies on them."""
    name = name or f"The parameter {symbol.name}"
    number = exact(value, name)
    kinds = _declared(symbol, "integer", "rational", "even", "odd")
    if _may_have_sign(symbol, sign(number)) and all(getattr(number, f"is_{kind}") for kind in kinds):
        return number
    signs = _declared(symbol, "positive", "nonnegative", "negative", "nonpositive", "nonzero")
    raise InputError(
        f"{name} is {brief(value)}, but {symbol.name} is taken to be {' and '.join(signs[:1] + kinds[:1])}. "
        "Write the value into the formula, or use a SymPy symbol."
    )


def _declared(symbol: sp.Symbol, *facts: str) -> list[str]:
    return [fact for fact in facts if getattr(symbol, f"is_{fact}")]


def _may_have_sign(symbol: sp.Symbol, direction: int | None) -> bool:
    if direction is None:
        return False
    return {1: symbol.is_positive, 0: symbol.is_zero, -1: symbol.is_negative}[direction] is not False


def with_values(u: Utility, params: Params | None) -> Utility:
    """The utility with some or all of its parameters given one value each."""
    values = {s: parameter_value(s, value) for s, value in match_parameters(params, u.parameters, False).items()}
    return Utility(substitute(u.expr, values), u.var) if values else u


def _from_text(source: str, var: sp.Symbol | str | None) -> tuple[sp.Expr, sp.Symbol]:
    expr, heading = parse(source)
    if var is None and heading is None:
        if expr.is_Symbol and len(expr.name) > 2 and expr.name not in GREEK_NAMES.values():
            raise InputError(f"{brief(source)} is a name, not a formula. For a named utility, use catalog.get(name).")
        if not any(symbol.name in _RESOURCE_NAMES for symbol in expr.free_symbols):
            _refuse_glued_names(expr)
    found = find_variable(expr, var or heading)
    if re.search("piecewise|heaviside|sign", source, re.IGNORECASE):
        # For a positive variable SymPy drops a case such as k <= 0, and with it a jump that `solve` must see.
        loose, zero_too = parse(source, found.name)[0], sp.Symbol(found.name, nonnegative=True)
        if value_at(loose, {zero_too: sp.S.Zero}) != value_at(expr, {found: sp.S.Zero}):
            return loose, zero_too
    if isinstance(var, sp.Symbol):
        variable = var
    elif found.name in _RESOURCE_NAMES and kappa not in expr.free_symbols:
        variable = kappa
    else:
        variable = found
    return substitute(expr, {found: variable}), variable


def _refuse_glued_names(expr: sp.Expr) -> None:
    """A name such as "ak" was surely meant as a product."""
    for symbol in parameters_of(expr):
        if glued := _GLUED.fullmatch(symbol.name):
            raise InputError(f"{glued[0]!r} reads as one name. For a product, write {glued[1]}*{glued[2]}.")


def find_variable(expr: sp.Expr, var: Any) -> sp.Symbol:
    """The symbol of `expr` that stands for the resource."""
    symbols = parameters_of(expr)
    is_plain_var = var is None or isinstance(var, (sp.Symbol, str))
    if not is_plain_var or not all(isinstance(symbol, sp.Symbol) for symbol in symbols):
        raise InputError("The variable and the parameters must be plain SymPy symbols.")
    if not symbols:
        return var if isinstance(var, sp.Symbol) else kappa
    usual = [symbol for symbol in symbols if canonical_name(symbol.name) in _RESOURCE_NAMES]
    if var is None:
        found = usual or list(symbols)
    else:
        found = find_parameter(var, symbols)
        if not found and canonical_name(str(var)) in _RESOURCE_NAMES:
            found = usual
    names = ", ".join(symbol.name for symbol in found or symbols)
    if not found:
        raise InputError(f"The variable {brief(var)} does not occur in the utility, whose symbols are {names}.")
    if len(found) > 1:
        raise InputError(f"Which of {names} is the resource? Name it with var= (on the command line, --var).")
    return found[0]
