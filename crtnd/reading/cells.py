"""Cells and columns. A column holds each distinct value once, so parsing is cheap."""

import datetime
import re
import unicodedata
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from crtnd.core.linalg import Integers, Mask
from crtnd.errors import InputError
from crtnd.text import natural_key, quoted, tidy

# Text, a number, a boolean, a date or `Labelled`; "" where the cell is empty.
Cell = Any
_MISSING = {"", ".", "-", "–", "—", "?", "na", "n/a", "n.a.", "nan", "null", "missing", "<na>"}


class Labelled(NamedTuple):
    """A Stata or SPSS code with its value label."""

    label: str
    code: float | str


def as_text(cell: Cell) -> str:
    if isinstance(cell, Labelled):
        return tidy(cell.label)
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return tidy(str(cell))


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not tidy(cell)


def is_missing(cell: Cell) -> bool:
    words = as_text(cell).casefold()
    return words in _MISSING or bool(re.fullmatch(r"#(n/a|[a-z/0]+[!?])", words))


def keyword(cell: Cell) -> str:
    """A header or label without its case, accents, spaces and punctuation."""
    words = unicodedata.normalize("NFKC", as_text(cell))
    if re.fullmatch(r"-?[0-9]+(?:[.,][0-9]+)?[eE][+-][0-9]+", words):
        words = as_text(float(words.replace(",", ".")))
    if number := re.fullmatch(r"\+?(-?\d+)(?:[.,]0+)?", words):
        return number[1]
    if re.fullmatch(r"[-+−.,\d]+", words):
        return words.replace("−", "-")
    letters = unicodedata.normalize("NFKD", words).casefold()
    sign = re.search(r"[+-](?=(ve)?$)", letters)
    kept = "".join(filter(str.isalnum, letters))
    return f"{kept}{sign[0]}" if sign else kept or letters


@dataclass(frozen=True, eq=False)
class Column:
    """Row `rows[i]` of the file holds `values[codes[i]]`. Every value is in use."""

    source: str
    name: str
    values: list[Cell]
    codes: Integers
    rows: Integers

    def select(self, keep: Mask) -> "Column":
        if keep.all():
            return self
        used, codes = np.unique(self.codes[keep], return_inverse=True)
        return Column(
            self.source, self.name, [self.values[i] for i in used], codes, self.rows[keep]
        )

    def where(self, flags: list[bool]) -> Mask:
        """Spread a flag for each distinct value over the rows."""
        return np.array(flags, dtype=bool)[self.codes]

    def error(self, position: int, problem: str) -> InputError:
        return InputError(
            f"{self.source}, row {self.rows[position]}, column {quoted(self.name)}: {problem}"
        )

    def refuse(self, flags: list[bool], problem: str) -> None:
        """Raise for the first row with a flagged value, which replaces VALUE in the message."""
        if any(flags):
            rows = np.flatnonzero(self.where(flags))
            value = quoted(as_text(self.values[self.codes[rows[0]]]))
            others = f" ({len(rows):,} rows are like this.)" if len(rows) > 1 else ""
            raise self.error(rows[0], problem.replace("VALUE", value) + others)

    def groups(self) -> tuple[list[str], Integers, list[str]]:
        """The distinct names in natural order, each row's place among them, and notes.

        Names that differ only in letter case or spacing are one name.
        """
        texts = [as_text(value) for value in self.values]
        spellings: dict[str, dict[str, int]] = {}
        for words, count in zip(texts, np.bincount(self.codes), strict=True):
            seen = spellings.setdefault(words.casefold(), {})
            seen[words] = seen.get(words, 0) + count
        usual = {key: max(sorted(seen), key=seen.__getitem__) for key, seen in spellings.items()}
        names = sorted(usual.values(), key=natural_key)
        place = {name.casefold(): i for i, name in enumerate(names)}
        mixed = [" = ".join(map(quoted, sorted(s))) for s in spellings.values() if len(s) > 1]
        notes = [
            f"In column {quoted(self.name)}, names that differ only in letter case were taken as "
            f"the same: {', '.join(sorted(mixed)[:12])}{' and more' * (len(mixed) > 12)}."
        ]
        codes = np.array([place[words.casefold()] for words in texts])[self.codes]
        return names, codes, notes if mixed else []
