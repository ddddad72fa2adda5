"""Finders for a problem whose utilities are concave."""
