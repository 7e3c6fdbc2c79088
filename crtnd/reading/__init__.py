"""From a file as someone saved it to a `Trial`: the only place that knows formats and layouts.

A trial's other columns are parsed only if the user names them, so an unused one stops nothing.
"""

from dataclasses import replace

from crtnd.columns import NamedColumns, TypedColumn
from crtnd.errors import InputError
from crtnd.options.analysis import Settings
from crtnd.reading import endpoint_columns, named_columns
from crtnd.reading.allocations import read_allocations
from crtnd.reading.assembly import read_trial
from crtnd.reading.table import roles
from crtnd.trial import BASELINE, CROSSOVER, Trial

__all__ = ["read_named_columns", "read_trial"]


def _covariates(trial: Trial, settings: Settings) -> tuple[TypedColumn, ...]:
    """Periods from before the trial give one called "baseline", and so may a column."""
    names = list(settings.covariates)
    only_described = set(settings.describe) - set(names)
    categorical = [name for name in settings.categorical if name not in only_described]
    if trial.baseline is None:
        return named_columns.covariates(trial, names, categorical)
    titles = [column.name for column in trial.rows.columns]
    if not roles.matches([t for t in titles if t not in trial.origin.columns.values()], BASELINE):
        names = [name for name in names if name != BASELINE]
    return tuple(
        replace(column, name=f"{BASELINE} (column)") if column.name == BASELINE else column
        for column in named_columns.covariates(trial, names, categorical)
    )


def _randomization(trial: Trial, settings: Settings) -> NamedColumns:
    listed, strata = settings.allocations, settings.strata
    if listed is not None and trial.kind == CROSSOVER:
        raise InputError(
            "--allocations lists arms or start periods, and a crossover has sequences. Leave it "
            "out, and give any strata as --strata."
        )
    return NamedColumns(
        allocations=None if listed is None else read_allocations(listed, trial, trial.periods),
        strata=None if strata is None else named_columns.strata(trial, strata),
    )


def read_named_columns(trial: Trial, settings: Settings) -> NamedColumns:
    """Everything that the settings name, typed, so that the analysis need not come back."""
    endpoints = [
        endpoint_columns.endpoints(trial, name) for name in dict.fromkeys(settings.endpoints)
    ]
    return replace(
        _randomization(trial, settings),
        for_rates=None if trial.rates is None else _randomization(trial.rates, settings),
        covariates=_covariates(trial, settings),
        dose=None if settings.dose is None else named_columns.dose(trial, settings.dose),
        subgroups=tuple(
            named_columns.subgroups(trial, name) for name in dict.fromkeys(settings.subgroups)
        ),
        described=tuple(
            named_columns.described(trial, name, settings.categorical)
            for name in dict.fromkeys(settings.describe)
        ),
        endpoints=tuple(endpoint for found, _ in endpoints for endpoint in found),
        warnings=tuple(warning for _, warnings in endpoints for warning in warnings),
    )
