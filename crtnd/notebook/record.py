"""Record a notebook's results as data, in the output format of scrapbook."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from crtnd.notebook import provenance, show
from crtnd.support.display import json_ready

_MEDIA_TYPE = "application/scrapbook.scrap.json+json"
# nbval compares recorded values exactly, and the last digits of a float differ between machines.
_STORED_DIGITS = 8
_EVERY_DIGIT = 17


def _plain(value: Any, digits: int) -> Any:
    """Convert one value of a table to a type that JSON has."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float) and not value.is_integer():
        return float(f"{value:.{digits}g}")
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item, digits) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _plain(item, digits) for key, item in value.items()}
    if pd.isna(value):
        return None
    return value if isinstance(value, int | float) else str(value)


def record(name: str, table: pd.DataFrame | Sequence[Mapping[str, Any]]) -> None:
    """Store a table in the output of the current cell, as data that a reader does not see.

    The table is stored as a list of rows, which `scrapbook.read_notebook` finds under `name`.
    A missing value becomes null, and an infinite one becomes "inf" or "-inf". Numbers keep every
    digit in a run that is given parameters, and otherwise 8 significant digits, for nbval's sake.

    Parameters
    ----------
    name : str
        `crtnd report --sweep` gathers the table named "results" from every run into sweep.csv.
    table : DataFrame or list of dict
        One row for each result. A named index becomes the first column.
    """
    if isinstance(table, pd.DataFrame):
        has_named_index = any(table.index.names)
        table = (table.reset_index() if has_named_index else table).to_dict("records")
    digits = _EVERY_DIGIT if provenance.injected() else _STORED_DIGITS
    rows = json_ready([_plain(row, digits) for row in table])
    payload = {"name": name, "data": rows, "encoder": "json", "version": 1}
    # Without a text form, some viewers complain that they cannot show the output.
    show.display(
        {_MEDIA_TYPE: payload, "text/plain": ""},
        raw=True,
        metadata={"scrapbook": {"name": name, "data": True, "display": False}},
    )
