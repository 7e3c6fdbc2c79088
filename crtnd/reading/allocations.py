"""A listed design: the allocations that a trial's own was drawn from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crtnd.core.linalg import Integers
from crtnd.errors import InputError
from crtnd.reading.cells import Cell, Column, as_text, keyword
from crtnd.reading.header import Header, find_header, read_body
from crtnd.reading.sources import Tabular, open_sources
from crtnd.text import named, plural, quoted, spreadsheet_safe
from crtnd.trial import Trial

_ARMS = {"0": 0, "1": 1, "false": 0, "true": 1, "control": 0, "intervention": 1, "treated": 1}
_NOT_CLUSTERS = {"", "allocation", "id", "row", "index", "score", "balance", "unnamed0"}
_CHOSEN = "schemechosen"


@dataclass(frozen=True, eq=False)
class AllocationList:
    """One row an allocation and one column a cluster, with 1 for treated, and their source."""

    allocations: Integers
    name: str
    where: str
    checksum: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


class _Names:
    """The trial's clusters, and those of its file that are left out, however a list spells them."""

    def __init__(self, clusters: Sequence[str], empty: Sequence[str]) -> None:
        self.clusters, self.empty = clusters, empty
        every = [*clusters, *empty]
        self._lookup = {spreadsheet_safe(name).casefold(): name for name in every}
        self._lookup |= {name.casefold(): name for name in every}

    def known(self, cells: Sequence[Cell]) -> int:
        return len({as_text(cell).casefold() for cell in cells} & self._lookup.keys())

    def places(self, where: str, titles: Sequence[str], unit: str) -> dict[str, int]:
        """Each cluster's column, or row."""
        places: dict[str, int] = {}
        unknown = []
        for i, title in enumerate(titles):
            cluster = self._lookup.get(title.casefold())
            if cluster is None and keyword(title) not in {*_NOT_CLUSTERS, _CHOSEN}:
                unknown.append(title)
            elif cluster is not None and places.setdefault(cluster, i) != i:
                raise InputError(
                    f"{where} has two {unit}s for cluster {quoted(cluster)}. Delete one."
                )
        mismatch = f"{where} does not match the trial's clusters."
        if missing := [cluster for cluster in self.clusters if cluster not in places]:
            strangers = f" The trial has no cluster {named(unknown)}." if unknown else ""
            raise InputError(
                f"{mismatch} It has no {unit} for {named(missing)}.{strangers} Give it one {unit} "
                "for each cluster, under that cluster's name."
            )
        if unknown:
            raise InputError(
                f"{mismatch} The trial has no cluster {named(unknown)}. Delete each such {unit} "
                "from a copy of the list, even for a cluster that was randomized and had no test."
            )
        return places


def _arms(column: Column) -> Integers:
    column.refuse_value(
        column.flags(lambda cell: keyword(cell) not in _ARMS),
        "is not an arm. Write 1 for treated and 0 for control.",
    )
    return np.array([_ARMS[keyword(cell)] for cell in column.values], dtype=np.int8)[column.codes]


def _by_order(
    where: str, columns: list[Column], chosen: Column, trial: Trial | Sequence[str]
) -> tuple[Integers, str]:
    """cvcrand's list names no cluster: its columns follow the order of the table it was given."""
    if isinstance(trial, Trial):
        names, order = trial.clusters, trial.file_order
    else:
        names = order = tuple(trial)
    if len(columns) != len(order):
        raise InputError(
            f"{where} has {plural(len(columns), 'unnamed column')} for "
            f"{plural(len(order), 'cluster')}. Head each column with its cluster's name."
        )
    place = {name: i for i, name in enumerate(order)}
    listed = np.column_stack([_arms(columns[place[name]]) for name in names])
    assumed = f"taken to be the clusters in the order of their file: {named(order)}"
    remedy = "head each column with its cluster's name."
    if isinstance(trial, Trial):
        drawn = listed[_arms(chosen) == 1]
        if not (drawn == (trial.starts == 0)).all(axis=1).any():
            raise InputError(
                f"{where}: no row marked as {chosen.name} has the trial's arms, with the columns "
                f"{assumed}. Check that this is the trial's list, and {remedy}"
            )
    return listed, f"The columns of {where} have no names, and were {assumed}. If not, {remedy}"


def _find_header(data: Tabular, names: _Names) -> Header:
    def score(titles: list[str]) -> int:
        if _CHOSEN in map(keyword, titles[:2]):
            return len(names.clusters) + 1
        # Arms of 0 and 1, or one name, are no header, even where clusters are numbered.
        known = names.known(titles)
        return known if known > 2 or known == len(names.clusters) else 0

    return find_header(open_sources(data), score, len(names.clusters))


def read_allocations(data: Tabular, trial: Trial | Sequence[str]) -> AllocationList:
    """A list with its columns in the order of the clusters of a trial, or of these names."""
    names = (
        _Names(trial.clusters, trial.empty_clusters)
        if isinstance(trial, Trial)
        else _Names(trial, ())
    )
    header = _find_header(data, names)
    source, where = header.source, header.source.where
    raw, numbers, overflowing = read_body(header)
    if overflowing:
        raise header.overflow_error(overflowing[0])
    if not len(numbers):
        raise InputError(f"{where} lists no allocations. Add a row for each.")
    columns = [Column.of(column, where, numbers) for column in raw]
    keys = [keyword(title) for title in header.titles]
    notes, warnings, absent = [], [], []
    naming = max(columns[:3], key=lambda column: names.known(column.values))
    in_header = names.known(header.titles)
    if (
        _CHOSEN in keys
        and all(re.fullmatch(r"|(x|v|unnamed)?\d*", key) for key in keys[keys.index(_CHOSEN) + 1 :])
        and in_header < len(names.clusters)
    ):
        first = keys.index(_CHOSEN)
        listed, warning = _by_order(where, columns[first + 1 :], columns[first], trial)
        warnings.append(warning)
    elif names.known(naming.values) > in_header:
        places = names.places(where, [naming.text(i) for i in range(len(numbers))], "row")
        rest = [each for each in columns[columns.index(naming) + 1 :] if each.values != [""]]
        if not rest:
            raise InputError(f"{where} lists no allocations. Add a column for each.")
        listed = np.array([_arms(each) for each in rest])[:, [places[c] for c in names.clusters]]
        absent = [name for name in names.empty if name in places]
        notes.append(f"In {where}, each row is a cluster and each further column an allocation.")
    else:
        places = names.places(where, header.titles, "column")
        listed = np.column_stack([_arms(columns[places[name]]) for name in names.clusters])
        absent = [name for name in names.empty if name in places]
    one_arm = listed.min(axis=1) == listed.max(axis=1)
    if one_arm.any() and (not names.empty or one_arm.all()):
        raise InputError(
            f"{where}, allocation {one_arm.argmax() + 1:,}: every cluster is in one arm. Correct "
            "or delete it."
        )
    if absent:
        notes.append(f"Dropped from the list of allocations, as from the trial: {named(absent)}.")
    if one_arm.any():
        notes.append(
            f"That leaves an arm empty in {plural(int(one_arm.sum()), 'allocation')}, dropped too."
        )
    return AllocationList(
        listed[~one_arm], source.name, where, source.checksum, tuple(notes), tuple(warnings)
    )
