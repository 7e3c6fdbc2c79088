"""The calendar of a trial: its periods in order, with those that have no rows to analyse."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crtnd.core.linalg import Array, Integers
from crtnd.errors import InputError
from crtnd.options.reading import TrialOptions, Values
from crtnd.reading.checks.decisions import decide, order_flag
from crtnd.reading.formats import size_limits
from crtnd.reading.formats.cells import (
    Cell,
    Column,
    Labelled,
    as_text,
    first_rows,
    given,
    is_missing,
)
from crtnd.reading.table import roles
from crtnd.reading.table.data_rows import Table
from crtnd.reading.time import period_labels
from crtnd.support.text import listing, named, natural_key
from crtnd.trial import Calendar

_NO_ROWS = "(no rows"


def _code(cell: Cell) -> Cell:
    """A date's code is in a unit of its own, so only its name can be compared."""
    is_coded = isinstance(cell, Labelled) and not re.match(r"\d{4}-", cell.label)
    return cell.code if is_coded else cell


def _by_keys(places: list[int], keys: Sequence[Any]) -> Array:
    """The first keys are those of the calendar's `places`. This gives the places of the rest."""
    known, wanted = np.split(period_labels.ticks(keys), [len(places)])
    if len(known) < 2 or (np.diff(known) <= 0).any():
        place = dict(zip(known, places, strict=True))
        return np.array([place.get(tick, np.nan) for tick in wanted])
    step = (known[-1] - known[0]) / (places[-1] - places[0])
    beyond = (wanted - wanted.clip(known[0], known[-1])) / step
    return np.round(np.interp(wanted, known, places) + beyond, 6)


def locate(calendar: Calendar, values: Sequence[Cell]) -> Array:
    """Each value's place on the calendar, which may be outside it or between periods, or NaN."""
    places = sorted(calendar.cells)
    cells = [calendar.cells[place] for place in places]
    lookup = {as_text(c.code): t for t, c in calendar.cells.items() if isinstance(c, Labelled)}
    lookup |= {name.casefold(): t for t, name in enumerate(calendar.names)}
    found = np.array(
        [
            lookup.get(as_text(value).casefold(), lookup.get(as_text(_code(value)), np.nan))
            for value in values
        ]
    )

    def keys_with(others: list[Cell]) -> list[Any] | None:
        has_codes = any(isinstance(cell, Labelled) for cell in cells)
        keys = period_labels.written_keys([*cells, *others])
        if keys is None and has_codes:
            return period_labels.code_keys([*cells, *(as_text(_code(cell)) for cell in others)])
        return keys

    rest = np.flatnonzero(np.isnan(found)).tolist()
    if rest and keys_with([values[i] for i in rest]) is None:
        rest = [i for i in rest[: size_limits.LIMITS["periods"]] if keys_with([values[i]])]
    if rest and (keys := keys_with([values[i] for i in rest])):
        found[rest] = _by_keys(places, keys)
    return found.astype(float)


def period_column(table: Table) -> Column:
    columns = table.all_for("period")
    if len(columns) > 1:
        raise roles.ambiguous(table.location, [column.name for column in columns], "period")
    return columns[0].with_codes_apart()


def _with_values(column: Column, values: list[Cell]) -> Column:
    places = np.arange(len(values))
    return replace(column, values=values, codes=places, rows=places)


def _cells_at(places: Sequence[float] | Array, values: Sequence[Cell]) -> dict[int, Cell]:
    """One value for each whole place, whatever the order of the rows."""
    pairs = sorted(zip(places, values, strict=True), key=lambda p: as_text(p[1]), reverse=True)
    return {int(place): value for place, value in pairs if place % 1 == 0}


def _steps(ticks: Array) -> Integers:
    """Each period's place. If most are one step apart, a longer one passes periods with no rows."""
    distinct, ranks = np.unique(ticks, return_inverse=True)
    if len(distinct) < 3 or (distinct % 1).any():
        return ranks
    steps = np.diff(distinct) / np.diff(distinct).min()
    are_whole = (steps % 1 == 0).all()
    most_are_one = 2 * np.sum(steps == 1) >= len(steps)
    if not (are_whole and most_are_one) or steps.max() > len(distinct):
        return ranks
    return np.append(0, np.cumsum(steps)).astype(int)[ranks]


def _found_calendar(column: Column, left_out: list[Cell]) -> Calendar:
    keys, values = period_labels.period_keys(column), column.values

    def keys_with(others: list[Cell]) -> list[Any] | None:
        wider = _with_values(column, [*column.values, *others])
        return period_labels.stored_keys(wider) or period_labels.written_keys(wider.values)

    if left_out and not keys_with(left_out):
        left_out = [cell for cell in left_out if keys_with([cell])]
    if left_out and (wider := keys_with(left_out)):
        keys, values = wider, [*values, *left_out]
    if column.order and period_labels.stored_keys(column):
        return Calendar(column.order, _cells_at(keys, values))
    cells = _cells_at(_steps(period_labels.ticks(keys)).tolist(), values)
    names = {place: as_text(cell) for place, cell in cells.items()}
    for place in sorted(set(range(max(cells))) - set(cells)):
        names[place] = f"{_NO_ROWS} {place + 1})"
        if all(re.fullmatch(r"\d{1,4}", names.get(t, "")) for t in (0, 1, place - 1)):
            step = int(names[1]) - int(names[0])
            names[place] = str(int(names[place - 1]) + step)
    return Calendar(tuple(names[place] for place in sorted(names)), cells)


def _declared_calendar(
    table: Table, column: Column, left_out: list[Cell], order: Values
) -> Calendar:
    names = given(order.split(",") if isinstance(order, str) else order)
    if len({name.casefold() for name in names}) < len(names):
        raise InputError("--period-order names a period twice. List each once, first to last.")
    typed = {t: name for t, name in enumerate(names) if not name.startswith(_NO_ROWS)}
    values = [*column.values, *left_out]
    places = locate(Calendar(tuple(names), typed), values)
    is_listed = np.isin(places, np.arange(len(names)))
    column.refuse_value(
        ~is_listed[: len(column.values)],
        f"is not in --period-order ({listing(names)}). Add it there, or correct it.",
    )
    if passed := [as_text(values[i]) for i in np.flatnonzero(places % 1 > 0)]:
        table.warnings.append(
            f"--period-order lacks {named(passed)}, whose rows are left out, so exposure time and "
            "any washout pass over that time. To count it, add it to the list."
        )
    listed = [values[i] for i in np.flatnonzero(is_listed)]
    return Calendar(tuple(names), _cells_at(places[is_listed], listed))


def read_calendar(table: Table, whole: Table, asked: TrialOptions) -> tuple[Calendar, Integers]:
    """The calendar, and each row's place on it. The `whole` table has the rows left out too."""
    column = period_column(table)
    remedy = "Group them into the steps of the rollout, or if they are dates, give --period-by."
    size_limits.check(column.place, len(column.groups()[0]), "periods", remedy)
    column.refuse(column.flags(is_missing), "the period is missing. Fill it in.")
    kept = set(column.values)
    left_out = [v for v in period_column(whole).values if v not in kept and not is_missing(v)]
    if len(left_out) > size_limits.LIMITS["periods"]:
        left_out = []
    if any(given(asked.period_order)):
        calendar = _declared_calendar(table, column, left_out, asked.period_order)
    else:
        calendar = _found_calendar(column, left_out)
    places = locate(calendar, column.values).astype(int)
    return replace(calendar, by=asked.period_by), places[column.codes]


def _order_of_rows(cluster_of_row: Integers, of_row: Integers) -> list[int]:
    """The order of the periods that every cluster's rows follow, if there is one."""
    by_cluster = np.argsort(cluster_of_row, kind="stable")
    same = np.diff(cluster_of_row[by_cluster]) == 0
    if (np.diff(of_row[by_cluster])[same] >= 0).all():
        return list(range(of_row.max() + 1))
    is_followed = (np.diff(first_rows(of_row)[of_row][by_cluster])[same] >= 0).all()
    return pd.unique(of_row).tolist() if is_followed else []


def _cycle(title: str, cells: list[Cell], keys: list[Any]) -> tuple[Array, int, bool] | None:
    """For periods that may begin again each year: their numbers, the last, and if it is named."""
    if isinstance(keys[0], datetime.date):
        return np.array([key.month for key in keys]), 12, True
    if isinstance(keys[0], tuple) and len(keys[0][1]) > 1:
        return None
    numbers = period_labels.ticks(keys)
    size = period_labels.in_a_year(as_text(cells[0])) or period_labels.in_a_year(title)
    last = size or (12 if numbers[-1] <= 12 else 52)
    if last == 52 and numbers[-1] == 53:
        last = 53
    is_within_a_year = numbers[0] >= 1 and numbers[-1] <= last
    nears_its_end = numbers[-1] >= last - 2
    if is_within_a_year and (size or nears_its_end):
        return numbers, last, bool(size)
    return None


def _over_a_new_year(
    numbers: Array, last: int, names: list[str], kept: list[str]
) -> tuple[list[str], bool]:
    """The `kept` periods from the widest gap in the year on, and whether that gap is wide."""
    gaps = np.diff(numbers, prepend=numbers[-1] - last)
    turned = [name for name in np.roll(names, -gaps.argmax()).tolist() if name in kept]
    return (turned, bool(gaps.max() > gaps[0] + 1)) if turned != kept else ([], False)


def rival_order(
    table: Table, calendar: Calendar, times: Integers, cluster_of_row: Integers
) -> tuple[list[str], bool]:
    """Another order that the periods may have, and whether it is the likelier."""
    column, cells = period_column(table), [calendar.cells[t] for t in sorted(calendar.cells)]
    every, keys = [as_text(cell) for cell in cells], period_labels.written_keys(cells)
    has_year = re.search(r"(?i)\d{4}|\d\d\D+\d\d|^[a-z]{3}\D*\d\d$|\b(f?y|yr|year)\W*\d", every[0])
    if keys is None or period_labels.stored_keys(column):
        return [], False
    if has_year and isinstance(keys[0], datetime.date):
        return [], False
    places, of_row = np.unique(times, return_inverse=True)
    names, cycle = [calendar.names[t] for t in places], _cycle(column.name, cells, keys)
    written = [names[i] for i in _order_of_rows(cluster_of_row, of_row)]
    sorts = (names, sorted(names), sorted(names, key=natural_key))
    if written and not any(each in (written, written[::-1]) for each in sorts):
        is_turned = written == np.roll(names, -names.index(written[0])).tolist()
        return written, is_turned and cycle is not None and (cycle[2] or cycle[1] > len(names))
    if cycle is None:
        # As in "T3 A1", where either number may be the larger unit.
        is_open = not has_year and re.fullmatch(r"([^\W\d]+ ?\d+[ _-]?){2}", every[0])
        swapped = sorted(
            names, key=lambda name: natural_key(" ".join(re.findall(r"\d+", name)[::-1]))
        )
        return (swapped if is_open and names not in (written, swapped) else []), False
    numbers, last, is_named = cycle
    begins_treated = any(start.called(names[0]).any() for start in table.all_for("start"))
    if is_named and len(every) == last and (begins_treated or written != names):
        return np.roll(names, len(names) // 2).tolist(), False
    return _over_a_new_year(numbers, last, every, names)


def decide_order(
    table: Table, calendar: Calendar, times: Integers, rival: Sequence[str], *, declared: bool
) -> None:
    names = [calendar.names[place] for place in np.unique(times)]
    note = f"The periods, in order: {listing(names, size_limits.LIMITS['periods'])}."
    span = int(times.max() - times.min()) + 1
    if passed := span - len(names):
        note += (
            f" Exposure time also counts {passed:,} between them with no rows to analyse; "
            "--period-order lists the periods to count."
        )
    words = (
        f"The periods were put in the order {listing(names)}, but may run over a New Year or have "
        f"another order, as in {order_flag(rival)}. Give the right one."
    )
    decide(
        table,
        "period order",
        "period_order",
        calendar.names,
        declared=declared,
        certain=True,
        must_declare=True,
        note=note,
        rival=words if rival else "",
    )
