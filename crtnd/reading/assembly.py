"""Read a trial: choose its rows, count them, and find its design."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from crtnd.core.linalg import Array, Mask
from crtnd.errors import InputError
from crtnd.options.declaration import takes
from crtnd.options.reading import TrialOptions, Values
from crtnd.reading import histories, roles
from crtnd.reading.cells import given, is_missing, keyword
from crtnd.reading.clusters import Clusters, file_order, read_clusters, stray_clusters
from crtnd.reading.counts import counts_of, read_counts, with_count_column
from crtnd.reading.doubts import unclear_trial
from crtnd.reading.histories import Schedule
from crtnd.reading.meanings import Meanings, labelled_arms, read_arms, refuse_unclear, result_values
from crtnd.reading.opening import Tabular
from crtnd.reading.selection import (
    Dropped,
    account,
    apply_where,
    as_flags,
    drop,
    listed_values,
)
from crtnd.reading.table import Table, open_table
from crtnd.text import named, plural, quoted
from crtnd.trial import PARALLEL, Origin, Rows, Trial, exposure_from

_OTHER_ARM = "in another arm"


def _without_other_arms(table: Table, meanings: Meanings, dropped: list[Dropped]) -> Table:
    if "treated" not in table:
        if meanings.treated or meanings.control:
            raise InputError("A column of starts needs no labels of arms. Leave them out.")
        return table
    if not (meanings.treated and meanings.control):
        return table
    column = table["treated"]
    treated, control = labelled_arms(column, meanings)
    others = ~(treated | control | column.flags(is_missing))
    return drop(table, others[column.codes], _OTHER_ARM, dropped, asked=True)


def _tested_rows(
    table: Table, meanings: Meanings, dropped: list[Dropped]
) -> tuple[Table, Array, Array]:
    """The rows with a test, and their positives and negatives. The rest are no data."""
    if "result" not in table:
        positives, negatives = read_counts(table)
        tested = positives + negatives > 0
        return drop(table, ~tested, "nobody tested", dropped), positives[tested], negatives[tested]
    sizes = counts_of(table, "count") if "count" in table else np.ones(len(table))
    table, sizes = drop(table, sizes == 0, "nobody tested", dropped), sizes[sizes > 0]
    column = table["result"]
    positive, negative = result_values(column, meanings)
    table.notes.append(
        f"Positive: {column.spellings(positive) or 'none'}. "
        f"Negative: {column.spellings(negative) or 'none'}."
    )
    tested = (positive | negative)[column.codes]
    if not tested.all():
        refuse_unclear(column, ~tested, sizes, meanings)
        missing = column.rows_with(is_missing) & ~tested
        table = drop(table, ~tested & ~missing, "inconclusive result", dropped)
        table = drop(table, missing[tested | missing], "missing result", dropped)
    return table, (sizes * positive[column.codes])[tested], (sizes * negative[column.codes])[tested]


def _baseline_rows(table: Table, whole: Table, baseline: Values) -> tuple[Mask, str]:
    """The rows of the named periods, and their column. An untested one is in the `whole` table."""
    columns = histories.time_columns(whole)
    if not columns:
        raise InputError(
            f"--baseline names periods, and {table.location} has no column of them. Name it with "
            "--column period=NAME."
        )
    for column in columns:
        called = [column.called(name) for name in listed_values(column, baseline)]
        if all(flags.any() for flags in called):
            before = np.logical_or.reduce(called)[column.codes]
            return np.isin(table.numbers, whole.numbers[before]), column.name
    held = "; ".join(f"{quoted(column.name)} holds {column.spellings()}" for column in columns)
    raise InputError(
        f"{table.location} lacks a period of --baseline {named(given(baseline))}. Column {held}. "
        "Give some of these, or name another column with --column period=NAME."
    )


def _baseline_cells(
    before: Table, positives: Array, negatives: Array, period: str, names: Sequence[str]
) -> Array:
    """The counts of the clusters that are analysed, as in `Trial.before`."""
    column = before["cluster"]
    column.refuse(column.flags(lambda cell: cell == ""), "the cluster is missing. Fill it in.")
    levels, of_row, _ = column.groups()
    periods, period_of_row, _ = before.column(before.header.titles.index(period)).groups()
    place = {name.casefold(): i for i, name in enumerate(names)}
    # Clusters that the trial lacks go to a last place, which is dropped.
    cluster = np.array([place.get(level.casefold(), len(names)) for level in levels])[of_row]
    cells = np.zeros((2, len(names) + 1, len(periods)))
    np.add.at(cells[0], (cluster, period_of_row), positives)
    np.add.at(cells[1], (cluster, period_of_row), negatives)
    return cells[:, :-1]


def _baseline_contrasts(table: Table, cells: Array, names: Sequence[str]) -> Array | None:
    positives, negatives = cells.sum(axis=2)
    if lacking := [names[i] for i in np.flatnonzero(positives + negatives == 0).tolist()]:
        table.warnings.append(
            f"There is no test from before the trial in {named(lacking)}, so only the exact score "
            "tests use the baseline."
        )
        return None
    return np.log((positives + 0.5) / (negatives + 0.5))


def _schedule(
    table: Table, clusters: Clusters, meanings: Meanings, asked: TrialOptions
) -> tuple[Schedule, Mask]:
    """The design, and which rows are treated."""
    starts = None
    if "start" in table:
        treated, starts = histories.read_starts(table, clusters)
    else:
        treated, note = read_arms(table["treated"], meanings)
        table.notes.append(note)
    may_repeat = asked.sum_rows or "result" in table
    if "period" not in table or not clusters.disagreement(clusters.of_row, treated):
        return histories.parallel(table, clusters, treated, may_repeat=may_repeat), treated
    schedule = histories.over_time(
        table, clusters, treated, may_repeat=may_repeat, crossover=asked.crossover
    )
    if starts is not None:
        schedule = schedule._replace(
            exposure=exposure_from(starts, len(schedule.timeline)),
            uncertain_starts=np.zeros(len(starts), dtype=bool),
        )
    return schedule, treated


def _arm_finder(
    table: Table, clusters: Clusters, schedule: Schedule, treated: Mask, meanings: Meanings
) -> Callable[[Table, int], str]:
    """How to tell the arm of a row that is left out, whatever its cells hold."""
    exposures = dict(zip(map(str.casefold, clusters.names), schedule.exposure, strict=True))
    timeline = () if schedule.kind == PARALLEL else schedule.timeline
    periods = {name.casefold(): t for t, name in enumerate(timeline)}
    arms = {}
    if "treated" in table:
        column = table["treated"]
        flags = np.bincount(column.codes, treated) > 0
        arms = dict(zip(map(keyword, column.values), flags, strict=True))

    def arm_of(rows: Table, position: int) -> str:
        label = rows["treated"].text(position) if "treated" in rows else ""
        is_treated = arms.get(keyword(label))
        if is_treated is None and meanings.treated and meanings.control and not is_missing(label):
            return label
        exposure = exposures.get(rows["cluster"].text(position).casefold())
        period = periods.get(rows["period"].text(position).casefold()) if periods else 0
        if exposure is not None and period is not None and (is_treated is None or not periods):
            is_treated = exposure[period] > 0
        if is_treated is None:
            return "unknown" if is_missing(label) else label
        return "treated" if is_treated else "control"

    return arm_of


def _layout(table: Table, clusters: Clusters) -> Literal["participants", "bands", "cells"]:
    if "result" in table:
        return "participants"
    return "bands" if histories.has_repeats(table, clusters) else "cells"


def _origin(table: Table, schedule: Schedule, treated: Mask) -> Origin:
    origin = table.origin()
    columns = {
        role: c for role, c in origin.columns.items() if schedule.timeline or role != "period"
    }
    arms = {}
    if "treated" in table:
        column = table["treated"]
        flags = np.bincount(column.codes, treated) > 0
        arms = {"treated": column.texts(flags), "control": column.texts(~flags)}
    return replace(origin, columns=columns, arms=arms)


def _trial(whole: Table, meanings: Meanings, asked: TrialOptions) -> Trial:
    table, dropped = apply_where(whole, asked.where)
    table = _without_other_arms(table, meanings, dropped)
    table, positives, negatives = _tested_rows(table, meanings, dropped)

    before = None
    if any(given(asked.baseline)):
        early, baseline_column = _baseline_rows(table, whole, asked.baseline)
        before = table.select(early), positives[early], negatives[early]
        table = drop(table, early, "before the trial", dropped)
        positives, negatives = positives[~early], negatives[~early]

    clusters = read_clusters(table)
    schedule, treated = _schedule(table, clusters, meanings, asked)
    layout = _layout(table, clusters)
    if layout == "participants":
        total = int(positives.sum() + negatives.sum())
        table.notes.append(f"The {plural(total, 'participant')} were counted by cluster.")
    elif layout == "bands":
        table.notes.append(f"The {plural(len(table), 'row')} of counts were added up, as asked.")
    if layout == "participants" and "count" not in table:
        table.warnings.extend(stray_clusters(clusters))
    arm_of = _arm_finder(table, clusters, schedule, treated, meanings)
    left_out, empty = account(table, dropped, clusters.names, arm_of)
    cells = contrasts = None
    if before is not None:
        cells = _baseline_cells(*before, baseline_column, clusters.names)
        contrasts = _baseline_contrasts(table, cells, clusters.names)
    origin = _origin(table, schedule, treated)
    return Trial(
        clusters=clusters.names,
        timeline=schedule.timeline,
        kind=schedule.kind,
        notes=(roles.describe(origin.columns), *table.notes),
        warnings=tuple(table.warnings),
        exposure=schedule.exposure,
        uncertain_starts=schedule.uncertain_starts,
        rows=Rows(
            cluster=clusters.of_row,
            period=schedule.of_row,
            positives=positives,
            negatives=negatives,
            columns=tuple(table.raw),
            numbers=table.numbers,
            layout=layout,
            notation=table.notation,
        ),
        origin=origin,
        left_out=left_out,
        empty_clusters=empty,
        baseline=contrasts,
        before=cells,
        file_order=file_order(whole, [*clusters.names, *empty]),
    )


@takes(TrialOptions)
def read_trial(source: Tabular, **options: Any) -> Trial:
    """Read a file or DataFrame with one row a cluster, a cluster-period or a participant.

    docs/input.md has the rules.
    """
    asked = TrialOptions.checked(options)
    meanings = Meanings(
        treated=given(asked.treated_label),
        control=given(asked.control_label),
        positive=given(asked.positive_label),
        negative=given(asked.negative_label),
        drop_inconclusive=asked.drop_inconclusive,
    )
    needed = ("cluster", "treated", *roles.COUNTS)
    table = open_table(source, needed, asked)
    doubts = table.doubts
    if not doubts:
        try:
            return _trial(with_count_column(table), meanings, asked)
        except roles.Unclear as doubt:
            doubts = [doubt]
    already = {name: value for name, value in vars(asked).items() if name != "columns"}
    already |= {"where": as_flags(asked.where), "baseline": ",".join(given(asked.baseline))}
    raise unclear_trial(apply_where(table, asked.where)[0], doubts, meanings, source, already)
