"""R's classes as pandas columns. Each constructor takes an object's values and attributes."""

import zoneinfo
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crtnd.reading.formats.cells import Labelled

Attributes = Mapping[str, Any]
LABEL_NAMES = "names of labels"
# Keys of a data frame's `attrs`, each a mapping from the titles of columns.
LABELS, ZONES = "variable labels", "zones"
_HOUR, _DAY = 3_600, 86_400


def as_series(values: Any) -> pd.Series:
    """Convert a vector, with R's NA as a missing value. A list gives one cell a row."""
    if isinstance(values, np.ma.MaskedArray):
        return pd.Series(values.tolist(), dtype=object)
    if isinstance(values, pd.Series):
        return values.reset_index(drop=True)
    if getattr(values, "ndim", None) == 1:
        return pd.Series(np.asarray(values))
    return pd.Series([str(value) for value in values], dtype=object)


def as_frame(value: Any) -> pd.DataFrame | None:
    """Convert a data frame or a matrix, and return None for anything else."""
    if isinstance(value, pd.DataFrame):
        return value
    if getattr(value, "ndim", None) != 2:
        return None
    frame = pd.DataFrame({i + 1: as_series(value[:, i]) for i in range(value.shape[1])})
    if hasattr(value, "coords") and value.dims[1] in value.coords:
        frame.columns = value.coords[value.dims[1]].values
    return frame


def _columns(title: str, values: Any) -> list[tuple[str, pd.Series]]:
    """Split a column that is a matrix, such as scale() gives, and name its parts as R does."""
    inner = as_frame(values)
    if inner is None:
        return [(title, as_series(values))]
    if inner.shape[1] == 1:
        return [(title, inner.iloc[:, 0])]
    return [(f"{title}.{name}", column) for name, column in inner.items()]


def _data_frame(columns: Mapping[str, Any], attributes: Attributes) -> pd.DataFrame:
    """Make a data frame. Its `attrs` say how each column of times with no zone was read."""
    names = attributes["row.names"]
    # R stores the row names 1 to n as NA and -n.
    count = abs(names[1]) if np.ma.is_masked(names) else len(names)
    # Of two columns with one name, `columns` has the last. Repeated, it is refused if it is used.
    titles = attributes.get("names", [])
    parts = [part for title in titles for part in _columns(str(title), columns[title])]
    series = {title: each for title, each in parts if len(each) == count}
    frame = pd.DataFrame(series)[[title for title, _ in parts if title in series]]
    frame.attrs = {ZONES: {t: s.attrs["zone"] for t, s in series.items() if "zone" in s.attrs}}
    return frame


def _factor(codes: Any, attributes: Attributes) -> pd.Series:
    """Convert a factor. A level may itself be NA, which rdata refuses."""
    levels = dict(enumerate(attributes["levels"].tolist(), 1))
    categories = [level for level in dict.fromkeys(levels.values()) if level is not None]
    kind = pd.CategoricalDtype(categories, ordered="ordered" in attributes["class"])
    return as_series(codes).map(levels).astype(kind)


def _integer64(values: Any, attributes: Attributes) -> np.ma.MaskedArray:
    """Convert bit64's integers, whose bits are kept in a double. The least one is NA."""
    return np.ma.masked_equal(np.asarray(values, dtype=float).view(np.int64), -(2**63))


def _clock(seconds: pd.Series) -> pd.Series:
    return pd.to_datetime(seconds.where(seconds.abs() < 9e9), unit="s")


def _dates(days: Any, attributes: Attributes) -> pd.Series:
    return _clock(np.floor(as_series(days).astype(float)) * _DAY)


def _times_with_no_zone(seconds: pd.Series) -> pd.Series:
    """Convert times that R would show in the zone of whichever computer opens the file."""
    times, of_day = _clock(seconds), seconds.dropna() % _DAY
    if not of_day.any():
        return times
    # A date becomes its local midnight, which daylight saving may move by an hour.
    offsets = (of_day + _DAY / 2) % _DAY
    if (offsets % (_HOUR / 4) == 0).all() and offsets.max() - offsets.min() <= _HOUR:
        times = _clock(seconds + _DAY / 2).dt.floor("D")
        times.attrs["zone"] = f"local midnights, the first on {times.min():%Y-%m-%d}"
    else:
        times.attrs["zone"] = "UTC"
    return times


def _times(values: Any, attributes: Attributes) -> pd.Series:
    seconds = as_series(values).astype(float)
    try:
        zone = zoneinfo.ZoneInfo(str(attributes["tzone"][0]))
    except (KeyError, ValueError, OSError):
        return _times_with_no_zone(seconds)
    return _clock(seconds).dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)


def _clock_fields(fields: Mapping[str, Any], attributes: Attributes) -> pd.Series:
    """Convert POSIXlt's local clock. A field may overflow, or stand for every row."""
    names = ("year", "mon", "mday", "hour", "min", "sec")
    numbers = (as_series(fields[name]).astype(float) for name in names)
    year, month, day, hour, minute, second = np.broadcast_arrays(*numbers)
    months = 12 * (year - 70) + month
    first_days = np.nan_to_num(months).astype("datetime64[M]").astype("datetime64[D]").astype(int)
    seconds = (first_days + day - 1) * _DAY + hour * _HOUR + minute * 60 + second
    return _clock(pd.Series(seconds).mask(np.isnan(months)))


def _labelled(values: Any, attributes: Attributes) -> Any:
    """Convert a column that the haven package read from Stata or SPSS."""
    if attributes.keys().isdisjoint({"labels", "na_values", "na_range"}):
        return NotImplemented  # Hmisc gives this class to factors and dates too.
    series = as_series(values).astype(object)
    missing = series.isin(as_series(attributes.get("na_values", [])))
    if "na_range" in attributes:
        missing |= series.astype(float).between(*as_series(attributes["na_range"]))
    cells = {}
    if attributes.get(LABEL_NAMES) is not None:
        pairs = zip(attributes[LABEL_NAMES].tolist(), as_series(attributes["labels"]), strict=True)
        cells = {code: Labelled(name, code) for name, code in pairs if name and pd.notna(code)}
    return pd.Series([cells.get(value, value) for value in series.mask(missing)], dtype=object)


CONSTRUCTORS: dict[str | bytes, Any] = {
    "data.frame": _data_frame,
    "factor": _factor,
    "ordered": _factor,
    "integer64": _integer64,
    "Date": _dates,
    "POSIXct": _times,
    "POSIXlt": _clock_fields,
    "haven_labelled": _labelled,
    "labelled": _labelled,
}
