"""Declare the design that a trial had."""

from dataclasses import dataclass, field

import numpy as np

from crtnd.analysis import remarks
from crtnd.analysis.records import Note
from crtnd.columns import AllocationList, NamedColumns
from crtnd.core.batch import Batch
from crtnd.core.designs import Design, Listed, Shuffled
from crtnd.core.linalg import Array, Integers
from crtnd.errors import InputError
from crtnd.support.text import named, quoted
from crtnd.trial import CROSSOVER, Trial
from crtnd.variables import cluster_strata


@dataclass(frozen=True, eq=False)
class Declared:
    """`design` deals the arms of the compared cells. `listed` has any list's name and checksum."""

    design: Design
    strata: Integers | None = None
    listed: dict[str, str] | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)

    def dealing(self, treated: Array) -> Design:
        """The same randomization, with these histories: of every period, and of any baseline."""
        design = self.design
        if isinstance(design, Shuffled):
            return design.dealing(treated)
        if len(design.shape) == 1:
            return design.dealing(np.unique(treated, axis=0))
        # The list's entries are start periods, which come after any baseline.
        periods, with_baseline = design.shape[1], treated.shape[1]
        from_each_start = np.triu(np.ones((periods + 1, with_baseline)), with_baseline - periods)
        return design.dealing(from_each_start)


def shuffled(
    batch: Batch, strata: Integers | None = None, *, is_crossover: bool = False
) -> Shuffled:
    """A period in which only one arm was observed compares nothing, whatever the schedule says."""
    treated = batch.treated[0] * (batch.mixed_periods if batch.is_wedge else 1)
    return Shuffled(treated, strata, is_crossover=is_crossover)


def _from_list(trial: Trial, listed: AllocationList) -> Listed:
    allocations = listed.of(trial.clusters, trial.periods).allocations
    observed = trial.starts if trial.periods else trial.batch.treated[0].astype(np.int8)
    differs = allocations != observed
    if not len(allocations) or differs.any(axis=1).all():
        nearest = np.flatnonzero(min(differs, key=np.count_nonzero, default=observed >= 0))
        entries = "that 1 means treated"
        if trial.periods:
            entries = (
                "that each entry is a cluster's first treated period. If a cluster has no tests "
                "in that period, give the starts with --column start=NAME"
            )
        raise InputError(
            f"{listed.location} does not contain the allocation that the trial used; the nearest "
            f"differs in {named(trial.clusters[i] for i in nearest)}. Check that this is the list "
            f"that the trial was drawn from, and {entries}."
        )
    if not trial.periods:
        return Listed(allocations)
    histories = Listed.stepped(allocations, len(trial.periods)).histories
    return Listed(allocations, histories * trial.batch.mixed_periods)


def declare(trial: Trial, columns: NamedColumns) -> Declared:
    """A list says all about the randomization. Strata beside it serve the score tests."""
    listed, strata, codes, source = columns.allocations, columns.strata, None, None
    notes: list[str] = []
    warnings: list[Note] = []
    if strata is not None:
        names, codes = cluster_strata(trial, strata)
    design: Design = shuffled(trial.batch, codes, is_crossover=trial.kind == CROSSOVER)
    if strata is not None and codes is not None:
        if design.size == 1:
            raise InputError(
                f"No stratum of {quoted(strata.name)} has both arms, so nothing was randomized "
                "within strata. Name the column that the randomization was stratified by."
            )
        notes, warnings = remarks.on_strata(design, strata.name, names, codes)
    if listed is not None:
        design = _from_list(trial, listed)
        source = {"source": listed.name, "sha256": listed.checksum}
        more_notes, more_warnings = remarks.on_list(design, listed)
        notes, warnings = notes + more_notes, warnings + more_warnings
    return Declared(design, codes, source, notes, warnings)
