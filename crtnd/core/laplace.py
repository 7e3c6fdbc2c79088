"""Laplace approximations to the likelihood of a logistic model with random intercepts.

Parameters are the coefficients, then the variances τ. With V the covariance of a cluster's
random effects, the conditional mode θ of its log-odds solves θ = Xβ + V r, where r = y − n p(θ),
and the log-likelihood is  Σ[yθ − n log(1 + e^θ)] − r′Vr/2 − log det(I + VW)/2,  W = n p(1 − p).
Written so, nothing divides by τ, and a zero variance is an ordinary point.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crtnd.core.linalg import Array, apply, combine, dot, gram, logistic, total
from crtnd.core.regression import Regression

MODE_ITERATIONS = 100
# Newton's error after a step is about the step's square.
MODE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Point:
    """The likelihood at one value of the parameters.

    `information` is minus the Hessian, or close to it. `expected` is the variances' Fisher
    information, which is positive definite everywhere.
    """

    log_likelihood: Array
    gradient: Array
    information: Array
    expected: Array
    mode: Array


Likelihood = Callable[[Regression, Array, Array], Point]


def _binomial_part(model: Regression, mode: Array, fixed: Array, residual: Array) -> Array:
    binomial = model.positives * mode - model.tests * np.log1p(np.exp(mode))
    return total(binomial - 0.5 * (mode - fixed) * residual)


def _blocks(coefficients: Array, cross: Array, variances: Array) -> Array:
    k = coefficients.shape[1]
    size = k + variances.shape[1]
    matrix = np.empty((len(cross), size, size))
    matrix[:, :k, :k], matrix[:, k:, k:] = coefficients, variances
    matrix[:, :k, k:], matrix[:, k:, :k] = cross, cross.mT
    return matrix


def one_variance(model: Regression, parameters: Array, mode: Array) -> Point:
    """One row and one random intercept a cluster. The gradient and Hessian are exact."""
    y, n, tau = model.positives, model.tests, parameters[:, -1:]
    fixed = combine(parameters[:, :-1], model.terms)
    target, scaled_tests = fixed + tau * y, tau * n
    for _ in range(MODE_ITERATIONS):
        p = logistic(mode)
        pull = scaled_tests * p
        step = (target - pull - mode) / (1 + pull * (1 - p))
        mode = mode + step.clip(-1, 1)
        if not (np.abs(step) > MODE_TOLERANCE).any():
            break

    p = logistic(mode)
    r, spread = y - n * p, p * (1 - p)
    w = n * spread
    shrink = 1 / (1 + tau * w)
    a = w * shrink
    # c is the derivative of log(1 + τw)/2 in the linear predictor; then come its own derivatives.
    skew = a * shrink * (0.5 - p)
    c = tau * skew
    c_fixed = tau * a * shrink * shrink * (0.5 - 3 * spread) - 4 * c * c
    c_tau = skew + r * c_fixed - 2 * c * a
    cross = a * r + c_tau
    expected = 0.5 * dot(a, a)
    curvature = dot(r, cross + skew - 2 * c * a) - expected
    tau_gradient = dot(r, 0.5 * r - c) - 0.5 * total(a)
    return Point(
        _binomial_part(model, mode, fixed, r) + 0.5 * total(np.log(shrink)),
        np.column_stack([apply(model.terms, r - c), tau_gradient]),
        _blocks(
            gram(model.terms, a + c_fixed),
            apply(model.terms, cross)[..., None],
            curvature[:, None, None],
        ),
        expected[:, None, None],
        mode,
    )


class _Nested:
    """Cluster and cluster-period intercepts, V = τ₁11′ + τ₂I, at the conditional mode.

    Arrays are (replicates, clusters, periods), and (W⁻¹ + V)⁻¹ = diag(a) − κaa′.
    """

    def __init__(self, model: Regression, parameters: Array, start: Array) -> None:
        self.model = model
        self.fixed = combine(parameters[:, :-2], model.terms)
        self.tau1, self.tau2 = parameters[:, -2, None, None], parameters[:, -1, None, None]
        self._move_to(model.by_cluster(start))
        for _ in range(MODE_ITERATIONS):
            random = self.tau1 * total(self.r)[..., None] + self.tau2 * self.r
            miss = model.by_cluster(self.fixed) + random - self.mode
            step = (miss - self.kappa * dot(self.a, miss)[..., None]) * self.shrink
            size = np.abs(step)
            if (size > 1).any():
                step /= np.maximum(size.max(axis=-1, keepdims=True), 1)
            self._move_to(self.mode + step)
            if not (size > MODE_TOLERANCE).any():
                break

    def _move_to(self, mode: Array) -> None:
        self.mode, self.p = mode, logistic(mode)
        mean = self.model.by_cluster(self.model.tests) * self.p
        self.r = self.model.by_cluster(self.model.positives) - mean
        w = mean * (1 - self.p)
        self.shrink = 1 / (1 + self.tau2 * w)
        self.a = w * self.shrink
        self.a_sum = total(self.a)
        self.outer_shrink = 1 / (1 + self.tau1[..., 0] * self.a_sum)
        self.kappa = self.tau1 * self.outer_shrink[..., None]

    def gradient(self) -> Array:
        a, r, kappa = self.a, self.r, self.kappa
        skew = (self.tau2 + kappa * self.shrink) * a * (0.5 - self.p) * self.shrink
        c = skew - kappa * a * total(skew)[..., None]
        half = 0.5 * r - c
        first = total(half) * total(r) - 0.5 * self.a_sum * self.outer_shrink
        second = dot(half, r) - 0.5 * (self.a_sum - kappa[..., 0] * dot(a, a))
        coefficients = apply(self.model.terms, _flat(r - c))
        return np.column_stack([coefficients, total(first), total(second)])


def _flat(values: Array) -> Array:
    return values.reshape(len(values), -1)


def two_variances(model: Regression, parameters: Array, mode: Array) -> Point:
    """Cluster and cluster-period intercepts. The gradient is exact.

    The information treats W as fixed: good for steps, but standard errors need
    `two_variance_information`.
    """
    fit = _Nested(model, parameters, mode)
    a, r, kappa = fit.a, fit.r, fit.kappa[..., 0]
    directions = np.stack([np.broadcast_to(total(r)[..., None], r.shape), r], axis=1)
    rows = np.concatenate([model.terms, directions.reshape(len(r), 2, -1)], axis=1)
    information = gram(rows, _flat(a)) - gram(dot(model.by_cluster(rows), a[:, None]), kappa)

    squares = dot(a, a)
    expected = np.empty((len(r), 2, 2))
    expected[:, 0, 0] = 0.5 * total((fit.a_sum * fit.outer_shrink) ** 2)
    expected[:, 0, 1] = expected[:, 1, 0] = 0.5 * total(squares * fit.outer_shrink**2)
    expected[:, 1, 1] = 0.5 * total(squares - 2 * kappa * dot(a * a, a) + (kappa * squares) ** 2)
    information[:, -2:, -2:] -= expected

    log_determinant = -total(_flat(np.log(fit.shrink))) - total(np.log(fit.outer_shrink))
    mode = _flat(fit.mode)
    log_likelihood = _binomial_part(model, mode, fit.fixed, _flat(r)) - 0.5 * log_determinant
    return Point(log_likelihood, fit.gradient(), information, expected, mode)


def two_variance_information(model: Regression, parameters: Array, mode: Array) -> Array:
    """Minus the Hessian of `two_variances`, by differences of its exact gradient."""
    centre = two_variances(model, parameters, mode)
    curvature = np.einsum("rjj->rj", centre.information).copy()
    curvature[:, -2:] = np.einsum("rjj->rj", centre.expected)
    steps = 1e-5 / np.sqrt(curvature)
    information = np.empty_like(centre.information)
    for j in range(parameters.shape[1]):
        moved = parameters.copy()
        moved[:, j] += steps[:, j]
        change = centre.gradient - _Nested(model, moved, centre.mode).gradient()
        information[:, j] = change / steps[:, j, None]
    return (information + information.mT) / 2
