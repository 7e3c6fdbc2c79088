"""Each row's positives and negatives, from whichever columns give them."""

import re
from dataclasses import replace

import numpy as np

from crtnd.core.linalg import Array, Integers, Mask
from crtnd.errors import InputError
from crtnd.reading.checks.decisions import decide, decide_role
from crtnd.reading.formats.cells import combine, is_missing, keyword, varies_within
from crtnd.reading.table import roles
from crtnd.reading.table.data_rows import Table
from crtnd.reading.table.numbers import (
    is_number,
    labelled_codes,
    legible_counts,
    parse,
    parse_counts,
    round_thousands,
)
from crtnd.support.text import named, quoted

_COUNT_NAMES = {*roles.USUAL["count"], *roles.RARER["count"]}
_TOTAL_NAMES = {*roles.USUAL["total"], *roles.RARER["total"]}
_TIME_AT_RISK = re.compile(
    r"years|months|weeks|days|time$|atrisk|followup|^py(rs?|ar)?$|^pt$|^pop(ulation)?(size)?$"
)
# A column with more values than this describes participants, not bands of them.
_MOST_BANDS = 12
_MOST_ROWS_OF_BANDS = 200


def counts_of(table: Table, role: str) -> Array:
    values, notes = parse_counts(table[role], table.notation)
    table.notes.extend(notes)
    table.warnings.extend(labelled_codes(table[role]))
    if doubt := round_thousands(table[role], table.notation, whole=True):
        mark, rival = doubt
        # No trial has round thousands of cases throughout, but a comma that splits is no decimal.
        if role in ("test_positive", "count") and table.notation.delimiter != ",":
            raise InputError(f"{table.location}: {rival.replace('were read as', 'may be')}")
        decide(table, "decimal mark", "decimal", [mark], rival=rival)
    return values


def person_time(table: Table, is_used: Mask) -> Array:
    """Each row's person-time, which those that `is_used` must have.

    A figure that every row of a cluster-period repeats is shared among them.
    """
    column = table["person_time"]
    values, notes = parse(column, table.notation, "person-time")
    column.refuse_value(values < 0, "is negative. Enter the person-time, 0 or more.")
    table.notes.extend(notes)
    times = values[column.codes]
    if (impossible := is_used & (times == 0)).any():
        raise column.error(int(impossible.argmax()), "the row has tests in no time. Correct it.")
    cells = table.cell_keys()
    sizes = np.bincount(cells)
    is_joined = table.is_joined("person_time")
    is_one_for_all = len(column.values) == 1 and not is_joined
    if sizes.max() == 1 or is_one_for_all or varies_within(column.codes, cells):
        return times
    if not is_joined:
        table.warnings.append(
            f"Column {quoted(column.name)} is the same in all the rows of a cluster and period, "
            "so it was counted once for them. If it is each row's own, add the rows up first."
        )
    return times / sizes[cells]


def _check_not_time(table: Table, role: str) -> None:
    title = table[role].name
    if _TIME_AT_RISK.search(keyword(title)) and not re.search("test|neg|control", keyword(title)):
        table.warnings.append(
            f"Column {quoted(title)} was taken to count tests, but seems to be person-time or a "
            f"population. If so, give {roles.flag('person_time', title)} in place of {role}, for "
            "a rate ratio."
        )


def _check_not_totals(table: Table, positives: Array, negatives: Array) -> None:
    """Warn where the column that was given as the negatives seems to hold all the tests."""
    if (negatives < positives).any() or not positives.any():
        return
    title = table["test_negative"].name
    key = keyword(title)
    by_name = key in _TOTAL_NAMES or re.search(r"total|tested|denom|examined", key)
    if re.search(r"neg|control|non|ofi", key):
        return
    differences = (
        legible_counts(table.column(place), table.notation) == negatives - positives
        for place in table.spare_places()
    )
    if by_name or any(same.all() for same in differences):
        table.warnings.append(
            f"Column {quoted(title)} was taken as the test-negatives, but seems to count all "
            f"tests, positives too. If so, give {roles.flag('total', title)} in place of "
            "test_negative."
        )


def read_counts(table: Table) -> tuple[Array, Array]:
    """The positives and negatives of a table of counts."""
    positives = counts_of(table, "test_positive")
    _check_not_time(table, "total" if "total" in table else "test_negative")
    if "total" not in table:
        negatives = counts_of(table, "test_negative")
        _check_not_totals(table, positives, negatives)
        return positives, negatives
    negatives = counts_of(table, "total") - positives
    if (negatives < 0).any():
        position = int(negatives.argmin())
        raise table["total"].error(
            position,
            f"the total is less than the row's {positives[position]:,.0f} positives. Correct it, "
            "or if this column holds the negatives, give --column test_negative=NAME; if "
            "person-time, --column person_time=NAME.",
        )
    table.notes.append(
        f"The test-negatives are {quoted(table['total'].name)} less "
        f"{quoted(table['test_positive'].name)}."
    )
    return positives, negatives


def legible_sizes(table: Table) -> Array:
    """How many participants each row stands for, or NaN where that cannot be read."""
    for role in ("total", "count"):
        if role in table:
            return legible_counts(table[role], table.notation)
    if "test_positive" not in table:
        return np.ones(len(table))
    counts = [legible_counts(table[r], table.notation) for r in roles.COUNTS if r in table]
    return np.sum(counts, axis=0)


def _could_count(table: Table, place: int) -> bool:
    """Whether a column holds numbers of participants, and neither a row's number nor a flag."""
    raw = table.raw[place]
    if raw.joined or len(raw.values) > max(len(table) / 2, 20_000):
        return False
    column = table.column(place)
    counts = legible_counts(column, table.notation)[~column.rows_with(is_missing)]
    if not len(counts) or np.isnan(counts).any() or counts.max() <= 1:
        return False
    return not np.array_equal(np.sort(counts), counts.min() + np.arange(len(counts)))


def _could_be_counted(table: Table, places: list[int]) -> str:
    titles, result = [table.header.titles[i] for i in places], table["result"]
    name = titles[0] if len(titles) == 1 else "NAME"
    words = (
        f"{named(titles)} may say how many participants a row stands for. If all have the row's "
        f"result, give {roles.flag('count', name)}."
    )
    if any(map(is_number, result.values)):
        words += (
            f" If {quoted(result.name)} counts the positives among them, give "
            f"{roles.flag('test_positive', result.name)} {roles.flag('total', name)} --sum-rows."
        )
    return f"{words} If each row is one participant, give {roles.flag('count', roles.NONE)}."


def _tabulated_counts(table: Table, cells: Integers, keys: Integers) -> list[int]:
    """The columns that could be the counts, if the other columns make a table of frequencies.

    Such a table has a row for most combinations of cell, result and band, and never two.
    """
    sizes, n_cells = np.bincount(keys), int(cells.max()) + 1
    if sizes.max() > _MOST_ROWS_OF_BANDS:
        return []
    counts = [i for i in table.spare_places() if _could_count(table, i)]
    # Bands that no column names show as the same number of rows for every result.
    even = n_cells >= 4 and len(sizes) >= 2 * n_cells and sizes.min() == sizes.max()
    if even or sizes.max() == 1:
        return counts
    few = (i for i in table.spare_places() if len(table.raw[i].values) <= _MOST_BANDS)
    bands = [i for i in few if varies_within(table.column(i).codes, cells)]
    if len(bands) > _MOST_BANDS:
        return []
    found = []
    for place in counts:
        kinds = combine(table["result"].codes, *(table.raw[i].codes for i in bands if i != place))
        never_two = combine(cells, kinds).max() + 1 == len(table)
        if never_two and 2 * len(table) >= n_cells * (kinds.max() + 1):
            found.append(place)
    return found


def with_count_column(table: Table) -> Table:
    """Make sure that rows with a result are participants, or else find how many each stands for."""
    if "result" not in table or "count" in table.chosen:
        return table
    titles, result = table.header.titles, table["result"]
    by_name = [i for i in table.spare_places() if keyword(titles[i]) in _COUNT_NAMES | _TOTAL_NAMES]
    by_name = [i for i in by_name if _could_count(table, i)]
    cells = combine(table["cluster"].codes, *(each.codes for each in table.all_for("period")))
    keys = combine(cells, result.codes)
    by_shape = _tabulated_counts(table, cells, keys)
    if places := [i for i in by_shape if i in by_name] or by_shape:
        # With one row a cell, a result of 0 or 1 could as well be a count of positives.
        are_results = keys.max() > cells.max() or not any(map(is_number, result.values))
        plainly_counts = len(places) == 1 and keyword(titles[places[0]]) in _COUNT_NAMES
        if are_results and plainly_counts and keys.max() + 1 == len(table):
            return replace(table, places=table.places | {"count": places})
        doubt = _could_be_counted(table, places)
        raise InputError(f"{table.location}: its rows may not be single participants. {doubt}")
    # What is the same throughout a cell describes the cell, as its size does.
    if places := [i for i in by_name if varies_within(table.column(i).codes, cells)]:
        doubt = _could_be_counted(table, places)
        if result.flags(is_number).sum() > 2:
            raise InputError(f"{table.location}: its rows may not be single participants. {doubt}")
        rival = f"Each row was counted as one participant, but {doubt}"
        decide_role(table, "count", rival=rival)
    return table
