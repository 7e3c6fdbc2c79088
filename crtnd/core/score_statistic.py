"""The exact score tests' statistic T, and the estimate at which it is zero.

Under a hypothesized effect β₀, `residuals.py` gives the residuals e, and `sequences.py` gives the
contrasts that T multiplies them by. `score_exact.py` compares T with its other possible values.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from crtnd.core.batch import Batch
from crtnd.core.exposure import Effects
from crtnd.core.linalg import Array, Integers, Mask, apply, combine, dot, total
from crtnd.core.quasi import ROUGH, Model
from crtnd.core.residuals import Residuals, residuals
from crtnd.core.roots import first_root
from crtnd.core.score import NO_INFORMATION, REACH
from crtnd.core.sequences import Contrasts

# Two values of T are equal if they differ by less than this share of Σ|e|.
TIE = 1e-9
# The tolerance of each fit. A result takes dozens of fits, and is left right to five digits.
TOLERANCE = 1e-7


def _periods_first(cells: Array) -> Array:
    """Turn (replicates, clusters, any periods) into (replicates, periods, clusters)."""
    return np.ascontiguousarray(cells.reshape(*cells.shape[:2], -1).mT)


def _flat(cells: Array) -> Array:
    return cells.reshape(len(cells), -1)


def _in_model_order(cells: Array) -> Array:
    return _flat(_periods_first(cells))


def tie_tolerance(residual_values: Array) -> Array:
    return TIE * total(_flat(np.abs(residual_values)))


def _dose_range(batch: Batch, dose: Array) -> Array:
    """Return how far each replicate's doses spread, or 1 if they are all the same."""
    spread = np.ptp(dose, axis=1)
    if batch.case_dose_gaps is not None:
        spread = np.maximum(spread, _flat(np.abs(batch.case_dose_gaps)).max(axis=1))
    return np.where(spread > 0, spread, 1)


class ScoreStatistic:
    """T as a function of β₀, the coefficient of a regressor D.

    D is the arm, the dose, or the indicator of a window of exposure times. It is divided by its
    range `scale`, so β₀ is multiplied by that everywhere but in `estimate`. An argument `rows`
    gives the replicate of each β₀.
    """

    def __init__(
        self, batch: Batch, sequences: Integers, chances: Array, *, adjusted: bool, of_dose: bool
    ) -> None:
        """`chances` is each cluster's chance of each sequence, for 1 or for every replicate."""
        self._batch = batch
        self._of_dose = of_dose
        self.all_rows = np.arange(len(batch))
        periods = sequences.shape[1]
        covariates = batch.basis if adjusted else np.empty((1, 0, batch.n_clusters))
        terms = np.tile(covariates, periods)
        self._model = Model(
            _in_model_order(batch.positives),
            _in_model_order(batch.tests),
            np.broadcast_to(terms, (len(batch), *terms.shape[1:])),
            np.full(periods, batch.n_clusters),
            batch.is_rate,
            TOLERANCE,
        )

        self.scale = np.ones(len(batch))
        self._regressor = _in_model_order(batch.treated)
        self._effects = None
        # The part of β₀ that the model's first guess already holds.
        self._guessed = np.zeros(len(batch))
        if of_dose:
            assert batch.dose is not None
            dose = _in_model_order(np.broadcast_to(batch.dose, batch.treated.shape))
            self.scale = _dose_range(batch, dose)
            self._regressor = dose / self.scale[:, None]
        elif batch.windows:
            self._times = batch.exposure_times.mT.reshape(len(batch), -1)
            self._effects = Effects.of(batch.windows, self._times[self._model.tests > 0])
            self._regressor, nuisance = self._effects.split(self._times)
            self._model = self._model.with_terms(nuisance)
            self._start_near_the_estimate()
        self.contrasts = Contrasts(batch, sequences, chances, self._effects)

    def _start_near_the_estimate(self) -> None:
        """Fit every effect freely, once, so that each later fit takes few steps."""
        assert self._effects is not None
        # A nuisance effect with no cases is −∞, which Newton's method would only creep towards.
        lacks_cases = self._lacks(self._model.positives) & (self._effects.weights == 0)
        pooled = self._model.start()
        start = pooled + apply(self._effects.indicators(self._times), -40.0 * lacks_cases)
        free = replace(self._model.with_terms(self._regressor[:, None]), tolerance=ROUGH)
        log_odds, coefficients = free.fit(start, np.zeros(len(start)))
        self._guessed = coefficients[:, 0]
        self._model = replace(self._model, guess=log_odds - pooled)

    def _model_at(self, null: Array, rows: Integers) -> Model:
        """Return the model, in which a positive j with a dose of its own counts exp(β₀(D − Dⱼ))."""
        batch = self._batch
        model = self._model.select(rows)
        if not self._of_dose or batch.case_counts is None or batch.case_dose_gaps is None:
            return model
        slope = (null / self.scale[rows]).reshape(-1, *[1] * batch.treated.ndim)
        case_weights = np.exp(-slope * batch.case_dose_gaps[rows])
        positives = _in_model_order(dot(batch.case_counts[rows], case_weights))
        tests = model.tests if batch.is_rate else model.tests - model.positives + positives
        return replace(model, positives=positives, tests=tests)

    def fit(self, null: Array, rows: Integers) -> Residuals:
        """Fit the model with the effect held at β₀."""
        offset = (null - self._guessed[rows])[:, None] * self._regressor[rows]
        return residuals(self._model_at(null, rows), offset)

    @cached_property
    def fit_at_zero(self) -> Residuals:
        return self.fit(np.zeros(len(self._batch)), self.all_rows)

    def own_contrasts(self, fit: Residuals, rows: Integers) -> Array:
        """Return c(gᵢ) − E c, in the shape of the residuals."""
        return self.contrasts.centred(self.contrasts.at(fit, rows), rows).mT

    def by_cluster(self, fit: Residuals, rows: Integers) -> Array:
        """Return each cluster's term of the observed T."""
        return np.asarray((self.own_contrasts(fit, rows) * fit.values).sum(axis=1))

    def observed(self, null: Array, rows: Integers) -> Array:
        """Return T under the observed allocation."""
        return total(self.by_cluster(self.fit(null, rows), rows))

    @cached_property
    def contrasts_at_zero(self) -> Array:
        return self.own_contrasts(self.fit_at_zero, self.all_rows)

    @cached_property
    def _strength(self) -> Array:
        """Measure how the contrasts go with the part of D that the model's terms leave.

        Where this is positive, T falls as β₀ rises. Where it is zero, β₀ is not identified.
        """
        _, _, variance, _ = self._model.moments(self._model.start(), np.zeros(len(self._batch)))
        weights = variance / (1 + variance)
        unexplained = self._model.residual(self._regressor, weights)
        if self._effects is None:
            return dot(_flat(self.contrasts_at_zero) * weights, unexplained)
        # A window's contrast is built to go with D.
        is_identified = self.contrasts.is_identified(self.fit_at_zero, self.all_rows)
        return dot(unexplained * weights, unexplained) * is_identified

    @property
    def identified(self) -> Mask:
        return np.abs(self._strength) > NO_INFORMATION

    def _infinite_side(self) -> Array:
        """Return −1 or 1 where the counts put the estimate at −∞ or ∞, and otherwise 0."""
        positives = _periods_first(self._batch.positives)
        negatives = _periods_first(self._batch.negatives)

        def share_a_period(with_positives: Mask, with_negatives: Mask) -> Mask:
            cases = total(positives * with_positives)
            return total(cases * total(negatives * with_negatives)) > 0

        if self._effects is None:
            treated = self.contrasts_at_zero > 1e-12
            control = self.contrasts_at_zero < -1e-12
            bounded_below = share_a_period(treated, control)
            bounded_above = share_a_period(control, treated)
        else:
            # One infinite effect inside the window makes their mean infinite.
            times = self._times.reshape(positives.shape)
            bounded_below = share_a_period(times > 0, times <= 0)
            bounded_above = share_a_period(times <= 0, times > 0)
            inside = self._effects.weights > 0
            bounded_below &= ~(inside & self._lacks(positives)).any(axis=1)
            bounded_above &= ~(inside & self._lacks(negatives)).any(axis=1)
        return (bounded_below.astype(float) - bounded_above) * np.sign(self._strength)

    def _lacks(self, counts: Array) -> Mask:
        """Mark the effects by exposure time whose cells have none of these counts."""
        assert self._effects is not None
        return np.asarray(combine(_flat(counts), self._effects.indicators(self._times)) == 0)

    def times_without_cases(self) -> dict[int, Mask]:
        """Find the exposure times that make a time-averaged estimate 0, and in which replicates."""
        if self._effects is None:
            return {}
        is_averaged = (self._effects.weights > 0) & (self._effects.weights < 1)
        lacking = (is_averaged & self._lacks(self._model.positives)).T & (self.root == -np.inf)
        by_time = zip(self._effects.times.tolist(), lacking, strict=True)
        return {time: replicates for time, replicates in by_time if replicates.any()}

    @cached_property
    def root(self) -> Array:
        """Find the β₀ at which T is zero, by searching outwards from no effect."""
        at_zero = total(self.by_cluster(self.fit_at_zero, self.all_rows))
        at_zero[np.abs(at_zero) <= tie_tolerance(self.fit_at_zero.values)] = 0
        sign = np.sign(at_zero)
        direction = sign * np.sign(self._strength)
        infinite_side = self._infinite_side()

        def remaining(distance: Array, rows: Integers) -> Array:
            return sign[rows] * self.observed(direction[rows] * distance, rows)

        root = np.where(infinite_side == 0, 0, np.copysign(np.inf, infinite_side))
        rows = np.flatnonzero(self.identified & (infinite_side == 0) & (sign != 0))
        # A weak instrument can hide which way T runs, so the other direction is tried too.
        for _ in range(2):
            first_step = np.full(len(rows), 0.5)
            distance = first_root(
                remaining, rows, np.abs(at_zero[rows]), first_step, _next_step, REACH, 1e-6
            )
            root[rows] = direction[rows] * distance
            rows = rows[np.isinf(distance)]
            direction = -direction
        # With a root in neither direction, the estimate is infinite in the first.
        root[rows] = -root[rows]
        return np.where(self.identified, root, np.nan)

    @property
    def estimate(self) -> Array:
        return self.root / self.scale


def _next_step(distance: Array) -> Array:
    return 1.5 * distance + 0.3
