"""Parse one column that the user names: a covariate, a dose, strata or subgroups."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crtnd import options
from crtnd.columns import TypedColumn, varies_within
from crtnd.core.linalg import Array, Integers, Mask
from crtnd.errors import refusal
from crtnd.findings import OptionName, warning
from crtnd.reading.formats import size_limits
from crtnd.reading.formats.cells import Column, is_missing
from crtnd.reading.table import roles
from crtnd.reading.table.clusters import Clusters
from crtnd.reading.table.data_rows import joined
from crtnd.reading.table.missing_codes import number_doubts
from crtnd.reading.table.numbers import holds_numbers, lacks_number, parse
from crtnd.support.text import named, quoted
from crtnd.trial import Trial
from crtnd.variables import MISSING_COVARIATE, Clustered


def fetch(data: Clustered, name: str) -> Column:
    """Find a column by name. Refuse one that holds the clusters, the arms or the outcome."""
    location = data.origin.location
    columns = data.rows.columns
    raw = columns[roles.place_of(location, [column.name for column in columns], name)]
    for role, title in data.origin.columns.items():
        if title == raw.name and role not in ("period", "start", "person_time"):
            raise refusal(
                "column_in_use",
                f"{location}: column {quoted(name)} is already in use as {role}.",
                advice="Choose another, or copy it under a new name.",
            )
    column = Column.of(raw, location, data.rows.numbers)
    column.refuse_uncomputed()
    return column


def _spread(values: Array | Integers, used: Mask) -> Array:
    """Place the used rows' values among all the rows, with NaN for the rest."""
    spread = np.full(len(used), np.nan)
    spread[used] = values
    return spread


def as_numbers(data: Clustered, column: Column, used: Mask, what: str) -> TypedColumn:
    """Parse only the `used` rows, so that a fault in another stops nothing."""
    part = column.select(used)
    if not used.any():
        return TypedColumn(column.name, _spread(part.codes, used), data.rows.numbers)
    values, on_parsing = parse(part, data.rows.notation, what)
    findings = (*on_parsing, *number_doubts(part, values, data.rows.cluster[used]))
    return TypedColumn(
        column.name, _spread(values[part.codes], used), data.rows.numbers, findings=findings
    )


def as_categories(data: Clustered, column: Column, used: Mask) -> TypedColumn:
    """Number the categories of the `used` rows."""
    levels, codes, notes = column.select(used).groups()
    return TypedColumn(
        column.name, _spread(codes, used), data.rows.numbers, tuple(levels), findings=tuple(notes)
    )


def _typed(data: Clustered, column: Column, what: str, *, is_categorical: bool) -> TypedColumn:
    """Read numbers or categories, with NaN where a value is missing."""
    rows = data.rows
    is_categorical = is_categorical or column.categorical or not holds_numbers(column)
    missing = column.flags(is_missing if is_categorical else lacks_number)
    is_from_cluster_file = column.notation is not None
    if what == "covariate" and (rows.layout == "cells" or is_from_cluster_file or missing.all()):
        column.refuse(missing, "missing_covariate", MISSING_COVARIATE)
    used = ~missing[column.codes]
    of_clusters = not varies_within(column.codes[used], rows.cluster[used])
    if what == "covariate" and rows.layout != "cells" and not of_clusters:
        used &= rows.negatives > 0  # A cluster's mean is taken over them alone.
    if not is_categorical:
        return replace(as_numbers(data, column, used, what), of_clusters=of_clusters)
    typed = as_categories(data, column, used)
    size_limits.check(column.place, len(typed.levels or ()), "categories", "Merge the rare ones.")
    return replace(typed, of_clusters=of_clusters)


def covariates(
    data: Clustered, names: Sequence[str], categorical: Sequence[str] = ()
) -> tuple[TypedColumn, ...]:
    """Read the covariates that enter as one value for each cluster."""
    columns = [fetch(data, name) for name in names]
    declared = {fetch(data, name).name for name in categorical}
    if unlisted := sorted(declared - {column.name for column in columns}):
        raise refusal(
            "categorical_not_used",
            OptionName("categorical"),
            f" names {named(unlisted)}, which is not among the covariates.",
            advice="List it as a covariate too.",
        )
    return tuple(
        _typed(data, column, "covariate", is_categorical=column.name in declared)
        for column in columns
    )


def described(data: Clustered, name: str, categorical: Sequence[str]) -> TypedColumn:
    """Read a column for every participant, any of whom may lack a value."""
    column = fetch(data, name)
    is_categorical = column.name in {fetch(data, each).name for each in categorical}
    return _typed(data, column, "value", is_categorical=is_categorical)


def dose(trial: Trial, name: str) -> TypedColumn:
    """Read the doses, with NaN where one is missing. Warn if arms change and doses never do."""
    column = fetch(trial, name)
    stated = ~column.rows_with(lacks_number)
    doses = as_numbers(trial, column, stated, "dose")
    if not (trial.periods and stated.any()) or varies_within(doses.values, trial.rows.cluster):
        return doses
    guess = warning(
        "dose_never_changes",
        f"Column {quoted(column.name)} is the same in all of a cluster's periods, so it was taken "
        "as the dose in the untreated ones too.",
        advice="If it is the dose only under treatment, write 0 in the untreated rows.",
        is_guess=True,
    )
    return replace(doses, findings=(*doses.findings, guess))


def strata(data: Clustered, name: str) -> TypedColumn:
    """Read the combination of the columns in "a,b", unless that is itself a column's name."""
    rows = data.rows
    is_one = any(column.name == name for column in rows.columns)
    parts = [
        fetch(data, each).with_codes_apart()
        for each in ([name] if is_one else options.names(name) or [name])
    ]
    for part in parts:
        problem = "the stratum is missing. Fill it in, or leave this column out."
        part.refuse(part.flags(is_missing), "missing_stratum", problem)
    levels, codes, _ = joined(parts).groups()
    clusters = Clusters(data.clusters, rows.cluster, data.origin.location, rows.numbers)
    if clash := clusters.disagreement(rows.cluster, codes):
        raise refusal(
            "cluster_in_two_strata",
            f"{clash.subject} is in another stratum than in row {clash.earlier}.",
            advice="Give each cluster one stratum.",
        )
    return TypedColumn(name, codes.astype(float), rows.numbers, tuple(levels), of_clusters=True)


def subgroups(data: Clustered, name: str) -> TypedColumn:
    """Read a column of subgroups, whose values are always categories."""
    column = fetch(data, name)
    stated = ~column.rows_with(is_missing)
    if not stated.any():
        raise refusal("empty_subgroups", f"{column.place} is empty. Name another column.")
    typed = as_categories(data, column, stated)
    remedy = "Group its values into a few bands, in a new column."
    size_limits.check(column.place, len(typed.levels or ()), "subgroups", remedy)
    return replace(typed, name=name)
