"""How much clusters truly differ, from a baseline's noisy counts.

At the usual odds r, a cluster-period with Y positives and Z negatives has the residual Y − rZ. Its
variance is r(Y + Z) from sampling, plus k²(rZ)² if true odds have coefficient of variation k. The
estimate of k makes the squared residuals over their variances add up to their degrees of freedom.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from crtnd.core.linalg import Array

MOST_CV = 5.0
# A cell with no negatives is taken to be this large.
LEAST_SIZE = 0.5
# A weak prior on each term's coefficient, which keeps a stratum with no positives finite.
RIDGE = 0.25
ROUNDS = 30


def log_variance(cv: float) -> float:
    """Return the variance of the log of a lognormal variable with this coefficient of variation."""
    return math.log1p(cv**2)


@dataclass(frozen=True, eq=False)
class Spread:
    """Counts as (periods, clusters), about the odds of each period and each cluster's `trend`."""

    positives: Array
    negatives: Array
    period_odds: Array
    trend: Array
    degrees: int

    @property
    def odds(self) -> Array:
        return np.outer(self.period_odds, np.exp(self.trend))

    @property
    def expected(self) -> Array:
        """The positives that a cell's negatives lead one to expect."""
        observed = self.positives + self.negatives > 0
        return self.odds * np.maximum(self.negatives, LEAST_SIZE) * observed

    @property
    def residuals(self) -> Array:
        return self.positives - self.odds * self.negatives

    @property
    def noise(self) -> Array:
        """The residuals' variance from sampling alone."""
        return self.odds * np.maximum(self.positives + self.negatives, 1)

    def variances(self, cv: float) -> Array:
        return self.noise + (cv * self.expected) ** 2

    def cv(self, quantile: float = 1.0) -> float:
        """Return the k at which the sum of squares is `quantile` times its degrees of freedom."""
        squares, noise, signal = self.residuals**2, self.noise, self.expected**2
        if quantile < 1 and (squares / noise).sum() < self.degrees:
            # Counts that are more alike than chance makes them are luck, and rule nothing out.
            squares = noise * (signal > 0) * self.degrees / np.count_nonzero(signal)
        low, high = 0.0, MOST_CV
        for _ in range(ROUNDS):
            middle = (low + high) / 2
            is_too_low = (squares / (noise + middle**2 * signal)).sum() > quantile * self.degrees
            low, high = (middle, high) if is_too_low else (low, middle)
        return low

    def cv_interval(self) -> tuple[float, float]:
        """Return a 95% CI, from χ². A cluster's periods count for less the more alike they are."""
        scores = self.residuals / np.sqrt(self.variances(self.cv()))
        others = len(self.positives) - 1
        degrees = float(self.degrees)
        if others and scores.any():
            likeness = ((scores.sum(axis=0) ** 2).sum() / (scores**2).sum() - 1) / others
            degrees /= 1 + others * likeness**2
        low, high = (self.cv(chdtri(degrees, tail) / degrees) for tail in (0.025, 0.975))
        return low, high

    def autocorrelation(self) -> float | None:
        """Return the between-cluster share of the log-odds' variance, if the periods show it."""
        totals, expected = self.positives.sum(axis=0), (self.odds * self.negatives).sum(axis=0)
        known = (totals > 0) & (expected > 0)
        positives, negatives = self.positives[:, known], self.negatives[:, known]
        degrees = np.count_nonzero(positives + negatives) - len(positives) - int(known.sum()) + 1
        if degrees < 1 or not self.cv():
            return None
        # The cluster-period variance is the spread about each cluster's own level.
        levels = totals[known] / expected[known]
        period_odds = positives.sum(axis=1) / np.maximum(negatives @ levels, LEAST_SIZE)
        if not period_odds.all():
            return None
        within = Spread(positives, negatives, period_odds, np.log(levels), int(degrees))
        return max(1 - log_variance(within.cv()) / log_variance(self.cv()), 0)


def fit_spread(positives: Array, negatives: Array, terms: Array | None = None) -> Spread:
    """Fit log r = period + terms·β, weighting each cell by its variance at the estimate of k.

    `terms` is (clusters, p) and centred. Every period has both results.
    """
    terms = np.empty((positives.shape[1], 0)) if terms is None else terms
    degrees = max(np.count_nonzero(positives + negatives) - len(positives) - terms.shape[1], 1)
    period_odds, slopes = positives.sum(axis=1) / negatives.sum(axis=1), np.zeros(terms.shape[1])
    for _ in range(ROUNDS):
        spread = Spread(positives, negatives, period_odds, terms @ slopes, int(degrees))
        weights = spread.expected / spread.variances(spread.cv())
        scores, information = weights * spread.residuals, weights * spread.expected
        curvature = (terms.T * information.sum(axis=0)) @ terms + RIDGE * np.eye(len(slopes))
        step = np.linalg.solve(curvature, scores.sum(axis=0) @ terms - RIDGE * slopes)
        # Half steps, since the periods and the terms each move as if the other stood still.
        slopes = slopes + np.clip(step, -1, 1) / 2
        period_step = scores.sum(axis=1) / information.sum(axis=1)
        period_odds = period_odds * np.exp(np.clip(period_step, -1, 1) / 2)
    return spread
