"""The options of the reader."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from crtnd.options.declaration import Kind, Options, option, switch

Choices: TypeAlias = Mapping[str, str | Sequence[str]] | Sequence[str] | None
Values: TypeAlias = str | float | Sequence[str | float] | None
Where: TypeAlias = str | Sequence[str] | Mapping[str, object] | None

FILE, VALUES = "reading the file", "reading its values"
_ROLES = "cluster, treated, start, period, test_positive, test_negative, total, result, count"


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
class TrialOptions(CountOptions):
    """For a table with arms as well."""

    baseline: Values = option(
        FILE, "periods from before the trial, to adjust for", "A,B", kind=Kind.NAMES
    )
    crossover: bool = switch(FILE, "clusters may leave treatment, which is otherwise an error")
    treated_label: Values = option(VALUES, "a value that means treated", "VALUE", kind=Kind.VALUES)
    control_label: Values = option(VALUES, "a value that means control", "VALUE", kind=Kind.VALUES)
    positive_label: Values = option(VALUES, "the value that means positive", "VALUE")
    negative_label: Values = option(VALUES, "the value that means negative", "VALUE")
    drop_inconclusive: bool = switch(VALUES, "leave out unclear and missing results")
