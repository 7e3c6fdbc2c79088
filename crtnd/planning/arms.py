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
from crtnd.planning.schedule import all_steps, shared_among_strata, wedge_durations
from crtnd.reading.allocations import read_allocations
from crtnd.reading.formats import size_limits
from crtnd.reading.planning_table import Baseline


def _read_list(asked: PowerOptions, table: Baseline) -> tuple[AllocationList, int, list[str]]:
    """Read the constrained set. Return it, its periods (0 for parallel arms), and warnings."""

    def as_starts(periods: int) -> AllocationList:
        return read_allocations(asked.allocations, table, [str(t + 1) for t in range(periods)])

    if not asked.steps:
        try:
            return read_allocations(asked.allocations, table), 0, []
        except InputError as not_arms:
            most = size_limits.LIMITS["periods"]
            try:
                starts = as_starts(most).allocations
            except InputError:
                raise not_arms from None
    if periods := asked.periods or len(asked.steps):
        return as_starts(periods), periods, []
    periods = int(starts[starts < most].max()) + 1
    guess = warning(
        "periods_guessed_from_allocations",
        "The constrained set was read as the start periods of a stepped wedge, and the trial was "
        f"taken to end with the last of them, period {periods}.",
        advice=("To confirm that, give ", Remedy(periods=periods), ", or else a larger number."),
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
        steps = all_steps(asked.steps, asked.periods)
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
            if steps:
                wedge_durations(steps, clusters or 0)
            share = None if steps else asked.treated_share or 0.5
            return cls(clusters, share, steps, strata)
        listed, periods, warnings = _read_list(asked, table)
        entries, remarks = listed.allocations, (*listed.warnings, *warnings)
        if not periods:
            return cls(clusters, None, (), strata, Listed(entries), remarks)
        theirs = tuple(np.bincount(entries[0], minlength=periods)[:periods].tolist())
        if (np.sort(entries) != np.sort(entries[0])).any():
            raise refusal(
                "allocations_differ_in_steps",
                f"The allocations in {listed.location} differ in how many clusters start in each "
                "period. Correct those that differ from the trial's steps.",
            )
        if steps not in ((), theirs):
            problem = f"The allocations in {listed.location} have other steps than those given."
            advice = "For theirs, give ", Remedy(steps=theirs), "."
            raise refusal("steps_differ_from_allocations", problem, advice=advice)
        return cls(clusters, None, theirs, strata, Listed.stepped(entries, periods), remarks)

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

    def design(self, clusters: int, periods: int | None = None) -> Design:
        """Return the design at this number of clusters. `periods` is for parallel arms only."""
        sequences = np.array([0, 1])
        if self.steps:
            sequences = np.tri(len(self.steps) + 1, len(self.steps), -1)[:, ::-1]
        elif periods:
            sequences = np.outer(sequences, np.ones(periods))
        if self.listed is not None:
            return (
                self.listed.with_sequences(sequences) if periods and not self.steps else self.listed
            )
        durations = self._durations(clusters)
        if not np.ptp(durations):
            problem = f"With {clusters} clusters, this design leaves an arm empty."
            advice = "Move ", OptionName("treated_share"), " nearer 0.5, or plan more clusters."
            raise refusal("empty_arm", problem, advice=advice)
        if self.strata is not None:
            durations = shared_among_strata(durations, self.strata, np.full(clusters, 0.5))
        return Shuffled(sequences[durations], self.strata)
