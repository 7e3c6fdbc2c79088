"""Declare the design that a trial had, and say what follows from it."""

import numpy as np

from crtnd import reading
from crtnd.core.designs import Design, Listed, Shuffled
from crtnd.core.exact import Randomization
from crtnd.errors import InputError
from crtnd.reading.allocations import read_allocations
from crtnd.reading.sources import Tabular
from crtnd.text import big, named, percent, plural, quoted
from crtnd.trial import Trial

_IGNORED = "The methods that are not exact assume an unrestricted randomization."


def _listed(trial: Trial, allocations: Tabular) -> tuple[Design, list[str], dict[str, str]]:
    if trial.periods:
        raise InputError(
            "--allocations lists parallel-arm allocations, and this trial is a stepped wedge. "
            "Leave it out, or use --strata."
        )
    source = read_allocations(allocations, trial)
    listed = source.allocations
    observed = trial.batch.treated[0].astype(np.int8)
    differences = (listed != observed).sum(axis=1)
    if differences.min() > 0:
        nearest = np.flatnonzero(listed[differences.argmin()] != observed)
        raise InputError(
            f"{source.where} does not contain the allocation that the trial used; the nearest "
            f"differs in {named(trial.clusters[i] for i in nearest)}. Check that this is the list "
            "that the trial was drawn from, and that 1 means treated."
        )
    design, notes = Listed(listed), [*source.warnings, _IGNORED, *source.notes]
    if np.ptp(design.chances) > 1e-9:
        notes.append(
            f"In this list the clusters' chances of treatment are unequal, from "
            f"{percent(design.chances.min(), 1)} to {percent(design.chances.max(), 1)}. Exact "
            "p-values and intervals stay valid, but the point estimates are not weighted for "
            "this and can be biased."
        )
    return design, notes, {"source": source.name, "sha256": source.checksum}


def _stratified(trial: Trial, column: str) -> tuple[Design, list[str]]:
    names, codes = reading.strata(trial, column)
    design = Shuffled(trial.batch.treated[0], codes)
    if design.size == 1:
        raise InputError(
            f"No stratum of {quoted(column)} has both arms, so nothing was randomized within "
            "strata. Name the column that the randomization was stratified by."
        )
    chances = design.chances.reshape(len(codes), -1)
    notes = [f"The design has {big(len(names))} strata, from column {quoted(column)}. {_IGNORED}"]
    if np.ptp(chances, axis=0).any():
        notes.append(
            "The strata have unequal treated shares, so the exact methods compare arms within "
            "each stratum and weight strata by size. The other methods ignore strata, and can "
            "be biased."
        )
    if idle := sorted(set(codes[((chances == 0) | (chances == 1)).all(axis=1)])):
        notes.append(
            "These strata never have both arms, and add nothing to the exact comparison: "
            f"{named(names[code] for code in idle)}."
        )
    return design, notes


def declare(
    trial: Trial, strata: str | None, allocations: Tabular | None
) -> tuple[Design, list[str], dict[str, str] | None]:
    """The design, notes on it, and the name and checksum of any list of allocations."""
    if allocations is not None:
        if strata is not None:
            raise InputError("Give --strata or --allocations, not both: a list says it all.")
        return _listed(trial, allocations)
    if strata is not None:
        return *_stratified(trial, strata), None
    return Shuffled(trial.batch.treated[0]), [], None


def describe(plan: Randomization) -> str:
    design = f"{plural(plan.design.size, 'allocation')} of the {plan.design.name} design"
    if plan.enumerated:
        return f"The exact methods go through all {design}."
    return (
        f"The exact methods sampled {big(plan.draws)} of the {design} at random (seed "
        f"{plan.seed}), so the smallest possible p-value is 1/{big(plan.count)}."
    )
