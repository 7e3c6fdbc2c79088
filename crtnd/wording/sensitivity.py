"""The few analyses that each ask one question of the primary result, and the role of the rest."""

from typing import NamedTuple

import pandas as pd

from crtnd import diagnostics
from crtnd.analysis.records import Result
from crtnd.analysis.results import Analysis
from crtnd.support.text import level_text, listing
from crtnd.trial import CROSSOVER, WEDGE
from crtnd.wording.results import effect_cells, results_table
from crtnd.wording.terms import method_phrase, terms

_ADJUSTED = {
    "score_exact": "score_adjusted_exact",
    "score": "score_adjusted",
    "log_contrast_studentized": "covariate_adjusted_exact",
    "log_contrast_exact": "covariate_adjusted_exact",
    "log_contrast": "covariate_adjusted",
}
_UNADJUSTED = {adjusted: plain for plain, adjusted in _ADJUSTED.items()}
_UNADJUSTED["covariate_adjusted_by_arm"] = "log_contrast"

DIFFERENT_CLUSTERS = "Comparing only different clusters"
_FIRST_PERIOD = "In the first period with both conditions"
_QUESTIONS = {
    _FIRST_PERIOD: "Does an effect that carries over distort the result?",
    "Without the covariates": "Does the result depend on the adjustment?",
    "With the covariates": "Could a chance imbalance in the covariates explain the result?",
    DIFFERENT_CLUSTERS: "Does the result depend on comparing a cluster with itself at other times?",
    "Comparing clusters with themselves": "What do a cluster's own untreated periods add?",
    "By the randomization alone": "Does the result depend on a large-sample approximation?",
    "Weighting clusters equally": "Do the clusters with the most cases drive the result?",
    "Weighting clusters by cases": "Do clusters with few cases drive the result?",
    "By a model of the counts": "Does a model, in place of the randomization test, agree?",
}


class Check(NamedTuple):
    name: str
    result: Result


def _candidates(analysis: Analysis, primary: str) -> dict[str, str | None]:
    """The method that answers each question which this primary method raises."""
    entry, trial = analysis.method(primary), analysis.trial
    is_adjusted = bool(analysis.adjustment(primary))

    def alike(method: str) -> str:
        return _ADJUSTED[method] if is_adjusted and _ADJUSTED[method] in analysis else method

    found: dict[str, str | None] = {}
    if is_adjusted:
        found["Without the covariates"] = _UNADJUSTED.get(primary)
    else:
        found["With the covariates"] = _ADJUSTED.get(primary)
    # In a crossover every method compares a cluster with itself, since it adds up the periods.
    has_own_controls = trial.kind == WEDGE or (trial.before is not None and not trial.periods)
    is_longitudinal_model = trial.kind == WEDGE and primary.startswith(("glmm", "gee"))
    if has_own_controls and (entry.uses_every_cell or is_longitudinal_model):
        found[DIFFERENT_CLUSTERS] = "score"
    elif has_own_controls:
        found["Comparing clusters with themselves"] = alike("score_exact")
    if entry.exact is None:
        on_log_contrast = entry.needs_log_contrast and not analysis.settings.zero_correction
        exact = "log_contrast_exact" if on_log_contrast else "score_exact"
        found["By the randomization alone"] = alike(exact)
    if entry.needs_log_contrast:
        found["Weighting clusters by cases"] = alike("score_exact")
    elif "log_contrast_exact" in analysis and not analysis.settings.zero_correction:
        found["Weighting clusters equally"] = alike("log_contrast_exact")
    elif entry.exact is not None and DIFFERENT_CLUSTERS not in found:
        found["By a model of the counts"] = alike("score")
    return found


def _before_carry_over(analysis: Analysis) -> list[Check]:
    trial = analysis.trial
    if trial.kind != CROSSOVER:
        return []
    first = int(trial.batch.mixed_periods.argmax())
    if (trial.exposure[:, first] < 0).any():
        return []
    return [Check(_FIRST_PERIOD, each) for each in diagnostics.one_period(analysis, first).results]


def checks(analysis: Analysis) -> list[Check]:
    """Of the methods that were run. None answers two questions."""
    if analysis.primary is None or analysis.primary not in analysis:
        return []
    names: dict[str, str] = {}
    for name, method in _candidates(analysis, analysis.primary).items():
        if method is not None and method in analysis:
            names.setdefault(method, name)
    by_method = [Check(name, analysis[method]) for method, name in names.items()]
    return [*_before_carry_over(analysis), *by_method]


def questions(analysis: Analysis) -> list[str]:
    """What each check asks, and how."""
    lines = []
    for name, result in checks(analysis):
        covariates = listing(map(analysis.label, analysis.adjustment(result.method)), 100)
        how = f"It uses {method_phrase(result.method)}"
        if covariates:
            how += f", with {covariates}"
        elif analysis.adjusted_for:
            how += ", with no covariate"
        if analysis.trial.kind == WEDGE and analysis.method(result.method).needs_log_contrast:
            how += ", which compares only different clusters"
        lines.append(f"{name}. {_QUESTIONS[name]} {how}.")
    return lines


def table(analysis: Analysis) -> pd.DataFrame:
    """The primary result, and then the checks."""
    rows = [Check("Primary analysis", analysis[analysis.primary]), *checks(analysis)]
    ratio = terms(analysis.trial).ratio
    return pd.DataFrame({"Analysis": name} | effect_cells(result, ratio) for name, result in rows)


def caption(analysis: Analysis) -> str:
    return f"Sensitivity analyses, with {level_text(analysis.level)} intervals."


def legend(analysis: Analysis) -> str:
    """What the remarks of `every_method` mean."""
    sentences = ["Every method, with its key in the files of results."]
    if any(analysis.method(result.method).needs_negatives for result in analysis.ratios):
        sentences.append(
            "Those so marked can be biased if the intervention changes care-seeking unevenly "
            "(Wang et al. 2023), and have Normal intervals too."
        )
    if any(result.inference == "normal" for result in analysis.ratios):
        sentences.append("A Normal interval is too narrow with few clusters.")
    return " ".join(sentences)


def _weakness(analysis: Analysis, result: Result) -> str:
    entry = analysis.method(result.method)
    if entry.needs_negatives:
        return "can be biased"
    if entry.needs_log_contrast and analysis.settings.zero_correction:
        return "zero correction"
    return "Normal interval" if result.inference == "normal" else ""


def every_method(analysis: Analysis, *, report: bool = True) -> pd.DataFrame:
    """The headline, the checks and then the rest, each marked with its role or its weakness."""
    roles = {
        result.method: name.lower() for name, result in checks(analysis) if name != _FIRST_PERIOD
    }
    if analysis.primary is not None and analysis.primary in analysis:
        roles = {analysis.primary: "primary" if report else "headline"} | roles
    for result in analysis.ratios:
        roles.setdefault(result.method, _weakness(analysis, result))
    table = results_table([analysis[method] for method in roles], analysis.level, report=report)
    table = table.drop(columns=["Efficacy", "Design"], errors="ignore")
    if report and roles:
        table = table.drop(columns="SE (log)", errors="ignore")
        table.insert(1, "Key", list(roles))
    return table.assign(Remark=list(roles.values()))
