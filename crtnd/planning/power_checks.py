"""Refuse the options of a power study that contradict each other, or leave the trial unsaid."""

from collections.abc import Collection
from dataclasses import replace

from crtnd.analysis.methods import named_methods
from crtnd.core.batch import Estimates
from crtnd.core.exposure import Window
from crtnd.core.methods import Method
from crtnd.errors import refusal
from crtnd.findings import OptionName, Remedy
from crtnd.options.planning import PowerOptions
from crtnd.options.reading import BaselineOptions
from crtnd.planning.planned import PlannedTrial
from crtnd.planning.populations import Guessed
from crtnd.simulation.runner import Experiment
from crtnd.support.text import plural

# Options that cannot go together, and why.
CONFLICTS = (
    ("cases", "observed_cases", "each says how large the trial is"),
    ("cv", "icc", "each says how much the clusters vary"),
    ("raw_baseline", "autocorrelation", "a raw baseline never drifts"),
    ("steps", "treated_share", "each says how many clusters are treated"),
    ("allocations", "treated_share", "each says how many clusters are treated"),
)
ONLY_WITHOUT_A_FILE = ("cv", "icc", "size_cv")
ONLY_WITH_A_FILE = ("raw_baseline", "covariates", "categorical", "strata", "allocations")


def _is_set(value: object) -> bool:
    if isinstance(value, bool | str | tuple | list | dict):
        return bool(value)
    return value is not None


def _check_source(given: Collection[str], reading: BaselineOptions, *, has_file: bool) -> None:
    """Check that the clusters' variation comes either from a baseline or from the options."""
    for name in ONLY_WITHOUT_A_FILE if has_file else (*ONLY_WITH_A_FILE, *vars(reading)):
        if name in given and has_file:
            problem = " is for a plan with no baseline. Leave out one or the other."
            raise refusal("not_with_a_baseline", OptionName(name), problem)
        if name in given:
            problem = " needs a baseline. Name its file, or leave this option out."
            raise refusal("needs_baseline", OptionName(name), problem)
    if not (has_file or "cv" in given or "icc" in given):
        problem = "Name a file of baseline tests, or say how much the clusters vary with "
        either = OptionName("cv", "K"), " or ", OptionName("icc", "R")
        raise refusal("variation_unknown", problem, *either, ".")


def check(asked: PowerOptions, reading: BaselineOptions, *, has_file: bool) -> None:
    """Make the checks that need no file."""
    given = {name for name, value in (vars(asked) | vars(reading)).items() if _is_set(value)}
    for one, other, reason in CONFLICTS:
        if {one, other} <= given:
            both = OptionName(one), " or ", OptionName(other)
            raise refusal("conflicting_options", "Give ", *both, f", but not both: {reason}.")
    _check_source(given, reading, has_file=has_file)
    is_known = {
        "relative_risk": "relative_risk" in given,
        "cases": given & {"cases", "observed_cases"},
        "clusters": has_file or given & {"clusters", "steps"},
    }
    for name in is_known:
        if not is_known[name] and (name != asked.solve or asked.target_power is None):
            reason = ", which this plan does not solve for."
            raise refusal("plan_incomplete", "Give ", OptionName(name), reason)
    if asked.solve != "cases" and asked.target_power is None:
        target = OptionName("target_power")
        raise refusal("plan_incomplete", OptionName("solve"), " needs a value of ", target, ".")
    if asked.relative_risk == [1] and (asked.solve == "clusters" or not is_known["cases"]):
        problem = "No trial can detect a relative risk of 1, which is no effect."
        advice = "Change ", OptionName("relative_risk"), "."
        raise refusal("no_effect_to_detect", problem, advice=advice)
    if not all(float(count).is_integer() for count in asked.observed_cases):
        problem = " counts people, so it takes whole numbers."
        raise refusal("bad_whole_number", OptionName("observed_cases"), problem)


def ideal_fits(trial: PlannedTrial, count: int = 1) -> Estimates:
    """Test a few trials with like clusters and a huge effect, which only the design can limit."""
    alike = Guessed(cv=0.01, autocorrelation=0, size_cv=0)
    ideal = PlannedTrial(trial.design, alike, 10, relative_risk=0.1, cases=1e6)
    ideal = replace(ideal, washout=trial.washout, window=trial.window, is_stepped=trial.is_stepped)
    experiment = Experiment(ideal, ("score_exact",), count, seed=0, wanted="test")
    return experiment.fit_chunk(0)[0]["score_exact"]


def check_periods(asked: PowerOptions, trial: PlannedTrial) -> None:
    """Refuse an option that needs periods which the design does not have."""
    if asked.autocorrelation is not None and not trial.is_stepped:
        problem = " is for a stepped wedge. Give its steps, or leave this option out."
        raise refusal("needs_steps", OptionName("autocorrelation"), problem)
    for name in ("build_up", "washout", "exposure_time"):
        if getattr(asked, name) != getattr(PowerOptions, name) and len(trial.design.shape) == 1:
            problem = " counts periods, and this plan has none."
            advice = "Give ", OptionName("periods", "N"), ", or the steps of a stepped wedge."
            raise refusal("no_periods", OptionName(name), problem, advice=advice)
    if trial.washout and not ideal_fits(replace(trial, window=None)).answered.all():
        raise refusal(
            "washout_too_long",
            f"A washout of {plural(asked.washout, 'period')} leaves no period with both arms. "
            "Shorten it, or keep some clusters untreated for more periods.",
        )
    if trial.window:
        _check_window(trial, trial.window)


def _check_window(trial: PlannedTrial, window: Window) -> None:
    """Refuse a window of exposure times that no trial of this design could estimate."""
    if window.first <= trial.washout:
        problem = f"The exposure times {window} start inside the washout, whose data are left out."
        advice = "A window needs no washout, so give ", Remedy(washout=0), "."
        raise refusal("window_in_washout", problem, advice=advice)
    longest = trial.longest_exposure
    if (window.last or window.first) > longest:
        nearest = Window(min(window.first, longest), window.last and longest)
        raise refusal(
            "window_unobserved",
            f"The exposure times {window} go beyond this design, in which no cluster is treated "
            f"for more than {plural(longest, 'period')}.",
            advice=("Plan more periods, or give ", Remedy(exposure_time=str(nearest)), "."),
        )
    if not ideal_fits(trial).answered.all():
        raise refusal(
            "window_confounded",
            f"In this design, the effect at exposure times {window} cannot be told apart from the "
            "effects of the periods, since no untreated cluster gives a comparison for it.",
            advice=("Change the steps, or choose an earlier ", OptionName("exposure_time"), "."),
        )


def exact_scores(asked: PowerOptions) -> list[str]:
    return ["score_exact", "score_adjusted_exact"] if asked.covariates else ["score_exact"]


def chosen_methods(asked: PowerOptions, *, wedge: bool) -> list[Method]:
    """Return the methods that were named, or else the usual ones for the plan."""
    covariates = bool(asked.covariates)
    has_gaps = wedge and asked.washout > 0
    usual = [] if has_gaps else ["log_contrast_exact", "log_contrast"]
    if covariates and not wedge:
        usual.append("covariate_adjusted_exact")
    usual += ["score", "score_adjusted"] if covariates else ["score"]
    usual = exact_scores(asked) if asked.exposure_time else usual + exact_scores(asked)
    methods = named_methods(asked.methods or usual, wedge=wedge)
    to_exact_scores = "Give ", Remedy(methods=exact_scores(asked)), "."
    for method in methods:
        if method.needs_dose:
            problem = f"{method.name} needs a dose, which a planned trial lacks. Leave it out."
            raise refusal("method_needs_dose", problem)
        if method.lacks(covariates=covariates, dose=False):
            problem = f"{method.name} needs covariates. Name them with "
            raise refusal("method_needs_covariates", problem, OptionName("covariates"), ".")
        if asked.exposure_time and not method.uses_every_cell:
            problem = f"Unlike the exact score tests, {method.name} takes no exposure times."
            raise refusal("window_needs_exact_score", problem, advice=to_exact_scores)
        if has_gaps and method.needs_log_contrast:
            problem = f"{method.name} needs every cluster-period, and a washout leaves some out."
            raise refusal("method_needs_every_period", problem, advice=to_exact_scores)
    if wedge and covariates and not any(method.uses_covariates for method in methods):
        problem = "In a stepped wedge, only the adjusted score tests take covariates."
        raise refusal("covariates_unused", problem, advice=to_exact_scores)
    return methods
