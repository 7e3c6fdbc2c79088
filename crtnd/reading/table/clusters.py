"""A table's rows grouped by cluster."""

import difflib
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crtnd.core.linalg import Array, Integers, Mask
from crtnd.findings import Finding, warning
from crtnd.reading.formats import size_limits
from crtnd.reading.formats.cells import as_text, first_rows, is_blank, is_error
from crtnd.reading.table import roles
from crtnd.reading.table.data_rows import Table
from crtnd.support.text import listing, plural, quoted

_DITTO = {'"', "''", "”", "″", "〃", "ditto", "idem"}


class Clash(NamedTuple):
    """Two rows that cannot both stand. `subject` opens a sentence on the later one's cluster."""

    subject: str
    earlier: int


class Clusters(NamedTuple):
    """The clusters in the natural order of their names, so that row order cannot matter."""

    names: tuple[str, ...]
    of_row: Integers
    location: str
    numbers: Integers

    def sums(self, values: Array | Mask) -> Array:
        return np.bincount(self.of_row, values, len(self.names)).astype(float)

    def repeat(self, keys: Integers) -> Clash | None:
        """Find the first row that shares its key with an earlier one."""
        return self.disagreement(keys, np.arange(len(keys)))

    def disagreement(self, keys: Integers, values: Array | Integers | Mask) -> Clash | None:
        """Find the first row that shares its key with an earlier one, and differs in value."""
        earlier = first_rows(keys)[keys]
        differs = values[earlier] != values
        if not differs.any():
            return None
        position = int(differs.argmax())
        return Clash(self.subject(position), int(self.numbers[earlier[position]]))

    def subject(self, position: int) -> str:
        name = self.names[self.of_row[position]]
        return f"{self.location}, row {self.numbers[position]}: cluster {quoted(name)}"


def read_clusters(table: Table) -> Clusters:
    """Group the rows by cluster, and refuse any that names none."""
    column = table["cluster"]
    remedy = ("Check that this column names the clusters, or give ", roles.naming("cluster"), ".")
    if len(column.values) > 20 * size_limits.LIMITS["clusters"]:
        size_limits.check(column.place, len(column.values), "clusters", remedy)
    column.refuse(column.flags(is_blank), "missing_cluster", "the cluster is missing. Fill it in.")
    for part in table.all_for("cluster"):
        nameless = part.flags(lambda cell: is_error(cell) or as_text(cell).casefold() in _DITTO)
        part.refuse_value(nameless, "nameless_cluster", "is no cluster's name. Write the name in.")
    names, of_row, notes = column.groups()
    size_limits.check(column.place, len(names), "clusters", remedy)
    table.record(*(each.but(is_guess=True) for each in notes))
    for part in table.all_for("cluster"):
        apart = part.with_codes_apart()
        renamed = np.array([a != b for a, b in zip(apart.values, part.values, strict=True)])
        if renamed.any():
            problem = (
                f"In column {quoted(part.name)}, different codes share a value label, and were "
                f"kept apart: {apart.spellings(renamed)}. If they are one cluster, give them one "
                "code."
            )
            table.record(warning("shared_label", problem, is_guess=True))
    return Clusters(tuple(names), of_row, table.location, table.numbers)


def file_order(table: Table, names: Sequence[str]) -> tuple[str, ...]:
    """Put these clusters in the order of their first rows."""
    column = table["cluster"]
    usual = {name.casefold(): name for name in names}
    keys = (column.text(position).casefold() for position in np.sort(first_rows(column.codes)))
    return tuple(dict.fromkeys(usual[key] for key in keys if key in usual))


def _filled_gaps(clusters: Clusters, period_of_row: Integers) -> dict[int, int]:
    """Pair each cluster whose few periods are just those that another lacks with that other."""
    observed = np.zeros((len(clusters.names), int(period_of_row.max()) + 1), dtype=bool)
    observed[clusters.of_row, period_of_row] = True
    spans = observed.sum(axis=1)
    typical = np.median(spans)
    short = np.flatnonzero(spans < typical)[:200].tolist()
    pairs = {}
    for one, other in itertools.permutations(short, 2):
        overlap = (observed[one] & observed[other]).any()
        fills = not overlap and spans[one] + spans[other] >= typical
        if fills and (spans[one], other) < (spans[other], one):
            pairs[one] = other
    return pairs


def _looks_misspelt(name: str, others: Sequence[str]) -> bool:
    """Say whether a name breaks the others' numbering, or else nearly spells one of them."""

    def form(words: str) -> str:
        return re.sub(r"\d+", "0", words)

    def numbers(words: str) -> list[int]:
        return [int(digits) for digits in re.findall(r"\d{1,18}", words)]

    if alike := [numbers(other) for other in others if form(other) == form(name)]:
        if numbers(name) in alike:
            return True
        # Only a run of numbers can be broken. Codes such as 101, 410 and 1205 may be anything.
        used = [max(each) for each in alike]
        return max(used) - min(used) <= 2 * len(used) and max(numbers(name)) > 2 * max(used)
    are_numbered = 2 * len(set(map(form, others))) <= len(others)
    return are_numbered or bool(difflib.get_close_matches(name, others, 1, 0.75))


def stray_clusters(
    clusters: Clusters, period_of_row: Integers, *, of_counts: bool
) -> list[Finding]:
    """Warn of clusters that may be misspelt names, each of which makes a cluster of its own."""
    sizes = np.bincount(clusters.of_row)
    typical = np.median(sizes)
    is_small = (sizes <= 3) & ((5 if of_counts else 10) * sizes <= typical)
    others = [name for name, small in zip(clusters.names, is_small, strict=True) if not small]
    few = [i for i in np.flatnonzero(is_small)[:200] if _looks_misspelt(clusters.names[i], others)]
    pairs = _filled_gaps(clusters, period_of_row)
    numbers, found = clusters.numbers[first_rows(clusters.of_row)], []
    for i in sorted({*few, *pairs}):
        why = f"has {plural(int(sizes[i]), 'row')}, where most have about {typical:,.0f}"
        if i in pairs:
            why = f"has just the periods that {quoted(clusters.names[pairs[i]])} lacks"
        found.append(f"{quoted(clusters.names[i])} (row {numbers[i]}) {why}")
    problem = f"Check for misspelt names, since each makes a cluster: {listing(found, 6)}."
    about = ",".join(clusters.names[i] for i in sorted({*few, *pairs}))
    return (
        [warning("stray_cluster", problem, is_guess=True, facts={"about": about})] if found else []
    )
