"""The sentences and tables about a power study or a draw, from what its `to_dict` gives."""

import math
from typing import Any, TypeAlias

import pandas as pd

from crtnd import __version__
from crtnd.core.exposure import Window
from crtnd.core.methods import method_named
from crtnd.support.text import big, figures, fixed, level_text, listing, percent, plural

Record: TypeAlias = dict[str, Any]

RANGE = "with the range that Monte Carlo error allows (95%)"
_DESIGNS = {
    "complete": "complete randomization",
    "stratified": "stratified randomization",
    "listed": "constrained randomization",
}
_AXES = {"relative_risk": "Relative risk", "cases": "Cases", "clusters": "Clusters"}
_ANSWERS = {
    "relative_risk": "Weakest relative risk",
    "cases": "Cases needed",
    "clusters": "Clusters needed",
}


def with_mcse(value: float | None, mcse: float | None) -> str:
    if mcse is None or math.isnan(mcse):
        return fixed(value, 3)
    return f"{fixed(value, 3)} ({fixed(mcse, 3)})"


def _amount(axis: str, value: float) -> str:
    return f"{value:g}" if axis == "relative_risk" else f"{value:,.0f}"


def _cases(power: Record) -> str:
    return "observed cases" if power["settings"].get("cases_are_observed") else "cases"


def _shown_axes(power: Record, rows: list[Record], but: str = "") -> list[str]:
    """List the axes that get a column. The clusters do only if the heading cannot give them."""
    usual = power["settings"]["clusters"]
    same = all(row.get("clusters", usual) == usual for row in rows)
    return [axis for axis in _AXES if axis != but and not (axis == "clusters" and same)]


def _row_names(power: Record, row: Record, axes: list[str]) -> dict[str, str]:
    titles = _AXES | {"cases": _cases(power).capitalize()}
    return {titles[axis]: _amount(axis, row[axis]) for axis in axes} | {"Method": row["method"]}


def heading(power: Record) -> str:
    settings = power["settings"]
    design = settings["design"]
    design = _DESIGNS.get(design, design)
    if settings["clusters"] and "clusters" not in _shown_axes(power, power["results"]):
        design = f"{plural(settings['clusters'], 'cluster')}, {design}"
    return (
        f"{design[0].upper()}{design[1:]}, {plural(settings['replicates'], 'simulated trial')} "
        f"for each row, seed {settings['seed']}. Tests are two-sided at the "
        f"{level_text(1 - settings['level'])} level. Monte Carlo SEs are in brackets."
    )


def _effect(settings: Record) -> str:
    """Say how the simulated effect changes with exposure time."""
    if (last := settings["build_up"]) == 1:
        return "an immediate and constant effect"
    return f"an effect that grows in equal steps on the log scale until treated period {last}"


def analysis_target(settings: Record) -> str:
    """Say what the analysis estimates, to follow the word "estimates"."""
    if settings["exposure_time"]:
        window = Window.parse(settings["exposure_time"])
        if window.last is None:
            return f"the established effect, from treated period {window.first} on"
        if window.is_average:
            return f"the effect averaged over treated periods {window.first} to {window.last}"
        return f"the effect in treated period {window.first}"
    if washout := settings.get("washout"):
        return f"one effect for all treated periods after a washout of {plural(washout, 'period')}"
    return "one effect for all treated periods"


def _has_own_estimand(power: Record) -> bool:
    return any(row.get("estimand") not in (None, row["relative_risk"]) for row in power["results"])


def estimand(power: Record) -> str:
    """Say what the effect is and what is estimated, for a trial with periods."""
    settings = power["settings"]
    if not settings["periods"]:
        return ""
    truth = "its true value, the estimand" if _has_own_estimand(power) else "the full effect"
    return (
        f"The trials have {_effect(settings)}. The analysis estimates {analysis_target(settings)}, "
        f"and the bias is measured from {truth}."
    )


def power_title(power: Record) -> str:
    """Name the share of trials that reject, which is no power at a relative risk of 1."""
    has_effect = {row["relative_risk"] != 1 for row in power["results"]}
    if has_effect == {True, False}:
        return "Power or type I error"
    return "Type I error" if has_effect == {False} else "Power"


def results_table(power: Record) -> pd.DataFrame:
    axes = _shown_axes(power, power["results"])
    has_estimand = _has_own_estimand(power)
    title = power_title(power)
    return pd.DataFrame(
        {
            **_row_names(power, row, axes),
            **({"Estimand": fixed(row["estimand"], 3)} if has_estimand else {}),
            title: with_mcse(row["power"], row["power_mcse"]),
            "Bias (log)": with_mcse(row["bias"], row["bias_mcse"]),
            "Zero count": percent(row["zero_cell_share"], 1),
            "No estimate": f"{row['failed']:,}",
        }
        for row in power["results"]
    )


def ends_table(power: Record) -> pd.DataFrame:
    """Tabulate the power at the estimate of the clusters' CV, and at each end of its interval."""
    rows = [row for row in power["results"] if row.get("power_at_cv_low") is not None]
    axes = _shown_axes(power, rows)
    keys = {"cv_low": "power_at_cv_low", "cv": "power", "cv_high": "power_at_cv_high"}
    titles = {"cv_low": "Power at low CV", "cv": "At estimate", "cv_high": "At high CV"}
    return pd.DataFrame(
        _row_names(power, row, axes)
        | {
            f"{titles[end]} ({fixed(power['variation'][end])})": fixed(row[key], 3)
            for end, key in keys.items()
        }
        for row in rows
    )


def _range(row: Record, unknown: str) -> str:
    low, high = row.get(f"{unknown}_low"), row.get(f"{unknown}_high")
    if low is not None and high is not None:
        return " to ".join(dict.fromkeys([_amount(unknown, low), _amount(unknown, high)]))
    if low is not None:
        return f"{_amount(unknown, low)} or more"
    return fixed(None) if high is None else f"{_amount(unknown, high)} or less"


def solved_table(power: Record) -> pd.DataFrame:
    unknown = power["settings"]["solve"]
    axes = _shown_axes(power, power["solved"], but=unknown)
    return pd.DataFrame(
        {
            **_row_names(power, row, axes),
            _ANSWERS[unknown]: _amount(unknown, row[unknown]) if row[unknown] else "out of reach",
            "Range": _range(row, unknown),
            "Power there": with_mcse(row["power"], row["power_mcse"]),
        }
        for row in power["solved"]
    )


def _phrase(power: Record, axis: str, value: float) -> str:
    if axis == "relative_risk":
        return f"a relative risk of {value:g}"
    return f"{_amount(axis, value)} {_cases(power) if axis == 'cases' else axis}"


def needs(power: Record) -> list[str]:
    """Write a sentence for each thing that was solved for."""
    unknown, target = power["settings"]["solve"], power["settings"]["target_power"]
    axes, sentences = _shown_axes(power, power["solved"], but=unknown), []
    for row in power["solved"]:
        if row[unknown]:
            amount = _phrase(power, unknown, row[unknown])
            verdict = f"needs {amount} (Monte Carlo range {_range(row, unknown)})"
        else:
            furthest = _phrase(power, unknown, row["searched_to"])
            verdict = f"is out of reach: {furthest} would give {percent(row['power'])}"
        given = listing(_phrase(power, axis, row[axis]) for axis in axes)
        sentences.append(f"At {given}, {level_text(target)} power {verdict}.")
    return sentences


def variation(power: Record) -> list[str]:
    """Say what the simulated clusters are like, and where that comes from."""
    facts, settings = power["variation"], power["settings"]
    if facts is None:
        return []
    if facts["model"] == "given":
        icc = "" if settings["icc"] is None else f", from an ICC of {settings['icc']:g}"
        sizes = f"vary with a CV of {facts['size_cv']:g}" if facts["size_cv"] else "be equal"
        sentences = [
            "The clusters' odds of a positive test are assumed to have a coefficient of variation "
            f"(CV) of {facts['cv']:.3g}{icc}, and their sizes to {sizes}."
        ]
    elif facts["model"] == "raw":
        sentences = [
            "The baseline's counts are taken as true and unchanging, so its sampling noise counts "
            "as real variation between clusters, and no cluster drifts."
        ]
    else:
        sentences = [
            f"From the baseline's {plural(facts['baseline_cases'], 'case')}, after removing "
            "sampling noise, the clusters' odds of a positive test have a coefficient of "
            f"variation (CV) of {fixed(facts['cv'])} (95% CI {fixed(facts['cv_low'])} to "
            f"{fixed(facts['cv_high'])})."
        ]
    if (periods := facts["baseline_periods"] or 0) > 1:
        sentences.append(
            f"Each simulated trial starts from one of its {periods} periods, at random."
        )
    if source := facts["autocorrelation_source"]:
        how = {
            "given": "as given",
            "estimated": "as estimated from the baseline's periods",
            "assumed": "which is assumed, since no baseline periods show it",
        }
        sentences.append(
            "Clusters drift from period to period, with an autocorrelation of "
            f"{fixed(facts['autocorrelation'])}, {how[source]}."
        )
    ratio = f"{round(facts['negatives_per_case'], 2):g}"
    return [*sentences, f"The ratio of test-negatives to cases is taken as {ratio} to 1."]


def design(power: Record) -> str:
    """Describe the design, as in "24 clusters with 12 treated, under complete randomization"."""
    settings = power["settings"]
    clusters, steps, share = settings["clusters"], settings["steps"], settings["treated_share"]
    is_fixed = settings["solve"] != "clusters"
    if steps:
        counts = f"{listing(steps, len(steps))} of {'the' if is_fixed else 'every'} {clusters}"
        arms = f"{len(steps)} periods in a stepped wedge, where {counts} clusters start in turn"
    elif is_fixed:
        arms = f"{clusters} clusters with {round(share * clusters)} treated"
    else:
        arms = f"parallel arms with {percent(share)} of the clusters treated"
    if settings["periods"] and not steps:
        arms += f", followed for {plural(settings['periods'], 'period')}"
    how = "under complete randomization"
    if settings["allocations"]:
        how = f"drawn from a constrained set of {plural(settings['allocations'], 'allocation')}"
    elif settings["strata"]:
        how = f"randomized within the strata of {settings['strata']}"
    return f"{arms}, {how}"


def _conditions(settings: Record) -> list[str]:
    """List what else the simulation took for granted."""
    conditions = [_effect(settings)]
    if settings["sensitivity"] == settings["specificity"] == 1:
        conditions.append("a perfect diagnostic test")
    else:
        sensitivity, specificity = (level_text(settings[x]) for x in ("sensitivity", "specificity"))
        conditions.append(f"a test of {sensitivity} sensitivity and {specificity} specificity")
    mean, cv = settings["ascertainment"], settings["ascertainment_cv"]
    if (mean, cv) == (1, 0):
        return [*conditions, "equal care-seeking in both arms"]
    return [*conditions, f"care-seeking that treatment multiplies by {mean:g} (CV {cv:g})"]


def _as_cv_varies(power: Record) -> list[str]:
    """Give the power that is nearest the target, and its range over the CV's interval."""
    rows = [row for row in power["results"] if row["relative_risk"] != 1]
    if not rows:
        return []
    target = power["settings"]["target_power"] or 0.8
    row = min(rows, key=lambda row: abs(row["power"] - target))
    given = listing(_phrase(power, axis, row[axis]) for axis in _AXES)
    words = f"With {given}, the power is {percent(row['power'])}"
    if row["power_at_cv_low"] is not None:
        ends = f"{percent(row['power_at_cv_high'])} to {percent(row['power_at_cv_low'])}"
        words += f", or {ends} over the confidence interval of the CV"
    return [f"{words}."]


def protocol(power: Record) -> str:
    """Write a sample-size paragraph, for a study of one method."""
    settings = power["settings"]
    method = method_named([*power["results"], *power["solved"]][0]["method"])
    analysis = method.phrase
    if settings["covariates"] and method.uses_covariates:
        analysis += f", with the covariates {listing(settings['covariates'])}"
    if settings["zero_correction"] and method.needs_log_contrast:
        analysis += f", with {settings['zero_correction']:g} added to the counts if any was zero"
    if settings["periods"] or settings["washout"]:
        analysis += f", which estimates {analysis_target(settings)}"
    cases = "Cases are the test-positives expected in all if the intervention has no effect."
    if settings["cases_are_observed"]:
        cases = "The trial runs until it has observed the stated number of test-positives."
    sentences = [
        f"Power was estimated by simulation (crtnd {__version__}, "
        f"{plural(settings['replicates'], 'trial')} for each setting, seed {settings['seed']}) "
        f"for a test-negative trial of {design(power)}.",
        f"Each trial was analysed by {analysis}. The test was two-sided at the "
        f"{level_text(1 - settings['level'])} level.",
        *variation(power),
        f"The simulation assumes {listing(_conditions(settings))}.",
        cases,
    ]
    return " ".join([*sentences, *needs(power), *_as_cv_varies(power)])


def small_counts(power: Record) -> str:
    def place(row: Record) -> str:
        return listing(_phrase(power, axis, row[axis]) for axis in ("cases", "relative_risk"))

    sentences = []
    if rows := [row for row in power["results"] if row["zero_cell_share"] is not None]:
        sparse = max(rows, key=lambda row: row["zero_cell_share"])
        share = percent(sparse["zero_cell_share"], 1)
        sentences.append(f"Up to {share} of the trials have a zero count, at {place(sparse)}.")
    if rows := [row for row in power["results"] if row["bias"] is not None]:
        worst = max(rows, key=lambda row: abs(row["bias"]))
        truth = worst.get("estimand", worst["relative_risk"])
        sentences.append(
            f"The largest bias is at {place(worst)}, where a true {fixed(truth)} is typically "
            f"estimated as {fixed(truth * math.exp(worst['bias']))}."
        )
    return " ".join(sentences)


def gains(plain: float, adjusted: float, constrained: float, both: float) -> str:
    def points(share: float) -> str:
        return f"{100 * (share - plain):+z.0f}".replace("-", "−")

    return (
        f"Adjusting changes the power by {points(adjusted)} points, constraining by "
        f"{points(constrained)}, and the two together by {points(both)}."
    )


def balance_legend(draw: Record) -> str:
    settings = draw["settings"]
    if not settings["balance"]:
        return f"{draw['kept']:,} of {draw['scored']:,} allocations are within the limits."
    scored = draw.get("within_limits", draw["scored"])
    limits = " that are within the limits" if settings.get("limit") else ""
    return (
        f"Balance on {listing(settings['balance'])}, over {scored:,} allocations"
        f"{limits}. The best {percent(settings['keep'], 1)} are {draw['kept']:,} allocations."
    )


def how_drawn(draw: Record) -> str:
    settings = draw["settings"]
    scope = "all" if draw["enumerated"] else "a random sample of"
    candidates = f"{scope} {plural(draw['scored'], 'allocation')}"
    drew = f"Seed {settings['seed']} drew number {draw['drawn']:,}"
    sentences = []
    if limits := settings.get("limit"):
        met = draw["within_limits"]
        sentences.append(f"Of {candidates}, {met:,} are within the limits {listing(limits)}.")
        candidates = "these"
    if settings["balance"]:
        sentences.append(
            f"Scored {candidates} for balance on {listing(settings['balance'])}, and kept the best "
            f"{big(draw['kept'])} (scores up to {figures(draw['cutoff'])})."
        )
        drew += f", which scores {figures(draw['score'])}"
    if not sentences:
        within = f" within the strata of {settings['strata']}" if settings["strata"] else ""
        sentences.append(f"Listed {candidates}{within}, with nothing to balance.")
    return " ".join([*sentences, f"{drew}."])


def assignment(draw: Record) -> list[str]:
    """List the clusters of each arm, or of each start."""
    steps = draw["settings"].get("steps")
    labels: dict[int | None, str] = {1: "Treated", 0: "Control"}
    if steps:
        labels = {period: f"From period {period}" for period in range(1, len(steps) + 1)}
        labels[None] = "Never treated"
    groups: dict[str, list[str]] = {label: [] for label in labels.values()}
    for row in draw["assignment"]:
        groups[labels[row["start" if steps else "treated"]]].append(row["cluster"])
    return [f"{label}: {', '.join(names)}" for label, names in groups.items() if names]
