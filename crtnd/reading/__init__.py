"""From a file as someone saved it to a `Trial`: the only place that knows formats and layouts.

A trial's other columns are parsed only if the user names them, so an unused one stops nothing.
"""

from crtnd.columns import NamedColumns
from crtnd.errors import InputError
from crtnd.options.analysis import Settings
from crtnd.reading import named, outcomes
from crtnd.reading.allocations import read_allocations
from crtnd.reading.assembly import read_trial
from crtnd.trial import BASELINE, CROSSOVER, Trial

__all__ = ["read_named_columns", "read_trial"]


def read_named_columns(trial: Trial, settings: Settings) -> NamedColumns:
    """Everything that the settings name, typed, so that the analysis need not come back."""
    listed, strata, dose = settings.allocations, settings.strata, settings.dose
    if listed is not None and trial.kind == CROSSOVER:
        raise InputError(
            "--allocations lists arms or start periods, and a crossover has sequences. Leave it "
            "out, and give any strata as --strata."
        )
    covariates = list(settings.covariates)
    if trial.baseline is not None:
        covariates = [name for name in covariates if name != BASELINE]
    only_described = set(settings.describe) - set(covariates)
    categorical = [name for name in settings.categorical if name not in only_described]
    endpoints = [outcomes.endpoints(trial, name) for name in dict.fromkeys(settings.endpoints)]
    return NamedColumns(
        allocations=None if listed is None else read_allocations(listed, trial, trial.periods),
        strata=None if strata is None else named.strata(trial, strata),
        covariates=named.covariates(trial, covariates, categorical),
        dose=None if dose is None else named.dose(trial, dose),
        subgroups=tuple(named.subgroups(trial, name) for name in dict.fromkeys(settings.subgroups)),
        described=tuple(
            named.described(trial, name, settings.categorical)
            for name in dict.fromkeys(settings.describe)
        ),
        endpoints=tuple(endpoint for found, _ in endpoints for endpoint in found),
        warnings=tuple(warning for _, warnings in endpoints for warning in warnings),
    )
