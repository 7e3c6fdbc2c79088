"""The table of clusters that a trial is planned from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crtnd.core.linalg import Integers
from crtnd.errors import InputError
from crtnd.options.reading import BaselineOptions
from crtnd.reading.checks import decisions
from crtnd.reading.checks.unclear_roles import unclear_roles
from crtnd.reading.formats import size_limits
from crtnd.reading.formats.cells import combine, is_missing
from crtnd.reading.formats.opening import Tabular
from crtnd.reading.table import roles
from crtnd.reading.table.arms_and_results import Meanings
from crtnd.reading.table.clusters import Clusters, file_order, read_clusters
from crtnd.reading.table.counts import with_count_column
from crtnd.reading.table.data_rows import Table, joined, open_table
from crtnd.reading.table.selection import apply_where
from crtnd.reading.table.tested_rows import Tested, read_tests
from crtnd.reading.time import treatment_sequences
from crtnd.reading.time.date_grouping import with_periods
from crtnd.support.text import plural
from crtnd.trial import Layout, Origin, Rows


@dataclass(frozen=True, eq=False)
class Baseline:
    """The clusters, and their rows. Its `timeline`, if any, is in the order of the names."""

    clusters: tuple[str, ...]
    file_order: tuple[str, ...]
    rows: Rows
    origin: Origin
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    timeline: tuple[str, ...] = ()
    is_rate: bool = False


def _timeline(
    table: Table, clusters: Clusters, asked: BaselineOptions
) -> tuple[list[str], Integers]:
    is_declared = "period" in table.chosen or asked.period_by
    varying = treatment_sequences.varying_periods(table, clusters)
    if not varying or (asked.sum_rows and not is_declared):
        return [], np.zeros(len(table), dtype=int)
    column = joined(varying)
    column.refuse(column.flags(is_missing), "the period is missing. Fill it in.")
    names, of_row, _ = column.groups()
    remedy = "Group dates with --period-by, or give --column period=none."
    size_limits.check(column.place, len(names), "periods", remedy)
    return names, of_row


def read_baseline(source: Tabular, needed: Sequence[str], **options: Any) -> Baseline:
    """`needed` is the roles of the counts, or empty for a list with one row a cluster."""
    asked = BaselineOptions.checked(options)
    table = open_table(source, ("cluster", *needed), asked)
    if table.doubts:
        raise unclear_roles(table)
    table, dropped = apply_where(
        with_count_column(with_periods(table, asked.period_by)), asked.where
    )
    tested = Tested(table, np.zeros(len(table)), np.zeros(len(table)))
    if needed:
        tested = read_tests(table, Meanings.of(asked), dropped)
    table, positives, negatives = tested
    for part in dropped:
        table.notes.append(f"Left out ({part.reason}): {plural(len(part.rows), 'row')}.")
    clusters = read_clusters(table)
    timeline, period = _timeline(table, clusters, asked)
    layout: Layout = "cells"
    if "result" in table:
        layout = "participants"
    elif repeat := clusters.repeat(combine(clusters.of_row, period)):
        if not asked.sum_rows:
            other = ", or add them up with --sum-rows" if needed else ""
            raise InputError(
                f"{repeat.subject} is repeated from row {repeat.earlier}. Keep one row a cluster, "
                f"as --where can{other}."
            )
        layout = "bands"
        table.notes.append(f"The {plural(len(table), 'row')} of counts were added up, as asked.")
    if len(clusters.names) < 2:
        raise InputError(f"{table.location} has one cluster. Give a row for each of at least two.")
    if needed and not (positives.any() and negatives.any()):
        raise InputError(
            f"{table.location}: every count is 0 for one result. Give a baseline with some "
            "test-positives and some test-negatives."
        )
    origin = table.origin()
    columns = {role: c for role, c in origin.columns.items() if timeline or role != "period"}
    return Baseline(
        clusters.names,
        file_order(table, clusters.names),
        tested.rows(clusters.of_row, period, layout),
        replace(origin, columns=columns),
        (*decisions.notes_of(table), roles.describe(columns)),
        tuple(decisions.warnings_of(table)),
        tuple(timeline),
    )
