"""Put periods in the order of time, never of the alphabet."""

import datetime
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from dateutil import parser

from crtnd.core.linalg import Integers
from crtnd.reading.cells import Cell, Column, Labelled, as_text, is_missing

Key = Callable[[Cell], Any]
_NUMERIC_DATE = re.compile(r"(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,4})(?:[ T][\d:.]+)?")
_REMEDY = "Number the periods 1, 2, 3, or write them as dates like 2024-01-31."


def _number(cell: Cell) -> float:
    value = cell.code if isinstance(cell, Labelled) else as_text(cell).replace(",", ".")
    return float(value)


def _numeric_date(order: str) -> Key:
    def key(cell: Cell) -> datetime.date:
        match = _NUMERIC_DATE.fullmatch(as_text(cell))
        if not match:
            raise ValueError(cell)
        parts = dict(zip(order, match.groups(), strict=True))
        if len(parts["y"]) not in ((4,) if order == "ymd" else (2, 4)):
            raise ValueError(cell)
        year = int(parts["y"]) + 2000 * (len(parts["y"]) == 2)
        return datetime.date(year, int(parts["m"]), int(parts["d"]))

    return key


def _month_name(cell: Cell) -> datetime.datetime:
    words = as_text(cell)
    if not any(parser.parserinfo().month(word) for word in re.findall(r"[^\W\d]+", words)):
        raise ValueError(cell)
    # Spreadsheets write January 2020 as Jan-20.
    words = re.sub(r"^([^\W\d]+)[-/ ']+(\d\d)$", r"\1 20\2", words)
    return parser.parse(words, default=datetime.datetime(2000, 1, 1), ignoretz=True)


def _numbered(cell: Cell) -> tuple[str, list[int]]:
    """Such as Q10, Period 3, 2020-W05 or Q1 2020: a pattern, and its numbers with years first."""
    words = as_text(cell).casefold()
    parts = re.findall(r"\d+", words)
    if not parts or _NUMERIC_DATE.fullmatch(words):
        raise ValueError(cell)
    pattern = re.sub(r"[\W_]", "", re.sub(r"\d+", "0", words))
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
    # Beside 2020.1, the text 2020.10 is a month, not the same number.
    if not any(re.fullmatch(r"\d+[.,]10", words) and words[:-1] in texts for words in texts):
        yield [_ranks(values, _number)]
    yield [_ranks(values, _numeric_date(order)) for order in ("ymd", "dmy", "mdy")]
    yield [_ranks(values, _month_name)]
    yield [_ranks(values, _numbered)]


def read_periods(column: Column) -> tuple[list[str], Integers]:
    """The periods' names in order, and each row's place among them."""
    column.refuse(column.flags(is_missing), "the period is missing. Fill it in.")
    for group in _orders(column.values):
        readings = [ranks for ranks in group if ranks is not None]
        if not readings:
            continue
        column.refuse_value(
            np.not_equal(readings[0], readings[-1]),
            "is an ambiguous date: the periods fall in a different order with the day first "
            f"and with the month first. {_REMEDY}",
        )
        spellings = sorted(zip(readings[0], map(as_text, column.values), strict=True), reverse=True)
        names = dict(spellings)
        return [names[rank] for rank in sorted(names)], np.array(readings[0])[column.codes]
    # The first value that no reading shares with those before it.
    odd = next(
        count - 1
        for count in range(1, len(column.values) + 1)
        if not any(any(group) for group in _orders(column.values[:count]))
    )
    words = as_text(column.values[odd])
    raise column.error(
        int(np.argmax(column.codes == odd)), f'"{words}" cannot be placed in time. {_REMEDY}'
    )
