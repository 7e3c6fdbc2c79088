"""OpenDocument spreadsheets.

Calamine would expand every sheet's repeated rows and cells on opening the file, and can abort the
process in doing so. Here only the filled cells are held.
"""

import datetime
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, ParseError, iterparse

from crtnd.reading.formats import size_limits
from crtnd.reading.formats.cells import UNCOMPUTED, Cell, is_error
from crtnd.reading.formats.dates import EPOCHS
from crtnd.reading.formats.grid import Grid, Row, choose_sheets, error_value
from crtnd.support.text import quoted

_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}"
    for part in ("office", "style", "table", "text")
)
_LIBREOFFICE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"


def _text(element: Element) -> str:
    if element.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break"):
        return " "
    return (element.text or "") + "".join(_text(child) + (child.tail or "") for child in element)


def _lacks_result(cell: Element) -> bool:
    others = (f"{_OFFICE}{kind}-value" for kind in ("string", "boolean", "date", "time"))
    return not float(cell.get(f"{_OFFICE}value") or 0) and cell.attrib.keys().isdisjoint(others)


def _value(cell: Element) -> Cell:
    kind = cell.get(f"{_OFFICE}value-type")
    paragraphs = cell.findall(f"{_TEXT}p")
    shown = cell.get(f"{_OFFICE}string-value") or "\n".join(map(_text, paragraphs))
    # An error may be stored as the number 0.
    if is_error(shown) or "error" in (kind, cell.get(f"{_LIBREOFFICE}value-type")):
        return error_value(shown)
    if cell.get(f"{_TABLE}formula") and not paragraphs and _lacks_result(cell):
        return UNCOMPUTED
    if kind in ("float", "percentage", "currency"):
        return float(cell.attrib[f"{_OFFICE}value"])
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value", "").lower() == "true"
    if kind == "date":
        words = cell.get(f"{_OFFICE}date-value", "")
        try:
            return datetime.datetime.fromisoformat(words)
        except ValueError:
            return words
    return shown


@dataclass
class _Sheet:
    """Each run of equal rows, as its first position, its length and its runs of equal cells."""

    location: str
    visible: bool
    runs: list[tuple[int, int, list[tuple[int, int, Cell]]]] = field(default_factory=list)
    hidden: list[range] = field(default_factory=list)
    height: int = 0

    def add(self, row: Element) -> None:
        cells, place = [], 0
        for cell in row:
            count = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            if (value := _value(cell)) != "":
                cells.append((place, count, value))
            place += count
        count = int(row.get(f"{_TABLE}number-rows-repeated", 1))
        if cells:
            self.runs.append((self.height, count, cells))
            if row.get(f"{_TABLE}visibility", "visible") != "visible":
                self.hidden.append(range(self.height + 1, self.height + count + 1))
        self.height += count

    def rows(self) -> Iterator[Row]:
        height = max((first + count for first, count, _ in self.runs), default=0)
        width = max((cells[-1][0] + cells[-1][1] for _, _, cells in self.runs), default=0)
        # A repeated cell counts once, so that a small file cannot stand for a huge table.
        size_limits.check_grid(
            self.location, height, width, sum(len(cells) for _, _, cells in self.runs)
        )
        done = 0
        for first, count, cells in self.runs:
            row: list[Cell] = [""] * width
            for place, repeats, value in cells:
                row[place : place + repeats] = [value] * repeats
            yield from [[]] * (first - done)
            yield from [row] * count
            done = first + count

    def hidden_rows(self) -> list[int]:
        return [number for numbers in self.hidden for number in numbers]


def _hides_a_sheet(element: Element) -> bool:
    is_style = element.tag == f"{_STYLE}style"
    return is_style and any(part.get(f"{_TABLE}display") == "false" for part in element)


def _sheets(name: str, archive: zipfile.ZipFile) -> dict[str, _Sheet]:
    sheets, hidden_styles = {}, set()
    sheet = _Sheet(name, True)
    with archive.open("content.xml") as stream:
        for event, element in iterparse(stream, ("start", "end")):
            if event == "start" and element.tag == f"{_TABLE}table":
                title = element.get(f"{_TABLE}name", "")
                visible = element.get(f"{_TABLE}style-name") not in hidden_styles
                sheet = sheets[title] = _Sheet(f"{name}, sheet {quoted(title)}", visible)
            elif event == "end" and element.tag == f"{_TABLE}table-row":
                sheet.add(element)
                element.clear()
            elif event == "end" and _hides_a_sheet(element):
                hidden_styles.add(element.get(f"{_STYLE}name"))
    return sheets


def opendocument_sources(
    name: str, checksum: str, archive: zipfile.ZipFile, sheet: str | None
) -> list[Grid]:
    try:
        sheets = _sheets(name, archive)
    except ValueError as error:
        raise ParseError(error) from None
    titles, notes = choose_sheets(name, {title: s.visible for title, s in sheets.items()}, sheet)
    return [
        Grid(
            name,
            checksum,
            sheets[title].rows,
            sheet=title,
            notes=notes,
            hidden_rows=sheets[title].hidden_rows,
            epoch=EPOCHS["Excel"],
        )
        for title in titles
    ]
