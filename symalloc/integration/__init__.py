"""Definite integrals inside a utility: closed forms where an identity gives one, and quadrature elsewhere.

An integral is cut into smooth `parts`, each is tested for `convergence`, and `rules` supplies the closed forms. What
is left stays in the formula as a `quadrature` node, which `numeric` evaluates. Last, `crosscheck` compares the outcome
with the `reference` quadrature of the integrand as the user wrote it.
"""
