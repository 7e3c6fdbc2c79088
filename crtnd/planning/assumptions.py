"""From the options of a power study, and any baseline, to the trial that is simulated."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from crtnd.analysis.methods import named_methods
from crtnd.bundled import provenance_notes
from crtnd.core.linalg import Array, Integers
from crtnd.core.methods import Method
from crtnd.errors import InputError
from crtnd.options.declaration import declared_by
from crtnd.options.planning import POWER, PowerOptions
from crtnd.options.reading import BaselineOptions
from crtnd.planning.arms import Arms
from crtnd.planning.planned import PlannedTrial
from crtnd.planning.populations import Counted, Estimated, Guessed, Population
from crtnd.planning.variation import fit_spread
from crtnd.reading import named_columns
from crtnd.reading.planning_table import Baseline
from crtnd.support.text import named, plural
from crtnd.variables import cluster_covariates, cluster_strata

USUAL_AUTOCORRELATION, USUAL_NEGATIVES = 0.8, 4.0
# An interval for the CV from 0 to beyond this gets a warning.
VAGUE_CV = 0.5
# Options that cannot go together, and why.
CONFLICTS = (
    ("cases", "observed_cases", "each says how large the trial is"),
    ("cv", "icc", "each says how much the clusters vary"),
    ("raw_baseline", "autocorrelation", "a raw baseline never drifts"),
    ("steps", "treated_share", "each says how many clusters are treated"),
    ("allocations", "treated_share", "each says how many clusters are treated"),
)
ONLY_WITHOUT_A_FILE = ("cv", "icc", "size_cv")
ONLY_WITH_A_FILE = ("raw_baseline", "covariates", "categorical", "strata", "allocations")


def _is_set(value: object) -> bool:
    if isinstance(value, bool | str | tuple | list | dict):
        return bool(value)
    return value is not None


def check(asked: PowerOptions, reading: BaselineOptions, *, has_file: bool) -> None:
    """Refuse options that contradict each other, or that leave the trial unsaid."""
    values, declared = vars(asked) | vars(reading), declared_by(*POWER)
    given = {name for name, value in values.items() if _is_set(value)}
    flags = {name: each.flag_for(name) for name, each in declared.items()}
    for one, other, reason in CONFLICTS:
        if {one, other} <= given:
            raise InputError(f"Give {flags[one]} or {flags[other]}, but not both: {reason}.")
    for name in ONLY_WITHOUT_A_FILE if has_file else (*ONLY_WITH_A_FILE, *vars(reading)):
        if name in given:
            raise InputError(
                f"{flags[name]} is for a plan with no baseline. Leave out one or the other."
                if has_file
                else f"{flags[name]} needs a baseline. Name its file, or leave this option out."
            )
    if not has_file and not given & {"cv", "icc"}:
        raise InputError(
            "Name a file of baseline tests, or say how much the clusters vary with --cv K or "
            "--icc R."
        )
    needed = {
        "relative_risk": "relative_risk" in given,
        "cases": given & {"cases", "observed_cases"},
        "clusters": has_file or given & {"clusters", "steps"},
    }
    for name, is_said in needed.items():
        if not is_said and (name != asked.solve or asked.target_power is None):
            raise InputError(f"Give {flags[name]}, which this plan does not solve for.")
    if asked.solve != "cases" and asked.target_power is None:
        raise InputError("--solve needs a --target-power. Give one, or leave out --solve.")
    nothing_to_show = asked.solve == "clusters" or not needed["cases"]
    if nothing_to_show and asked.relative_risk == [1]:
        raise InputError("No trial can find an effect that is not there. Change --relative-risk.")
    if not all(float(count).is_integer() for count in asked.observed_cases):
        raise InputError("--observed-cases counts people. Give whole numbers.")


def _check_wedge(asked: PowerOptions, steps: tuple[int, ...], clusters: int | None) -> None:
    if not steps and (asked.washout or asked.autocorrelation is not None):
        flag = "--washout" if asked.washout else "--autocorrelation"
        raise InputError(f"{flag} is for a stepped wedge. Give --steps, or leave it out.")
    started = np.cumsum(steps)
    past_washout = started[: max(len(steps) - asked.washout, 0)] > 0
    if steps and not (past_washout & (started[asked.washout :] < (clusters or 0))).any():
        raise InputError(
            f"A washout of {plural(asked.washout, 'period')} leaves no period with both arms. "
            "Shorten --washout, or spread --steps over more periods."
        )


def _methods(asked: PowerOptions, *, wedge: bool) -> list[Method]:
    covariates = bool(asked.covariates)
    # A washout leaves gaps, with which the log-contrast has no answer.
    usual = [] if asked.washout else ["log_contrast_exact", "log_contrast"]
    if covariates and not wedge:
        usual.append("covariate_adjusted_exact")
    usual += ["score", "score_adjusted"] if covariates else ["score"]
    usual += ["score_exact", "score_adjusted_exact"] if covariates else ["score_exact"]
    methods = named_methods(asked.methods or usual, wedge=wedge)
    for method in methods:
        if method.needs_dose:
            raise InputError(f"Power is for the effect of the arm. Leave out {method.name}.")
        if method.lacks(covariates=covariates, dose=False):
            raise InputError(f"{method.name} needs covariates. Name them with --covariates.")
        if asked.washout and method.needs_log_contrast:
            raise InputError(
                f"{method.name} has no answer with the gaps that a washout leaves. Give "
                "--methods score_exact, or leave out --washout."
            )
    if wedge and covariates and not any(method.uses_covariates for method in methods):
        raise InputError(
            "In a stepped wedge only score_adjusted and score_adjusted_exact take covariates. Add "
            "one to --methods, or leave out --covariates."
        )
    return methods


def _terms(table: Baseline, covariates: Array | None, strata: Integers | None) -> Array:
    """What may predict a cluster's odds, centred: its size and covariates in their SDs, and strata.

    Size counts even with no covariates. Clusters with many negatives often have low odds, which
    spreads the cases more evenly than sizes and odds that were unrelated would.
    """
    sizes = np.bincount(table.rows.cluster, table.rows.negatives)
    terms = np.log1p(sizes)[:, None]
    if covariates is not None:
        terms = np.hstack([terms, covariates])
    terms = terms[:, np.ptp(terms, axis=0) > 0]
    terms = terms / terms.std(axis=0)
    if strata is not None:
        terms = np.hstack([terms, strata[:, None] == np.arange(1, strata.max() + 1)])
    return np.asarray(terms - terms.mean(axis=0))


def _windows(table: Baseline, warnings: list[str]) -> tuple[Array, Array]:
    """The positives and negatives as (periods, clusters), of the periods that have both."""
    rows = table.rows
    cells = np.zeros((2, rows.period.max() + 1, len(table.clusters)))
    for counts, of_rows in zip(cells, (rows.positives, rows.negatives), strict=True):
        np.add.at(counts, (rows.period, rows.cluster), of_rows)
    usable = np.asarray(cells.sum(axis=2).all(axis=0))
    if not usable.any():
        raise InputError("No period of the baseline has both results. Add them up with --sum-rows.")
    if not usable.all():
        warnings.append(
            f"Left out: {plural(int((~usable).sum()), 'period')} of the baseline with no positive "
            "or no negative at all. Use longer periods, or add them all up with --sum-rows."
        )
    return cells[0, usable], cells[1, usable]


def _drift(asked: PowerOptions, estimate: float | None = None) -> tuple[float, str]:
    if asked.autocorrelation is not None:
        return asked.autocorrelation, "given"
    return (USUAL_AUTOCORRELATION, "assumed") if estimate is None else (estimate, "estimated")


def _guessed(asked: PowerOptions) -> tuple[Population, dict[str, Any]]:
    ratio = asked.negatives_per_case or USUAL_NEGATIVES
    share = 1 / (1 + ratio)
    cv = asked.cv if asked.icc is None else math.sqrt(asked.icc / (share * (1 - share)))
    assert cv is not None
    autocorrelation, source = _drift(asked)
    size_cv = asked.size_cv or 0.0
    return Guessed(cv, autocorrelation, size_cv), {
        "model": "given",
        "cv": cv,
        "size_cv": size_cv,
        "negatives_per_case": ratio,
        "autocorrelation": autocorrelation,
        "autocorrelation_source": source,
    }


def _from_baseline(
    asked: PowerOptions, table: Baseline, terms: Array, warnings: list[str]
) -> tuple[Population, dict[str, Any]]:
    positives, negatives = _windows(table, warnings)
    sizes = negatives.sum(axis=0)
    facts = {
        "size_cv": float(sizes.std(ddof=1) / sizes.mean()),
        "negatives_per_case": asked.negatives_per_case or float(sizes.sum() / positives.sum()),
        "baseline_cases": int(positives.sum()),
        "baseline_periods": len(positives),
    }
    zero = ((positives == 0) | (negatives == 0)).any(axis=0) if asked.raw_baseline else sizes == 0
    if empty := named(table.clusters[i] for i in np.flatnonzero(zero)):
        warnings.append(
            f"A baseline count is 0 in {empty}, so it stays 0 in the simulated trials, which "
            "distorts power. Leave out --raw-baseline, or use a longer baseline."
            if asked.raw_baseline
            else f"The baseline has no test-negative in {empty}, so the simulated trials have "
            "almost no tests there. Use a longer baseline."
        )
    if asked.raw_baseline:
        return Counted(positives, negatives), facts | {"model": "raw"}
    spread = fit_spread(positives, negatives)
    autocorrelation, source = _drift(asked, spread.autocorrelation())
    low, high = spread.cv_interval()
    if low == 0 and high > VAGUE_CV:
        warnings.append(
            f"With {plural(int(positives.sum()), 'case')}, the baseline says little about how much "
            f"the clusters vary: their CV could be anything up to {high:.2f}. Plan on the power at "
            "that end, or use a longer baseline."
        )
    return Estimated.of(spread, terms, autocorrelation), facts | {
        "model": "estimated",
        "cv": spread.cv(),
        "cv_low": low,
        "cv_high": high,
        "autocorrelation": autocorrelation,
        "autocorrelation_source": source,
    }


@dataclass(frozen=True, eq=False)
class Assumptions:
    """`trial` has a design of the first size. `variation` is that part of `Power.to_dict`."""

    trial: PlannedTrial
    arms: Arms
    methods: list[Method]
    variation: dict[str, Any]
    warnings: list[str]
    notes: list[str]


def assumptions(asked: PowerOptions, table: Baseline | None) -> Assumptions:
    covariates = strata = None
    warnings: list[str] = []
    notes: list[str] = []
    if table is None:
        population, facts = _guessed(asked)
    else:
        typed = named_columns.covariates(table, asked.covariates, asked.categorical)
        variables = cluster_covariates(table, typed)
        covariates = None if variables.for_model is None else variables.for_model[0]
        if asked.strata is not None:
            strata = cluster_strata(table, named_columns.strata(table, asked.strata))[1]
        warnings += [*table.warnings, *variables.warnings]
        notes += provenance_notes(table.origin.checksum, variables.names)
        notes += [*table.notes, *variables.notes]
        terms = _terms(table, covariates, strata)
        population, facts = _from_baseline(asked, table, terms, warnings)
    arms = Arms.of(asked, table, strata)
    _check_wedge(asked, arms.steps, arms.clusters)
    if not arms.steps:
        facts |= {"autocorrelation": None, "autocorrelation_source": None}
    trial = PlannedTrial(
        arms.design(arms.clusters or arms.unit),
        population,
        facts["negatives_per_case"],
        covariates,
        strata,
        asked.ascertainment,
        asked.ascertainment_cv,
        asked.sensitivity,
        asked.specificity,
        asked.washout,
        until_observed=bool(asked.observed_cases),
        fixed_ratio=table is None or asked.negatives_per_case is not None,
    )
    keys = (
        *("model", "cv", "cv_low", "cv_high", "size_cv", "negatives_per_case", "autocorrelation"),
        *("autocorrelation_source", "baseline_cases", "baseline_periods"),
    )
    methods = _methods(asked, wedge=bool(arms.steps))
    variation = dict.fromkeys(keys) | facts
    return Assumptions(trial, arms, methods, variation, [*warnings, *arms.warnings], notes)
