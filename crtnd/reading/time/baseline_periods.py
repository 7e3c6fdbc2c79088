"""Rounds from before the trial: those that --baseline names, and those that it perhaps should."""

import re
from collections.abc import Sequence

import numpy as np

from crtnd.core.linalg import Array, Mask
from crtnd.errors import InputError
from crtnd.options.reading import Values
from crtnd.reading.checks.decisions import decide
from crtnd.reading.formats.cells import Cell, Column, given, is_blank, keyword
from crtnd.reading.table import roles
from crtnd.reading.table.data_rows import Table
from crtnd.reading.table.selection import listed_values
from crtnd.reading.table.tested_rows import Tested
from crtnd.support.text import named, quoted

_BEFORE_THE_TRIAL = re.compile(
    r"(?<!post)(?<!after)baseline|^(base|bl|runin|leadin|basal|linea(de)?base)\d*$"
    r"|^\d*(pre|before|prior(to)?)(the)?"
    r"(intervention|interv|int|trial|study|treatment|test|release|rollout|deployment"
    r"|implementation|randomi[sz]ation)?(period|phase|survey|year)?\d*$"
)
_ROUND = re.compile(r"survey|svy|round|visit|eventname|wave|phase|period|timepoint|^post$|line$")
_NONE = f'--baseline "{roles.NONE}"'


def is_before(cell: Cell) -> bool:
    return bool(_BEFORE_THE_TRIAL.search(keyword(cell)))


def _time_columns(table: Table) -> list[Column]:
    """The period, its parts, and any other column that names a trial's phases."""
    names = {*roles.USUAL["period"], *roles.RARER["period"]} - {"date"}
    others = [i for i in table.spare_places() if keyword(table.header.titles[i]) in names]
    parts = table.places.get("period", []) if table.period else []
    return [*table.all_for("period"), *map(table.column, [*parts, *others])]


def remedy(column: Column, flags: Mask) -> str:
    names = ",".join(column.texts(flags))
    return (
        f"Give --baseline {quoted(names)} to keep it out of the outcome and adjust for it, or "
        f"--where {quoted(f'{column.name}!={names}')} to drop it."
    )


def named_rounds(table: Table, baseline: Values) -> Column | None:
    """The rows that --baseline names, as a column of their periods."""
    names, columns = [name for name in given(baseline) if name], _time_columns(table)
    if not names:
        return None
    for column in columns:
        called = column.each_called(listed_values(column, baseline))
        if all(flags.any() for flags in called):
            rounds = column.select(np.logical_or.reduce(called)[column.codes])
            decide(table, "baseline", "", rounds.texts(), declared=True)
            return rounds
    if [name.casefold() for name in names] == [roles.NONE]:
        decide(table, "baseline", "", [roles.NONE], declared=True)
        return None
    if not columns:
        raise InputError(
            f"--baseline names periods, and {table.location} has no column of them. Name it with "
            "--column period=NAME."
        )
    held = "; ".join(f"{quoted(column.name)} holds {column.spellings()}" for column in columns)
    raise InputError(
        f"{table.location} lacks a period of --baseline {named(names)}. Column {held}. Give some "
        "of these, or name another column with --column period=NAME."
    )


def _declared(table: Table) -> str:
    """What the user has said of a baseline, if anything."""
    said = [each.value for each in table.decisions if each.what == "baseline"]
    return roles.NONE if table.chosen.get("period") == [roles.NONE] else "".join(said)


def doubt_rounds(table: Table, rival: str, note: str = "") -> None:
    """Record the guess that no round came before the trial, unless the user has said."""
    if not _declared(table):
        rival = f"{rival} If none did, give {_NONE}."
        decide(table, "baseline", "baseline", [roles.NONE], rival=rival)
    elif note:
        table.notes.append(note)


def _marks_rounds(table: Table, column: Column) -> bool:
    """By its values, by its name, or because the file is one list of participants after another."""
    changes = np.count_nonzero(np.diff(column.codes))
    is_list = "result" in table and "count" not in table
    is_mixed = is_list and np.count_nonzero(np.diff(table["result"].codes)) > changes + 2
    # Lists are often sorted by sex or age, or by the result and so by what follows from it.
    stacked = is_mixed and changes == len(column.values) - 1
    stacked = stacked and not re.search("sex|gender|male|^age", keyword(column.name))
    return bool(stacked or column.flags(is_before).any() or _ROUND.search(keyword(column.name)))


def check_rounds(table: Table, periods: Sequence[Column], pooled: Sequence[Column]) -> None:
    """For parallel arms, whose rows are summed over the `periods` and the `pooled` columns."""
    columns = table.all_for("period") if "period" in table.chosen else _time_columns(table)
    for column in [] if _declared(table) == roles.NONE else columns:
        early = column.flags(is_before)
        if not early.all():
            column.refuse_value(
                early,
                "seems to be from before the trial, and summing it into the outcome would hide "
                f"part of any effect. {remedy(column, early)} If it is part of the trial, give "
                f"{_NONE}.",
            )
    rounds = [column for column in pooled if _marks_rounds(table, column)]
    if periods:
        summed = (
            "No cluster changes arm, so each cluster's rows were summed over "
            f"{named(column.name for column in periods)}, except by the exact score tests."
        )
        rival = f"{summed} If some periods came before the trial, name them with --baseline."
        doubt_rounds(table, rival, summed)
    for column in rounds[:3]:
        first = column.texts(column.flags(is_before)) or column.groups()[0][:1]
        doubt_rounds(
            table,
            f"Each cluster's rows were summed over {quoted(column.name)} ({column.spellings()}). "
            f"If {named(first)} came before the trial, that hides part of any effect: give "
            f"{roles.flag('period', column.name)} --baseline {quoted(','.join(first))}.",
        )


def baseline_cells(early: Tested, rounds: Column, names: Sequence[str]) -> Array:
    """The counts of the clusters that are analysed, as in `Trial.before`."""
    table, positives, negatives = early
    column = table["cluster"]
    column.refuse(column.flags(is_blank), "the cluster is missing. Fill it in.")
    levels, of_row, _ = column.groups()
    periods, period_of_row, _ = rounds.select(np.isin(rounds.rows, table.numbers)).groups()
    place = {name.casefold(): i for i, name in enumerate(names)}
    # Clusters that the trial lacks go to a last place, which is dropped.
    cluster = np.array([place.get(level.casefold(), len(names)) for level in levels], dtype=int)
    cells = np.zeros((2, len(names) + 1, len(periods)))
    np.add.at(cells[0], (cluster[of_row], period_of_row), positives)
    np.add.at(cells[1], (cluster[of_row], period_of_row), negatives)
    return cells[:, :-1]


def baseline_contrasts(
    table: Table, cells: Array, names: Sequence[str], *, is_rate: bool
) -> Array | None:
    positives, negatives = cells.sum(axis=2)
    if lacking := [names[i] for i in np.flatnonzero(positives + negatives == 0).tolist()]:
        table.warnings.append(
            f"There is no test from before the trial in {named(lacking)}, so only the exact score "
            "tests use the baseline."
        )
        return None
    return np.log((positives + 0.5) / (negatives if is_rate else negatives + 0.5))
