"""Log-contrast estimators for a stepped wedge. Lesson: 05_stepped_wedge.

The plain counterparts in `crtnd.paper` are `period_contrasts`, `estimated_covariance`,
`stepped_wedge` (equation 8) and `optimal_weights` (equation 9).
"""

import numpy as np

from crtnd.core.batch import (
    Batch,
    Cause,
    Estimates,
    NoEstimate,
    critical_value,
    normal_inference,
    two_sided,
)
from crtnd.core.linalg import Array, Integers, Mask, dot, inverse_products, invert, total

SINGULAR = Cause("singular_covariance")
NEGATIVE = Cause("negative_wedge_variance")
SCAN_POINTS = 81
# These leave a bracket so narrow that a straight line across it is right to about 1e-12.
BISECTIONS = 15


def _mixed(batch: Batch) -> tuple[Array, Array]:
    return batch.log_contrast[..., batch.mixed_periods], batch.treated[..., batch.mixed_periods]


def period_contrasts(batch: Batch) -> Array:
    """Δ(L) in each period that has both arms."""
    values, treated = _mixed(batch)
    share = treated[0].mean(axis=0)
    return (values * (treated - share)).mean(axis=1) / (share * (1 - share))


def _design_factors(batch: Batch) -> Array:
    """m/(mₜ(m − mₛ)) for s ≤ t, which turns the covariance of Lₛ and Lₜ into that of their Δ."""
    m, treated = batch.n_clusters, batch.treated[0].sum(axis=0)[batch.mixed_periods]
    return m / (np.maximum.outer(treated, treated) * (m - np.minimum.outer(treated, treated)))


def estimated_covariance(batch: Batch) -> Array:
    """Σ̂: each pair of periods uses the largest group of clusters with the same arms."""
    values, treated = _mixed(batch)
    values = values - values.mean(axis=1, keepdims=True)
    ones, untreated = np.ones_like(treated), 1 - treated
    sizes, covariances = [], []
    # Treated by s; switched between s and t; untreated at t. Ties go to the first.
    for at_s, at_t in ((treated, ones), (untreated, treated), (ones, untreated)):
        size = at_s[0].T @ at_t[0]
        first, second = (at_s * values).mT, at_t * values
        products = first @ second - (first @ at_t) * (at_s.mT @ second) / np.maximum(size, 1)
        sizes.append(size)
        covariances.append(products / np.maximum(size - 1, 1))
    upper = np.triu(np.ones_like(sizes[0], dtype=bool))
    if np.max(sizes, axis=0)[upper].min() < 2:
        raise NoEstimate(Cause("no_shared_history"))
    chosen = np.choose(np.argmax(sizes, axis=0), covariances)
    return np.where(upper, chosen, chosen.mT) * _design_factors(batch)


def log_contrast(batch: Batch, level: float) -> Estimates:
    """log λ = the mean of the periods' Δ(L), with variance w′Σ̂w."""
    variance = estimated_covariance(batch).mean(axis=(1, 2))
    result = normal_inference(period_contrasts(batch).mean(axis=1), variance, level)
    return result.unless({NEGATIVE: variance < -1e-20})


class OptimalWeights:
    """w* ∝ Σ⁻¹1, where Σ comes from L − β₀ × treated and so is a quadratic in the null β₀."""

    def __init__(self, batch: Batch) -> None:
        values, treated = (x - x.mean(axis=1, keepdims=True) for x in _mixed(batch))
        factors = _design_factors(batch) / (batch.n_clusters - 1)
        cross = values.mT @ treated
        powers = np.array([values.mT @ values, -(cross + cross.mT), treated.mT @ treated]) * factors
        # Replicates go last, where NumPy's loops are long: (power, periods, periods, replicates).
        self._powers = np.ascontiguousarray(np.moveaxis(powers, 1, -1))
        self.contrasts = period_contrasts(batch)

    def covariance(self, null: Array) -> Array:
        return np.moveaxis(self._covariances(null[None])[:, :, 0], -1, 0)

    def _covariances(self, nulls: Array) -> Array:
        constant, linear, square = self._powers[:, :, :, None]
        return np.asarray(constant + nulls * (nulls * square + linear))

    def at(self, null: Array) -> tuple[Array, Array]:
        """The weights and the variance 1/(1′Σ⁻¹1); NaN where Σ is singular."""
        inverse, definite = invert(self.covariance(null))
        weights = total(inverse)
        variance = np.where(definite, 1 / total(weights), np.nan)
        return weights * variance[:, None], variance

    def z(self, nulls: Array) -> Array:
        """1′Σ⁻¹(Δ − β₀)/√(1′Σ⁻¹1), for nulls of shape (replicates) or (points, replicates)."""
        grid = np.atleast_2d(nulls)
        errors = self.contrasts.T[:, None] - grid
        precision, score = inverse_products(self._covariances(grid), np.ones_like(errors), errors)
        return np.reshape(score / np.sqrt(precision), nulls.shape)


def _rejected_run(
    reached: Mask, accepted: Mask, first: Integers, last: Integers, no_effect: Integers
) -> tuple[Mask, Integers, Integers]:
    """The scan cells in which a rejected range inside the hull starts and ends, if there is one.

    Of several, it is the one nearest to the scan point `no_effect`.
    """
    points = np.arange(accepted.shape[1])
    inside = ~accepted & (points > first[:, None]) & (points <= last[:, None])
    seed = np.where(inside, np.abs(points - no_effect[:, None]), len(points)).argmin(axis=1)
    before = points[:-1] < seed[:, None]
    starts = np.where(reached & before, points[:-1], 0).max(axis=1)
    ends = np.where(reached & ~before, points[:-1], len(points) - 2).min(axis=1)
    return np.asarray(inside.any(axis=1)), starts, ends


def log_contrast_optimal(batch: Batch, level: float) -> Estimates:
    """Invert the optimally weighted test: the estimate is the null at which z is zero."""
    test = OptimalWeights(batch)
    centre = test.contrasts.mean(axis=1)
    scale = 3 * np.sqrt(test.at(centre)[1])
    # z need not be monotone, so scan the whole line, most finely near the centre.
    angles = np.linspace(-1, 1, SCAN_POINTS) * (np.pi / 2 - 1e-3)

    def z_at(angle: Array) -> Array:
        return test.z(centre + scale * np.tan(angle))

    def crossings(cells: Integers, heights: Array) -> Array:
        """The nulls between scan points `cells` and `cells + 1` at which z equals `heights`."""
        left, width = angles[cells], angles[1] - angles[0]
        at_left, at_right = z[rows, cells] - heights, z[rows, cells + 1] - heights
        for _ in range(BISECTIONS):
            width /= 2
            middle = z_at(left + width) - heights
            onward = (middle > 0) == (at_left > 0)
            left = np.where(onward, left + width, left)
            at_left, at_right = (
                np.where(onward, middle, at_left),
                np.where(onward, at_right, middle),
            )
        share = np.nan_to_num(at_left / (at_left - at_right)).clip(0, 1)
        return centre + scale * np.tan(left + share * width)

    # A few points at a time keep the matrices in cache.
    z = np.concatenate([z_at(some[:, None]) for some in np.array_split(angles, 9)]).T
    critical, rows = critical_value(level), np.arange(len(batch))
    changes_sign = (z[:, :-1] > 0) != (z[:, 1:] > 0)
    distance = np.abs(angles[:-1] + angles[1:])
    nearest = np.where(changes_sign, distance, np.inf).argmin(axis=1)
    # A cell holds accepted values if an end is accepted or z passes through zero inside it.
    accepted = np.abs(z) <= critical
    reached = accepted[:, :-1] | accepted[:, 1:] | changes_sign
    first, last = reached.argmax(axis=1), SCAN_POINTS - 2 - reached[:, ::-1].argmax(axis=1)
    sides = np.sign([np.zeros(len(batch)), z[rows, first], z[rows, last + 1]])
    estimate, low, high = crossings(np.array([nearest, first, last]), sides * critical)
    low, high = np.where(accepted[:, 0], -np.inf, low), np.where(accepted[:, -1], np.inf, high)
    p_value = two_sided(test.z(np.zeros(len(batch))))
    unbounded = Cause("too_few_to_reject")
    cautions = {unbounded: np.isinf(low) | np.isinf(high)}
    gap = None
    no_effect = np.arctan(-centre / scale)
    has_gap, starts, ends = _rejected_run(
        reached, accepted, first, last, np.searchsorted(angles, no_effect)
    )
    if has_gap.any():
        heights = np.sign([z[rows, starts + 1], z[rows, ends]]) * critical
        gap_low, gap_high = np.where(has_gap, crossings(np.array([starts, ends]), heights), np.nan)
        gap = gap_low, gap_high
    return Estimates(estimate, None, low, high, p_value, cautions=cautions, gap=gap).unless(
        {
            SINGULAR: np.isnan(z).any(axis=1) | np.isnan(p_value) | ~(scale > 1e-7),
            Cause("no_root"): ~changes_sign.any(axis=1),
        }
    )


def optimal_at_truth(batch: Batch, level: float, truth: float) -> Estimates:
    """Table 2's version: weights and variance at the true log λ, which no real trial knows."""
    test = OptimalWeights(batch)
    weights, variance = test.at(np.full(len(batch), truth))
    result = normal_inference(dot(weights, test.contrasts), variance, level)
    return result.unless({SINGULAR: np.isnan(variance)})
