"""R's own files. Each data frame in one is a sheet. No code in the file is run."""

import bz2
import gzip
import io
import lzma
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crtnd.errors import InputError, refusal
from crtnd.findings import OptionName, warning
from crtnd.reading.formats import size_limits
from crtnd.reading.formats.dates import EPOCHS
from crtnd.reading.formats.frames import frame_source
from crtnd.reading.formats.grid import Grid, choose_sheets
from crtnd.reading.formats.r_classes import (
    CONSTRUCTORS,
    LABEL_NAMES,
    LABELS,
    ZONES,
    as_frame,
    as_series,
)
from crtnd.support.text import quoted

R_ENDINGS = (".rds", ".rda", ".rdata")
_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


def _unpacked(name: str, content: bytes) -> bytes:
    for mark, unpack in _PACKINGS.items():
        if content.startswith(mark):
            with unpack(io.BytesIO(content)) as stream:
                size = 0
                while block := stream.read(10**7):
                    size += len(block)
                    size_limits.check(
                        f"{name}, part unpacked,", size / 1e6, "megabytes", size_limits.SHRINK
                    )
                stream.seek(0)
                return bytes(stream.read())
    return content


def _with_missing_text(deferred: Any, state: Any) -> Any:
    """Expand R's as.character() of numbers, in which rdata would spell out a missing one."""
    missing = pd.isna(as_series(state.value[0].value))
    state.value[0].value = np.ma.filled(state.value[0].value, 0)
    info, texts = deferred(state)
    for place in np.flatnonzero(missing):
        texts[place].value = None
    return info, texts


def _parsed(content: bytes) -> Any:
    """Parse the file, mending the short forms of vectors (ALTREP) that rdata expands wrongly."""
    from rdata import parser

    usual = parser.DEFAULT_ALTREP_MAP

    def integers(state: Any) -> Any:
        # Its own rule for integers cuts 12:1 short.
        info, values = usual[b"compact_realseq"](state)
        return replace(info, type=parser.RObjectType.INT), values.astype(np.int32)

    mended: dict[bytes, Any] = {
        b"compact_intseq": integers,
        b"deferred_string": partial(_with_missing_text, usual[b"deferred_string"]),
        b"wrap_list": usual[b"wrap_real"],
    }
    return parser.parse_data(content, altrep_constructor_dict={**usual, **mended})


def _objects(name: str, content: bytes, encoding: str | None) -> Any:
    from rdata import conversion

    class Converter(conversion.SimpleConverter):
        def _convert_next(self, data: Any) -> Any:
            """Keep haven's value labels and variable labels, which rdata drops."""
            value = super()._convert_next(data)
            if getattr(data, "tag", None) and self._convert_next(data.tag) == "labels":
                attributes = conversion.convert_attrs(data.value[0], self._convert_next)
                value[LABEL_NAMES] = attributes.get("names")
            data = getattr(data, "object", data)
            if isinstance(value, pd.DataFrame) and isinstance(data.value, list):
                titles = conversion.convert_attrs(data, self._convert_next).get("names", [])
                for title, column in zip(titles, data.value, strict=False):
                    label = conversion.convert_attrs(column, self._convert_next).get("label", [])
                    value.attrs.setdefault(LABELS, {})[str(title)] = " ".join(
                        map(str, np.ravel(label))
                    )
            return value

    converter = Converter(
        {**conversion.DEFAULT_CLASS_MAP, **CONSTRUCTORS},
        default_encoding=encoding,
        force_default_encoding=bool(encoding),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # One for each class with no constructor, such as a tibble.
        return converter.convert(_parsed(_unpacked(name, content)))


def _grid(name: str, checksum: str, frame: pd.DataFrame, sheet: str | None = None) -> Grid:
    grid = frame_source(name, checksum, frame, {}, sheet)
    doubts = {
        title: warning(
            "times_without_zone",
            f"{grid.location}, column {quoted(title)}, has times with no known zone, and the zone "
            f"decides the day. They were read as {reading}.",
            advice='To be sure, set the zone in R, as in attr(x, "tzone") <- "Asia/Jakarta".',
            is_guess=True,
        )
        for title, reading in frame.attrs.get(ZONES, {}).items()
    }
    labels = {title: label for title, label in frame.attrs.get(LABELS, {}).items() if label}
    return replace(grid, column_warnings=doubts, labels=labels, epoch=EPOCHS["R"])


def r_grids(
    name: str, checksum: str, content: bytes, sheet: str | None, encoding: str | None
) -> list[Grid]:
    try:
        stored = _objects(name, content, encoding)
    except InputError:
        raise
    except Exception as error:  # The parser has no error class of its own.
        raise refusal(
            "unreadable_file",
            f"{name} could not be read as an R data file ({error!r}). Functions and some models "
            "are not supported: save the data frame alone with saveRDS(), or export it as CSV.",
        ) from None
    if (alone := as_frame(stored)) is not None and sheet is None:
        return [_grid(name, checksum, alone)]
    objects = stored if isinstance(stored, dict) else {}
    frames = {str(title): as_frame(value) for title, value in objects.items()}
    tables = {title: frame for title, frame in frames.items() if frame is not None}
    if alone is not None:
        raise refusal(
            "no_sheets", f"{name} holds one data frame. Leave out ", OptionName("sheet"), "."
        )
    if not tables:
        problem = f"{name} holds no data frame. Save the table with saveRDS()."
        raise refusal("no_data_frame", problem)
    titles, _ = choose_sheets(name, dict.fromkeys(tables, True), sheet)
    return [_grid(name, checksum, tables[title], title) for title in titles]
