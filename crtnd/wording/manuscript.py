"""What a write-up of the trial must state: the methods of this very run, and their assumptions."""

from crtnd import __version__
from crtnd.analysis.records import SLOPE
from crtnd.analysis.results import Analysis
from crtnd.text import big, level_text, listing, plural
from crtnd.wording import prose

_WANG = (
    "Wang B, Dufault SM, Small DS, Jewell NP (2023). Randomization inference for "
    "cluster-randomized test-negative designs with application to dengue studies. Annals of "
    "Applied Statistics 17(2)."
)
_JEWELL = "Jewell NP, Dufault S, Cutcher Z, Simmons CP, Anders KL (2019). Biostatistics 20:332."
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
    design = "parallel-arm trial"
    if trial.periods:
        design = f"stepped-wedge trial over {len(trial.periods)} periods"
    sentences = [
        f"We analysed a cluster-randomized test-negative {design}, with "
        f"{plural(len(trial.clusters), 'cluster')}."
    ]
    if washout:
        sentences.append(
            f"We left out each cluster's first {plural(washout, 'treated period')} as a washout."
        )
    if any(lost.reason != "washout" for lost in trial.left_out):
        sentences.append("The flow diagram counts all that was left out, with the reasons.")
    if gaps := int((~trial.batch.observed).sum()):
        sentences.append(
            f"We took {plural(gaps, 'cluster-period')} as unobserved, and imputed none."
        )
    return sentences


def _estimator(analysis: Analysis, method: str) -> list[str]:
    entry, settings = analysis.method(method), analysis.settings
    wedge, stratified = bool(analysis.trial.periods), "stratified" in analysis[method].design
    if entry.is_score_test:
        sentences = [
            "The relative risk was estimated as the odds ratio of a positive test, in a "
            "quasi-likelihood logistic model that allowed for overdispersion between clusters."
        ]
        if wedge:
            sentences.append(
                "It had an intercept for each period in which both arms were observed."
            )
    elif entry.needs_log_contrast:
        sentences = [
            "Each cluster's outcome was the log of its ratio of test-positives to test-negatives, "
            "and the log relative risk was estimated by comparing the arms' means of this "
            "log-contrast (Wang et al. 2023)."
        ]
        if wedge:
            weights = "optimal" if method == "log_contrast_optimal" else "equal"
            sentences.append(
                "Arms were compared within each period that had both, and periods were given "
                f"{weights} weights."
            )
        if settings.zero_correction:
            sentences.append(
                f"We added {settings.zero_correction:g} to both counts of every cluster."
            )
    else:
        model = (_WEDGE_MODELS if wedge else _PARALLEL_MODELS)[method]
        sentences = [f"The relative risk was estimated from {model}."]
    if stratified:
        sentences.append(
            f"Arms were compared within strata of {analysis.label(settings.strata or '')}."
        )
    if analysis.adjusted_for and entry.uses_covariates:
        sentences.append(f"The estimate was adjusted for {prose.covariates(analysis)}.")
    return sentences


def _inference(analysis: Analysis, method: str) -> str:
    result, randomization = analysis[method], analysis.fits.randomization
    interval = f"The two-sided p-value and the {level_text(analysis.level)} confidence interval"
    if result.inference == "normal":
        return f"{interval} came from a Normal approximation."
    if result.inference == "t":
        variance = ", with a variance that allowed for a cluster's correlation over time,"
        return (
            f"{interval} came from a score test{variance if analysis.trial.periods else ''} on a t "
            "distribution with the clusters' degrees of freedom; the interval inverts the test."
        )
    scope = (
        f"all {big(randomization.count)}"
        if randomization.enumerated
        else f"{big(randomization.draws)} randomly drawn"
    )
    test = "studentized " if method == "log_contrast_studentized" else ""
    return (
        f"{interval} came from a {test}randomization test over {scope} allocations, under "
        f"{prose.DESIGNS[result.design]}; the interval inverts the test for a constant effect."
    )


def _secondary(analysis: Analysis) -> list[str]:
    sentences = []
    if analysis.endpoints:
        sentences.append(
            "Each secondary endpoint set its own test-positives against all test-negatives "
            f"({prose.part_methods(analysis, analysis.endpoints)})."
        )
    if analysis.subgroups:
        sentences.append(
            f"Subgroups by {listing(map(analysis.label, analysis.interactions), 100)} were "
            f"analysed apart ({prose.part_methods(analysis, analysis.subgroups)}), with a score "
            "test of interaction whose variance came from the clusters."
        )
    if analysis.by_exposure:
        sentences.append(
            "The effect at each exposure time came from a score test on the untreated "
            "cluster-periods and those at that time."
        )
    if analysis.on_scale(SLOPE):
        sentences.append(
            f"We related the log-contrast to {analysis.label(analysis.settings.dose or '')}, with "
            "the randomized arm as an instrument."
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
    if analysis.settings.primary is None and method == analysis.primary:
        sentences.append("The method was not named in advance: the software's rule chose it.")
    sentences += _secondary(analysis)
    sentences.append(f"Efficacy is one minus the relative risk. We used crtnd {__version__}.")
    return " ".join(sentences)


def references(analysis: Analysis) -> list[str]:
    return [_JEWELL, _WANG] if "odds_ratio_jewell" in analysis else [_WANG]


def assumptions(analysis: Analysis) -> list[str]:
    design, washout = prose.DESIGNS[analysis.fits.declared.design.name], analysis.settings.washout
    sentences = [
        f"Clusters were allocated by {design}. If the draw was restricted in some other way, the "
        "analysis should be told.",
        "The intervention does not change the illnesses that test negative.",
        "If it changes who comes to a clinic, it does so equally for people who would test "
        "positive and negative. The change may differ between clusters.",
        "The relative risk is the same in every cluster, and one cluster's arm does not affect "
        "another's illness. Spillover usually makes the effect look smaller.",
        "The test is accurate. False positives pull the estimate towards no effect.",
    ]
    if analysis.trial.periods:
        when = (
            f"after {plural(washout, 'treated period')}"
            if washout
            else "as soon as a cluster starts"
        )
        sentences.append(f"The effect is at its full size {when}, and does not grow or fade.")
    if analysis.trial.empty_clusters or not analysis.trial.batch.observed.all():
        sentences.append("Whether a cluster was observed has nothing to do with its results.")
    if analysis.primary is not None and analysis.method(analysis.primary).is_score_test:
        sentences.append(
            "The score test is approximate. It keeps a small bias if the change in care-seeking "
            "goes with a cluster's odds of a positive test."
        )
    return sentences
