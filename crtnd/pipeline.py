"""The way of one trial: its plan is followed, its file is read, and it is analysed."""

import os
from typing import Any

from crtnd.analysis.parts import wash_out
from crtnd.analysis.results import Analysis
from crtnd.analysis.run import analyze_trial
from crtnd.errors import InputError
from crtnd.options.analysis import DEFAULTS, Settings
from crtnd.options.declaration import takes
from crtnd.options.reading import TrialOptions
from crtnd.reading import read_named_columns, read_trial
from crtnd.reading.formats.opening import Tabular
from crtnd.reading.plan_file import in_words, read_plan, save_plan
from crtnd.support.text import listing
from crtnd.trial import Trial


def _trial(given: dict[str, Any]) -> Trial:
    data = given.get("data_file")
    for_reading = {name: value for name, value in given.items() if name in TrialOptions.declared()}
    if data is None:
        raise InputError("Give the trial's file, or name it as data_file in an analysis plan.")
    if not isinstance(data, Trial):
        # The plan is saved only once the analysis has succeeded.
        return read_trial(data, **for_reading | {"save_plan": None})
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

    The keywords are the flags of `crtnd analyze`. Those of `read_trial` need a file or a
    DataFrame, and not a `Trial`. docs/methods.md defines each method.

    Parameters
    ----------
    trial : Trial, path or DataFrame, optional
        The data, with one row a cluster, a cluster-period or a participant. It may be left out if
        the plan names it.
    analysis_plan : path, optional
        A YAML file of these options. A keyword overrides it, and the result records that.

    Returns
    -------
    Analysis
        Each method's result, the headline among them, and the warnings and notes.

    Raises
    ------
    InputError
        If the data or an option cannot be used. The message names the remedy.

    References
    ----------
    Wang, Dufault, Small and Jewell (2023). Randomization inference for cluster-randomized
    test-negative designs with application to dengue studies. Annals of Applied Statistics 17(2).

    Examples
    --------
    >>> import crtnd
    >>> analysis = crtnd.analyze(crtnd.data_file("made_up_parallel.csv"), methods="score")
    >>> analysis.primary
    'score'
    """
    typed = {k: v for k, v in {"data_file": trial, **options}.items() if v is not None}
    plan = read_plan(analysis_plan) if analysis_plan else None
    given = (plan.options if plan else {}) | typed
    settings = Settings.checked(given)
    read = _trial(given)
    analysed = wash_out(read, settings.washout)
    columns = read_named_columns(analysed, settings)
    shown = {k: in_words(k, v, read.identifiers) for k, v in given.items() if k in DEFAULTS}
    record = plan.record(typed, read.identifiers) if plan else None
    analysis = analyze_trial(analysed, columns, settings, shown, record)
    if given.get("save_plan"):
        save_plan(given["save_plan"], given, read.decisions)
    return analysis
