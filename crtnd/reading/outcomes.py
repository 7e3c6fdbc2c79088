"""Columns that divide a trial's counts: endpoints and subgroups."""

import numpy as np

from crtnd.core.linalg import Array, Integers
from crtnd.errors import InputError
from crtnd.reading import limits
from crtnd.reading.cells import Column, is_missing, keyword
from crtnd.reading.meanings import NEGATIVE, POSITIVE
from crtnd.reading.numbers import holds_numbers, parse_counts
from crtnd.reading.variables import fetch
from crtnd.text import plural, quoted
from crtnd.trial import Trial


def _endpoint_counts(column: Column, trial: Trial, positives: Array) -> Array:
    counts, _ = parse_counts(column, trial.rows.notation)
    if (counts > positives).any():
        position = int(np.argmax(counts > positives))
        raise column.error(
            position,
            f"{counts[position]:,.0f} is more than the row's {positives[position]:,.0f} "
            "test-positives. An endpoint counts some of the positives: correct it.",
        )
    return counts


def endpoints(trial: Trial, name: str) -> tuple[dict[str | None, Array], list[str]]:
    """Each row's positives who have the endpoint, and warnings.

    The key is None for a column of counts or of yes and no. Other columns have a key for each word.
    """
    whole, positives = fetch(trial, name), trial.rows.positives
    stated = ~whole.rows_with(is_missing)
    used = stated & (positives > 0)
    column, of_counts = whole.select(used), trial.rows.layout != "participants"
    parts: dict[str | None, Array]
    if of_counts and holds_numbers(whole):
        used = stated
        parts = {None: _endpoint_counts(whole.select(used), trial, positives[used])}
    elif all(keyword(value) in POSITIVE | NEGATIVE for value in column.values):
        parts = {None: positives[used] * column.rows_with(lambda value: keyword(value) in POSITIVE)}
    else:
        words, codes, _ = column.groups()
        limits.check(column.place, len(words), "categories", "Merge the rare ones.")
        parts = {word: positives[used] * (codes == i) for i, word in enumerate(words)}
    found = {}
    for word, counts in parts.items():
        found[word] = np.zeros(len(positives))
        found[word][used] = counts
    warnings = []
    if blank := int(positives[~stated].sum()):
        warnings.append(
            f"Column {quoted(whole.name)} is blank for {plural(blank, 'test-positive')} of "
            f"{int(positives.sum()):,}, who are taken to lack that endpoint."
        )
    return found, warnings


def subgroups(trial: Trial, name: str) -> tuple[list[str], Integers]:
    """The subgroups' names, and each row's place among them: -1 where its value is missing."""
    column = fetch(trial, name)
    stated = ~column.rows_with(is_missing)
    if not stated.any():
        raise InputError(f"{column.place} is empty. Name another column of subgroups.")
    levels, codes, _ = column.select(stated).groups()
    remedy = "Group its values into a few bands, in a new column."
    limits.check(column.place, len(levels), "subgroups", remedy)
    of_row = np.full(len(stated), -1)
    of_row[stated] = codes
    return levels, of_row
