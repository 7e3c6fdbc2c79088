"""The logistic models that the GEE and the GLMM share: logit p = Xβ, with treatment first in X."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from crtnd.core.batch import Batch, Cause, Estimates, NoEstimate
from crtnd.core.groups import fit_in_groups, kept_first
from crtnd.core.linalg import Array, Integers, Mask, apply, combine, dot, gram, invert, total

NOT_CONVERGED = Cause("not_converged")
PERIOD_LEFT_OUT = Cause("period_left_out")


@dataclass(frozen=True, eq=False)
class Regression(ABC):
    """Counts with a leading axis of replicates, and products with their design matrix X."""

    positives: Array
    tests: Array

    @abstractmethod
    def select(self, keep: Mask) -> Self:
        """Some of the replicates."""

    @abstractmethod
    def predict(self, coefficients: Array) -> Array:
        """Xβ, in the shape of the counts."""

    @abstractmethod
    def project(self, values: Array) -> Array:
        """X′v."""

    @abstractmethod
    def gram(self, weights: Array) -> Array:
        """X′WX."""

    @abstractmethod
    def by_cluster(self, values: Array) -> Array:
        """Each cluster's share of X′v, as (replicates, coefficients, clusters)."""

    @property
    def cell_axes(self) -> tuple[int, ...]:
        return tuple(range(1, self.tests.ndim))

    def rough_fit(self, extra_variance: float = 0.0) -> tuple[Array, Array, Array]:
        """Starting values by least squares on empirical logits.

        Returns the coefficients, the residuals and the logits' sampling variances.
        """
        positives, negatives = self.positives + 0.5, self.tests - self.positives + 0.5
        logits = np.log(positives / negatives)
        noise = 1 / positives + 1 / negatives
        weights = self.tests / (self.tests + 1) / (noise + extra_variance)
        inverse, _ = invert(self.gram(weights))
        coefficients = apply(inverse, self.project(weights * logits))
        return coefficients, (logits - self.predict(coefficients)) * (self.tests > 0), noise


@dataclass(frozen=True, eq=False)
class ClusterRegression(Regression):
    """One row per cluster. `terms` is X′, as (replicates, coefficients, clusters)."""

    terms: Array

    def select(self, keep: Mask) -> Self:
        return type(self)(self.positives[keep], self.tests[keep], self.terms[keep])

    def predict(self, coefficients: Array) -> Array:
        return combine(coefficients, self.terms)

    def project(self, values: Array) -> Array:
        return apply(self.terms, values)

    def gram(self, weights: Array) -> Array:
        return gram(self.terms, weights)

    def by_cluster(self, values: Array) -> Array:
        return self.terms * values[:, None]


@dataclass(frozen=True, eq=False)
class WedgeRegression(Regression):
    """Treatment and period effects (or one intercept), on (replicates, clusters, periods).

    X is nearly all zeros and is never built. Arrays are in Fortran order, so that NumPy's inner
    loops run along the many replicates and not the few periods.
    """

    treated: Array
    period_effects: bool

    @cached_property
    def cells_seen(self) -> Integers:
        """How many periods each cluster is observed in."""
        return np.asarray(np.count_nonzero(self.tests, axis=-1))

    def select(self, keep: Mask) -> Self:
        cells = (select(values, keep) for values in (self.positives, self.tests, self.treated))
        positives, tests, treated = cells
        return type(self)(positives, tests, treated, self.period_effects)

    def _by_intercept(self, by_period: Array) -> Array:
        return by_period if self.period_effects else by_period.sum(axis=-1, keepdims=True)

    def predict(self, coefficients: Array) -> Array:
        coefficients = np.asfortranarray(coefficients)[:, None]
        return self.treated * coefficients[..., :1] + coefficients[..., 1:]

    def project(self, values: Array) -> Array:
        treatment = np.einsum("rmt,rmt->r", self.treated, values)
        return np.column_stack([treatment, self._by_intercept(values.sum(axis=1))])

    def gram(self, weights: Array) -> Array:
        treated = self._by_intercept(np.einsum("rmt,rmt->rt", self.treated, weights))
        intercepts = np.arange(1, 1 + treated.shape[1])
        matrix = np.zeros((len(weights), 1 + len(intercepts), 1 + len(intercepts)))
        matrix[:, 0, 0] = total(treated)
        matrix[:, 0, 1:] = matrix[:, 1:, 0] = treated
        matrix[:, intercepts, intercepts] = self._by_intercept(weights.sum(axis=1))
        return matrix

    def by_cluster(self, values: Array) -> Array:
        parts = [dot(self.treated, values)[..., None], self._by_intercept(values)]
        return np.concatenate(parts, axis=-1).mT

    def cells_as_clusters(self) -> ClusterRegression:
        """The same model, forgetting which cells share a cluster."""
        count, size = self.project(self.tests).shape
        terms = np.stack([self.predict(unit[None]) for unit in np.eye(size)], axis=1)
        return ClusterRegression(
            self.positives.reshape(count, -1),
            self.tests.reshape(count, -1),
            terms.reshape(count, size, -1),
        )


def select(values: Array, keep: Mask) -> Array:
    """`values[keep]`, in the same memory order."""
    return values.T.compress(keep, axis=-1).T if np.isfortran(values) else values[keep]


@lru_cache(maxsize=1)
def parallel_regression(batch: Batch) -> ClusterRegression:
    """Treatment, an intercept and the covariates. Kept for the batch's next method."""
    batch.require_clusters(per_arm=2, in_all=batch.n_covariates + 3)
    terms = np.empty((len(batch), 2 + batch.n_covariates, batch.n_clusters))
    terms[:, 0], terms[:, 1], terms[:, 2:] = batch.treated, 1, batch.basis
    return ClusterRegression(batch.positives, batch.positives + batch.negatives, terms)


def is_longitudinal(cells: Mask) -> Mask:
    """Whether a replicate has some cluster in two periods."""
    return np.asarray((np.count_nonzero(cells, axis=-1) > 1).any(axis=-1))


def fit_wedge(
    batch: Batch, cells: Mask, fit: Callable[[WedgeRegression], Estimates], *, period_effects: bool
) -> Estimates:
    """Fit each replicate on its own observed `cells`.

    The effect of a period with no positives runs to −∞, where its cells drop out of the
    likelihood. Leaving the period out gives that limit.
    """
    if batch.n_clusters < 3:
        raise NoEstimate(Cause("under_three_clusters"))
    cells = np.asfortranarray(cells)
    positives, negatives, treated = (
        np.asfortranarray(values) * cells
        for values in (batch.positives, batch.negatives, batch.treated)
    )
    periods = observed = np.asarray(cells.any(axis=1))
    if period_effects:
        periods = np.asarray(positives.any(axis=1) & negatives.any(axis=1))
    used = cells & periods[:, None]

    def fit_group(members: Mask) -> Estimates:
        if not periods[members].any():
            raise NoEstimate(Cause("no_usable_period"))
        rows, columns = np.flatnonzero(members)[:, None], kept_first(periods[members])
        y, z, arms = (
            np.asfortranarray(values[rows, :, columns].mT)
            for values in (positives, negatives, treated)
        )
        return fit(WedgeRegression(y, y + z, arms, period_effects))

    shapes = np.column_stack([periods.sum(axis=1), is_longitudinal(used)])
    result = fit_in_groups(shapes, fit_group)
    left_out = (observed & ~periods).any(axis=1) & result.answered
    too_few = result.answered & (np.count_nonzero(used.any(axis=-1), axis=-1) < 3)
    result = replace(result, cautions=result.cautions | {PERIOD_LEFT_OUT: left_out})
    return result.unless({Cause("under_three_clusters"): too_few})
