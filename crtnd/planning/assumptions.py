"""From the options of a power study, and any baseline, to the trial that is simulated."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from crtnd.bundled import provenance_notes
from crtnd.core.exposure import Window
from crtnd.core.linalg import Array, Integers
from crtnd.core.methods import Method
from crtnd.errors import refusal
from crtnd.findings import OptionName, Remedy, warning
from crtnd.options.planning import PowerOptions
from crtnd.planning.arms import Arms
from crtnd.planning.planned import PlannedTrial
from crtnd.planning.populations import Counted, Estimated, Guessed, Population
from crtnd.planning.power_checks import check_periods, chosen_methods
from crtnd.planning.variation import fit_spread
from crtnd.reading import named_columns
from crtnd.reading.planning_table import Baseline
from crtnd.support.text import named, plural
from crtnd.variables import cluster_covariates, cluster_strata

USUAL_AUTOCORRELATION, USUAL_NEGATIVES = 0.8, 4.0
# An interval for the CV from 0 to beyond this gets a warning.
VAGUE_CV = 0.5


def _terms(table: Baseline, covariates: Array | None, strata: Integers | None) -> Array:
    """Return the centred predictors of a cluster's odds: its size, covariates and stratum.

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


def _period_counts(table: Baseline, warnings: list[str]) -> tuple[Array, Array]:
    """Return positives and negatives as (periods, clusters), for the periods that have both."""
    rows = table.rows
    cells = np.zeros((2, rows.period.max() + 1, len(table.clusters)))
    for counts, of_rows in zip(cells, (rows.positives, rows.negatives), strict=True):
        np.add.at(counts, (rows.period, rows.cluster), of_rows)
    usable = np.asarray(cells.sum(axis=2).all(axis=0))
    advice = "Use longer periods, or add them all up with ", Remedy(sum_rows=True), "."
    if not usable.any():
        problem = "No period of the baseline has both test-positives and test-negatives."
        raise refusal("no_usable_baseline_period", problem, advice=advice)
    if not usable.all():
        left_out = plural(int((~usable).sum()), "period")
        problem = f"Left out: {left_out} of the baseline with no test-positive or no test-negative."
        warnings.append(warning("baseline_periods_left_out", problem, advice=advice))
    return cells[0, usable], cells[1, usable]


def _drift(asked: PowerOptions, estimate: float | None = None) -> tuple[float, str]:
    """Return the autocorrelation, and where it comes from."""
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


def _zero_count_warning(clusters: str, *, is_raw: bool) -> str:
    if is_raw:
        return warning(
            "baseline_zero_count",
            f"A baseline count is 0 in {clusters}, so it stays 0 in the simulated trials, which "
            "distorts the power.",
            advice=("Leave out ", OptionName("raw_baseline"), ", or use a longer baseline."),
        )
    return warning(
        "baseline_without_negatives",
        f"The baseline has no test-negative in {clusters}, so the simulated trials have almost no "
        "tests there. Use a longer baseline.",
    )


def _from_baseline(
    asked: PowerOptions, table: Baseline, terms: Array, warnings: list[str]
) -> tuple[Population, dict[str, Any]]:
    positives, negatives = _period_counts(table, warnings)
    sizes = negatives.sum(axis=0)
    facts = {
        "size_cv": float(sizes.std(ddof=1) / sizes.mean()),
        "negatives_per_case": asked.negatives_per_case or float(sizes.sum() / positives.sum()),
        "baseline_cases": int(positives.sum()),
        "baseline_periods": len(positives),
    }
    zero = ((positives == 0) | (negatives == 0)).any(axis=0) if asked.raw_baseline else sizes == 0
    if empty := named(table.clusters[i] for i in np.flatnonzero(zero)):
        warnings.append(_zero_count_warning(empty, is_raw=asked.raw_baseline))
    if asked.raw_baseline:
        return Counted(positives, negatives), facts | {"model": "raw"}
    spread = fit_spread(positives, negatives)
    autocorrelation, source = _drift(asked, spread.autocorrelation())
    low, high = spread.cv_interval()
    if low == 0 and high > VAGUE_CV:
        problem = (
            f"With {plural(int(positives.sum()), 'case')}, the baseline says little about how much "
            "the clusters vary: their coefficient of variation could be anything up to "
            f"{high:.2f}. Plan on the power at that end, or use a longer baseline."
        )
        warnings.append(warning("baseline_uninformative", problem))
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
    """Turn the options, and any baseline, into the trial that is simulated."""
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
    if not arms.steps:
        facts |= {"autocorrelation": None, "autocorrelation_source": None}
    trial = PlannedTrial(
        arms.design(arms.clusters or arms.unit, asked.periods),
        population,
        facts["negatives_per_case"],
        covariates,
        strata,
        asked.ascertainment,
        asked.ascertainment_cv,
        asked.sensitivity,
        asked.specificity,
        asked.washout,
        Window.parse(asked.exposure_time) if asked.exposure_time else None,
        asked.build_up,
        is_stepped=bool(arms.steps),
        until_observed=bool(asked.observed_cases),
        fixed_ratio=table is None or asked.negatives_per_case is not None,
    )
    check_periods(asked, trial)
    keys = (
        *("model", "cv", "cv_low", "cv_high", "size_cv", "negatives_per_case", "autocorrelation"),
        *("autocorrelation_source", "baseline_cases", "baseline_periods"),
    )
    methods = chosen_methods(asked, wedge=bool(arms.steps))
    variation = dict.fromkeys(keys) | facts
    return Assumptions(trial, arms, methods, variation, [*warnings, *arms.warnings], notes)
