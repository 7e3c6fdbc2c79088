"""What `trial_plan` shows of a `Power` or a `Draw`. The words are in `wording/planning.py`."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from crtnd.core.methods import method_named
from crtnd.errors import InputError, refusal
from crtnd.findings import render
from crtnd.options.planning import DrawOptions
from crtnd.planning.draw import Draw
from crtnd.planning.power import prepare
from crtnd.planning.power_results import Power
from crtnd.plots.charts import histograms
from crtnd.plots.style import Plot
from crtnd.support.text import fixed, quoted
from crtnd.wording import planning as wording

# The methods that a plan can follow, and each one's adjusted version.
_ADJUSTED = {
    "score_exact": "score_adjusted_exact",
    "score": "score_adjusted",
    "log_contrast_exact": "covariate_adjusted_exact",
    "log_contrast": "covariate_adjusted",
}


def method_and_adjusted(method: str) -> tuple[str, str]:
    """Return a method's name in a sentence, and the method that adjusts it for covariates."""
    if method not in _ADJUSTED:
        raise refusal(
            "method_not_for_a_plan",
            f"A plan cannot follow the method {quoted(method)}. Choose from "
            f"{', '.join(_ADJUSTED)}, or run crtnd power, which has them all.",
        )
    return method_named(method).phrase, _ADJUSTED[method]


def check(data_file: str | None, **options: Any) -> None:
    """Refuse bad options of `power` or of `randomize`, or a bad baseline, without simulating."""
    DrawOptions.checked(options)
    prepare(data_file, options)


def warnings(*results: Power | Draw) -> list[str]:
    """Return the warnings of all these results, each once."""
    return list(dict.fromkeys(render(each, "report") for one in results for each in one.warnings))


def notes(power: Power) -> list[str]:
    return [render(each, "report") for each in power.notes]


def design(power: Power) -> str:
    """Return the clusters and their randomization, to follow "A trial of"."""
    return wording.design(power.to_dict())


def needs(power: Power, *, with_warnings: bool = True) -> list[str]:
    """Return any warnings, and then what the target power needs."""
    shown = [f"Warning: {words}" for words in warnings(power) if with_warnings]
    return [*shown, *wording.needs(power.to_dict())]


def variation(power: Power) -> str:
    """Return how much the clusters are taken to vary, and why."""
    return " ".join(wording.variation(power.to_dict()))


def estimand(power: Power) -> str:
    """Say what the effect is and what the analysis estimates, for a trial with periods."""
    return wording.estimand(power.to_dict())


def protocol(power: Power) -> str:
    """Return a sample-size paragraph, for a study of one method."""
    return wording.protocol(power.to_dict())


def power_table(power: Power) -> pd.DataFrame:
    """Return power, bias and zero counts, for a study of one method."""
    return wording.results_table(power.to_dict()).drop(columns="Method", errors="ignore")


def ends_table(power: Power) -> pd.DataFrame:
    """Return the power at each end of the CV's confidence interval, if the CV was estimated."""
    return wording.ends_table(power.to_dict()).drop(columns="Method", errors="ignore")


def small_counts(power: Power) -> str:
    """Return where zero counts are commonest, and where the bias is largest."""
    return wording.small_counts(power.to_dict())


def analyses_table(power: Power, simulate: Callable[..., Power]) -> pd.DataFrame:
    """Compare the analyses of an effect that builds up, each by the exact score test.

    `simulate` runs the plan at one point. An analysis that the design rules out has no row.
    """
    periods = power.to_dict()["settings"]["build_up"]
    analyses: dict[str, dict[str, Any]] = {
        "Immediate effect": {},
        f"Washout of {periods - 1}": {"washout": periods - 1},
        f"Exposure time {periods}+": {"exposure_time": f"{periods}+"},
        f"Exposure time 1-{periods}": {"exposure_time": f"1-{periods}"},
    }
    rows = []
    for name, options in analyses.items():
        with suppress(InputError):
            found = simulate(**{"washout": 0, "exposure_time": None} | options).to_dict()
            (row,) = found["results"]
            typical = None if row["bias"] is None else row["estimand"] * math.exp(row["bias"])
            rows.append(
                {
                    "Analysis": name,
                    "It estimates": wording.analysis_target(found["settings"]),
                    "True value": fixed(row["estimand"]),
                    "Typical estimate": fixed(typical),
                    wording.power_title(found): wording.with_mcse(row["power"], row["power_mcse"]),
                }
            )
    return pd.DataFrame(rows)


def most_telling(power: Power) -> tuple[float, float]:
    """Return the relative risk and cases with power nearest a half, where a gain shows best."""
    results = power.to_frame()
    distance = (results["power"] - 0.5).abs() + (results["relative_risk"] == 1)
    row = results.loc[distance.idxmin()]
    return row["relative_risk"], row["cases"]


def cluster_numbers(power: Power) -> list[int]:
    """Return the plan's clusters, then about half, 1.5 times and twice as many, unless fixed."""
    settings = power.to_dict()["settings"]
    if settings["strata"] or settings["allocations"]:
        return []
    own = settings["clusters"] or int(power.to_frame()["clusters"].max())
    counts = settings["steps"] or [round(settings["treated_share"] * own)]
    unit = own // math.gcd(own, *counts)
    others = [unit * math.ceil(own * times / unit) for times in (0.5, 1.5, 2)]
    return list(dict.fromkeys([own, *others]))


def why_not_constrained(power: Power) -> str:
    """Return why no draw can be made from this plan's baseline, or "" if one can."""
    settings, results = power.to_dict()["settings"], power.to_frame()
    if results.empty:
        return "The target is out of reach, so there is no plan to constrain."
    if settings["steps"] and not results["method"].str.startswith("score").all():
        return "In a stepped wedge, only the score tests can adjust for what is balanced."
    if settings["allocations"]:
        return "The plan already follows a constrained set of allocations."
    if not settings["clusters"] == settings["baseline_clusters"] == settings["baseline_rows"]:
        return "Constraining needs a table with one row for each of the trial's own clusters."
    return ""


def balanced_columns(draw: Draw) -> list[str]:
    """Return the columns that were scored or limited."""
    settings = draw.to_dict()["settings"]
    limited = [limit.rpartition("=")[0] for limit in settings["limit"]]
    return list(dict.fromkeys([*settings["balance"], *limited]))


def balance_plot(draw: Draw) -> Plot:
    """Return the scores of all the allocations, and where the kept ones end."""
    marks = {"Kept: left of this line": np.sqrt(draw.to_dict()["cutoff"])}
    return histograms(
        {"All scored": np.sqrt(draw.scores)}, "Square root of the balance score", marks
    )


def balance_legend(draw: Draw) -> str:
    """Describe `balance_plot`, or the limits if there is no score."""
    return wording.balance_legend(draw.to_dict())


def gains_table(by_design: dict[str, Power]) -> pd.DataFrame:
    """Tabulate studies that each have a row for a method, and one for its adjusted version."""
    rows = [
        [name, *power_table(power)[wording.power_title(power.to_dict())]]
        for name, power in by_design.items()
    ]
    return pd.DataFrame(rows, columns=["Randomization", "Unadjusted", "Adjusted"])


def gains_reading(by_design: dict[str, Power]) -> str:
    """Describe `gains_table`, with the unconstrained design first."""
    frames = (power.to_frame() for power in by_design.values())
    return wording.gains(*(share for frame in frames for share in frame["power"]))
