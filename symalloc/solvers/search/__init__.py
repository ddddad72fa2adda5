"""The finder for utilities of any shape, and for whole units: branch and bound.

It steers by float64 samples of each utility. Every box that it closes is closed by the checker's own bounds, and its
candidate is the tree of those boxes.
"""
