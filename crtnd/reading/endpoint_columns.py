"""Columns that divide a trial's positives into endpoints."""

import numpy as np

from crtnd.columns import Endpoint
from crtnd.core.linalg import Array
from crtnd.reading.formats import size_limits
from crtnd.reading.formats.cells import Column, is_missing, keyword
from crtnd.reading.named_columns import fetch
from crtnd.reading.table.arms_and_results import NEGATIVE, POSITIVE
from crtnd.reading.table.numbers import holds_numbers, parse_counts
from crtnd.support.text import plural, quoted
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


def endpoints(trial: Trial, name: str) -> tuple[list[Endpoint], list[str]]:
    """One for a column of counts or of yes and no, or else one for each word; and warnings."""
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
        size_limits.check(column.place, len(words), "categories", "Merge the rare ones.")
        parts = {word: positives[used] * (codes == i) for i, word in enumerate(words)}
    found = []
    for word, counts in parts.items():
        found.append(Endpoint(name, word, np.zeros(len(positives))))
        found[-1].positives[used] = counts
    warnings = []
    if blank := int(positives[~stated].sum()):
        warnings.append(
            f"Column {quoted(whole.name)} is blank for {plural(blank, 'test-positive')} of "
            f"{int(positives.sum()):,}, who are taken to lack that endpoint."
        )
    return found, warnings
