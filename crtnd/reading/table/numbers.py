"""Numbers as people write them: decimal commas, thousands separators, percentages."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from crtnd.core.linalg import Array, Mask
from crtnd.findings import Finding, OptionName, Remedy, note, warning
from crtnd.reading.formats.cells import Cell, Column, Labelled, as_text, is_missing, keyword
from crtnd.reading.table import roles
from crtnd.support.text import listing, quoted, tidy
from crtnd.trial import Notation

_PLAIN = re.compile(r"-?[0-9]+")
# Only three digits after a point could be thousands.
_PLAIN_DECIMAL = re.compile(r"-?[0-9]+\.([0-9]{1,2}|[0-9]{4,})")
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+"
        rf"|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"  # Lakhs, as in 1,23,456.
        rf"|(?=[{mark}]\d))(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in [(".", ","), (",", ".")]
}
_MARK_NAMES = {".": "point", ",": "comma"}
_NO_ANSWER = re.compile(
    r"missing|unknown|refused|declined|noanswer|noresponse|do(nt|not|esnt|esnot)know|^dk$"
    r"|not(known|recorded|applicable|available|stated|asked|answered|done|measured|reported)"
)
# Such as <5, 1-9, "1 to 4", * and [c].
_SUPPRESSED = re.compile(
    r"\(?(n ?)?([<≤]=?|under|less than|fewer than) ?\d+\W*|\d+ ?([-–~]|\.\.|to) ?\d+\W*"
    r"|[*x~]+|\[\w\]|s|supp\w*\.?",
    re.I,
)
LARGEST_COUNT = 1e12


def readings(cell: Cell) -> tuple[float, float]:
    """Return the cell's value with a decimal point and with a decimal comma, or NaN for none."""
    if isinstance(cell, Labelled):
        if lacks_number(cell):
            return math.nan, math.nan
        return readings(cell.label if is_number(cell.label) else cell.code)
    if not isinstance(cell, str):
        value = float(cell) if isinstance(cell, numbers.Real | Decimal | np.bool_) else math.nan
        return value, value
    if _PLAIN.fullmatch(cell):
        return float(cell), float(cell)
    if _PLAIN_DECIMAL.fullmatch(cell):
        return float(cell), math.nan
    words = tidy(unicodedata.normalize("NFKC", cell)).replace("−", "-")
    divisor, words = (100, words[:-1].rstrip()) if words.endswith("%") else (1, words)
    point, comma = (
        float(re.sub(rf"[^\d{mark}eE+-]", "", words).replace(",", ".")) / divisor
        if pattern.fullmatch(words)
        else math.nan
        for mark, pattern in _PATTERNS.items()
    )
    return point, comma


def is_number(cell: Cell) -> bool:
    return not all(map(math.isnan, readings(cell)))


def holds_numbers(column: Column) -> bool:
    """Say whether a column has numbers. Codes that all have a value label count as words."""
    return any(is_number(value) for value in column.values if not isinstance(value, Labelled))


def lacks_number(cell: Cell) -> bool:
    """Say whether a cell is missing, or has a label that says so, as in 99 = "Don't know"."""
    if isinstance(cell, Labelled) and _NO_ANSWER.search(keyword(cell)):
        return True
    return is_missing(cell)


def _proven_marks(values: Array) -> set[str]:
    with_point, with_comma = ~np.isnan(values).T
    needs = {".": with_point & ~with_comma, ",": with_comma & ~with_point}
    return {mark for mark, cells in needs.items() if cells.any()}


def _table(cells: Iterable[Cell]) -> Array:
    return np.fromiter(map(readings, cells), dtype=(float, 2))


def find_notation(cells: Iterable[Cell], declared: str | None, delimiter: str | None) -> Notation:
    seen = _proven_marks(_table(cells))
    if delimiter == ",":
        seen.add(".")
    return Notation(declared, frozenset(seen), delimiter)


def _likely_mark(notation: Notation, values: Array, *, whole: bool) -> str | None:
    for marks in (_proven_marks(values), notation.seen):
        if marks:
            return next(iter(marks)) if len(marks) == 1 else None
    # Counts are whole, so "1.266" is a thousand and more if the delimiter suggests so too.
    usual = int(notation.delimiter == ";")
    ungrouped = (values[:, 0] == values[:, 1]) & (values[:, 0] >= 1000)
    plausible = (values[:, usual] >= values[:, 1 - usual]).all() and not ungrouped.any()
    return ".,"[usual] if whole and plausible else None


def _thousands(values: Array, mark: str) -> tuple[Array, Array]:
    """Return the sizes of the numbers whose thousands the other mark separates, and the rest."""
    place = ".,".index(mark)
    is_grouped = np.abs(values[:, place]) > np.abs(values[:, 1 - place])
    return np.abs(values[is_grouped, place]), np.abs(values[~is_grouped, place])


def _mark(notation: Notation, values: Array, *, whole: bool) -> str | None:
    if notation.declared:
        return notation.declared
    if (mark := _likely_mark(notation, values, whole=whole)) is None:
        return None
    # Thousands that dwarf the rest of their column are likelier to have three decimals.
    grouped, others = _thousands(values, mark)
    largest_other = np.nanmax(others, initial=0)
    return None if len(grouped) and 0 < 100 * largest_other < grouped.min() else mark


def _how_marks_were_read(column: Column, values: Array, mark: str, *, is_settled: bool) -> Finding:
    """Note the decimal mark. Thousands are a guess unless settled, or proven by their column."""
    opening = f"In column {quoted(column.name)},"
    if is_settled or _proven_marks(values) or not len(_thousands(values, mark)[0]):
        marks = f"the decimal mark is a {_MARK_NAMES[mark]}, and any other mark separates thousands"
        return note("decimal_mark", f"{opening} {marks}.")
    keep, other = Remedy(decimal=mark), Remedy(decimal=".,".replace(mark, ""))
    example = column.texts(values[:, 0] != values[:, 1])[-1]
    guess = note(
        "thousands_guessed",
        f"{opening} numbers such as {example} were read as thousands.",
        advice=("If they have three decimals, give ", other, "; if not, ", keep, "."),
        is_guess=True,
        keep=keep,
        facts={"what": "decimal mark"},
    )
    # Real numbers are seldom all round thousands.
    are_round = all(re.fullmatch(r"0|\d+[.,]000", str(cell)) for cell in column.values)
    return guess.but(level="warning") if are_round else guess


def refuse_unclear_mark(column: Column, flags: Mask) -> None:
    problem = "depends on the decimal mark, which this file leaves unclear."
    advice = ("Give ", Remedy(decimal="."), " or ", Remedy(decimal=","), ".")
    column.refuse_value(flags, "unclear_decimal_mark", problem, advice=advice)


def _refuse_unreadable(column: Column, unreadable: Mask, what: str) -> None:
    problem = f"the {what} is missing. Fill it in, or leave this column out."
    if what == "count":
        problem = (
            "the count is missing. Fill it in. Delete the row only if nobody was tested, and never "
            "because a low count was suppressed."
        )
    column.refuse(unreadable & column.flags(lacks_number), "missing_number", problem)
    if what == "count":
        column.refuse_value(
            unreadable & column.flags(lambda cell: _SUPPRESSED.fullmatch(as_text(cell))),
            "suppressed_count",
            "seems to be a suppressed count. Ask for the exact counts, or analyse the file once "
            "with the lowest and once with the highest that each could be. Keep these rows: "
            "without them, only the low counts would be lost.",
        )
    column.refuse_value(unreadable, "not_a_number", f"is not a number. Correct the {what}.")


def parse(column: Column, notation: Notation, what: str) -> tuple[Array, list[Finding]]:
    """Read the column's distinct values as numbers, with notes and warnings on how."""
    values, whole = _table(column.values), what == "count"
    notation = column.notation or notation
    if (unreadable := ~(np.isfinite(values[:, 0]) | np.isfinite(values[:, 1]))).any():
        _refuse_unreadable(column, unreadable, what)
    differ = values[:, 0] != values[:, 1]
    mark = _mark(notation, values, whole=whole) if differ.any() else "."
    if mark is None:
        has_both = differ & np.isfinite(values).all(axis=1)
        refuse_unclear_mark(column, has_both if has_both.any() else differ)
    assert mark is not None
    chosen = values[:, ".,".index(mark)]
    problem = f"is not a number with a decimal {_MARK_NAMES[mark]}."
    advice = ("Correct it, or change ", OptionName("decimal"), ".")
    column.refuse_value(~np.isfinite(chosen), "not_a_number", problem, advice=advice)
    percents = column.flags(lambda cell: isinstance(cell, str) and "%" in cell)
    if whole or not (percents | (chosen == 0)).all():
        problem = f"is a percentage. Write every {what} as a plain number."
        column.refuse_value(percents, "stray_percentage", problem)
    findings = _labelled_codes(column)
    if percents.any():
        read = f"In column {quoted(column.name)}, percentages were read as fractions of 1."
        findings.append(note("percentages", read))
    if differ.any() and (mark == "," or any("," in str(cell) for cell in column.values)):
        # A count of 1,247 cannot be 1.247.
        is_settled = bool(notation.declared or (whole and (values % 1 > 0).any()))
        findings.append(_how_marks_were_read(column, values, mark, is_settled=is_settled))
    return chosen, findings


def _labelled_codes(column: Column) -> list[Finding]:
    """Warn if codes with a value label were read as numbers, since they may stand for none."""
    coded = [
        f"{as_text(cell.code)} = {quoted(as_text(cell))}"
        for cell in column.values
        if isinstance(cell, Labelled) and not is_number(cell.label)
    ]
    problem = (
        f"In column {quoted(column.name)}, values with a label were read as their numbers: "
        f"{listing(sorted(coded))}."
    )
    advice = ("If one is a code for no answer, declare it with ", OptionName("missing"), ".")
    guess = warning("labelled_numbers", problem, advice=advice, is_guess=True)
    return [guess.but(facts={"about": column.name})] if coded else []


def parse_counts(column: Column, notation: Notation) -> tuple[Array, list[Finding]]:
    """Read each row's count, with notes and warnings on how."""
    values, findings = parse(column, notation, "count")
    problem = "is negative. Enter the number of participants, 0 or more."
    column.refuse_value(values < 0, "negative_number", problem)
    column.refuse_value(
        np.abs(values - np.rint(values)) > 1e-9,
        "fractional_count",
        "is fractional. Enter a whole number of participants, or correct ",
        OptionName("decimal"),
        ".",
        advice=("For person-time, give ", roles.naming("person_time"), "."),
    )
    problem = "is too large for a count. Correct it."
    column.refuse_value(values > LARGEST_COUNT, "huge_count", problem)
    return np.rint(values)[column.codes], findings


def legible_counts(column: Column, notation: Notation) -> Array:
    """Read each row's count, or NaN where it has none, for cells that must stop nothing."""
    values = _table(column.values)
    legible = values[np.isfinite(values).any(axis=1)]
    mark = _mark(column.notation or notation, legible, whole=True) or "."
    counts = values[:, ".,".index(mark)]
    is_count = (counts >= 0) & (counts <= LARGEST_COUNT) & (counts == np.rint(counts))
    return np.where(is_count, counts, np.nan)[column.codes]
