"""Checks of the options that the library, the command line and the notebooks share."""

import math
import numbers
import re
from collections.abc import Iterable

from crtnd.errors import InputError
from crtnd.support.text import quoted, split_list

Names = str | Iterable[str] | None
Numbers = float | str | Iterable[float]


def _items(value: object) -> list[object]:
    if isinstance(value, str):
        return list(split_list(value))
    if isinstance(value, Iterable):
        return list(value)
    return [] if value is None else [value]


def names(value: Names) -> list[str]:
    """A list of names, from a list or from "a,b"."""
    return [str(item) for item in _items(value)]


def number(
    value: object, what: str, low: float = 0, high: float = math.inf, *, ends: str = "()"
) -> float:
    """A finite number between `low` and `high`; `ends` says which are allowed, as in "(]"."""
    try:
        real = float(value) if isinstance(value, str | numbers.Real) else math.nan
    except (ValueError, OverflowError):
        real = math.nan
    inside = low < real < high or (real, ends[0]) == (low, "[") or (real, ends[1]) == (high, "]")
    if isinstance(value, bool) or not inside or math.isinf(real):
        bounds = f"{'at least' if ends[0] == '[' else 'above'} {low:g}"
        if high < math.inf:
            bounds += f" and {'at most' if ends[1] == ']' else 'below'} {high:g}"
        raise InputError(f"{what} must be a number {bounds}; got {quoted(value)}.")
    return real


def number_list(value: Numbers, what: str, high: float) -> list[float]:
    if not (items := _items(value)):
        raise InputError(f"{what} needs at least one number.")
    return list(dict.fromkeys(number(item, what, 0, high, ends="(]") for item in items))


def relative_risks(value: Numbers) -> list[float]:
    return number_list(value, "A relative risk", 1000)


def whole(value: object, what: str, least: int = 1, most: int | None = None) -> int:
    """A whole number from `least` to `most`."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, str) and re.fullmatch(r"\s*[+-]?[0-9]+(_[0-9]+)*\s*", value):
        value = int(value)
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        count = int(value)
        if count >= least and (most is None or count <= most):
            return count
    bounds = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
    raise InputError(f"{what} must be a whole number {bounds}; got {quoted(value)}.")


def whole_list(value: str | Iterable[int], what: str, least: int) -> list[int]:
    return [whole(item, what, least) for item in _items(value)]


def seed(value: object) -> int:
    return whole(value, "The seed", 0)


def level(value: object) -> float:
    return number(value, "The confidence level (such as 0.95)", 0, 1)


def zero_correction(value: object) -> float:
    return 0.0 if value is None else number(value, "The zero correction", 0, ends="[)")


def switch(value: object, what: str) -> bool:
    """True or false, as Python, a plan or a notebook's parameter may spell them."""
    word = str(value).strip().lower()
    if word in ("true", "yes", "on", "1", "1.0"):
        return True
    if word in ("false", "no", "off", "0", "0.0"):
        return False
    raise InputError(f"{what} must be true or false; got {quoted(value)}.")


def name_tuple(value: Names) -> tuple[str, ...]:
    return tuple(names(value))


def text(value: object) -> str | None:
    """An empty value unsets an option that a plan has set."""
    return str(value) or None


def table(value: object) -> object:
    """A path or a DataFrame, or None for an empty value."""
    return None if isinstance(value, str) and not value else value
