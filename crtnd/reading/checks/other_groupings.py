"""Other readings of a trial's clusters and design, from the columns that have no role."""

import math
from collections.abc import Iterator

import numpy as np

from crtnd.core.linalg import Integers, Mask
from crtnd.findings import Finding, Remedy, warning
from crtnd.reading import vocabulary
from crtnd.reading.formats.cells import Column, combine, first_rows, given, is_missing
from crtnd.reading.table import roles
from crtnd.reading.table.data_rows import Table
from crtnd.reading.table.numbers import readings
from crtnd.reading.vocabulary import mentions
from crtnd.support.text import quoted
from crtnd.trial import Trial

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
    columns = _spare_columns(table, 4 * _FEW)
    return [each for each in columns if len(each.values) <= _FEW and each.varies_within(cells)]


def _is_dose(column: Column, codes: Integers, sequences: Integers) -> bool:
    """Say whether a column holds amounts, which the arm may determine, and not a numbering."""
    numbers = np.array([np.fmin(*readings(cell)) for cell in column.values])[codes]
    if np.isnan(numbers).any():
        return mentions(column.name, vocabulary.DOSE)
    follows_arms = np.count_nonzero(np.diff(sequences[np.argsort(numbers)])) == sequences.max()
    is_sparse = np.ptp(numbers) >= 2 * len(column.values)
    is_named = mentions(column.name, vocabulary.UNIT | vocabulary.RANDOMIZATION | {"id", "code"})
    return bool((numbers % 1).any() or (follows_arms and is_sparse and not is_named))


def _chance_of_one_arm_each(groups: Integers, sequences: Integers) -> float:
    """Approximate the chance that each group has one sequence, if clusters were randomized."""
    shares = np.bincount(sequences) / len(sequences)
    return math.prod(float((shares**size).sum()) for size in np.bincount(combine(groups)))


def _group_of_each_cluster(column: Column, cluster_of_row: Integers) -> Integers | None:
    """Number each cluster's value of a column, unless one has several. A few may lack it, as -1."""
    stated = ~column.rows_with(is_missing)
    codes, clusters = column.codes[stated], cluster_of_row[stated]
    groups = np.full(cluster_of_row.max() + 1, -1)
    groups[clusters] = codes
    return groups if (groups[clusters] == codes).all() and np.mean(groups < 0) <= 0.2 else None


def _are_randomized(column: Column, groups: Integers, treated: Mask, observed: Mask) -> bool:
    """Say whether each group's clusters share a sequence, more often than chance would have it."""
    shared = np.zeros((len(column.values), treated.shape[1]), dtype=bool)
    np.logical_or.at(shared, groups, treated)
    # A cluster with no row at its start seems to start later, so only observed arms must agree.
    if (shared[groups] != treated)[observed].any():
        return False
    sequences = np.unique(shared[groups], axis=0, return_inverse=True)[1].ravel()
    # With one group for each sequence, the column only repeats the arm or the start.
    units = np.bincount(sequences[first_rows(combine(groups))])
    is_named = mentions(column.name, vocabulary.UNIT) and len(units) > 2
    if np.sum(units > 1) < 2 and not is_named:
        return False
    is_unlikely = _chance_of_one_arm_each(groups, sequences) <= _CHANCE
    return is_unlikely and not _is_dose(column, groups, sequences)


def larger_units(
    table: Table, cluster_of_row: Integers, exposure: Integers, cells: Integers
) -> Finding | None:
    """Warn if the clusters lie within larger units that each have one treatment sequence."""
    observed = np.bincount(cells, minlength=exposure.size).reshape(exposure.shape) > 0
    for column in _spare_columns(table, 2 * len(exposure)):
        count = np.sum(~column.flags(is_missing))
        if 3 * count > 2 * len(exposure):
            continue
        groups = _group_of_each_cluster(column, cluster_of_row)
        if groups is None:
            continue
        known = groups >= 0
        if not _are_randomized(column, groups[known], exposure[known] > 0, observed[known]):
            continue
        larger = roles.remedy("cluster", column.name, **({} if "result" in table else _SUM_ROWS))
        own = Remedy(columns={"cluster": table.titles_of("cluster")})
        return warning(
            "nested_clusters",
            f"Column {quoted(table['cluster'].name)} was taken for the {len(exposure):,} clusters, "
            f"but they share their arms within the {count:,} values of "
            f"{quoted(column.name)}. If those were randomized, the confidence intervals are too "
            "narrow.",
            advice=("In that case give ", larger, ", and otherwise ", own, "."),
        )
    return None


def unused_strata(trial: Trial) -> list[Finding]:
    """Warn of a column that seems to hold the randomization's strata, by its name or its pairs."""
    rows, count = trial.rows, len(trial.clusters)
    used = {title for titles in trial.origin.columns.values() for title in given(titles)}
    sequences = np.unique(trial.exposure > 0, axis=0, return_inverse=True)[1].ravel()
    for raw in rows.columns[:_MOST_COLUMNS]:
        is_named = mentions(raw.name, vocabulary.STRATA)
        if raw.name in used or not (is_named or count / 2 <= len(raw.values) <= count + 1):
            continue
        column = Column.of(raw, trial.origin.location, rows.numbers)
        if (groups := _group_of_each_cluster(column, rows.cluster)) is None:
            continue
        known = groups >= 0
        strata = len(np.unique(groups[known]))
        combinations = combine(groups[known], sequences[known]).max() + 1
        # Fewer than five pairs could each have both arms by chance.
        are_pairs = combinations == count == 2 * strata >= 10 and sequences.max() == 1
        if are_pairs or (is_named and 1 < strata < combinations):
            problem = (
                f"Column {quoted(raw.name)} seems to hold {strata:,} strata or pairs, which the "
                "analysis does not use. The p-values and confidence intervals assume that the "
                "clusters were randomized without them."
            )
            remedy = Remedy(strata=raw.name)
            advice = ("If they were randomized within these, give ", remedy, ".")
            return [warning("unused_strata", problem, advice=advice, is_guess=True)]
    return []
