"""A guard against the prover's own mistakes: what it claims is tested in ball arithmetic on the original formula.

The tests share nothing with the factoring or the symbolic derivatives, so one slip cannot mislead both. They only
sample, and so prove nothing. A test that fails raises `Disagreement`; its caller reports that and withdraws the claim.
"""
