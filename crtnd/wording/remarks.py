"""The notes and warnings that go with an analysis."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from crtnd.analysis.records import Note, Result
from crtnd.core.batch import Cause, Estimates
from crtnd.core.exact import Randomization
from crtnd.core.methods import GAP, ZERO_CELL, Method, methods_for
from crtnd.options.analysis import Settings
from crtnd.text import big, figures, listing, plural, quoted
from crtnd.trial import Trial
from crtnd.wording.causes import clause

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
            f"{gaps}. Use score, which takes the cells that there are."
        )
    if reason == ZERO_CELL:
        return (
            "The log-contrast is undefined because of a zero count in "
            f"{_cells(trial, batch.zero_cells[0])}. Use score, which takes no log of a count."
        )
    words = clause(reason)
    return f"{words[0].upper()}{words[1:]}."


def on_fit(method: Method, result: Result, fit: Estimates, trial: Trial) -> list[Note]:
    """Those of kind "caution" become warnings if this method is the headline."""
    cautions = [clause(method.caveat)] if method.caveat else []
    cautions += [clause(caution) for caution, mask in fit.cautions.items() if mask[0]]
    if fit.gap is not None and np.isfinite(fit.gap).all():
        below, above = (figures(float(end[0])) for end in fit.gap)
        cautions.append(f"the confidence set is in two pieces, up to {below} and from {above} up")
    routine = []
    if result.p_value_mcse is not None:
        routine.append(f"the p-value has a Monte Carlo error of {result.p_value_mcse:.1e}")
    if trial.periods and method.name == "glmm":
        used = np.array(trial.periods)[trial.batch.mixed_periods]
        routine.append(
            f"it uses only the periods that have both arms ({listing(used)}), as the paper does; "
            "glmm_all_periods uses all"
        )
    notes = [Note(f"{method.name}: {words}.", method.name, "caution") for words in cautions]
    return notes + [Note(f"{method.name}: {words}.", method.name) for words in routine]


def on_allocations(randomization: Randomization) -> str:
    size, name = randomization.design.size, randomization.design.name
    design = f"{plural(size, 'allocation')} of the {name} design"
    if randomization.enumerated:
        return f"The exact methods go through all {design}."
    return (
        f"The exact methods sampled {big(randomization.draws)} of the {design} at random (seed "
        f"{randomization.seed}), so the smallest possible p-value is 1/{big(randomization.count)}."
    )


def on_headline(fits: "Fits", settings: Settings, primary: str | None) -> Iterator[Note]:
    known, clusters = methods_for(wedge=fits.batch.is_wedge), fits.batch.n_clusters
    if primary in fits.skipped:
        words = f"There is no headline result, because {primary} could not be computed."
        yield Note(f"{words} {fits.skipped[primary]}", primary, "no_headline")
    for note in fits.notes:
        if note.kind == "caution" and note.method == primary:
            yield Note(f"For the headline method, {note}", primary, "headline")
    if settings.zero_correction and any(known[r.method].needs_log_contrast for r in fits.results):
        words = (
            f"A zero correction of {settings.zero_correction:g} was added to both counts of every "
            "observed cell, for the methods built on the log-contrast. With small counts that "
            "biases them, and their intervals can miss badly. Use score, which needs none."
        )
        yield Note(words, kind="zero_correction")
    normal = [result.method for result in fits.results if result.inference == "normal"]
    if normal and clusters < (FEW_FOR_A_HEADLINE if primary in normal else FEW_CLUSTERS):
        which = "The headline has one" if primary in normal else "Some of the checks have them"
        words = (
            f"With only {clusters} clusters, Normal intervals tend to be too narrow. {which}. "
            "Rely on the exact methods or the score test."
        )
        yield Note(words, kind="few_clusters")
    if fits.declared.listed and primary is not None and known[primary].exact is None:
        words = (
            f"The headline method, {primary}, ignores the list of allocations. To allow for the "
            "constraint, give what it balanced as --covariates, with --primary score_adjusted."
        )
        if not (known[primary].uses_covariates and fits.covariates.names):
            yield Note(words, primary, "design")
