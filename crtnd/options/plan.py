"""The record of an analysis plan, and of the options that a run set otherwise."""

import os
from collections.abc import Mapping
from dataclasses import dataclass

from crtnd.options.analysis import OPTIONS
from crtnd.options.declaration import Kind

FILES = ("data_file", *(name for name, each in OPTIONS.items() if each.kind is Kind.FILE))


@dataclass(frozen=True)
class Override:
    """An option that this run set otherwise than the plan. Both values are as `shown`."""

    option: str
    planned: str
    used: str


@dataclass(frozen=True)
class PlanRecord:
    source: str
    sha256: str
    overrides: tuple[Override, ...]


def shown(name: str, value: object) -> str:
    """Put an option's value in words. A path is cut to its file's name."""
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={shown(name, item)}" for key, item in value.items()) or "not set"
    if isinstance(value, list | tuple):
        return ", ".join(map(str, value)) or "not set"
    if value is None or (isinstance(value, str) and not value):
        return "not set"
    if name in (*FILES, "save_plan"):
        return os.path.basename(value) if isinstance(value, str | os.PathLike) else "a table"
    return str(value)
