"""Logistic estimating equations with sandwich variances. Lesson: 03_existing_estimators.

The paper only cites these, so `crtnd.paper` has no counterpart. geepack and statsmodels check them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np

from crtnd.core.batch import Batch, Cause, Estimates, normal_inference
from crtnd.core.linalg import Array, Mask, apply, combine, dot, gram, invert, logistic, total
from crtnd.core.regression import (
    NOT_CONVERGED,
    ClusterRegression,
    Regression,
    WedgeRegression,
    fit_wedge,
    parallel_regression,
)

MAX_ITERATIONS = 200
TOLERANCE = 1e-9
# A logistic Newton step that moves no log-odds further than this always improves the fit.
SAFE_STEP = 1.5


@dataclass(frozen=True)
class _Equations:
    """The estimating equations at one fit: X′ times the weighted `residuals` is to be zero."""

    information: Array
    residuals: Array
    valid: Mask
    weights: Array | None = None


Model = TypeVar("Model", bound=Regression)
Working = Callable[[Model, Array], _Equations]


def _weighted(model: Regression, mean: Array, share: Array | float, valid: Mask) -> _Equations:
    expected = model.tests * mean
    weights = share * expected * (1 - mean)
    return _Equations(model.gram(weights), share * (model.positives - expected), valid, weights)


def _independent(model: Regression, mean: Array) -> _Equations:
    return _weighted(model, mean, 1.0, np.ones(len(mean), dtype=bool))


def _exchangeable_participants(model: ClusterRegression, mean: Array) -> _Equations:
    """A cluster's participants share all terms, so their correlation α only rescales its row.

    α is the moment estimate of statsmodels' `Exchangeable`, written in the cluster's counts.
    """
    y, n, k = model.positives, model.tests, model.terms.shape[1]
    variance = mean * (1 - mean)
    squares = total((y * (1 - mean) ** 2 + (n - y) * mean**2) / variance)
    products = (total((y - n * mean) ** 2 / variance) - squares) / 2
    pairs = total(n * (n - 1)) / 2
    scale = squares / (total(n) - k)
    alpha = products / (pairs - k) / scale
    design_effect = 1 + np.maximum(n - 1, 0) * alpha[:, None]
    return _weighted(model, mean, 1 / design_effect, (design_effect > 0).all(axis=1) & (alpha < 1))


def _exchangeable_periods(model: WedgeRegression, mean: Array) -> _Equations:
    """Equal correlation α between a cluster's observed cells, estimated with geepack's weights."""
    n = model.tests
    expected = n * mean
    weights = expected * (1 - mean)
    root_weight = np.sqrt(weights)
    pearson = (model.positives - expected) / np.where(n > 0, root_weight, 1)

    def pair_sum(values: Array) -> Array:
        return total(total(values) ** 2 - dot(values, values))

    others = np.maximum(model.cells_seen - 1, 0)
    scale = total(dot(pearson, pearson)) / total(total(n))
    alpha = pair_sum(np.sqrt(n) * pearson) / (scale * pair_sum(n))
    alpha = np.where(others.any(axis=1), alpha, 0)
    design_effect = 1 + others * alpha[:, None]
    shrink = alpha[:, None] / design_effect
    return _Equations(
        model.gram(weights) - gram(np.ascontiguousarray(model.by_cluster(root_weight)), shrink),
        root_weight * (pearson - np.asfortranarray(shrink * total(pearson))[..., None]),
        (alpha < 1) & (design_effect > 0).all(axis=1),
    )


def _solve(model: Model, start: Array, working: Working[Model]) -> tuple[Array, Mask]:
    """Fisher scoring. Returns the coefficients and which replicates converged."""
    coefficients, converged = start.copy(), np.zeros(len(start), dtype=bool)
    active = np.arange(len(start))
    for _ in range(MAX_ITERATIONS):
        equations = working(model, logistic(model.predict(coefficients[active])))
        inverse, definite = invert(equations.information)
        step = apply(inverse, model.project(equations.residuals))
        size = np.abs(model.predict(step)).max(axis=model.cell_axes)
        damping = (SAFE_STEP / np.maximum(size, SAFE_STEP))[:, None]
        usable = definite & equations.valid
        coefficients[active[usable]] += (damping * step)[usable]
        converged[active] = usable & (size < TOLERANCE)
        going = usable & (size >= TOLERANCE)
        if not going.any():
            break
        if not going.all():
            active, model = active[going], model.select(going)
    return coefficients, converged


@lru_cache(maxsize=1)
def independent_fit(model: Regression) -> tuple[Array, Mask]:
    """Ordinary logistic regression. Kept, since the GLMM and the GEEs each begin with it."""
    return _solve(model, model.rough_fit()[0], _independent)


def _fit(
    model: Model, level: float, working: Working[Model], *, bias_reduced: bool = False
) -> Estimates:
    coefficients, started = independent_fit(model)
    converged = started
    if working is not _independent:
        coefficients, converged = _solve(model, coefficients, working)
    equations = working(model, logistic(model.predict(coefficients)))
    inverse, _ = invert(equations.information)
    influence = combine(inverse[:, 0], model.by_cluster(equations.residuals))
    problems = {
        NOT_CONVERGED: ~started,
        Cause("impossible_correlation"): ~equations.valid,
        Cause("unsettled_correlation"): ~converged,
    }
    if bias_reduced:
        assert isinstance(model, ClusterRegression) and equations.weights is not None
        leverage = equations.weights * ((inverse @ model.terms) * model.terms).sum(axis=1)
        influence = influence / (1 - leverage)
        reason = Cause("full_leverage")
        problems[reason] = (leverage > 1 - 1e-8).any(axis=1)
    # Below this the sandwich is the solver's own rounding.
    variance = dot(influence, influence)
    variance = np.where(variance > TOLERANCE**2, variance, 0)
    return normal_inference(coefficients[:, 0], variance, level).unless(problems)


def gee(batch: Batch, level: float) -> Estimates:
    """Binomial logit on one row per cluster, with the plain sandwich."""
    return _fit(parallel_regression(batch), level, _independent)


def gee_exchangeable(batch: Batch, level: float) -> Estimates:
    """Exchangeable participants, with the Mancl–DeRouen sandwich.

    This is statsmodels' participant-level fit in closed form. That library builds a square
    matrix as wide as each cluster's participants, which rules out large trials.
    """
    return _fit(parallel_regression(batch), level, _exchangeable_participants, bias_reduced=True)


def wedge_gee(batch: Batch, level: float, *, period_effects: bool = True) -> Estimates:
    """Binomial logit on one row per cluster-period, exchangeable within a cluster."""

    def fit(model: WedgeRegression) -> Estimates:
        return _fit(model, level, _exchangeable_periods)

    return fit_wedge(batch, batch.observed, fit, period_effects=period_effects)
