"""The float64 finders for batches of problems, each with an estimate of its own error.

`forms` and `differences` rewrite formulas for float64. `tiles` cuts a batch into the `block`s on which `newton` and
`bracketing` search for the multiplier. `accuracy`, with `corners` and `ties`, then says which answers can be trusted.
`concave` runs these steps in turn, and `value` adds up U. `s_shaped` is the finder for curves that are convex at first.
`goals` and `units` build ceilings, targets and whole steps on these two.
"""
