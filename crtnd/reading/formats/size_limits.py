"""The largest inputs that are accepted. docs/file-formats.md lists them."""

from crtnd.errors import InputError
from crtnd.findings import Finding, Parts

LIMITS = {
    "megabytes": 500,
    "rows": 6_000_000,
    "columns": 50_000,
    "spreadsheet cells": 50_000_000,
    "cells in a mostly empty grid": 5_000_000,
    "clusters": 5_000,
    "periods": 120,
    "cluster-periods": 240_000,
    "categories": 50,
    "subgroups": 20,
}
SHRINK = "Remove unused columns, or sum it to one row per cluster."


class TooLarge(InputError):
    """An input is beyond a limit."""


def check(location: str, count: float, unit: str, remedy: Parts) -> None:
    """Refuse a count that is beyond the limit for its unit."""
    if count > LIMITS[unit]:
        problem = f"{location} has {count:,.0f} {unit}, and the limit is {LIMITS[unit]:,}."
        raise TooLarge(Finding(problem, advice=remedy).but(code="too_large"))


def check_grid(location: str, height: int, width: int, filled: int) -> None:
    """Refuse too large a grid. A small file spans one if it has a stray cell far out."""
    remedy = f"It reaches row {height:,} and column {width:,}: delete any stray cell so far out."
    if 20 * filled < height * width:
        check(location, height * width, "cells in a mostly empty grid", remedy)
    check(location, width, "columns", "Remove unused columns.")
    check(
        location, height * width, "spreadsheet cells", "Remove unused columns, or save it as CSV."
    )
