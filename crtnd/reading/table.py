"""A file's data rows, with a column for each role."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from crtnd.core.linalg import Integers, Mask
from crtnd.errors import InputError
from crtnd.options.reading import TableOptions
from crtnd.reading import margins, roles
from crtnd.reading.cells import UNCOMPUTED, Cell, Column, as_text, combine, first_rows, is_blank
from crtnd.reading.header import Header, find_header, read_body, unseen_rows
from crtnd.reading.numbers import find_notation
from crtnd.reading.opening import Tabular, open_grids
from crtnd.text import listing, quoted
from crtnd.trial import Notation, Origin, RawColumn

FOOTNOTE_SEARCH_ROWS = 50
NOTATION_SAMPLE_ROWS = 200


def joined(parts: Sequence[Column]) -> Column:
    """Several columns as one, such as a district and a village within it."""
    if len(parts) == 1:
        return parts[0]
    groups = [part.groups() for part in parts]
    codes = combine(*(of_row for _, of_row, _ in groups))
    values = []
    for position in first_rows(codes):
        names = [levels[of_row[position]] for levels, of_row, _ in groups]
        # Quoted where the separator inside a name could make two clusters look alike.
        shown = [f'"{name}"' if "/" in name else name for name in names]
        values.append(" / ".join(shown) if all(names) else "")
    title = " / ".join(part.name for part in parts)
    return Column(parts[0].location, title, values, codes, parts[0].rows)


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of a file. Any selection of them adds to the same `notes` and `warnings`.

    While it has `doubts`, some roles have no column, and its rows may include titles and totals.
    """

    header: Header
    raw: list[RawColumn]
    numbers: Integers
    chosen: dict[str, list[str]]
    places: roles.Places
    doubts: list[roles.Unclear]
    notation: Notation
    notes: list[str]
    warnings: list[str]
    _columns: dict[int | str, Column] = field(default_factory=dict, init=False)

    @property
    def location(self) -> str:
        return self.header.grid.location

    def __len__(self) -> int:
        return len(self.numbers)

    def __contains__(self, role: str) -> bool:
        return role in self.places

    def __getitem__(self, role: str) -> Column:
        if role != "cluster":
            return self.column(self.places[role][0])
        if role not in self._columns:
            parts = [part.with_codes_apart() for part in self.all_for(role)]
            self._columns[role] = joined(parts)
        return self._columns[role]

    def column(self, place: int) -> Column:
        if place not in self._columns:
            self._columns[place] = Column.of(self.raw[place], self.location, self.numbers)
        return self._columns[place]

    def all_for(self, role: str) -> list[Column]:
        """The parts of a cluster's name, or every column that could be the period."""
        return [self.column(place) for place in self.places.get(role, [])]

    def spare_places(self) -> list[int]:
        """The named columns that have no role."""
        used = {place for places in self.places.values() for place in places}
        return [i for i, title in enumerate(self.header.titles) if title and i not in used]

    def cells(self, position: int, places: Iterable[int]) -> list[Cell]:
        cells = (self.raw[i].values[self.raw[i].codes[position]] for i in places)
        return [cell.decode() if isinstance(cell, np.bytes_) else cell for cell in cells]

    def select(self, keep: Mask) -> "Table":
        if keep.all():
            return self
        raw = [column.select(keep) for column in self.raw]
        return replace(self, raw=raw, numbers=self.numbers[keep])

    def origin(self) -> Origin:
        columns: dict[str, str | tuple[str, ...]] = {}
        for role, places in self.places.items():
            titles = tuple(self.header.titles[place] for place in places)
            columns[role] = titles[0] if len(titles) == 1 else titles
        grid = self.header.grid
        return Origin(grid.name, grid.location, grid.checksum, columns)


def _set_aside(table: Table, rows: Mask, reason: str) -> Table:
    if rows.all():
        raise InputError(f"{table.location} has column names but no data. Export the table again.")
    if rows.any():
        numbers = table.numbers[rows]
        subject = "Rows" if len(numbers) > 1 else "Row"
        table.notes.append(f"{subject} {listing(numbers)}: read as {reason}, not as data.")
    return table.select(~rows)


def _footnotes(table: Table) -> Mask:
    end, width = len(table), len(table.raw)
    keys = {role: table[role] for role in ("cluster", "treated", "result") if role in table}
    while end > max(len(table) - FOOTNOTE_SEARCH_ROWS, 0):
        row = table.cells(end - 1, range(width))
        if all(map(is_blank, row)) or not margins.is_footnote(row, end - 1, keys, width):
            break
        end -= 1
    return np.arange(len(table)) >= end


def _repeated_headers(table: Table) -> Mask:
    repeats = np.ones(len(table), dtype=bool)
    for role in table.places.keys() - {"period"}:
        column = table.all_for(role)[0]
        titles = np.array([as_text(value) == column.name for value in column.values], dtype=bool)
        repeats &= titles[column.codes]
    return repeats


def _totals(table: Table) -> Mask:
    labels = [*table.all_for("cluster"), *table.all_for("period")]
    arm = next(iter(table.all_for("treated")), None)
    counted = [table[role] for role in (*roles.COUNTS, "total", "count") if role in table]
    return margins.totals_rows(labels, arm, counted, table.notation)


def open_table(data: Tabular, needed: Sequence[str], asked: TableOptions) -> Table:
    """The data rows of a file, without its titles, footnotes, repeated headers and totals."""
    decimal = asked.decimal
    if decimal not in (None, ".", ","):
        raise InputError(f'The decimal mark must be "." or ","; got {quoted(decimal)}.')
    chosen = roles.checked_choices(asked.columns)
    header = find_header(
        open_grids(data, sheet=asked.sheet, encoding=asked.encoding),
        lambda titles: roles.recognized(titles, chosen, needed),
        min(len(needed), 3),
    )
    grid = header.grid
    places, doubts = roles.assign(grid.location, header.titles, chosen, needed)
    notes = list(grid.notes)
    if grid.sheet is not None:
        notes.append(f"The table is on sheet {quoted(grid.sheet)}.")
    if header.position:
        notes.append(f"The column names are in row {header.position + 1}.")
    raw, numbers, overflowing = read_body(header)
    unknown = Notation(decimal, frozenset(), grid.delimiter)
    table = Table(
        header, raw, numbers, chosen, places, doubts, unknown, notes, list(header.warnings)
    )
    if doubts:
        return table
    labels = {*places.get("cluster", []), *places.get("period", []), *places.get("start", [])}
    others = [place for place in range(len(raw)) if place not in labels]
    head = range(min(len(table), NOTATION_SAMPLE_ROWS))
    sample = {cell for position in head for cell in table.cells(position, others)}
    table = replace(table, notation=find_notation(sample, decimal, grid.delimiter))

    footnotes = _footnotes(table)
    if overflowing and (table.numbers[~footnotes] >= overflowing[0]).any():
        raise header.overflow_error(overflowing[0])
    table = _set_aside(table, footnotes, "text below the table")
    table = _set_aside(table, _repeated_headers(table), "a repeat of the column names")
    table = _set_aside(table, _totals(table), "totals")
    for column in (column for role in places for column in table.all_for(role)):
        if UNCOMPUTED in column.values:
            column.refuse(
                column.flags(lambda cell: cell == UNCOMPUTED),
                "the formula has no stored value. Open the workbook in a spreadsheet program, and "
                "save it again.",
            )
    table.warnings.extend(unseen_rows(header, table.numbers))
    return table
