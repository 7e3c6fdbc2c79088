"""Put periods in the order of time, never of the alphabet."""

import datetime
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from dateutil import parser

from crtnd.core.linalg import Array
from crtnd.reading.formats.cells import Cell, Column, Labelled, as_text, keyword
from crtnd.support.text import quoted

Key = Callable[[Cell], Any]
_NUMERIC_DATE = re.compile(r"(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,4})(?:[ T][\d:.]+)?")
_UNIT_FIRST = re.compile(
    r"(?:(?:q|qtr|quarter|h|s|t|m|month|w|wk|week)\W*(\d\d?)\W+(?:fy)?|(\d)[qh]\W*)(\d\d)"
)
_REMEDY = "List the periods with --period-order A,B,C, or write them as dates like 2024-01-31."
_MONTHS = parser.parserinfo()
# How many make a year, by the word for one.
_IN_A_YEAR = {r"q|qtr|quarter": 4, r"m|mo|month": 12, r"w|wk|week": 52}


def _number(cell: Cell) -> float:
    value = float(as_text(cell).replace(",", "."))
    if not math.isfinite(value):
        raise ValueError(cell)
    return value


def _year(digits: str) -> int:
    year = int(digits)
    if len(digits) == 2:
        return year + (2000 if year < 69 else 1900)
    return year


def _month_and_year(pattern: str) -> Key:
    def key(cell: Cell) -> datetime.date:
        match = re.fullmatch(pattern, as_text(cell))
        if not match:
            raise ValueError(cell)
        return datetime.date(_year(match["year"]), int(match["month"]), 1)

    return key


def numeric_date(order: str) -> Key:
    def key(cell: Cell) -> datetime.date:
        match = _NUMERIC_DATE.fullmatch(as_text(cell))
        if not match:
            raise ValueError(cell)
        parts = dict(zip(order, match.groups(), strict=True))
        if len(parts["y"]) not in ((4,) if order == "ymd" else (2, 4)):
            raise ValueError(cell)
        return datetime.date(_year(parts["y"]), int(parts["m"]), int(parts["d"]))

    return key


def has_month_name(words: str) -> bool:
    return any(_MONTHS.month(word) for word in re.findall(r"[^\W\d]+", words))


def month_name(cell: Cell) -> datetime.datetime:
    words = as_text(cell)
    # Joined columns, as in "1 / Oct", are a year and a month.
    if not has_month_name(words) or " / " in words:
        raise ValueError(cell)
    # Spreadsheets write January 2020 as Jan-20.
    if short := re.fullmatch(r"([^\W\d]+)[-/. '’_]*(\d\d|\d{4})", words):
        words = f"{short[1]} {_year(short[2])}"
    return parser.parse(words, default=datetime.datetime(2000, 1, 1), ignoretz=True)


def _numbered(cell: Cell) -> tuple[str, tuple[int, ...]]:
    """Such as Q10, Period 3, 2020-W05 or Q1 Y2: a pattern, and its numbers with years first."""
    words = as_text(cell).casefold()
    if " / " in words:
        words = re.sub(r"[^\W\d]+", lambda word: str(_MONTHS.month(word[0]) or word[0]), words)
    parts = re.findall(r"((?<![a-z])(?:f?y|yr|year)\W*)?(\d+)", words)
    if not parts or _NUMERIC_DATE.fullmatch(words):
        raise ValueError(cell)
    pattern = re.sub(r"[\W_]", "", re.sub(r"\d+", "0", words))
    if short := _UNIT_FIRST.fullmatch(words):
        return pattern, (_year(short[3]), int(short[1] or short[2]))
    years, others = [], []
    for year_word, digits in parts:
        if year_word or len(digits) == 4:
            years.append(int(digits))
        else:
            others.append(int(digits))
    return pattern, (*years, *others)


def _keys(values: Sequence[Cell], key: Key) -> list[Any] | None:
    try:
        keys = [key(value) for value in values]
    except (ValueError, OverflowError):
        return None
    if key is _numbered and len({pattern for pattern, _ in keys}) > 1:
        return None
    return keys


def _ranks(keys: Sequence[Any]) -> list[int]:
    rank = {each: i for i, each in enumerate(sorted(set(keys)))}
    return [rank[each] for each in keys]


def _orders(values: Sequence[Cell]) -> Iterator[list[Key]]:
    """The readings to try, most literal first. Those in one group are equally plausible."""
    texts = {as_text(value) for value in values}
    yield [_month_and_year(r"(?P<month>\d\d?)[.,](?P<year>(19|20)\d\d)")]
    # A point separates a month from its year only if some month is written as in 01.21.
    mark = "[-/.]" if any(re.match(r"0\d", words) for words in texts) else "[-/]"
    yield [
        _month_and_year(rf"(?P<month>\d\d?){mark}(?P<year>\d\d)"),
        _month_and_year(rf"(?P<year>\d\d){mark}(?P<month>\d\d?)"),
    ]
    # Beside 2020.1, the text 2020.10 is a month, not the same number.
    if not any(re.fullmatch(r"\d+[.,]10", words) and words[:-1] in texts for words in texts):
        yield [_number]
    yield [numeric_date(order) for order in ("ymd", "dmy", "mdy")]
    yield [month_name]
    yield [_numbered]


def _readings(values: Sequence[Cell]) -> list[list[Any]]:
    for group in _orders(values):
        if readings := [keys for key in group if (keys := _keys(values, key))]:
            return readings
    return []


def written_keys(values: Sequence[Cell]) -> list[Any] | None:
    """What the values sort by, if their text gives them one order."""
    readings = _readings(values)
    if not readings:
        return None
    first, last = readings[0], readings[-1]
    return first if _ranks(first) == _ranks(last) else None


def code_keys(values: Sequence[Cell]) -> list[Any] | None:
    return _keys(values, lambda cell: _number(getattr(cell, "code", cell)))


def stored_keys(column: Column) -> list[Any] | None:
    """The order that the file itself gives, by an ordered categorical or by labelled codes."""
    keys = None
    if column.order:
        keys = _keys(column.values, lambda cell: column.order.index(as_text(cell)))
    elif any(isinstance(cell, Labelled) for cell in column.values):
        keys = code_keys(column.values)
    if keys is None or (written := written_keys(column.values)) is None:
        return keys
    # Software puts categories in alphabetical order unasked, so that order says nothing.
    alphabets = [_ranks([spell(value) for value in column.values]) for spell in (as_text, keyword)]
    return None if _ranks(keys) in (*alphabets, _ranks(written)) else keys


def period_keys(column: Column) -> list[Any]:
    """What each of the distinct values sorts by."""
    if keys := stored_keys(column) or written_keys(column.values):
        return keys
    if readings := _readings(column.values):
        column.refuse_value(
            np.not_equal(_ranks(readings[0]), _ranks(readings[-1])),
            "is an ambiguous date: the periods fall in another order if its parts are taken the "
            f"other way round. {_REMEDY}",
        )
    # The first value that no reading shares with those before it.
    odd = next(i for i in range(len(column.values)) if not _readings(column.values[: i + 1]))
    if odd == 1 and len(column.values) > 2 and _readings(column.values[1:]):
        odd = 0
    position = int(np.argmax(column.codes == odd))
    raise column.error(
        position, f"{quoted(column.text(position))} cannot be placed in time. {_REMEDY}"
    )


def in_a_year(words: str) -> int | None:
    """How many of the unit that a title or a label names make a year."""
    found = re.findall(r"[a-z]+", words.casefold())
    sizes = (size for unit, size in _IN_A_YEAR.items() for w in found if re.fullmatch(unit, w))
    return next(sizes, None)


def _year_and_unit(pairs: list[tuple[int, ...]], size: int | None) -> list[float]:
    most = max(unit for _, unit in pairs)
    size = max(size or (12 if most >= 10 else 0), most)
    return [year * size + unit for year, unit in pairs]


def ticks(keys: Sequence[Any]) -> Array:
    """Each key on a scale of time, on which periods of one length are equally far apart."""
    found: Sequence[float]
    if isinstance(keys[0], datetime.date):
        days = {0 if (key + datetime.timedelta(1)).day == 1 else key.day for key in keys}
        if len(days) == 1:  # The same day of each month, or always its last.
            found = [12 * key.year + key.month for key in keys]
        else:
            found = [key.toordinal() for key in keys]
        if len(set(found)) < len(set(keys)):  # Times of one day.
            found = _ranks(keys)
    elif not isinstance(keys[0], tuple):
        # As in 202401, a year and a month.
        parts = [re.fullmatch(r"((?:19|20)\d\d)(\d\d?)\.0", str(key)) for key in keys]
        pairs = [(int(part[1]), int(part[2])) for part in parts if part]
        found = _year_and_unit([*pairs], None) if len(pairs) == len(keys) else keys
    elif len(keys[0][1]) == 2:
        found = _year_and_unit([numbers for _, numbers in keys], in_a_year(keys[0][0]))
    elif len(keys[0][1]) == 1:
        found = [numbers[0] for _, numbers in keys]
    else:
        found = _ranks(keys)
    return np.array(found, dtype=float)
