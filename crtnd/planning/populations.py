"""The clusters of a future trial: from a baseline as it stands, without its noise, or guessed.

Each kind draws the expected positives and negatives with no treatment, both with a mean of 1.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from crtnd.core.linalg import Array, Integers
from crtnd.planning.variation import LEAST_SIZE, Spread, fit_spread, log_variance

# A Gamma posterior needs some variation, even if none is then used.
LEAST_CV = 0.001


class Means(NamedTuple):
    """As (replicates, clusters, 1 or periods), and the baseline's clusters that these are."""

    positives: Array
    negatives: Array
    chosen: Integers | None


def _choose(
    baseline: Array, count: int, clusters: int, rng: np.random.Generator
) -> tuple[Integers, Integers]:
    """Choose a period of the baseline, and whole copies of its clusters with a random few more."""
    periods, have = baseline.shape
    copies, extra = divmod(clusters, have)
    chosen = np.tile(np.arange(have), (count if extra else 1, copies))
    if extra:
        chosen = np.hstack([chosen, rng.random((count, have)).argsort(axis=1)[:, :extra]])
    windows = np.zeros((count, 1), dtype=int)
    return rng.integers(periods, size=(count, 1)) if periods > 1 else windows, chosen


@dataclass(frozen=True, eq=False)
class Counted:
    """A baseline's counts, as (periods, clusters), taken as true and unchanging."""

    positives: Array
    negatives: Array

    def draw(self, count: int, clusters: int, periods: int, rng: np.random.Generator) -> Means:
        cells = _choose(self.positives, count, clusters, rng)
        positives, negatives = (
            (counts / counts.mean(axis=1, keepdims=True))[cells][..., None]
            for counts in (self.positives, self.negatives)
        )
        return Means(positives, negatives, cells[1])


@dataclass(frozen=True, eq=False)
class Varying:
    """In any one period the odds have this `cv`. `autocorrelation` is the between-cluster share."""

    cv: float
    autocorrelation: float

    def _means(
        self, scores: Array, sizes: Array, periods: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return the expected counts. `scores` are the clusters' standardized log-odds."""
        scores, sizes = scores[..., None], sizes[..., None]
        if periods > 1:
            by_period = rng.standard_normal((*scores.shape[:2], periods))
            between = self.autocorrelation
            scores = math.sqrt(between) * scores + math.sqrt(1 - between) * by_period
        positives = sizes * np.exp(math.sqrt(log_variance(self.cv)) * scores)
        return (
            positives / positives.mean(axis=1, keepdims=True),
            sizes / sizes.mean(axis=1, keepdims=True),
        )


@dataclass(frozen=True, eq=False)
class Guessed(Varying):
    """Lognormal odds, and Gamma sizes."""

    size_cv: float

    def draw(self, count: int, clusters: int, periods: int, rng: np.random.Generator) -> Means:
        scores, sizes = rng.standard_normal((count, clusters)), np.ones((count, clusters))
        if self.size_cv:
            sizes = rng.gamma(1 / self.size_cv**2, size=sizes.shape) + np.finfo(float).tiny
        return Means(*self._means(scores, sizes, periods, rng), None)


@dataclass(frozen=True, eq=False)
class Estimated(Varying):
    """Odds from their Gamma posterior in one of the baseline's periods, times a known `trend`.

    Their logs have standard deviation `scale`, and are stretched if `cv` is changed.
    """

    shapes: Array
    rates: Array
    trend: Array
    scale: float
    sizes: Array

    @classmethod
    def of(cls, spread: Spread, terms: Array, autocorrelation: float) -> Self:
        """Shrink the odds towards what the `terms` predict, so that adjusting keeps its worth."""
        cv, prior = spread.cv(), spread
        trend = np.zeros(len(terms))
        if 0 < terms.shape[1] < len(terms) - 2:
            adjusted = fit_spread(spread.positives, spread.negatives, terms)
            explained = log_variance(cv) - log_variance(adjusted.cv())
            if explained > 0 and adjusted.trend.any():
                # A fitted trend has noise of its own, so it is cut to the variance it explains.
                trend = adjusted.trend * min(math.sqrt(explained / adjusted.trend.var()), 1)
                prior = adjusted
        strength = 1 / max(prior.cv(), LEAST_CV) ** 2
        expected = prior.expected * np.exp(trend - prior.trend)
        # The negatives are noisy too, so a count says less by the share of tests that they are.
        worth = 1 / (1 + prior.odds)
        return cls(
            cv,
            autocorrelation,
            strength + worth * spread.positives,
            strength + worth * expected,
            trend,
            math.sqrt(log_variance(max(cv, LEAST_CV))),
            np.maximum(spread.negatives.sum(axis=0), LEAST_SIZE),
        )

    def draw(self, count: int, clusters: int, periods: int, rng: np.random.Generator) -> Means:
        _, chosen = cells = _choose(self.shapes, count, clusters, rng)
        odds = rng.gamma(self.shapes[cells]) / self.rates[cells] + np.finfo(float).tiny
        scores = (np.log(odds) + self.trend[chosen]) / self.scale
        return Means(*self._means(scores, self.sizes[chosen], periods, rng), chosen)


Population = Counted | Guessed | Estimated
