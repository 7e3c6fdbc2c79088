"""Laplace approximations to the likelihood of a logistic model with random intercepts.

Parameters are the coefficients, then the variances τ. With V the covariance of a cluster's
random effects, the conditional mode θ of its log-odds solves θ = Xβ + V r, where r = y − n p(θ),
and the log-likelihood is  Σ[yθ − n log(1 + e^θ)] − r′Vr/2 − log det(I + VW)/2,  W = n p(1 − p).
Written so, nothing divides by τ, and a zero variance is an ordinary point.
"""

from dataclasses import dataclass

import numpy as np

from crtnd.core.linalg import Array, dot, logistic, total
from crtnd.core.regression import ClusterRegression, Regression, WedgeRegression

MODE_ITERATIONS = 100
# Newton's error after a step is about the step's square.
MODE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Point:
    """The likelihood at one value of the parameters.

    `information` is minus the Hessian. `expected` is the variances' Fisher information, which is
    positive definite everywhere.
    """

    log_likelihood: Array
    gradient: Array
    information: Array
    expected: Array
    mode: Array


def binomial_likelihood(model: Regression, log_odds: Array) -> Array:
    """Σ[yθ − n log(1 + e^θ)], which is the whole log-likelihood when the variances are zero."""
    cells = model.positives * log_odds - model.tests * np.log1p(np.exp(log_odds))
    return np.asarray(cells.sum(axis=model.cell_axes))


def _blocks(coefficients: Array, cross: Array, variances: Array) -> Array:
    k = coefficients.shape[1]
    size = k + variances.shape[1]
    matrix = np.empty((len(cross), size, size))
    matrix[:, :k, :k], matrix[:, k:, k:] = coefficients, variances
    matrix[:, :k, k:], matrix[:, k:, :k] = cross, cross.mT
    return matrix


def one_variance(model: ClusterRegression, parameters: Array, mode: Array) -> Point:
    """One row and one random intercept a cluster."""
    y, n, tau = model.positives, model.tests, parameters[:, -1:]
    fixed = model.predict(parameters[:, :-1])
    target, scaled_tests = fixed + tau * y, tau * n
    for _ in range(MODE_ITERATIONS):
        p = logistic(mode)
        scaled_mean = scaled_tests * p
        step = (target - scaled_mean - mode) / (1 + scaled_mean * (1 - p))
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
        binomial_likelihood(model, mode) + 0.5 * total(np.log(shrink) - (mode - fixed) * r),
        np.column_stack([model.project(r - c), tau_gradient]),
        _blocks(
            model.gram(a + c_fixed),
            model.project(cross)[..., None],
            curvature[:, None, None],
        ),
        expected[:, None, None],
        mode,
    )


class _Nested:
    """Cluster and cluster-period intercepts, V = τ₁11′ + τ₂I, at the conditional mode.

    Arrays are (replicates, clusters, periods), with a last axis of 1 for a cluster's own values.
    With s = 1/(1 + τ₂w), a = ws, o = 1/(1 + τ₁Σa) and κ = τ₁o, a change u in Xβ + Vr moves the
    mode by Mu = s(u − κa′u), and the random effects' conditional covariance is diag(τ₂s) + κss′.
    """

    def __init__(self, model: WedgeRegression, parameters: Array, start: Array) -> None:
        self.model = model
        self.fixed = model.predict(parameters[:, :-2])
        self.tau1, self.tau2 = (parameters[:, j].copy()[:, None, None] for j in (-2, -1))
        self._move_to(start)
        for _ in range(MODE_ITERATIONS):
            miss = self.fixed + self.times_v(self.r) - self.mode
            step = (miss - self.kappa * _sum(self.a * miss)) * self.s
            longest = np.fmax.reduce(np.abs(step), axis=None)
            if longest > 1:
                step /= np.maximum(np.abs(step).max(axis=-1, keepdims=True), 1)
            self._move_to(self.mode + step)
            if not longest > MODE_TOLERANCE:
                break

    def _move_to(self, mode: Array) -> None:
        self.mode, self.p = mode, logistic(mode)
        mean = self.model.tests * self.p
        self.r = self.model.positives - mean
        self.w = mean * (1 - self.p)
        self.s = 1 / (1 + self.tau2 * self.w)
        self.a = self.w * self.s
        self.a_sum = _sum(self.a)
        self.o = 1 / (1 + self.tau1 * self.a_sum)
        self.kappa = self.tau1 * self.o

    def times_v(self, values: Array) -> Array:
        return self.tau1 * _sum(values) + self.tau2 * values

    def through_mode(self, derivative: Array) -> Array:
        """M′g: a derivative in the mode, as a derivative in u."""
        shrunk = self.s * derivative
        return shrunk - self.kappa * _sum(shrunk) * self.a

    def log_likelihood(self) -> Array:
        cells = np.log(self.s) - (self.mode - self.fixed) * self.r
        penalty = _sum_all(cells) + _sum_all(np.log(self.o))
        return binomial_likelihood(self.model, self.mode) + 0.5 * penalty

    def expected(self) -> Array:
        """tr(PVⱼPVₖ)/2, where P = WM and Vⱼ is the derivative of V in τⱼ."""
        a_squared, kappa = self.a * self.a, self.kappa
        squares = _sum(a_squared)
        first = _sum_all((self.a_sum * self.o) ** 2)
        cross = _sum_all(squares * self.o**2)
        second = _sum_all(squares - 2 * kappa * _sum(a_squared * self.a) + (kappa * squares) ** 2)
        return 0.5 * np.column_stack([first, cross, cross, second]).reshape(-1, 2, 2)


class _Directions:
    """Products with U = [X, V₁r, V₂r], whose columns are the change u for each parameter."""

    def __init__(self, model: WedgeRegression, residuals: Array) -> None:
        self._model = model
        self._variances = (_sum(residuals), residuals)

    def project(self, values: Array) -> Array:
        """U′v."""
        variances = [_sum_all(column * values) for column in self._variances]
        return np.column_stack([self._model.project(values), *variances])

    def by_cluster(self, values: Array) -> Array:
        variances = [_sum(column * values).mT for column in self._variances]
        shares = np.concatenate([self._model.by_cluster(values), *variances], axis=1)
        return np.ascontiguousarray(shares)

    def gram(self, weights: Array) -> Array:
        """U′WU."""
        columns = np.stack([self.project(column * weights) for column in self._variances], axis=-1)
        return _blocks(self._model.gram(weights), columns[:, :-2], columns[:, -2:])


def _sum(values: Array) -> Array:
    return values.sum(axis=-1, keepdims=True)


def _sum_all(values: Array) -> Array:
    return np.asarray(values.sum(axis=(1, 2)))


def two_variances(model: WedgeRegression, parameters: Array, mode: Array) -> Point:
    """Cluster and cluster-period intercepts.

    Were W fixed, the information would be U′PU − `expected`. The other terms are derivatives of
    D = log det(I + VW)/2, which moves with the mode.
    """
    fit = _Nested(model, parameters, mode)
    a, r, s, kappa, tau2 = fit.a, fit.r, fit.s, fit.kappa, fit.tau2
    directions, expected = _Directions(model, r), fit.expected()

    # Half the first derivative of w, and the conditional variance of each log-odds.
    skew, variance = fit.w * (0.5 - fit.p), (tau2 + kappa * s) * s
    c = fit.through_mode(variance * skew)
    half, a_squares = 0.5 * r - c, _sum(a * a)
    gradient = np.column_stack(
        [
            model.project(r - c),
            _sum_all(_sum(half) * _sum(r) - 0.5 * fit.a_sum * fit.o),
            _sum_all(_sum(half * r) - 0.5 * (fit.a_sum - kappa * a_squares)),
        ]
    )

    # D's second derivative in the mode is diag(d) − 2κ²qq′, counting the mode's own curvature.
    s_squared = s * s
    q = skew * s_squared
    d = variance * fit.w * (0.5 - 3 * fit.p * (1 - fit.p))
    d -= 2 * skew * (q * tau2 * (tau2 + 2 * kappa * s) + fit.times_v(c))
    f = d * s_squared
    # M′diag(d)M + P is diag(a + f), less a term of rank two in each cluster.
    partner = kappa * (f + 0.5 * (1 - kappa * _sum(f)) * a)
    rank_two = directions.by_cluster(a) @ directions.by_cluster(partner).mT
    rank_one = directions.by_cluster(kappa * fit.through_mode(q))
    information = directions.gram(a + f) - rank_two - rank_two.mT - 2 * rank_one @ rank_one.mT

    # D's second derivatives in the mode and each variance.
    mixed = (
        q * fit.o**2 - fit.w * _sum(c),
        q * (1 + kappa * (kappa * a_squares - 2 * a)) - fit.w * c,
    )
    for j, derivative in zip((-2, -1), mixed, strict=True):
        column = directions.project(fit.through_mode(derivative))
        information[:, j] += column
        information[:, :, j] += column
    information[:, -2:, -2:] -= expected
    return Point(fit.log_likelihood(), gradient, information, expected, fit.mode)
