"""Performance measures and their Monte Carlo SEs (Morris, White and Crowther 2019)."""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from crtnd.core.batch import Cause, Estimates, significance
from crtnd.core.linalg import Array

MEASURES = ("bias", "empirical_se", "average_se", "rejection", "coverage")


@dataclass(frozen=True)
class Moments:
    """A count, a mean and a sum of squares about it, which merge without the values."""

    count: int = 0
    mean: float = math.nan
    squares: float = 0.0

    @classmethod
    def of(cls, values: Array) -> "Moments":
        if not len(values):
            return cls()
        return cls(len(values), float(values.mean()), float(values.var() * len(values)))

    def __add__(self, other: "Moments") -> "Moments":
        if not (self.count and other.count):
            return self if self.count else other
        count, gap = self.count + other.count, other.mean - self.mean
        between = gap**2 * self.count * other.count / count
        mean = self.mean + gap * other.count / count
        return Moments(count, mean, self.squares + other.squares + between)

    @property
    def sd(self) -> float:
        return math.sqrt(self.squares / (self.count - 1)) if self.count > 1 else math.nan

    @property
    def mcse(self) -> float:
        return self.sd / math.sqrt(self.count or 1)


def proportion(hits: int, count: int) -> tuple[float, float]:
    """Return a share and its Monte Carlo SE."""
    if not count:
        return math.nan, math.nan
    return hits / count, math.sqrt(hits * (count - hits) / count**3)


@dataclass(frozen=True)
class Tally:
    """All that is kept of one method's fits, so that memory does not grow with the replicates.

    An `infinite` estimate has a test and an interval, but no error to average.
    """

    errors: Moments = Moments()
    std_errors: Moments = Moments()
    rejected: int = 0
    covered: int = 0
    with_zero_cell: int = 0
    failures: Counter[Cause] = field(default_factory=Counter)
    infinite: int = 0

    @classmethod
    def of(cls, fits: Estimates, truth: float, level: float, with_zero_cell: int = 0) -> "Tally":
        answered = fits.answered
        covered = (fits.low <= truth) & (truth <= fits.high)
        if fits.gap is not None:
            covered &= ~((fits.gap[0] < truth) & (truth < fits.gap[1]))
        return cls(
            Moments.of(fits.estimate[np.isfinite(fits.estimate)] - truth),
            Moments() if fits.std_error is None else Moments.of(fits.std_error[answered]),
            int(np.count_nonzero(fits.p_value <= significance(level))),
            int(covered.sum()),
            with_zero_cell,
            Counter({reason: int(mask.sum()) for reason, mask in fits.failures.items()}),
            int(np.isinf(fits.estimate).sum()),
        )

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.errors + other.errors,
            self.std_errors + other.std_errors,
            self.rejected + other.rejected,
            self.covered + other.covered,
            self.with_zero_cell + other.with_zero_cell,
            self.failures + other.failures,
            self.infinite + other.infinite,
        )

    @property
    def failed(self) -> int:
        return self.failures.total()

    @property
    def answered(self) -> int:
        return self.errors.count + self.infinite

    @property
    def replicates(self) -> int:
        return self.answered + self.failed

    def measures(self) -> dict[str, float]:
        """Return each measure over the replicates with an estimate, then each Monte Carlo SE."""
        errors = self.errors
        pairs = (
            (errors.mean, errors.mcse),
            (errors.sd, errors.sd / math.sqrt(2 * max(errors.count - 1, 1))),
            (self.std_errors.mean, self.std_errors.mcse),
            proportion(self.rejected, self.answered),
            proportion(self.covered, self.answered),
        )
        values, mcses = {}, {}
        for name, (value, mcse) in zip(MEASURES, pairs, strict=True):
            values[name], mcses[f"{name}_mcse"] = value, mcse
        return values | mcses
