"""Checks of the options that the library, the command line and the notebooks share."""

import math
import numbers
import re
from collections.abc import Iterable

from crtnd.errors import refusal
from crtnd.findings import Part
from crtnd.support.text import quoted, split_list

Names = str | Iterable[str] | None
Numbers = float | str | Iterable[float]


def _bracketed_items(text: str) -> list[str] | None:
    """Return the items of "[a, b]", which papermill's -p passes as text. None for other text."""
    match = re.fullmatch(r"\s*\[([^\[\]]*)\]\s*", text)
    if not match:
        return None
    return [re.sub(r"^'(.*)'$", r"\1", item) for item in split_list(match[1])]


def _items(value: object) -> list[object]:
    """Return the items of a list, of "a,b" or of "[a, b]". Any other value is one item."""
    if isinstance(value, str):
        bracketed = _bracketed_items(value)
        return list(split_list(value) if bracketed is None else bracketed)
    if isinstance(value, Iterable):
        return list(value)
    return [] if value is None else [value]


def names(value: Names) -> list[str]:
    """Return a list of names, from a list, from "a,b" or from "[a, b]"."""
    if isinstance(value, str) and re.fullmatch(r"""\s*\[[^,"']+\]\s*""", value):
        return [value.strip()]  # A column may be called "[age]".
    return [str(item) for item in _items(value)]


def keys(value: Names) -> tuple[str, ...]:
    """Return a list of crtnd's own names, such as those of methods, which hold no brackets."""
    return tuple(str(item) for item in _items(value))


def number(
    value: object, what: Part, low: float = 0, high: float = math.inf, *, ends: str = "()"
) -> float:
    """Check a finite number between `low` and `high`. `ends` says which are allowed, as in "(]".

    Here and below, `what` is the subject of the refusal: a phrase, or an `OptionName`.
    """
    try:
        real = float(value) if isinstance(value, str | numbers.Real) else math.nan
    except (ValueError, OverflowError):
        real = math.nan
    inside = low < real < high or (real, ends[0]) == (low, "[") or (real, ends[1]) == (high, "]")
    if isinstance(value, bool) or not inside or math.isinf(real):
        bounds = f"{'at least' if ends[0] == '[' else 'above'} {low:g}"
        if high < math.inf:
            bounds += f" and {'at most' if ends[1] == ']' else 'below'} {high:g}"
        raise refusal("bad_number", what, f" must be a number {bounds}; got {quoted(value)}.")
    return real


def number_list(value: Numbers, what: Part, high: float) -> list[float]:
    """Check a list of positive numbers, and drop those that repeat."""
    if not (items := _items(value)):
        raise refusal("empty_list", what, " needs at least one number.")
    return list(dict.fromkeys(number(item, what, 0, high, ends="(]") for item in items))


def relative_risks(value: Numbers) -> list[float]:
    return number_list(value, "A relative risk", 1000)


def whole(value: object, what: Part, least: int = 1, most: int | None = None) -> int:
    """Check a whole number from `least` to `most`."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, str) and re.fullmatch(r"\s*[+-]?[0-9]+(_[0-9]+)*\s*", value):
        value = int(value)
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        count = int(value)
        if count >= least and (most is None or count <= most):
            return count
    bounds = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
    raise refusal(
        "bad_whole_number", what, f" must be a whole number {bounds}; got {quoted(value)}."
    )


def whole_list(value: str | Iterable[int], what: Part, least: int) -> list[int]:
    return [whole(item, what, least) for item in _items(value)]


def seed(value: object) -> int:
    return whole(value, "The seed", 0)


def level(value: object) -> float:
    return number(value, "The confidence level (such as 0.95)", 0, 1)


def zero_correction(value: object) -> float:
    return 0.0 if value is None else number(value, "The zero correction", 0, ends="[)")


def switch(value: object, what: Part) -> bool:
    """Read true or false, as Python, a plan or a notebook's parameter may spell them."""
    word = str(value).strip().lower()
    if word in ("true", "yes", "on", "1", "1.0"):
        return True
    if word in ("false", "no", "off", "0", "0.0"):
        return False
    raise refusal("bad_switch", what, f" must be true or false; got {quoted(value)}.")


def name_tuple(value: Names) -> tuple[str, ...]:
    return tuple(names(value))


def text(value: object) -> str | None:
    """Return text, or None for an empty value, which unsets an option that a plan has set."""
    return str(value) or None


def table(value: object) -> object:
    """Return a path or a DataFrame, or None for an empty value."""
    return None if isinstance(value, str) and not value else value
