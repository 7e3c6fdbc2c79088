"""What a write-up of the trial must state: the methods of this very run, and their assumptions."""

from crtnd import __version__
from crtnd.analysis.records import SLOPE
from crtnd.analysis.results import Analysis
from crtnd.core.methods import RATE
from crtnd.support.text import big, level_text, listing, plural
from crtnd.trial import CROSSOVER, WEDGE
from crtnd.wording import headline, prose, sensitivity
from crtnd.wording.terms import method_phrase, terms

_WANG = (
    "Wang B, Dufault SM, Small DS, Jewell NP (2023). Randomization inference for "
    "cluster-randomized test-negative designs with application to dengue studies. Annals of "
    "Applied Statistics 17(2)."
)
_JEWELL = "Jewell NP, Dufault S, Cutcher Z, Simmons CP, Anders KL (2019). Biostatistics 20:332."
_BRAUN = "Braun TM, Feng Z (2001). Journal of the American Statistical Association 96:1424."
_KINDS = {WEDGE: "stepped-wedge", CROSSOVER: "crossover"}
_WEDGE_GLMM = (
    "a logistic mixed model with period effects and random intercepts for clusters and "
    "cluster-periods"
)
# The methods that are neither built on the log-contrast nor score tests.
_PARALLEL_MODELS = {
    "odds_ratio": "the ratio of the arms' pooled odds of a positive test, with a "
    "permutation variance",
    "odds_ratio_jewell": "the ratio of the arms' pooled odds of a positive test, with the variance "
    "of Jewell et al. (2019)",
    "test_positive_fraction": "the difference between the arms' mean test-positive fractions",
    "glmm": "a logistic mixed model with a random cluster intercept",
    "gee": "logistic regression on the clusters' counts, with a sandwich variance",
    "gee_exchangeable": "a logistic GEE with exchangeable participants and the Mancl–DeRouen "
    "sandwich variance",
}
_WEDGE_MODELS = {
    "glmm": f"{_WEDGE_GLMM}, fitted to the periods that had both arms",
    "glmm_all_periods": f"{_WEDGE_GLMM}, fitted to all periods",
    "gee": "a logistic GEE with period effects and exchangeable periods within a cluster",
    "gee_no_period": "a logistic GEE with exchangeable periods and no period effects",
}


def _data(analysis: Analysis) -> list[str]:
    trial, washout = analysis.trial, analysis.settings.washout
    design = f"{_KINDS.get(trial.kind, 'parallel-arm')} trial"
    design = f"{design} of cases per person-time" if trial.is_rate else f"test-negative {design}"
    over = f" over {len(trial.periods)} periods" if trial.periods else ""
    sentences = [
        f"We analysed a cluster-randomized {design}, with "
        f"{plural(len(trial.clusters), 'cluster')}{over}."
    ]
    if washout:
        after = ", and as many after treatment stopped," if trial.kind == CROSSOVER else ""
        sentences.append(
            f"We left out each cluster's first {plural(washout, 'treated period')}{after} as a "
            "washout."
        )
    if any(lost.reason != "washout" for lost in trial.left_out):
        sentences.append("The flow diagram counts all that was left out, with the reasons.")
    if gaps := int((~trial.batch.observed).sum()):
        sentences.append(
            f"We took {plural(gaps, 'cluster-period')} as unobserved, and imputed none."
        )
    return sentences


def _model(analysis: Analysis) -> str:
    if analysis.trial.is_rate:
        return "a quasi-Poisson model of cases per person-time"
    return "a quasi-likelihood logistic model of a positive test"


def _on_residuals(analysis: Analysis, method: str) -> list[str]:
    ratio = terms(analysis.trial).ratio
    sentences = [
        f"For each hypothesized {ratio}, we fitted {_model(analysis)} with that effect held fixed, "
        "allowing for overdispersion, and tested whether its residuals went with the allocation, "
        "in the manner of Braun and Feng (2001). The estimate is the value at which they did not."
    ]
    if analysis.fits.batch_for(analysis.method(method)).is_wedge:
        before = "" if analysis.trial.before is None else ", those before the trial included"
        sentences.append(
            f"The model used every observed cluster-period{before}. It had an intercept for each "
            "period, and a random effect for each cluster where its variance was above zero."
        )
    return sentences


def _on_log_contrasts(analysis: Analysis, method: str) -> list[str]:
    words, correction = terms(analysis.trial), analysis.settings.zero_correction
    sentences = [
        f"Each cluster's outcome was the log of its ratio of {words.positives} to "
        f"{words.negatives}, and the log {words.ratio} was estimated by comparing the arms' means "
        "of this log-contrast (Wang et al. 2023)."
    ]
    if analysis.trial.periods:
        weights = "optimal" if method == "log_contrast_optimal" else "equal"
        sentences.append(
            "Arms were compared within each period that had both, and periods were given "
            f"{weights} weights."
        )
    if correction:
        counts = "the cases" if words.is_rate else "both counts"
        sentences.append(f"We added {correction:g} to {counts} of every cluster.")
    return sentences


def _estimator(analysis: Analysis, method: str) -> list[str]:
    entry, has_periods = analysis.method(method), bool(analysis.trial.periods)
    estimated = f"The {terms(analysis.trial).ratio} was estimated from"
    if entry.uses_every_cell:
        sentences = _on_residuals(analysis, method)
    elif entry.is_score_test:
        sentences = [f"{estimated} {_model(analysis)}, with overdispersion between clusters."]
        if has_periods:
            sentences.append(
                "It had an intercept for each period in which both arms were observed."
            )
    elif entry.needs_log_contrast:
        sentences = _on_log_contrasts(analysis, method)
    else:
        sentences = [f"{estimated} {(_WEDGE_MODELS if has_periods else _PARALLEL_MODELS)[method]}."]
    if "stratified" in analysis[method].design:
        strata = analysis.label(analysis.settings.strata or "")
        sentences.append(f"Arms were compared within strata of {strata}.")
    if covariates := listing(map(analysis.label, analysis.adjustment(method)), 100):
        sentences.append(f"The estimate was adjusted for {covariates}.")
    return sentences


def _inference(analysis: Analysis, method: str) -> str:
    result = analysis[method]
    interval = f"The two-sided p-value and the {level_text(analysis.level)} confidence interval"
    if result.inference == "normal":
        return f"{interval} came from a Normal approximation."
    if result.inference == "t":
        variance = ", with a variance that allowed for a cluster's correlation over time,"
        return (
            f"{interval} came from a score test{variance if analysis.trial.periods else ''} on a t "
            "distribution with the clusters' degrees of freedom; the interval inverts the test."
        )
    randomization = analysis.fits.randomization_for(analysis.method(method))
    scope = (
        f"all {big(randomization.count)}"
        if randomization.enumerated
        else f"{big(randomization.draws)} randomly drawn"
    )
    test = "studentized " if method == "log_contrast_studentized" else ""
    return (
        f"{interval} came from a {test}randomization test over {scope} allocations, under "
        f"{headline.DESIGNS[result.design]}; the interval inverts the test for a constant effect. "
        f"{headline.exactness(analysis, method)}"
    )


def _secondary(analysis: Analysis) -> list[str]:
    sentences, words = [], terms(analysis.trial)
    if analysis.endpoints:
        sentences.append(
            f"Each secondary endpoint set its own {words.positives} against all {words.negatives}, "
            f"by {prose.part_methods(analysis, analysis.endpoints)}."
        )
    if analysis.subgroups:
        sentences.append(
            f"Subgroups by {listing(map(analysis.label, analysis.interactions), 100)} were "
            f"analysed apart, by {prose.part_methods(analysis, analysis.subgroups)}, with a score "
            "test of interaction whose variance came from the clusters."
        )
    if analysis.by_exposure:
        sentences.append(
            "The effect at each exposure time came from the untreated cluster-periods and those at "
            f"that time, by {prose.part_methods(analysis, analysis.by_exposure)}."
        )
    if RATE.name in analysis:
        sentences.append(
            "We also compared cases per person-time, by the unadjusted exact score test."
        )
    if analysis.on_scale(SLOPE):
        whose = "each participant's own value of " if prose.has_own_doses(analysis) else ""
        sentences.append(
            f"We related the log {words.ratio} to {whose}"
            f"{analysis.label(analysis.settings.dose or '')}, with the randomized arm as an "
            f"instrument, by {method_phrase(prose.leading_slope(analysis).method)}."
        )
    if sentences:
        sentences.append("No secondary analysis was adjusted for multiplicity.")
    return sentences


def methods_paragraph(analysis: Analysis, method: str | None = None) -> str:
    """What was done, and nothing that was not."""
    method = method or analysis.primary
    if method is None or method not in analysis:
        return "No paragraph is given, because the headline method could not be computed."
    sentences = [*_data(analysis), *_estimator(analysis, method), _inference(analysis, method)]
    if method == analysis.primary:
        if analysis.settings.primary is None:
            sentences.append("The method was not named in advance: the software's rule chose it.")
        if checks := [check.name.lower() for check in sensitivity.checks(analysis)]:
            sentences.append(f"The sensitivity analyses were these: {'; '.join(checks)}.")
    sentences += _secondary(analysis)
    ratio = terms(analysis.trial).ratio
    sentences.append(f"Efficacy is one minus the {ratio}. We used crtnd {__version__}.")
    return " ".join(sentences)


def references(analysis: Analysis) -> list[str]:
    has_braun = "Braun and Feng" in methods_paragraph(analysis)
    cited = {_BRAUN: has_braun, _JEWELL: "odds_ratio_jewell" in analysis, _WANG: True}
    return [reference for reference, is_cited in cited.items() if is_cited]


def _on_the_outcome(analysis: Analysis) -> list[str]:
    if analysis.trial.is_rate:
        return [
            "The intervention does not change whether a case seeks care or is detected. With no "
            "test-negatives, nothing corrects for that.",
            "The person-time is measured alike in both arms.",
        ]
    return [
        "The intervention does not change the illnesses that test negative.",
        "If it changes who comes to a clinic, it does so equally for people who would test "
        "positive and negative. The change may differ between clusters.",
    ]


def _on_time(analysis: Analysis) -> list[str]:
    washout = plural(analysis.settings.washout, "period") if analysis.settings.washout else ""
    start = f"{washout} after a cluster starts" if washout else "as soon as a cluster starts"
    sentences = [f"The effect is at its full size {start}, and does not grow or fade."]
    if analysis.trial.kind == CROSSOVER:
        stop = f"{washout} after treatment stops" if washout else "as soon as treatment stops"
        sentences.append(
            f"The effect is gone {stop}. Any that carries over makes the intervention look weaker."
        )
    return sentences


def assumptions(analysis: Analysis) -> list[str]:
    trial, design = analysis.trial, headline.DESIGNS[analysis.fits.declared.design.name]
    sentences = [
        f"Clusters were allocated by {design}, with no further restriction.",
        *_on_the_outcome(analysis),
        f"The {terms(trial).ratio} is the same in every cluster, and one cluster's arm does not "
        "affect another's illness. Spillover usually makes the effect look smaller.",
        "The test is accurate. False positives pull the estimate towards no effect.",
        *(_on_time(analysis) if trial.periods else []),
    ]
    if trial.empty_clusters or not trial.batch.observed.all():
        sentences.append("Whether a cluster was observed has nothing to do with its results.")
    is_on_counts = analysis.primary is not None and analysis.method(analysis.primary).takes_zeros
    if is_on_counts and not trial.is_rate:
        sentences.append(
            "Any change in care-seeking is unrelated to a cluster's odds of a positive test. "
            "Otherwise the estimate keeps a small bias."
        )
    if prose.has_own_doses(analysis):
        sentences.append(
            "For the dose-response only: there is no herd protection, so a participant's risk "
            "depends on no dose but their own."
        )
    return sentences
