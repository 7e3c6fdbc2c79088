"""The rule that chooses the primary method, where the user has named none."""

import numpy as np

from crtnd.core.batch import Batch, Cause
from crtnd.core.linalg import Integers

# Each rule's method, and when it applies. The first that applies wins.
RULES = (
    ("score_exact", Cause("primary_over_time")),
    ("score_exact", Cause("primary_sparse")),
    ("log_contrast_studentized", Cause("primary_unequal")),
    ("log_contrast_exact", Cause("primary_plain")),
)


def rule(batch: Batch) -> Integers:
    """Return each replicate's place in `RULES`."""
    if batch.has_periods:
        return np.zeros(len(batch), dtype=int)
    studentize = False
    if batch.strata is None:
        treated, control = batch.arm_sizes
        # An arm of one cluster has no variance to studentize by.
        studentize = treated != control and min(treated, control) > 1
    return np.where(batch.has_zero_cell, 1, 2 if studentize else 3)
