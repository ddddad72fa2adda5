"""The float64 finder for utilities that rise, and are convex and then concave.

At an optimum each item is at its lower bound, on its concave stretch, or inside its convex stretch, and at most one is
the last. `roles` lists these choices, `cells` finds every point of each that meets the KKT conditions, and `finder`
takes the best of them. `accuracy` polishes it and estimates its error. `curves` evaluates the items for all of them.
"""
