"""A trial's counts by cluster, or by cluster and period, read from any of the three shapes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crtnd.bundled import provenance_notes
from crtnd.core.batch import Batch
from crtnd.core.linalg import Array, Mask
from crtnd.display import Summary
from crtnd.errors import InputError
from crtnd.reading import labels, limits, roles
from crtnd.reading.cells import is_blank
from crtnd.reading.clusters import Clusters
from crtnd.reading.periods import read_periods
from crtnd.reading.sources import Tabular
from crtnd.reading.table import Table
from crtnd.text import listing, named, plural, quoted


@dataclass(frozen=True, eq=False, repr=False)
class Trial(Summary):
    """What `read_trial` returns. `periods` is empty for a parallel-arm trial."""

    clusters: tuple[str, ...]
    periods: tuple[str, ...]
    notes: tuple[str, ...]
    _batch: Batch
    _rows: Clusters

    def to_frame(self) -> pd.DataFrame:
        """One row a cluster, or a cluster-period."""
        index = {"cluster": np.repeat(self.clusters, len(self.periods) or 1)}
        if self.periods:
            index["period"] = np.tile(self.periods, len(self.clusters))
        batch = self._batch
        cells = (batch.treated, batch.positives, batch.negatives)
        columns = zip(("treated", *roles.COUNTS), cells, strict=True)
        return pd.DataFrame(index | {name: x.ravel().astype(np.int64) for name, x in columns})

    def __str__(self) -> str:
        batch, clusters = self._batch, plural(len(self.clusters), "cluster")
        if self.periods:
            design = f"Stepped-wedge trial of {clusters} over {len(self.periods)} periods"
        else:
            design = "Parallel-arm trial of {} ({} treated, {} control)".format(
                clusters, *batch.arm_sizes
            )
        positives, negatives = int(batch.positives.sum()), int(batch.negatives.sum())
        return (
            f"{design}, with {plural(positives, 'test-positive')} and "
            f"{plural(negatives, 'test-negative')}."
        )

    def _blocks(self) -> list[str | pd.DataFrame | list[str]]:
        caveats = provenance_notes(self._rows.table.source.checksum)
        return [str(self), self.to_frame(), [*caveats, *self.notes]]

    def _content(self) -> dict[str, Any]:
        source = self._rows.table.source
        return {
            "source": source.name,
            "sha256": source.checksum,
            "clusters": len(self.clusters),
            "periods": len(self.periods) or None,
        }


def _check_parallel_rows(rows: Clusters) -> list[str]:
    """Counts may repeat a cluster only in different periods, which are then summed."""
    table, keys = rows.table, rows.of_row
    if "result" in table.places or len(keys) == len(rows):
        return []
    if not table.periods:
        rows.refuse_repeats(
            keys,
            "is repeated from EARLIER. Delete or rename one; if the rows are periods, name their "
            "column with --column period=NAME.",
        )
    for column in table.periods:
        column.refuse([*map(is_blank, column.values)], "the period is missing. Fill it in.")
        levels, codes, _ = column.groups()
        keys = np.unique(keys * len(levels) + codes, return_inverse=True)[1]
    rows.refuse_repeats(keys, "is repeated from EARLIER, in the same period. Delete or merge one.")
    which = named(column.name for column in table.periods)
    notes = [f"No cluster changes arm, so each cluster's rows were summed over {which}."]
    sizes = np.bincount(rows.of_row)
    if short := [name for name, size in zip(rows.names, sizes, strict=True) if size < sizes.max()]:
        notes.append(f"These clusters have fewer rows than the rest: {named(short)}.")
    return notes


def _stray_clusters(rows: Clusters) -> list[str]:
    """In a list of participants, a misspelt name makes a cluster of its own."""
    sizes = np.bincount(rows.of_row)
    typical = np.median(sizes)
    strays = [
        f"{quoted(rows.names[i])} (row {rows.table['cluster'].rows[np.argmax(rows.of_row == i)]})"
        for i in np.flatnonzero((sizes <= 3) & (10 * sizes <= typical))
    ]
    return [
        f"Check for misspelt names: the typical cluster has {typical:,.0f} rows, and these have "
        f"three or fewer: {listing(strays)}."
    ] * bool(strays)


def _wedge(rows: Clusters, treated: Mask, counts: list[Array]) -> tuple[list[str], list[Array]]:
    """The periods, and the positives, negatives and arms by cluster and period."""
    table = rows.table
    if len(table.periods) > 1:
        raise roles.ambiguous(table.where, table.header.titles, "period", table.period_places)
    (column,) = table.periods
    where = f"{table.where}, column {quoted(column.name)},"
    remedy = "Group them into the steps of the rollout."
    limits.check(where, len(column.groups()[0]), "periods", remedy)
    periods, of_row = read_periods(column)
    shape = (len(rows), len(periods))
    limits.check(table.where, shape[0] * shape[1], "cluster-periods", remedy)
    cells = np.ravel_multi_index((rows.of_row, of_row), shape)
    rows.refuse_mixed(
        cells, treated, "is in the other arm in EARLIER, in the same period. Correct one of them."
    )
    if "result" not in table.places:
        rows.refuse_repeats(cells, "is repeated from EARLIER, in the same period. Delete one.")
    present, *sums, arms = (
        np.bincount(cells, values, minlength=shape[0] * shape[1]).reshape(shape).astype(float)
        for values in (None, *counts, treated)
    )
    if not present.all():
        gaps = listing(
            f"cluster {quoted(rows.names[i])} in period {quoted(periods[t])}"
            for i, t in np.argwhere(present == 0)
        )
        fix = "Merge periods until each cluster has tests in each"
        if "result" not in table.places:
            fix = "Add the missing rows, with counts of 0 where nobody was tested"
        raise InputError(f"{table.where} is a stepped wedge with no row for {gaps}. {fix}.")
    arms = (arms > 0).astype(float)
    for i, t in np.argwhere(np.diff(arms, axis=1) < 0)[:1]:
        number = column.rows[np.argmax((rows.of_row == i) & (of_row == t + 1))]
        raise InputError(
            f"{table.where}, row {number}: cluster {quoted(rows.names[i])} leaves treatment in "
            f"period {quoted(periods[t + 1])}, after {quoted(periods[t])}. In a stepped wedge a "
            f"cluster stays treated: correct its arm, or the periods' order ({listing(periods)})."
        )
    if not np.ptp(arms, axis=0).any():
        raise InputError(
            f"{table.where}: every cluster starts treatment at once, so no period has both arms "
            "to compare. Check the arm and period columns."
        )
    return periods, [*sums, arms]


def read_trial(
    source: Tabular,
    *,
    columns: Mapping[str, str] | Sequence[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    treated_label: str | None = None,
    positive_label: str | None = None,
    negative_label: str | None = None,
    drop_inconclusive: bool = False,
) -> Trial:
    """Read a file or DataFrame with one row a cluster, a cluster-period or a participant.

    `columns` maps roles to column names where the usual names do not. The labels say which values
    mean treated, positive and negative, where that is not plain. docs/input.md has the rules.
    """
    table = Table(
        source,
        ("cluster", "treated", *roles.COUNTS),
        columns=columns,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
    )
    rows = Clusters(table)
    treated, arm_note = labels.read_arms(table["treated"], treated_label)
    if "result" in table.places:
        positive, negative, notes = labels.read_results(
            table["result"], positive_label, negative_label, drop=drop_inconclusive
        )
        counts, tested = [positive.astype(float), negative.astype(float)], positive | negative
        notes.append(f"The {plural(int(tested.sum()), 'participant')} were counted by cluster.")
        notes += _stray_clusters(rows)
    else:
        parsed = [table.notation.counts(table[role]) for role in roles.COUNTS]
        counts, notes = [values for values, _ in parsed], [n for _, some in parsed for n in some]
        tested = np.ones(len(treated), dtype=bool)

    share = rows.sums(treated) / np.bincount(rows.of_row)
    used = {role: table[role].name for role in table.places}
    if table.periods and ((share > 0) & (share < 1)).any():
        periods, cells = _wedge(rows, treated, counts)
        used["period"] = table.periods[0].name
        notes.append(f"The periods, in order: {listing(periods, limits.LIMITS['periods'])}.")
    else:
        rows.refuse_mixed(
            rows.of_row,
            treated,
            "is in both arms: EARLIER has the other. Correct one; for a stepped wedge, name the "
            "period with --column period=NAME.",
        )
        notes += _check_parallel_rows(rows)
        periods, cells = [], [*map(rows.sums, counts), share]
    rows.keep(tested)
    return Trial(
        tuple(rows.names),
        tuple(periods),
        (*table.notes, roles.describe(used), arm_note, *notes),
        Batch(*(values[None] for values in cells)),
        rows,
    )
