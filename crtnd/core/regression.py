"""The logistic model that the GEE and the GLMM share."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from crtnd.core.batch import Batch, NoEstimate
from crtnd.core.linalg import Array, Mask, apply, combine, gram, invert

NOT_CONVERGED = (
    "the fit did not converge; the usual cause is an arm, period or category "
    "with no test-positives or no test-negatives"
)


@dataclass(frozen=True)
class Regression:
    """`terms` is (replicates, k, rows), treatment first. A cluster's rows are adjacent."""

    terms: Array
    positives: Array
    tests: Array
    rows_per_cluster: int = 1

    def select(self, keep: Mask) -> Self:
        return type(self)(
            self.terms[keep], self.positives[keep], self.tests[keep], self.rows_per_cluster
        )

    def by_cluster(self, values: Array) -> Array:
        """Unfold the last axis into (clusters, rows of a cluster)."""
        return values.reshape(*values.shape[:-1], -1, self.rows_per_cluster)

    def rough_fit(self, extra_variance: float = 0.0) -> tuple[Array, Array, Array]:
        """Starting values by least squares on empirical logits.

        Returns the coefficients, the residuals and the logits' sampling variances.
        """
        positives, negatives = self.positives + 0.5, self.tests - self.positives + 0.5
        logits = np.log(positives / negatives)
        noise = 1 / positives + 1 / negatives
        weights = (self.tests + 1e-6) / (self.tests + 1) / (noise + extra_variance)
        inverse, _ = invert(gram(self.terms, weights))
        coefficients = apply(inverse, apply(self.terms, weights * logits))
        return coefficients, logits - combine(coefficients, self.terms), noise


def parallel_regression(batch: Batch) -> Regression:
    """Treatment, an intercept and the covariates, on one row a cluster."""
    batch.require_clusters(per_arm=2, in_all=batch.n_covariates + 3)
    terms = np.empty((len(batch), 2 + batch.n_covariates, batch.n_clusters))
    terms[:, 0], terms[:, 1], terms[:, 2:] = batch.treated, 1, batch.basis
    return Regression(terms, batch.positives, batch.positives + batch.negatives)


def wedge_regression(batch: Batch, *, period_effects: bool, mixed_only: bool) -> Regression:
    """Treatment and period effects (or one intercept), on one row a cluster-period."""
    if batch.n_clusters < 3:
        raise NoEstimate("too few clusters: it needs 3")
    periods = batch.mixed_periods if mixed_only else slice(None)
    treated, positives, negatives = (
        values[..., periods].reshape(len(batch), -1)
        for values in (batch.treated, batch.positives, batch.negatives)
    )
    n_periods = treated.shape[1] // batch.n_clusters
    intercepts = np.eye(n_periods) if period_effects else np.ones((1, n_periods))
    terms: Array = np.empty((len(batch), 1 + len(intercepts), batch.n_clusters, n_periods))
    terms[:, 1:] = intercepts[:, None, :]
    terms = terms.reshape(*terms.shape[:2], -1)
    terms[:, 0] = treated
    return Regression(terms, positives, positives + negatives, n_periods)
