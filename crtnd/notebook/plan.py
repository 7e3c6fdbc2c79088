"""The sentences and tables of a trial plan."""

import numpy as np
import pandas as pd

from crtnd.errors import InputError
from crtnd.planning.planned import MOST_CASES
from crtnd.planning.power_results import Power, results_table
from crtnd.planning.randomize import Draw
from crtnd.plots.charts import histograms
from crtnd.plots.style import Plot
from crtnd.text import fixed, listing, percent, quoted

# The methods that a plan can follow: each one's name in a sentence, and its adjusted version.
_METHODS = {
    "score": ("the score test", "score_adjusted"),
    "log_contrast_exact": ("the exact log-contrast", "covariate_adjusted_exact"),
    "log_contrast": ("the log-contrast", "covariate_adjusted"),
}


def _two_figures(count: int) -> int:
    return int(float(f"{count:.2g}"))


def _points(change: float) -> str:
    return f"{100 * change:+z.0f}".replace("-", "−")


def method_and_adjusted(method: str) -> tuple[str, str]:
    """A method's name in a sentence, and the method that adjusts it for covariates."""
    if method not in _METHODS:
        raise InputError(
            f"A plan cannot follow the method {quoted(method)}. Choose from {', '.join(_METHODS)}, "
            "or run crtnd power, which has them all."
        )
    return _METHODS[method]


def warnings(*results: Power | Draw) -> list[str]:
    """Those of all these results, each once."""
    return list(dict.fromkeys(words for result in results for words in result.warnings))


def needs(power: Power, *, with_warnings: bool = True) -> list[str]:
    """Any warnings, and then the cases needed at each relative risk."""
    record, sentences = power.to_dict(), []
    if with_warnings:
        sentences += [f"Warning: {warning}" for warning in power.warnings]
    for row in record["cases_needed"]:
        if cases := row["cases"]:
            verdict = f"needs about {_two_figures(cases):,} cases"
        else:
            verdict = f"is out of reach: {MOST_CASES:,} cases would give {percent(row['power'])}"
        target = percent(record["settings"]["target_power"])
        sentences.append(
            f"At a relative risk of {row['relative_risk']:g}, {target} power {verdict}."
        )
    return sentences


def power_table(power: Power) -> pd.DataFrame:
    return results_table(power.to_frame()).drop(columns="Method")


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
    marks = {"Kept: left of this line": np.sqrt(draw.to_dict()["cutoff"])}
    return histograms(
        {"All scored": np.sqrt(draw.scores)}, "Square root of the balance score", marks
    )


def balance_legend(draw: Draw) -> str:
    record = draw.to_dict()
    settings = record["settings"]
    return (
        f"Balance on {listing(settings['balance'])}, over {record['scored']:,} allocations. The "
        f"best {percent(settings['keep'], 1)} are {record['kept']:,} allocations."
    )


def gains_table(by_design: dict[str, Power]) -> pd.DataFrame:
    rows = [[name, *power_table(power)["Power"]] for name, power in by_design.items()]
    return pd.DataFrame(rows, columns=["Randomization", "Unadjusted", "Adjusted"])


def gains_reading(by_design: dict[str, Power]) -> str:
    plain, *others = (share for power in by_design.values() for share in power.to_frame()["power"])
    adjusting, constraining, both = (_points(share - plain) for share in others)
    return (
        f"Adjusting changes the power by {adjusting} points, constraining by {constraining}, and "
        f"the two together by {both}."
    )
