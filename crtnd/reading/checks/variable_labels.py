"""A column's label or title, such as "0=intervention, 1=control", against how it was read."""

import re

from crtnd.findings import Finding, Remedy, warning
from crtnd.reading import vocabulary
from crtnd.reading.formats.cells import Column
from crtnd.support.text import named, quoted

# Such as "Control arm" or "Is the test negative?", for which 1 or yes means the opposite.
_OF_THE_OPPOSITE = re.compile(
    r"((is|was|in|an?|the|test|pcr|result) )*(control|comparison|placebo|untreated|neg|negative)"
    r"( (arm|group|cluster|village|site|test|result|yes|no|\d+))*"
)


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


def _leaning(description: str) -> int:
    """Return 1 if the first telling word speaks of treated or positive, −1 if of the opposite."""
    for word in vocabulary.words(description):
        if vocabulary.mentions(word, vocabulary.UNTREATED_OR_NEGATIVE):
            return -1
        if vocabulary.mentions(word, vocabulary.TREATED_OR_POSITIVE):
            return 1
    return 0


def _contradicts(label: str, yes: tuple[str, ...], no: tuple[str, ...]) -> bool:
    """Say whether a label's words for the codes `no` affirm more than those for `yes`."""
    legend = _legend(label, yes + no)

    for_yes, for_no = (_leaning(" ".join(legend.get(c, "") for c in codes)) for codes in (yes, no))
    are_answers = {"yes", "no"}.issuperset(vocabulary.words(" ".join(legend.values())))
    if are_answers and _OF_THE_OPPOSITE.fullmatch(" ".join(vocabulary.words(label))):
        return for_yes >= for_no
    return for_yes < for_no


def contradiction(
    column: Column, meaning: str, yes: tuple[str, ...], no: tuple[str, ...]
) -> list[Finding]:
    """Warn if the codes that were read as "treated", or as "positive", are described otherwise."""
    for label in (column.label, column.name) if all(map(str.isdecimal, yes + no)) else ():
        if _contradicts(label, yes, no):
            problem = (
                f"In column {quoted(column.name)}, {named(yes)} was read as {meaning}, but the "
                f"column is described as {quoted(label)}. That would invert the result."
            )
            other = "control" if meaning == "treated" else "negative"
            swapped = Remedy(**{f"{meaning}_label": no, f"{other}_label": yes})
            keep = Remedy(**{f"{meaning}_label": yes})
            advice = (f"If {named(no)} means {meaning}, give ", swapped, "; if not, ", keep, ".")
            return [warning("label_contradicts", problem, advice=advice, is_guess=True, keep=keep)]
    return []
