"""The slope of the log-contrast on dose, with the arm as instrument. Lesson: 04_log_contrast.

Its plain counterpart is `crtnd.paper.dose_response` (section 4.3).
"""

from dataclasses import dataclass

import numpy as np

from crtnd.core.batch import NO_SPREAD, Batch, Cause, Estimates, critical_value, two_sided
from crtnd.core.contrasts import adjust, split, variance_weights
from crtnd.core.linalg import Array, dot

SAME_DOSE = Cause("same_dose")
WEAK_INSTRUMENT = Cause("weak_instrument")


@dataclass(frozen=True)
class SlopeTest:
    """z(β₀) = Δ(L − β₀D)/√V(L − β₀D), from the two contrasts and their covariance."""

    outcome: Array
    dose: Array
    outcome_variance: Array
    covariance: Array
    dose_variance: Array

    def variance(self, slope: float | Array) -> Array:
        return self.outcome_variance - 2 * slope * self.covariance + slope**2 * self.dose_variance

    def p_value(self, slope: float | Array) -> Array:
        return two_sided((self.outcome - slope * self.dose) / np.sqrt(self.variance(slope)))


def slope_test(batch: Batch, *, adjusted: bool) -> SlopeTest:
    assert batch.dose is not None
    weights = variance_weights(batch, batch.n_covariates if adjusted else 0)
    (outcome, u), (dose, v) = (
        split(batch, adjust(batch, values) if adjusted else values)
        for values in (batch.log_contrast, batch.dose)
    )
    dose = np.where(np.abs(dose) > 1e-11 * np.abs(batch.dose).max(axis=1), dose, 0)
    return SlopeTest(outcome, dose, dot(u * u, weights), dot(u * v, weights), dot(v * v, weights))


def _invert(test: SlopeTest, level: float) -> Estimates:
    """Solve z(β₀)² ≤ z*², a quadratic in β₀."""
    z_squared = critical_value(level) ** 2
    square = test.dose**2 - z_squared * test.dose_variance
    linear = test.outcome * test.dose - z_squared * test.covariance
    constant = test.outcome**2 - z_squared * test.outcome_variance
    root = np.sqrt(linear**2 - square * constant)
    first, second = (linear - root) / square, (linear + root) / square
    bounded = square > 0
    estimate = test.outcome / test.dose
    no_spread = ~(test.variance(estimate) > 1e-20 + 1e-13 * test.outcome_variance)
    return Estimates(
        estimate,
        None,
        np.where(bounded, first, -np.inf),
        np.where(bounded, second, np.inf),
        test.p_value(0.0),
        cautions={WEAK_INSTRUMENT: ~bounded},
        gap=(np.where(bounded, np.nan, second), np.where(bounded, np.nan, first)),
    ).unless({SAME_DOSE: test.dose == 0, NO_SPREAD: no_spread})


def dose_response(batch: Batch, level: float) -> Estimates:
    """β = Δ(L)/Δ(D), with every β₀ that the z test does not reject."""
    return _invert(slope_test(batch, adjusted=False), level)


def dose_response_adjusted(batch: Batch, level: float) -> Estimates:
    """The same, with the covariate adjustment applied to L − β₀D."""
    return _invert(slope_test(batch, adjusted=True), level)
