"""Is the effect the same in every cluster? After Ding, Feller and Miratrix (2016)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from crtnd.core.batch import Batch, Cause, NoEstimate
from crtnd.core.designs import blocks
from crtnd.core.exact import NullDistribution, Randomization
from crtnd.core.linalg import Array, dot

NUISANCE_ERROR = 0.001
GRID_POINTS = 51
MOST_DRAWS, FEWEST_DRAWS = 1_999, 199
# Cells sorted at each grid point: very large trials get fewer draws.
WORK_LIMIT = 2_000_000


@dataclass(frozen=True)
class Constancy:
    """`distance` is the Kolmogorov–Smirnov distance between the arms' centred log-contrasts."""

    p_value: float
    p_value_mcse: float | None
    distance: float
    allocations: int


def centred_distances(values: Array, treated: Array) -> Array:
    """The distance for each set of values under each allocation, averaged over periods.

    `values` is (sets, periods, clusters), and `treated` is (allocations, periods, clusters).
    """
    size, m1 = values.shape[-1], treated.sum(axis=-1, keepdims=True)
    weights, arm = treated / m1 - (1 - treated) / (size - m1), treated.astype(np.int64)
    # After k values of which j are treated, the arms' distribution functions differ by
    # j/m₁ − (k − j)/m₀, which is (j − km₁/m) × m/(m₁m₀).
    expected, unit = np.arange(1, size) * m1 / size, size / (m1 * (size - m1))
    distances = []
    for each in values:
        # Shifting the treated by Δ aligns the arms' means, which is all that the distance sees.
        aligned = each - dot(weights, each)[..., None] * treated
        # Each value carries its arm in its last bit, since a sort is far quicker than an argsort.
        bits = aligned.view(np.int64)
        bits &= ~1
        bits |= arm
        aligned.sort(axis=-1)
        gaps = np.abs((bits[..., :-1] & 1).cumsum(axis=-1) - expected)
        gaps *= np.diff(aligned, axis=-1) > 1e-10
        distances.append((gaps.max(axis=-1) * unit[..., 0]).mean(axis=-1))
    return np.array(distances)


def _plausible_effects(batch: Batch, randomization: Randomization) -> Array:
    """A grid over the 99.9% interval: the exact one, or a t interval if that is unbounded."""
    null = NullDistribution(batch.log_contrast, batch.treated, batch.treated, randomization)
    limits = null.interval(1 - NUISANCE_ERROR)
    low, high = limits.low[0], limits.high[0]
    if not np.isfinite(high - low):
        m, (estimate,) = batch.n_clusters, null.estimate
        spread = (null.a - estimate * null.b).std() * np.sqrt((m - 1) / (m - 2))
        margin = stdtrit(m - 2, 1 - NUISANCE_ERROR / 2) * spread
        low, high = estimate - margin, estimate + margin
    return np.linspace(low, high, GRID_POINTS)


def constancy_test(batch: Batch, randomization: Randomization) -> Constancy:
    """The largest randomization p-value over the plausible constant effects, plus 0.001."""
    if batch.n_clusters < 4 or (not batch.has_periods and min(batch.arm_sizes) < 2):
        raise NoEstimate(Cause("too_few_for_spread"))

    def by_period(cells: Array) -> Array:
        return cells[..., batch.mixed_periods].mT if batch.has_periods else cells[:, None]

    values, observed = by_period(batch.log_contrast)[0], by_period(batch.treated)
    draws = int(np.clip(WORK_LIMIT // values.size, FEWEST_DRAWS, MOST_DRAWS))
    enumerated = randomization.design.size <= draws + 1
    if enumerated:
        allocations = randomization.design.enumerate()
    else:
        drawn = randomization.design.draw(draws, np.random.default_rng(randomization.seed))
        allocations = np.concatenate([drawn, batch.treated.astype(drawn.dtype)])
    distance = centred_distances(values[None], observed)[0, 0]
    with np.errstate(all="ignore"):
        effects = _plausible_effects(batch, randomization)
    extreme = np.zeros(len(effects))
    for block in blocks(len(allocations), 64 * values.size):
        treated = np.ascontiguousarray(by_period(allocations[block].astype(float)))
        distances = centred_distances(values - effects[:, None, None] * observed[0], treated)
        extreme += np.count_nonzero(distances >= distance - 1e-10, axis=1)
    largest = float(extreme.max()) / len(allocations)
    return Constancy(
        min(1.0, largest + NUISANCE_ERROR),
        None if enumerated else float(np.sqrt(largest * (1 - largest) / draws)),
        float(distance),
        len(allocations),
    )
