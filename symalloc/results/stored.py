"""The stored form of a result and its problem. docs/precision.md describes the format."""

import json
import re
from typing import Any

import mpmath
from mpmath.libmp import MPZ, from_man_exp

from symalloc.errors import InputError, SymallocError
from symalloc.formats.notation import brief, decimal, shortened
from symalloc.formats.table import plain_cell
from symalloc.model.exact import checked_digits
from symalloc.model.problem import Problem, make_problem
from symalloc.model.utility import Utility
from symalloc.precision import bits_needed, mp, working_bits
from symalloc.symbolic.parse import MAX_DECIMAL_EXPONENT
from symalloc.symbolic.trees import from_tree, to_tree

FORMAT = "symalloc-allocation"
FORMAT_VERSION = 1
_TOTALS = ("multiplier", "value", "spent")
_CLAIMS = ("dropped", "at_lower", "at_upper", "unique", "certified", "caveat")
_BINARY = re.compile(r"(-?)0x([0-9a-f]{1,500000})p(-?[0-9]{1,100})")


def _to_binary(value: Any) -> str:
    """As in C: a hexadecimal mantissa and a power of two."""
    negative, mantissa, exponent, _ = value._mpf_
    return f"{'-' * negative}0x{int(mantissa):x}p{exponent}" if mantissa else str(value)


def _from_binary(stored: Any) -> Any:
    if stored in ("0.0", "+inf", "-inf", "nan"):
        return mpmath.mpf(stored)
    if not (isinstance(stored, str) and (match := _BINARY.fullmatch(stored))):
        raise InputError(f"{brief(stored)} is not a stored number.")
    return mpmath.mp.make_mpf(from_man_exp(MPZ(match[1] + match[2], 16), int(match[3])))


def _stored_label(label: Any) -> Any:
    return list(map(_stored_label, label)) if isinstance(label, tuple) else plain_cell(label)


def _read_label(stored: Any) -> Any:
    return tuple(map(_read_label, stored)) if isinstance(stored, list) else stored


def _stored_problem(problem: Problem) -> dict[str, Any]:
    numbers = {utility: i for i, utility in enumerate(dict.fromkeys(item.utility for item in problem.items))}
    return {
        "utilities": [{"expr": to_tree(u.expr), "var": to_tree(u.var)} for u in numbers],
        "budget": None if problem.budget is None else to_tree(problem.budget),
        "price": None if problem.price is None else to_tree(problem.price),
        "items": [
            {
                "utility": numbers[item.utility],
                "params": {s.name: to_tree(v) for s, v in zip(item.utility.parameters, item.values, strict=True)},
                **{name: to_tree(getattr(item, name)) for name in ("p", "lower", "upper", "cost")},
            }
            for item in problem.items
        ],
    }


def _read_problem(stored: Any, labels: list[Any]) -> Problem:
    """Through the same checks as a new problem."""
    utilities = dict(enumerate(Utility(from_tree(u["expr"]), from_tree(u["var"])) for u in stored["utilities"]))
    items = stored["items"]
    p, lower, upper, costs = ([from_tree(item[name]) for item in items] for name in ("p", "lower", "upper", "cost"))
    names = dict.fromkeys(name for item in items for name in item["params"])
    params = {name: [from_tree(i["params"][name]) if name in i["params"] else None for i in items] for name in names}
    budget, price = (None if stored[name] is None else from_tree(stored[name]) for name in ("budget", "price"))
    u = [utilities[item["utility"]] for item in items]
    problem = make_problem(u, p, budget, params=params, lower=lower, upper=upper, costs=costs, price=price)
    if len(labels) != len(items):
        raise InputError(f"There are {len(labels)} labels for {len(items)} items.")
    return Problem(problem.items, problem.goal, tuple(map(_read_label, labels)))


def shown_in_full(number: Any, digits: int) -> str:
    """One digit more than was asked for, since rounding to d digits can cost up to 5·10^−d."""
    return decimal(number, digits + 1)


def write_allocation(result: Any) -> str:
    """One key to a line."""
    document = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "digits": result.digits,
        "labels": list(map(_stored_label, result.labels)),
        "kappa": [shown_in_full(amount, result.digits) for amount in result.kappa],
        **{name: shown_in_full(getattr(result, name), result.digits) for name in _TOTALS},
        **{name: getattr(result, name) for name in _CLAIMS},
        "problem": _stored_problem(result._problem),
        "binary": {
            "kappa": list(map(_to_binary, result.kappa)),
            "enclosures": [list(map(_to_binary, pair)) for pair in result.enclosures],
            **{name: _to_binary(getattr(result, name)) for name in _TOTALS},
            "steps": [
                [k, _to_binary(a), b if b is None else _to_binary(b), enters] for k, a, b, enters in result.steps
            ],
        },
    }
    return "{\n" + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in document.items()) + "\n}"


def read_allocation(source: str | bytes) -> tuple[dict[str, Any], tuple[int, ...]]:
    """The fields of an `Allocation`, and the dropped set that the file claims."""
    try:
        document = json.loads(source.lstrip("\ufeff") if isinstance(source, str) else source)
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise InputError(f'Its "format" is not "{FORMAT}".')
        if document["version"] != FORMAT_VERSION:
            raise InputError(f"It has format version {brief(document['version'])}; upgrade symalloc to read it.")
        return _read_fields(document), tuple(document["dropped"])
    except KeyError as error:
        raise InputError(f"This is not a whole saved allocation: {error} is missing.") from None
    except (ValueError, TypeError, AttributeError, IndexError, RecursionError) as error:
        detail = error if isinstance(error, SymallocError) else shortened(str(error), 120)
        raise InputError(f"This cannot be read as a saved allocation. {detail}") from None


def _read_number(shown: str, stored: str, digits: int) -> Any:
    """The decimal is what people read, so it is the claim wherever the two forms disagree."""
    if shown_in_full(value := _from_binary(stored), digits) == shown:
        return value
    if len(shown) > digits + 100 or abs(int(shown.lower().partition("e")[2] or 0)) > MAX_DECIMAL_EXPONENT:
        raise InputError(f"The number {shortened(shown)} is out of range.")
    with working_bits(bits_needed(digits + 5)):
        return mpmath.mp.make_mpf(mp.mpf(shown)._mpf_)


def _read_fields(document: dict[str, Any]) -> dict[str, Any]:
    digits, binary = checked_digits(document["digits"]), document["binary"]
    problem = _read_problem(document["problem"], document["labels"])
    if any(len(column) != len(problem.items) for column in (document["kappa"], binary["kappa"], binary["enclosures"])):
        raise InputError(f"It does not have one kappa for each of its {len(problem.items)} items.")
    multiplier, value, spent = (_read_number(document[name], binary[name], digits) for name in _TOTALS)
    return {
        "kappa": tuple(
            _read_number(shown, exact, digits) for shown, exact in zip(document["kappa"], binary["kappa"], strict=True)
        ),
        "enclosures": tuple((_from_binary(low), _from_binary(high)) for low, high in binary["enclosures"]),
        "multiplier": multiplier,
        "spent": spent,
        "at_lower": tuple(document["at_lower"]),
        "at_upper": tuple(document["at_upper"]),
        "unique": bool(document["unique"]),
        "digits": digits,
        "caveat": None if document["certified"] else str(document["caveat"]),
        "steps": [(k, _from_binary(a), b and _from_binary(b), enters) for k, a, b, enters in binary["steps"]],
        "_problem": problem,
        "_value": value,
    }
