"""The design of a planned trial, at any number of clusters."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from crtnd.columns import AllocationList
from crtnd.core.designs import Design, Listed, Shuffled
from crtnd.core.linalg import Integers
from crtnd.errors import InputError
from crtnd.options import checks
from crtnd.options.planning import PowerOptions
from crtnd.planning.schedule import dealt, wedge_durations
from crtnd.reading.allocations import read_allocations
from crtnd.reading.formats import size_limits
from crtnd.reading.planning_table import Baseline


def _read_list(asked: PowerOptions, table: Baseline) -> tuple[AllocationList, int, list[str]]:
    """The list, its number of periods (0 for parallel arms), and warnings."""

    def as_starts(periods: int) -> AllocationList:
        return read_allocations(asked.allocations, table, [str(t + 1) for t in range(periods)])

    if asked.steps:
        return as_starts(len(asked.steps)), len(asked.steps), []
    try:
        return read_allocations(asked.allocations, table), 0, []
    except InputError as not_arms:
        most = size_limits.LIMITS["periods"]
        try:
            starts = as_starts(most).allocations
        except InputError:
            raise not_arms from None
    periods = int(starts[starts < most].max()) + 1
    warning = (
        f"The list was read as a stepped wedge's start periods, and the trial was taken to end "
        f"with the last of them, period {periods}. Say so, or add periods, with --steps."
    )
    return as_starts(periods), periods, [warning]


@dataclass(frozen=True, eq=False)
class Arms:
    """A list, a stepped wedge's `steps` among `clusters`, or else parallel arms with a `share`."""

    clusters: int | None
    share: float | None
    steps: tuple[int, ...]
    strata: Integers | None
    listed: Listed | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, asked: PowerOptions, table: Baseline | None, strata: Integers | None) -> Self:
        for count in asked.clusters:
            checks.whole(count, "The number of clusters", 2, size_limits.LIMITS["clusters"])
        usual = len(table.clusters) if table else sum(asked.steps) or None
        clusters = asked.clusters[0] if asked.clusters else usual
        others = asked.solve == "clusters" or set(asked.clusters) - {usual}
        if others and (asked.allocations is not None or asked.strata):
            raise InputError(
                f"{'--strata' if asked.strata else '--allocations'} fixes the clusters. Leave it "
                "out, or leave out --clusters and --solve clusters."
            )
        if table is None or asked.allocations is None:
            if asked.steps:
                wedge_durations(asked.steps, clusters or 0)
            share = None if asked.steps else asked.treated_share or 0.5
            return cls(clusters, share, asked.steps, strata)
        listed, periods, warnings = _read_list(asked, table)
        entries, remarks = listed.allocations, (*listed.warnings, *warnings)
        if not periods:
            return cls(clusters, None, (), strata, Listed(entries), remarks)
        steps = tuple(np.bincount(entries[0], minlength=periods)[:periods].tolist())
        if (np.sort(entries) != np.sort(entries[0])).any() or asked.steps not in ((), steps):
            raise InputError(
                f"Every allocation in {listed.location} must have the trial's steps. The first has "
                f"--steps {','.join(map(str, steps))}: give that, and correct any that differ."
            )
        return cls(clusters, None, steps, strata, Listed.stepped(entries, periods), remarks)

    @property
    def unit(self) -> int:
        """The fewest clusters that have the design's shape, or nearly."""
        if self.share is not None:
            smaller = min(self.share, 1 - self.share)
            return Fraction(smaller).limit_denominator(max(10, round(1 / smaller))).denominator
        assert self.clusters is not None
        return self.clusters // math.gcd(*self.steps, self.clusters)

    def _durations(self, clusters: int) -> Integers:
        if self.share is not None:
            return (np.arange(clusters) < math.floor(self.share * clusters + 0.5)).astype(int)
        assert self.clusters is not None
        in_proportion = (2 * np.arange(clusters) + 1) * self.clusters // (2 * clusters)
        return wedge_durations(self.steps, self.clusters)[in_proportion]

    def design(self, clusters: int) -> Design:
        if self.listed is not None:
            return self.listed
        durations = self._durations(clusters)
        if not np.ptp(durations):
            raise InputError(
                f"With {clusters} clusters, this design leaves an arm empty. Move --treated-share "
                "nearer 0.5, or give more --clusters."
            )
        if self.strata is not None:
            durations = dealt(durations, self.strata, np.full(clusters, 0.5))
        periods_left = np.arange(len(self.steps), 0, -1)
        return Shuffled(
            durations[:, None] >= periods_left if self.steps else durations, self.strata
        )
