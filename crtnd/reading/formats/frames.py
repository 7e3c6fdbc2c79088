"""DataFrames, and the Stata, SPSS and SAS files that are read into one."""

import codecs
import contextlib
import hashlib
import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crtnd.errors import InputError
from crtnd.reading import limits
from crtnd.reading.cells import Cell, Labelled, as_text
from crtnd.reading.formats.grid import Grid
from crtnd.text import quoted
from crtnd.trial import RawColumn

STATISTICAL = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
# Stata counts these from 1960: how many make a year, and how one is written.
_STATA_UNITS = {"w": (52, "W{:02}"), "m": (12, "{:02}"), "q": (4, "Q{}"), "h": (2, "H{}")}
_DATE_FORMAT = re.compile(r"%-?[td]|DATE|TIME|YY|MON|YR|8601")


def _raw_column(series: pd.Series, labels: Mapping[Any, str]) -> RawColumn:
    try:
        codes, distinct = pd.factorize(series)
    except TypeError:
        codes, distinct = pd.factorize(
            series.map(lambda x: x if isinstance(x, Hashable) else str(x))
        )
    values: list[Cell] = distinct.astype(object).tolist()
    if labels:
        values = [Labelled(labels[value], value) if value in labels else value for value in values]
    codes[codes < 0] = len(values)
    cells = np.fromiter([*values, ""], dtype=object)
    if not isinstance(series.dtype, pd.CategoricalDtype):
        return RawColumn("", cells, codes.astype(np.int32))
    order = tuple(map(as_text, series.cat.categories)) if series.cat.ordered else ()
    return RawColumn("", cells, codes.astype(np.int32), categorical=True, order=order)


def frame_source(
    name: str,
    checksum: str,
    frame: pd.DataFrame,
    labels: Mapping[Any, Mapping[Any, str]],
    sheet: str | None = None,
) -> Grid:
    """`labels` has the value labels of each column that has any."""
    limits.check(name, len(frame), "rows", limits.SHRINK)
    limits.check(name, frame.shape[1], "columns", "Remove unused columns.")

    def bulk(position: int, width: int) -> list[RawColumn]:
        return [_raw_column(series, labels.get(title, {})) for title, series in frame.items()]

    titles = list(frame.columns)
    return Grid(name, checksum, lambda: iter([titles]), first_row=0, sheet=sheet, bulk=bulk)


def dataframe_grid(frame: pd.DataFrame) -> Grid:
    levels = [level for level in frame.index.names if level is not None and level not in frame]
    frame = frame.reset_index(levels) if levels else frame
    digest = hashlib.sha256(repr(list(frame.columns)).encode())
    for _, column in frame.items():
        try:
            cells = column.astype(str) if column.dtype == object else column
        except UnicodeError:  # Bytes that are no text.
            cells = column.map(repr)
        digest.update(pd.util.hash_pandas_object(cells, index=False).to_numpy().tobytes())
    return frame_source("the DataFrame", digest.hexdigest(), frame, {})


def _iconv_name(encoding: str) -> str:
    """The reader knows encodings by iconv's names, not by Python's."""
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        raise InputError(
            f"{quoted(encoding)} is not an encoding. Try utf-8, cp1252 or another code page."
        ) from None
    spelt = {"utf-8-sig": "utf-8", "mac-roman": "macintosh", "euc_kr": "euc-kr", "euc_jp": "euc-jp"}
    return spelt.get(name, name).replace("iso8859", "iso-8859").upper()


def _stata_periods(series: pd.Series, unit: str) -> dict[float, str]:
    in_a_year, form = _STATA_UNITS[unit]
    parts = {code: divmod(int(code), in_a_year) for code in series.dropna().unique()}
    return {code: f"{1960 + y}-{form.format(part + 1)}" for code, (y, part) in parts.items()}


def statistical_grid(path: Path, checksum: str, encoding: str | None) -> Grid:
    import pyreadstat

    options = {} if encoding is None else {"encoding": _iconv_name(encoding)}

    def read(**more: object) -> Any:
        return getattr(pyreadstat, STATISTICAL[path.suffix.lower()])(str(path), **options, **more)

    try:
        details = read(metadataonly=True)[1]
        limits.check(path.name, details.number_rows or 0, "rows", limits.SHRINK)
        forms = {name: form or "" for name, form in details.original_variable_types.items()}
        try:
            frame = read()[0]
        except (OverflowError, ValueError):
            # An impossible date: its column alone stays as numbers.
            frame = read(disable_datetime_conversion=True)[0]
            for name in (name for name, form in forms.items() if _DATE_FORMAT.search(form)):
                with contextlib.suppress(OverflowError, ValueError):
                    frame[name] = read(usecols=[name])[0][name]
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, TypeError) as error:
        remedy = "Leave out --encoding, or name another" if encoding else "Save it again"
        if not encoding and re.search("encod|codec", str(error)):
            remedy = "Name its encoding with --encoding"
        raise InputError(
            f"{path.name} could not be read as a {path.suffix} file ({error}). {remedy}, or "
            "export it as CSV."
        ) from None
    labels = dict(details.variable_value_labels)
    for name, form in forms.items():
        if (unit := re.match(r"%-?t([wmqh])", form)) and frame[name].dtype.kind in "if":
            labels.setdefault(name, _stata_periods(frame[name], unit[1]))
    return frame_source(path.name, checksum, frame, labels)
