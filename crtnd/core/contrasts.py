"""The log-contrast and its covariate-adjusted forms. Lesson: 04_log_contrast.

Each estimator has a plain counterpart of the same name in `crtnd.paper` (equations 6 and 7).
"""

import numpy as np

from crtnd.core.batch import Batch, Cause, Estimates, normal_inference
from crtnd.core.linalg import Array, apply, combine, dot, gram, invert, total


def split(batch: Batch, values: Array) -> tuple[Array, Array]:
    """Δ(v), the treated mean minus the control mean, and v centred within each arm."""
    m1, m0 = batch.arm_sizes
    treated_sum = dot(values, batch.treated)
    control_mean = (total(values) - treated_sum) / m0
    difference = treated_sum / m1 - control_mean
    return difference, values - control_mean[:, None] - difference[:, None] * batch.treated


def variance_weights(batch: Batch, spent: int = 0) -> Array:
    """Weights that turn squared centred values into V = s₁²/m₁ + s₀²/m₀."""
    batch.require_clusters(per_arm=2 + spent)
    treated, control = (1 / (size * (size - 1 - spent)) for size in batch.arm_sizes)
    return control + (treated - control) * batch.treated


def difference_and_variance(batch: Batch, values: Array, spent: int = 0) -> tuple[Array, Array]:
    weights = variance_weights(batch, spent)
    difference, centred = split(batch, values)
    return difference, dot(centred * centred, weights)


def adjust(batch: Batch, values: Array) -> Array:
    """v − Xβ, with β = Cov(X)⁻¹ [m₁/m Cov₁(X, v) + m₀/m Cov₀(X, v)]."""
    batch.require_clusters(per_arm=2 + batch.n_covariates)
    m = batch.n_clusters
    treated, control = (size / (m * (size - 1)) for size in batch.arm_sizes)
    weighted = split(batch, values)[1] * (control + (treated - control) * batch.treated)
    slopes = apply(batch.basis, weighted) * (m - 1) / m
    return values - combine(slopes, batch.basis)


def log_contrast(batch: Batch, level: float) -> Estimates:
    """log λ = Δ(L), with variance V(L)."""
    return normal_inference(*difference_and_variance(batch, batch.log_contrast), level)


def covariate_adjusted(batch: Batch, level: float) -> Estimates:
    """log λ = Δ(L − Xβ), with each arm's variance on mₐ − 1 − p degrees of freedom."""
    adjusted = adjust(batch, batch.log_contrast)
    return normal_inference(*difference_and_variance(batch, adjusted, batch.n_covariates), level)


def covariate_adjusted_by_arm(batch: Batch, level: float) -> Estimates:
    """log λ = Δ(L − Xβ), with β the size-weighted mean of the arms' least-squares slopes."""
    weights = variance_weights(batch, batch.n_covariates)
    difference, centred = split(batch, batch.log_contrast)
    m1, m0 = batch.arm_sizes
    imbalance = apply(batch.basis, batch.treated / m1 - (1 - batch.treated) / m0)
    variance = np.zeros(len(batch))
    singular = np.zeros(len(batch), dtype=bool)
    for member, size in ((batch.treated, m1), (1 - batch.treated, m0)):
        within = batch.basis - apply(batch.basis, member)[..., None] / size
        inverse, definite = invert(gram(within, member))
        slopes = apply(inverse, apply(within, centred * member))
        residual = centred - combine(slopes, within)
        difference = difference - size / batch.n_clusters * dot(slopes, imbalance)
        variance += dot(residual * residual, weights * member)
        singular |= ~definite | (np.einsum("rjj->r", inverse) > 1e10)
    reason = Cause("collinear_in_an_arm")
    return normal_inference(difference, variance, level).unless({reason: singular})
