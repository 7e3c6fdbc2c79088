"""The contrast c(g) of each treatment sequence g, for the exact score tests.

Their statistic is T = Σᵢ (c(gᵢ) − E c)′eᵢ, where eᵢ holds cluster i's residuals and E is the mean
over the design. With X(g) the indicators of the effects by exposure time, c(g) = X(g)I⁻¹a. Without
a window there is one effect, so c(g) is the sequence of arms. See docs/methods.md.

Axes are in this order: replicates, clusters, sequences, periods, effects.
"""

import numpy as np

from crtnd.core.batch import Batch
from crtnd.core.exposure import Effects, times_since_change
from crtnd.core.linalg import Array, Integers, Mask, apply, dot, gram, total
from crtnd.core.quasi import RIDGE
from crtnd.core.residuals import Residuals


def _calendar_steps(times: Integers) -> Integers:
    """Read from the exposure times how many calendar periods each period is after the last."""
    steps = np.diff(times, axis=-1, prepend=0) * (times > 0)
    steps[..., 1:] *= times[..., :-1] > 0
    return np.asarray(steps.max(axis=(0, 1), initial=1))


class Contrasts:
    """The contrasts of a design's sequences, for each replicate of a batch."""

    def __init__(
        self, batch: Batch, sequences: Integers, chances: Array, effects: Effects | None
    ) -> None:
        """`chances` is (1 or replicates, clusters, sequences). `effects` is None for one effect."""
        treated = batch.treated.reshape(len(batch), batch.n_clusters, -1)
        self.own = (treated @ sequences.T - sequences.sum(axis=1) / 2).argmax(axis=2)
        self._chances = np.broadcast_to(chances, (len(batch), *chances.shape[1:]))
        self._effects = effects
        self._is_rescaled = batch.missing_by_sequence
        arms = sequences[..., None].astype(float)
        self._columns = np.broadcast_to(arms, (len(batch), *arms.shape))
        if effects is not None or batch.missing_by_sequence:
            self._follow_exposure_times(batch, sequences)

    def _follow_exposure_times(self, batch: Batch, sequences: Integers) -> None:
        """Find X(g) and o(g), which is 1 in the periods in which sequence g is observed.

        Both come from the clusters that have the sequence. A constrained set may hold sequences
        that no cluster has, and theirs come from the calendar.
        """
        times = batch.exposure_times
        observed = batch.observed.reshape(times.shape)
        has_tests = observed.any(axis=2, keepdims=True)
        members = ((self.own[..., None] == np.arange(len(sequences))) & has_tests).mT.astype(float)
        sizes = total(members)[..., None]
        calendar_times = times_since_change(sequences, _calendar_steps(times))

        if self._effects is not None:
            indicators = self._effects.indicators(times).reshape(*times.shape[:2], -1)
            means = members @ indicators / np.maximum(sizes, 1)
            by_calendar = self._effects.indicators(calendar_times)
            means = means.reshape(len(batch), *by_calendar.shape)
            self._columns = np.where(sizes[..., None] > 0, means, by_calendar)

        seen = np.ones((len(batch), *sequences.shape), dtype=bool)
        if batch.missing_by_sequence:
            never_seen = np.setdiff1d(times, times[observed])
            seen = np.where(sizes > 0, members @ observed > 0, ~np.isin(calendar_times, never_seen))
            counts = (seen * sizes)[..., None]
            means = (counts * self._columns).sum(axis=1) / np.maximum(counts.sum(axis=1), 1)
            self._columns = seen[..., None] * (self._columns - means[:, None])

        everyone = np.arange(len(batch))
        self._seen = seen[everyone[:, None], self.own] & has_tests
        deviations = self.centred(self._columns.reshape(*seen.shape[:2], -1), everyone)
        self._deviations = deviations.reshape(*times.shape, -1) * self._seen[..., None]

    def centred(self, values: Array, rows: Integers) -> Array:
        """Give each cluster the row of `values` for its own sequence, less the design's mean."""
        own = values[np.arange(len(rows))[:, None], self.own[rows]]
        return np.asarray(own - self._chances[rows] @ values)

    def _precision(self, fit: Residuals, rows: Integers) -> tuple[Array, Array]:
        """Return each cluster's working precision M = diag(d) − k·dd′, as d and k."""
        diagonal = fit.precision[:, None] * self._seen[rows]
        between = fit.between_variance[:, None]
        return diagonal, between / (1 + between * total(diagonal))

    def _solve(self, fit: Residuals, rows: Integers) -> tuple[Array, Mask]:
        """Return I⁻¹a, and whether the estimand a′δ is identified."""
        assert self._effects is not None
        weights = self._effects.weights[rows]
        deviations = self._deviations[rows]
        diagonal, shrinkage = self._precision(fit, rows)
        by_cell = deviations.reshape(len(rows), -1, weights.shape[1]).mT
        by_cluster = (diagonal[:, :, None] @ deviations)[:, :, 0].mT
        information = gram(by_cell, diagonal.reshape(len(rows), -1)) - gram(by_cluster, shrinkage)
        # A nuisance effect may have no information, which leaves I singular.
        ridge = RIDGE + 1e-10 * np.einsum("rjj->r", information)
        regular = information + ridge[:, None, None] * np.eye(weights.shape[1])
        solution = np.linalg.solve(regular, weights[..., None])[..., 0]
        error = np.abs(apply(information, solution) - weights).max(axis=1)
        return solution, error < 1e-3 * weights.max(axis=1)

    def is_identified(self, fit: Residuals, rows: Integers) -> Mask:
        """Say whether the design separates the window's effect from the other effects."""
        return self._solve(fit, rows)[1]

    def at(self, fit: Residuals, rows: Integers) -> Array:
        """Return c(g) under a fit, as (replicates, sequences, periods)."""
        columns = self._columns[rows]
        if self._effects is None:
            return columns[..., 0]
        solution, _ = self._solve(fit, rows)
        solution /= dot(solution, self._effects.weights[rows])[:, None]
        return apply(columns, solution[:, None])

    def scores(self, contrasts: Array, residuals: Array, rows: Integers) -> Array:
        """Return what each cluster would add to T if it had each sequence."""
        products = residuals.mT @ contrasts.mT
        return products - dot(products, self._chances[rows])[..., None]

    def rescaling(self, contrasts: Array, fit: Residuals, rows: Integers) -> Array:
        """Return κ, which gives the permuted statistics the variance of the observed one.

        It is 1 unless the missing cluster-periods follow the sequence. A cluster's residuals then
        have gaps in the same periods as its own contrast, but not as those of other sequences.
        """
        if not self._is_rescaled:
            return np.ones(len(rows))
        chances = self._chances[rows]
        diagonal, shrinkage = self._precision(fit, rows)
        centred = contrasts[:, None] - (chances @ contrasts)[:, :, None]
        variances = apply(centred**2, diagonal)
        variances -= shrinkage[..., None] * apply(centred, diagonal) ** 2
        return np.sqrt(total(self.of_own(variances, rows)) / total(dot(variances, chances)))

    def of_own(self, values: Array, rows: Integers) -> Array:
        """Pick from (replicates, clusters, sequences) the value of each cluster's own sequence."""
        return np.take_along_axis(values, self.own[rows][..., None], axis=2)[..., 0]
