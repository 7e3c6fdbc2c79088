"""Put periods in the order of time, never of the alphabet."""

import contextlib
import datetime
import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from dateutil import parser

from crtnd.core.linalg import Integers
from crtnd.errors import InputError
from crtnd.reading.cells import Cell, Column, Labelled, as_text, is_missing, keyword
from crtnd.text import quoted

Key = Callable[[Cell], Any]
_NUMERIC_DATE = re.compile(r"(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,4})(?:[ T][\d:.]+)?")
_UNIT_FIRST = re.compile(
    r"(?:(?:q|qtr|quarter|h|s|t|m|month|w|wk|week)\W*(\d\d?)\W+(?:fy)?|(\d)[qh]\W*)(\d\d)"
)
_REMEDY = "Number the periods 1, 2, 3, or write them as dates like 2024-01-31."


def _number(cell: Cell) -> float:
    value = float(as_text(cell).replace(",", "."))
    if math.isnan(value):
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


def _numeric_date(order: str) -> Key:
    def key(cell: Cell) -> datetime.date:
        match = _NUMERIC_DATE.fullmatch(as_text(cell))
        if not match:
            raise ValueError(cell)
        parts = dict(zip(order, match.groups(), strict=True))
        if len(parts["y"]) not in ((4,) if order == "ymd" else (2, 4)):
            raise ValueError(cell)
        return datetime.date(_year(parts["y"]), int(parts["m"]), int(parts["d"]))

    return key


def _month_name(cell: Cell) -> datetime.datetime:
    words = as_text(cell)
    if not any(parser.parserinfo().month(word) for word in re.findall(r"[^\W\d]+", words)):
        raise ValueError(cell)
    # Spreadsheets write January 2020 as Jan-20.
    if short := re.fullmatch(r"([^\W\d]+)[-/. '’_]*(\d\d|\d{4})", words):
        words = f"{short[1]} {_year(short[2])}"
    return parser.parse(words, default=datetime.datetime(2000, 1, 1), ignoretz=True)


def _numbered(cell: Cell) -> tuple[str, list[int]]:
    """Such as Q10, Period 3, 2020-W05 or Q1 2020: a pattern, and its numbers with years first."""
    words = as_text(cell).casefold()
    parts = re.findall(r"\d+", words)
    if not parts or _NUMERIC_DATE.fullmatch(words):
        raise ValueError(cell)
    pattern = re.sub(r"[\W_]", "", re.sub(r"\d+", "0", words))
    if short := _UNIT_FIRST.fullmatch(words):
        return pattern, [_year(short[3]), int(short[1] or short[2])]
    return pattern, [int(part) for part in sorted(parts, key=lambda part: len(part) != 4)]


def _ranks(values: list[Cell], key: Key) -> list[int] | None:
    try:
        keys = [key(value) for value in values]
    except (ValueError, OverflowError):
        return None
    if key is _numbered:
        if len({pattern for pattern, _ in keys}) > 1:
            return None
        keys = [tuple(numbers) for _, numbers in keys]
    rank = {each: i for i, each in enumerate(sorted(set(keys)))}
    return [rank[each] for each in keys]


def _orders(values: list[Cell]) -> Iterator[list[list[int] | None]]:
    """The readings to try, most literal first. Those in one group are equally plausible."""
    texts = {as_text(value) for value in values}
    yield [_ranks(values, _month_and_year(r"(?P<month>\d\d?)[.,](?P<year>(19|20)\d\d)"))]
    # A point separates a month from its year only if some month is written as in 01.21.
    mark = "[-/.]" if any(re.match(r"0\d", words) for words in texts) else "[-/]"
    yield [
        _ranks(values, _month_and_year(rf"(?P<month>\d\d?){mark}(?P<year>\d\d)")),
        _ranks(values, _month_and_year(rf"(?P<year>\d\d){mark}(?P<month>\d\d?)")),
    ]
    # Beside 2020.1, the text 2020.10 is a month, not the same number.
    if not any(re.fullmatch(r"\d+[.,]10", words) and words[:-1] in texts for words in texts):
        yield [_ranks(values, _number)]
    yield [_ranks(values, _numeric_date(order)) for order in ("ymd", "dmy", "mdy")]
    yield [_ranks(values, _month_name)]
    yield [_ranks(values, _numbered)]


def _declared_ranks(column: Column) -> list[int] | None:
    """The order that the file itself gives, by an ordered categorical or by labelled codes."""
    if column.order:
        return _ranks(column.values, lambda cell: column.order.index(as_text(cell)))
    if not any(isinstance(cell, Labelled) for cell in column.values):
        return None
    return _ranks(column.values, lambda cell: _number(getattr(cell, "code", cell)))


def _written_ranks(column: Column) -> list[int]:
    for group in _orders(column.values):
        if readings := [ranks for ranks in group if ranks is not None]:
            column.refuse_value(
                np.not_equal(readings[0], readings[-1]),
                "is an ambiguous date: the periods fall in another order if its parts are taken "
                f"the other way round. {_REMEDY}",
            )
            return readings[0]
    # The first value that no reading shares with those before it.
    odd = next(
        count - 1
        for count in range(1, len(column.values) + 1)
        if not any(any(group) for group in _orders(column.values[:count]))
    )
    position = int(np.argmax(column.codes == odd))
    raise column.error(
        position, f"{quoted(column.text(position))} cannot be placed in time. {_REMEDY}"
    )


def read_periods(column: Column) -> tuple[list[str], Integers]:
    """The periods' names in order, and each row's place among them."""
    column.refuse(column.flags(is_missing), "the period is missing. Fill it in.")
    ranks = _declared_ranks(column)
    if ranks is None:
        ranks = _written_ranks(column)
    elif ranks in (_ranks(column.values, as_text), _ranks(column.values, keyword)):
        # Software puts categories in alphabetical order unasked, so that order says nothing.
        with contextlib.suppress(InputError):
            ranks = _written_ranks(column)
    names = dict(sorted(zip(ranks, map(as_text, column.values), strict=True), reverse=True))
    return [names[rank] for rank in sorted(names)], np.array(ranks)[column.codes]
