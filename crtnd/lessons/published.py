"""Our numbers beside the paper's. The published ones are for comparison, and feed no result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crtnd import bundled
from crtnd.analysis.results import Analysis
from crtnd.bundled import AWED_COVARIATES as AWED_COVARIATES
from crtnd.bundled import NOT_WEI as NOT_WEI
from crtnd.bundled import RECONSTRUCTED as RECONSTRUCTED
from crtnd.bundled import SEROTYPES_RECONSTRUCTED as SEROTYPES_RECONSTRUCTED
from crtnd.core.methods import LABELS
from crtnd.simulation.performance import MEASURES
from crtnd.simulation.studies import MEASURE_LABELS, Simulation, with_mcse
from crtnd.support.text import MISSING, fixed
from crtnd.trial import Trial

PAPER_REPLICATES, PAPER_DRAWS = 10_000, 100
ROUNDING = 0.005
WEI_SLOPE = "−3.42 (−4.56 to −2.34)"
# The trial's own primary result, as Dufault et al. (2024) quote it.
AWED_EFFICACY = "77.1% (65.3% to 84.9%)"
_KEYS = ["study", "relative_risk", "method"]
_REASONS = {
    "glmm": "The paper fits lme4 to fractional counts (difference 5).",
    "test_positive_fraction": "Not resolved; a possible cause follows.",
}


def is_awed(trial: Trial) -> bool:
    """Whether it was read from the bundled AWED table."""
    return bundled.bundled_name(trial.origin.checksum) == "awed_clusters"


def awed_cells(analysis: Analysis | Mapping[str, Any]) -> pd.DataFrame:
    """One row for each number in Table 3. It matches if it rounds to the printed digits."""
    cells = (
        bundled.table("published_awed")
        .melt("method", var_name="measure", value_name="paper")
        .dropna()
    )
    cells["ours"] = [
        getattr(analysis[method], measure) if method in analysis else np.nan
        for method, measure in zip(cells["method"], cells["measure"], strict=True)
    ]
    return cells.assign(matches=cells["ours"].map(fixed) == cells["paper"].map(fixed))


def awed_table(analysis: Analysis | Mapping[str, Any]) -> pd.DataFrame:
    """Table 3, computed and as published. Rows by method, with a result's fields, will do too."""
    rows = []
    for method, cells in awed_cells(analysis).groupby("method", sort=False):
        row = {"Method": LABELS[method]}
        for side, title in (("ours", "Computed"), ("paper", "Published")):
            value = dict(zip(cells["measure"], cells[side].map(fixed), strict=True))
            row[title] = f"{value['estimate']} ({value['ci_low']} to {value['ci_high']})"
            row[f"SE, {title.lower()}"] = value.get("std_error", MISSING)
        rows.append(row | {"Every digit": "same" if cells["matches"].all() else "differs"})
    return pd.DataFrame(rows)


def simulation_cells(simulation: Simulation) -> pd.DataFrame:
    """One row for each number in Table 1 or 2.

    It matches if it is within rounding plus three Monte Carlo SEs of the difference, which counts
    the paper's own simulation error as well as ours.
    """
    both = simulation.to_frame().merge(
        bundled.table("published_simulations"), on=_KEYS, suffixes=("", "_paper")
    )
    parts = [
        both[[*_KEYS, "replicates", "failed"]].assign(
            measure=name, ours=both[name], paper=both[f"{name}_paper"], mcse=both[f"{name}_mcse"]
        )
        for name in MEASURES
    ]
    cells = pd.concat(parts).sort_index(kind="stable").dropna(subset="paper").reset_index(drop=True)
    cells["gap"] = cells["ours"] - cells["paper"]
    noise = cells["mcse"] * np.sqrt(1 + cells["replicates"] / PAPER_REPLICATES)
    return cells.assign(matches=cells["gap"].abs() <= ROUNDING + 3 * noise)


def simulation_table(simulation: Simulation) -> pd.DataFrame:
    """Each cell reads "ours (published)", with a dagger where they differ."""
    rows = []
    for (risk, method), cells in simulation_cells(simulation).groupby(_KEYS[1:], sort=False):
        row = {
            "λ": f"{risk:g}",
            "Method": LABELS[method],
            **dict.fromkeys(MEASURE_LABELS.values(), MISSING),
        }
        for cell in cells.itertuples():
            mark = "" if cell.matches else "† "
            row[MEASURE_LABELS[cell.measure]] = f"{mark}{fixed(cell.ours, 3)} ({fixed(cell.paper)})"
        rows.append(row | {"Failed": int(cells["failed"].iloc[0])})
    return pd.DataFrame(rows)


def comparison_reading(simulation: Simulation) -> str:
    """How many numbers match, in a sentence."""
    cells = simulation_cells(simulation)
    errors = cells.groupby("measure", sort=False)["mcse"].max()
    largest = ", ".join(
        f"{_lower(MEASURE_LABELS[name])} {fixed(error, 3)}" for name, error in errors.items()
    )
    return (
        f"{cells['matches'].sum()} of the {len(cells)} published numbers match, and the largest "
        f"gap is {fixed(cells['gap'].abs().max(), 3)}. Our Monte Carlo SEs are at most: "
        f"{largest}."
    )


def mismatches(*simulations: Simulation) -> pd.DataFrame:
    """The numbers that differ, each with its cause if that is known."""
    cells = pd.concat(map(simulation_cells, simulations))

    def reason(method: str, risk: float) -> str:
        if method == "glmm" or (method in _REASONS and risk < 1):
            return _REASONS[method]
        return "No known cause."

    return pd.DataFrame(
        {
            "Where": f"Table {1 if cell.study == 'parallel' else 2}, λ = {cell.relative_risk:g}",
            "Number": f"{LABELS[cell.method]}: {_lower(MEASURE_LABELS[cell.measure])}",
            "Ours": fixed(cell.ours, 3),
            "Paper": fixed(cell.paper),
            "Why": reason(cell.method, cell.relative_risk),
        }
        for cell in cells[~cells["matches"]].itertuples()
    )


def _lower(label: str) -> str:
    return label[0].lower() + label[1:]


def measure(simulation: Simulation, method: str, name: str, relative_risk: float = 0.6) -> float:
    """One number of a simulation, such as a method's "coverage"."""
    rows = simulation.to_frame().set_index(["method", "relative_risk"])
    return float(rows.loc[(method, relative_risk), name])


def performance_table(
    simulations: dict[str, Simulation], title: str, measures: str
) -> pd.DataFrame:
    """Chosen measures with their Monte Carlo SEs, for studies that have no published numbers."""
    return pd.DataFrame(
        {
            title: name,
            "Method": LABELS[row["method"]],
            **{MEASURE_LABELS[m]: with_mcse(row[m], row[f"{m}_mcse"]) for m in measures.split()},
            "Failed": row["failed"],
        }
        for name, simulation in simulations.items()
        for row in simulation.to_frame().to_dict("records")
    )


def size_reading(replicates: int, draws: int | None = None) -> str:
    """Whether a run is as large as the paper's, in a sentence."""
    ours, paper = f"{replicates:,} replicates", f"{PAPER_REPLICATES:,}"
    if draws:
        ours += f" and {draws:,} ascertainment draws"
        paper += f" and {PAPER_DRAWS}"
    if replicates == PAPER_REPLICATES and draws in (None, PAPER_DRAWS):
        return f"This run is at the paper's size: {ours}."
    return f"This run is not at the paper's size: it has {ours}, and the paper has {paper}."


def with_error(simulation: Simulation, method: str, name: str, relative_risk: float = 0.6) -> str:
    """The same number as `measure`, in words, with its Monte Carlo SE."""
    value, error = (measure(simulation, method, name + end, relative_risk) for end in ("", "_mcse"))
    return f"{fixed(value, 3)} (Monte Carlo SE {fixed(error, 3)})"
