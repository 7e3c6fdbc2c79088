"""Find the header and the data rows of a source, and fetch columns from them."""

import itertools
from array import array
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from crtnd.core.linalg import Integers, Mask
from crtnd.errors import InputError
from crtnd.reading import margins, roles
from crtnd.reading.cells import Cell, Column, as_text, is_blank
from crtnd.reading.numbers import Notation
from crtnd.reading.sources import Row, Source, Tabular, open_sources
from crtnd.text import listing, named, quoted

HEADER_SEARCH_ROWS = 100
FOOTNOTE_SEARCH_ROWS = 50


@dataclass(frozen=True)
class Header:
    source: Source
    position: int
    titles: list[str]

    def body(self) -> Iterator[tuple[int, Row]]:
        """The numbered rows below, other than blank ones, padded to the header's width."""
        width, start = len(self.titles), self.position + 1
        rows = itertools.islice(self.source.rows(), start, None)
        for number, row in enumerate(rows, start + self.source.first_row):
            if not all(map(is_blank, row)):
                yield number, row if len(row) >= width else [*row, *[""] * (width - len(row))]

    def overflows(self, row: Row) -> bool:
        return len(row) > len(self.titles) and not all(map(is_blank, row[len(self.titles) :]))

    def overflow_error(self, number: int) -> InputError:
        return InputError(
            f"{self.source.where}, row {number}: there are more cells than column names. Put "
            "quotation marks around any value that contains the separator."
        )


def find_header(
    sources: Sequence[Source], score: Callable[[list[str]], int], enough: int
) -> Header:
    """The row with the most recognized names. Two sheets with `enough` of them are ambiguous."""
    best: list[tuple[int, int, Header]] = []
    problem = None
    for source in sources:
        found = []
        try:
            rows = itertools.islice(source.rows(), HEADER_SEARCH_ROWS if source.first_row else 1)
            for position, row in enumerate(rows):
                titles = [as_text(cell) for cell in row]
                if filled := sum(map(bool, titles)):
                    found.append((score(titles), min(filled, 3), Header(source, position, titles)))
        except InputError as error:
            problem = problem or error
        best += [max(found, key=lambda entry: entry[:2])] if found else []
    if not best:
        raise problem or InputError(f"{sources[0].name} is empty. Export the table again.")
    sheets = [header.source.sheet for known, _, header in best if known >= enough]
    if len(sheets) > 1 and sheets[0] is not None:
        raise InputError(
            f"{sources[0].name}: the sheets {named(sheets)} each hold a table that fits. "
            "Choose one with --sheet."
        )
    return max(best, key=lambda entry: entry[:2])[2]


class Table:
    """The data rows of a file, with a column for each of the `needed` roles."""

    def __init__(
        self,
        data: Tabular,
        needed: Sequence[str],
        *,
        columns: Mapping[str, str] | Sequence[str] | None = None,
        sheet: str | int | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f'The decimal mark must be "." or ","; got {quoted(decimal)}.')
        chosen = roles.checked_choices(columns)
        self.header = find_header(
            open_sources(data, sheet=sheet, encoding=encoding),
            lambda titles: len(roles.candidates(titles, chosen)),
            min(len(needed), 3),
        )
        self.source, titles = self.header.source, self.header.titles
        self.where = self.source.where
        self.places = roles.assign(self.where, titles, chosen, needed)
        self.period_places = [
            place
            for place in roles.candidates(titles, chosen).get("period", [])
            # A participant's own date is no period, unless the user says so.
            if "period" in chosen or "result" not in self.places or titles[place].lower() != "date"
        ]
        self.notes = list(self.source.notes)
        if self.source.sheet is not None:
            self.notes.append(f"The table is on sheet {quoted(self.source.sheet)}.")
        if self.header.position:
            self.notes.append(f"The column names are in row {self.header.position + 1}.")
        labels = {*self.period_places, self.places["cluster"]}
        head = itertools.islice(self.header.body(), 200)
        sample = (cell for _, row in head for i, cell in enumerate(row) if i not in labels)
        self.notation = Notation.of(sample, decimal, self.source.delimiter)
        self._cache: dict[int, Column] = {}
        self._find_data_rows()

    def __getitem__(self, role: str) -> Column:
        return self._cache[self.places[role]]

    @property
    def periods(self) -> list[Column]:
        """Every column that could be the period."""
        return [self._cache[place] for place in self.period_places]

    def fetch(self, names: Sequence[str]) -> list[Column]:
        """Other columns, by name, in one pass over the file."""
        places = [self._place(name) for name in names]
        if new := [place for place in dict.fromkeys(places) if place not in self._cache]:
            self._cache |= self._load(new, self.header.body(), self._kept)
        return [self._cache[place] for place in places]

    def keep(self, rows: Mask) -> None:
        """From now on, columns have these rows only."""
        self._kept[np.flatnonzero(self._kept)] = rows
        self._cache = {place: column.select(rows) for place, column in self._cache.items()}

    def _place(self, name: str) -> int:
        places = roles.matches(self.header.titles, name)
        if not places:
            raise roles.no_such_column(self.where, self.header.titles, name)
        if len(places) > 1:
            raise InputError(
                f"{self.where} has several columns called {quoted(name)}. Rename them."
            )
        for role, place in self.places.items():
            if place == places[0]:
                raise InputError(
                    f"{self.where}: column {quoted(name)} is already in use as {role}. Choose "
                    "another, or copy it under a new name."
                )
        return places[0]

    def _load(
        self, places: Sequence[int], body: Iterator[tuple[int, Row]], kept: Mask | None = None
    ) -> dict[int, Column]:
        seen: list[dict[Cell, int]] = [{} for _ in places]
        codes, numbers = [array("i") for _ in places], array("i")
        rows = body if kept is None else itertools.compress(body, kept)
        while block := list(itertools.islice(rows, 500)):
            numbers.extend(number for number, _ in block)
            for place, index, column in zip(places, seen, codes, strict=True):
                column.extend([index.setdefault(row[place], len(index)) for _, row in block])
        row_numbers: Integers = np.array(numbers)
        return {
            place: Column(self.where, self.header.titles[place], [*index], np.array(c), row_numbers)
            for place, index, c in zip(places, seen, codes, strict=True)
        }

    def _find_data_rows(self) -> None:
        tail: deque[Row] = deque(maxlen=FOOTNOTE_SEARCH_ROWS)
        overflowing = array("i")

        def watched() -> Iterator[tuple[int, Row]]:
            for number, row in self.header.body():
                tail.append(row)
                if self.header.overflows(row):
                    overflowing.append(number)
                yield number, row

        self._cache = self._load([*self.places.values(), *self.period_places], watched())
        numbers = self["cluster"].rows
        self._kept = np.ones(len(numbers), dtype=bool)
        end, width = len(numbers), len(self.header.titles)
        while tail and margins.is_footnote(tail.pop(), end - 1, self._by_role(), width):
            end -= 1
        if overflowing and end and overflowing[0] <= numbers[end - 1]:
            raise self.header.overflow_error(overflowing[0])
        self._set_aside(np.arange(len(numbers)) >= end, "text below the table")
        repeats = [
            column.where([as_text(value) == column.name for value in column.values])
            for column in self._by_role().values()
        ]
        self._set_aside(np.logical_and.reduce(repeats), "a repeat of the column names")
        self._set_aside(margins.totals_rows(self._by_role(), self.periods, self.notation), "totals")

    def _by_role(self) -> dict[str, Column]:
        return {role: self[role] for role in self.places}

    def _set_aside(self, rows: Mask, reason: str) -> None:
        if rows.all():
            raise InputError(f"{self.where} has column names but no data. Export the table again.")
        if rows.any():
            numbers = self["cluster"].rows[rows]
            subject = "Rows" if len(numbers) > 1 else "Row"
            self.notes.append(f"{subject} {listing(numbers)}: read as {reason}, not as data.")
            self.keep(~rows)
