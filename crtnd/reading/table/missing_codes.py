"""Codes for a missing value, such as -99: those that the user declares, and those suspected."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from crtnd.core.linalg import Array, Integers, Mask
from crtnd.errors import InputError
from crtnd.findings import Finding, Message, OptionName, Remedy, note, warning
from crtnd.reading.checks.decisions import decide
from crtnd.reading.formats.cells import Cell, Column, Labelled, as_text
from crtnd.reading.table import roles
from crtnd.reading.table.data_rows import Table
from crtnd.reading.table.numbers import is_number, readings
from crtnd.support.text import listing, plural, quoted
from crtnd.trial import RawColumn

# Such as 9, 99, 98, 888, -9 and 999.9.
_CODE = re.compile(r"-?(9+[678]?|8+|7+|9+\.9+)|-1")


def _is_code(cell: Cell, code: str) -> bool:
    cell = cell.decode() if isinstance(cell, bytes) else cell
    if is_number(code):
        number = cell.code if isinstance(cell, Labelled) else cell
        return bool(np.equal.outer(readings(number), readings(code)).any())
    return as_text(cell).casefold() == code.casefold()


def _blanked(raw: RawColumn, code: str) -> tuple[RawColumn, int]:
    """Empty the cells that hold the code, and count them."""
    # A quick search first spares a million identifiers the slow comparison.
    clue = next(iter(re.findall("[a-z0-9]+", code.lower())), "")
    near = (i for i, cell in enumerate(raw.values.tolist()) if clue in str(cell).lower())
    places = [i for i in near if _is_code(raw.values[i], code)]
    if not places:
        return raw, 0
    values = raw.values.copy()
    values[places] = ""
    return replace(raw, values=values), int(np.isin(raw.codes, places).sum())


def without_codes(table: Table, items: Sequence[str]) -> Table:
    """Empty the cells that hold a declared "CODE" or "COLUMN=CODE". Names and starts are spared."""
    raw, titles = list(table.raw), table.header.titles
    spared = {i for role in ("cluster", "period", "start") for i in table.places.get(role, [])}
    for item in items:
        name, _, code = (part.strip() for part in item.rpartition("="))
        places = [roles.place_of(table.location, titles, name)] if name else None
        found = []
        for place in places or sorted(set(range(len(raw))) - spared):
            raw[place], count = _blanked(raw[place], code)
            if count:
                found.append(f"{plural(count, 'row')} of {quoted(titles[place])}")
        where = listing(found) or "no row, as none holds it"
        said = note("code_read_as_missing", f"{quoted(code)} was read as missing in {where}.")
        decide(table, "code for a missing value", "", [item], declared=True, note=said)
    return replace(table, raw=raw)


def blanked_counts(error: InputError, items: Sequence[str]) -> Message:
    """Return a sentence to follow a refusal, if a code for all columns may have emptied a count."""
    codes = [item for item in items if item.isdecimal()]
    if error.code != "missing_number" or not codes:
        return Message()
    one_column = OptionName("missing", f"COLUMN={codes[0]}")
    return Message(f" If {codes[0]} is a real count, limit that code, as in ", one_column, ".")


def _suspects(values: Array, codes: Integers, clusters: Integers) -> Mask:
    """Flag the distinct values that lie so far outside the rest that they may be codes.

    One that looks like a code need not lie as far, and any other must recur in several clusters.
    """
    flags = np.zeros(len(values), dtype=bool)
    order = np.argsort(values)
    extremes = {i: as_text(float(values[i])) for i in (*order[:4], *order[-4:])}
    coded = [i for i, text in extremes.items() if _CODE.fullmatch(text)]
    for i, text in extremes.items():
        looks_coded = i in coded
        # Other codes, at either end, would hide this one.
        rest = np.unique(np.delete(values, [i, *coded]))
        if len(rest) < (2 if looks_coded else 5):
            continue
        gap = max(rest[0] - values[i], values[i] - rest[-1]) / np.ptp(rest)
        is_lone_negative = values[i] < 0 <= rest[0] and len(rest) >= 5
        # A 9 among 1 to 5, or a 99 among ages up to 60, is the commonest code of all.
        lead = values[i] - values[order[-2]]
        are_nines = set(text) == {"9"} and lead > 0.6 * np.ptp(rest)
        if gap <= 1 and not (is_lone_negative or are_nines):
            continue
        rows = codes == i
        recurs = len(np.unique(clusters[rows])) > 1
        if looks_coded:
            is_unusual = len(text) > 1 or rest[-1] <= 1
            flags[i] = recurs or (is_unusual and (gap > 3 or is_lone_negative))
        else:
            flags[i] = recurs and gap > 3 and rows.mean() < (0.25 if values[i] else 0.1)
    # A third of the rows at 8 or at 99, in only some clusters, are likelier to be one arm's doses.
    small = flags & (values > 0) & (values < 100)
    rows = pd.Series(small[codes])
    are_doses = rows.mean() >= 1 / 3 and rows.groupby(clusters).any().mean() <= 0.8
    return flags & ~small if are_doses else flags


def number_doubts(column: Column, values: Array, clusters: Integers) -> list[Finding]:
    """Warn of suspected codes among a column's distinct `values`. Its rows are in `clusters`."""
    if not (flags := _suspects(values, column.codes, clusters)).any():
        return []
    cells = [column.values[i] for i in np.flatnonzero(flags)]
    codes = sorted(as_text(cell.code if isinstance(cell, Labelled) else cell) for cell in cells)
    rest = values[~flags]
    declaring = Remedy(missing=[f"{column.name}={code}" for code in codes])
    guess = warning(
        "possible_missing_code",
        f"In column {quoted(column.name)}, {listing(codes)} was read as a number, though the other "
        f"values run from {rest.min():g} to {rest.max():g}.",
        advice=("If it stands for a missing value, give ", declaring, "."),
        is_guess=True,
        facts={"about": f"{column.name}={','.join(codes)}"},
    )
    return [guess]


def count_doubts(column: Column, counts: Array) -> list[Finding]:
    """Warn of a count such as 999 that is many times every other in its column."""
    largest = counts.max()
    rest = counts[counts < largest]
    code = as_text(float(largest))
    if not (re.fullmatch(r"9{3,}", code) and len(rest) >= 5 and largest > 4 * rest.max()):
        return []
    guess = warning(
        "possible_missing_count",
        f"In column {quoted(column.name)}, {code} was read as a count, though no other is above "
        f"{rest.max():,.0f}.",
        advice=(
            "If it stands for a missing one, leave those rows out with ",
            OptionName("where"),
            ".",
        ),
        is_guess=True,
        facts={"about": column.name},
    )
    return [guess]
