"""R's own files. Each data frame in one is a sheet. No code in the file is run."""

import bz2
import contextlib
import gzip
import io
import lzma
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crtnd.errors import InputError
from crtnd.reading import limits
from crtnd.reading.cells import Labelled
from crtnd.reading.formats.frames import frame_source
from crtnd.reading.formats.grid import Grid, choose_sheets

R_ENDINGS = (".rds", ".rda", ".rdata")
_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


def _unpacked(name: str, content: bytes) -> bytes:
    for mark, unpack in _PACKINGS.items():
        if content.startswith(mark):
            with unpack(io.BytesIO(content)) as stream:
                size = 0
                while block := stream.read(10**7):
                    size += len(block)
                    limits.check(f"{name}, part unpacked,", size / 1e6, "megabytes", limits.SHRINK)
                stream.seek(0)
                return bytes(stream.read())
    return content


def _series(values: Any) -> pd.Series:
    """A vector, with R's NA as a missing value. A list or a matrix gives one cell a row."""
    if isinstance(values, np.ma.MaskedArray):
        return pd.Series(values.tolist(), dtype=object)
    if isinstance(values, pd.Series | pd.Categorical):
        return pd.Series(values)
    if getattr(values, "ndim", None) == 1:
        return pd.Series(np.asarray(values))
    return pd.Series([str(value) for value in values], dtype=object)


def _data_frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
    names = attributes["row.names"]
    # R stores the row names 1 to n as NA and -n.
    count = abs(names[1]) if np.ma.is_masked(names) else len(names)
    series = {str(title): _series(values) for title, values in columns.items()}
    frame = pd.DataFrame({title: each for title, each in series.items() if len(each) == count})
    # Of two columns with one name, `columns` has the last. Repeated, it is refused if it is used.
    return frame[[title for title in attributes.get("names", []) if title in frame]]


def _dates(days: Any, attributes: Mapping[str, Any]) -> pd.Series:
    return _times(_series(days).astype(float) * 86_400, {})


def _times(seconds: Any, attributes: Mapping[str, Any]) -> pd.Series:
    numbers = _series(seconds).astype(float)
    times = pd.to_datetime(numbers.where(numbers.abs() < 9e9), unit="s", utc=True)
    zone = str(attributes.get("tzone", [""])[0]) or "UTC"
    with contextlib.suppress(KeyError, ValueError):
        times = times.dt.tz_convert(zone)
    return times.dt.tz_localize(None)


def _labelled(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """A column that the haven package read from Stata or SPSS."""
    codes: Any = attributes.get("labels")
    if not hasattr(codes, "coords"):
        return _series(values)
    names = codes.coords[codes.dims[0]].values.tolist()
    cells = {
        code: Labelled(name, code) for name, code in zip(names, codes.values.tolist(), strict=True)
    }
    return pd.Series([cells.get(value, value) for value in _series(values)], dtype=object)


def _objects(name: str, content: bytes, encoding: str | None) -> Any:
    import rdata

    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": _data_frame,
        "Date": _dates,
        "POSIXct": _times,
        "haven_labelled": _labelled,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # One for each class with no constructor, such as a tibble.
        parsed = rdata.parser.parse_data(_unpacked(name, content))
        return rdata.conversion.convert(
            parsed, constructors, default_encoding=encoding, force_default_encoding=bool(encoding)
        )


def _as_frame(value: Any) -> pd.DataFrame | None:
    if isinstance(value, pd.DataFrame):
        return value
    if getattr(value, "ndim", None) != 2:
        return None
    titles = value.coords[value.dims[1]].values if hasattr(value, "coords") else None
    return pd.DataFrame(np.asarray(value), columns=titles)


def r_grids(
    name: str, checksum: str, content: bytes, sheet: str | None, encoding: str | None
) -> list[Grid]:
    try:
        stored = _objects(name, content, encoding)
    except InputError:
        raise
    except Exception as error:  # The parser has no error class of its own.
        raise InputError(
            f"{name} could not be read as an R data file ({error!r}). Functions and some models "
            "are not supported: save the data frame alone with saveRDS(), or export it as CSV."
        ) from None
    if (alone := _as_frame(stored)) is not None and sheet is None:
        return [frame_source(name, checksum, alone, {})]
    objects = stored if isinstance(stored, dict) else {}
    frames = {str(title): _as_frame(value) for title, value in objects.items()}
    tables = {title: frame for title, frame in frames.items() if frame is not None}
    if alone is not None:
        raise InputError(f"{name} holds one data frame. Leave out --sheet.")
    if not tables:
        raise InputError(f"{name} holds no data frame. Save the table with saveRDS().")
    titles, _ = choose_sheets(name, dict.fromkeys(tables, True), sheet)
    return [frame_source(name, checksum, tables[title], {}, title) for title in titles]
