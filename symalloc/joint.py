"""Tasks whose utility is no sum over items, for `solve_joint`, and `grade` for a candidate in any joint problem.

>>> import symalloc as sa
>>> sa.solve_joint(sa.joint.detection([0.6, 0.3, 0.1]), 4).dropped
(1, 2)
"""

from symalloc.model.joint.tasks import correlated, detection
from symalloc.studies.joint_grading import grade

__all__ = ["correlated", "detection", "grade"]
