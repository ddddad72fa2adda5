"""What users get: `solve` and `solve_array`, their results, the stored form, and `verify`."""
