"""A future trial, simulated from baseline counts."""

from dataclasses import dataclass

import numpy as np

from crtnd.core.batch import Batch
from crtnd.core.designs import Design
from crtnd.core.linalg import Array, Integers
from crtnd.simulation.scenarios import misclassify, poisson_counts

MOST_CASES = 1_000_000


@dataclass(frozen=True, eq=False)
class PlannedTrial:
    """Poisson counts in proportion to the baseline, scaled to `cases` positives under no effect.

    A treated cluster's care-seeking is multiplied by a Gamma variable with mean `ascertainment`
    and coefficient of variation `ascertainment_cv`, drawn afresh in each replicate.
    """

    design: Design
    positives: Array
    negatives: Array
    covariates: Array | None
    ascertainment: float
    ascertainment_cv: float
    sensitivity: float
    specificity: float
    relative_risk: float = 1.0
    cases: float = 1.0

    def _choose_clusters(self, count: int, rng: np.random.Generator) -> Integers:
        """Whole copies of the baseline clusters, then a random few to make up the number."""
        have = len(self.positives)
        copies, extra = divmod(self.design.shape[0], have)
        whole = np.tile(np.arange(have), (count if extra else 1, copies))
        if not extra:
            return whole
        return np.hstack([whole, rng.random((count, have)).argsort(axis=1)[:, :extra]])

    def draw(self, count: int, rng: np.random.Generator) -> Batch:
        treated = self.design.draw(count, rng).astype(float)
        chosen = self._choose_clusters(count, rng)
        seen = np.full(treated.shape, self.ascertainment, dtype=float)
        if variance := self.ascertainment_cv**2:
            seen *= rng.gamma(1 / variance, variance, treated.shape)
        scale = np.where(treated, seen, 1) * self.cases / (self.positives.mean() * treated[0].size)
        cells = chosen[..., None] if treated.ndim == 3 else chosen
        means = misclassify(
            scale * self.positives[cells] * np.where(treated, self.relative_risk, 1),
            scale * self.negatives[cells],
            self.sensitivity,
            self.specificity,
        )
        covariates = None if self.covariates is None else self.covariates[chosen]
        return Batch(*poisson_counts(*means, rng), treated, covariates)
