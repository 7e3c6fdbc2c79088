"""Randomization tests of H₀: β = β₀, and the intervals that invert them. Lesson: 04_log_contrast.

Under H₀ the values L − β₀D are fixed, and the statistic under an allocation is a − β₀b, with a
and b the contrasts of L and D. So two numbers an allocation give every p-value, without a grid.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from crtnd.core.batch import NO_SPREAD, Batch, Cause, Estimates, significance
from crtnd.core.designs import Design, blocks
from crtnd.core.dose import SAME_DOSE, WEAK_INSTRUMENT
from crtnd.core.linalg import Array, dot

ENUMERATION_LIMIT = 6_000_000
DRAWS = 99_999
TIE = 1e-11
TOO_SMALL = Cause("too_few_allocations")
ABSORBED = Cause("absorbed")


@dataclass(frozen=True)
class Randomization:
    """A design, and how to go through it: whole up to `limit` allocations, else by `draws`."""

    design: Design
    seed: int = 0
    draws: int = DRAWS
    limit: int = ENUMERATION_LIMIT

    @property
    def enumerated(self) -> bool:
        return self.design.size <= self.limit

    @property
    def count(self) -> int:
        """How many allocations a p-value is a share of. A sample includes the observed one."""
        return self.design.size if self.enumerated else self.draws + 1


class Null(Protocol):
    """A statistic's distribution over a design's allocations, for each replicate."""

    @property
    def estimate(self) -> Array: ...

    def p_value(self) -> Array: ...

    def p_curve(self, nulls: Array) -> Array: ...

    def statistics(self) -> tuple[Array, float]: ...

    def interval(self, level: float) -> tuple[Array, Array, Array]: ...


Test = Callable[[Batch, Randomization], Null]


def _snap(values: Array, tolerance: Array) -> Array:
    values[np.abs(values) <= tolerance] = 0
    return values


class NullDistribution:
    """The contrasts a of an outcome and b of an exposure, as (replicates, allocations)."""

    def __init__(
        self, outcome: Array, exposure: Array, treated: Array, randomization: Randomization
    ):
        replicates = len(outcome)
        values = np.concatenate([outcome, exposure]).reshape(2 * replicates, -1)
        observed = dot(values.reshape(2, replicates, -1), randomization.design.weights(treated))
        if randomization.enumerated:
            contrasts = randomization.design.all_contrasts(values)
        else:
            drawn = randomization.design.sampled_contrasts(
                values, randomization.draws, np.random.default_rng(randomization.seed)
            )
            contrasts = np.column_stack([drawn, observed.ravel()])
        self.a, self.b = contrasts[:replicates], contrasts[replicates:]
        size = np.abs(values).max(axis=1).reshape(2, replicates, 1)
        self._tie_a, self._tie_b = TIE * (1 + size[0]), TIE * size[1]
        self.observed_a = observed[0, :, None]
        self.observed_b = _snap(observed[1, :, None], self._tie_b)
        self._centre = self.observed_a / self.observed_b

    @property
    def estimate(self) -> Array:
        """The β₀ at which the observed statistic is zero."""
        return self._centre[:, 0]

    def p_value(self) -> Array:
        """Of β₀ = 0."""
        extreme = np.abs(self.a) >= np.abs(self.observed_a) - self._tie_a
        return np.count_nonzero(extreme, axis=1) / self.a.shape[1]

    def statistics(self) -> tuple[Array, float]:
        """The first replicate's statistic under each allocation with no effect, and as observed."""
        return self.a[0], float(self.observed_a[0, 0])

    def _milder_ranges(self, columns: slice) -> tuple[Array, Array]:
        """For each allocation, the open range of s = 1/(β₀ − estimate) where it is less extreme.

        |a − β₀b| < |observed| reads |a′s − b| < |observed b|, with a′ = a − estimate × b.
        """
        b, reach = self.b[:, columns], np.abs(self.observed_b)
        tolerance = self._tie_a + np.abs(self._centre) * self._tie_b
        slope = _snap(self.a[:, columns] - self._centre * b, tolerance)
        first, second = _snap(b - reach, self._tie_b) / slope, _snap(b + reach, self._tie_b) / slope
        # An allocation that ties at every β₀ gives 0/0 at one end, and so an empty range.
        return np.fmin(first, second), np.fmax(first, second)

    def _edges(self) -> tuple[Array, Array]:
        opens, closes = np.empty_like(self.a), np.empty_like(self.a)
        # Narrow blocks keep the intermediate arrays in cache.
        for columns in blocks(self.a.shape[1], 64):
            opens[:, columns], closes[:, columns] = self._milder_ranges(columns)
        return opens, closes

    def p_curve(self, nulls: Array) -> Array:
        """The first replicate's p-value at each β₀."""
        with np.errstate(all="ignore"):
            opens, closes = (np.sort(edges[0]) for edges in self._edges())
            s = 1 / (nulls - self.estimate[0])
            slack = 1e-10 * np.abs(s)
            milder = np.searchsorted(opens, s - slack) - np.searchsorted(closes, s + slack, "right")
        return np.where(np.isinf(s), 1.0, (len(opens) - np.maximum(milder, 0)) / len(opens))

    def interval(self, level: float) -> tuple[Array, Array, Array]:
        """The hull of the β₀ with p > α, and the share of allocations that always tie or exceed."""
        count = self.a.shape[1]
        needed = min(int(significance(level) * count + 1e-9) + 1, count)
        opens, closes = self._edges()
        floor = np.count_nonzero(opens == closes, axis=1) / count
        opens.partition(count - needed, axis=1)
        closes.partition(needed - 1, axis=1)
        # p > α exactly on the gaps from the j-th earliest close to the matching late open.
        edge = np.full((len(opens), 1), np.inf)
        starts = np.hstack([-edge, np.sort(closes[:, :needed], axis=1)])
        ends = np.hstack([np.sort(opens[:, count - needed :], axis=1), edge])
        real = (starts <= ends) | (starts - ends < 1e-10 * np.abs(ends))
        above = np.where(real & (ends > 0), np.maximum(starts, 0), np.inf).min(axis=1)
        below = np.where(real & (starts < 0), np.maximum(-ends, 0), np.inf).min(axis=1)
        return self.estimate - 1 / np.abs(below), self.estimate + 1 / np.abs(above), floor


def exact_inference(
    batch: Batch, test: Test, level: float, randomization: Randomization, *, of_dose: bool
) -> Estimates:
    parts = []
    for rows in blocks(len(batch), 8 * randomization.count):
        null = test(batch.select(rows), randomization)
        parts.append((null.estimate, null.p_value(), *null.interval(level)))
    estimate, p_value, low, high, floor = map(np.concatenate, zip(*parts, strict=True))
    unbounded, too_small = np.isinf(low) | np.isinf(high), floor > significance(level)
    cautions = {
        TOO_SMALL: unbounded & too_small,
        WEAK_INSTRUMENT if of_dose else ABSORBED: unbounded & ~too_small,
    }
    result = Estimates(estimate, None, low, high, p_value, cautions=cautions)
    unidentified = SAME_DOSE if of_dose else Cause("no_contrast")
    return result.unless({unidentified: ~np.isfinite(estimate), NO_SPREAD: np.isnan(low)})


def intention_to_treat(batch: Batch, randomization: Randomization) -> NullDistribution:
    return NullDistribution(batch.log_contrast, batch.treated, batch.treated, randomization)


def residualized(batch: Batch, randomization: Randomization) -> NullDistribution:
    batch.require_clusters(per_arm=1, in_all=batch.n_covariates + 3)
    outcome, arm = batch.residuals(batch.log_contrast), batch.residuals(batch.treated)
    return NullDistribution(outcome, arm, batch.treated, randomization)


def by_dose(batch: Batch, randomization: Randomization) -> NullDistribution:
    assert batch.dose is not None
    return NullDistribution(batch.log_contrast, batch.dose, batch.treated, randomization)
