"""The notes and warnings that go with an analysis."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from crtnd.analysis.causes import clause
from crtnd.analysis.records import SLOPE, Note, Result
from crtnd.columns import AllocationList
from crtnd.core.batch import Batch, Cause, Estimates, significance
from crtnd.core.designs import Design
from crtnd.core.linalg import Integers
from crtnd.core.methods import GAP, ZERO_CELL, Method, methods_for
from crtnd.findings import as_finding
from crtnd.options.analysis import Settings
from crtnd.support.text import big, figures, listing, named, percent, plural, quoted
from crtnd.trial import Trial

if TYPE_CHECKING:
    from crtnd.analysis.fitting import Fits

# Below these, Normal intervals get a warning: as checks, and as the headline.
FEW_CLUSTERS, FEW_FOR_A_HEADLINE = 20, 40


def _cells(trial: Trial, mask: np.ndarray) -> str:
    names = []
    for place in np.argwhere(mask):
        period = f" in period {quoted(trial.periods[place[1]])}" if trial.periods else ""
        names.append(f"cluster {quoted(trial.clusters[place[0]])}{period}")
    return listing(names, 30 if not trial.periods else 6)


def why_skipped(trial: Trial, reason: Cause) -> str:
    batch = trial.batch
    if reason == GAP:
        gaps = _cells(trial, (batch.zero_cells & ~batch.observed)[0])
        return (
            "It needs every cell of the periods that have both arms, and these are unobserved: "
            f"{gaps}. Use score_exact, which takes the cells that there are."
        )
    if reason == ZERO_CELL:
        return (
            "The log-contrast is undefined because of a zero count in "
            f"{_cells(trial, batch.zero_cells[0])}. Use score_exact, which takes no log of a count."
        )
    words = clause(reason)
    return f"{words[0].upper()}{words[1:]}."


def on_fit(
    method: Method, result: Result, fit: Estimates, trial: Trial, level: float
) -> list[Note]:
    """Those of kind "caution" become warnings if this method is the headline."""
    cautions = [clause(method.caveat)] if method.caveat else []
    cautions += [clause(caution) for caution, mask in fit.cautions.items() if mask[0]]
    no_effect = 0 if result.scale == SLOPE else 1
    holds_no_effect = result.ci_low <= no_effect <= result.ci_high
    if result.excluded_low is not None:
        cautions.append(
            f"the confidence set is in two pieces: it rejects {figures(result.excluded_low)} to "
            f"{figures(result.excluded_high)}, and holds the rest of the interval"
        )
    elif holds_no_effect == (result.p_value <= significance(level)):
        cautions.append(
            "its confidence set is not one interval, so the limits and the p-value disagree; go by "
            "the p-value for whether there is an effect"
        )
    routine = []
    if result.p_value_mcse is not None:
        routine.append(f"the p-value has a Monte Carlo error of {result.p_value_mcse:.1e}")
    if trial.periods and method.name == "glmm":
        used = np.array(trial.periods)[trial.batch.mixed_periods]
        routine.append(
            f"it uses only the periods that have both arms ({listing(used)}), as the paper does; "
            "glmm_all_periods uses all"
        )
    notes = [
        as_finding(f"{method.name}: {words}.", method=method.name, kind="caution")
        for words in cautions
    ]
    return notes + [as_finding(f"{method.name}: {words}.", method=method.name) for words in routine]


def on_cells(method: Method, trial: Trial, fits: "Fits") -> list[Note]:
    """What a method that uses every cell made of a baseline, and of participants' own doses."""
    clauses = []
    if method.uses_every_cell and trial.before is not None:
        clauses.append(
            "it leaves out the periods from before the trial"
            if method.needs_dose
            else "it compares each cluster with its own cells from before the trial"
        )
    if method.uses_every_cell and fits.batch_for(method).case_counts is not None:
        clauses.append(
            "it uses each participant's own dose, and so assumes that the arm acts only through "
            "that dose, which herd protection would break"
        )
    return [as_finding(f"{method.name}: {words}.", method=method.name) for words in clauses]


def on_allocations(fits: "Fits", answered: Sequence[Method]) -> list[Note]:
    """How the randomization tests went through the design, and whether they are exact."""
    exact = sorted((m for m in answered if m.exact), key=lambda m: not m.uses_every_cell)
    if not exact:
        return []
    randomization = fits.randomization_for(exact[0])
    size, name = randomization.design.size, fits.declared.design.name
    design = f"{plural(size, 'allocation')} of the {name} design"
    sentences = [f"The exact methods go through all {design}."]
    if not randomization.enumerated:
        draws, seed = randomization.draws, randomization.seed
        sentences = [
            f"The exact methods sampled {big(draws)} of the {design} at random (seed {seed}), so "
            f"the smallest possible p-value is 1/{big(draws + 1)}."
        ]
    if fits.exactness == "approximate":
        sentences.append(
            "Which cells are unobserved may follow from when each cluster changed arm, as with a "
            "washout, so the randomization p-values are approximate."
        )
    elif fits.exactness == "if_gaps_are_chance":
        sentences.append(
            "The randomization p-values are exact if the allocation had no part in which cells "
            "are unobserved."
        )
    return [as_finding(words) for words in sentences]


def on_dose(batch: Batch, column: str) -> list[str]:
    """A warning, if clusters change arm and their doses never do."""
    assert batch.dose is not None
    highest = np.where(batch.observed, batch.dose, -np.inf).max(axis=2)
    lowest = np.where(batch.observed, batch.dose, np.inf).min(axis=2)
    if not np.allclose(lowest, highest, rtol=1e-9, atol=0):
        return []
    return [
        f"Column {quoted(column)} is the same in all of a cluster's periods, so it was taken as "
        "the dose in the untreated ones too. If it is the dose only under treatment, write 0 in "
        "the untreated rows."
    ]


def on_strata(
    design: Design, column: str, names: Sequence[str], codes: Integers
) -> tuple[list[str], list[Note]]:
    """Notes and warnings."""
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
        warnings.append(as_finding(words, kind="design"))
    is_foregone = np.isin(chances, (0, 1)).all(axis=1)
    if idle := sorted(set(codes[is_foregone])):
        notes.append(
            "These strata never have both arms, and add nothing to the exact comparison: "
            f"{named(names[code] for code in idle)}."
        )
    return notes, warnings


def on_list(design: Design, listed: AllocationList) -> tuple[list[str], list[Note]]:
    """Notes and warnings."""
    warnings = [as_finding(words, kind="reading") for words in listed.warnings]
    chances = design.chances.reshape(design.shape[0], -1)
    most_uneven = chances[:, np.ptp(chances, axis=0).argmax()]
    if np.ptp(most_uneven) > 1e-9:
        words = (
            f"In this list the clusters' chances of treatment are unequal, from "
            f"{percent(most_uneven.min(), 1)} to {percent(most_uneven.max(), 1)}. The exact score "
            "tests allow for that. The other exact p-values and intervals stay valid, but their "
            "point estimates can be biased."
        )
        warnings.append(as_finding(words, kind="design"))
    return [
        "The methods that are not exact ignore the list of allocations.",
        *listed.notes,
    ], warnings


def on_headline(fits: "Fits", settings: Settings, primary: str | None) -> Iterator[Note]:
    known, clusters = methods_for(wedge=fits.batch.is_wedge), fits.batch.n_clusters
    if primary in fits.skipped:
        words = f"There is no headline result, because {primary} could not be computed."
        yield as_finding(f"{words} {fits.skipped[primary]}", method=primary, kind="no_headline")
    for note in fits.notes:
        if note.kind == "caution" and note.method == primary:
            yield as_finding(f"For the headline method, {note}", method=primary, kind="headline")
    if settings.zero_correction and any(
        known[name].needs_log_contrast for name in fits.methods if name not in fits.skipped
    ):
        counts = "the cases" if fits.batch.is_rate else "both counts"
        words = (
            f"A zero correction of {settings.zero_correction:g} was added to {counts} of every "
            "observed cell, for the methods built on the log-contrast. With small counts that "
            "biases them, and their intervals can miss badly. Use score_exact, which needs none."
        )
        yield as_finding(words, kind="zero_correction")
    normal = [result.method for result in fits.results if result.inference == "normal"]
    if normal and clusters < (FEW_FOR_A_HEADLINE if primary in normal else FEW_CLUSTERS):
        which = (
            "The headline has one" if primary in normal else "Some of the other methods have them"
        )
        words = (
            f"With only {clusters} clusters, Normal intervals tend to be too narrow. {which}. "
            "Rely on the exact methods or the score test."
        )
        yield as_finding(words, kind="few_clusters")
    if fits.declared.listed and primary is not None and known[primary].exact is None:
        words = (
            f"The headline method, {primary}, ignores the list of allocations. To allow for the "
            "constraint, give --primary score_exact."
        )
        if not (known[primary].uses_covariates and fits.covariates.names):
            yield as_finding(words, method=primary, kind="design")
