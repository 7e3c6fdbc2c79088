"""A future trial, simulated."""

from dataclasses import dataclass

import numpy as np

from crtnd.core.batch import Batch
from crtnd.core.designs import Design
from crtnd.core.linalg import Array, Integers
from crtnd.planning.populations import Population
from crtnd.simulation.scenarios import misclassify, poisson_counts


@dataclass(frozen=True, eq=False)
class PlannedTrial:
    """Poisson counts, scaled to `cases` positives under no effect, or with exactly that many.

    A treated cluster's care-seeking is multiplied by a Gamma variable with mean `ascertainment`
    and coefficient of variation `ascertainment_cv`, drawn afresh in each replicate.
    With `fixed_ratio`, the negatives of a trial that runs `until_observed` keep pace with its own
    cases, and not with those that it would have had with no effect.
    """

    design: Design
    population: Population
    negatives_per_case: float
    covariates: Array | None = None
    strata: Integers | None = None
    ascertainment: float = 1.0
    ascertainment_cv: float = 0.0
    sensitivity: float = 1.0
    specificity: float = 1.0
    washout: int = 0
    until_observed: bool = False
    fixed_ratio: bool = False
    relative_risk: float = 1.0
    cases: float = 1.0

    def _counts(
        self, positives: Array, negatives: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """From the expected counts of a perfect test, as (replicates, cells)."""
        if self.until_observed and self.fixed_ratio:
            wanted = self.negatives_per_case * positives.sum(axis=1, keepdims=True)
            negatives = negatives * wanted / negatives.sum(axis=1, keepdims=True)
        positives, negatives = misclassify(positives, negatives, self.sensitivity, self.specificity)
        if not self.until_observed:
            return poisson_counts(positives, negatives, rng)
        total = positives.sum(axis=1, keepdims=True)
        return (
            rng.multinomial(round(self.cases), positives / total).astype(float),
            rng.poisson(negatives * self.cases / total).astype(float),
        )

    def draw(self, count: int, rng: np.random.Generator) -> Batch:
        allocations = self.design.draw(count, rng).astype(float)
        treated = allocations.reshape(count, self.design.shape[0], -1)
        means = self.population.draw(*treated.shape, rng)
        seen = np.full(treated.shape, self.ascertainment, dtype=float)
        if variance := self.ascertainment_cv**2:
            seen *= rng.gamma(1 / variance, variance, treated.shape)
        scale = np.where(treated, seen, 1) * self.cases / treated[0].size
        expected = (
            scale * means.positives * np.where(treated, self.relative_risk, 1),
            scale * means.negatives * self.negatives_per_case,
        )
        counts = self._counts(expected[0].reshape(count, -1), expected[1].reshape(count, -1), rng)
        if self.washout:
            washed_out = (treated > 0) & (treated.cumsum(axis=2) <= self.washout)
            for each in counts:
                each[washed_out.reshape(count, -1)] = 0
        positives, negatives = (each.reshape(allocations.shape) for each in counts)
        covariates = None if self.covariates is None else self.covariates[means.chosen]
        return Batch(positives, negatives, allocations, covariates, strata=self.strata)
