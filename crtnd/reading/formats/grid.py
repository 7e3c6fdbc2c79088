"""What every format gives: rows of cells, with no view yet on which row is the header."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from crtnd.errors import InputError
from crtnd.reading.formats.cells import Cell, is_error
from crtnd.support.text import named, quoted
from crtnd.trial import RawColumn

Row = Sequence[Cell]


@dataclass(frozen=True)
class Grid:
    """One way to read a file: a sheet of a workbook, or text under one delimiter.

    `rows` starts a fresh pass. `first_row` is 0 where the header is no row of the data, as in a
    DataFrame. `bulk`, given the header's position and width, is a quicker way to the rows below it,
    or gives None. `hidden_rows` gives None where the format does not tell of them or of errors.
    `warnings` are known once the rows are read. `column_warnings` are by the column's title.
    """

    name: str
    checksum: str
    rows: Callable[[], Iterator[Row]]
    first_row: int = 1
    delimiter: str | None = None
    sheet: str | None = None
    notes: tuple[str, ...] = ()
    bulk: Callable[[int, int], list[RawColumn] | None] | None = None
    hidden_rows: Callable[[], Sequence[int] | None] = tuple
    warnings: Callable[[], Sequence[str]] = tuple
    column_warnings: Mapping[str, str] = field(default_factory=dict)

    @property
    def location(self) -> str:
        return self.name if self.sheet is None else f"{self.name}, sheet {quoted(self.sheet)}"


def error_value(shown: str) -> str:
    """A cell that its file marks as an error, in words that `is_error` knows, unlike "#NV"."""
    return shown if is_error(shown) else "#ERROR!"


def choose_sheets(
    name: str, visible: dict[str, bool], sheet: str | None
) -> tuple[list[str], tuple[str, ...]]:
    """The sheet that the user names, or else all that are visible, and a note on the rest."""
    titles = list(visible)
    if sheet is None:
        hidden = [title for title in titles if not visible[title]]
        if not hidden or hidden == titles:
            return titles, ()
        note = f"Hidden sheets are read only if --sheet names them: {named(hidden)}."
        return [title for title in titles if visible[title]], (note,)
    chosen = [title for title in titles if title.strip().casefold() == sheet.strip().casefold()]
    if not chosen and sheet.isdecimal() and int(sheet) > 0:
        chosen = titles[int(sheet) - 1 : int(sheet)]
    if not chosen:
        raise InputError(f"{name} has no sheet {quoted(sheet)}. Choose from {named(titles)}.")
    return chosen, tuple(f"Sheet {quoted(t)} is hidden." for t in chosen if not visible[t])
