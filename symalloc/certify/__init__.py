"""Turns a finder's candidate into proved enclosures, or rejects it."""
