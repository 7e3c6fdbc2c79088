"""Open a file or a DataFrame, whatever its format."""

import os
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from crtnd import bundled
from crtnd.errors import InputError
from crtnd.reading import limits
from crtnd.reading.formats.delimited import text_sources
from crtnd.reading.formats.frames import STATISTICAL, dataframe_source, statistical_source
from crtnd.reading.formats.r_data import R_ENDINGS, r_sources
from crtnd.reading.formats.source import Source
from crtnd.reading.formats.workbooks import WORKBOOK_MARKS, workbook_sources

Tabular: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def open_sources(
    data: Tabular, *, sheet: str | int | None = None, encoding: str | None = None
) -> list[Source]:
    """Every plausible way to read `data`; the header decides among them."""
    if isinstance(data, pd.DataFrame):
        return [dataframe_source(data)]
    if not isinstance(data, str | os.PathLike):
        raise InputError(f"Give the path of a file or a DataFrame; got {type(data).__name__}.")
    path = Path(os.path.expanduser(data))
    try:
        limits.check(path.name, path.stat().st_size / 1e6, "megabytes", limits.SHRINK)
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}. Check the path.") from None
    checksum, title = bundled.checksum(content), None if sheet is None else str(sheet)
    if content.startswith(WORKBOOK_MARKS):
        if sources := workbook_sources(path.name, checksum, content, title):
            return sources
        raise InputError(f"{path.name} has no sheets. Export the table again.")
    if path.suffix.lower() in R_ENDINGS:
        return r_sources(path.name, checksum, content, title, encoding)
    if sheet is not None:
        raise InputError(f"{path.name} is not a workbook, so it has no sheets. Leave out --sheet.")
    if path.suffix.lower() in STATISTICAL:
        return [statistical_source(path, checksum, encoding)]
    return text_sources(path.name, checksum, content, encoding)
