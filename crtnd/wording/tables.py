"""The tables of a trial's report."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from crtnd import diagnostics
from crtnd.analysis.records import RELATIVE_RISK, SLOPE, Part, Result
from crtnd.analysis.results import Analysis
from crtnd.text import MISSING, fixed, p_text, percent
from crtnd.wording.results import parts_table, results_table

PERIODS_A_TABLE = 7
MOST_CELLS_SHOWN = 20_000
_COUNTS = {"test_positive": "Test-positives", "test_negative": "Test-negatives"}


def relative_risks(analysis: Analysis, *, report: bool = True) -> pd.DataFrame:
    """Every method, with the headline first."""
    results = sorted(analysis.on_scale(RELATIVE_RISK), key=lambda r: r.method != analysis.primary)
    return results_table(results, analysis.level, report=report)


def slopes(analysis: Analysis, *, report: bool = True) -> pd.DataFrame:
    return results_table(analysis.on_scale(SLOPE), analysis.level, report=report)


def parts(analysis: Analysis, chosen: tuple[Part, ...]) -> pd.DataFrame:
    """Of `analysis.endpoints`, `.subgroups` or `.by_exposure`."""
    arms, labels = analysis.arm_labels, analysis.labels.names
    table = parts_table(chosen, analysis.level, arms=arms, labels=labels, report=True)
    if chosen is analysis.subgroups:
        columns = pd.Series([part.keys["column"] for part in chosen for _ in part.answers])
        p_values = [p_text(analysis.interactions[column]) for column in columns]
        table["Interaction p"] = np.where(columns.duplicated(), "", p_values)
    return table


def arm_totals(analysis: Analysis) -> pd.DataFrame:
    arms = analysis.trial.to_frame().groupby("treated")
    totals = arms[list(_COUNTS)].sum().rename(columns=_COUNTS)
    totals["Share positive"] = (totals.iloc[:, 0] / totals.sum(axis=1)).map(lambda x: percent(x, 1))
    totals.insert(0, "Cluster-periods" if analysis.trial.periods else "Clusters", arms.size())
    return totals.loc[[1, 0]].rename(analysis.arm_labels).rename_axis("Arm")


def _parallel_counts(analysis: Analysis) -> tuple[pd.DataFrame, str]:
    frame, title = diagnostics.cluster_contrasts(analysis), "Each cluster's counts."
    if analysis.settings.zero_correction:
        title += " The log-contrast includes the zero correction."
    elif frame["log_contrast"].isna().any():
        frame = frame.drop(columns="log_contrast")
    names = {"cluster": "Cluster", "treated": "Arm", "log_contrast": "Log-contrast", "dose": "Dose"}
    frame = frame.assign(treated=frame["treated"].map(analysis.arm_labels))
    return frame.rename(columns=names | _COUNTS), title


def cluster_counts(analysis: Analysis) -> Iterator[tuple[pd.DataFrame, str]]:
    """Every count, in as many captioned tables as the page's width needs."""
    frame, trial = analysis.trial.to_frame(), analysis.trial
    if not trial.periods:
        yield _parallel_counts(analysis)
        return
    if len(frame) > MOST_CELLS_SHOWN:
        totals = frame.groupby("cluster", sort=False)[["treated", *_COUNTS]].sum()
        totals = totals.rename(columns={"treated": "Periods treated"} | _COUNTS)
        title = f"Each cluster's totals; the {len(frame):,} cluster-periods are too many to print."
        yield totals.rename_axis("Cluster"), title
        return
    grid = np.full(trial.batch.observed.shape[1:], MISSING, dtype=object)
    grid[trial.batch.observed[0]] = [
        f"{cell.test_positive}/{cell.test_negative}{'*' if cell.treated else ''}"
        for cell in frame.itertuples()
    ]
    title = "Test-positives/test-negatives by period. A star marks a treated cluster-period"
    title += "." if trial.batch.observed.all() else ", and a dash an unobserved one."
    for shown in np.array_split(
        range(len(trial.periods)), -(-len(trial.periods) // PERIODS_A_TABLE)
    ):
        table = pd.DataFrame(grid[:, shown], columns=[trial.periods[t] for t in shown])
        table.insert(0, "Cluster", trial.clusters, allow_duplicates=True)
        yield table, title


def balance(analysis: Analysis) -> pd.DataFrame:
    """Empty if there are no covariates."""
    frame, arms = diagnostics.balance(analysis), analysis.arm_labels
    groups = (
        ["Earlier starters", "Later starters"] if analysis.trial.periods else [arms[1], arms[0]]
    )

    def mean(value: float) -> str:
        return fixed(value, 0 if abs(value) >= 1000 else 1 if abs(value) >= 10 else 3)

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
