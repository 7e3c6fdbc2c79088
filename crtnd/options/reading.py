"""The options of the reader."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from crtnd.errors import InputError
from crtnd.options import checks
from crtnd.options.declaration import Kind, Options, option, switch
from crtnd.support.text import quoted

Choices: TypeAlias = Mapping[str, str | Sequence[str]] | Sequence[str] | None
Values: TypeAlias = str | float | Sequence[str | float] | None
Where: TypeAlias = str | Sequence[str] | Mapping[str, object] | None

FILE, VALUES = "reading the file", "reading its values"
_ROLES = (
    "cluster, treated, start, period, test_positive, test_negative, total, person_time, result, "
    "count"
)
UNITS = ("week", "month", "quarter", "year")


def _unit(value: object) -> str | None:
    unit = str(value).strip().lower()
    if unit and unit not in UNITS:
        raise InputError(f"--period-by takes week, month, quarter or year; got {quoted(value)}.")
    return unit or None


def _label(meaning: str) -> Any:
    return option(VALUES, f"a value that means {meaning}", "VALUE", kind=Kind.VALUES)


@dataclass(frozen=True, eq=False)
class TableOptions(Options):
    """For any table: a trial's, a baseline or a list of clusters."""

    columns: Choices = option(
        FILE, f"a column's role: {_ROLES}", "ROLE=NAME", kind=Kind.PAIRS, flag="--column"
    )
    where: Where = option(FILE, "keep these rows", "COLUMN=A,B", kind=Kind.PAIRS)
    sheet: str | int | None = option(FILE, "a workbook's sheet, by name or from 1", "SHEET")
    encoding: str | None = option(FILE, "a text file's encoding, such as cp1258", "NAME")
    decimal: str | None = option(FILE, 'the decimal mark, "." or ","', "MARK")


@dataclass(frozen=True, eq=False)
class CountOptions(TableOptions):
    """For a table with test results."""

    sum_rows: bool = switch(FILE, "add up a cluster's rows of counts")


@dataclass(frozen=True, eq=False)
class BaselineOptions(CountOptions):
    """For one that may have periods, or one row a participant."""

    period_by: str | None = option(FILE, "group dates: week, month, quarter, year", "UNIT", _unit)
    positive_label: Values = _label("positive")
    negative_label: Values = _label("negative")
    drop_inconclusive: bool = switch(VALUES, "leave out unclear and missing results")


@dataclass(frozen=True, eq=False)
class TrialOptions(BaselineOptions):
    """For a table with arms as well."""

    cluster_file: Any = option(
        FILE, "one row a cluster: arms, starts, strata, covariates", "FILE", checks.table, Kind.FILE
    )
    period_order: Values = option(FILE, "the periods, first to last", "A,B,C", kind=Kind.NAMES)
    baseline: Values = option(
        FILE, "periods from before the trial, to adjust for", "A,B", kind=Kind.NAMES
    )
    crossover: bool = switch(FILE, "clusters may leave treatment, which is otherwise an error")
    treated_label: Values = _label("treated")
    control_label: Values = _label("control")
    strict: bool = switch(FILE, "refuse any role, label or order that is not declared")
    save_plan: Any = option(
        FILE, "write this run's reading and settings as a strict plan", "FILE", checks.table
    )
