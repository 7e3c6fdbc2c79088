"""Find the row of column names, and read the cells below it."""

import itertools
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from crtnd.core.linalg import Integers
from crtnd.errors import InputError
from crtnd.reading.cells import Cell, as_text, is_blank
from crtnd.reading.sources import Row, Source
from crtnd.text import named
from crtnd.trial import RawColumn

HEADER_SEARCH_ROWS = 100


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


def read_body(header: Header) -> tuple[list[RawColumn], Integers, list[int]]:
    """Every column, the rows' numbers, and the numbers of rows with too many cells."""
    seen: list[dict[Cell, int]] = [{} for _ in header.titles]
    codes, numbers, overflowing = [array("i") for _ in seen], array("i"), []
    body = header.body()
    while block := list(itertools.islice(body, 500)):
        numbers.extend(number for number, _ in block)
        overflowing += [number for number, row in block if header.overflows(row)]
        for place, (index, column) in enumerate(zip(seen, codes, strict=True)):
            column.extend([index.setdefault(row[place], len(index)) for _, row in block])
    columns = [
        RawColumn(
            title,
            np.fromiter(index, dtype=object),
            np.array(column),
            title in header.source.categorical,
        )
        for title, index, column in zip(header.titles, seen, codes, strict=True)
    ]
    return columns, np.array(numbers), overflowing
