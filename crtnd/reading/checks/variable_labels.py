"""A column's label or title, such as "0=intervention, 1=control", against how it was read."""

import re

from crtnd.findings import Finding, Remedy, warning
from crtnd.reading import vocabulary
from crtnd.reading.table.data_rows import Table
from crtnd.support.text import named, quoted


def _legend(label: str, codes: tuple[str, ...]) -> dict[str, str]:
    """Return the words that a label sets beside each code: after it, or else before it."""
    pieces = re.split(rf"\b({'|'.join(map(re.escape, codes))})\b", label)
    has_letters = [bool(re.search(r"[^\W\d_]", piece)) for piece in pieces[::2]]
    if all(has_letters[1:]):
        return dict(zip(pieces[1::2], pieces[2::2], strict=True))
    if not all(has_letters[:-1]):
        return {}
    # The first words may be those of a title.
    before = (re.split(r"[:;,(](?=.*\w)", piece)[-1] for piece in pieces[:-1:2])
    return dict(zip(pieces[1::2], before, strict=True))


def contradiction(
    table: Table, role: str, yes: tuple[str, ...], no: tuple[str, ...]
) -> list[Finding]:
    """Warn if the codes that were read as treated, or as positive, are described otherwise."""
    title = table[role].name
    is_arm = role == "treated"
    affirming = vocabulary.TREATED if is_arm else vocabulary.POSITIVE
    for label in (table.label_of(title), title) if all(map(str.isdecimal, yes + no)) else ():
        for code, words in _legend(label, yes + no).items():
            denies = vocabulary.mentions(words, vocabulary.UNTREATED_OR_NEGATIVE)
            if denies if code in yes else not denies and vocabulary.mentions(words, affirming):
                meaning, other = ("treated", "control") if is_arm else ("positive", "negative")
                problem = (
                    f"In column {quoted(title)}, {named(yes)} was read as {meaning}, but the "
                    f"column is described as {quoted(label)}. That would invert the result."
                )
                swapped = Remedy(**{f"{meaning}_label": no, f"{other}_label": yes})
                keep = Remedy(**{f"{meaning}_label": yes})
                advice = ("If the description is right, give ", swapped, "; if not, ", keep, ".")
                guess = warning("label_contradicts", problem, advice=advice, is_guess=True)
                return [guess.but(keep=keep)]
    return []
