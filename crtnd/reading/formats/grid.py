"""What every format gives: rows of cells, with no view yet on which row is the header."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from crtnd.errors import refusal
from crtnd.findings import Finding, OptionName, note
from crtnd.reading.formats.cells import Cell, is_error
from crtnd.reading.formats.dates import Epoch
from crtnd.support.text import named, quoted
from crtnd.trial import RawColumn

Row = Sequence[Cell]


@dataclass(frozen=True)
class Grid:
    """One way to read a file: a sheet of a workbook, or text under one delimiter.

    `rows` starts a fresh pass. `first_row` is 0 where the header is no row of the data, as in a
    DataFrame. `bulk`, given the header's position and width, is a quicker way to the rows below it,
    or gives None. `hidden_rows` gives None where the format does not tell of them or of errors.
    `warnings` are known once the rows are read. `column_warnings` are by the column's title, and
    so are `labels`, the variable labels of a Stata, SPSS, SAS or R file. `epoch` is how the
    format stores a date.
    """

    name: str
    checksum: str
    rows: Callable[[], Iterator[Row]]
    first_row: int = 1
    delimiter: str | None = None
    sheet: str | None = None
    notes: tuple[Finding, ...] = ()
    bulk: Callable[[int, int], list[RawColumn] | None] | None = None
    hidden_rows: Callable[[], Sequence[int] | None] = tuple
    warnings: Callable[[], Sequence[Finding]] = tuple
    column_warnings: Mapping[str, Finding] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    epoch: Epoch | None = None

    @property
    def location(self) -> str:
        return self.name if self.sheet is None else f"{self.name}, sheet {quoted(self.sheet)}"


def error_value(shown: str) -> str:
    """Spell a spreadsheet's error so that `is_error` knows it, which it does not for "#NV"."""
    return shown if is_error(shown) else "#ERROR!"


def choose_sheets(
    name: str, visible: dict[str, bool], sheet: str | None
) -> tuple[list[str], tuple[Finding, ...]]:
    """Return the sheet that the user names, or else all visible ones, and a note on the rest."""
    titles = list(visible)
    if sheet is None:
        hidden = [title for title in titles if not visible[title]]
        if not hidden or hidden == titles:
            return titles, ()
        remark = note(
            "hidden_sheets",
            f"These sheets are hidden, and were not read: {named(hidden)}.",
            advice=("To read one, name it with ", OptionName("sheet"), "."),
        )
        return [title for title in titles if visible[title]], (remark,)
    chosen = [title for title in titles if title.strip().casefold() == sheet.strip().casefold()]
    if not chosen and sheet.isdecimal() and int(sheet) > 0:
        chosen = titles[int(sheet) - 1 : int(sheet)]
    if not chosen:
        problem = f"{name} has no sheet {quoted(sheet)}. Choose from {named(titles)}."
        raise refusal("no_such_sheet", problem)
    hidden = [title for title in chosen if not visible[title]]
    return chosen, tuple(note("hidden_sheet_read", f"Sheet {quoted(t)} is hidden.") for t in hidden)
