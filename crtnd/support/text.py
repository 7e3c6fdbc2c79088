"""How names and numbers are written for people."""

import csv
import difflib
import math
import re
import unicodedata
from collections.abc import Iterable

MISSING = "–"


def tidy(name: str) -> str:
    """Compose accents, make spaces single, and remove control and zero-width characters."""
    if not (name.isascii() and name.isprintable()):
        name = re.sub(r"[\x00-\x1f\x7f]", " ", re.sub("[\u200b\u2060\ufeff]", "", name))
        name = unicodedata.normalize("NFC", name)
    return " ".join(name.split())


def printed_width(text: str) -> int:
    """Count the columns that text takes. A Chinese or Japanese letter takes two."""
    if text.isascii():
        return len(text)
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sort "c9" before "c10"."""
    parts = re.split(r"([0-9]{1,18})", name.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name


def quoted(value: object) -> str:
    words = join_list(value) if isinstance(value, list | tuple) else str(value)
    return f'"{words}"' if len(words) <= 60 else f'"{words[:57]}..."'


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join as in prose: a, b and c."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def split_list(text: str) -> list[str]:
    """Split "a,b" at its commas. As in a CSV file, an item in double quotes may hold commas."""
    try:
        items = next(csv.reader([text.strip()], skipinitialspace=True, strict=True))
    except csv.Error:
        items = text.split(",")
    return [item.strip() for item in items if item.strip()]


def join_list(items: Iterable[object]) -> str:
    """Write a list so that `split_list` gives it back."""
    words = []
    for item in map(str, items):
        needs_quotes = "," in item or item.startswith('"')
        words.append('"' + item.replace('"', '""') + '"' if needs_quotes else item)
    return ",".join(words)


def named(items: Iterable[object], most: int = 12) -> str:
    return listing(map(quoted, items), most)


def plural(count: int, noun: str) -> str:
    return f"{big(count)} {noun}{'' if count == 1 else 's'}"


def did_you_mean(name: str, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(name, list(choices), n=1)
    return f" Did you mean {quoted(close[0])}?" if close else ""


def big(count: int) -> str:
    """Write a count of any size: designs can have more allocations than a float can hold."""
    if count < 10**12:
        return f"{count:,}"
    exponent, fraction = divmod(math.log10(count), 1)
    return f"about {10**fraction:.1f}e{exponent:.0f}"


def fixed(value: float | None, digits: int = 2) -> str:
    """Write `digits` decimals with a true minus sign, or a dash if there is no value."""
    if value is None or math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    words = f"{value:z,.{digits}f}" if abs(value) < 1e9 else f"{value:.1e}"
    return words.replace("-", "−")


def figures(value: float | None, digits: int = 3) -> str:
    """Write `digits` decimals, or two significant figures if those would hide a small value."""
    if value and math.isfinite(value) and abs(value) < 10 ** (1 - digits):
        needed = 1 - math.floor(math.log10(abs(value)))
        return fixed(value, needed) if needed <= 5 else f"{value:.1e}".replace("-", "−")
    return fixed(value, digits)


def amount(value: float) -> str:
    """Write a count, or person-time, which may be fractional."""
    return f"{value:,.0f}" if value % 1 == 0 or value >= 1000 else figures(value, 1)


def percent(share: float | None, digits: int = 0) -> str:
    """Write a share as a percentage, to `digits` decimals."""
    if share is None or not math.isfinite(share):
        return fixed(share)
    return f"{fixed(100 * share, digits)}%"


def level_text(level: float) -> str:
    return f"{100 * level:.6g}%"


def p_text(p_value: float | None) -> str:
    """Write a p-value to three decimals, as journals ask."""
    if p_value is not None and p_value < 0.001:
        return "<0.001"
    return fixed(p_value, 3)


def p_clause(p_value: float) -> str:
    words = p_text(p_value)
    return f"p < {words[1:]}" if words.startswith("<") else f"p = {words}"


def spreadsheet_safe(words: str) -> str:
    """Keep a spreadsheet from running text as a formula."""
    return f"'{words}" if re.match(r"'*[=+\-@\t\r]", words) else words
