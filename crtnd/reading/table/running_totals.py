"""Counts that are running totals within each cluster: turned into each period's, or suspected."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crtnd.core.linalg import Array, Integers
from crtnd.errors import refusal
from crtnd.findings import Finding, OptionName, Remedy, note, warning
from crtnd.options.reading import BaselineOptions, TrialOptions
from crtnd.reading import vocabulary
from crtnd.reading.checks.decisions import decide
from crtnd.reading.formats.cells import combine, first_rows
from crtnd.reading.table import roles
from crtnd.reading.table.clusters import read_clusters
from crtnd.reading.table.counts import counts_of
from crtnd.reading.table.data_rows import Table
from crtnd.reading.time.calendar import read_calendar
from crtnd.reading.time.date_grouping import read_dates
from crtnd.support.text import listing, named
from crtnd.trial import RawColumn


def _steps(series: Integers, times: Integers) -> tuple[Integers, Integers]:
    """Return the positions of each two rows of a series that follow one another in time."""
    order = np.lexsort((times, series))
    follows = np.diff(series[order]) == 0
    return order[:-1][follows], order[1:][follows]


def _times(table: Table, asked: BaselineOptions) -> Integers:
    """Rank the rows in time. Dates keep their own order, though they are grouped later."""
    if asked.period_by:
        column = table.column(table.places["period"][0])
        days = np.array([day.toordinal() if day else 0 for day in read_dates(column)])
        column.refuse_value(days == 0, "not_a_date", "is no date. Write dates like 2024-01-31.")
        times = days[column.codes]
    else:
        times = read_calendar(table, table, TrialOptions.checked(vars(asked)))[1]
    return np.unique(times, return_inverse=True)[1]


def _series(table: Table, times: Integers) -> Integers:
    """Number the series: a cluster's rows, or if they share periods, those of each of its bands."""
    clusters = read_clusters(table)
    series = combine(clusters.of_row, *(result.codes for result in table.all_for("result")))
    if not (clash := clusters.repeat(combine(series, times))):
        return series
    bands = sorted(map(table.column, table.spare_places()), key=lambda band: len(band.values))
    for band in bands:
        banded = combine(series, band.codes)
        if 2 * (banded.max() + 1) <= len(table) and not clusters.repeat(combine(banded, times)):
            return banded
    problem = f"is repeated from row {clash.earlier}, in the same period. Keep one running total."
    raise refusal("repeated_cluster_period", f"{clash.subject} {problem}")


def per_period(table: Table, asked: BaselineOptions) -> Table:
    """Replace running totals by their increases. This comes before any row is left out."""
    counted = [role for role in roles.COUNTED if role in table]
    if not counted or "period" not in table:
        problem = f" needs counts by period, and {table.location} lacks the counts or the periods."
        advice = ("Name the periods with ", roles.naming("period"), ".")
        raise refusal("no_running_totals", OptionName("cumulative"), problem, advice=advice)
    times = _times(table, asked)
    earlier, later = _steps(_series(table, times), times)
    raw = list(table.raw)
    for role in counted:
        counts = counts_of(table, role)
        if len(falls := np.flatnonzero(counts[later] < counts[earlier])):
            raise table[role].error(
                later[falls[0]],
                "running_total_falls",
                f"the running total is less than in row {table.numbers[earlier[falls[0]]]}, which "
                "comes before it. Correct one, or check the order of the periods.",
            )
        counts[later] -= counts[earlier]
        values, codes = np.unique(counts, return_inverse=True)
        raw[table.places[role][0]] = RawColumn(table[role].name, values.astype(object), codes)
    if len(late := later[times[later] - times[earlier] > 1]):
        problem = (
            "Some running totals follow a period with no row, so their increases also hold that "
            f"period's tests: row {listing(np.sort(table.numbers[late]))}."
        )
        table.warnings.append(warning("running_total_gap", problem))
    titles = named(table[role].name for role in counted)
    said = note("running_totals_read", f"Each period's count is the increase in {titles}.")
    decide(table, "counts", "", ["running totals"], declared=True, note=said)
    return replace(table, raw=raw)


def doubt(
    table: Table, counts: Sequence[Array], cluster_of_row: Integers, period_of_row: Integers
) -> list[Finding]:
    """Warn if the counts hardly ever fall within a cluster, by period or in the rows' order."""
    titles = [table[role].name for role in roles.COUNTED if role in table]
    is_named = any(vocabulary.mentions(title, vocabulary.RUNNING_TOTAL) for title in titles)
    for times in (period_of_row, np.arange(len(table))):
        cells = combine(cluster_of_row, times)
        first = first_rows(cells)
        earlier, later = _steps(cluster_of_row[first], times[first])
        sums = np.array([np.bincount(cells, each) for each in counts])
        changes = sums[:, later] - sums[:, earlier]
        rises, falls = np.sum(changes > 0), np.sum(changes < 0)
        # With two periods, a longer second one would explain it. A few falls may be corrections.
        is_long = len(later) >= 2 * (cluster_of_row.max() + 1) and rises >= 12
        if (is_long or is_named) and 30 * falls < rises:
            problem = (
                f"The counts in {named(titles)} rise {rises:,} times within a cluster, and fall "
                f"{falls:,} times, as running totals would. They were read as separate counts."
            )
            advice = ("If they are running totals, give ", Remedy(cumulative=True), ".")
            return [warning("running_totals", problem, advice=advice, is_guess=True)]
    return []
