"""The way of one trial: its plan is followed, its file is read, and it is analysed."""

import os
from typing import Any

from crtnd.analysis.parts import wash_out
from crtnd.analysis.results import Analysis
from crtnd.analysis.run import analyze_trial
from crtnd.errors import InputError
from crtnd.options.analysis import DEFAULTS, Settings
from crtnd.options.declaration import takes
from crtnd.options.plan import shown
from crtnd.options.reading import TrialOptions
from crtnd.reading import read_named_columns, read_trial
from crtnd.reading.opening import Tabular
from crtnd.reading.plan_file import follow
from crtnd.text import listing
from crtnd.trial import Trial


def _trial(given: dict[str, Any]) -> Trial:
    data = given.get("data_file")
    for_reading = {name: value for name, value in given.items() if name in TrialOptions.declared()}
    if data is None:
        raise InputError("Give the trial's file, or name it as data_file in an analysis plan.")
    if not isinstance(data, Trial):
        return read_trial(data, **for_reading)
    if for_reading:
        raise InputError(
            f"This trial is already read, so it is too late for {listing(for_reading)}. Give "
            "analyze the file or the DataFrame instead."
        )
    return data


@takes(Settings, TrialOptions)
def analyze(
    trial: Trial | Tabular | None = None,
    *,
    analysis_plan: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Analysis:
    """Estimate the relative risk. A method that cannot run is skipped, with its reason.

    The keywords are the flags of `crtnd analyze`; given a file or a DataFrame, they include those
    of `read_trial`. They override the `analysis_plan`, a YAML file that may also name the data.
    docs/methods.md defines each method.
    """
    given = {k: v for k, v in {"data_file": trial, **options}.items() if v is not None}
    plan = None
    if analysis_plan:
        given, plan = follow(analysis_plan, given)
    settings = Settings.checked(given)
    analysed = wash_out(_trial(given), settings.washout)
    columns = read_named_columns(analysed, settings)
    in_words = {name: shown(name, value) for name, value in given.items() if name in DEFAULTS}
    return analyze_trial(analysed, columns, settings, in_words, plan)
