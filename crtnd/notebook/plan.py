"""The sentences and tables of a trial plan."""

import numpy as np
import pandas as pd

from crtnd.planning.power import MOST_CASES
from crtnd.planning.power_results import Power
from crtnd.planning.randomize import Draw
from crtnd.plots.charts import histograms
from crtnd.plots.style import Plot
from crtnd.simulation.studies import with_mcse
from crtnd.text import fixed, percent


def needs(power: Power) -> list[str]:
    target = percent(power._settings["target_power"])
    return [
        f"At a relative risk of {row['relative_risk']:g}, {target} power "
        + (
            f"needs about {round(row['cases'], 2 - len(str(row['cases']))):,} cases."
            if row["cases"]
            else f"is out of reach: {MOST_CASES:,} cases would give {percent(row['power'])}."
        )
        for row in power._needed
    ]


def power_table(power: Power) -> pd.DataFrame:
    return power._table().drop(columns="Method")


def small_counts(power: Power) -> str:
    results = power.to_frame()
    sparse = results.loc[results["zero_cell_share"].idxmax()]
    worst = results.loc[results["bias"].abs().fillna(0).idxmax()]
    return (
        f"Up to {percent(sparse['zero_cell_share'], 1)} of the trials have a zero count, at "
        f"{sparse['cases']:,.0f} cases and a relative risk of {sparse['relative_risk']:g}. The "
        f"largest bias is at {worst['cases']:,.0f} cases and a relative risk of "
        f"{worst['relative_risk']:g}, which is typically estimated as "
        f"{fixed(worst['relative_risk'] * np.exp(worst['bias']))}."
    )


def most_telling(power: Power) -> tuple[float, float]:
    """The relative risk and cases with power nearest a half, where a gain shows best."""
    results = power.to_frame()
    row = results.loc[(results["power"] - 0.5).abs().idxmin()]
    return row["relative_risk"], row["cases"]


def balance_plot(draw: Draw) -> Plot:
    marks = {"Kept: left of this line": np.sqrt(draw._record["cutoff"])}
    return histograms(
        {"All scored": np.sqrt(draw._scores)}, "Square root of the balance score", marks
    )


def gains_table(by_design: dict[str, Power]) -> pd.DataFrame:
    rows = [
        [name, *(with_mcse(row["power"], row["power_mcse"]) for row in power._rows)]
        for name, power in by_design.items()
    ]
    return pd.DataFrame(rows, columns=["Randomization", "Unadjusted", "Adjusted"])


def gains_reading(by_design: dict[str, Power]) -> str:
    plain, *others = (row["power"] for power in by_design.values() for row in power._rows)
    adjusting, constraining, both = (f"{100 * (x - plain):+z.0f}".replace("-", "−") for x in others)
    return (
        f"Adjusting changes the power by {adjusting} points, constraining by {constraining}, and "
        f"the two together by {both}."
    )
