"""Other readings of a table's units and rounds, looked for in the columns that have no role."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from crtnd.core.linalg import Integers
from crtnd.findings import Finding, Remedy, warning
from crtnd.reading import vocabulary
from crtnd.reading.formats.cells import Column, combine, first_rows, is_missing, varies_within
from crtnd.reading.table import roles
from crtnd.reading.table.clusters import Clusters
from crtnd.reading.table.data_rows import Table
from crtnd.reading.table.numbers import readings
from crtnd.reading.vocabulary import mentions
from crtnd.support.text import quoted

_FEW = 12
_MOST_COLUMNS = 200
# How unlikely it must be that a column's groups each fell in one arm by chance.
_CHANCE = 0.05
_SUM_ROWS = {"sum_rows": True}


def _spare_columns(table: Table, most_values: int) -> Iterator[Column]:
    for place in table.spare_places()[:_MOST_COLUMNS]:
        if len(table.raw[place].values) <= most_values:
            yield Column.of(table.raw[place], table.location, table.numbers)


def pooled_columns(table: Table, cells: Integers) -> list[Column]:
    """Find the columns with few values that vary within cluster-periods, and are summed over."""
    pooled = []
    for column in _spare_columns(table, 4 * _FEW):
        stated = ~column.rows_with(is_missing)
        if len(column.values) <= _FEW and varies_within(column.codes[stated], cells[stated]):
            pooled.append(column)
    return pooled


def _is_dose(column: Column, codes: Integers, histories: Integers) -> bool:
    """Say whether a column holds amounts, which the arm may determine, and not a numbering."""
    numbers = np.array([np.fmin(*readings(cell)) for cell in column.values])[codes]
    if np.isnan(numbers).any():
        return mentions(column.name, vocabulary.DOSE)
    follows_arms = np.count_nonzero(np.diff(histories[np.argsort(numbers)])) == histories.max()
    is_sparse = np.ptp(numbers) >= 2 * len(column.values)
    is_named = mentions(column.name, vocabulary.UNIT | vocabulary.RANDOMIZATION | {"id", "code"})
    return bool((numbers % 1).any() or (follows_arms and is_sparse and not is_named))


def _chance_of_one_arm_each(groups: Integers, histories: Integers) -> float:
    """Approximate the chance that each group has one sequence, if clusters were randomized."""
    shares = np.bincount(histories) / len(histories)
    return math.prod(float((shares**size).sum()) for size in np.bincount(groups))


def larger_units(table: Table, clusters: Clusters, exposure: Integers) -> Finding | None:
    """Warn if the clusters lie within larger units that each have one treatment sequence."""
    histories = np.unique(exposure, axis=0, return_inverse=True)[1].ravel()
    first = first_rows(clusters.of_row)
    for column in _spare_columns(table, 2 * len(first)):
        groups = column.codes[first]
        if 3 * len(column.values) > 2 * len(first) or column.flags(is_missing).any():
            continue
        if varies_within(histories, groups) or varies_within(column.codes, clusters.of_row):
            continue
        # With one group for each history, the column only repeats the arm or the start.
        units = Counter(histories[first_rows(combine(groups))].tolist())
        is_named = mentions(column.name, vocabulary.UNIT) and len(units) > 2
        if sum(count > 1 for count in units.values()) < 2 and not is_named:
            continue
        if _chance_of_one_arm_each(groups, histories) > _CHANCE:
            continue
        if _is_dose(column, groups, histories):
            continue
        larger = roles.remedy("cluster", column.name, **({} if "result" in table else _SUM_ROWS))
        own = Remedy(columns={"cluster": table.titles_of("cluster")})
        return warning(
            "nested_clusters",
            f"Column {quoted(table['cluster'].name)} was taken for the {len(first):,} clusters, "
            f"but they share their arms within the {len(column.values):,} values of "
            f"{quoted(column.name)}. If those were randomized, the confidence intervals are too "
            "narrow.",
            advice=("In that case give ", larger, ", and otherwise ", own, "."),
        )
    return None
