"""Each row's positives and negatives, from whichever columns give them."""

import re
from dataclasses import replace

import numpy as np

from crtnd.core.linalg import Array, Integers
from crtnd.errors import InputError
from crtnd.reading import roles
from crtnd.reading.cells import combine, first_rows, is_missing, keyword
from crtnd.reading.numbers import is_number, labelled_codes, legible_counts, parse_counts
from crtnd.reading.table import Table
from crtnd.text import named, quoted

_COUNT_NAMES = {*roles.USUAL["count"], *roles.RARER["count"]}
_TOTAL_NAMES = {*roles.USUAL["total"], *roles.RARER["total"]}
# A column with more values than this describes participants, not bands of them.
_MOST_BANDS = 12
_MOST_ROWS_OF_BANDS = 200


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
            f"tests, positives too. If so, give {roles.flag('total', title)} in place of "
            "test_negative."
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


def _varies_within(codes: Integers, cells: Integers) -> bool:
    return bool((codes != codes[first_rows(cells)[cells]]).any())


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
    bands = [i for i in few if _varies_within(table.column(i).codes, cells)]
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
    if places := [i for i in by_name if _varies_within(table.column(i).codes, cells)]:
        doubt = _could_be_counted(table, places)
        if result.flags(is_number).sum() > 2:
            raise InputError(f"{table.location}: its rows may not be single participants. {doubt}")
        table.warnings.append(f"Each row was counted as one participant, but {doubt}")
    return table
