"""A formula keeps its value when it is parsed, printed and stored."""

import json
from fractions import Fraction

import symalloc as sa
from benchmarks.hunt.formulas import random_formula
from benchmarks.hunt.reference import expect_close, value
from benchmarks.hunt.trial import trial
from symalloc.formats.notation import text
from symalloc.symbolic.trees import from_tree, to_tree


@trial(share=2)
def notation(case):
    formula = random_formula(case.rng)
    x = formula.upto * Fraction(case.rng.randint(1, 1008), 1009)
    case.note(u=formula.text, params=formula.params, k=x)
    wanted, at = formula.at(x), formula.params | {"k": x, "kappa": x}

    def check(expr, what):
        expect_close(value(expr, at), wanted, 1e-40, what)

    parsed = sa.Utility(formula.text, "k").expr
    check(parsed, "the parsed text")
    check(sa.Utility(formula.expr, "k").expr, "the SymPy expression")
    check(from_tree(json.loads(json.dumps(to_tree(parsed)))), "the stored tree")
    sa.Utility(formula.text, "k")._repr_latex_()
    check(sa.Utility(text(parsed), "k").expr, f"the printed form {text(parsed)}")
