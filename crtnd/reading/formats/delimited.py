"""Text split by a delimiter. Python's csv module defines the reading; pandas speeds it up."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crtnd.core.linalg import Integers
from crtnd.errors import InputError, refusal
from crtnd.findings import Finding, Remedy, note, warning
from crtnd.reading.formats import size_limits
from crtnd.reading.formats.cells import first_rows
from crtnd.reading.formats.decoding import to_utf8
from crtnd.reading.formats.grid import Grid, Row
from crtnd.trial import RawColumn

BULK_FROM_BYTES = 100_000
BLOCK_BYTES = 2_000_000
_BULK_COLUMNS = 2_000
_WIDEST_FIXED = 64
_DELIMITERS = ",;\t|"
_ROW_NAME_SAMPLE = 1_000


def _swallowed_rows(row: list[str], delimiter: str) -> bool:
    """Say whether a cell of several lines is really rows, caught between two stray quotes."""
    marks = [line.count(delimiter) for line in re.split(r"\r\n?|\n", delimiter.join(row))]
    cell = next(cell for cell in row if "\n" in cell or "\r" in cell)
    in_a_row = len(row) - 1
    if cell[0] in f"{delimiter}\r\n":  # The opening quote stood alone, as a ditto mark does.
        return in_a_row > 0 and max(marks[1:]) >= in_a_row
    most_are_rows = 2 * marks[1:].count(in_a_row) > len(marks)
    return in_a_row > 1 and marks[0] == in_a_row and most_are_rows


def _lines(name: str, content: bytes, delimiter: str) -> Iterator[str]:
    """Yield each line, but refuse one with too many cells before splitting it fills the memory."""
    widest = size_limits.LIMITS["columns"]
    for line in io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline=""):
        if len(line) >= widest:
            count = re.sub(r'"[^"]+"', "", line).count(delimiter) + 1
            size_limits.check(name, count, "columns", "Remove unused columns.")
        yield line


def _rows(name: str, content: bytes, delimiter: str) -> Iterator[Row]:
    lines = _lines(name, content, delimiter)
    # Strict, because a quote left open would otherwise swallow the rows after it.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    done = 0
    try:
        for row in reader:
            if reader.line_num > done + 1 and _swallowed_rows(row, delimiter):
                raise refusal(
                    "rows_joined_by_quotes",
                    f"{name}, lines {done + 1} and {reader.line_num}: two quotation marks join "
                    "these rows, and those between, into one cell. If they are ditto marks, write "
                    "the values out. If it is one cell, remove its line breaks.",
                )
            done = reader.line_num
            yield row
    except csv.Error as error:
        raise refusal(
            "open_quote",
            f"{name}, line {done + 1}: the text cannot be split into cells ({error}). Look for a "
            "quotation mark in that row that is not closed, such as a ditto mark.",
        ) from None


def _quotes_are_plain(block: bytes, delimiter: str) -> bool:
    """Say whether quotes come in pairs that enclose whole cells, where both readers agree."""
    if b'"' not in block:
        return True
    letters = np.frombuffer(block, dtype=np.uint8)
    quotes = np.flatnonzero(letters == ord('"'))
    is_edge = np.isin(np.arange(256), list(f'{delimiter}\r\n"'.encode()))
    outside = np.concatenate([letters[quotes[::2] - 1], letters[quotes[1::2] + 1]])
    return len(quotes) % 2 == 0 and bool(is_edge[outside].all())


def _factorize(cells: NDArray[Any]) -> tuple[NDArray[Any], Integers]:
    """Return the distinct values and the codes. Fixed-width text is hashed as numbers."""
    if cells.dtype.kind != "S":
        codes, values = pd.factorize(cells)
        return values, codes.astype(np.int32)
    first, *others = cells.view(np.uint64).reshape(len(cells), -1).T
    codes = pd.factorize(first)[0]
    for word in others:
        if word.any():
            more, distinct = pd.factorize(word)
            codes = pd.factorize(codes * len(distinct) + more)[0]
    return cells[first_rows(codes)], codes.astype(np.int32)


def _block_cells(block: bytes, delimiter: str, sizes: list[int]) -> list[NDArray[Any]] | None:
    """Split whole lines into columns. A size grows, in place, until no cell is cut short."""
    # A first line of the full width makes pandas refuse any that is wider.
    first = delimiter.join("x" * len(sizes)).encode() + b"\n"
    while True:
        kinds = [f"S{size}" if size <= _WIDEST_FIXED else "O" for size in sizes]
        try:
            frame = pd.read_csv(
                io.BytesIO(first + block),
                sep=delimiter,
                header=None,
                dtype=dict(enumerate(kinds)),
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
            )
        except pd.errors.ParserError:
            return None
        columns = [np.asarray(frame[i], dtype=kind)[1:] for i, kind in enumerate(kinds)]
        full = [
            i
            for i, size in enumerate(sizes)
            if size <= _WIDEST_FIXED and columns[i].view(np.uint8)[size - 1 :: size].any()
        ]
        if not full:
            return columns
        for i in full:
            sizes[i] *= 2


def _merged(parts: list[tuple[NDArray[Any], Integers]]) -> RawColumn:
    values = [each for each, _ in parts]
    if values[-1].dtype.kind != "S":
        values = [np.strings.decode(v).astype(object) if v.dtype.kind == "S" else v for v in values]
    offsets = np.cumsum([0, *map(len, values)], dtype=np.int32)
    codes = np.concatenate([each + offsets[i] for i, (_, each) in enumerate(parts)])
    joined = np.concatenate(values)
    # Identifiers are seldom asked for, and cost the most to merge.
    if 2 * len(joined) > len(codes):
        return RawColumn("", joined, codes)
    distinct, places = _factorize(joined)
    return RawColumn("", distinct, places.astype(np.min_scalar_type(len(distinct)))[codes])


def _bulk(content: bytes, delimiter: str, position: int, width: int) -> list[RawColumn] | None:
    """Read the rows below the header at once, if each is one line and none is too wide."""
    if len(content) < BULK_FROM_BYTES or width > _BULK_COLUMNS or b"\0" in content:
        return None
    start = 0
    for _ in range(position + 1):
        start = content.find(b"\n", start) + 1
    head = csv.reader(io.StringIO(content[:start].decode(), newline=""), delimiter=delimiter)
    if not 0 < start < len(content) or content.count(b'"', 0, start) % 2:
        return None
    if sum(1 for _ in head) != position + 1 or head.line_num != position + 1:
        return None
    sizes, is_unique, blocks = [8] * width, [False] * width, []
    while start < len(content):
        stop = content.find(b"\n", start + BLOCK_BYTES) + 1 or len(content)
        block = content[start:stop].removesuffix(b"\n") + b"\n"
        if not _quotes_are_plain(block, delimiter):
            return None
        letters = np.frombuffer(block, dtype=np.uint8)
        if b"\r" in block and (letters[np.flatnonzero(letters == 13) + 1] != 10).any():
            return None
        columns = _block_cells(block, delimiter, sizes)
        if columns is None or len(columns[0]) != np.count_nonzero(letters == 10):
            return None
        # Identifiers would only be numbered one by one, at great cost.
        block_columns = [
            (cells, np.arange(len(cells), dtype=np.int32)) if unique else _factorize(cells)
            for cells, unique in zip(columns, is_unique, strict=True)
        ]
        is_unique = [len(values) == len(codes) > 1_000 for values, codes in block_columns]
        blocks.append(block_columns)
        start = stop
    return [_merged([block[i] for block in blocks]) for i in range(width)]


def _spaced_rows(name: str, content: bytes) -> Iterator[Row]:
    """Yield rows that spaces split. An empty cell leaves no trace, so each must be full."""
    width = 0
    for number, row in enumerate(_rows(name, content, " "), 1):
        width = width or len(row)
        if row and len(row) != width:
            raise refusal(
                "uneven_spaced_row",
                f"{name}, row {number}: spaces split it into {len(row)} cells, not {width}. Write "
                "NA in empty cells and quote any value with a space, or save it as CSV.",
            )
        yield row


def _first_rows(name: str, content: bytes, delimiter: str, count: int) -> list[Row]:
    with contextlib.suppress(InputError):
        return list(itertools.islice(filter(None, _rows(name, content, delimiter)), count))
    return []


def _is_spaced(name: str, content: bytes) -> bool:
    """Say whether spaces alone split the first line, and split the second to match."""
    rows = _first_rows(name, content, " ", 2)
    if len(rows) < 2:
        return False
    titles, cells = len(rows[0]), len(rows[1])
    # A row name and a space at the end each add a cell.
    if titles < 2 or not titles <= cells <= titles + 2:
        return False
    return all(len(row) == 1 for mark in _DELIMITERS for row in _first_rows(name, content, mark, 1))


def _has_row_names(name: str, content: bytes, delimiter: str) -> bool:
    """Say whether each row starts with a name that has no title, as R's write.table does."""
    titles, *rows = _first_rows(name, content, delimiter, 2) or [[]]
    if not rows or len(rows[0]) != len(titles) + 1:
        return False
    rows = _first_rows(name, content, delimiter, _ROW_NAME_SAMPLE)[1:]
    names = {row[0] for row in rows if len(row) == len(titles) + 1}
    each_has_a_name = len(names) == len(rows)
    if not each_has_a_name or not any(row[-1] for row in rows):
        return False
    # Unquoted, an extra comma is as likely to be a decimal mark.
    is_quoted = re.match(rb'".*"\r?\n"', content)
    return bool(is_quoted) or (delimiter != "," and all(map(str.isdecimal, names)))


def _grid(name: str, checksum: str, content: bytes, notes: list[Finding], delimiter: str) -> Grid:
    warnings = []
    if _has_row_names(name, content, delimiter):
        remark = note(
            "r_row_names",
            f"In {name}, each row's first cell has no title, and was taken as R's row name.",
            keep=Remedy(accept="r_row_names"),
            facts={"what": "first column", "value": "R's row names"},
        )
        if re.match(rb'.*\n"\d+"', content):
            notes = [*notes, remark]
        else:
            advice = "If the last column has none, add its title; if not, use row.names = FALSE."
            doubt = warning(remark.code, remark, advice=advice, is_guess=True, facts=remark.facts)
            warnings.append(doubt)
        content = b'""' + delimiter.encode() + content
    rows = partial(_rows, name, content, delimiter)
    grid = Grid(
        name, checksum, rows, delimiter=delimiter, notes=tuple(notes), warnings=warnings.copy
    )
    if delimiter == " ":
        return replace(grid, rows=partial(_spaced_rows, name, content))
    return replace(grid, bulk=partial(_bulk, content, delimiter))


def text_grids(name: str, checksum: str, content: bytes, encoding: str | None) -> list[Grid]:
    content, notes = to_utf8(name, content, encoding)
    if len(re.findall(rb"[\x00-\x08]", content[:400])) > 3 or content.startswith(b"%PDF"):
        raise refusal(
            "unknown_format",
            f"{name} is not a table in a known format. Save it as CSV, Excel, Stata, SPSS, SAS or "
            "R data, with the usual file ending.",
        )
    lines = max(content.count(b"\r"), content.count(b"\n"))
    size_limits.check(name, lines - 1, "rows", size_limits.SHRINK)
    if b'"' in content and b'" ' in content:
        content = re.sub(rb'(?<=[^\s,;|])" +(?=[,;|\t\r\n]|\Z)', b'"', content)
    csv.field_size_limit(max(csv.field_size_limit(), len(content)))
    # Every delimiter that the file lacks would give the same single column, so one is enough.
    alike = [mark for mark in _DELIMITERS if mark.encode() not in content][1:]
    marks = [mark for mark in _DELIMITERS if mark not in alike]
    grids = [_grid(name, checksum, content, notes, mark) for mark in marks]
    if _is_spaced(name, content):
        trimmed = re.sub(rb"(?<! ) +(?=[\r\n]|\Z)", b"", content)
        grids.append(_grid(name, checksum, trimmed, notes, " "))
    return grids
