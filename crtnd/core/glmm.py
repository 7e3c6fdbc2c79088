"""Logistic mixed models by Laplace maximum likelihood. Lesson: 03_existing_estimators.

The paper only cites these, so `crtnd.paper` has no counterpart. lme4 checks them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from crtnd.core.batch import Batch, Cause, Estimates, normal_inference
from crtnd.core.gee import independent_fit
from crtnd.core.laplace import Point, binomial_likelihood, one_variance, two_variances
from crtnd.core.linalg import Array, Mask, apply, dot, invert, total
from crtnd.core.regression import (
    NOT_CONVERGED,
    Regression,
    WedgeRegression,
    fit_wedge,
    is_longitudinal,
    parallel_regression,
    select,
)

MAX_ITERATIONS = 200
LONGEST_STEP = 3.0
# For this many steps a variance may at most halve, so that no peak on the way down is jumped.
CAUTIOUS_STEPS = 8
# A second peak can lie near zero as well as on it, so zero need only come this close.
PEAK_MARGIN = 10.0
# Converged: the next step would gain this little likelihood and move the coefficients this little.
GAIN_TOLERANCE = 1e-11
STEP_TOLERANCE = 1e-4
ZERO_VARIANCE = Cause("zero_variance")

Model = TypeVar("Model", bound=Regression)
Likelihood = Callable[[Model, Array, Array], Point]


@dataclass(frozen=True)
class _Maximum:
    """The log-likelihood is −∞ where the search did not converge."""

    parameters: Array
    log_likelihood: Array
    information: Array

    @classmethod
    def not_found(cls, start: Array) -> "_Maximum":
        replicates, size = start.shape
        return cls(start.copy(), np.full(replicates, -np.inf), np.zeros((replicates, size, size)))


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
    allowed = np.where(step[:, k:] < 0, -fall * variances / step[:, k:], 1).min(axis=1)
    length = np.sqrt(dot(step[:, :k], step[:, :k]))
    return step * np.minimum(allowed, LONGEST_STEP / np.maximum(length, LONGEST_STEP))[
        :, None
    ], gain


def _climb(
    likelihood: Likelihood[Model],
    model: Model,
    coefficients: Array,
    variances: Array,
    mode: Array,
    cautious: int = 0,
) -> _Maximum:
    """Maximize from these starting values, halving any step that goes downhill."""
    start = np.hstack([coefficients, variances])
    k, replicates, best = coefficients.shape[1], len(start), _Maximum.not_found(start)
    active = np.arange(replicates)
    here, height, step = start, np.full(replicates, -np.inf), np.zeros_like(start)
    for iteration in range(MAX_ITERATIONS):
        there = here + step
        there[:, k:] = np.maximum(there[:, k:], 0)
        point = likelihood(model, there, mode)
        uphill = point.log_likelihood >= height - 1e-10 * np.abs(height)
        # A full fall goes slightly past zero, so that clipping lands on it exactly.
        fall = 0.5 if iteration < cautious else 1 + 1e-9
        scoring = iteration == 0 and cautious > 0
        onward, gain = _next_step(point, there, scoring=scoring, fall=fall)
        here = np.where(uphill[:, None], there, here)
        height = np.where(uphill, point.log_likelihood, height)
        step = np.where(uphill[:, None], onward, step / 2)
        point.mode[~uphill] = mode[~uphill]
        mode = point.mode
        still = dot(step[:, :k], step[:, :k]) < STEP_TOLERANCE**2
        done = uphill & still & (gain < GAIN_TOLERANCE)
        going = ~done & np.isfinite(total(step))
        if going.all():
            continue
        finished = active[done]
        best.parameters[finished], best.log_likelihood[finished] = here[done], height[done]
        best.information[finished] = point.information[done]
        if not going.any():
            break
        model, mode = model.select(going), select(mode, going)
        active, here, height, step = (x[going] for x in (active, here, height, step))
    return best


def _generous_variances(residuals: Array, precision: Array) -> Array:
    """The residuals' mean square, noise and all: with periods, between and within clusters."""
    if residuals.ndim == 2:
        return np.asarray(dot(residuals, residuals) / np.count_nonzero(precision, axis=1))[:, None]
    cells = np.count_nonzero(precision, axis=-1)
    means = total(residuals) / np.maximum(cells, 1)
    between = dot(means, means) / np.count_nonzero(cells, axis=1)
    # Weighted, or the sparsest cells would make it several times too large.
    squares = total(dot(precision, (residuals - means[..., None]) ** 2))
    within = squares / dot(total(precision), 1 - 1 / np.maximum(cells, 1))
    return np.column_stack([between, within])


def _highest(likelihood: Likelihood[Model], model: Model) -> _Maximum:
    """Climb from generous variances, and again from wherever another peak could lie.

    With few clusters of uneven size, up to one likelihood in a hundred has two peaks.
    """
    rough, residuals, noise = model.rough_fit(extra_variance=0.2)
    generous = _generous_variances(residuals, (model.tests > 0) / noise)
    variance = np.expand_dims(total(generous), model.cell_axes)
    shrunk = model.predict(rough) + residuals * variance / (variance + noise)
    best = _Maximum.not_found(np.hstack([rough, generous]))

    def challenge(
        rows: Mask, coefficients: Array, variances: Array, mode: Array, cautious: int
    ) -> None:
        if not rows.any():
            return
        start = coefficients[rows], variances[rows], select(mode, rows)
        other = _climb(likelihood, model.select(rows), *start, cautious)
        higher = other.log_likelihood > best.log_likelihood[rows] + 1e-6
        beaten = np.flatnonzero(rows)[higher]
        best.parameters[beaten] = other.parameters[higher]
        best.log_likelihood[beaten] = other.log_likelihood[higher]
        best.information[beaten] = other.information[higher]

    # Where ordinary logistic regression has no finite fit, the mixed model has none either.
    coefficients, converged = independent_fit(model)
    challenge(converged, rough, generous, shrunk, CAUTIOUS_STEPS)
    fixed = model.predict(coefficients)
    close = converged & (binomial_likelihood(model, fixed) > best.log_likelihood - PEAK_MARGIN)
    challenge(close, coefficients, np.zeros_like(generous), fixed, cautious=0)
    if generous.shape[1] == 2:
        # Either variance can explain the spread alone, so one that ended at zero is given it all.
        for alone, at_zero in zip(np.eye(2), best.parameters[:, -2:].T == 0, strict=True):
            variances = np.outer(total(generous), alone)
            challenge(converged & at_zero, rough, variances, shrunk, CAUTIOUS_STEPS)
    return best


def _fit(likelihood: Likelihood[Model], model: Model, level: float) -> Estimates:
    best = _highest(likelihood, model)
    # There is one variance for each axis of the cells: clusters, and periods within them.
    at_zero = best.parameters[:, -len(model.cell_axes) :] == 0
    inverse, definite = _invert_free(best.information, at_zero)
    result = normal_inference(best.parameters[:, 0], inverse[:, 0, 0], level)
    return replace(result, cautions={ZERO_VARIANCE: at_zero.any(axis=1)}).unless(
        {
            NOT_CONVERGED: np.isinf(best.log_likelihood),
            Cause("flat_likelihood"): ~definite,
        }
    )


def glmm(batch: Batch, level: float) -> Estimates:
    """logit p = treatment + covariates + a normal cluster intercept."""
    return _fit(one_variance, parallel_regression(batch), level)


def wedge_glmm(batch: Batch, level: float, *, all_periods: bool = False) -> Estimates:
    """logit p = treatment + period + normal cluster and cluster-period intercepts.

    It uses the periods with both arms, as the paper does, unless `all_periods`.
    """

    def fit(model: WedgeRegression) -> Estimates:
        if is_longitudinal(model.tests > 0).all():
            return _fit(two_variances, model, level)
        # With one cell a cluster the two intercepts are indistinguishable: one stands for both.
        return _fit(one_variance, model.cells_as_clusters(), level)

    cells = batch.observed if all_periods else batch.compared
    return fit_wedge(batch, cells, fit, period_effects=True)
