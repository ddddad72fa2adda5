"""The certificate for joint problems: a point that meets the optimality conditions, and a proof that none is better."""
