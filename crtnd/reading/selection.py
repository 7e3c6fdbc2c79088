"""Which rows are analysed, and an account of the rest."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from crtnd.core.linalg import Mask
from crtnd.errors import InputError
from crtnd.options.reading import Where
from crtnd.reading import roles
from crtnd.reading.cells import Column, combine, first_rows, given, is_blank
from crtnd.reading.counts import legible_sizes
from crtnd.reading.meanings import flag_called
from crtnd.reading.table import Table
from crtnd.text import listing, natural_key, plural, quoted
from crtnd.trial import LeftOut


class Dropped(NamedTuple):
    """Rows that are left out. If `asked`, the user chose to lose any cluster that goes too."""

    rows: Table
    reason: str
    asked: bool = False


def listed_values(column: Column, values: object) -> list[str]:
    """Values given as a list or as "A,B", unless that is itself a value of the column."""
    if isinstance(values, str) and not ("," in values and column.called(values.strip()).any()):
        return [part.strip() for part in values.split(",")]
    return given(values)


def as_flags(where: Where) -> list[str]:
    """The conditions as --where takes them."""
    if isinstance(where, Mapping):
        return [f"{name}={','.join(given(values))}" for name, values in where.items()]
    return given(where)


def _conditions(where: Where) -> list[tuple[str, bool, object]]:
    """Each condition's column, whether it keeps or drops, and its values."""
    if isinstance(where, Mapping):
        return [(str(name), True, values) for name, values in where.items()]
    conditions: list[tuple[str, bool, object]] = []
    for item in filter(None, given(where)):
        match = re.fullmatch(r"(.+?)\s*(!=|==?)\s*(.*)", item)
        if not match or match[1].endswith(("<", ">")):
            raise InputError(f"--where takes COLUMN=A,B or COLUMN!=A,B; got {quoted(item)}.")
        conditions.append((match[1], match[2] != "!=", match[3]))
    return conditions


def apply_where(table: Table, where: Where) -> tuple[Table, list[Dropped]]:
    """The rows that meet every condition, and those that each one drops."""
    kept, dropped = np.ones(len(table), dtype=bool), []
    for name, keeps, values in _conditions(where):
        column = table.column(roles.place_of(table.location, table.header.titles, name))
        wanted = listed_values(column, values)
        meets = flag_called(column, wanted, "--where")[column.codes] == keeps
        reason = f"{column.name} is {'not ' if keeps else ''}{' or '.join(map(quoted, wanted))}"
        dropped.append(Dropped(table.select(kept & ~meets), reason, asked=True))
        kept &= meets
    if not kept.any():
        raise InputError(f"{table.location}: no row is left after --where. Loosen it.")
    return table.select(kept), dropped


def drop(
    table: Table, rows: Mask, reason: str, dropped: list[Dropped], *, asked: bool = False
) -> Table:
    """The table without these rows, which join `dropped`."""
    if rows.all():
        raise InputError(f"{table.location}: every row is left out ({reason}). Check the file.")
    if rows.any():
        dropped.append(Dropped(table.select(rows), reason, asked))
    return table.select(~rows)


def _tally(part: LeftOut) -> str:
    words = plural(part.participants, "participant")
    if part.clusters:
        words += f" and {plural(part.clusters, 'whole cluster')}"
    arm = part.arm if part.arm in ("treated", "control", "unknown") else quoted(part.arm)
    return f"{words} in the {arm} arm"


def _account_for(
    part: Dropped, arm_of: Callable[[Table, int], str], remaining: set[str]
) -> tuple[list[LeftOut], list[str]]:
    """What one reason leaves out of each arm, and the clusters that are not among `remaining`."""
    rows, sizes = part.rows, legible_sizes(part.rows)
    columns = [rows["cluster"], *rows.all_for("treated"), *rows.all_for("period")]
    keys = combine(*(column.codes for column in columns))
    participants: Counter[str] = Counter()
    lost: dict[str, tuple[str, str]] = {}
    for position, size in zip(
        first_rows(keys), np.bincount(keys, np.nan_to_num(sizes)), strict=True
    ):
        arm, name = arm_of(rows, position), rows["cluster"].text(position)
        participants[arm] += int(size)
        if not is_blank(name) and name.casefold() not in remaining:
            # A cluster that changes arm belongs to neither.
            _, earlier = lost.get(name.casefold(), (name, arm))
            lost[name.casefold()] = name, arm if arm == earlier else "unknown"
    clusters = Counter(arm for _, arm in lost.values())
    arms = sorted(participants + clusters, key=lambda a: (a != "treated", a != "control", a))
    tallies = [LeftOut(arm, part.reason, participants[arm], clusters[arm]) for arm in arms]
    if np.isnan(sizes).any():
        numbers = listing(rows.numbers[np.isnan(sizes)])
        rows.notes.append(f"Left out with counts that cannot be read, so uncounted: row {numbers}.")
    return tallies, sorted((name for name, _ in lost.values()), key=natural_key)


def account(
    table: Table,
    dropped: Sequence[Dropped],
    clusters: Sequence[str],
    arm_of: Callable[[Table, int], str],
) -> tuple[tuple[LeftOut, ...], tuple[str, ...]]:
    """What was left out, by reason and arm, and the clusters lost. Both go into the notes too."""
    remaining = {name.casefold() for name in clusters}
    accounts = []
    # Backwards, so that a cluster is lost for the reason that took its last rows.
    for part in reversed(dropped):
        tallies, lost = _account_for(part, arm_of, remaining)
        remaining |= {name.casefold() for name in lost}
        accounts.append((part, tallies, lost))
    left_out, empty = [], []
    for part, tallies, lost in reversed(accounts):
        left_out += tallies
        empty += lost
        if tallies:
            table.notes.append(f"Left out ({part.reason}): {'; '.join(map(_tally, tallies))}.")
        if lost and not part.asked:
            table.warnings.append(
                f"Left out, with no test to analyse ({part.reason}): "
                f"{plural(len(lost), 'cluster')}, {listing(map(quoted, lost), 30)}. The results "
                "can be biased if the arm had a part in that."
            )
    return tuple(left_out), tuple(sorted(empty, key=natural_key))
