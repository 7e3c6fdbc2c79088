"""Each row's positives and negatives, from whichever columns give them."""

import re
from dataclasses import replace

import numpy as np

from crtnd.core.linalg import Array
from crtnd.errors import InputError
from crtnd.reading import roles
from crtnd.reading.cells import Column, combine, first_rows, is_missing, keyword
from crtnd.reading.numbers import is_number, labelled_codes, legible_counts, parse_counts
from crtnd.reading.table import Table
from crtnd.text import named, quoted

_COUNT_NAMES = {*roles.USUAL["count"], *roles.RARER["count"]}
_TOTAL_NAMES = {*roles.USUAL["total"], *roles.RARER["total"]}
# A column with more values than this describes participants, not bands of them.
_MOST_BANDS = 12
_MOST_TABULATED = 500_000


def counts_of(table: Table, role: str) -> Array:
    values, notes = parse_counts(table[role], table.notation)
    table.notes.extend(notes)
    table.warnings.extend(labelled_codes(table[role]))
    return values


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
            f"tests, positives too. If so, give --column total={title} in place of test_negative."
        )


def read_counts(table: Table) -> tuple[Array, Array]:
    """The positives and negatives of a table of counts."""
    positives = counts_of(table, "test_positive")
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
            "or if this column holds the negatives, give --column test_negative=NAME.",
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
    positives, negatives = (legible_counts(table[role], table.notation) for role in roles.COUNTS)
    return positives + negatives


def _could_count(table: Table, place: int) -> bool:
    """Whether a column holds numbers of participants, and neither a row's number nor a flag."""
    if len(table.raw[place].values) > max(len(table) / 2, 20_000):
        return False
    column = table.column(place)
    counts = legible_counts(column, table.notation)[~column.where(is_missing)]
    if not len(counts) or np.isnan(counts).any() or counts.max() <= 1:
        return False
    return not np.array_equal(np.sort(counts), counts.min() + np.arange(len(counts)))


def _could_be_counted(table: Table, columns: list[Column]) -> str:
    name = columns[0].name if len(columns) == 1 else "NAME"
    return (
        f"{named(column.name for column in columns)} may say how many participants a row stands "
        f"for. If all have the row's result, give --column count={name}. If "
        f"{quoted(table['result'].name)} counts the positives among them, give --column "
        f"test_positive={table['result'].name} --column total={name} --sum-rows. If each row is "
        f"one participant, give --column count={roles.NONE}."
    )


def with_count_column(table: Table) -> Table:
    """Make sure that rows with a result are participants, or else find how many each stands for."""
    if "result" not in table or "count" in table.chosen:
        return table
    titles, result = table.header.titles, table["result"]
    by_name = [i for i in table.spare_places() if keyword(titles[i]) in _COUNT_NAMES | _TOTAL_NAMES]
    if not by_name and len(table) > _MOST_TABULATED:
        return table
    cells = combine(table["cluster"].codes, *(each.codes for each in table.all_for("period")))
    keys = combine(cells, result.codes)
    n_cells, sizes = int(cells.max()) + 1, np.bincount(keys)
    one_row_each = sizes.max() == 1
    # A table of frequencies has as many rows for one result as for another.
    even = n_cells >= 4 and len(sizes) >= 2 * n_cells and sizes.min() == sizes.max()
    places = [i for i in by_name if _could_count(table, i)]
    if not places and (one_row_each or even):
        places = [i for i in table.spare_places() if _could_count(table, i)]
    if not (one_row_each or even):
        # What is the same throughout a cell describes the cell, as its size does.
        first = first_rows(cells)[cells]
        places = [
            i for i in places if (table.column(i).codes != table.column(i).codes[first]).any()
        ]
    if not places:
        return table
    key = keyword(titles[places[0]])
    in_words = not any(map(is_number, result.values))
    plainly_counts = key in _COUNT_NAMES and (in_words or len(sizes) > n_cells)
    if one_row_each and len(places) == 1 and plainly_counts:
        return replace(table, places=table.places | {"count": places})
    doubt = _could_be_counted(table, [table.column(i) for i in places])
    others = (table.raw[i] for i in table.spare_places() if i not in places)
    bands = [column.codes for column in others if len(column.values) <= _MOST_BANDS]
    tabulated = np.bincount(combine(keys, *bands)).max() == 1
    if tabulated or even or (not in_words and key in _TOTAL_NAMES):
        raise InputError(f"{table.where}: its rows may not be single participants. {doubt}")
    table.warnings.append(f"Each row was counted as one participant, but {doubt}")
    return table
