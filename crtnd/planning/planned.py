"""A future trial, simulated."""

from dataclasses import dataclass

import numpy as np

from crtnd.core.batch import Batch
from crtnd.core.designs import Design
from crtnd.core.exposure import Window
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
    The log relative risk is complete in treated period `build_up`. Unless the trial `is_stepped`,
    each cluster keeps its odds and its care-seeking in every period.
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
    window: Window | None = None
    build_up: int = 1
    is_stepped: bool = False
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

    def _effect_shares(self, times: Integers) -> Array:
        """Return the share of the full log relative risk at each exposure time."""
        return np.minimum(times / self.build_up, 1.0)

    @property
    def longest_exposure(self) -> int:
        """The most periods for which any cluster can be treated."""
        return int(np.count_nonzero(self.design.chances.any(axis=0)))

    @property
    def estimand_share(self) -> float:
        """The share of the full log relative risk that the analysis sets out to estimate."""
        if self.window is None or self.window.last is None:
            return 1.0
        return float(self._effect_shares(np.arange(self.window.first, self.window.last + 1)).mean())

    def draw(self, count: int, rng: np.random.Generator) -> Batch:
        allocations = self.design.draw(count, rng)
        treated = allocations.reshape(count, self.design.shape[0], -1)
        periods = np.arange(treated.shape[2] + 1)
        times = treated.cumsum(axis=2)
        varying = treated.shape if self.is_stepped else (*treated.shape[:2], 1)
        means = self.population.draw(*varying, rng)
        seen = np.full(varying, self.ascertainment, dtype=float)
        if variance := self.ascertainment_cv**2:
            seen *= rng.gamma(1 / variance, variance, varying)
        scale = np.where(treated, seen, 1) * self.cases / treated[0].size
        risks = self.relative_risk ** self._effect_shares(periods)
        expected = (
            scale * means.positives * risks[times],
            scale * means.negatives * self.negatives_per_case,
        )
        counts = self._counts(expected[0].reshape(count, -1), expected[1].reshape(count, -1), rng)
        positives, negatives = (each.reshape(allocations.shape) for each in counts)
        if self.washout:
            left_out = (times > 0) & (times <= self.washout)
            if not self.is_stepped:
                left_out[..., : self.washout] = True
            positives[left_out] = negatives[left_out] = 0
        return Batch(
            positives,
            negatives,
            allocations.astype(float),
            None if self.covariates is None else self.covariates[means.chosen],
            strata=self.strata,
            window=self.window,
            missing_by_sequence=self.is_stepped and self.washout > 0,
        )
