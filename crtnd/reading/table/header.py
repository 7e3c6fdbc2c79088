"""Find the row of column names, and read the cells below it."""

import itertools
from array import array
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from crtnd.core.linalg import Integers
from crtnd.errors import InputError
from crtnd.reading.formats import size_limits
from crtnd.reading.formats.cells import Cell, Column, as_text, is_blank
from crtnd.reading.formats.grid import Grid
from crtnd.support.text import listing, named
from crtnd.trial import RawColumn

HEADER_SEARCH_ROWS = 100
_LONGEST_TITLE = 1_000


@dataclass(frozen=True)
class Header:
    grid: Grid
    position: int
    titles: list[str]
    warnings: tuple[str, ...] = ()

    @property
    def first_number(self) -> int:
        """The number of the row below."""
        return self.position + 1 + self.grid.first_row

    def warnings_for(self, used: Collection[str]) -> list[str]:
        """The warnings, without those about columns whose titles are not `used`."""
        by_title = self.grid.column_warnings
        idle = {words for title, words in by_title.items() if _title(title) not in used}
        return [words for words in self.warnings if words not in idle]

    def overflow_error(self, number: int) -> InputError:
        return InputError(
            f"{self.grid.location}, row {number}: there are more cells than column names. Put "
            "quotation marks around any value that contains the separator. If the first cells are "
            "R's row names, save it with row.names = FALSE."
        )


def _title(cell: Cell) -> str:
    return as_text(cell[:_LONGEST_TITLE] if isinstance(cell, str) else cell)


def find_header(grids: Sequence[Grid], score: Callable[[list[str]], int], enough: int) -> Header:
    """The row with the most recognized names. Two sheets with `enough` of them are ambiguous."""
    best: list[tuple[int, int, Header]] = []
    problems = []
    for grid in grids:
        found = []
        try:
            for position, row in enumerate(itertools.islice(grid.rows(), HEADER_SEARCH_ROWS)):
                titles = [_title(cell) for cell in row]
                if filled := sum(map(bool, titles)):
                    found.append((score(titles), min(filled, 3), Header(grid, position, titles)))
        except InputError as error:
            problems.append(error)
        if found:
            best.append(max(found, key=lambda entry: entry[:2]))
    if not best and not problems:
        raise InputError(f"{grids[0].name} is empty. Export the table again.")
    fitting = [header.grid.sheet for known, _, header in best if known >= max(enough, 1)]
    has_sheets = grids[0].sheet is not None
    # Under the wrong delimiter, text can fail to split through no fault of its own.
    real = [error for error in problems if has_sheets or isinstance(error, size_limits.TooLarge)]
    if not best or (real and not fitting):
        raise (real or problems)[0]
    if has_sheets and len(fitting) > 1 and enough:
        raise InputError(
            f"{grids[0].name}: the sheets {named(fitting)} each hold a table that fits. "
            "Choose one with --sheet."
        )
    header = max(best, key=lambda entry: entry[:2])[2]
    warnings = [f"A sheet was not looked at. {error}" for error in real if has_sheets]
    warnings += [*header.grid.warnings(), *header.grid.column_warnings.values()]
    return replace(header, warnings=tuple(warnings))


def _row_by_row(header: Header) -> tuple[list[RawColumn], Integers, list[int]]:
    width = len(header.titles)
    seen: list[dict[Cell, int]] = [{} for _ in range(width)]
    codes, numbers, overflowing = [array("i") for _ in seen], array("i"), []
    rows = itertools.islice(header.grid.rows(), header.position + 1, None)
    body = ((n, row) for n, row in enumerate(rows, header.first_number) if row.count("") < len(row))
    held = 0
    while block := list(itertools.islice(body, 200)):
        numbers.extend(number for number, _ in block)
        held += sum(len(row) for _, row in block)
        if 20 * held < len(numbers) * width:
            size_limits.check_grid(header.grid.location, len(numbers), width, held)
        overflowing += [number for number, row in block if not all(map(is_blank, row[width:]))]
        cells = itertools.zip_longest([""] * width, *(row for _, row in block), fillvalue="")
        for index, column, values in zip(seen, codes, cells, strict=False):
            column.extend([index.setdefault(value, len(index)) for value in values[1:]])
    columns = [
        RawColumn("", np.fromiter(index, dtype=object), np.array(column))
        for index, column in zip(seen, codes, strict=True)
    ]
    return columns, np.array(numbers), overflowing


def read_body(header: Header) -> tuple[list[RawColumn], Integers, list[int]]:
    """Every column without the blank rows, the rows' numbers, and those with too many cells."""
    bulk = header.grid.bulk
    if columns := bulk and bulk(header.position, len(header.titles)):
        numbers: Integers = np.arange(len(columns[0].codes), dtype=np.int32) + header.first_number
        overflowing: list[int] = []
    else:
        columns, numbers, overflowing = _row_by_row(header)
    blank = ~np.isin(numbers, overflowing)
    for column in sorted(columns, key=lambda column: len(column.values)):
        if blank.any():
            blank[blank] = Column.of(column.select(blank), "", numbers).rows_with(is_blank)
    if blank.any():
        columns, numbers = [column.select(~blank) for column in columns], numbers[~blank]
    titled = zip(columns, header.titles, strict=True)
    return [replace(column, name=title) for column, title in titled], numbers, overflowing


def _possible_errors(header: Header) -> list[str]:
    """A warning of the empty cells, for a format whose errors cannot be told from them."""
    rows = itertools.islice(header.grid.rows(), header.position + 1, None)
    places = []
    for number, row in enumerate(rows, header.first_number):
        empty = [title for title, cell in zip(header.titles, row, strict=True) if cell == ""]
        if any(empty):
            places.append(f"row {number} ({named(list(filter(None, empty)))})")
    if not places:
        return []
    return [
        f"{header.grid.location}: in this format, errors and formulas that were never computed "
        f"read as empty cells. Check {listing(places, 5)}, or save it as .xlsx."
    ]


def unseen_rows(header: Header, numbers: Integers) -> list[str]:
    """Warnings of rows that the user cannot see in a workbook, or that its reader cannot."""
    hidden, location = header.grid.hidden_rows(), header.grid.location
    if hidden is None:
        return _possible_errors(header)
    if len(shown := np.intersect1d(numbers, hidden) if hidden else ()):
        return [
            f"{location} has hidden or filtered rows, which were read like the rest: "
            f"{listing(shown)}. To leave rows out, use --where."
        ]
    return []
