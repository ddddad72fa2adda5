"""The float64 solver: many items and many problems at once, in NumPy."""
