"""The paper's simulation studies, ready to run."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from crtnd.analysis.causes import clause
from crtnd.analysis.methods import named_methods
from crtnd.core.batch import Cause, Estimates
from crtnd.core.methods import Method
from crtnd.errors import InputError
from crtnd.options.declaration import takes
from crtnd.options.simulation import StudyOptions
from crtnd.simulation import scenarios
from crtnd.simulation.performance import MEASURES, Tally
from crtnd.simulation.pools import open_pool
from crtnd.simulation.runner import AT_TRUTH, Experiment, run
from crtnd.support.display import Summary, records_frame
from crtnd.support.text import plural, quoted
from crtnd.wording.planning import with_mcse

STUDIES = {
    "parallel": "odds_ratio,test_positive_fraction,glmm,gee,log_contrast,covariate_adjusted",
    "stepped-wedge": "log_contrast,log_contrast_optimal,glmm,gee_no_period",
    "dose-response": "dose_response,dose_response_adjusted",
}
# What whole counts add to a study's methods, since the log-contrast then often has no answer.
SCORE_TESTS = {
    "parallel": ["score", "score_adjusted", "score_exact"],
    "stepped-wedge": ["score", "score_exact"],
    "dose-response": ["dose_score_exact"],
}
FRACTIONAL_COUNTS = (
    "These results assume the paper's model, whose counts are fractional and almost never zero. "
    "A real trial's are whole: --whole-counts simulates that."
)
WHOLE_COUNTS = (
    "Counts are whole: Poisson around the study's expected ones. A method is measured on the data "
    "sets that it answers, which may be a biased few."
)
MEASURE_LABELS = dict(
    zip(MEASURES, ("Bias", "Empirical SE", "Average SE", "Rejection", "Coverage"), strict=True)
)


@dataclass(frozen=True, repr=False)
class Simulation(Summary):
    """Performance of each method at each relative risk, on the log scale."""

    _rows: list[dict[str, Any]]
    _settings: dict[str, Any]
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        return records_frame(self._rows)

    def _content(self) -> dict[str, Any]:
        return {"results": self._rows, "notes": self.notes, "settings": self._settings}

    def _blocks(self) -> list[str | pd.DataFrame | list[str]]:
        def line(row: dict[str, Any]) -> dict[str, str]:
            cells = {"Relative risk": f"{row['relative_risk']:g}", "Method": row["method"]}
            if row["ascertainment_draw"]:
                cells["Draw"] = str(row["ascertainment_draw"])
            for name, label in MEASURE_LABELS.items():
                cells[label] = with_mcse(row[name], row[f"{name}_mcse"])
            return cells | {"Failed": f"{row['failed']:,}"}

        heading = (
            f"The {self._settings['study']} study: "
            f"{plural(self._settings['replicates'], 'replicate')} a row, seed "
            f"{self._settings['seed']}. Bias and SEs are on the log scale; Monte Carlo SEs are in "
            "brackets."
        )
        return [heading, pd.DataFrame(map(line, self._rows)), list(self.notes)]


def failure_notes(tallies: Sequence[dict[str, Tally]]) -> list[str]:
    failures: Counter[tuple[str, Cause]] = Counter()
    infinite: Counter[str] = Counter()
    for by_method in tallies:
        for name, tally in by_method.items():
            if name + AT_TRUTH not in by_method:
                method = name.removesuffix(AT_TRUTH)
                failures.update({(method, why): count for why, count in tally.failures.items()})
                infinite[method] += tally.infinite
    notes = [
        f"{method} has no estimate in {plural(count, 'data set')}: {clause(reason)}."
        for (method, reason), count in failures.items()
    ]
    return notes + [
        f"{method} estimates 0 or ∞ in {plural(count, 'data set')}. Such an estimate is left out "
        "of the bias, but its test and interval count."
        for method, count in infinite.items()
        if count
    ]


def _scenario(study: str, scale_negatives: bool, proportional: bool) -> scenarios.PaperScenario:
    if study not in STUDIES:
        raise InputError(f"There is no study {quoted(study)}. Choose from {', '.join(STUDIES)}.")
    if study == "stepped-wedge":
        if scale_negatives:
            raise InputError("--scale-negatives does not apply to the stepped wedge; leave it out.")
        return scenarios.stepped_wedge(proportional_totals=proportional)
    if proportional:
        raise InputError("--proportional-totals applies only to the stepped wedge; leave it out.")
    return replace(
        scenarios.parallel(),
        scale_negatives=scale_negatives,
        partial_compliance=study == "dose-response",
    )


def _row(method: Method, tallies: dict[str, Tally]) -> dict[str, Any]:
    shown = tallies.get(method.name + AT_TRUTH, tallies[method.name])
    real = tallies[method.name].measures() if method.at_truth else {}
    return {
        "method": method.name,
        **shown.measures(),
        "failed": shown.failed,
        "replicates": shown.replicates,
        **{
            f"real_{name}": real.get(name)
            for name in ("rejection", "rejection_mcse", "coverage", "coverage_mcse")
        },
    }


@takes(StudyOptions)
def simulate(study: str, *, progress: bool = False, **options: Any) -> Simulation:
    """Rerun one of the paper's simulation studies; by default, as the paper ran it.

    The same seed gives the same numbers for any `workers` or `scheduler`.

    Parameters
    ----------
    study
        "parallel" (Table 1), "stepped-wedge" (Table 2) or "dose-response".
    progress
        Show a progress bar on standard error.

    References
    ----------
    Wang, Dufault, Small and Jewell (2023), Ann. Appl. Stat. 17(2), section 6.

    Examples
    --------
    >>> study = simulate("parallel", relative_risk=0.6, methods="log_contrast", replicates=200)
    >>> study.to_frame()[["method", "replicates"]].to_dict("records")
    [{'method': 'log_contrast', 'replicates': 200}]
    """
    asked = StudyOptions.checked(options)
    seed, draws, whole_counts = asked.seed, asked.ascertainment_draws, asked.whole_counts
    base = replace(
        _scenario(study, asked.scale_negatives, asked.proportional_totals),
        sensitivity=asked.sensitivity,
        specificity=asked.specificity,
        whole_counts=whole_counts,
    )
    risks = asked.relative_risk or ([0.6] if base.partial_compliance else [1.0, 0.6, 0.2])
    usual = STUDIES[study].split(",")
    if whole_counts:
        usual += SCORE_TESTS[study]
    chosen = named_methods(asked.methods or usual, wedge=base.size is None)
    for method in chosen:
        if method.lacks(covariates=True, dose=base.partial_compliance):
            raise InputError(f"{method.name} needs a dose; use it in the dose-response study.")

    rng = np.random.default_rng(seed)
    ascertainments = {0: base.ascertainment}
    if draws:
        shape = base.ascertainment.shape
        ascertainments = {draw: rng.beta(0.5, 0.5, shape) for draw in range(1, draws + 1)}
    names = [m.name for m in chosen] + [m.name + AT_TRUTH for m in chosen if m.at_truth]
    experiments = [
        Experiment(
            replace(base, relative_risk=risk, ascertainment=ascertainment),
            tuple(names),
            asked.replicates,
            seed,
            stream=draw,
        )
        for risk in risks
        for draw, ascertainment in ascertainments.items()
    ]
    chunks = sum(each.chunks for each in experiments)
    with open_pool(asked.workers, asked.scheduler, chunks=chunks) as pool:
        tallies = run(experiments, pool, progress=progress)

    rows = [
        {
            "study": study,
            "relative_risk": experiment.scenario.relative_risk,
            **_row(method, by_method),
            "ascertainment_draw": experiment.stream or None,
        }
        for experiment, by_method in zip(experiments, tallies, strict=True)
        for method in chosen
    ]
    notes = failure_notes(tallies) + [
        f"As in the paper's Table 2, {row['method']} is given the true relative risk, here "
        f"{row['relative_risk']:g}. The test that a real trial could run rejects with probability "
        f"{with_mcse(row['real_rejection'], row['real_rejection_mcse'])}."
        for row in rows
        if row["real_rejection"] is not None
    ]
    if base.partial_compliance and not all(method.needs_dose for method in chosen):
        notes.append("Every method is judged against the effect of a full dose.")
    notes.append(WHOLE_COUNTS if whole_counts else FRACTIONAL_COUNTS)
    per_row = ("relative_risk", "methods")
    of_machine = ("workers", "scheduler")
    settings = {"study": study}
    settings |= {k: v for k, v in vars(asked).items() if k not in (*per_row, *of_machine)}
    return Simulation(rows, settings, tuple(notes))


def first_fits(
    methods: Sequence[str], relative_risk: float, replicates: int, seed: int
) -> dict[str, Estimates]:
    """The fits behind the first chunk of the parallel study, which `simulate` only tallies."""
    scenario = replace(scenarios.parallel(), relative_risk=relative_risk)
    return Experiment(scenario, tuple(methods), replicates, seed).fit_chunk(0)[0]
