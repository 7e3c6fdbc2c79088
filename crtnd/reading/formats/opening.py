"""Open a file or a DataFrame, whatever its format."""

import os
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from crtnd import bundled
from crtnd.errors import refusal
from crtnd.findings import OptionName
from crtnd.reading.formats import size_limits
from crtnd.reading.formats.delimited import text_grids
from crtnd.reading.formats.frames import STATISTICAL, dataframe_grid, statistical_grid
from crtnd.reading.formats.grid import Grid
from crtnd.reading.formats.r_data import R_ENDINGS, r_grids
from crtnd.reading.formats.workbooks import WORKBOOK_MARKS, workbook_grids

Tabular: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def open_grids(
    data: Tabular, *, sheet: str | int | None = None, encoding: str | None = None
) -> list[Grid]:
    """Return every plausible way to read `data`. The header decides among them."""
    if isinstance(data, pd.DataFrame):
        return [dataframe_grid(data)]
    if not isinstance(data, str | os.PathLike):
        problem = f"Give the path of a file or a DataFrame; got {type(data).__name__}."
        raise refusal("not_a_table", problem)
    path = Path(os.path.expanduser(data))
    try:
        size_limits.check(path.name, path.stat().st_size / 1e6, "megabytes", size_limits.SHRINK)
        content = path.read_bytes()
    except OSError as error:
        problem = f"{path} cannot be opened: {error.strerror}. Check the path."
        raise refusal("cannot_open", problem) from None
    checksum, title = bundled.checksum(content), None if sheet is None else str(sheet)
    if content.startswith(WORKBOOK_MARKS):
        if grids := workbook_grids(path.name, checksum, content, title):
            return grids
        raise refusal("empty_file", f"{path.name} has no sheets. Export the table again.")
    if path.suffix.lower() in R_ENDINGS:
        return r_grids(path.name, checksum, content, title, encoding)
    if sheet is not None:
        raise refusal(
            "no_sheets", f"{path.name} has no sheets. Leave out ", OptionName("sheet"), "."
        )
    if path.suffix.lower() in STATISTICAL:
        return [statistical_grid(path, checksum, encoding)]
    return text_grids(path.name, checksum, content, encoding)
