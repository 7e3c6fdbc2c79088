"""The odds ratio and the test-positive fraction. Lesson: 03_existing_estimators.

The plain counterparts in `crtnd.paper` are `odds_ratio` (equation 3), `expected_gap` (equation 4)
and `test_positive_fraction`. The variance of Jewell et al. is not in the paper, and has none.
"""

import numpy as np

from crtnd.core.batch import (
    NO_SPREAD,
    Batch,
    Cause,
    Estimates,
    NoEstimate,
    critical_value,
    normal_inference,
    two_sided,
)
from crtnd.core.contrasts import difference_and_variance, split
from crtnd.core.linalg import Array, dot, total

EMPTY_ARM = Cause("arm_lacks_a_result")


def _pooled_log_odds_ratio(batch: Batch) -> Array:
    batch.require_clusters(per_arm=2)
    y, z, treated, control = batch.positives, batch.negatives, batch.treated, 1 - batch.treated
    return np.log(dot(y, treated) / dot(y, control) * dot(z, control) / dot(z, treated))


def _shares(counts: Array) -> Array:
    return counts / total(counts)[:, None]


def odds_ratio(batch: Batch, level: float) -> Estimates:
    """λ = (Y₁/Y₀)/(Z₁/Z₀) from the arms' totals, with a permutation variance for its log."""
    estimate = _pooled_log_odds_ratio(batch)
    _, centred = split(batch, _shares(batch.positives) - _shares(batch.negatives))
    (m1, m0), m = batch.arm_sizes, batch.n_clusters
    weights = batch.treated * (m1 / (m1 - 1)) + (1 - batch.treated) * (m0 / (m0 - 1))
    variance = m**2 / (m1 * m0) * dot(centred * centred, weights)
    return normal_inference(estimate, variance, level).unless({EMPTY_ARM: ~np.isfinite(estimate)})


def odds_ratio_jewell(batch: Batch, level: float) -> Estimates:
    """The same λ, with Var(log λ) = 2m[S_yy + S_zz − 2S_yz/(4π(1 − π))²] (Jewell et al. 2019).

    y and z are each cluster's share of the positives, with the effect divided out, and of the
    negatives. S adds the two arms' covariance matrices, and π is the treated arm's share of z.
    """
    (m1, m0), m = batch.arm_sizes, batch.n_clusters
    if m1 != m0:
        raise NoEstimate(Cause("unequal_arms", (m1, m0)))
    estimate = _pooled_log_odds_ratio(batch)
    without_effect = batch.positives * np.exp(-estimate[:, None] * batch.treated)
    pi = dot(_shares(batch.negatives), batch.treated)
    y, z = (split(batch, _shares(counts))[1] for counts in (without_effect, batch.negatives))
    s_yy, s_zz, s_yz = (dot(a, b) / (m1 - 1) for a, b in ((y, y), (z, z), (y, z)))
    variance = 2 * m * (s_yy + s_zz - 2 * s_yz / (4 * pi * (1 - pi)) ** 2)
    negative = Cause("negative_jewell_variance")
    problems = {EMPTY_ARM: ~np.isfinite(estimate), negative: variance < -1e-20}
    return normal_inference(estimate, variance, level).unless(problems)


def _solve_for_log_risk(gap: Array, ratio: Array, share: float) -> Array:
    """Solve T = λ/(λ + k) − 1/(1 + k), a quadratic in λ; ±∞ outside the function's range.

    Here k = r(πλ + 1 − π), with r = ΣZ/ΣY and π the treated share.
    """
    a, b = ratio * share, ratio * (1 - share)
    square = a * (1 - gap * (1 + a))
    linear = b - a - gap * ((1 + a) * (1 + b) + a * b)
    constant = -b * (1 + gap * (1 + b))
    root = np.sqrt(linear**2 - 4 * square * constant)
    risk = np.where(linear > 0, -2 * constant / (linear + root), (root - linear) / (2 * square))
    return np.where(constant >= 0, -np.inf, np.where(square <= 0, np.inf, np.log(risk)))


def test_positive_fraction(batch: Batch, level: float) -> Estimates:
    """The λ at which T = Δ(Y/(Y + Z)) equals its approximate expectation."""
    fraction = batch.positives / (batch.positives + batch.negatives)
    gap, variance = difference_and_variance(batch, fraction)
    ratio = total(batch.negatives) / total(batch.positives)
    share = batch.arm_sizes[0] / batch.n_clusters
    margin = critical_value(level) * np.sqrt(variance)
    estimate, low, high = (
        _solve_for_log_risk(gap + shift, ratio, share) for shift in (0, -margin, margin)
    )
    cautions = {Cause("limit_out_of_range"): (np.isinf(low) | np.isinf(high))}
    p_value = two_sided(gap / np.sqrt(variance))
    return Estimates(estimate, None, low, high, p_value, cautions=cautions).unless(
        {
            Cause("no_fraction"): np.isnan(gap),
            NO_SPREAD: ~(variance > 1e-28),
            Cause("gap_out_of_range"): (~np.isfinite(estimate)),
        }
    )
