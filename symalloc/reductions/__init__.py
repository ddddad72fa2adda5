"""A problem rewritten, with proof, in the form that a finder and its certificate both read."""
