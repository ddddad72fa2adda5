"""A joint problem as a smooth objective with rows of constraints, and the proof that it is concave."""
