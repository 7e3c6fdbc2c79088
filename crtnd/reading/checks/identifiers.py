"""Columns that tell participants apart: their values are private, and should not repeat."""

import datetime
import re

import numpy as np
import pandas as pd

from crtnd.core.linalg import Integers
from crtnd.reading.formats.cells import as_text, combine, first_rows, is_missing, keyword
from crtnd.reading.table import roles
from crtnd.reading.table.data_rows import Table
from crtnd.support.text import plural, quoted
from crtnd.trial import RawColumn

_PERSON = r"participant|patient|subject|subj|person|individual|respondent|child|record"
_NAMED = re.compile(
    rf"({_PERSON}|study|case|screening|enroll?ment|pat|pt|part)(id|identifier|no|num|number|code)"
    rf"|id({_PERSON})?|{_PERSON}|[pus]id|usubjid|mrn|(first|last|sur|full|{_PERSON})?name"
)
# What several participants may share, within a cluster.
_SHARED = re.compile(r"house|^hh|home|family|compound|address|date|day|time|lat|lon|gps")
_FEW = 12


def is_identifier(table: Table, place: int) -> bool:
    """By its name, or by having many more values than there are clusters."""
    raw = table.raw[place]
    if raw.joined or any(place in places for places in table.places.values()):
        return False
    if _NAMED.fullmatch(keyword(raw.name)):
        return True
    clusters = len(table["cluster"].values) if "cluster" in table else 0
    distinct = len(raw.values)
    return distinct > max(clusters + 1, _FEW) and 5 * distinct >= len(table)


def _repeating_codes(raw: RawColumn) -> Integers | None:
    """Each row's value as a number, or None if no two are equal. `raw` may hold a value twice."""
    values = raw.values
    if values.dtype.kind == "S":
        # Sorting a million texts would take longer than reading them.
        words = values.view(np.uint64).reshape(len(values), -1)
        values = words[:, 0]
        for word in words.T[1:]:
            values = (values ^ (values >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15) + word
        in_order = values[raw.codes]
        in_order.sort()
        if (in_order[1:] != in_order[:-1]).all():
            return None
    return combine(pd.factorize(values)[0][raw.codes])


def _is_measurement(cell: object) -> bool:
    return isinstance(cell, datetime.date) or bool(
        re.fullmatch(r"-?\d*[.,]\d+|\d+[-/.]\d+[-/.]\d+.*", as_text(cell))
    )


def _repeats(table: Table, place: int, cluster_of_row: Integers) -> int:
    """How many rows repeat an earlier one's identifier in its cluster, if this is one."""
    raw = table.raw[place]
    is_named = _NAMED.fullmatch(keyword(raw.name))
    if not is_named and _SHARED.search(keyword(raw.name)):
        return 0
    if (codes := _repeating_codes(raw)) is None:
        return 0
    commonest = np.argsort(-np.bincount(codes))[:5]
    cells = [table.cells(position, [place])[0] for position in first_rows(codes)[commonest]]
    stated = ~np.isin(codes, commonest[[is_missing(cell) for cell in cells]])
    rows, distinct = int(stated.sum()), len(pd.unique(codes[stated]))
    if distinct <= _FEW or any(map(_is_measurement, cells)):
        return 0
    people = int(combine(cluster_of_row[stated], codes[stated]).max()) + 1
    if is_named:
        return rows - people if people > 2 * (cluster_of_row.max() + 1) else 0
    # Values that are equal by chance would be in different clusters.
    return rows - people if people == distinct and rows - people >= 3 else 0


def repeated_participants(table: Table, cluster_of_row: Integers) -> str:
    """The rival to counting each row as another participant, if there is one."""
    for place in table.spare_places()[:200]:
        if is_identifier(table, place) and (count := _repeats(table, place, cluster_of_row)):
            return (
                f"Each row was counted as one participant, but in {plural(count, 'row')} "
                f"{quoted(table.header.titles[place])} repeats an earlier one of its cluster. If "
                "those are further tests in one illness, keep one row for each, in the file or "
                "with --where. If each row is another person or illness, give "
                f"{roles.flag('count', roles.NONE)}."
            )
    return ""
