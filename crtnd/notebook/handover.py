"""The trial report's way in and out: from its parameters to an analysis, and on to result files."""

import json
import os
import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from crtnd.analysis.results import Analysis
from crtnd.bundled import data_file
from crtnd.errors import InputError
from crtnd.files import staged
from crtnd.notebook import provenance
from crtnd.options.analysis import DEFAULTS
from crtnd.pipeline import analyze

# `crtnd.report` has analysed the trial already, and names here the private file that holds it.
ANALYSIS_FILE = "CRTND_ANALYSIS"
_LABELS = ("treated_label", "control_label", "positive_label", "negative_label")


def _example(given: Mapping[str, Any]) -> dict[str, Any]:
    options = {"covariates": "population,past_incidence", "dose": "coverage"}
    if "allocations" not in given:
        options["strata"] = "district"
    return options | dict(given)


def trial_analysis(parameters: Mapping[str, Any]) -> Analysis:
    """The analysis that `trial_report`'s parameters ask for; with no data, of a made-up trial."""
    if handed_over := os.environ.get(ANALYSIS_FILE):
        return pickle.loads(Path(handed_over).read_bytes())
    injected = provenance.injected()
    # A default that nobody set must not override the plan.
    given = {
        name: value
        for name, value in parameters.items()
        if name in DEFAULTS and value is not None and (name in injected or value != DEFAULTS[name])
    }
    for name, value in given.items():
        if isinstance(value, bool) and not isinstance(DEFAULTS[name], bool) and name not in _LABELS:
            raise InputError(f"{name} was read as {value}. Put quotation marks around its value.")
    data, plan = parameters.get("data_file"), parameters.get("analysis_plan")
    if data is None and plan is None:
        data, given = data_file("made_up_parallel.csv"), _example(given)
    return analyze(data, analysis_plan=plan, **given)


def save_results(analysis: Analysis, folder: str | os.PathLike[str]) -> None:
    """Write results.csv and results.json, and secondary.csv for the parts of the trial."""
    with staged(Path(folder)) as scratch:
        (scratch / "results.csv").write_text(analysis.to_csv(), encoding="utf-8-sig")
        (scratch / "results.json").write_text(json.dumps(analysis.to_dict(), indent=2) + "\n")
        has_parts = analysis.endpoints or analysis.subgroups or analysis.by_exposure
        # An earlier run's file must not stay beside these as if it were theirs.
        if has_parts or (Path(folder) / "secondary.csv").exists():
            (scratch / "secondary.csv").write_text(analysis.parts_csv(), encoding="utf-8-sig")
