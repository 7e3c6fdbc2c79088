"""Typed columns as one value a cluster: covariates, a dose, strata."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from crtnd.columns import TypedColumn
from crtnd.core.linalg import Array, Integers, Mask
from crtnd.errors import InputError
from crtnd.support.text import amount, named, plural, quoted
from crtnd.trial import Origin, Rows

MISSING_COVARIATE = "the covariate is missing. Fill it in, or leave this column out."


class Clustered(Protocol):
    """A trial, or the table that one is planned from."""

    @property
    def clusters(self) -> tuple[str, ...]: ...
    @property
    def file_order(self) -> tuple[str, ...]: ...
    @property
    def rows(self) -> Rows: ...
    @property
    def origin(self) -> Origin: ...

    @property
    def is_rate(self) -> bool: ...


@dataclass(frozen=True)
class Variables:
    """Columns of cluster values. `reference` marks the category that each model leaves out.

    `parts` gives each one's column in the table, and its category if it is a share. `averaged`
    names the columns that vary within a cluster, and so enter as its mean.
    """

    names: list[str]
    values: Array
    reference: list[bool]
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    parts: list[tuple[str, str | None]] = field(default_factory=list)
    averaged: tuple[str, ...] = ()

    @property
    def for_model(self) -> Array | None:
        """As the `covariates` of a batch."""
        return self.values[None, :, ~np.array(self.reference)] if self.names else None


def _means(data: Clustered, values: Array | Mask, weights: Array) -> Array:
    """Each cluster's weighted mean. A cluster with no weight gets the mean of the others."""
    used = weights > 0
    cluster, weights = data.rows.cluster[used], weights[used]
    totals = np.bincount(cluster, weights, len(data.clusters))
    sums = np.bincount(cluster, values[used] * weights, len(data.clusters))
    known = totals > 0
    means = np.full(len(totals), np.mean(sums[known] / totals[known]))
    means[known] = sums[known] / totals[known]
    return means


def _one_row_a_cluster(data: Clustered, column: TypedColumn, present: Mask) -> Array:
    rows = data.rows
    clusters, first = np.unique(rows.cluster[present], return_index=True)
    if len(clusters) < len(data.clusters):
        number = rows.numbers[~np.isin(rows.cluster, clusters)][0]
        place = f"{data.origin.location}, row {number}, column {quoted(column.name)}"
        raise InputError(f"{place}: {MISSING_COVARIATE}")
    weights = np.zeros(len(present))
    weights[np.flatnonzero(present)[first]] = 1
    return weights


def _weights(data: Clustered, column: TypedColumn, notes: list[str], warnings: list[str]) -> Array:
    """Test-negatives stand for a cluster's population; the positives' share depends on its arm."""
    rows, title = data.rows, quoted(column.name)
    absent = np.isnan(column.at(rows))
    if rows.layout == "cells":
        if len(absent) > len(data.clusters):
            notes.append(f"For {title}, each cluster's value is the mean over its rows.")
        return np.ones(len(absent))
    if column.of_clusters:
        if absent.any():
            notes.append(
                f"Column {title} has one value in each cluster, which also stands for "
                f"{plural(int(absent.sum()), 'row')} with none."
            )
        return _one_row_a_cluster(data, column, ~absent)
    weights = np.where(absent, 0, rows.negatives)
    one, every = ("person-time",) * 2 if data.is_rate else ("test-negative", "test-negatives")
    if not weights.any():
        raise InputError(
            f"{data.origin.location}, column {title}, has no value for any {one}, over which a "
            "covariate is averaged. Leave this column out."
        )
    note = f"For {title}, each cluster's value is the mean over its {every}"
    if lacking := rows.negatives[absent].sum():
        note += (
            f", without the {amount(lacking)} of {amount(rows.negatives.sum())} whose value is "
            "missing"
        )
    notes.append(f"{note}.")
    totals = np.bincount(rows.cluster, weights, len(data.clusters))
    if empty := [data.clusters[i] for i in np.flatnonzero(totals == 0)]:
        warnings.append(
            f"No {one} has a value of {title} in {named(empty)}, so the mean of the other "
            "clusters stands in for it there."
        )
    return weights


def cluster_covariates(data: Clustered, columns: Sequence[TypedColumn]) -> Variables:
    """Cluster means. A covariate of words becomes one share for each of its categories."""
    parts: list[tuple[str, str | None]] = []
    means, reference = [], []
    notes: list[str] = []
    warnings: list[str] = []
    for column in columns:
        values, weights = column.at(data.rows), _weights(data, column, notes, warnings)
        if column.levels is None:
            parts.append((column.name, None))
            means.append(_means(data, values, weights))
            reference.append(False)
        else:
            codes = np.unique(values[weights > 0]).astype(int)
            levels = [column.levels[code] for code in codes]
            parts += [(column.name, level) for level in levels]
            means += [_means(data, values == code, weights) for code in codes]
            reference += [len(levels) > 1] + [False] * (len(levels) - 1)
            notes.append(f"Column {quoted(column.name)} is categorical: {named(levels)}.")
        notes += column.notes
        warnings += column.warnings
    names = [name if level is None else f"{name}: {level}" for name, level in parts]
    values = np.reshape(means, (len(means), len(data.clusters))).T
    averaged = tuple(column.name for column in columns if not column.of_clusters)
    return Variables(names, values, reference, notes, warnings, parts, averaged)


def cluster_dose(data: Clustered, column: TypedColumn) -> Variables:
    """Each cluster's mean dose, over everyone who was tested, or over its person-time."""
    rows, notes = data.rows, list(column.notes)
    if rows.layout == "cells":
        unit, weights = "rows", np.ones(len(rows.cluster))
    elif data.is_rate:
        unit, weights = "person-time", rows.negatives
    else:
        unit, weights = "participants", rows.positives + rows.negatives
    if len(weights) > len(data.clusters):
        notes.append(
            f"For {quoted(column.name)}, each cluster's value is the mean over its {unit}."
        )
    means = _means(data, column.at(rows), weights)
    warnings = list(column.warnings)
    return Variables([column.name], means[:, None], [False], notes, warnings, [(column.name, None)])


def cluster_strata(data: Clustered, column: TypedColumn) -> tuple[list[str], Integers]:
    """The names of the strata that these clusters are in, and each one's place among them."""
    assert column.levels is not None
    codes = np.zeros(len(data.clusters), dtype=int)
    codes[data.rows.cluster] = column.at(data.rows)
    present, places = np.unique(codes, return_inverse=True)
    return [column.levels[code] for code in present], places
