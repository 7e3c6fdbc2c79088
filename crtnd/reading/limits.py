"""The largest inputs that are accepted. docs/input.md lists them."""

from crtnd.errors import InputError

LIMITS = {
    "megabytes": 500,
    "rows": 6_000_000,
    "spreadsheet cells": 50_000_000,
    "clusters": 5_000,
    "periods": 120,
    "cluster-periods": 240_000,
    "categories": 50,
    "subgroups": 20,
}


def check(where: str, count: float, unit: str, remedy: str) -> None:
    if count > LIMITS[unit]:
        raise InputError(
            f"{where} has {count:,.0f} {unit}, and the limit is {LIMITS[unit]:,}. {remedy}"
        )
