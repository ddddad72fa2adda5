"""The certificate for concave problems, in Arb ball arithmetic. docs/precision.md gives the arguments.

κ is optimal exactly when it meets the goal and some λ has wᵢ·f(κᵢ) = λ on the free segments, wᵢ·f ≤ λ on those at their
low end, and wᵢ·f ≥ λ on those at their high end. These are the KKT conditions. Start reading at `certificate.py`.
"""
