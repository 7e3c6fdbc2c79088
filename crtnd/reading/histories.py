"""Each cluster's history, from its rows: parallel arms, a stepped wedge or a crossover."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crtnd.core.linalg import Integers, Mask
from crtnd.errors import InputError
from crtnd.reading import limits, roles
from crtnd.reading.cells import Cell, Column, as_text, combine, is_blank, is_missing, keyword
from crtnd.reading.clusters import Clusters
from crtnd.reading.periods import read_periods
from crtnd.reading.table import Table, joined
from crtnd.text import listing, named, quoted
from crtnd.trial import CROSSOVER, PARALLEL, WEDGE, exposure_from

_BEFORE_THE_TRIAL = re.compile(
    r"(?<!post)(?<!after)baseline|^(base|bl|runin|leadin|basal|linea(de)?base)\d*$"
    r"|^\d*(pre|before|prior(to)?)(the)?"
    r"(intervention|interv|int|trial|study|treatment|test|release|rollout|deployment"
    r"|implementation|randomi[sz]ation)?(period|phase|survey|year)?\d*$"
)
_NEVER = {"never", "none", "no", "notreated", "nevertreated", "control", "inf"}
_SUM_ROWS = "To add up such rows, give --sum-rows; to keep some, --where COLUMN=VALUE."


class Schedule(NamedTuple):
    """The periods, each row's place among them, and the clusters' histories, as in a `Trial`."""

    kind: str
    timeline: tuple[str, ...]
    of_row: Integers
    exposure: Integers
    uncertain_starts: Mask


def is_never(start: Cell) -> bool:
    return is_missing(start) or keyword(start) in _NEVER


def time_columns(table: Table) -> list[Column]:
    """Every column that could be the period, and any other that names a trial's phases."""
    if "period" in table.chosen:
        return table.all_for("period")
    names = {*roles.USUAL["period"], *roles.RARER["period"]} - {"date"}
    others = [i for i in table.spare_places() if keyword(table.header.titles[i]) in names]
    return [*table.all_for("period"), *map(table.column, others)]


def _is_before(cell: Cell) -> bool:
    return bool(_BEFORE_THE_TRIAL.search(keyword(cell)))


def _baseline_remedy(column: Column, flags: Mask) -> str:
    names = ",".join(column.texts(flags))
    return (
        f"Give --baseline {quoted(names)} to keep it out of the outcome and adjust for it, or "
        f"--where {quoted(f'{column.name}!={names}')} to drop it."
    )


def _cell_keys(table: Table, clusters: Clusters) -> Integers:
    periods = [column.groups()[1] for column in table.all_for("period")]
    return combine(clusters.of_row, *periods)


def has_repeats(table: Table, clusters: Clusters) -> bool:
    """Whether some cluster has several rows in one period."""
    return clusters.repeat(_cell_keys(table, clusters)) is not None


def _check_parallel_rows(table: Table, clusters: Clusters) -> None:
    """Counts may repeat a cluster only in different periods."""
    if "period" not in table and (clash := clusters.repeat(clusters.of_row)):
        raise InputError(
            f"{clash.subject} is repeated from row {clash.earlier}. Delete or rename one. "
            f"{_SUM_ROWS} If the rows are periods, name their column with --column period=NAME."
        )
    if len(table) == len(clusters.names):
        return
    for column in table.all_for("period"):
        column.refuse(column.flags(is_blank), "the period is missing. Fill it in.")
    _refuse_repeated_cells(clusters, _cell_keys(table, clusters))
    sizes = np.bincount(clusters.of_row)
    if short := [clusters.names[i] for i in np.flatnonzero(sizes < sizes.max())]:
        table.notes.append(f"These clusters have fewer rows than the rest: {named(short)}.")


def _refuse_repeated_cells(clusters: Clusters, cells: Integers) -> None:
    if clash := clusters.repeat(cells):
        raise InputError(
            f"{clash.subject} is repeated from row {clash.earlier}, in the same period. Delete "
            f"one. {_SUM_ROWS}"
        )


def parallel(table: Table, clusters: Clusters, treated: Mask, *, may_repeat: bool) -> Schedule:
    if clash := clusters.disagreement(clusters.of_row, treated):
        both = np.sum((clusters.sums(treated) > 0) & (clusters.sums(~treated) > 0))
        remedy = "Correct one." if both == 1 else f"{both:,} clusters are like this."
        raise InputError(
            f"{clash.subject} is in both arms: row {clash.earlier} has the other. {remedy} For a "
            "stepped wedge or a crossover, name the period with --column period=NAME. If clusters "
            "are numbered within districts, give --column cluster=NAME for both columns."
        )
    for column in time_columns(table):
        before = column.flags(_is_before)
        if before.any() and not before.all():
            column.refuse_value(
                before,
                "seems to be from before the trial, and summing it into the outcome would hide "
                f"part of any effect. {_baseline_remedy(column, before)} If it is part of the "
                f"trial, give {roles.flag('period', roles.NONE)}, and for counts --sum-rows.",
            )
    if not may_repeat:
        _check_parallel_rows(table, clusters)
    varying = [
        column
        for column in table.all_for("period")
        if clusters.disagreement(clusters.of_row, column.codes)
    ]
    timeline: list[str] = []
    of_row: Integers = np.zeros(len(table), dtype=int)
    if varying:
        names, codes, _ = joined(varying).groups()
        cells = len(names) * len(clusters.names)
        if len(names) <= limits.LIMITS["periods"] and cells <= limits.LIMITS["cluster-periods"]:
            timeline, of_row = names, codes
        apart = ", except by the exact score tests" if timeline else ""
        table.warnings.append(
            "No cluster changes arm, so each cluster's rows were summed over "
            f"{named(column.name for column in varying)}{apart}. If some periods came before the "
            "trial, name them with --baseline."
        )
    width = max(len(timeline), 1)
    exposure = exposure_from(np.where(clusters.sums(treated) > 0, 0, width), width)
    certain = np.zeros(len(exposure), dtype=bool)
    return Schedule(PARALLEL, tuple(timeline), of_row, exposure, certain)


def _period_column(table: Table) -> Column:
    columns = table.all_for("period")
    if len(columns) > 1:
        raise roles.ambiguous(table.location, [column.name for column in columns], "period")
    remedy = "Group them into the steps of the rollout."
    limits.check(columns[0].place, len(columns[0].groups()[0]), "periods", remedy)
    return columns[0].with_codes_apart()


def _ordered_periods(column: Column, treated: Mask) -> tuple[list[str], Integers]:
    try:
        return read_periods(column)
    except InputError as error:
        untreated = np.bincount(column.codes, treated) == 0
        before = untreated if len(column.groups()[0]) == 2 else column.flags(_is_before)
        if not before.any():
            raise
        raise InputError(
            f"{error} Or did {column.spellings(before)} come before a parallel trial? "
            f"{_baseline_remedy(column, before)}"
        ) from None


def _refuse_withdrawal(
    clusters: Clusters, periods: list[str], of_row: Integers, withdrawn: Mask
) -> None:
    if not withdrawn.any():
        return
    position = int(np.flatnonzero(withdrawn)[of_row[withdrawn].argmin()])
    count = len(np.unique(clusters.of_row[withdrawn]))
    others = f", and {count:,} clusters leave it in all" if count > 1 else ""
    raise InputError(
        f"{clusters.subject(position)} leaves treatment in period "
        f"{quoted(periods[of_row[position]])}{others}. If this is a stepped wedge, check that "
        f"row and the periods' order ({listing(periods)}). If clusters were meant to leave "
        "treatment, give --crossover."
    )


def _crossover_exposure(
    table: Table, clusters: Clusters, treated: Mask, observed: Mask
) -> Integers:
    """An unobserved cell takes its arm from the complete history that its cluster's others fit."""
    complete = np.unique(treated[observed.all(axis=1)], axis=0)
    unclear = []
    for i in np.flatnonzero(~observed.all(axis=1)).tolist():
        fitting = complete[(complete == treated[i])[:, observed[i]].all(axis=1)]
        if len(fitting):
            treated[i] = fitting[0]
        if len(fitting) != 1:
            unclear.append(clusters.names[i])
    if unclear:
        table.warnings.append(
            f"The sequence of arms is unclear in {named(unclear)}, which lack some periods, so the "
            "randomization tests are only approximate. Leave those clusters out with --where to "
            "see how much they matter."
        )
    exposure = treated.astype(int)
    for t in range(1, treated.shape[1]):
        last = exposure[:, t - 1]
        stopped = np.where(last == 0, 0, np.minimum(last, 0) - 1)
        exposure[:, t] = np.where(treated[:, t], np.maximum(last, 0) + 1, stopped)
    return exposure


def over_time(
    table: Table, clusters: Clusters, treated: Mask, *, may_repeat: bool, crossover: bool
) -> Schedule:
    """For clusters that change arm. One's start is its first observed treated period."""
    column = _period_column(table)
    periods, of_row = _ordered_periods(column, treated)
    count, width = len(clusters.names), len(periods)
    remedy = "Group the periods into the steps of the rollout."
    limits.check(table.location, count * width, "cluster-periods", remedy)
    cells = clusters.of_row * width + of_row
    if clash := clusters.disagreement(cells, treated):
        raise InputError(
            f"{clash.subject} is in the other arm in row {clash.earlier}, in the same period. "
            "Correct one of them."
        )
    if not may_repeat:
        _refuse_repeated_cells(clusters, cells)
    starts = np.full(count, width)
    np.minimum.at(starts, clusters.of_row[treated], of_row[treated])
    withdrawn = ~treated & (of_row > starts[clusters.of_row])
    if not crossover:
        _refuse_withdrawal(clusters, periods, of_row, withdrawn)
    shares = np.bincount(of_row, treated) / np.bincount(of_row)
    if not ((shares > 0) & (shares < 1)).any():
        raise InputError(
            f"{table.location}: every cluster starts treatment at once, so no period has both arms "
            "to compare. Check the arm and period columns."
        )
    table.notes.append(f"The periods, in order: {listing(periods, limits.LIMITS['periods'])}.")
    observed = np.bincount(cells, minlength=count * width).reshape(count, width) > 0
    if not observed.all():
        gaps = (
            f"{quoted(clusters.names[i])} in {quoted(periods[t])}"
            for i, t in np.argwhere(~observed)
        )
        table.notes.append(
            f"Unobserved, with no test: {np.sum(~observed):,} of the {observed.size:,} "
            f"cluster-periods ({listing(gaps, 6)})."
        )
    if withdrawn.any():
        arms = np.bincount(cells, treated, count * width).reshape(count, width) > 0
        exposure = _crossover_exposure(table, clusters, arms, observed)
        return Schedule(CROSSOVER, tuple(periods), of_row, exposure, np.zeros(count, dtype=bool))
    if width == 2 and starts.min() == 1:
        before = np.bincount(column.codes, treated) == 0
        table.warnings.append(
            f"Every cluster is untreated in period {quoted(periods[0])}, the first of two, so "
            "this was analysed as a stepped wedge. Did that period come before a parallel trial? "
            f"{_baseline_remedy(column, before)}"
        )
    uncertain = (starts > 0) & (starts < width) & ~observed[np.arange(count), starts - 1]
    return Schedule(WEDGE, tuple(periods), of_row, exposure_from(starts, width), uncertain)


def read_starts(table: Table, clusters: Clusters) -> tuple[Mask, Integers]:
    """From a column of start periods: which rows are treated, and each cluster's start."""
    period, start = _period_column(table), table["start"]
    begins = ~start.rows_with(is_never)
    begun = start.select(begins)
    if not period.called("0").any():
        begun.refuse_value(
            begun.flags(lambda cell: keyword(cell) == "0"),
            "is no period, and could mean never or always. Leave the cell blank for never, or "
            "write the first period.",
        )
    read_periods(period)  # So that a fault of this column is not laid to the other.
    # Ordered together, since a start may fall in a period with no rows.
    spelt = {as_text(value).casefold(): value for value in period.values}
    spelt = {
        as_text(getattr(value, "code", value)).casefold(): value for value in period.values
    } | spelt
    values = [spelt.get(as_text(value).casefold(), value) for value in begun.values]
    both = replace(
        begun,
        values=[*period.values, *values],
        codes=np.concatenate([period.codes, len(period.values) + begun.codes]),
        rows=np.concatenate([period.rows, begun.rows]),
        order=period.order,
    )
    names, ranks = read_periods(both)
    times, first = ranks[: len(table)], np.full(len(table), len(names))
    first[begins] = ranks[len(table) :]
    if clash := clusters.disagreement(clusters.of_row, first):
        raise InputError(
            f"{clash.subject} has another start in row {clash.earlier}. Give each cluster one "
            "start, in all its rows."
        )
    treated = times >= first
    if treated.all() or not treated.any():
        raise start.error(0, "these starts put every row in one arm. Check this column.")
    starts = np.zeros(len(clusters.names), dtype=int)
    starts[clusters.of_row] = np.searchsorted(np.unique(times), first)
    table.notes.append(
        f"A cluster is treated from the period in {quoted(start.name)}, and never if that is blank."
    )
    return treated, starts
