"""Files and DataFrames as streams of rows."""

import csv
import hashlib
import io
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import pyreadstat
import python_calamine

from crtnd import bundled
from crtnd.errors import InputError
from crtnd.reading import limits
from crtnd.reading.cells import Cell, Labelled
from crtnd.reading.decoding import to_utf8
from crtnd.text import named, quoted

Tabular: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Row = Sequence[Cell]

_STATISTICAL = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SHRINK = "Remove unused columns, or sum it to one row a cluster."


@dataclass(frozen=True)
class Source:
    """One way to read a file: a sheet of a workbook, or text under one delimiter.

    `rows` starts a fresh pass, so that only the columns in use are ever held. `first_row` is 0
    where the header is no row of the data, as in a DataFrame.
    """

    name: str
    checksum: str
    rows: Callable[[], Iterator[Row]]
    first_row: int = 1
    delimiter: str | None = None
    sheet: str | None = None
    categorical: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()

    @property
    def where(self) -> str:
        return self.name if self.sheet is None else f"{self.name}, sheet {quoted(self.sheet)}"


def _text_rows(name: str, content: bytes, delimiter: str) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    # Strict, because a quote left open would otherwise swallow the rows after it.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    done = 0
    try:
        for row in reader:
            done = reader.line_num
            yield row
    except csv.Error as error:
        raise InputError(
            f"{name}, line {done + 1}: the text cannot be split into cells ({error}). "
            "Look for a quotation mark that is not closed."
        ) from None


def _text(name: str, checksum: str, content: bytes, encoding: str | None) -> list[Source]:
    content, notes = to_utf8(name, content, encoding)
    if len(re.findall(rb"[\x00-\x08]", content[:400])) > 3 or content.startswith(b"%PDF"):
        raise InputError(
            f"{name} is not a table in a known format. Save it as CSV, Excel, Stata, SPSS or SAS, "
            "with the usual file ending."
        )
    limits.check(name, max(content.count(b"\n"), content.count(b"\r")) - 1, "rows", _SHRINK)
    if b'" ' in content:
        content = re.sub(rb'(?<=[^\s,;|])" +(?=[,;|\t\r\n]|\Z)', b'"', content)
    return [
        Source(name, checksum, partial(_text_rows, name, content, mark), 1, mark, notes=(*notes,))
        for mark in ",;\t|"
    ]


def _frame_rows(frame: pd.DataFrame, labels: dict[str, dict[Any, str]]) -> Iterator[Row]:
    yield list(frame.columns)
    for start in range(0, len(frame), 20_000):
        block, columns = frame.iloc[start : start + 20_000], []
        for name, column in block.items():
            cells = column.astype(object).where(column.notna(), "").tolist()
            if column.dtype == object:
                cells = [cell if isinstance(cell, Hashable) else str(cell) for cell in cells]
            known = {code: Labelled(words, code) for code, words in labels.get(name, {}).items()}
            columns.append([known.get(cell, cell) for cell in cells] if known else cells)
        yield from zip(*columns, strict=True)


def _frame(frame: pd.DataFrame) -> Source:
    name = "the DataFrame"
    limits.check(name, len(frame), "rows", _SHRINK)
    levels = [level for level in frame.index.names if level is not None and level not in frame]
    frame = frame.reset_index(levels) if levels else frame.copy()
    digest = hashlib.sha256(repr(list(frame.columns)).encode())
    for _, column in frame.items():
        cells = column.astype(str) if column.dtype == object else column
        digest.update(pd.util.hash_pandas_object(cells, index=False).to_numpy().tobytes())
    categorical = frozenset(map(str, frame.select_dtypes("category").columns))
    rows = partial(_frame_rows, frame, {})
    return Source(name, digest.hexdigest(), rows, first_row=0, categorical=categorical)


def _statistical(path: Path, checksum: str, encoding: str | None) -> Source:
    read = partial(getattr(pyreadstat, _STATISTICAL[path.suffix.lower()]), str(path))
    if encoding is not None:
        read = partial(read, encoding=encoding)
    try:
        limits.check(path.name, read(metadataonly=True)[1].number_rows or 0, "rows", _SHRINK)
        frame, details = read()
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, TypeError) as error:
        raise InputError(
            f"{path.name} could not be read as a {path.suffix} file ({error}). "
            "Save it again, or export it as CSV."
        ) from None
    return Source(
        path.name, checksum, partial(_frame_rows, frame, details.variable_value_labels), 0
    )


def _check_unpacked(name: str, content: bytes) -> None:
    """A small workbook can unpack to an enormous grid, which the reader would allocate whole."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(part.file_size for part in archive.infolist()) / 1e6
        limits.check(f"{name}, unpacked,", size, "megabytes", "Save the table as CSV.")
        for part in archive.namelist():
            with archive.open(part) as stream:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', stream.read(2000))
            if corner:
                width = sum((c - 64) * 26**i for i, c in enumerate(reversed(corner[1])))
                remedy = "Delete stray cells far from the table, or save it as CSV."
                limits.check(name, width * int(corner[2]), "spreadsheet cells", remedy)


def _sheet_rows(sheet: python_calamine.CalamineSheet) -> Iterator[Row]:
    return iter(sheet.iter_rows() if sheet.start is not None else ())


def _workbook(name: str, checksum: str, content: bytes, sheet: str | None) -> list[Source]:
    try:
        if content.startswith(b"PK"):
            _check_unpacked(name, content)
        book = python_calamine.load_workbook(io.BytesIO(content))
        titles = book.sheet_names
        if sheet is not None:
            titles = [t for t in titles if t.strip().casefold() == sheet.strip().casefold()]
            if not titles and sheet.isdecimal() and int(sheet) > 0:
                titles = book.sheet_names[int(sheet) - 1 : int(sheet)]
            if not titles:
                raise InputError(
                    f"{name} has no sheet {quoted(sheet)}. Choose from {named(book.sheet_names)}."
                )
        return [
            Source(name, checksum, partial(_sheet_rows, book.get_sheet_by_name(title)), sheet=title)
            for title in titles
        ]
    except (python_calamine.CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{name} could not be read as a workbook ({error}). Save it again without a "
            "password, or export it as CSV."
        ) from None


def open_sources(
    data: Tabular, *, sheet: str | int | None = None, encoding: str | None = None
) -> list[Source]:
    """Every plausible way to read `data`; the header decides among them."""
    if isinstance(data, pd.DataFrame):
        return [_frame(data)]
    if not isinstance(data, str | os.PathLike):
        raise InputError(f"Give the path of a file or a DataFrame; got {type(data).__name__}.")
    path = Path(os.path.expanduser(data))
    try:
        limits.check(path.name, path.stat().st_size / 1e6, "megabytes", _SHRINK)
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}. Check the path.") from None
    checksum = bundled.checksum(content)
    if content.startswith(_WORKBOOK_MARKS):
        return _workbook(path.name, checksum, content, None if sheet is None else str(sheet))
    if sheet is not None:
        raise InputError(f"{path.name} is not a workbook, so it has no sheets. Leave out --sheet.")
    if path.suffix.lower() in _STATISTICAL:
        return [_statistical(path, checksum, encoding)]
    return _text(path.name, checksum, content, encoding)
