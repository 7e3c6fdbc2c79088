"""Numbers as people write them: decimal commas, thousands separators, percentages."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from crtnd.core.linalg import Array
from crtnd.reading.cells import Cell, Column, is_missing
from crtnd.text import quoted, tidy

_PLAIN = re.compile(r"-?[0-9]+")
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+"
        rf"|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"  # Lakhs, as in 1,23,456.
        rf"|(?=[{mark}]\d))(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_MARK_NAMES = {".": "point", ",": "comma"}
LARGEST_COUNT = 1e12


def readings(cell: Cell) -> tuple[float, float]:
    """The cell's value with a decimal point and with a decimal comma; NaN where it has none."""
    if not isinstance(cell, str):
        value = float(cell) if isinstance(cell, numbers.Real | Decimal | np.bool_) else math.nan
        return value, value
    if _PLAIN.fullmatch(cell):
        return float(cell), float(cell)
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


def _proven_marks(values: Array) -> set[str]:
    valid = ~np.isnan(values)
    return {mark for i, mark in enumerate(".,") if (valid[:, i] & ~valid[:, 1 - i]).any()}


def _table(cells: Iterable[Cell]) -> Array:
    return np.fromiter(map(readings, cells), dtype=(float, 2))


@dataclass(frozen=True)
class Notation:
    """What is known of a file's decimal mark: the user's word, other columns, the delimiter."""

    declared: str | None
    seen: frozenset[str]
    delimiter: str | None

    @classmethod
    def of(cls, cells: Iterable[Cell], declared: str | None, delimiter: str | None) -> "Notation":
        seen = _proven_marks(_table(cells)) | ({"."} if delimiter == "," else set())
        return cls(declared, frozenset(seen), delimiter)

    def _mark(self, values: Array, *, whole: bool) -> str | None:
        for marks in ({self.declared} - {None}, _proven_marks(values), self.seen):
            if marks:
                return next(iter(marks)) if len(marks) == 1 else None
        # Counts are whole, so "1.266" is a thousand and more if the delimiter suggests so too.
        usual = int(self.delimiter == ";")
        ungrouped = (values[:, 0] == values[:, 1]) & (values[:, 0] >= 1000)
        plausible = (values[:, usual] >= values[:, 1 - usual]).all() and not ungrouped.any()
        return ".,"[usual] if whole and plausible else None

    def parse(self, column: Column, what: str, *, whole: bool = False) -> tuple[Array, list[str]]:
        """The column's distinct values as numbers, and notes on how they were read."""
        values = _table(column.values)
        unreadable = (np.isfinite(values).sum(axis=1) == 0).tolist()
        column.refuse(
            [bad and is_missing(cell) for bad, cell in zip(unreadable, column.values, strict=True)],
            f"the {what} is missing. Fill it in"
            + (
                " (0 if there were none)."
                if whole
                else ", or leave this column out of the analysis."
            ),
        )
        column.refuse(unreadable, f"VALUE is not a number. Correct the {what}, or delete the row.")
        differ = values[:, 0] != values[:, 1]
        mark = self._mark(values, whole=whole) if differ.any() else "."
        if mark is None:
            column.refuse(
                differ.tolist(),
                "VALUE depends on the decimal mark, which this file leaves unclear. Write the "
                'column without thousands separators, or give --decimal "." or --decimal ",".',
            )
        assert mark is not None
        chosen, name = values[:, ".,".index(mark)], _MARK_NAMES[mark]
        column.refuse(
            (~np.isfinite(chosen)).tolist(),
            f"VALUE is not a number with a decimal {name}. Correct it, or change --decimal.",
        )
        percents = [isinstance(cell, str) and "%" in cell for cell in column.values]
        if whole or not all(p or v == 0 for p, v in zip(percents, chosen, strict=True)):
            column.refuse(percents, f"VALUE is a percentage. Write every {what} as a plain number.")
        notes = ["percentages were read as fractions of 1"] * any(percents)
        if differ.any() and (mark == "," or any("," in str(cell) for cell in column.values)):
            notes.append(f"the decimal mark is a {name}, and any other mark separates thousands")
        return chosen, [f"In column {quoted(column.name)}, {note}." for note in notes]

    def counts(self, column: Column) -> tuple[Array, list[str]]:
        """Each row's count."""
        values, notes = self.parse(column, "count", whole=True)
        column.refuse(
            (values < 0).tolist(), "VALUE is negative. Enter the number of participants, 0 or more."
        )
        column.refuse(
            (np.abs(values - np.rint(values)) > 1e-9).tolist(),
            "VALUE is fractional. Enter a whole number of participants (if the mark separates "
            "thousands, give the other one as --decimal).",
        )
        column.refuse(
            (values > LARGEST_COUNT).tolist(), "VALUE is too large for a count. Correct it."
        )
        return np.rint(values)[column.codes], notes
