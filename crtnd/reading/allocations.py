"""The constrained set of allocations, from which a trial's own was drawn."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from crtnd.columns import AllocationList
from crtnd.core.linalg import Integers, Mask
from crtnd.errors import refusal
from crtnd.findings import Finding, note, warning
from crtnd.reading.formats import size_limits
from crtnd.reading.formats.cells import Cell, Column, as_text, is_blank, keyword
from crtnd.reading.formats.dates import Epoch
from crtnd.reading.formats.opening import Tabular, open_grids
from crtnd.reading.table.header import Header, find_header, read_body, unseen_rows
from crtnd.reading.time.calendar import locate
from crtnd.reading.time.starts import place_starts, with_dates
from crtnd.support.text import named, natural_key, plural, quoted, spreadsheet_safe
from crtnd.trial import Calendar, Trial
from crtnd.variables import Clustered

_ARMS = {"0": 0, "1": 1, "false": 0, "true": 1, "control": 0, "intervention": 1, "treated": 1}
_NOT_CLUSTERS = {"", "allocation", "id", "row", "index", "score", "balance", "unnamed0"}
_CHOSEN = "schemechosen"
# What R and pandas call a column that has no name.
_UNNAMED = re.compile(r"(x|v|unnamed)?\d*")


class _Names:
    """The trial's clusters, and those of its file that are left out, however a list spells them."""

    def __init__(self, clusters: Sequence[str], empty: Sequence[str]) -> None:
        self.clusters, self.empty = clusters, empty
        every = [*clusters, *empty]
        self._lookup = {spreadsheet_safe(name).casefold(): name for name in every}
        self._lookup |= {name.casefold(): name for name in every}

    def known(self, cells: Sequence[Cell]) -> int:
        return len({as_text(cell).casefold() for cell in cells} & self._lookup.keys())

    def places(self, location: str, titles: Sequence[str], unit: str) -> dict[str, int]:
        """Find each cluster's column, or its row."""
        places: dict[str, int] = {}
        unknown = []
        for i, title in enumerate(titles):
            cluster = self._lookup.get(title.casefold())
            if cluster is None and keyword(title) not in {*_NOT_CLUSTERS, _CHOSEN}:
                unknown.append(title)
            elif cluster is not None and places.setdefault(cluster, i) != i:
                problem = f"{location} has two {unit}s for cluster {quoted(cluster)}. Delete one."
                raise refusal("allocations_repeat_cluster", problem)
        mismatch = f"{location} does not match the trial's clusters."
        if missing := [cluster for cluster in self.clusters if cluster not in places]:
            strangers = f" The trial has no cluster {named(unknown)}." if unknown else ""
            raise refusal(
                "allocations_lack_cluster",
                f"{mismatch} It has no {unit} for {named(missing)}.{strangers} Give it one {unit} "
                "for each cluster, under that cluster's name.",
            )
        if unknown:
            raise refusal(
                "allocations_have_other_cluster",
                f"{mismatch} The trial has no cluster {named(unknown)}. Delete each such {unit} "
                "from a copy of the file, even for a cluster that was randomized and had no test.",
            )
        return places


def _is_no_arm(cell: Cell) -> bool:
    return keyword(cell) not in _ARMS


def _arms(column: Column) -> Integers:
    column.refuse_value(
        column.flags(_is_no_arm),
        "allocation_not_an_arm",
        "is not an arm. Write 1 for treated and 0 for control.",
    )
    return np.array([_ARMS[keyword(cell)] for cell in column.values], dtype=np.int8)[column.codes]


def _starts(
    columns: Sequence[Column], periods: Sequence[str], calendar: Calendar, epoch: Epoch | None
) -> Integers:
    """Return each entry's place among the periods, as an `AllocationList` has it."""
    timeline, found = locate(calendar, periods), []
    for column in columns:
        unlabelled = np.zeros(len(column.values), dtype=bool)
        dated, _ = with_dates(column, list(calendar.cells.values()), epoch)
        places, _ = place_starts(dated, calendar, unlabelled, unlabelled, [])
        found.append(np.searchsorted(timeline, places).astype(np.int8)[column.codes])
    return np.column_stack(found)


def _find_header(data: Tabular, names: _Names) -> Header:
    def score(titles: list[str]) -> int:
        # Under the wrong delimiter the whole header is one cell, with the same keyword.
        if _CHOSEN in map(keyword, titles[:-1]):
            return len(names.clusters) + 1
        # A row of one name and arms of 0 and 1 is no header, even where clusters are numbered.
        known = names.known(titles)
        return known if known > 2 or known == len(names.clusters) else 0

    return find_header(open_grids(data), score, len(names.clusters))


class _Sheet:
    """The cells of a list, in any of its three layouts."""

    def __init__(
        self, header: Header, names: _Names, periods: Sequence[str], calendar: Calendar | None
    ) -> None:
        self.periods = periods
        self.epoch = header.grid.epoch
        self.calendar = calendar or Calendar(tuple(periods), dict(enumerate(periods)))
        self.location, self.names = header.grid.location, names
        raw, self.numbers, overflowing = read_body(header)
        if overflowing:
            raise header.overflow_error(overflowing[0])
        if not len(self.numbers):
            problem = f"{self.location} lists no allocations. Add a row for each."
            raise refusal("no_allocations", problem)
        self.raw = [each for each in raw if each.name or not all(map(is_blank, each.values))]
        self.titles = [each.name for each in self.raw]

    def column(self, place: int) -> Column:
        return Column.of(self.raw[place], self.location, self.numbers)

    def arms(self, places: Iterable[int]) -> Integers:
        columns = [self.column(place) for place in places]
        if self.periods:
            return _starts(columns, self.periods, self.calendar, self.epoch)
        return np.column_stack([_arms(column) for column in columns])

    def chosen_place(self) -> int | None:
        """Find the column in which cvcrand marks the chosen row, if no later one has a name."""
        keys = [keyword(title) for title in self.titles]
        if _CHOSEN not in keys or self.names.known(self.titles) >= len(self.names.clusters):
            return None
        place = keys.index(_CHOSEN)
        return place if all(map(_UNNAMED.fullmatch, keys[place + 1 :])) else None

    def naming_place(self) -> int | None:
        """Find the column of names, if the clusters are in rows."""
        if len(self.numbers) > 2 * size_limits.LIMITS["clusters"]:
            return None
        known = [self.names.known(self.column(i).values) for i in range(len(self.raw))]
        place = known.index(max(known))
        # Row numbers come just before the names, and may match numbered clusters as well.
        while known[place + 1 : place + 2] == [max(known)]:
            place += 1
        return place if max(known) > max(self.names.known(self.titles), 2) else None

    def by_column(self) -> Integers:
        places = self.names.places(self.location, self.titles, "column")
        return self.arms(places[name] for name in self.names.clusters)

    def by_row(self, naming: int) -> Integers:
        column = self.column(naming)
        places = self.names.places(
            self.location, [*map(column.text, range(len(self.numbers)))], "row"
        )
        if early := [i for i in range(naming) if not self.column(i).flags(_is_no_arm).any()]:
            raise refusal(
                "allocations_before_names",
                f"{self.location}: column {quoted(self.titles[early[0]])} holds arms, but comes "
                "before the clusters' names. Put the names first, and keep only allocations after.",
            )
        rest = [i for i in range(naming + 1, len(self.raw)) if self.column(i).values != [""]]
        if not rest:
            problem = f"{self.location} lists no allocations. Add a column for each."
            raise refusal("no_allocations", problem)
        return self.arms(rest)[[places[name] for name in self.names.clusters]].T

    def by_order(
        self, chosen: int, order: Sequence[str], treated: Mask | None
    ) -> tuple[Integers, Finding]:
        """Read cvcrand's unnamed columns, which follow the order of the table that it was given."""
        remedy = "head each column with its cluster's name."
        if (count := len(self.raw) - chosen - 1) != len(order):
            raise refusal(
                "allocations_wrong_width",
                f"{self.location} has {plural(count, 'unnamed column')} for "
                f"{plural(len(order), 'cluster')}. To match them, {remedy}",
            )
        places = {name: i for i, name in enumerate(order, chosen + 1)}
        listed = self.arms(places[name] for name in self.names.clusters)
        assumed = f"taken to be the clusters in the order of their file: {named(order)}"
        marked = listed[_arms(self.column(chosen)) == 1]
        if treated is not None and not (marked == treated).all(axis=1).any():
            raise refusal(
                "chosen_allocation_differs",
                f"{self.location}: no row marked as {self.titles[chosen]} has the trial's arms, "
                f"with the columns {assumed}. Check that this is the trial's set, and {remedy}",
            )
        return listed, warning(
            "unnamed_allocation_columns",
            f"The columns of {self.location} have no names, and were {assumed}.",
            advice=f"If the set was made in another order, {remedy}",
            is_guess=True,
        )


def read_allocations(
    data: Tabular, trial: Clustered, periods: Sequence[str] = ()
) -> AllocationList:
    """Read a list, and put its columns in the order of the clusters of a trial or a baseline.

    With `periods`, it is a stepped wedge's, and its entries are start periods.
    """
    clusters, order = trial.clusters, trial.file_order
    names = _Names(clusters, sorted(set(order) - set(clusters), key=natural_key))
    header = _find_header(data, names)
    calendar = trial.calendar if isinstance(trial, Trial) else None
    sheet, location = _Sheet(header, names, periods, calendar), header.grid.location
    notes, warnings = [], [*header.warnings, *unseen_rows(header, sheet.numbers)]
    if (chosen := sheet.chosen_place()) is not None:
        treated = trial.starts == 0 if isinstance(trial, Trial) and not periods else None
        listed, doubt = sheet.by_order(chosen, order, treated)
        warnings.append(doubt)
    elif (naming := sheet.naming_place()) is not None:
        listed = sheet.by_row(naming)
        words = f"In {location}, each row is a cluster and each further column an allocation."
        notes.append(note("allocations_in_columns", words))
    else:
        listed = sheet.by_column()
    one_arm = listed.min(axis=1) == listed.max(axis=1)
    if one_arm.all() or (one_arm.any() and not names.empty):
        raise refusal(
            "allocation_in_one_arm",
            f"{location}, allocation {one_arm.argmax() + 1:,}: every cluster is in one arm. "
            "Correct or delete it.",
        )
    if names.empty:
        words = f"The constrained set is used without {named(names.empty)}, as the trial is"
        if one_arm.any():
            words += f", and without the {plural(int(one_arm.sum()), 'allocation')} then in one arm"
        notes.append(note("allocations_without_empty_clusters", f"{words}."))
    grid = header.grid
    return AllocationList(
        listed[~one_arm],
        clusters,
        grid.name,
        location,
        grid.checksum,
        tuple(notes),
        tuple(warnings),
        tuple(periods),
    )
