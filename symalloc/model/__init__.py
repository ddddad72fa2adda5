"""Utilities and problems, stated exactly. Nothing here proves anything of a problem."""
