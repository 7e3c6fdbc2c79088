"""The table of clusters that a trial is planned from."""

from collections.abc import Sequence
from typing import Any

from crtnd.errors import InputError
from crtnd.reading import roles
from crtnd.reading.clusters import Clusters
from crtnd.reading.sources import Tabular
from crtnd.reading.table import Table


def read_baseline(source: Tabular, needed: Sequence[str], **reading: Any) -> Clusters:
    """One row a cluster, with a column for each of the `needed` roles besides `cluster`."""
    table = Table(source, ("cluster", *needed), **reading)
    clusters = Clusters(table)
    clusters.refuse_repeats(clusters.of_row, "is repeated from EARLIER. Keep one row a cluster.")
    if len(clusters) < 2:
        raise InputError(f"{table.where} has one cluster. Give a row for each of at least two.")
    table.notes.append(roles.describe({role: table[role].name for role in table.places}))
    return clusters
