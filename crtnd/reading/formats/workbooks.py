"""Excel workbooks. Calamine reads the values, after a look at what it would hide or choke on."""

import io
import itertools
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any
from xml.etree import ElementTree

from crtnd.errors import InputError
from crtnd.reading import limits
from crtnd.reading.cells import UNCOMPUTED
from crtnd.reading.formats.grid import Grid, Row, choose_sheets
from crtnd.reading.formats.opendocument import opendocument_sources
from crtnd.text import quoted

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CELL = rb"<(?:\w+:)?c\s(?=[^>]*?\br=[\"']([A-Z]+)(\d+))"
_FILLED = re.compile(_CELL + rb"[^>]*(?<!/)>(?!\s*</)")
_ERROR = re.compile(_CELL + rb"[^>]*\bt=[\"']e[\"'][^>]*(?<!/)>(?:[^#]{0,400}?v>(#[^<]*)<)?")
# A formula that gives empty text has a stored value, and says so with t="str".
_UNCOMPUTED = re.compile(
    _CELL + rb"(?![^>]*\bt=[\"']str)[^>]*>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*<[^>]*>)\s*"
    rb"(?:<(?:\w+:)?v\s*(?:/>|></[^>]*>)\s*)?</(?:\w+:)?c>"
)
_HIDDEN = re.compile(rb"<(?:\w+:)?row\s(?=[^>]*?\br=[\"'](\d+))[^>]*\bhidden=[\"'](?:1|true)")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))


def _unreadable(name: str, error: BaseException) -> InputError:
    return InputError(
        f"{name} could not be read as a workbook ({error}). Save it again without a password, or "
        "export it as CSV."
    )


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """The part of an .xlsx file that holds each sheet."""
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
    parts = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        parts[sheet.get("name", "")] = targets.get(link, "").lstrip("/")
    return {title: part for title, part in parts.items() if part in archive.namelist()}


class _Sheet:
    """One sheet, loaded when first asked for, so that another's size cannot stop it."""

    def __init__(
        self,
        location: str,
        book: Any,
        title: str,
        archive: zipfile.ZipFile | None,
        part: str | None,
    ) -> None:
        self._location, self._book, self._title = location, book, title
        self._archive, self._part = archive, part
        self._errors: dict[int, dict[int, str]] = {}
        self._hidden: list[int] | None = None

    def _survey(self, archive: zipfile.ZipFile, part: str) -> None:
        """Calamine allocates the whole grid, and reads an error as an empty cell."""
        size = archive.getinfo(part).file_size / 1e6
        limits.check(f"{self._location}, unpacked,", size, "megabytes", "Save the table as CSV.")
        xml = archive.read(part)
        columns, last_row, filled = set(), b"0", 0
        for filled, cell in enumerate(_FILLED.finditer(xml), 1):  # noqa: B007
            columns.add(cell[1])
            if (len(cell[2]), cell[2]) > (len(last_row), last_row):
                last_row = cell[2]
        width = max(map(_column_number, columns), default=0)
        limits.check_grid(self._location, int(last_row), width, filled)
        faults = _ERROR.findall(xml) if re.search(rb"t=[\"']e[\"']", xml) else []
        if re.search(rb"[<:]f[ >]", xml):
            faults += [(*place, UNCOMPUTED.encode()) for place in _UNCOMPUTED.findall(xml)]
        for letters, number, words in faults:
            row = self._errors.setdefault(int(number) - 1, {})
            row[_column_number(letters) - 1] = words.decode() or "#ERROR!"
        self._hidden = [int(number) for number in _HIDDEN.findall(xml)] if b"hidden" in xml else []

    @cached_property
    def _grid(self) -> Any:
        import python_calamine

        try:
            if self._archive and self._part:
                self._survey(self._archive, self._part)
            return self._book.get_sheet_by_name(self._title)
        except (python_calamine.CalamineError, zipfile.BadZipFile, zlib.error) as error:
            raise _unreadable(self._location, error) from None

    def rows(self) -> Iterator[Row]:
        grid = self._grid
        left = grid.start[1] if grid.start else 0
        rows = grid.iter_rows() if grid.start else ()
        if not self._errors:
            yield from rows
            return
        last = max(grid.end[0] if grid.start else 0, *self._errors)
        padded: Iterator[Row] = itertools.chain(rows, itertools.repeat([]))
        for position, row in zip(range(last + 1), padded, strict=False):
            cells = [*[""] * left, *row]
            for place, words in self._errors.get(position, {}).items():
                cells += [""] * (place + 1 - len(cells))
                cells[place] = words
            yield cells

    def hidden_rows(self) -> list[int] | None:
        return self._hidden


def workbook_grids(name: str, checksum: str, content: bytes, sheet: str | None) -> list[Grid]:
    import python_calamine

    archive, parts = None, {}
    try:
        if content.startswith(b"PK"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            shared = [
                part
                for part in archive.infolist()
                if not re.search(r"sheets/.*\.xml$", part.filename)
            ]
            size = sum(part.file_size for part in shared) / 1e6
            limits.check(f"{name}, unpacked,", size, "megabytes", "Save the table as CSV.")
            if "content.xml" in archive.namelist():
                return opendocument_sources(name, checksum, archive, sheet)
            parts = _sheet_parts(archive)
        book = python_calamine.load_workbook(io.BytesIO(content))
    except (
        python_calamine.CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        ElementTree.ParseError,
        KeyError,
    ) as error:
        raise _unreadable(name, error) from None
    visible = python_calamine.SheetVisibleEnum.Visible
    shown = {each.name: each.visible == visible for each in book.sheets_metadata}
    titles, notes = choose_sheets(name, shown, sheet)
    grids = []
    for title in titles:
        one = _Sheet(f"{name}, sheet {quoted(title)}", book, title, archive, parts.get(title))
        grids.append(
            Grid(name, checksum, one.rows, sheet=title, notes=notes, hidden_rows=one.hidden_rows)
        )
    return grids
