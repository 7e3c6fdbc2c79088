"""The score test of β = log λ in logit p = Xγ + βA, and its interval. Lesson: 09_small_counts.

Under β₀ only γ is fitted. With c the residual of A on X, cluster i gives Uᵢ = Σ wc(Y − np), and the
statistic ΣUᵢ/√v is referred to t on M − 2 − q degrees of freedom. No count is ever logged.
It is crtnd's own, and has no counterpart in `crtnd.paper`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtr, stdtrit

from crtnd.core.batch import Batch, Cause, Estimates, Wanted, significance
from crtnd.core.linalg import Array, Integers, dot, total
from crtnd.core.quasi import Model, fit_with_dispersion
from crtnd.core.roots import confidence_limits, first_root

# Less information on β than this is none: the fit has run off to ±∞, or the arm is confounded.
NO_INFORMATION = 1e-7
# A limit further out than this on the log scale is unbounded.
REACH = 20.0
TOO_FEW = Cause("no_degrees_left")
NO_COMPARISON = Cause("no_comparison")
UNBOUNDED = Cause("too_few_cases")
AT_THE_EDGE = Cause("at_the_edge")


@dataclass(frozen=True)
class Layout:
    """Puts a batch's cells in a `Model`'s order: by period, or else by stratum."""

    order: Integers
    clusters: int

    @classmethod
    def of(cls, batch: Batch) -> Self:
        if batch.has_periods:
            cells = np.arange(batch.positives[0].size).reshape(batch.n_clusters, -1)
            return cls(cells.T.ravel(), batch.n_clusters)
        strata = np.zeros(batch.n_clusters) if batch.strata is None else batch.strata
        return cls(np.argsort(strata, kind="stable"), batch.n_clusters)

    def cells(self, values: Array) -> Array:
        return values.reshape(len(values), -1)[:, self.order]

    def cluster_sums(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], -1, self.clusters).sum(axis=-2)


def nuisance_model(batch: Batch, *, adjusted: bool) -> tuple[Model, Layout]:
    """X, on the compared cells: intercepts for the periods and the strata, and any covariates."""
    layout, m = Layout.of(batch), batch.n_clusters
    strata = np.zeros(m, dtype=int) if batch.strata is None else batch.strata
    terms = batch.basis if adjusted else np.empty((1, 0, m))
    if batch.has_periods:
        sizes = np.full(batch.positives.shape[2], m)
        indicators = np.unique(strata)[1:, None] == strata
        terms = np.concatenate([terms, np.tile(indicators, (len(terms), 1, 1))], axis=1)
        terms = np.tile(terms, len(sizes))
    else:
        sizes, terms = np.unique(strata, return_counts=True)[1], terms[..., layout.order]
    positives = layout.cells(batch.positives * batch.compared)
    tests = layout.cells(batch.tests * batch.compared)
    terms = np.broadcast_to(terms, (len(batch), *terms.shape[1:]))
    return Model(positives, tests, terms, sizes, batch.is_rate), layout


class ScoreTest:
    """The test of any β₀. Each fit starts from the last, so a search along β₀ takes few steps."""

    def __init__(self, batch: Batch, *, adjusted: bool) -> None:
        self._model, self._layout = nuisance_model(batch, adjusted=adjusted)
        self._arm = self._layout.cells(batch.treated)
        self._has_periods = batch.has_periods
        self._seen = self._layout.cluster_sums(self._model.tests) > 0
        periods = batch.compared.any(axis=1).reshape(len(batch), -1).sum(axis=1)
        q = self._model.coefficients() - periods
        self.degrees = self._seen.sum(axis=1) - 2 - q

        free = self._model.with_terms(self._arm[:, None])
        self._free_fit, slopes, self.tau = fit_with_dispersion(free)
        self.centre = slopes[:, 0]
        _, _, variance, w = self._model.moments(self._free_fit, self.tau)
        self._free_contrast = self._model.residual(self._arm, w * variance)
        self.information = dot(self._free_contrast**2, w * variance)

    def _begin(self, rows: Integers, log_odds: Array, null: Array, contrast: Array) -> None:
        """Begin a search for each of these replicates, from its fit at `null`."""
        self._rows = rows
        self._information = self.information[rows]
        self._log_odds = log_odds[rows]
        self._null = null[rows]
        self._contrast = contrast[rows]

    def _statistic(self, null: Array, searches: Integers) -> Array:
        rows = self._rows[searches]
        model, tau = self._model.select(rows), self.tau[rows]
        # Moving along c changes β, and γ by about as much as that calls for.
        change = null - self._null[searches]
        start = self._log_odds[searches] + change[:, None] * self._contrast[searches]
        log_odds, _ = model.fit(start, tau)
        _, residual, variance, w = model.moments(log_odds, tau)
        c = model.residual(self._arm[rows], w * variance)
        self._log_odds[searches] = log_odds
        self._null[searches] = null
        self._contrast[searches] = c
        self._information[searches] = dot(c * c, w * variance)
        scores = w * c * residual
        if not self._has_periods:
            return total(scores) / np.sqrt(self._information[searches])
        seen, scores = self._seen[rows], self._layout.cluster_sums(scores)
        clusters = seen.sum(axis=1)
        centred = (scores - (total(scores) / clusters)[:, None]) * seen
        sandwich = dot(centred, centred) * clusters / (self.degrees[rows] + 1)
        return total(scores) / np.sqrt(np.maximum(sandwich, dot(w * w * c * c, variance)))

    def p_value(self, null: float = 0.0) -> tuple[Array, Array]:
        """Each replicate's p-value, and its information on β at that null."""
        rows = np.arange(len(self.tau))
        self._begin(rows, self._model.start(), np.zeros(len(rows)), self._arm - 0.5)
        statistic = self._statistic(np.full(len(rows), null), rows)
        return 2 * stdtr(self.degrees, -np.abs(statistic)), self._information

    def limits(self, rows: Integers, sides: Integers, level: float, p_value: Array) -> Array:
        """Return these replicates' lower (−1) or upper (1) limits, given their p-values of 0."""
        self._begin(rows, self._free_fit, self.centre, self._free_contrast)
        critical = stdtrit(self.degrees[rows], (1 + level) / 2)

        def search(which: Integers, origin: Array, first_step: Array, stop: Array) -> Array:
            side = sides[which]

            def margin(distance: Array, places: Integers) -> Array:
                null = origin[places] + side[places] * np.minimum(distance, stop[places])
                return critical[which[places]] - np.abs(self._statistic(null, which[places]))

            places = np.arange(len(which))
            reach = REACH - side * origin
            return first_root(margin, places, critical[which], first_step, _next_step, reach)

        first_step = np.minimum(0.8 * critical / np.sqrt(self.information[rows]), 0.5)
        rejects_zero = p_value <= significance(level)
        return confidence_limits(search, sides, self.centre[rows], first_step, rejects_zero)


def _next_step(distance: Array) -> Array:
    """Lengthen a search. The statistic can fall again further out, so the steps stay short."""
    return distance + np.minimum(distance / 3, 0.5)


def _invert(test: ScoreTest, level: float, wanted: Wanted) -> Estimates:
    p_value, information = test.p_value()
    problems = {NO_COMPARISON: information < NO_INFORMATION, TOO_FEW: test.degrees < 1}
    usable = (information >= NO_INFORMATION) & (test.degrees >= 1)
    at_edge = test.information < NO_INFORMATION
    estimate = np.where(at_edge, np.copysign(np.inf, test.centre), test.centre)
    limits = np.outer([-np.inf, np.inf], np.ones(len(estimate)))
    if wanted == "interval":
        ends, rows = np.nonzero(usable & (estimate != limits))
        limits[ends, rows] = test.limits(rows, 2 * ends - 1, level, p_value[rows])
    low, high = limits
    cautions = {AT_THE_EDGE: at_edge, UNBOUNDED: np.isinf(high - low) & ~at_edge}
    return Estimates(estimate, None, low, high, p_value, cautions=cautions).unless(problems)


def score(batch: Batch, level: float, wanted: Wanted = "interval") -> Estimates:
    """The β₀ at which the statistic is zero, and those around it that the test does not reject."""
    return _invert(ScoreTest(batch, adjusted=False), level, wanted)


def score_adjusted(batch: Batch, level: float, wanted: Wanted = "interval") -> Estimates:
    """The same, with the covariates in X."""
    return _invert(ScoreTest(batch, adjusted=True), level, wanted)


def p_curve(batch: Batch, nulls: Array, *, adjusted: bool) -> Array:
    test = ScoreTest(batch, adjusted=adjusted)
    return np.array([test.p_value(null)[0][0] for null in nulls])
