"""A listed design: one row an allocation, and one column a cluster."""

from collections.abc import Sequence

import numpy as np

from crtnd.core.linalg import Integers
from crtnd.errors import InputError
from crtnd.reading.cells import Cell, as_text, keyword
from crtnd.reading.sources import Source, Tabular, open_sources
from crtnd.reading.table import Header, find_header
from crtnd.text import named, quoted, spreadsheet_safe

_ARMS = {"0": 0, "1": 1, "false": 0, "true": 1, "control": 0, "intervention": 1, "treated": 1}
_NOT_CLUSTERS = {"", "allocation", "id", "row", "index", "score", "balance"}


def _places(header: Header, clusters: Sequence[str], lookup: dict[str, str]) -> list[int]:
    places: dict[str, int] = {}
    unknown = []
    for i, title in enumerate(header.titles):
        cluster = lookup.get(title.casefold())
        if cluster is None:
            unknown += [title] * (keyword(title) not in _NOT_CLUSTERS)
        elif places.setdefault(cluster, i) != i:
            raise InputError(
                f"{header.source.where} has two columns for cluster {quoted(cluster)}. Delete one."
            )
    missing = [cluster for cluster in clusters if cluster not in places]
    if missing or unknown:
        problems = [f"It has no column for {named(missing)}."] * bool(missing)
        problems += [f"The trial has no cluster {named(unknown)}."] * bool(unknown)
        raise InputError(
            f"{header.source.where} does not match the trial's clusters. {' '.join(problems)} "
            "Give it one column for each cluster, headed by that cluster's name."
        )
    return [places[cluster] for cluster in clusters]


def read_allocations(data: Tabular, clusters: Sequence[str]) -> tuple[Integers, Source]:
    """The allocations with their columns in the order of `clusters`, and where they came from."""
    lookup = {spreadsheet_safe(name).casefold(): name for name in clusters}
    lookup |= {name.casefold(): name for name in clusters}
    header = find_header(
        open_sources(data),
        lambda titles: len({title.casefold() for title in titles} & set(lookup)),
        len(clusters),
    )
    places, where = _places(header, clusters, lookup), header.source.where
    arms: dict[Cell, int] = {}
    cells = bytearray()
    for number, row in header.body():
        if header.overflows(row):
            raise header.overflow_error(number)
        entries = [row[place] for place in places]
        if not arms.keys() >= set(entries):
            for cluster, entry in zip(clusters, entries, strict=True):
                if keyword(entry) not in _ARMS:
                    raise InputError(
                        f"{where}, row {number}, column {quoted(cluster)}: {quoted(as_text(entry))}"
                        " is not an arm. Write 1 for treated and 0 for control."
                    )
                arms[entry] = _ARMS[keyword(entry)]
        allocation = bytes(map(arms.__getitem__, entries))
        if 0 not in allocation or 1 not in allocation:
            raise InputError(
                f"{where}, row {number}: every cluster is in one arm. Correct the row."
            )
        cells += allocation
    if not cells:
        raise InputError(f"{where} lists no allocations. Add a row for each.")
    return np.frombuffer(cells, dtype=np.int8).reshape(-1, len(clusters)), header.source
