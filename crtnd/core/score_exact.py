"""A randomization test of residuals, for any counts and any design. Lesson: 09_small_counts.

Under β₀ the residuals e are held fixed, and T = Σ(A − π)e is compared with its value under each
allocation. At β₀ = 0 nothing in e depends on the allocation, so that p-value is exact. Its plain
counterpart is `crtnd.paper.score_exact`.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from crtnd.core.batch import Batch, critical_value, significance
from crtnd.core.designs import blocks
from crtnd.core.exact import Limits, Randomization
from crtnd.core.linalg import Array, Integers, Mask, dot, total
from crtnd.core.quasi import Model
from crtnd.core.residuals import residuals
from crtnd.core.roots import first_root
from crtnd.core.score import NO_INFORMATION, REACH

# Two values of T are equal if they differ by less than this share of Σ|e|.
TIE = 1e-9
# Of each fit. A result takes dozens of them, and this leaves it right to five digits.
TOLERANCE = 1e-7
# Over so short a range of β₀, a straight line gives the residuals to as many digits.
STRAIGHT = 0.004


def _periods_first(cells: Array) -> Array:
    """(replicates, clusters, any periods) as (replicates, periods, clusters)."""
    return np.ascontiguousarray(cells.reshape(*cells.shape[:2], -1).mT)


def _flat(cells: Array) -> Array:
    return cells.reshape(len(cells), -1)


def _onward(distance: Array) -> Array:
    """T can fall again further out, so steps stay short until the effect is enormous."""
    return distance + np.where(distance < 4, np.minimum(distance / 3, 0.5), distance / 4)


class ResidualStatistic:
    """T as a function of β₀. Inside, D is scaled to a range of 1, and β₀ goes with it."""

    def __init__(self, batch: Batch, chances: Array, *, adjusted: bool, of_dose: bool) -> None:
        """`chances` is π, with a leading axis of 1 or of the replicates."""
        self._batch, self._of_dose = batch, of_dose
        self._centred = _periods_first(batch.treated) - _periods_first(chances)
        periods, clusters = self._centred.shape[1:]
        covariates = batch.basis if adjusted else np.empty((1, 0, clusters))
        terms = np.tile(covariates, periods)
        self._model = Model(
            _flat(_periods_first(batch.positives)),
            _flat(_periods_first(batch.tests)),
            np.broadcast_to(terms, (len(batch), *terms.shape[1:])),
            np.full(periods, clusters),
            batch.is_rate,
            TOLERANCE,
        )
        self._scale = np.ones(len(batch))
        exposure = batch.treated
        if of_dose:
            assert batch.dose is not None
            exposure = np.broadcast_to(batch.dose, batch.treated.shape)
            spread = np.ptp(_flat(exposure), axis=1)
            if batch.case_dose_gaps is not None:
                spread = np.maximum(spread, _flat(np.abs(batch.case_dose_gaps)).max(axis=1))
            self._scale = np.where(spread > 0, spread, 1)
        self._exposure = _flat(_periods_first(exposure)) / self._scale[:, None]

    def _model_at(self, null: Array, rows: Integers) -> Model:
        """A positive j whose dose is not its cell's counts exp(β₀(D − Dⱼ))."""
        model, batch = self._model.select(rows), self._batch
        if not self._of_dose or batch.case_counts is None or batch.case_dose_gaps is None:
            return model
        slope = (null / self._scale[rows]).reshape(-1, *[1] * batch.treated.ndim)
        counted = dot(batch.case_counts[rows], np.exp(-slope * batch.case_dose_gaps[rows]))
        positives = _flat(_periods_first(counted))
        tests = model.tests if batch.is_rate else model.tests - model.positives + positives
        return replace(model, positives=positives, tests=tests)

    def residuals(self, null: Array, rows: Integers) -> Array:
        return residuals(self._model_at(null, rows), null[:, None] * self._exposure[rows])

    def observed(self, null: Array, rows: Integers) -> Array:
        return dot(_flat(self._centred[rows]), _flat(self.residuals(null, rows)))

    @cached_property
    def _at_zero(self) -> Array:
        return self.residuals(np.zeros(len(self._batch)), np.arange(len(self._batch)))

    @cached_property
    def _strength(self) -> Array:
        """How the allocation goes with what X leaves of D. If positive, T falls as β₀ rises."""
        _, _, variance, _ = self._model.moments(self._model.start(), np.zeros(len(self._batch)))
        weights = variance / (1 + variance)
        return dot(_flat(self._centred) * weights, self._model.residual(self._exposure, weights))

    @property
    def identified(self) -> Mask:
        return np.abs(self._strength) > NO_INFORMATION

    def _edge(self) -> Array:
        """−1 or 1 where the counts put the estimate at −∞ or ∞, as when an arm has no positives."""
        positives, negatives = map(_periods_first, (self._batch.positives, self._batch.negatives))
        treated, control = self._centred > 0, self._centred < 0

        def in_some_period(with_positives: Mask, with_negatives: Mask) -> Mask:
            cases, controls = total(positives * with_positives), total(negatives * with_negatives)
            return total(cases * controls) > 0

        bounded_below = in_some_period(treated, control)
        bounded_above = in_some_period(control, treated)
        return (bounded_below.astype(float) - bounded_above) * np.sign(self._strength)

    @cached_property
    def _centre(self) -> Array:
        """The β₀ that makes T zero, sought outwards from no effect."""
        at_zero = dot(_flat(self._centred), _flat(self._at_zero))
        at_zero[np.abs(at_zero) <= TIE * total(_flat(np.abs(self._at_zero)))] = 0
        sign, edge = np.sign(at_zero), self._edge()
        side = sign * np.sign(self._strength)

        def short_of_zero(distance: Array, rows: Integers) -> Array:
            return sign[rows] * self.observed(side[rows] * distance, rows)

        centre = np.where(edge == 0, 0, np.copysign(np.inf, edge))
        rows = np.flatnonzero(self.identified & (edge == 0) & (sign != 0))
        for _ in range(2):
            first, start = np.full(len(rows), 0.5), np.abs(at_zero[rows])
            distance = first_root(
                short_of_zero, rows, start, first, lambda x: 1.5 * x + 0.3, REACH, 1e-6
            )
            centre[rows] = side[rows] * distance
            # A weak instrument can hide which way T runs. If neither has a root, the first stands.
            rows, side = rows[np.isinf(distance)], -side
        centre[rows] = -centre[rows]
        return np.where(self.identified, centre, np.nan)

    @property
    def estimate(self) -> Array:
        return self._centre / self._scale

    def by_cluster(self) -> Array:
        """Each cluster's share of T at the estimate, or at no effect if that is not finite."""
        null = np.where(np.isfinite(self._centre), self._centre, 0)
        return np.asarray((self._centred * self.residuals(null, np.arange(len(null)))).sum(axis=1))


class _Brackets:
    """Each walk's last accepted and last rejected β₀, with their residuals.

    p is a step function, so most of a search halves a range that is too short to need a new fit.
    """

    def __init__(self, walks: int, shape: tuple[int, ...]) -> None:
        self._nulls, self._residuals = np.full((2, walks), np.nan), np.zeros((2, walks, *shape))

    def are_short(self, walks: Integers) -> Mask:
        return np.abs(self._nulls[1, walks] - self._nulls[0, walks]) < STRAIGHT

    def between(self, null: Array, walks: Integers) -> Array:
        (first, second), (at_first, at_second) = self._nulls[:, walks], self._residuals[:, walks]
        share = np.nan_to_num((null - first) / (second - first))
        return at_first + share[:, None, None] * (at_second - at_first)

    def keep(self, walks: Integers, is_rejected: Mask, null: Array, e: Array) -> None:
        ends = is_rejected.astype(int), walks
        self._nulls[ends], self._residuals[ends] = null, e


class ResidualNull(ResidualStatistic):
    """T's distribution over the design's allocations."""

    def __init__(
        self, batch: Batch, randomization: Randomization, *, adjusted: bool, of_dose: bool
    ) -> None:
        design = randomization.design
        super().__init__(batch, design.chances[None], adjusted=adjusted, of_dose=of_dose)
        self._randomization = randomization

    def _scores(self, e: Array) -> Array:
        """What each cluster adds to T if it is dealt each history."""
        design = self._randomization.design
        expected = (e * _periods_first(design.chances[None])).sum(axis=1)
        return e.mT @ design.histories.T - expected[..., None]

    def _p_of(self, e: Array, rows: Integers) -> Array:
        observed = np.abs(dot(_flat(self._centred[rows]), _flat(e)))
        reach = observed - TIE * total(_flat(np.abs(e))) - 1e-12
        share = self._randomization.share_reaching(self._scores(e), reach)
        return np.where(np.isnan(observed), np.nan, share)

    @cached_property
    def _p_at_zero(self) -> Array:
        return self._p_of(self._at_zero, np.arange(len(self._batch)))

    def p_value(self) -> Array:
        return self._p_at_zero

    def p_curve(self, nulls: Array) -> Array:
        p_values = []
        for block in blocks(len(nulls), self._randomization.count // 8 + 16 * self._centred.size):
            rows = np.zeros(len(nulls[block]), dtype=int)
            p_values.append(self._p_of(self.residuals(nulls[block] * self._scale[0], rows), rows))
        return np.concatenate(p_values)

    def statistics(self) -> tuple[Array, float]:
        e = self._at_zero[:1]
        observed = float((self._centred[0] * e[0]).sum())
        values = self._randomization.sums(self._scores(e))[0]
        return (values if self._randomization.enumerated else np.append(values, observed)), observed

    def _first_step(self, origin: Array, rows: Integers, level: float) -> Array:
        """Somewhat short of the limit that a Normal approximation would give."""
        by_cluster = (self._centred[rows] * self.residuals(origin, rows)).sum(axis=1)
        slope = (self.observed(origin + 0.01, rows) - total(by_cluster)) / 0.01
        margin = critical_value(level) * np.sqrt(dot(by_cluster, by_cluster)) / np.abs(slope)
        return np.nan_to_num(0.85 * margin, nan=0.5).clip(1e-3, 0.5)

    def interval(self, level: float) -> Limits:
        """Out from the estimate to the first rejected β₀. Both sides are walked together."""
        count, replicates = self._randomization.count, len(self._batch)
        # Halfway between the largest p-value that rejects and the next, so that none equals it.
        alpha = (np.floor(significance(level) * count + 1e-9) + 0.5) / count
        # From an infinite estimate, the walk starts where a hundredth of a positive is expected.
        far = np.log(100 * (1 + total(self._model.positives)))
        origin = np.where(np.isinf(self._centre), np.copysign(far, self._centre), self._centre)
        found = np.flatnonzero(~np.isnan(origin))
        first_step = np.zeros(replicates)
        if len(found):
            first_step[found] = self._first_step(origin[found], found, level)

        replicate, side = np.tile(np.arange(replicates), 2), np.repeat([-1, 1], replicates)
        # A walk must not step over a rejected β₀ = 0, or it would contradict the p-value.
        to_zero = -side * origin[replicate]
        stop = np.where((self._p_at_zero[replicate] < alpha) & (to_zero > 0), to_zero, np.inf)

        brackets = _Brackets(len(side), self._centred.shape[1:])

        def room(distance: Array, walks: Integers) -> Array:
            rows = replicate[walks]
            null = origin[rows] + side[walks] * np.minimum(distance, stop[walks])
            e, refit = brackets.between(null, walks), ~brackets.are_short(walks)
            if refit.any():
                e[refit] = self.residuals(null[refit], rows[refit])
            p_value = self._p_of(e, rows)
            brackets.keep(walks, p_value < alpha, null, e)
            return ndtri(p_value / 2) - ndtri(alpha / 2)

        limits, centre = side * np.inf, self._centre[replicate]
        can_reject = alpha * count > 1
        walks = np.flatnonzero(~np.isnan(centre) & (centre != limits) & can_reject)
        start = origin[replicate[walks]]
        at_start = np.full(len(walks), -ndtri(alpha / 2))
        # A sample places a limit no better than its Monte Carlo error allows.
        precision = 1e-5 if self._randomization.enumerated else 0.1 / np.sqrt(count)
        reach = REACH - side[walks] * start
        steps = first_step[replicate[walks]]
        distance = first_root(room, walks, at_start, steps, _onward, reach, precision)
        limits[walks] = start + side[walks] * np.minimum(distance, stop[walks])
        low, high = limits.reshape(2, replicates) / self._scale

        floor = np.zeros(replicates)
        if len(unbounded := np.flatnonzero(np.isinf(low) | np.isinf(high))):
            floor[unbounded] = self._p_of(self._centred[unbounded], unbounded)
        return Limits(low, high, floor)


def score_exact(batch: Batch, randomization: Randomization) -> ResidualNull:
    return ResidualNull(batch, randomization, adjusted=False, of_dose=False)


def score_adjusted_exact(batch: Batch, randomization: Randomization) -> ResidualNull:
    return ResidualNull(batch, randomization, adjusted=True, of_dose=False)


def dose_score_exact(batch: Batch, randomization: Randomization) -> ResidualNull:
    return ResidualNull(batch, randomization, adjusted=True, of_dose=True)
