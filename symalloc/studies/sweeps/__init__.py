"""Optima over a grid of problems.

`grid` states the points, and `float_rows` or `precise_rows` solves them, the latter perhaps on `workers`. `journal`
saves the rows as they finish, under a `fingerprint` that tells one sweep from another.
"""
