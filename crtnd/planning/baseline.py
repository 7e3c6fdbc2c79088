"""The table of clusters that a trial is planned from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crtnd.core.linalg import Array
from crtnd.errors import InputError
from crtnd.options.reading import TableOptions
from crtnd.reading import roles
from crtnd.reading.clusters import file_order, read_clusters
from crtnd.reading.counts import read_counts
from crtnd.reading.doubts import unclear_roles
from crtnd.reading.opening import Tabular
from crtnd.reading.selection import Where, apply_where
from crtnd.reading.table import open_table
from crtnd.text import plural
from crtnd.trial import Origin, Rows


@dataclass(frozen=True, eq=False)
class Baseline:
    """The clusters, and their rows. `crtnd.reading` takes covariates and strata from it."""

    clusters: tuple[str, ...]
    file_order: tuple[str, ...]
    rows: Rows
    origin: Origin
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def positives(self) -> Array:
        return np.bincount(self.rows.cluster, self.rows.positives).astype(float)

    @property
    def negatives(self) -> Array:
        return np.bincount(self.rows.cluster, self.rows.negatives).astype(float)


def read_baseline(
    source: Tabular,
    needed: Sequence[str],
    *,
    where: Where = None,
    sum_rows: bool = False,
    **reading: Any,
) -> Baseline:
    """One row a cluster, unless `sum_rows`. `needed` is the roles of the counts, or empty."""
    table = open_table(source, ("cluster", *needed), TableOptions.checked(reading))
    if table.doubts:
        raise unclear_roles(table)
    table, dropped = apply_where(table, where)
    for part in dropped:
        table.notes.append(f"Left out ({part.reason}): {plural(len(part.rows), 'row')}.")
    clusters = read_clusters(table)
    repeat = clusters.repeat(clusters.of_row)
    if repeat and not sum_rows:
        other = ", or add them up with --sum-rows" if needed else ""
        raise InputError(
            f"{repeat.subject} is repeated from row {repeat.earlier}. Keep one row a cluster, as "
            f"--where can{other}."
        )
    if repeat:
        table.notes.append(f"The {plural(len(table), 'row')} of counts were added up, as asked.")
    if len(clusters.names) < 2:
        raise InputError(f"{table.location} has one cluster. Give a row for each of at least two.")
    positives = negatives = np.zeros(len(table))
    if needed:
        positives, negatives = read_counts(table)
        if not (positives.any() and negatives.any()):
            raise InputError(
                f"{table.location}: every count is 0 for one result. Give a baseline with some "
                "test-positives and some test-negatives."
            )
    rows = Rows(
        cluster=clusters.of_row,
        period=np.zeros(len(table), dtype=int),
        positives=positives,
        negatives=negatives,
        columns=tuple(table.raw),
        numbers=table.numbers,
        layout="bands" if repeat else "cells",
        notation=table.notation,
    )
    origin = table.origin()
    notes = (*table.notes, roles.describe(origin.columns))
    order = file_order(table, clusters.names)
    return Baseline(clusters.names, order, rows, origin, notes, tuple(table.warnings))
