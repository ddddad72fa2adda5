"""The budgets at which items enter under one S-shaped utility. docs/theory.md has the argument that this follows."""
