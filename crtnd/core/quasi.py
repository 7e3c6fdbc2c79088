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
# Beyond this many terms, LAPACK inverts a matrix more quickly than `invert` does.
FEW_TERMS = 8
# The joint solution starts from a fit to this tolerance, whose squared residuals are this many
# times their variance.
ROUGH, CLEAR_EXCESS = 0.01, 1.001
JOINT_STEPS = 8
# With fewer cells, or an offset of a wider range, τ's equation may have several roots, and only the
# search chooses among them.
FEWEST_JOINT_CELLS = 12
WIDEST_JOINT_OFFSET = 2.0
# In the log-odds, or as a share of τ, which therefore stays positive.
LONGEST_JOINT_STEP = 0.9


def _longest(step: Array, variance: Array) -> Array:
    """Return the longest move of any cell. One that has run off to ±∞ need not hold others back."""
    return np.asarray(np.abs(step * (variance > 1e-13)).max(axis=1))


def damping(step: Array, variance: Array) -> Array:
    """Return the share of a step to take."""
    return LONGEST_STEP / np.maximum(_longest(step, variance)[:, None], LONGEST_STEP)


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
    # Added to the starting log-odds. What the terms cannot undo of it acts as an offset.
    guess: Array | None = None

    def select(self, rows: Integers | Mask) -> Self:
        return replace(
            self,
            positives=self.positives[rows],
            tests=self.tests[rows],
            terms=self.terms[rows],
            guess=None if self.guess is None else self.guess[rows],
        )

    def with_terms(self, more: Array) -> Self:
        """Return the model with more terms, which come first."""
        return replace(self, terms=np.concatenate([more, self.terms], axis=1))

    def run_sums(self, values: Array) -> Array:
        if (self.sizes == self.sizes[0]).all():  # Several times quicker.
            return total(values.reshape(*values.shape[:-1], len(self.sizes), self.sizes[0]))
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
        if products.shape[1] > FEW_TERMS:
            return centred, np.asarray(np.linalg.inv(products), dtype=float)
        return centred, invert(products)[0]

    def project_each(self, several: list[Array], weights: Array) -> list[tuple[Array, Array]]:
        """`project` several values with the same weights."""
        run_weights = np.maximum(self.run_sums(weights), 1e-300)
        means = [(self.run_sums(x) / run_weights).repeat(self.sizes, axis=-1) for x in several]
        if not self.terms.shape[1]:
            return [(mean, np.empty((len(mean), 0))) for mean in means]
        centred, inverse = self._centred_terms(weights)
        results = []
        for weighted, mean in zip(several, means, strict=True):
            slopes = apply(inverse, apply(centred, weighted))
            results.append((mean + np.einsum("rk,rkn->rn", slopes, centred), slopes))
        return results

    def project(self, weighted: Array, weights: Array) -> tuple[Array, Array]:
        """Weighted least squares of `weighted / weights`: fitted values, and the terms' slopes."""
        return self.project_each([weighted], weights)[0]

    def residual(self, values: Array, weights: Array) -> Array:
        return values - self.project(values * weights, weights)[0]

    def coefficients(self) -> Array:
        """Count the coefficients that the observed cells identify."""
        seen = (self.tests > 0).astype(float)
        centred, inverse = self._centred_terms(seen)
        rank = np.rint(np.einsum("rjk,rkj->r", inverse, gram(centred, seen)))
        return rank + np.count_nonzero(self.run_sums(seen), axis=1)

    def start(self) -> Array:
        """Each run's pooled log-odds: far out already, if it has no positives or no negatives."""
        negatives = self.tests if self.is_rate else self.tests - self.positives
        positives, negatives = self.run_sums(self.positives), self.run_sums(negatives)
        pooled = np.log((positives + 1e-14) / (negatives + 1e-14)).repeat(self.sizes, axis=-1)
        return pooled if self.guess is None else pooled + self.guess

    def moments(self, log_odds: Array, tau: Array) -> tuple[Array, Array, Array, Array]:
        """p, Y − np, V and w. For a rate, the p given is 0, as in the binomial's Poisson limit."""
        if self.is_rate:
            p, expected = np.zeros_like(log_odds), self.tests * np.exp(log_odds)
        else:
            p = logistic(log_odds)
            expected = self.tests * p
        # In place, since simulations spend more of their time here than anywhere else.
        variance = 1 - p
        variance *= expected
        w = tau[:, None] * variance
        w += 1
        return (
            p,
            np.subtract(self.positives, expected, out=expected),
            variance,
            np.reciprocal(w, out=w),
        )

    def derivatives(self, log_odds: Array, tau: Array) -> tuple[Array, Array, Array]:
        """Each cell's w(Y − np), how fast that falls as its log-odds rise, and V."""
        p, residual, variance, w = self.moments(log_odds, tau)
        if not tau.any():
            return residual, variance, variance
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


def _joint_step(
    model: Model, log_odds: Array, tau: Array, inflation: Array
) -> tuple[Array, Array, Array, Array]:
    """Return Newton's step for the log-odds, the slopes and τ together, and how long it is.

    τ's equation is ρ = 1, where ρ = S/(inflation × Q), S = Σ wV and Q = Σ w²(Y − np)².
    """
    p, residual, variance, w = model.moments(log_odds, tau)
    score = w * residual
    weighted = w * variance
    skewed = weighted * (1 - 2 * p)
    curvature = weighted + tau[:, None] * score * skewed
    lost = weighted * score  # How fast the score falls as τ rises.
    (step, slopes), (fall, slopes_fall) = model.project_each([score, lost], curvature)

    s = total(weighted)
    q = dot(score, score)
    # The derivatives of log ρ.
    by_log_odds = w * skewed / s[:, None] + score * curvature * (2 / q[:, None])
    by_tau = 2 * dot(lost, score) / q - dot(weighted, weighted) / s
    change = (inflation * q / s - 1 - dot(by_log_odds, step)) / (by_tau - dot(by_log_odds, fall))
    step -= change[:, None] * fall
    slopes -= change[:, None] * slopes_fall
    length = np.maximum(_longest(step, variance), np.abs(change / tau))
    return step, slopes, change, length


def _solve_jointly(
    model: Model, log_odds: Array, slopes: Array, inflation: Array, eligible: Mask
) -> Array:
    """Solve for γ and τ at once, where τ is clearly positive, and update both arrays in place.

    This takes a third of the time of a search along τ. It returns τ, which is 0 for a replicate
    that it did not try or did not settle.
    """
    roots = np.zeros(len(log_odds))
    fitted, moved = replace(model, tolerance=ROUGH).fit(log_odds, roots)
    log_odds[:] = fitted
    slopes += moved
    moved = slopes.copy()
    _, residual, variance, _ = model.moments(fitted, roots)
    squares = inflation * dot(residual, residual)
    # This is the root if all cells have the same V.
    tau = (squares - total(variance)) / np.maximum(dot(variance, variance), 1e-300)
    going = eligible & (squares > CLEAR_EXCESS * total(variance) + 1e-6)
    active = np.arange(len(roots))
    for _ in range(JOINT_STEPS):
        if not going.any():
            break
        if not going.all():
            model = model.select(going)
            active = active[going]
            fitted, moved, tau = fitted[going], moved[going], tau[going]
        step, more, change, length = _joint_step(model, fitted, tau, inflation[active])
        share = 1 / np.maximum(length / LONGEST_JOINT_STEP, 1)
        fitted += share[:, None] * step
        moved += share[:, None] * more
        tau += share * change
        # A step leaves an error of about the square of its length.
        done = (length**2 < 10 * model.tolerance) & (tau < LARGEST_DISPERSION)
        log_odds[active[done]] = fitted[done]
        slopes[active[done]] = moved[done]
        roots[active[done]] = tau[done]
        going = ~done
    return roots


def fit_with_dispersion(model: Model, offset: Array | None = None) -> tuple[Array, Array, Array]:
    """The log-odds, the terms' coefficients and τ, for N cells and k coefficients.

    τ solves Σ w²[(Y − np)² N/(N − k) − V − τV²] = 0, and is 0 if that is not positive at 0.
    """
    cells = np.count_nonzero(model.tests, axis=1)
    inflation = cells / np.maximum(cells - model.coefficients(), 1)
    log_odds, slopes = model.start(), np.zeros(model.terms.shape[:2])
    eligible = cells >= FEWEST_JOINT_CELLS
    if offset is not None:
        eligible &= np.ptp(offset, axis=1) <= WIDEST_JOINT_OFFSET
        log_odds += offset - model.run_means(offset * model.tests, model.tests)

    def excess(tau: Array, rows: Integers) -> Array:
        part = model if len(rows) == len(log_odds) else model.select(rows)
        log_odds[rows], moved = part.fit(log_odds[rows], tau)
        slopes[rows] += moved
        _, residual, variance, w = part.moments(log_odds[rows], tau)
        # The equation as a ratio, which is nearly linear in τ and so is quick to solve.
        return 1 - total(w * variance) / (inflation[rows] * dot(w * residual, w * residual))

    tau = _solve_jointly(model, log_odds, slopes, inflation, eligible)
    rows = np.flatnonzero(tau == 0)
    if len(rows):
        at_zero = excess(tau[rows], rows)
        rows, at_zero = rows[at_zero > 1e-9], at_zero[at_zero > 1e-9]
    if len(rows):
        first, precision = np.full(len(rows), 0.05), 100 * model.tolerance
        roots = first_root(
            excess, rows, at_zero, first, lambda x: 4 * x, LARGEST_DISPERSION, precision
        )
        tau[rows] = np.minimum(roots, LARGEST_DISPERSION)
        excess(tau[rows], rows)
    return log_odds, slopes, tau
