"""Finders. They propose where the optimum is, and nothing that they say is trusted."""
