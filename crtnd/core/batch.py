"""What every estimator takes and gives. A real trial is a batch of one."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from crtnd.core.exposure import Window, times_since_change
from crtnd.core.linalg import Array, Integers, Mask, apply, combine, dot, total, whiten


class Cause(NamedTuple):
    """Why a method has no estimate, or a doubtful one. `analysis/causes.py` has the words."""

    name: str
    numbers: tuple[int, ...] = ()


NO_SPREAD = Cause("no_spread")
# A limit this far from no effect on the log scale still differs from 1 as a ratio.
HAIR = 1e-12
_BY_CLUSTER = (
    "positives",
    "negatives",
    "treated",
    "covariates",
    "dose",
    "case_counts",
    "case_dose_gaps",
    "exposure",
)
# How much of a fit is needed. What is not is skipped where that saves time, and then means nothing.
Wanted: TypeAlias = Literal["interval", "estimate", "test"]


class NoEstimate(Exception):
    """The shape of the trial rules a method out, for every replicate alike."""

    def __init__(self, cause: Cause) -> None:
        super().__init__(cause)
        self.cause = cause


@dataclass(frozen=True, eq=False)
class Batch:
    """Replicates of one trial, all with the same number of treated clusters in each period.

    Counts and `treated` (0 or 1) are (replicates, clusters), with a last axis of periods if
    there are several. A cell is a cluster-period. Counts may be fractional, and a cell with none
    is missing. `covariates` is (1 or replicates, clusters, p), and `strata` numbers each cluster's
    stratum from 0. If `is_rate`, the negatives are person-time.

    Where doses differ within a cell, `case_counts` and `case_dose_gaps` have a further axis: how
    many of the cell's positives had a dose that far above its `dose`.

    Only the exact score tests read the last three fields. `window` names the estimand, and may be a
    tuple with one for each replicate. `exposure` has the cells' exposure times on the calendar,
    where they cannot be counted from `treated`. `missing_by_sequence` says that the treatment
    sequence decides which cluster-periods are missing, as with a washout or transition periods.
    """

    positives: Array
    negatives: Array
    treated: Array
    covariates: Array | None = None
    dose: Array | None = None
    strata: Integers | None = None
    is_rate: bool = False
    case_counts: Array | None = None
    case_dose_gaps: Array | None = None
    window: Window | tuple[Window, ...] | None = None
    exposure: Integers | None = None
    missing_by_sequence: bool = False

    def __len__(self) -> int:
        return len(self.positives)

    def select(self, rows: slice | Mask | Integers) -> Self:
        """Return some of the replicates."""
        own = {
            name: values[rows]
            for name in _BY_CLUSTER
            if (values := getattr(self, name)) is not None and len(values) == len(self)
        }
        if isinstance(self.window, tuple):
            own["window"] = tuple(np.array(self.window)[rows])
        return replace(self, **own)

    def of_clusters(self, kept: Mask) -> Self:
        """Return the trial with only these clusters."""
        own = {
            name: values[:, kept]
            for name in _BY_CLUSTER
            if (values := getattr(self, name)) is not None
        }
        return replace(self, **own, strata=None if self.strata is None else self.strata[kept])

    @property
    def has_periods(self) -> bool:
        return self.positives.ndim == 3

    # The released name, although it is true of a crossover too.
    is_wedge = has_periods

    @cached_property
    def exposure_times(self) -> Integers:
        """Each cell's exposure time, as (replicates, clusters, periods)."""
        treated = self.treated.reshape(len(self), self.n_clusters, -1)
        if self.exposure is None:
            return times_since_change(treated)
        return np.broadcast_to(self.exposure, treated.shape)

    @property
    def windows(self) -> tuple[Window, ...]:
        """The window of each replicate, if there is one."""
        return (self.window,) * len(self) if isinstance(self.window, Window) else self.window or ()

    @cached_property
    def window_problems(self) -> dict[Cause, Mask]:
        """The replicates whose window holds an exposure time that is never observed."""
        problems: dict[Cause, Mask] = {}
        for row, window in enumerate(self.windows):
            times = self.exposure_times[row].ravel()[self.observed[row].ravel()]
            if (missing := window.first_missing(times)) is not None:
                cause = Cause("window_unobserved", (missing, int(times.max(initial=0))))
                problems.setdefault(cause, np.zeros(len(self), dtype=bool))[row] = True
        return problems

    @property
    def n_clusters(self) -> int:
        return self.positives.shape[1]

    @property
    def n_covariates(self) -> int:
        return 0 if self.covariates is None else self.covariates.shape[-1]

    @cached_property
    def arm_sizes(self) -> tuple[int, int]:
        """Treated and control clusters of a parallel trial."""
        treated = int(self.treated[0].sum())
        return treated, self.n_clusters - treated

    @property
    def tests(self) -> Array:
        """n, which for a rate is the person-time."""
        return self.negatives if self.is_rate else self.positives + self.negatives

    @cached_property
    def observed(self) -> Mask:
        return self.positives + self.negatives > 0

    @cached_property
    def compared(self) -> Mask:
        """The observed cells of the periods in which both arms are observed."""
        treated = self.treated > 0
        has_treated = (self.observed & treated).any(axis=1, keepdims=True)
        has_control = (self.observed & ~treated).any(axis=1, keepdims=True)
        return self.observed & has_treated & has_control

    @cached_property
    def mixed_periods(self) -> Mask:
        """The periods of a stepped wedge in which some replicate observes both arms."""
        return np.asarray(self.compared.any(axis=(0, 1)))

    @cached_property
    def zero_cells(self) -> Mask:
        """Where a log-contrast is needed and is undefined, unobserved cells included."""
        zero = (self.positives <= 0) | (self.negatives <= 0)
        return zero & self.mixed_periods if self.has_periods else zero

    @property
    def has_zero_cell(self) -> Mask:
        return np.asarray(self.zero_cells.reshape(len(self), -1).any(axis=1))

    @property
    def has_gap(self) -> Mask:
        """Whether a cell that the log-contrast needs is unobserved."""
        gaps: Mask = self.zero_cells & ~self.observed
        return np.asarray(gaps.reshape(len(self), -1).any(axis=1))

    @cached_property
    def log_contrast(self) -> Array:
        """L = log(Y/Z), with 0 standing in where it is undefined: see `zero_cells`."""
        with np.errstate(all="ignore"):
            values = np.log(self.positives / self.negatives)
        return np.where(np.isfinite(values), values, 0.0)

    @cached_property
    def _whitened(self) -> tuple[Array, Mask]:
        none = np.empty((1, self.n_clusters, 0))
        return whiten(none if self.covariates is None else self.covariates)

    @property
    def basis(self) -> Array:
        """The covariates as (1 or replicates, p, clusters), centred and orthogonal."""
        return self._whitened[0]

    def residuals(self, values: Array) -> Array:
        """What least squares on an intercept and the covariates leaves, ignoring arms."""
        fitted = combine(apply(self.basis, values), self.basis) + total(values)[:, None]
        return values - fitted / self.n_clusters

    @cached_property
    def covariate_problems(self) -> dict[Cause, Mask]:
        if not self.n_covariates:
            return {}
        collinear = np.broadcast_to(self._whitened[1], len(self))
        problems = {Cause("collinear"): collinear}
        if not self.has_periods:
            left = self.residuals(self.treated)
            reason = Cause("collinear_with_arm")
            problems[reason] = dot(left, left) < 1e-9
        return problems

    def require_clusters(self, per_arm: int, in_all: int = 0) -> None:
        adjusting = "_to_adjust" if per_arm > 2 or in_all > 3 else ""
        if min(self.arm_sizes) < per_arm:
            raise NoEstimate(Cause(f"few_in_an_arm{adjusting}", (per_arm, min(self.arm_sizes))))
        if self.n_clusters < in_all:
            raise NoEstimate(Cause(f"few_in_all{adjusting}", (in_all, self.n_clusters)))

    def plus(self, amount: float | Array) -> Self:
        """Add a zero correction to the observed cells. A missing one stays missing."""
        added = amount * self.observed
        negatives = self.negatives if self.is_rate else self.negatives + added
        return replace(self, positives=self.positives + added, negatives=negatives)


@dataclass(frozen=True, eq=False)
class Estimates:
    """One value a replicate, on the log scale. NaN appears only under a stated failure.

    `failures` and `cautions` map a reason to the replicates that it concerns. `gap` holds the
    ends of a rejected stretch inside (low, high), for a confidence set in two pieces.
    """

    estimate: Array
    std_error: Array | None
    low: Array
    high: Array
    p_value: Array
    failures: dict[Cause, Mask] = field(default_factory=dict)
    cautions: dict[Cause, Mask] = field(default_factory=dict)
    gap: tuple[Array, Array] | None = None

    @property
    def answered(self) -> Mask:
        return ~np.isnan(self.estimate)

    def agreeing_with_test(self, level: float) -> Self:
        """Put each limit of an inverted test on the side of no effect that the p-value puts it.

        Where the p-value jumps at no effect, a limit lies there, and rounding would pick its side.
        """
        rejected = self.p_value <= significance(level)
        in_one_piece = True if self.gap is None else np.isnan(self.gap[0])
        must_exclude = rejected & in_one_piece & (self.low < HAIR) & (self.high > -HAIR)
        low = np.where(rejected, self.low, np.minimum(self.low, 0))
        high = np.where(rejected, self.high, np.maximum(self.high, 0))
        low = np.where(must_exclude & (self.estimate > 0), HAIR, low)
        high = np.where(must_exclude & (self.estimate < 0), -HAIR, high)
        return replace(self, low=low, high=high)

    def unless(self, problems: dict[Cause, Mask]) -> "Estimates":
        """Withdraw the replicates with a problem. Each keeps one reason: the first given here."""
        failed = np.zeros(len(self.estimate), dtype=bool)
        failures: dict[Cause, Mask] = {}
        for reason, mask in [*problems.items(), *self.failures.items()]:
            if (new := mask & ~failed).any():
                failures[reason] = new | failures.get(reason, False)
                failed |= new
        if not failures:
            return self

        def blank(values: Array) -> Array:
            return np.where(failed, np.nan, values)

        return Estimates(
            blank(self.estimate),
            None if self.std_error is None else blank(self.std_error),
            blank(self.low),
            blank(self.high),
            blank(self.p_value),
            failures,
            {reason: mask & ~failed for reason, mask in self.cautions.items()},
            self.gap,
        )


def significance(level: float) -> float:
    """1 − level without its rounding error, which would decide a p-value of exactly α."""
    return round(1 - level, 12)


def critical_value(level: float) -> float:
    return float(-ndtri((1 - level) / 2))


def two_sided(z: Array) -> Array:
    return 2 * ndtr(-np.abs(z))


def normal_inference(estimate: Array, variance: Array, level: float) -> Estimates:
    std_error = np.sqrt(variance)
    margin = critical_value(level) * std_error
    p_value = two_sided(estimate / std_error)
    result = Estimates(estimate, std_error, estimate - margin, estimate + margin, p_value)
    return result.unless({NO_SPREAD: ~(variance > 1e-20)})
