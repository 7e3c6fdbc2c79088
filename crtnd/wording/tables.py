"""The tables of a trial's report."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from crtnd import diagnostics
from crtnd.analysis.records import SLOPE, Part, Result
from crtnd.analysis.results import Analysis
from crtnd.support.text import MISSING, amount, figures, fixed, p_text
from crtnd.trial import Trial
from crtnd.wording.over_time import by_periods
from crtnd.wording.results import parts_table, results_table
from crtnd.wording.terms import capital, terms

MOST_CELLS_SHOWN = 20_000


def relative_risks(analysis: Analysis, *, report: bool = True) -> pd.DataFrame:
    """Every method, with the headline first."""
    return results_table(analysis.ratios, analysis.level, report=report)


def slopes(analysis: Analysis, *, report: bool = True) -> pd.DataFrame:
    return results_table(analysis.on_scale(SLOPE), analysis.level, report=report)


def parts(analysis: Analysis, chosen: tuple[Part, ...]) -> pd.DataFrame:
    """Of `analysis.endpoints`, `.subgroups` or `.by_exposure`."""
    arms, labels = analysis.arm_labels, analysis.labels.names
    table = parts_table(chosen, arms=arms, labels=labels, report=True)
    if "level" in chosen[0].keys:
        columns = pd.Series([part.keys["column"] for part in chosen for _ in part.answers])
        p_values = [p_text(analysis.interactions[column]) for column in columns]
        table["Interaction p"] = np.where(columns.duplicated(), "", p_values)
    return table


def _counts(trial: Trial, positives: Any, negatives: Any) -> dict[str, list[str]]:
    words = terms(trial)
    return {
        capital(words.positives): list(map(amount, positives)),
        capital(words.negatives): list(map(amount, negatives)),
    }


def arm_totals(analysis: Analysis, trial: Trial | None = None) -> pd.DataFrame:
    """Of the analysed trial, or of another reading of it, such as its `rates`."""
    trial = trial or analysis.trial
    batch = trial.batch
    arms = [batch.observed & (batch.treated == arm) for arm in (1, 0)]
    positives = np.array([batch.positives[cells].sum() for cells in arms])
    negatives = np.array([batch.negatives[cells].sum() for cells in arms])
    frequencies = [figures(each, 1) for each in terms(trial).frequencies(positives, negatives)]
    columns: dict[str, list[Any]] = {
        "Cluster-periods" if trial.periods else "Clusters": [int(cells.sum()) for cells in arms],
        **_counts(trial, positives, negatives),
    }
    if trial.is_rate:
        columns["Cases per 1,000"] = frequencies
    else:
        columns["Share positive"] = [f"{each}%" for each in frequencies]
    names = [analysis.arm_labels[1], analysis.arm_labels[0]]
    return pd.DataFrame(columns, pd.Index(names, name="Condition" if trial.periods else "Arm"))


def _parallel_counts(analysis: Analysis) -> tuple[pd.DataFrame, str]:
    trial, batch = analysis.trial, analysis.trial.batch
    frame, title = diagnostics.cluster_contrasts(analysis), "Each cluster's counts."
    columns = {
        "Cluster": frame["cluster"],
        "Arm": frame["treated"].map(analysis.arm_labels),
        **_counts(trial, batch.positives[0], batch.negatives[0]),
    }
    if analysis.settings.zero_correction:
        title += " The log-contrast includes the zero correction."
    if frame["log_contrast"].notna().all():
        columns["Log-contrast"] = frame["log_contrast"]
    if "dose" in frame:
        columns["Dose"] = frame["dose"]
    return pd.DataFrame(columns), title


def cluster_counts(analysis: Analysis) -> Iterator[tuple[pd.DataFrame, str]]:
    """Every count, in as many captioned tables as the page's width needs."""
    trial, batch, words = analysis.trial, analysis.trial.batch, terms(analysis.trial)
    if not trial.periods:
        yield _parallel_counts(analysis)
        return
    seen = batch.observed[0]
    if seen.sum() > MOST_CELLS_SHOWN:
        columns = {
            "Cluster": trial.clusters,
            "Periods treated": (batch.treated[0] * seen).sum(axis=1).astype(int),
            **_counts(trial, batch.positives[0].sum(axis=1), batch.negatives[0].sum(axis=1)),
        }
        title = f"Each cluster's totals; the {seen.sum():,} cluster-periods are too many to print."
        yield pd.DataFrame(columns), title
        return
    grid = np.full(seen.shape, MISSING, dtype=object)
    cells = (each[0, seen] for each in (batch.positives, batch.negatives, batch.treated))
    grid[seen] = [
        words.counts(positives, negatives) + ("*" if treated else "")
        for positives, negatives, treated in zip(*cells, strict=True)
    ]
    title = (
        f"{capital(words.positives)}/{words.negatives} by period. A star marks a treated "
        f"cluster-period{'.' if seen.all() else ', and a dash an unobserved one.'}"
    )
    for table in by_periods(trial, "Cluster", trial.clusters, grid, title):
        yield table.frame, table.caption


def balance(analysis: Analysis) -> pd.DataFrame:
    """Empty if there are no covariates."""
    frame, arms = diagnostics.balance(analysis), analysis.arm_labels
    groups = (
        ["Earlier starters", "Later starters"] if analysis.trial.periods else [arms[1], arms[0]]
    )

    def mean(value: float) -> str:
        if abs(value) >= 1000:
            return fixed(value, 0)
        return fixed(value, 1 if abs(value) >= 10 else 3)

    names = [
        analysis.label(column) if category is None else f"{analysis.label(column)}: {category}"
        for column, category in analysis.fits.covariates.parts
    ]
    table = frame[["first", "second"]].map(mean).set_axis(groups, axis=1)
    table["Standardized difference"] = frame["standardized"].map(fixed)
    return table.set_axis(pd.Index(names, name="Covariate"))


def side_by_side(results: dict[str, Result], title: str, level: float) -> pd.DataFrame:
    """Results from different analyses, each under a label of its own."""
    table = results_table(list(results.values()), level, report=True)
    return table.rename(columns={"Method": title}).assign(**{title: list(results)})
