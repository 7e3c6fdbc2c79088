"""Which rows are analysed, and an account of the rest."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from crtnd.core.linalg import Mask
from crtnd.errors import refusal
from crtnd.findings import Finding, OptionName, note, warning
from crtnd.options.reading import Where
from crtnd.reading.checks.decisions import decide
from crtnd.reading.checks.identifiers import is_identifier
from crtnd.reading.formats.cells import Column, combine, first_rows, given, is_blank, is_error
from crtnd.reading.table import roles
from crtnd.reading.table.counts import legible_sizes
from crtnd.reading.table.data_rows import Table
from crtnd.support.text import join_list, listing, named, natural_key, plural, quoted, split_list
from crtnd.trial import LeftOut

_WHERE = OptionName("where")


class Dropped(NamedTuple):
    """Rows that are left out. If `asked`, the user chose to lose any cluster that goes too."""

    rows: Table
    reason: str
    asked: bool = False


def listed_values(column: Column, values: object) -> list[str]:
    """Return values that are given as a list or as "A,B", unless the column holds that text."""
    if isinstance(values, str) and not column.called(values.strip()).any():
        blank = [""] if re.search(r"(^|,)\s*(,|$)", values) else []
        return [*split_list(values), *blank]
    return given(values) or [""]


def _as_text(values: object) -> str:
    return values if isinstance(values, str) else join_list(given(values))


def as_flags(where: Where) -> list[str]:
    """The conditions as --where takes them."""
    if isinstance(where, Mapping):
        return [f"{name}={_as_text(values)}" for name, values in where.items()]
    return given(where)


def _conditions(where: Where) -> list[tuple[str, bool, object]]:
    """Each condition's column, whether it keeps or drops, and its values."""
    if isinstance(where, Mapping):
        return [(str(name), True, values) for name, values in where.items()]
    conditions: list[tuple[str, bool, object]] = []
    for item in filter(None, given(where)):
        match = re.fullmatch(r"(.+?)\s*(!=|==?)\s*(.*)", item)
        if not match or match[1].endswith(("<", ">")):
            problem = f" takes COLUMN=A,B or COLUMN!=A,B; got {quoted(item)}."
            raise refusal("bad_condition", _WHERE, problem)
        conditions.append((match[1], match[2] != "!=", match[3]))
    return conditions


def _hidden(name: str, count: int) -> str:
    return f"{plural(count, 'listed value')} of {name}"


def without_identifiers(where: Where, identifiers: Sequence[str]) -> Where:
    """The conditions for a record that may be shared: identifiers are counted, and not shown."""
    conditions, shown = _conditions(where), []
    if not any(roles.matches(identifiers, name) for name, _, _ in conditions):
        return where
    for name, keeps, values in conditions:
        words = values if isinstance(values, str) else ",".join(given(values))
        if roles.matches(identifiers, name):
            shown.append(f"{'only' if keeps else 'without'} {_hidden(name, words.count(',') + 1)}")
        else:
            shown.append(f"{name}{'=' if keeps else '!='}{words}")
    return shown


def meeting(table: Table, where: Where) -> Mask:
    """The rows that meet the conditions on this table's own columns. Nothing is refused."""
    kept = np.ones(len(table), dtype=bool)
    for name, keeps, values in _conditions(where):
        for place in roles.matches(table.header.titles, name):
            if not table.raw[place].joined:
                column = table.column(place)
                called = np.logical_or.reduce(column.each_called(listed_values(column, values)))
                kept &= called[column.codes] == keeps
    return kept


def _named_values(column: Column, wanted: Sequence[str], *, is_private: bool) -> Mask:
    called = column.each_called(wanted)
    for number, (label, flags) in enumerate(zip(wanted, called, strict=True), 1):
        if flags.any():
            continue
        problem = f"no value {quoted(label)}. It holds {column.spellings()}; give one of these to"
        if is_private:
            problem = f"no value like number {number} of those listed. Correct that one in"
        raise refusal("no_such_value", f"{column.place} has {problem} ", _WHERE, ".")
    return np.logical_or.reduce(called)


def apply_where(table: Table, where: Where) -> tuple[Table, list[Dropped]]:
    """The rows that meet every condition, and those that each one drops."""
    kept, dropped = np.ones(len(table), dtype=bool), []
    used = {title for role in table.places for title in table.titles_of(role)}
    surely_out, errors = np.zeros(len(table), dtype=bool), []
    for name, keeps, values in _conditions(where):
        place = roles.place_of(table.location, table.header.titles, name)
        column, is_private = table.column(place), is_identifier(table, place)
        wanted = listed_values(column, values)
        called = _named_values(column, wanted, is_private=is_private)
        meets = called[column.codes] == keeps
        which = " or ".join(map(quoted, wanted))
        reason = f"{column.name} is {'not ' if keeps else ''}{which}"
        if is_private:
            reason = f"{'all but ' if keeps else ''}{_hidden(column.name, len(wanted))}"
        dropped.append(Dropped(table.select(kept & ~meets), reason, asked=True))
        decide(table, "rows left out", "", [reason], declared=True)
        unknown = (column.flags(is_error) & ~called)[column.codes]
        errors.append((column, unknown))
        surely_out |= ~meets & ~unknown
        kept &= meets
        used.add(column.name)
    for column, unknown in errors:
        if (unknown & ~surely_out).any():
            cells = column.select(unknown & ~surely_out)
            cells.refuse_uncomputed()
            cells.refuse_value(
                cells.flags(is_error),
                "error_in_filter",
                "is an error, so it is unclear whether to keep the row.",
                advice=("Correct it, or add it to the values of ", _WHERE, "."),
            )
    if not kept.any():
        raise refusal("no_rows_left", f"{table.location}: no row meets ", _WHERE, ". Loosen it.")
    table.warnings.extend(table.header.warnings_for(used))
    return table.select(kept), dropped


def drop(
    table: Table, rows: Mask, reason: str, dropped: list[Dropped], *, asked: bool = False
) -> Table:
    """Return the table without these rows, which join `dropped`."""
    if rows.all():
        problem = f"{table.location}: every row is left out ({reason}). Check the file."
        raise refusal("no_rows_left", problem)
    if rows.any():
        dropped.append(Dropped(table.select(rows), reason, asked))
    return table.select(~rows)


def _tally(part: LeftOut, person: str) -> str:
    words = plural(part.participants, person)
    if part.clusters:
        words += f" and {plural(part.clusters, 'whole cluster')}"
    arm = part.arm if part.arm in ("treated", "control", "unknown") else quoted(part.arm)
    return f"{words} in the {arm} arm"


def _account_for(
    part: Dropped, arm_of: Callable[[Table, int], str], remaining: set[str]
) -> tuple[list[LeftOut], list[str]]:
    """Count what one reason leaves out of each arm, and name the clusters not `remaining`."""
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
        unread = "These rows were left out, and not counted, as their counts cannot be read: "
        rows.notes.append(
            note("uncounted_rows", unread, listing(rows.numbers[np.isnan(sizes)]), ".")
        )
    return tallies, sorted((name for name, _ in lost.values()), key=natural_key)


def lost_clusters(names: Sequence[str], reason: str) -> Finding:
    """Make the warning for clusters that are left out unasked."""
    return warning(
        "clusters_left_out",
        f"Left out, {reason}: {plural(len(names), 'cluster')}, {named(names, 30)}. The results "
        "can be biased if that is related to the allocation.",
    )


def account(
    table: Table,
    dropped: Sequence[Dropped],
    clusters: Sequence[str],
    arm_of: Callable[[Table, int], str],
    person: str,
) -> tuple[tuple[LeftOut, ...], tuple[str, ...]]:
    """Count what was left out, by reason and arm, and name the clusters lost. Both are noted."""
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
            by_arm = "; ".join(_tally(each, person) for each in tallies)
            table.notes.append(note("rows_left_out", f"Left out ({part.reason}): {by_arm}."))
        if lost and not part.asked:
            table.warnings.append(lost_clusters(lost, f"with no test to analyse ({part.reason})"))
    return tuple(left_out), tuple(sorted(empty, key=natural_key))
