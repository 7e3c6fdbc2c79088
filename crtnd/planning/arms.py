"""The design of a planned trial, at any number of clusters."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from crtnd.columns import AllocationList
from crtnd.core.designs import Design, Listed, Shuffled
from crtnd.core.linalg import Integers
from crtnd.errors import InputError, refusal
from crtnd.findings import OptionName, Remedy, warning
from crtnd.options import checks
from crtnd.options.planning import PowerOptions
from crtnd.planning.schedule import shared_among_strata, wedge_durations
from crtnd.reading.allocations import read_allocations
from crtnd.reading.formats import size_limits
from crtnd.reading.planning_table import Baseline


def _read_list(asked: PowerOptions, table: Baseline) -> tuple[AllocationList, int, list[str]]:
    """Read the constrained set. Return it, its periods (0 for parallel arms), and warnings."""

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
    steps = np.bincount(starts[0], minlength=periods)[:periods].tolist()
    guess = warning(
        "periods_guessed_from_allocations",
        "The constrained set was read as the start periods of a stepped wedge, and the trial was "
        f"taken to end with the last of them, period {periods}.",
        advice=("To confirm that, give ", Remedy(steps=steps), ". Each 0 after it adds a period."),
    )
    return as_starts(periods), periods, [guess]


@dataclass(frozen=True, eq=False)
class Arms:
    """A constrained set, a stepped wedge's `steps` among `clusters`, or a treated `share`."""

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
            raise refusal(
                "clusters_are_fixed",
                OptionName("strata" if asked.strata else "allocations"),
                " is about the baseline's own clusters, so their number cannot change.",
                advice="Leave it out, or neither give nor solve for the number of clusters.",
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
        if (np.sort(entries) != np.sort(entries[0])).any():
            raise refusal(
                "allocations_differ_in_steps",
                f"The allocations in {listed.location} differ in how many clusters start in each "
                "period. Correct those that differ from the trial's steps.",
            )
        if asked.steps not in ((), steps):
            problem = f"The allocations in {listed.location} have other steps than those given."
            advice = "For theirs, give ", Remedy(steps=steps), "."
            raise refusal("steps_differ_from_allocations", problem, advice=advice)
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
        """Return the design at this number of clusters."""
        if self.listed is not None:
            return self.listed
        durations = self._durations(clusters)
        if not np.ptp(durations):
            raise refusal(
                "empty_arm",
                f"With {clusters} clusters, this design leaves an arm empty.",
                advice=(
                    "Move ",
                    OptionName("treated_share"),
                    " nearer 0.5, or plan more clusters.",
                ),
            )
        if self.strata is not None:
            durations = shared_among_strata(durations, self.strata, np.full(clusters, 0.5))
        periods_left = np.arange(len(self.steps), 0, -1)
        return Shuffled(
            durations[:, None] >= periods_left if self.steps else durations, self.strata
        )
