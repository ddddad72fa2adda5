"""A seeded hunt for wrong answers: random inputs go to symalloc and to an independent method, which must agree.

    python -m benchmarks.hunt --cases 20000 --seed 1 --jobs 2

To add trials, put a module in `trials/`; the runner finds it. A trial draws all its randomness from `case.rng`:

    @trial(share=2)
    def marginals(case):
        formula = random_formula(case.rng)
        case.note(u=formula.text, params=formula.params)
        got = value(sa.Utility(formula.text).marginal, {"kappa": 1, **formula.params})
        expect_close(got, derivative(formula.function(), 1), 1e-20, "f(1)")

`formulas` and `problems` make the inputs, `reference` holds the independent methods, and `trial` says how a case ends.
"""

import sympy as sp

# SymPy numbers its dummy symbols from a random start, which enters their hashes and so the order of its sets.
sp.Dummy._base_dummy_index = 10**7
