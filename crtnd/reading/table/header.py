"""Find the row of column names, and read the cells below it."""

import itertools
from array import array
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from crtnd.core.linalg import Integers
from crtnd.errors import InputError, refusal
from crtnd.findings import Finding, OptionName, warning
from crtnd.reading.formats import size_limits
from crtnd.reading.formats.cells import Cell, Column, as_text, is_blank
from crtnd.reading.formats.grid import Grid
from crtnd.support.text import listing, named
from crtnd.trial import RawColumn

HEADER_SEARCH_ROWS = 100
_LONGEST_TITLE = 1_000


@dataclass(frozen=True)
class Header:
    """The row of column names, and its `position` among the rows of a grid."""

    grid: Grid
    position: int
    titles: list[str]
    warnings: tuple[Finding, ...] = ()

    @property
    def first_number(self) -> int:
        """The number of the row below."""
        return self.position + 1 + self.grid.first_row

    def warnings_for(self, used: Collection[str]) -> list[Finding]:
        """Return the warnings, without those about columns whose titles are not `used`."""
        by_title = self.grid.column_warnings
        idle = {words for title, words in by_title.items() if _title(title) not in used}
        return [words for words in self.warnings if words not in idle]

    def overflow_error(self, number: int) -> InputError:
        return refusal(
            "too_many_cells",
            f"{self.grid.location}, row {number}: there are more cells than column names. Put "
            "quotation marks around any value that contains the separator. If the first cells are "
            "R's row names, save it with row.names = FALSE.",
        )


# A row's number of recognized names, its filled cells up to three, and the row.
Scored = tuple[int, int, Header]


def _title(cell: Cell) -> str:
    return as_text(cell[:_LONGEST_TITLE] if isinstance(cell, str) else cell)


def _best_row(rows: list[Scored], score: Callable[[list[str]], int]) -> Scored:
    """Choose the best row, unless its names recur down their columns, as "positive" does."""
    best, first = max(rows, key=lambda row: row[:2]), max(rows, key=lambda row: row[1])
    if best is first:
        return best
    uses = Counter(pair for _, _, header in rows for pair in enumerate(header.titles))
    names = [title if uses[i, title] < 3 else "" for i, title in enumerate(best[2].titles)]
    return best if score(names) > first[0] else first


def find_header(grids: Sequence[Grid], score: Callable[[list[str]], int], enough: int) -> Header:
    """Find the row with the most recognized names. Two sheets with `enough` are ambiguous."""
    best: list[Scored] = []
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
            best.append(_best_row(found, score))
    if not best and not problems:
        raise refusal("empty_file", f"{grids[0].name} is empty. Export the table again.")
    fitting = [header.grid.sheet for known, _, header in best if known >= max(enough, 1)]
    has_sheets = grids[0].sheet is not None
    # Under the wrong delimiter, text can fail to split through no fault of its own.
    real = [error for error in problems if has_sheets or isinstance(error, size_limits.TooLarge)]
    if not best or (real and not fitting):
        raise (real or problems)[0]
    if has_sheets and len(fitting) > 1 and enough:
        problem = f"{grids[0].name}: the sheets {named(fitting)} each hold a table that fits."
        raise refusal("several_sheets", problem, " Choose one with ", OptionName("sheet"), ".")
    header = max(best, key=lambda entry: entry[:2])[2]
    warnings = [
        warning("unread_sheet", "A sheet could not be read. ", error.finding, is_guess=True)
        for error in real
        if has_sheets
    ]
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
    """Return the columns without blank rows, the rows' numbers, and those with too many cells."""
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
    titled = [
        replace(column, name=title, label=header.grid.labels.get(title, ""))
        for column, title in zip(columns, header.titles, strict=True)
    ]
    return titled, numbers, overflowing


def _possible_errors(header: Header) -> list[Finding]:
    """Warn of the empty cells, for a format whose errors cannot be told from them."""
    rows = itertools.islice(header.grid.rows(), header.position + 1, None)
    places = []
    for number, row in enumerate(rows, header.first_number):
        empty = [title for title, cell in zip(header.titles, row, strict=False) if cell == ""]
        if any(empty):
            places.append(f"row {number} ({named(filter(None, empty))})")
    problem = (
        f"{header.grid.location}: in this format, errors and formulas that were never computed "
        f"read as empty cells. Check {listing(places, 5)}, or save it as .xlsx."
    )
    return [warning("possible_errors", problem, is_guess=True)] if places else []


def unseen_rows(header: Header, numbers: Integers) -> list[Finding]:
    """Warn of rows that the user cannot see in a workbook, or that its reader cannot."""
    hidden = header.grid.hidden_rows()
    if hidden is None:
        return _possible_errors(header)
    if not len(read := np.intersect1d(numbers, hidden) if hidden else ()):
        return []
    problem = f"has hidden or filtered rows, which were read like the rest: {listing(read)}."
    advice = ("To leave rows out, use ", OptionName("where"), ".")
    return [
        warning("hidden_rows", header.grid.location, " ", problem, advice=advice, is_guess=True)
    ]
