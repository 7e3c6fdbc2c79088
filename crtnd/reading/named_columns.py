"""Parse the columns that the user names: covariates, a dose, strata and subgroups."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crtnd import options
from crtnd.columns import TypedColumn
from crtnd.core.linalg import Array, Integers, Mask
from crtnd.errors import InputError
from crtnd.reading.formats import size_limits
from crtnd.reading.formats.cells import Column, is_missing, varies_within
from crtnd.reading.table import roles
from crtnd.reading.table.clusters import Clusters
from crtnd.reading.table.data_rows import joined
from crtnd.reading.table.numbers import (
    holds_numbers,
    labelled_codes,
    lacks_number,
    parse,
    round_thousands,
)
from crtnd.support.text import named, quoted
from crtnd.variables import MISSING_COVARIATE, Clustered


def fetch(data: Clustered, name: str) -> Column:
    """A column by its name. One that holds the clusters, the arms or the outcome is refused."""
    location, columns = data.origin.location, data.rows.columns
    raw = columns[roles.place_of(location, [column.name for column in columns], name)]
    for role, title in data.origin.columns.items():
        if title == raw.name and role not in ("period", "start", "person_time"):
            raise InputError(
                f"{location}: column {quoted(name)} is already in use as {role}. Choose another, "
                "or copy it under a new name."
            )
    column = Column.of(raw, location, data.rows.numbers)
    column.refuse_uncomputed()
    return column


def _spread(values: Array | Integers, used: Mask) -> Array:
    """The used rows' values among all the rows, with NaN for the rest."""
    spread = np.full(len(used), np.nan)
    spread[used] = values
    return spread


def as_numbers(data: Clustered, column: Column, used: Mask, what: str) -> TypedColumn:
    """Only the `used` rows are parsed, so a fault in another stops nothing."""
    part = column.select(used)
    values, notes = parse(part, data.rows.notation, what)
    doubt = round_thousands(part, data.rows.notation, whole=False) or ()
    return TypedColumn(
        column.name,
        _spread(values[part.codes], used),
        data.rows.numbers,
        notes=tuple(notes),
        warnings=(*labelled_codes(part), *doubt[1:]),
    )


def as_categories(data: Clustered, column: Column, used: Mask) -> TypedColumn:
    levels, codes, notes = column.select(used).groups()
    return TypedColumn(
        column.name, _spread(codes, used), data.rows.numbers, tuple(levels), notes=tuple(notes)
    )


def _is_of_clusters(data: Clustered, column: Column, used: Mask) -> bool:
    return not varies_within(column.codes[used], data.rows.cluster[used])


def _covariate(data: Clustered, column: Column, *, declared_categorical: bool) -> TypedColumn:
    rows = data.rows
    in_words = declared_categorical or column.categorical or not holds_numbers(column)
    missing = column.flags(is_missing if in_words else lacks_number)
    if rows.layout == "cells" or missing.all():
        column.refuse(missing, MISSING_COVARIATE)
    used = ~missing[column.codes]
    of_clusters = _is_of_clusters(data, column, used)
    if rows.layout != "cells" and not of_clusters:
        used &= rows.negatives > 0  # Only they are averaged over.
    if not in_words:
        return replace(as_numbers(data, column, used, "covariate"), of_clusters=of_clusters)
    typed = as_categories(data, column, used)
    size_limits.check(column.place, len(typed.levels or ()), "categories", "Merge the rare ones.")
    return replace(typed, of_clusters=of_clusters)


def covariates(
    data: Clustered, names: Sequence[str], categorical: Sequence[str] = ()
) -> tuple[TypedColumn, ...]:
    columns = [fetch(data, name) for name in names]
    declared = {fetch(data, name).name for name in categorical}
    if unlisted := sorted(declared - {column.name for column in columns}):
        raise InputError(f"--categorical names {named(unlisted)}; list it as a covariate too.")
    return tuple(
        _covariate(data, column, declared_categorical=column.name in declared) for column in columns
    )


def described(data: Clustered, name: str, categorical: Sequence[str]) -> TypedColumn:
    """For the baseline table, which counts missing values and so refuses none."""
    column = fetch(data, name)
    in_words = name in categorical or column.categorical or not holds_numbers(column)
    used = ~column.rows_with(is_missing if in_words else lacks_number)
    typed = (
        as_categories(data, column, used) if in_words else as_numbers(data, column, used, "value")
    )
    size_limits.check(column.place, len(typed.levels or ()), "categories", "Merge the rare ones.")
    return replace(typed, of_clusters=_is_of_clusters(data, column, used))


def dose(data: Clustered, name: str) -> TypedColumn:
    column = fetch(data, name)
    return as_numbers(data, column, np.ones(len(column.codes), dtype=bool), "dose")


def strata(data: Clustered, name: str) -> TypedColumn:
    """The combination of the columns in "a,b", unless that is itself a column's name."""
    rows = data.rows
    is_one = any(column.name == name for column in rows.columns)
    parts = [
        fetch(data, each).with_codes_apart()
        for each in ([name] if is_one else options.names(name) or [name])
    ]
    for part in parts:
        problem = "the stratum is missing. Fill it in, or leave this column out."
        part.refuse(part.flags(is_missing), problem)
    levels, codes, _ = joined(parts).groups()
    clusters = Clusters(data.clusters, rows.cluster, data.origin.location, rows.numbers)
    if clash := clusters.disagreement(rows.cluster, codes):
        raise InputError(
            f"{clash.subject} is in another stratum than in row {clash.earlier}. Give each "
            "cluster one stratum."
        )
    return TypedColumn(name, codes.astype(float), rows.numbers, tuple(levels), of_clusters=True)


def subgroups(data: Clustered, name: str) -> TypedColumn:
    column = fetch(data, name)
    stated = ~column.rows_with(is_missing)
    if not stated.any():
        raise InputError(f"{column.place} is empty. Name another column of subgroups.")
    typed = as_categories(data, column, stated)
    remedy = "Group its values into a few bands, in a new column."
    size_limits.check(column.place, len(typed.levels or ()), "subgroups", remedy)
    return replace(typed, name=name)
