"""A trial as plain data: its cells, its arms, and the other columns of its table."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crtnd.bundled import provenance_notes
from crtnd.core.batch import Batch
from crtnd.core.linalg import Array, Integers, Mask
from crtnd.display import Summary
from crtnd.text import plural

# The name of the covariate that periods from before the trial give.
BASELINE = "baseline"


@dataclass(frozen=True)
class Origin:
    """Where a table came from. `columns` names the column, or columns, of each role.

    `arms` has the file's own values for "treated" and for "control", if a column gives the arms.
    """

    name: str
    location: str
    checksum: str
    columns: dict[str, str | tuple[str, ...]]
    arms: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "where" in state:  # A pickle of format 1.
            state["location"] = state.pop("where")
        vars(self).update(state)


@dataclass(frozen=True)
class LeftOut:
    """Part of the file that is not analysed. `clusters` counts those lost whole.

    `arm` is "treated", "control", another arm's own label, or "unknown".
    """

    arm: str
    reason: str
    participants: int
    clusters: int = 0


@dataclass(frozen=True, eq=False)
class RawColumn:
    """A column as it was stored: row i holds `values[codes[i]]`, which may be UTF-8 bytes.

    The file may declare it `categorical`, and give the `order` of its categories.
    """

    name: str
    values: NDArray[Any]
    codes: Integers
    categorical: bool = False
    order: tuple[str, ...] = ()

    def select(self, keep: Mask) -> "RawColumn":
        return replace(self, codes=self.codes[keep])


@dataclass(frozen=True)
class Notation:
    """What is known of a table's decimal mark: the user's word, its cells, its delimiter."""

    declared: str | None
    seen: frozenset[str]
    delimiter: str | None


@dataclass(frozen=True, eq=False)
class Rows:
    """A table's rows: their places among the clusters and periods, their counts and their cells.

    `numbers` are the rows' own in the file. By `layout`, a row is one or more "participants" with
    one result, one of several "bands" of counts in a cell, or one of the "cells" whole.
    """

    cluster: Integers
    period: Integers
    positives: Array
    negatives: Array
    columns: tuple[RawColumn, ...]
    numbers: Integers
    layout: Literal["participants", "bands", "cells"]
    notation: Notation

    def select(self, keep: Mask) -> "Rows":
        return replace(
            self,
            cluster=self.cluster[keep],
            period=self.period[keep],
            positives=self.positives[keep],
            negatives=self.negatives[keep],
            columns=tuple(column.select(keep) for column in self.columns),
            numbers=self.numbers[keep],
        )


@dataclass(frozen=True, eq=False, repr=False)
class Trial(Summary):
    """What `read_trial` returns. Every cluster, period and row has at least one test.

    `periods` is empty for a parallel-arm trial. `starts` holds each cluster's first treated period,
    and one past the last for never: in a parallel trial, 0 for treated and 1 for control. A start
    is uncertain if it was taken from the arms and the cell before it is unobserved.

    `empty_clusters` are in the file with no test left to analyse. `baseline` is each cluster's
    log((Y + ½)/(Z + ½)) in the periods from before the trial. `file_order` has every cluster,
    empty or not, in the order of the file.
    """

    clusters: tuple[str, ...]
    periods: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    starts: Integers
    uncertain_starts: Mask
    rows: Rows
    origin: Origin
    left_out: tuple[LeftOut, ...]
    empty_clusters: tuple[str, ...]
    baseline: Array | None
    file_order: tuple[str, ...] = ()

    @cached_property
    def batch(self) -> Batch:
        """A batch of one. An unobserved cell has counts of 0 and 0."""
        count, width = len(self.clusters), max(len(self.periods), 1)
        shape = (1, count, width) if self.periods else (1, count)
        cells = self.rows.cluster * width + self.rows.period
        positives = np.bincount(cells, self.rows.positives, count * width)
        negatives = np.bincount(cells, self.rows.negatives, count * width)
        treated = np.arange(width) >= self.starts[:, None]
        return Batch(*(x.astype(float).reshape(shape) for x in (positives, negatives, treated)))

    def with_counts(self, positives: Array, negatives: Array) -> "Trial":
        """The same trial with other counts in its rows: one endpoint, a subgroup, a washout.

        Rows, clusters and periods with no test left are dropped, even if an arm goes with them.
        """
        rows = replace(self.rows, positives=positives, negatives=negatives)
        rows = rows.select(positives + negatives > 0)
        has_cluster = np.bincount(rows.cluster, minlength=len(self.clusters)) > 0
        has_period = np.bincount(rows.period, minlength=max(len(self.periods), 1)) > 0
        cluster_places = np.cumsum(has_cluster) - 1
        period_places = np.concatenate([[0], np.cumsum(has_period)])
        names = np.array(self.clusters, dtype=object)
        return replace(
            self,
            clusters=tuple(names[has_cluster]),
            periods=tuple(name for t, name in enumerate(self.periods) if has_period[t]),
            starts=period_places[self.starts[has_cluster]],
            uncertain_starts=self.uncertain_starts[has_cluster],
            rows=replace(
                rows, cluster=cluster_places[rows.cluster], period=period_places[rows.period]
            ),
            empty_clusters=(*self.empty_clusters, *names[~has_cluster]),
            baseline=None if self.baseline is None else self.baseline[has_cluster],
        )

    def to_frame(self) -> pd.DataFrame:
        """One row for each observed cluster, or cluster-period."""
        batch = self.batch
        cells = {"cluster": np.repeat(self.clusters, len(self.periods) or 1)}
        if self.periods:
            cells["period"] = np.tile(self.periods, len(self.clusters))
        cells["treated"] = batch.treated.ravel().astype(np.int64)
        cells["test_positive"] = batch.positives.ravel().astype(np.int64)
        cells["test_negative"] = batch.negatives.ravel().astype(np.int64)
        return pd.DataFrame(cells)[batch.observed.ravel()].reset_index(drop=True)

    def __str__(self) -> str:
        batch, clusters = self.batch, plural(len(self.clusters), "cluster")
        if self.periods:
            design = f"Stepped-wedge trial of {clusters} over {len(self.periods)} periods"
        else:
            treated, control = batch.arm_sizes
            design = f"Parallel-arm trial of {clusters} ({treated} treated, {control} control)"
        positives, negatives = int(batch.positives.sum()), int(batch.negatives.sum())
        return (
            f"{design}, with {plural(positives, 'test-positive')} and "
            f"{plural(negatives, 'test-negative')}."
        )

    def _blocks(self) -> list[str | pd.DataFrame | list[str]]:
        caveats = provenance_notes(self.origin.checksum)
        return [str(self), self.to_frame(), [*caveats, *self.notes]]

    def _content(self) -> dict[str, Any]:
        return {
            "source": self.origin.name,
            "sha256": self.origin.checksum,
            "clusters": len(self.clusters),
            "periods": len(self.periods) or None,
        }
