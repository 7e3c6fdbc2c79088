"""The tables of a trial's report."""

from collections.abc import Iterator

import pandas as pd

from crtnd import diagnostics
from crtnd.results import RELATIVE_RISK, SLOPE, Analysis, Result, results_table
from crtnd.text import fixed, percent

PERIODS_A_TABLE = 7
MOST_CELLS_SHOWN = 20_000
_ARMS = {1: "Treated", 0: "Control"}
_COUNTS = {"test_positive": "Test-positives", "test_negative": "Test-negatives"}


def relative_risks(analysis: Analysis) -> pd.DataFrame:
    return results_table(analysis._on_scale(RELATIVE_RISK), analysis.level, labels=True)


def slopes(analysis: Analysis) -> pd.DataFrame:
    return results_table(analysis._on_scale(SLOPE), analysis.level, labels=True)


def arm_totals(analysis: Analysis) -> pd.DataFrame:
    arms = analysis.trial.to_frame().groupby("treated")
    totals = arms[list(_COUNTS)].sum().rename(columns=_COUNTS)
    totals["Share positive"] = (totals.iloc[:, 0] / totals.sum(axis=1)).map(lambda x: percent(x, 1))
    totals.insert(0, "Cluster-periods" if analysis.trial.periods else "Clusters", arms.size())
    return totals.loc[[1, 0]].rename(_ARMS).rename_axis("Arm")


def cluster_counts(analysis: Analysis) -> Iterator[tuple[pd.DataFrame, str]]:
    """Every count, in as many captioned tables as the page's width needs."""
    frame, trial = diagnostics.cluster_contrasts(analysis), analysis.trial
    if not trial.periods:
        names = {
            "cluster": "Cluster",
            "treated": "Arm",
            "log_contrast": "Log-contrast",
            "dose": "Dose",
        }
        frame = frame.assign(treated=frame["treated"].map(_ARMS)).rename(columns=names | _COUNTS)
        corrected = " The log-contrast includes the zero correction." * bool(
            analysis._settings["zero_correction"]
        )
        yield frame, f"Each cluster's counts.{corrected}"
        return
    if len(frame) > MOST_CELLS_SHOWN:
        totals = frame.groupby("cluster", sort=False)[["treated", *_COUNTS]].sum()
        totals = totals.rename(columns={"treated": "Periods treated"} | _COUNTS).rename_axis(
            "Cluster"
        )
        yield (
            totals,
            f"Each cluster's totals; the {len(frame):,} cluster-periods are too many to print.",
        )
        return
    cells = [f"{r.test_positive}/{r.test_negative}{'*' * r.treated}" for r in frame.itertuples()]
    grid = pd.Series(cells).to_numpy().reshape(len(trial.clusters), -1)
    for start in range(0, len(trial.periods), PERIODS_A_TABLE):
        shown = slice(start, start + PERIODS_A_TABLE)
        table = pd.DataFrame(grid[:, shown], columns=trial.periods[shown])
        table.insert(0, "Cluster", trial.clusters, allow_duplicates=True)
        yield (
            table,
            "Test-positives/test-negatives by period. A star marks a treated cluster-period.",
        )


def balance(analysis: Analysis) -> pd.DataFrame:
    frame = diagnostics.balance(analysis)
    groups = ("Earlier starters", "Later starters") if analysis.trial.periods else _ARMS.values()

    def mean(value: float) -> str:
        return fixed(value, 0 if abs(value) >= 1000 else 1 if abs(value) >= 10 else 3)

    table = frame[["first", "second"]].map(mean).set_axis(list(groups), axis=1)
    table["Standardized difference"] = frame["standardized"].map(fixed)
    return table.rename_axis("Covariate")


def side_by_side(results: dict[str, Result], title: str, level: float) -> pd.DataFrame:
    """Results from different analyses, each under a label of its own."""
    table = results_table(list(results.values()), level).rename(columns={"Method": title})
    return table.assign(**{title: list(results)})
