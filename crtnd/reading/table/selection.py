"""Which rows are analysed, and an account of the rest."""

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crtnd.core.linalg import Mask
from crtnd.errors import InputError, refusal
from crtnd.findings import Finding, OptionName, note, warning
from crtnd.options.reading import Where
from crtnd.reading.checks.decisions import decide
from crtnd.reading.checks.identifiers import is_identifier
from crtnd.reading.formats.cells import Column, combine, first_rows, given, is_blank, is_error
from crtnd.reading.table import roles
from crtnd.reading.table.comparisons import SIGNS, compare
from crtnd.reading.table.counts import legible_sizes
from crtnd.reading.table.data_rows import Table
from crtnd.reading.table.numbers import lacks_number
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
    if not isinstance(values, str):
        return given(values) or [""]
    if not re.search('[,"]', values) or column.called(values.strip()).any():
        return [values.strip()]
    blank = [""] if re.search(r"(^|,)\s*(,|$)", values) else []
    return [*split_list(values), *blank]


class _Condition(NamedTuple):
    """A column's name, one of = != < <= > >=, and the values or the bound that follow it."""

    name: str
    sign: str
    values: object

    def __str__(self) -> str:
        values = self.values if isinstance(self.values, str) else join_list(given(self.values))
        return f"{self.name}{self.sign}{values}"


def _conditions(where: Where) -> list[_Condition]:
    if isinstance(where, Mapping):
        return [_Condition(str(name), "=", values) for name, values in where.items()]
    conditions = []
    for item in filter(None, given(where)):
        # A name or a value may itself hold a sign, as in band=<5.
        match = re.fullmatch(r"(.+?)\s*(!=|==?)\s*(.*)", item)
        if not match or match[1].endswith(("<", ">")):
            match = re.fullmatch(r"(.*\S)\s*([<>]=?)\s*([^=\s].*)", item)
        # Other languages write "is not" as <>, ~= or ^=.
        if not match or match[1].endswith(("~", "^")) or match[1][-1] + match[2] == "<>":
            forms = "COLUMN=A,B, COLUMN!=A,B or a comparison such as age>=15"
            raise refusal("bad_condition", _WHERE, f" takes {forms}; got {quoted(item)}.")
        conditions.append(_Condition(match[1], match[2].replace("==", "="), match[3]))
    return conditions


def as_flags(where: Where) -> list[str]:
    """Write the conditions as the command line takes them."""
    return list(map(str, _conditions(where)))


def _hidden(name: str, count: int) -> str:
    return f"{plural(count, 'listed value')} of {name}"


def without_identifiers(where: Where, identifiers: Sequence[str]) -> Where:
    """Return the conditions for a record that may be shared: identifiers are only counted."""
    shown = as_flags(where)
    for i, (name, sign, values) in enumerate(_conditions(where)):
        if sign not in SIGNS and roles.matches(identifiers, name):
            count = len(split_list(values) if isinstance(values, str) else given(values))
            shown[i] = f"{'only' if sign == '=' else 'without'} {_hidden(name, count)}"
    return where if shown == as_flags(where) else shown


def meeting(table: Table, where: Where) -> Mask:
    """Flag the rows that meet the conditions on this table's own columns. Nothing is refused."""
    kept = np.ones(len(table), dtype=bool)
    quiet = replace(table, findings=[])
    for name, sign, values in _conditions(where):
        for place in roles.matches(table.header.titles, name):
            if table.raw[place].joined:
                continue
            column = table.column(place)
            if sign in SIGNS:
                # Its findings and refusals come when the rows are selected.
                with contextlib.suppress(InputError):
                    kept &= compare(quiet, column, sign, values, kept)
            else:
                called = np.logical_or.reduce(column.each_called(listed_values(column, values)))
                kept &= called[column.codes] == (sign == "=")
    return kept


def _named_values(column: Column, wanted: Sequence[str], *, is_private: bool) -> Mask:
    called = column.each_called(wanted)
    for number, (label, flags) in enumerate(zip(wanted, called, strict=True), 1):
        if flags.any():
            continue
        problem = f"no value {quoted(label)}. It holds {column.spellings()}; give one of these to"
        if is_private:
            problem = f"no value like number {number} of those listed. Correct that one in"
        hint = f"For a comparison, write it like {quoted(column.name + '>=15')}."
        advice = hint if label.startswith(("<", ">")) else ""
        raise refusal("no_such_value", f"{column.place} has {problem} ", _WHERE, ".", advice=advice)
    return np.logical_or.reduce(called)


def _listed(table: Table, place: int, condition: _Condition) -> tuple[Mask, str]:
    """Flag the distinct values that a condition lists, and say why it drops a row."""
    column, is_private = table.column(place), is_identifier(table, place)
    wanted, keeps = listed_values(column, condition.values), condition.sign == "="
    reason = f"{column.name} is {'not ' if keeps else ''}{' or '.join(map(quoted, wanted))}"
    if is_private:
        reason = f"{'all but ' if keeps else ''}{_hidden(column.name, len(wanted))}"
    return _named_values(column, wanted, is_private=is_private), reason


def apply_where(table: Table, where: Where) -> tuple[Table, list[Dropped]]:
    """Return the rows that meet every condition, and those that each one drops."""
    kept, dropped = np.ones(len(table), dtype=bool), []
    used = table.used_titles()
    surely_out, errors = np.zeros(len(table), dtype=bool), []
    # Comparisons come last, so that a list can first leave out a value that is no number.
    for condition in sorted(_conditions(where), key=lambda each: each.sign in SIGNS):
        name, sign, values = condition
        place = roles.place_of(table.location, table.header.titles, name)
        column = table.column(place)
        unknown = column.rows_with(is_error)
        if sign in SIGNS:
            meets = compare(table, column, sign, values, kept)
            reason = f"{column.name} is not {sign} {values}"
            lacking = kept & column.rows_with(lacks_number)
            dropped.append(Dropped(table.select(lacking), f"{column.name} is missing"))
            kept &= ~lacking
        else:
            called, reason = _listed(table, place, condition)
            meets = called[column.codes] == (sign == "=")
            unknown &= ~called[column.codes]
        dropped.append(Dropped(table.select(kept & ~meets), reason, asked=True))
        decide(table, "rows left out", "", [reason], declared=True)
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
    table.record(*table.header.warnings_for(used))
    return table.select(kept), [part for part in dropped if len(part.rows)]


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
    totals = np.bincount(keys, np.nan_to_num(sizes))
    for position, size in zip(first_rows(keys), totals, strict=True):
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
        unread = f"row {listing(rows.numbers[np.isnan(sizes)])}"
        rows.record(note("uncounted_rows", f"Left out, with counts that cannot be read: {unread}."))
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
            table.record(note("rows_left_out", f"Left out ({part.reason}): {by_arm}."))
        if lost and not part.asked:
            table.record(lost_clusters(lost, f"with no test to analyse ({part.reason})"))
    return tuple(left_out), tuple(sorted(empty, key=natural_key))
