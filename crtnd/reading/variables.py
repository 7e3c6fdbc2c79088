"""A table's other columns as one value a cluster: covariates, a dose, strata."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from crtnd.core.linalg import Array, Integers, Mask
from crtnd.errors import InputError
from crtnd.reading import limits, roles
from crtnd.reading.cells import Column, first_rows, is_missing
from crtnd.reading.clusters import Clusters
from crtnd.reading.numbers import holds_numbers, labelled_codes, lacks_number, parse
from crtnd.text import named, plural, quoted
from crtnd.trial import Origin, Rows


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


@dataclass(frozen=True)
class Variables:
    """Columns of cluster values. `reference` marks the category that each model leaves out.

    `parts` gives each one's column in the table, and its category if it is a share.
    """

    names: list[str]
    values: Array
    reference: list[bool]
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    parts: list[tuple[str, str | None]] = field(default_factory=list)

    @property
    def for_model(self) -> Array | None:
        """As the `covariates` of a batch."""
        return self.values[None, :, ~np.array(self.reference)] if self.names else None


def fetch(data: Clustered, name: str) -> Column:
    """A column by its name. One that holds the clusters, the arms or the outcome is refused."""
    location, columns = data.origin.location, data.rows.columns
    raw = columns[roles.place_of(location, [column.name for column in columns], name)]
    for role, title in data.origin.columns.items():
        if title == raw.name and role not in ("period", "start"):
            raise InputError(
                f"{location}: column {quoted(name)} is already in use as {role}. Choose another, "
                "or copy it under a new name."
            )
    return Column.of(raw, location, data.rows.numbers)


@dataclass(frozen=True, eq=False)
class _Mean:
    """How a column is averaged in each cluster: over which rows, and with what weights."""

    column: Column
    cluster: Integers
    weights: Array
    totals: Array

    def of(self, values: Array | Mask) -> Array:
        """A cluster with no weight gets the mean of the others."""
        known = self.totals > 0
        sums = np.bincount(self.cluster, values * self.weights, len(known))
        means = sums[known] / self.totals[known]
        filled = np.full(len(known), means.mean())
        filled[known] = means
        return filled


def _mean_over(data: Clustered, column: Column, weights: Array) -> _Mean:
    rows = weights > 0
    cluster, weights = data.rows.cluster[rows], weights[rows]
    totals = np.bincount(cluster, weights, len(data.clusters)).astype(float)
    return _Mean(column.select(rows), cluster, weights, totals)


def _covariate_mean(
    data: Clustered, column: Column, missing: Mask, notes: list[str], warnings: list[str]
) -> _Mean:
    """Test-negatives stand for a cluster's population; the positives' share depends on its arm."""
    rows, title = data.rows, quoted(column.name)
    absent = missing[column.codes]
    problem = "the covariate is missing. Fill it in, or leave this column out."
    if rows.layout == "cells" or absent.all():
        column.refuse(missing, problem)
        if len(absent) > len(data.clusters):
            notes.append(f"For {title}, each cluster's value is the mean over its rows.")
        return _mean_over(data, column, np.ones(len(absent)))
    present = np.flatnonzero(~absent)
    cluster, codes = rows.cluster[present], column.codes[present]
    first = first_rows(cluster)
    if (codes == codes[first[cluster]]).all():
        has_value = np.bincount(cluster, minlength=len(data.clusters)) > 0
        if not has_value.all():
            raise column.error(int(np.argmin(has_value[rows.cluster])), problem)
        if absent.any():
            notes.append(
                f"Column {title} has one value in each cluster, which also stands for "
                f"{plural(int(absent.sum()), 'row')} with none."
            )
        weights = np.zeros(len(absent))
        weights[present[first]] = 1
        return _mean_over(data, column, weights)
    mean = _mean_over(data, column, np.where(absent, 0, rows.negatives))
    if not mean.totals.any():
        raise InputError(
            f"{column.place} has no value for any test-negative, over whom a covariate is "
            "averaged. Leave this column out."
        )
    note = f"For {title}, each cluster's value is the mean over its test-negatives"
    if lacking := int(rows.negatives[absent].sum()):
        note += f", without the {lacking:,} of {int(rows.negatives.sum()):,} whose value is missing"
    notes.append(f"{note}.")
    if empty := [data.clusters[i] for i in np.flatnonzero(mean.totals == 0)]:
        warnings.append(
            f"No test-negative has a value of {title} in {named(empty)}, so the mean of the other "
            "clusters stands in for it there."
        )
    return mean


def covariates(data: Clustered, names: Sequence[str], categorical: Sequence[str] = ()) -> Variables:
    """Cluster means. A covariate of words becomes one share for each of its categories."""
    columns = [fetch(data, name) for name in names]
    declared = {fetch(data, name).name for name in categorical}
    if unlisted := sorted(declared - {column.name for column in columns}):
        raise InputError(f"--categorical names {named(unlisted)}; list it as a covariate too.")
    parts: list[tuple[str, str | None]] = []
    means, reference = [], []
    notes: list[str] = []
    warnings: list[str] = []
    for column in columns:
        in_words = column.name in declared or column.categorical or not holds_numbers(column)
        missing = column.flags(is_missing if in_words else lacks_number)
        mean = _covariate_mean(data, column, missing, notes, warnings)
        if in_words:
            levels, codes, remarks = mean.column.groups()
            limits.check(column.place, len(levels), "categories", "Merge the rare ones.")
            for i, level in enumerate(levels):
                parts.append((column.name, level))
                means.append(mean.of(codes == i))
                reference.append(i == 0 and len(levels) > 1)
            notes.append(f"Column {quoted(column.name)} is categorical: {named(levels)}.")
        else:
            values, remarks = parse(mean.column, data.rows.notation, "covariate")
            parts.append((column.name, None))
            means.append(mean.of(values[mean.column.codes]))
            reference.append(False)
            warnings += labelled_codes(mean.column)
        notes += remarks
    labels = [name if level is None else f"{name}: {level}" for name, level in parts]
    table = np.reshape(means, (len(means), len(data.clusters))).T
    return Variables(labels, table, reference, notes, warnings, parts)


def dose(data: Clustered, name: str | None) -> Variables:
    """Each cluster's mean dose, over everyone who was tested. With no name, no column."""
    if name is None:
        return covariates(data, [])
    column, rows = fetch(data, name), data.rows
    values, notes = parse(column, rows.notation, "dose")
    by_row = rows.layout == "cells"
    weights = np.ones(len(rows.cluster)) if by_row else rows.positives + rows.negatives
    if len(weights) > len(data.clusters):
        unit = "rows" if by_row else "participants"
        notes.append(
            f"For {quoted(column.name)}, each cluster's value is the mean over its {unit}."
        )
    means = _mean_over(data, column, weights).of(values[column.codes])
    warnings = labelled_codes(column)
    return Variables([column.name], means[:, None], [False], notes, warnings, [(column.name, None)])


def strata(data: Clustered, name: str) -> tuple[list[str], Integers]:
    """The strata's names, and each cluster's place among them."""
    column, rows = fetch(data, name).with_codes_apart(), data.rows
    column.refuse(
        column.flags(is_missing), "the stratum is missing. Fill it in, or leave this column out."
    )
    levels, codes, _ = column.groups()
    clusters = Clusters(data.clusters, rows.cluster, data.origin.location, rows.numbers)
    if clash := clusters.disagreement(rows.cluster, codes):
        raise InputError(
            f"{clash.subject} is in another stratum than in row {clash.earlier}. Give each "
            "cluster one stratum."
        )
    return levels, codes[first_rows(rows.cluster)]
