"""Logistic mixed models by Laplace maximum likelihood. Lesson: 03_existing_estimators."""

from dataclasses import dataclass, replace

import numpy as np

from crtnd.core.batch import Batch, Estimates, normal_inference
from crtnd.core.gee import independent_fit
from crtnd.core.laplace import (
    Likelihood,
    Point,
    one_variance,
    two_variance_information,
    two_variances,
)
from crtnd.core.linalg import Array, Mask, apply, combine, dot, invert, total
from crtnd.core.regression import NOT_CONVERGED, Regression, parallel_regression, wedge_regression

MAX_ITERATIONS = 200
LONGEST_STEP = 3.0
# For this many steps a variance may at most halve, so that no peak on the way down is jumped.
CAUTIOUS_STEPS = 8
# A rival peak can lie near zero as well as on it, so zero need only come this close.
RIVAL_MARGIN = 10.0
# Converged: the next step would gain this little likelihood and move the coefficients this little.
GAIN_TOLERANCE = 1e-11
STEP_TOLERANCE = 1e-4
ZERO_VARIANCE = "a random-effect variance is estimated as zero (a valid fit, at the boundary)"


@dataclass(frozen=True)
class _Maximum:
    """The log-likelihood is −∞ where the search did not converge."""

    parameters: Array
    log_likelihood: Array
    information: Array
    mode: Array


def _invert_free(information: Array, pinned: Mask) -> tuple[Array, Mask]:
    """Invert, with the variances that are pinned at zero cut loose from the other parameters."""
    if pinned.any():
        free: Mask = np.ones(information.shape[:2], dtype=bool)
        free[:, -pinned.shape[1] :] = ~pinned
        information = np.where(free[:, None] & free[..., None], information, np.eye(free.shape[1]))
    return invert(information)


def _next_step(
    point: Point, parameters: Array, *, scoring: bool, fall: float
) -> tuple[Array, Array]:
    """A step uphill that takes at most the share `fall` off a variance, and the gain it promises.

    Newton's method, or Fisher scoring at the start and wherever the surface is not concave.
    """
    k = parameters.shape[1] - point.expected.shape[1]
    variances = parameters[:, k:]
    pinned = (variances == 0) & (point.gradient[:, k:] <= 0)
    gradient = point.gradient.copy()
    gradient[:, k:][pinned] = 0
    if scoring:
        inverse, newton = np.empty_like(point.information), np.zeros(len(gradient), dtype=bool)
    else:
        inverse, newton = _invert_free(point.information, pinned)
    if not newton.all():
        fisher = point.information[~newton]
        fisher[:, :k, k:] = fisher[:, k:, :k] = 0
        fisher[:, k:, k:] = point.expected[~newton]
        fallback, definite = _invert_free(fisher, pinned[~newton])
        inverse[~newton] = np.where(definite[:, None, None], fallback, np.nan)
    step = apply(inverse, gradient)
    gain = dot(step, gradient)
    step[:, k:][(variances == 0) & (step[:, k:] < 0)] = 0
    room = np.where(step[:, k:] < 0, -fall * variances / step[:, k:], 1).min(axis=1)
    length = np.sqrt(dot(step[:, :k], step[:, :k]))
    return step * np.minimum(room, LONGEST_STEP / np.maximum(length, LONGEST_STEP))[:, None], gain


def _climb(
    likelihood: Likelihood, model: Regression, start: Array, mode: Array, cautious: int = 0
) -> _Maximum:
    """Maximize from `start`, halving any step that goes downhill."""
    k, (replicates, size) = model.terms.shape[1], start.shape
    best = _Maximum(
        start.copy(), np.full(replicates, -np.inf), np.zeros((replicates, size, size)), mode.copy()
    )
    active = np.arange(replicates)
    here, height, step = start, np.full(replicates, -np.inf), np.zeros_like(start)
    for iteration in range(MAX_ITERATIONS):
        there = here + step
        there[:, k:] = np.maximum(there[:, k:], 0)
        point = likelihood(model, there, mode)
        uphill = point.log_likelihood >= height - 1e-10 * np.abs(height)
        # A full fall goes slightly past zero, so that clipping lands on it exactly.
        fall = 0.5 if iteration < cautious else 1 + 1e-9
        onward, gain = _next_step(point, there, scoring=iteration == 0 < cautious, fall=fall)
        here = np.where(uphill[:, None], there, here)
        height = np.where(uphill, point.log_likelihood, height)
        step = np.where(uphill[:, None], onward, step / 2)
        mode = point.mode if uphill.all() else np.where(uphill[:, None], point.mode, mode)
        still = dot(step[:, :k], step[:, :k]) < STEP_TOLERANCE**2
        done = uphill & still & (gain < GAIN_TOLERANCE)
        going = ~done & np.isfinite(total(step))
        if going.all():
            continue
        finished = active[done]
        best.parameters[finished], best.log_likelihood[finished] = here[done], height[done]
        best.information[finished], best.mode[finished] = point.information[done], mode[done]
        if not going.any():
            break
        model = model.select(going)
        active, here, height, step, mode = (x[going] for x in (active, here, height, step, mode))
    return best


def _highest(likelihood: Likelihood, model: Regression, n_variances: int) -> _Maximum:
    """Climb from a generous variance, and from zero wherever zero could compete.

    With few clusters of uneven size, up to one likelihood in a hundred has two peaks.
    """
    coefficients, residuals, noise = model.rough_fit(extra_variance=0.2)
    variance = np.mean(residuals**2, axis=1, keepdims=True)
    start = np.hstack([coefficients, np.tile(variance / n_variances, n_variances)])
    mode = combine(coefficients, model.terms) + residuals * variance / (variance + noise)
    best = _climb(likelihood, model, start, mode, CAUTIOUS_STEPS)

    coefficients, converged = independent_fit(model)
    start = np.hstack([coefficients, np.zeros((len(coefficients), n_variances))])
    mode = combine(coefficients, model.terms)
    at_zero = likelihood(model, start, mode).log_likelihood
    close = converged & (at_zero > best.log_likelihood - RIVAL_MARGIN)
    if close.any():
        rival = _climb(likelihood, model.select(close), start[close], mode[close])
        higher = rival.log_likelihood > best.log_likelihood[close] + 1e-6
        for name, values in vars(best).items():
            values[np.flatnonzero(close)[higher]] = vars(rival)[name][higher]
    # Where ordinary logistic regression has no finite fit, the mixed model has none either.
    best.log_likelihood[~converged] = -np.inf
    return best


def _fit(model: Regression, level: float) -> Estimates:
    nested = model.rows_per_cluster > 1
    likelihood, n_variances = (two_variances, 2) if nested else (one_variance, 1)
    best = _highest(likelihood, model, n_variances)
    information = best.information
    if nested:
        information = two_variance_information(model, best.parameters, best.mode)
    at_zero = best.parameters[:, -n_variances:] == 0
    inverse, definite = _invert_free(information, at_zero)
    result = normal_inference(best.parameters[:, 0], inverse[:, 0, 0], level)
    return replace(result, cautions={ZERO_VARIANCE: at_zero.any(axis=1)}).unless(
        {
            NOT_CONVERGED: np.isinf(best.log_likelihood),
            "the likelihood is flat at its maximum, so there is no standard error": ~definite,
        }
    )


def glmm(batch: Batch, level: float) -> Estimates:
    """logit p = treatment + covariates + a Normal cluster intercept."""
    return _fit(parallel_regression(batch), level)


def wedge_glmm(batch: Batch, level: float, *, all_periods: bool = False) -> Estimates:
    """logit p = treatment + period + Normal cluster and cluster-period intercepts.

    With one mixed period the two intercepts are indistinguishable, and one stands for both.
    """
    return _fit(wedge_regression(batch, period_effects=True, mixed_only=not all_periods), level)
