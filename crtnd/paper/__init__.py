"""The paper's methods, as plain functions of one trial's arrays.

The paper is Wang, Dufault, Small and Jewell, "Randomization Inference for Cluster-Randomized
Test-Negative Designs with Application to Dengue Studies". Sections and equations are numbered as
in its preprint, arXiv 2202.03379.

Y and Z are the clusters' test-positives and test-negatives, and A is 1 if treated and 0 if not.
Each has an entry for each cluster, or in a stepped wedge a row, with a column for each period.
Estimates are of log λ. This code is for reading and checking: `crtnd.analyze` is much faster, and
says when a method does not suit a trial.

>>> from crtnd import paper
>>> fit = paper.log_contrast(Y=[5, 12, 20, 30], Z=[100, 120, 100, 100], A=[1, 1, 0, 0])
>>> fit
Relative risk 0.289 (CI 0.131 to 0.634), p = 0.002; log scale −1.242, SE 0.402
"""

from crtnd.paper.existing import expected_gap, odds_ratio, test_positive_fraction
from crtnd.paper.inference import Estimate, invert, normal
from crtnd.paper.participants import participant_slopes, participant_weights
from crtnd.paper.proposed import (
    best_slope,
    cluster_contrasts,
    covariate_adjusted,
    covariate_adjusted_by_arm,
    dose_response,
    log_contrast,
    true_variance,
)
from crtnd.paper.randomization import (
    allocations,
    difference,
    estimated_variance,
    randomization_test,
)
from crtnd.paper.score import score_exact, score_residuals
from crtnd.paper.wedge import (
    estimated_covariance,
    optimal_weights,
    period_contrasts,
    stepped_wedge,
    true_covariance,
)

__all__ = [
    "Estimate",
    "allocations",
    "best_slope",
    "cluster_contrasts",
    "covariate_adjusted",
    "covariate_adjusted_by_arm",
    "difference",
    "dose_response",
    "estimated_covariance",
    "estimated_variance",
    "expected_gap",
    "invert",
    "log_contrast",
    "normal",
    "odds_ratio",
    "optimal_weights",
    "participant_slopes",
    "participant_weights",
    "period_contrasts",
    "randomization_test",
    "score_exact",
    "score_residuals",
    "stepped_wedge",
    "test_positive_fraction",
    "true_covariance",
    "true_variance",
]
