"""Quasi-likelihood for overdispersed binomial counts. Lesson: 09_small_counts.

With V = np(1 − p), a cell's positives Y have variance V(1 + τV) and weight w = 1/(1 + τV). A fit of
logit p = Xγ solves Σ x w(Y − np) = 0. That is the gradient of a concave function, so it has one
solution. A fit is carried as its log-odds, which may run off to ±∞ where a count is zero.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from crtnd.core.linalg import Array, Integers, Mask, apply, dot, gram, invert, logistic, total
from crtnd.core.roots import first_root

MAX_ITERATIONS = 300
# No step moves a log-odds further than this, so that none overshoots.
LONGEST_STEP = 1.5
# Keeps a term that has no information, or repeats another, from making a matrix singular.
RIDGE = 1e-11
LARGEST_DISPERSION = 1e6


def damping(step: Array, variance: Array) -> Array:
    """The share of a step to take. A cell that has run off to ±∞ need not hold the others back."""
    size = np.abs(step * (variance > 1e-13)).max(axis=1, keepdims=True)
    return LONGEST_STEP / np.maximum(size, LONGEST_STEP)


@dataclass(frozen=True)
class Model:
    """Counts are (replicates, cells), and `terms` is (replicates, k, cells).

    Cells come in runs of `sizes`, each with its own intercept. Those are swept out as means, so a
    thousand matched pairs cost no more than one stratum. A cell with no tests counts for nothing.
    If `is_rate`, the tests are person-time, p is a rate on the log scale, and V = np.
    """

    positives: Array
    tests: Array
    terms: Array
    sizes: Integers
    is_rate: bool = False
    # Converged: a Newton step gains this little, and so leaves an error of about as much.
    tolerance: float = 1e-10

    def select(self, rows: Integers | Mask) -> Self:
        return replace(
            self, positives=self.positives[rows], tests=self.tests[rows], terms=self.terms[rows]
        )

    def with_terms(self, more: Array) -> Self:
        """These terms come first."""
        return replace(self, terms=np.concatenate([more, self.terms], axis=1))

    def run_sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self.sizes.cumsum() - self.sizes, axis=-1)

    def run_means(self, weighted: Array, weights: Array) -> Array:
        means = self.run_sums(weighted) / np.maximum(self.run_sums(weights), 1e-300)
        return means.repeat(self.sizes, axis=-1)

    def _centred_terms(self, weights: Array) -> tuple[Array, Array]:
        """The terms less their runs' means, and the inverse of their weighted cross-products."""
        centred = self.terms - self.run_means(self.terms * weights[:, None], weights[:, None])
        products = gram(centred, weights)
        diagonal = np.einsum("rjj->rj", products)
        diagonal += RIDGE + 1e-10 * diagonal
        return centred, invert(products)[0]

    def project(self, weighted: Array, weights: Array) -> tuple[Array, Array]:
        """Weighted least squares of `weighted / weights`: fitted values, and the terms' slopes."""
        fitted = self.run_means(weighted, weights)
        if not self.terms.shape[1]:
            return fitted, np.empty((len(fitted), 0))
        centred, inverse = self._centred_terms(weights)
        slopes = apply(inverse, apply(centred, weighted))
        return fitted + np.einsum("rk,rkn->rn", slopes, centred), slopes

    def residual(self, values: Array, weights: Array) -> Array:
        return values - self.project(values * weights, weights)[0]

    def coefficients(self) -> Array:
        """How many the cells with tests can tell apart."""
        seen = (self.tests > 0).astype(float)
        centred, inverse = self._centred_terms(seen)
        rank = np.rint(np.einsum("rjk,rkj->r", inverse, gram(centred, seen)))
        return rank + np.count_nonzero(self.run_sums(seen), axis=1)

    def start(self) -> Array:
        """Each run's pooled log-odds: far out already, if it has no positives or no negatives."""
        negatives = self.tests if self.is_rate else self.tests - self.positives
        positives, negatives = self.run_sums(self.positives), self.run_sums(negatives)
        return np.log((positives + 1e-14) / (negatives + 1e-14)).repeat(self.sizes, axis=-1)

    def moments(self, log_odds: Array, tau: Array) -> tuple[Array, Array, Array, Array]:
        """p, Y − np, V and w. For a rate, the p given is 0, as in the binomial's Poisson limit."""
        if self.is_rate:
            p, expected = np.zeros_like(log_odds), self.tests * np.exp(log_odds)
        else:
            p = logistic(log_odds)
            expected = self.tests * p
        variance = expected * (1 - p)
        return p, self.positives - expected, variance, 1 / (1 + tau[:, None] * variance)

    def derivatives(self, log_odds: Array, tau: Array) -> tuple[Array, Array, Array]:
        """Each cell's w(Y − np), how fast that falls as its log-odds rise, and V."""
        p, residual, variance, w = self.moments(log_odds, tau)
        score = w * residual
        return score, w * variance * (1 + tau[:, None] * score * (1 - 2 * p)), variance

    def fit(self, log_odds: Array, tau: Array) -> tuple[Array, Array]:
        """Newton's method from these log-odds, which keep any offset that they hold.

        Returns the fitted log-odds, and how far each term's coefficient moved.
        """
        fitted, moved = log_odds.copy(), np.zeros(self.terms.shape[:2])
        model, active = self, np.arange(len(fitted))
        for _ in range(MAX_ITERATIONS):
            score, curvature, variance = model.derivatives(log_odds, tau)
            step, slopes = model.project(score, curvature)
            share = damping(step, variance)
            log_odds = log_odds + share * step
            fitted[active] = log_odds
            moved[active] += share * slopes
            going = dot(step, score) > self.tolerance
            if not going.any():
                return fitted, moved
            if not going.all():
                model, active = model.select(going), active[going]
                log_odds, tau = log_odds[going], tau[going]
        fitted[active] = np.nan
        return fitted, moved


def fit_with_dispersion(model: Model, offset: Array | None = None) -> tuple[Array, Array, Array]:
    """The log-odds, the terms' coefficients and τ, for N cells and k coefficients.

    τ solves Σ w²[(Y − np)² N/(N − k) − V − τV²] = 0, and is 0 if that is not positive at 0.
    """
    cells = np.count_nonzero(model.tests, axis=1)
    inflation = cells / np.maximum(cells - model.coefficients(), 1)
    log_odds, slopes = model.start(), np.zeros(model.terms.shape[:2])
    if offset is not None:
        log_odds += offset - model.run_means(offset * model.tests, model.tests)

    def excess(tau: Array, rows: Integers) -> Array:
        part = model if len(rows) == len(log_odds) else model.select(rows)
        log_odds[rows], moved = part.fit(log_odds[rows], tau)
        slopes[rows] += moved
        _, residual, variance, w = part.moments(log_odds[rows], tau)
        # The equation as a ratio, which is nearly linear in τ and so is quick to solve.
        return 1 - total(w * variance) / (inflation[rows] * dot(w * residual, w * residual))

    tau = np.zeros(len(log_odds))
    at_zero = excess(tau, np.arange(len(tau)))
    rows = np.flatnonzero(at_zero > 1e-9)
    if len(rows):
        first, precision = np.full(len(rows), 0.05), 100 * model.tolerance
        roots = first_root(
            excess, rows, at_zero[rows], first, lambda x: 4 * x, LARGEST_DISPERSION, precision
        )
        tau[rows] = np.minimum(roots, LARGEST_DISPERSION)
        excess(tau[rows], rows)
    return log_odds, slopes, tau
