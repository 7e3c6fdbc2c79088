"""A table's rows grouped by cluster, and its other columns as one value a cluster."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crtnd.core.linalg import Array, Integers, Mask
from crtnd.errors import InputError
from crtnd.reading import limits
from crtnd.reading.cells import Column, is_blank, is_missing
from crtnd.reading.numbers import is_number
from crtnd.reading.table import Table
from crtnd.text import named, quoted


@dataclass(frozen=True)
class Variables:
    """Columns of cluster values. `reference` marks the category that each model leaves out."""

    names: list[str]
    values: Array
    reference: list[bool]
    notes: list[str]

    @property
    def for_model(self) -> Array | None:
        """As the `covariates` of a batch."""
        return self.values[None, :, ~np.array(self.reference)] if self.names else None


class Clusters:
    """The clusters in the natural order of their names, so that row order cannot matter."""

    def __init__(self, table: Table) -> None:
        column = table["cluster"]
        column.refuse([*map(is_blank, column.values)], "the cluster is missing. Fill it in.")
        remedy = "Check that this column names the clusters, or give --column cluster=NAME."
        where = f"{table.where}, column {quoted(column.name)},"
        if len(column.values) > 20 * limits.LIMITS["clusters"]:
            limits.check(where, len(column.values), "clusters", remedy)
        self.table = table
        self.names, self.of_row, notes = column.groups()
        limits.check(where, len(self.names), "clusters", remedy)
        table.notes += notes

    def __len__(self) -> int:
        return len(self.names)

    def keep(self, rows: Mask) -> None:
        """Leave rows out of the cluster means. Their clusters stay."""
        self.table.keep(rows)
        self.of_row = self.of_row[rows]

    def sums(self, values: Array | Mask) -> Array:
        return np.bincount(self.of_row, values, minlength=len(self)).astype(float)

    def refuse_repeats(self, keys: Integers, problem: str) -> None:
        """Raise where two rows share a key. EARLIER in the message becomes the first one's row."""
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        self.refuse_clash(first[inverse], first[inverse] != np.arange(len(keys)), problem)

    def refuse_mixed(self, keys: Integers, values: Integers | Mask, problem: str) -> None:
        """Raise where two rows share a key and differ in value."""
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        self.refuse_clash(first[inverse], values[first[inverse]] != values, problem)

    def refuse_clash(self, earlier: Integers, clash: Mask, problem: str) -> None:
        if clash.any():
            position, rows = int(clash.argmax()), self.table["cluster"].rows
            raise InputError(
                f"{self.table.where}, row {rows[position]}: cluster "
                f"{quoted(self.names[self.of_row[position]])} "
                + problem.replace("EARLIER", f"row {rows[earlier[position]]}")
            )

    def variables(
        self, names: Sequence[str], categorical: Sequence[str] = (), *, what: str = "covariate"
    ) -> Variables:
        """Cluster means. A covariate of words becomes one share for each of its categories."""
        columns = self.table.fetch([*names, *categorical])
        columns, declared = columns[: len(names)], columns[len(names) :]
        for column in declared:
            if column not in columns:
                raise InputError(
                    f"--categorical names {quoted(column.name)}; list it as a {what} too."
                )
        sizes = np.bincount(self.of_row, minlength=len(self))
        if columns and not sizes.all():
            raise InputError(
                f"{self.table.where}: cluster {quoted(self.names[sizes.argmin()])} has no "
                f"participant with a result, so it has no {what}. Resolve its results, or remove "
                "it."
            )
        labels, sums, reference, notes = [], [], [], []
        for column in columns:
            if what == "covariate" and (column in declared or self._holds_words(column)):
                levels, codes, remarks = self._categories(column, what)
                where = f"{self.table.where}, column {quoted(column.name)},"
                limits.check(where, len(levels), "categories", "Merge the rare ones.")
                labels += [f"{column.name}: {level}" for level in levels]
                sums += [self.sums(codes == i) for i in range(len(levels))]
                reference += [i == 0 < len(levels) - 1 for i in range(len(levels))]
                notes += [
                    f"Column {quoted(column.name)} is categorical: {named(levels)}.",
                    *remarks,
                ]
            else:
                values, remarks = self.table.notation.parse(column, what)
                labels, reference = [*labels, column.name], [*reference, False]
                sums.append(self.sums(values[column.codes]))
                notes += remarks
        if columns and sizes.max() > 1:
            unit = "participants" if "result" in self.table.places else "rows"
            which = named(column.name for column in columns)
            notes.append(f"For {which}, each cluster's value is the mean over its {unit}.")
        means = np.reshape(sums, (len(sums), len(self))).T / np.maximum(sizes, 1)[:, None]
        return Variables(labels, means, reference, notes)

    def strata(self, name: str) -> tuple[list[str], Integers]:
        """The strata's names, and each cluster's place among them."""
        (column,) = self.table.fetch([name])
        levels, codes, _ = self._categories(column, "stratum")
        problem = "is in another stratum than in EARLIER. Give each cluster one stratum."
        self.refuse_mixed(self.of_row, codes, problem)
        of_cluster = np.full(len(self), -1)
        of_cluster[self.of_row] = codes
        if of_cluster.min() < 0:
            raise InputError(
                f"{self.table.where}: cluster {quoted(self.names[of_cluster.argmin()])} has no "
                "participant with a result, so it has no stratum. Resolve its results, or remove "
                "it."
            )
        return levels, of_cluster

    def _holds_words(self, column: Column) -> bool:
        declared = column.name in self.table.source.categorical
        return declared or not any(map(is_number, column.values))

    def _categories(self, column: Column, what: str) -> tuple[list[str], Integers, list[str]]:
        problem = f"the {what} is missing (VALUE). Fill it in, or leave this column out."
        column.refuse([*map(is_missing, column.values)], problem)
        return column.groups()
