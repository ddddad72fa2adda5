"""The finder for joint problems: SLSQP from many starts, and then Newton's method on the active set."""
