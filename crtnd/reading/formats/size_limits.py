"""The largest inputs that are accepted. docs/input.md lists them."""

from crtnd.errors import InputError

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
SHRINK = "Remove unused columns, or sum it to one row a cluster."


class TooLarge(InputError):
    """An input is beyond a limit."""


def check(location: str, count: float, unit: str, remedy: str) -> None:
    if count > LIMITS[unit]:
        raise TooLarge(
            f"{location} has {count:,.0f} {unit}, and the limit is {LIMITS[unit]:,}. {remedy}"
        )


def check_grid(location: str, height: int, width: int, filled: int) -> None:
    """A small file can span an enormous grid, up to its last filled row and column."""
    remedy = f"It reaches row {height:,} and column {width:,}: delete any stray cell so far out."
    if 20 * filled < height * width:
        check(location, height * width, "cells in a mostly empty grid", remedy)
    check(location, width, "columns", "Remove unused columns.")
    check(
        location, height * width, "spreadsheet cells", "Remove unused columns, or save it as CSV."
    )
