"""Rows that are not data: totals and footnotes. Anything doubtful stays, to be checked as data."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from crtnd.core.linalg import Mask
from crtnd.findings import Finding, warning
from crtnd.reading.formats.cells import (
    Cell,
    Column,
    as_text,
    is_blank,
    is_error,
    is_missing,
    keyword,
)
from crtnd.reading.formats.grid import Row
from crtnd.reading.table.numbers import is_number, legible_counts, parse_counts, readings
from crtnd.reading.vocabulary import ROLE_NAMES, mentions
from crtnd.support.text import quoted
from crtnd.trial import Notation

_TOTAL = re.compile(r"(grand |sub[- ]?)?totals?\b.*|.* (sub)?totals?:?|(sum|all|overall):?", re.I)
_DESCRIBING = ROLE_NAMES["cluster"] | {"name", "id", "text", "string", "character", "categorical"}
_BRACKETED = re.compile(r"\(.*\)|\[.*\]")
_MARKED = re.compile(r"[*†‡§¹²³]|[^\w\s]+( |$)|(foot)?notes?\b|sources?\b|[^:]+: ", re.I)


def _says_total(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(as_text(cell)))


def _recurs(column: Column, position: int) -> bool:
    """Say whether the rows above hold this row's value too."""
    key = keyword(column.text(position))
    same = column.rows_with(lambda value: keyword(value) == key)
    return bool(key) and bool(same[:position].any())


def is_footnote(row: Row, position: int, columns: Mapping[str, Column]) -> bool:
    """Say whether a row at the foot is prose, and not a cluster with its numbers missing."""
    filled = [i for i, cell in enumerate(row) if not is_blank(cell)]
    words, cluster = as_text(row[filled[0]]), columns["cluster"]
    if is_number(words) or any(
        _recurs(columns[role], position) for role in ("cluster", "treated") if role in columns
    ):
        return False
    set_apart = position > 0 and cluster.rows[position] > cluster.rows[position - 1] + 1
    marked = bool(_MARKED.match(words))
    if len(filled) > 1:
        if "result" in columns and _says_total(words):
            return True
        # Commas in a footnote spill it over the next cells.
        spilled = filled == list(range(len(filled))) and sum(map(is_number, row)) < 2
        return spilled and (marked or (set_apart and " " in words)) and len(filled) != len(row)
    above = np.unique(cluster.codes[: min(position, 200)])[: max(position // 2, 1)]
    longest = max((len(as_text(cluster.values[i]).split()) for i in above), default=1)
    extra_words = 1 if set_apart or words.endswith(".") else 3
    wordy = len(words.split()) >= longest + extra_words
    return marked or wordy or _says_total(words)


def is_units(row: Row, columns: Mapping[str, Column]) -> bool:
    """Say whether the first row gives units or descriptions, and is not a cluster with bad counts.

    It has no number or error, none of its keys recurs, and it has no name for a cluster.
    """
    if any(is_number(cell) or is_error(cell) for cell in row):
        return False
    stated = [column for column in columns.values() if not is_blank(column.text(0))]
    if any((column.codes[1:] == column.codes[0]).any() for column in stated):
        return False
    name = columns["cluster"].text(0)
    if _BRACKETED.fullmatch(name):
        return not _BRACKETED.fullmatch(columns["cluster"].text(-1))
    # Such as "Village name", beside a description of the arms.
    is_described = mentions(name, _DESCRIBING) and len(stated) > 1
    return name in ("", "-") or (is_described and not any(map(is_missing, row)))


def _sums_up(column: Column) -> bool:
    """Say whether the last number is the sum of the others, or their mean to two figures."""
    for numbers in np.array([readings(cell) for cell in column.values])[column.codes].T:
        total, mean = np.nansum(numbers[:-1]), np.nansum(numbers[:-1]) / (len(numbers) - 1)
        is_fraction = numbers[-1] % 1 > 0
        if total and np.isclose(numbers[-1], total, rtol=1e-3):
            return True
        if is_fraction and np.isclose(numbers[-1], mean, rtol=5e-3):
            return True
    return False


def last_row_totals(
    labels: Sequence[Column], others: Iterable[Column]
) -> tuple[Mask, list[Finding]]:
    """Flag the last row of a list with no counts if it is totals, and warn if that is unsure."""
    last, names = len(labels[0].codes) - 1, [label.text(-1) for label in labels]
    totals = np.zeros(last + 1, dtype=bool)
    if not (last and (name := next(filter(_says_total, names), ""))):
        return totals, []
    numeric = [column for column in others if column.flags(is_number).any()]
    filled = [column for column in numeric if is_number(column.text(-1))]
    is_sure = any(map(_sums_up, filled)) or bool(numeric and not filled)
    totals[last] = is_sure or "total" in name.casefold()
    if is_sure or (totals[last] and not filled):
        return totals, []
    taken = "totals. If it is a cluster, rename" if totals[last] else "a cluster. If not, delete"
    problem = f"Row {labels[0].rows[last]}, {quoted(name)}, has no sum of the others, and was read"
    return totals, [warning("possible_totals", f"{problem} as {taken} it.", is_guess=True)]


def totals_rows(
    labels: Sequence[Column], arm: Column | None, counted: Sequence[Column], notation: Notation
) -> Mask:
    """Flag the totals and subtotals. A row is taken as one only if its counts add up.

    `labels` are the columns that could say "Total", with the cluster's first.
    """
    keys = [*labels, arm] if arm else labels
    marks = [key.rows_with(_says_total) for key in keys]
    totals: Mask = np.logical_or.reduce(marks)
    last = len(totals) - 1
    if not counted:
        only_last = np.arange(len(totals)) == last
        return totals & only_last & (arm is None or not _recurs(arm, last))
    blanks = [key.rows_with(is_blank) for key in keys]
    unlabelled = last > 2 and (blanks[0][last] or (arm is not None and not _recurs(arm, last)))
    if not (totals.any() or unlabelled):
        return totals
    counts = np.nan_to_num(np.column_stack([legible_counts(each, notation) for each in counted]))
    if unlabelled and (counts[last] == counts[:last][~totals[:last]].sum(axis=0)).all():
        totals[last] = True
    previous = 0
    for position in np.flatnonzero(totals).tolist():
        groups = [~totals]
        for key, mark, blank in zip(keys, marks, blanks, strict=True):
            if not (mark[position] or blank[position]):
                groups.append(groups[-1] & (key.codes == key.codes[position]))
        sums = [counts[previous:position].sum(axis=0), *(group @ counts for group in groups)]
        if not any((counts[position] == candidate).all() for candidate in sums):
            for column in counted:
                parse_counts(column, notation)  # A bad count is the likelier cause.
            key = keys[int(np.argmax([mark[position] for mark in marks]))]
            raise key.error(
                position,
                "wrong_totals",
                f"{quoted(key.text(position))} looks like a totals row, but its counts are not "
                "the sum of the others. Check for lost rows and delete it, or rename it if it is "
                "a cluster.",
            )
        previous = position + 1
    return totals
