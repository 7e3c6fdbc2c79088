"""Declare the design that a trial had, and say what follows from it."""

from dataclasses import dataclass, field

import numpy as np

from crtnd.analysis.records import Note
from crtnd.columns import AllocationList, NamedColumns, TypedColumn
from crtnd.core.batch import Batch
from crtnd.core.designs import Design, Listed, Shuffled
from crtnd.core.linalg import Integers
from crtnd.errors import InputError
from crtnd.text import big, named, percent, quoted
from crtnd.trial import Trial
from crtnd.variables import cluster_strata


@dataclass(frozen=True, eq=False)
class Declared:
    """`listed` has the name and checksum of any list of allocations."""

    design: Design
    strata: Integers | None = None
    listed: dict[str, str] | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)


def shuffled(batch: Batch, strata: Integers | None = None) -> Shuffled:
    """A period in which only one arm was observed compares nothing, whatever the schedule says."""
    return Shuffled(batch.treated[0] * (batch.mixed_periods if batch.is_wedge else 1), strata)


def _listed(trial: Trial, listed: AllocationList) -> Declared:
    if trial.periods:
        raise InputError(
            "--allocations lists parallel-arm allocations, and this trial is a stepped wedge. "
            "Leave it out, or use --strata."
        )
    listed = listed.of(trial.clusters, trial.periods)
    observed = trial.batch.treated[0].astype(np.int8)
    differences = (listed.allocations != observed).sum(axis=1)
    if differences.min() > 0:
        nearest = np.flatnonzero(listed.allocations[differences.argmin()] != observed)
        raise InputError(
            f"{listed.location} does not contain the allocation that the trial used; the nearest "
            f"differs in {named(trial.clusters[i] for i in nearest)}. Check that this is the list "
            "that the trial was drawn from, and that 1 means treated."
        )
    design = Listed(listed.allocations)
    warnings = [Note(words, kind="reading") for words in listed.warnings]
    if np.ptp(design.chances) > 1e-9:
        words = (
            f"In this list the clusters' chances of treatment are unequal, from "
            f"{percent(design.chances.min(), 1)} to {percent(design.chances.max(), 1)}. Exact "
            "p-values and intervals stay valid, but the point estimates are not weighted for "
            "this and can be biased."
        )
        warnings.append(Note(words, kind="design"))
    notes = ["The methods that are not exact assume an unrestricted randomization.", *listed.notes]
    source = {"source": listed.name, "sha256": listed.checksum}
    return Declared(design, listed=source, notes=notes, warnings=warnings)


def _stratified(trial: Trial, strata: TypedColumn) -> Declared:
    column, (names, codes) = strata.name, cluster_strata(trial, strata)
    design = shuffled(trial.batch, codes)
    if design.size == 1:
        raise InputError(
            f"No stratum of {quoted(column)} has both arms, so nothing was randomized within "
            "strata. Name the column that the randomization was stratified by."
        )
    chances, warnings = design.chances.reshape(len(codes), -1), []
    notes = [
        f"The design has {big(len(names))} strata, from column {quoted(column)}. The exact methods "
        "and the score tests take account of them, and the other methods do not."
    ]
    if np.ptp(chances, axis=0).any():
        words = (
            "The strata have unequal treated shares. The exact methods and the score tests compare "
            "arms within each stratum, but the other methods ignore strata, and can be biased."
        )
        warnings.append(Note(words, kind="design"))
    if idle := sorted(set(codes[((chances == 0) | (chances == 1)).all(axis=1)])):
        notes.append(
            "These strata never have both arms, and add nothing to the exact comparison: "
            f"{named(names[code] for code in idle)}."
        )
    return Declared(design, strata=codes, notes=notes, warnings=warnings)


def declare(trial: Trial, columns: NamedColumns) -> Declared:
    if columns.allocations is not None:
        if columns.strata is not None:
            raise InputError(
                "Give --strata or --allocations, not both: a list says it all. If an analysis "
                'plan sets one, unset it with an empty value, as in --strata "".'
            )
        return _listed(trial, columns.allocations)
    if columns.strata is not None:
        return _stratified(trial, columns.strata)
    return Declared(shuffled(trial.batch))
