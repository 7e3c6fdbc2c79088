"""Refuse the options of a power study that contradict each other, or leave the trial unsaid."""

from collections.abc import Collection

from crtnd.analysis.methods import named_methods
from crtnd.core.methods import Method
from crtnd.errors import refusal
from crtnd.findings import OptionName, Remedy
from crtnd.options.planning import PowerOptions
from crtnd.options.reading import BaselineOptions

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
        raise refusal(
            "variation_unknown",
            "Name a file of baseline tests, or say how much the clusters vary with ",
            *(OptionName("cv", "K"), " or ", OptionName("icc", "R"), "."),
        )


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
    usual += exact_scores(asked)
    methods = named_methods(asked.methods or usual, wedge=wedge)
    for method in methods:
        if method.needs_dose:
            problem = (
                f"Power is simulated for the effect of the arm, but {method.name} needs a dose."
            )
            raise refusal("method_needs_dose", problem, advice="Leave it out.")
        if method.lacks(covariates=covariates, dose=False):
            advice = "Name them with ", OptionName("covariates"), "."
            raise refusal(
                "method_needs_covariates", f"{method.name} needs covariates.", advice=advice
            )
        if has_gaps and method.needs_log_contrast:
            raise refusal(
                "method_needs_every_period",
                f"{method.name} needs every cluster-period, and a washout leaves some out.",
                advice=("Give ", Remedy(methods=exact_scores(asked)), "."),
            )
    if wedge and covariates and not any(method.uses_covariates for method in methods):
        raise refusal(
            "covariates_unused",
            "In a stepped wedge, only score_adjusted and score_adjusted_exact take covariates.",
            advice=("Give ", Remedy(methods=exact_scores(asked)), "."),
        )
    return methods
