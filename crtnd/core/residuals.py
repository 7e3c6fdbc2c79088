"""Residuals from a fit with no term for the arm: steps 1 to 4 of `score_exact` in docs/methods.md.

Its plain counterpart is `crtnd.paper.score_residuals`. Cells are in the order of a `Model`: a run
of all the clusters for each period.
"""

import numpy as np

from crtnd.core.linalg import Array, apply, combine, dot, gram, total
from crtnd.core.quasi import (
    MAX_ITERATIONS,
    RIDGE,
    Model,
    damping,
    fit_with_dispersion,
)

# A smaller variance between clusters moves no residual, and its inverse would overflow.
LEAST_VARIANCE = 1e-12


def _by_period(model: Model, values: Array) -> Array:
    """As (replicates, periods, clusters)."""
    return values.reshape(len(values), len(model.sizes), -1)


def _cross_products(values: Array) -> Array:
    """P(x): the sum of the products of each cluster's different cells."""
    sums = values.sum(axis=1)
    return dot(sums, sums) - total(dot(values, values))


def _lasting_variance(model: Model, log_odds: Array, tau: Array) -> Array:
    """σ², the part of τ that a cluster keeps from period to period."""
    _, residual, variance, w = model.moments(log_odds, tau)
    a, b = _by_period(model, w * residual), _by_period(model, w * variance)
    shared = _cross_products(b)
    has_repeats = shared > 1e-12 * total(dot(b, b))
    return np.where(has_repeats, _cross_products(a) / shared, 0).clip(0, tau)


def _newton_step(
    model: Model, score: Array, curvature: Array, effects: Array, lasting: Array
) -> tuple[Array, Array, Array]:
    """The change in each cell's log-odds and in each cluster's effect, and the gain it promises.

    The clusters' effects are eliminated first, which leaves a small system for γ.
    """
    score, curvature = _by_period(model, score), _by_period(model, curvature)
    periods, clusters = score.shape[1:]
    x = model.terms[..., :clusters]
    cluster_score, cluster_curvature = score.sum(axis=1), curvature.sum(axis=1)
    pull = cluster_score - effects / lasting[:, None]
    stiffness = cluster_curvature + 1 / lasting[:, None]

    # Rows are the periods' intercepts and then the covariates; columns are the clusters.
    cross = np.concatenate([curvature, x * cluster_curvature[:, None]], axis=1)
    information = -gram(cross, 1 / stiffness)
    information[:, :, periods:] += cross @ x.mT
    information[:, periods:, :periods] += x @ curvature.mT
    diagonal = np.einsum("rjj->rj", information)
    diagonal[:, :periods] += total(curvature)
    diagonal += RIDGE + 1e-10 * np.abs(diagonal)
    gradient = np.hstack([total(score), apply(x, cluster_score)])
    target = gradient - apply(cross, pull / stiffness)
    gamma = np.asarray(np.linalg.solve(information, target[..., None])[..., 0], dtype=float)

    moved = (pull - combine(gamma, cross)) / stiffness
    step = gamma[:, :periods, None] + (moved + combine(gamma[:, periods:], x))[:, None]
    return step.reshape(len(step), -1), moved, dot(gamma, gradient) + dot(moved, pull)


def _fit_with_clusters(model: Model, log_odds: Array, tau: Array, lasting: Array) -> Array:
    """The log-odds when each cluster has an effect u, with Σ w(Y − np) = u/σ² over its cells."""
    fitted, active = np.full_like(log_odds, np.nan), np.arange(len(log_odds))
    effects = np.zeros((len(log_odds), model.sizes[0]))
    for _ in range(MAX_ITERATIONS):
        score, curvature, variance = model.derivatives(log_odds, tau)
        step, moved, gain = _newton_step(model, score, curvature, effects, lasting)
        share = damping(step, variance)
        log_odds, effects = log_odds + share * step, effects + share * moved
        going = gain > model.tolerance
        fitted[active[~going]] = log_odds[~going]
        if not going.any():
            break
        model, active = model.select(going), active[going]
        log_odds, effects, tau, lasting = (x[going] for x in (log_odds, effects, tau, lasting))
    return fitted


def residuals(model: Model, offset: Array) -> Array:
    """e, as (replicates, periods, clusters), from a fit with this offset on the log-odds."""
    log_odds, _, tau = fit_with_dispersion(model, offset)
    lasting = _lasting_variance(model, log_odds, tau)
    if (refit := lasting > LEAST_VARIANCE).any():
        tau = tau - lasting
        part = model.select(refit)
        log_odds[refit] = _fit_with_clusters(part, log_odds[refit], tau[refit], lasting[refit])

    _, residual, variance, w = model.moments(log_odds, tau)
    standardized = np.where(variance == 0, 0, residual * np.sqrt(w / variance))
    observed = np.count_nonzero(_by_period(model, model.tests), axis=2)
    scale = np.sqrt(total(_by_period(model, w * variance)) / np.maximum(observed, 1))
    return _by_period(model, standardized) * scale[..., None]
