"""Residuals from a fit with the effect held fixed: steps 1 to 4 of the exact score tests.

The steps are in docs/methods.md, and the plain counterpart is `crtnd.paper.score_residuals`. Cells
are in the order of a `Model`: a run of all the clusters for each period.
"""

from typing import NamedTuple

import numpy as np

from crtnd.core.linalg import Array, apply, combine, dot, gram, total
from crtnd.core.quasi import MAX_ITERATIONS, RIDGE, Model, damping, fit_with_dispersion

# A smaller variance between clusters moves no residual, and its inverse would overflow.
LEAST_VARIANCE = 1e-12


class Residuals(NamedTuple):
    """The residuals e as (replicates, periods, clusters), each period's s², and σ²."""

    values: Array
    precision: Array
    between_variance: Array


def _by_period(model: Model, values: Array) -> Array:
    """Split the last axis, of cells, into periods and clusters."""
    return values.reshape(*values.shape[:-1], len(model.sizes), model.sizes[0])


def _cross_products(values: Array) -> Array:
    """Return P(x), the sum of the products of each cluster's different periods."""
    cluster_sums = values.sum(axis=1)
    return dot(cluster_sums, cluster_sums) - total(dot(values, values))


def _between_variance(model: Model, log_odds: Array, tau: Array) -> Array:
    """Estimate σ², the part of the dispersion τ that lies between clusters."""
    _, residual, variance, weight = model.moments(log_odds, tau)
    scores = _by_period(model, weight * residual)
    precisions = _by_period(model, weight * variance)
    denominator = _cross_products(precisions)
    has_repeated_periods = denominator > 1e-12 * total(dot(precisions, precisions))
    return np.where(has_repeated_periods, _cross_products(scores) / denominator, 0).clip(0, tau)


def _newton_step(
    model: Model, score: Array, curvature: Array, effects: Array, between_variance: Array
) -> tuple[Array, Array, Array]:
    """Take one Newton step for the coefficients γ and the clusters' effects u together.

    Returns the change in each cell's log-odds, the change in u, and the gain that they promise.
    The Hessian of u is diagonal, so u is eliminated first, which leaves a small system for γ.
    """
    periods = len(model.sizes)
    cell_scores = _by_period(model, score)
    cell_curvatures = _by_period(model, curvature)
    effect_gradient = cell_scores.sum(axis=1) - effects / between_variance[:, None]
    effect_hessian = cell_curvatures.sum(axis=1) + 1 / between_variance[:, None]

    # In γ, the periods' intercepts come first, and then the model's terms.
    weighted_terms = model.terms * curvature[:, None]
    term_curvatures = _by_period(model, weighted_terms)
    terms_by_period = total(term_curvatures)
    cross_hessian = np.concatenate([cell_curvatures, term_curvatures.sum(axis=2)], axis=1)
    hessian = -gram(cross_hessian, 1 / effect_hessian)
    hessian[:, periods:, periods:] += weighted_terms @ model.terms.mT
    hessian[:, periods:, :periods] += terms_by_period
    hessian[:, :periods, periods:] += terms_by_period.mT
    diagonal = np.einsum("rjj->rj", hessian)
    diagonal[:, :periods] += total(cell_curvatures)
    diagonal += RIDGE + 1e-10 * np.abs(diagonal)

    gradient = np.hstack([total(cell_scores), apply(model.terms, score)])
    reduced_gradient = gradient - apply(cross_hessian, effect_gradient / effect_hessian)
    gamma_step = np.linalg.solve(hessian, reduced_gradient[..., None])[..., 0].astype(float)
    effect_step = (effect_gradient - combine(gamma_step, cross_hessian)) / effect_hessian

    intercept_steps = gamma_step[:, :periods, None] + effect_step[:, None]
    step = intercept_steps.reshape(score.shape) + combine(gamma_step[:, periods:], model.terms)
    gain = dot(gamma_step, gradient) + dot(effect_step, effect_gradient)
    return step, effect_step, gain


def _fit_with_cluster_effects(
    model: Model, log_odds: Array, tau: Array, between_variance: Array
) -> Array:
    """Refit the log-odds with an effect u for each cluster, where Σₜ w(Y − np) = u/σ²."""
    fitted = np.full_like(log_odds, np.nan)
    active = np.arange(len(log_odds))
    effects = np.zeros((len(log_odds), model.sizes[0]))
    for _ in range(MAX_ITERATIONS):
        score, curvature, variance = model.derivatives(log_odds, tau[active])
        step, effect_step, gain = _newton_step(
            model, score, curvature, effects, between_variance[active]
        )
        step_length = damping(step, variance)
        log_odds = log_odds + step_length * step
        effects = effects + step_length * effect_step
        unfinished = gain > model.tolerance
        fitted[active[~unfinished]] = log_odds[~unfinished]
        if not unfinished.any():
            break
        if not unfinished.all():
            model = model.select(unfinished)
            active = active[unfinished]
            log_odds = log_odds[unfinished]
            effects = effects[unfinished]
    return fitted


def residuals(model: Model, offset: Array) -> Residuals:
    """Fit the model with this offset on the log-odds, and return its scaled residuals."""
    log_odds, _, tau = fit_with_dispersion(model, offset)
    between_variance = _between_variance(model, log_odds, tau)
    if (refit := between_variance > LEAST_VARIANCE).any():
        tau = tau - between_variance
        log_odds[refit] = _fit_with_cluster_effects(
            model.select(refit), log_odds[refit], tau[refit], between_variance[refit]
        )

    _, residual, variance, weight = model.moments(log_odds, tau)
    standardized = np.where(variance == 0, 0, residual * np.sqrt(weight / variance))
    observed = np.count_nonzero(_by_period(model, model.tests), axis=2)
    precision = total(_by_period(model, weight * variance)) / np.maximum(observed, 1)
    values = _by_period(model, standardized) * np.sqrt(precision)[..., None]
    return Residuals(values, precision, between_variance)
