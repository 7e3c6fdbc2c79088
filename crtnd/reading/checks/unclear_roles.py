"""One message for all that is unclear in a file, with the options that would settle it."""

import os
import shlex
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from crtnd.errors import InputError
from crtnd.reading.formats.cells import Column, combine, given, is_missing
from crtnd.reading.table import roles
from crtnd.reading.table.arms_and_results import (
    Meanings,
    refuse_unclear,
    result_values,
    treated_values,
)
from crtnd.reading.table.data_rows import Table
from crtnd.reading.table.roles import Unclear
from crtnd.support.text import listing, quoted

_FEW = 5
_MOST_SHOWN = 30


def _spare_columns(table: Table, most_values: int) -> dict[int, Column]:
    places = (i for i in table.spare_places()[:200] if len(table.raw[i].values) <= most_values)
    return {place: table.column(place) for place in places}


def _is_constant(column: Column, within: Column) -> bool:
    stated = ~column.rows_with(is_missing)
    pairs = combine(within.codes[stated], column.codes[stated])
    return bool(pairs.max(initial=0) < len(np.unique(within.codes[stated])))


def _likely_places(table: Table) -> dict[str, list[int]]:
    """From their values: an arm is the same throughout a cluster, and a result is not."""
    few = {
        place: column
        for place, column in _spare_columns(table, _FEW + 1).items()
        if 2 <= np.sum(~column.flags(is_missing)) <= _FEW
    }
    likely = {}
    if "cluster" in table:
        cluster = table["cluster"]
    else:
        arms = table.all_for("treated") or few.values()
        likely["cluster"] = [
            place
            for place, column in _spare_columns(table, len(table) // 2).items()
            if len(column.values) > _FEW and any(_is_constant(arm, column) for arm in arms)
        ]
        if not likely["cluster"]:
            return {}
        cluster = table.column(likely["cluster"][0])
    likely["treated"] = [place for place, column in few.items() if _is_constant(column, cluster)]
    likely["result"] = [place for place in few if place not in likely["treated"]]
    return likely


def _with_guesses(table: Table, doubts: list[Unclear]) -> tuple[Table, list[Unclear]]:
    """Name the likely columns. Where there is just one, go on as if the user had named it."""
    likely, titles = _likely_places(table), table.header.titles
    open_roles = [doubt.role for doubt in doubts]
    if set(roles.COUNTS) <= set(open_roles) and likely.get("result"):
        message = (
            f"{table.location} has no column for result. Name it with --column result=NAME, or for "
            "rows of counts, give test_positive=NAME and test_negative=NAME."
        )
        doubts = [doubt for doubt in doubts if doubt.role not in roles.COUNTS]
        doubts.append(Unclear(message, ["--column", "result=NAME"], role="result"))
    places, guessed = dict(table.places), []
    for doubt in doubts:
        found = likely.get(doubt.role or "", [])
        if found and doubt.flags:
            flags = doubt.flags
            if len(found) == 1:
                places[str(doubt.role)] = found
                flags = ["--column", f"{doubt.role}={titles[found[0]]}"]
            hint = f"By its values it could be {' or '.join(quoted(titles[i]) for i in found[:6])}."
            doubt = Unclear(f"{doubt} {hint}", flags, role=doubt.role)
        guessed.append(doubt)
    return replace(table, places=places), guessed


def _check_results(column: Column, meanings: Meanings) -> None:
    positive, negative = result_values(column, meanings)
    refuse_unclear(
        column, ~(positive | negative)[column.codes], np.ones(len(column.codes)), meanings
    )


def _check_dropping(column: Column, meanings: Meanings) -> None:
    refuse_unclear(column, column.rows_with(is_missing), np.ones(len(column.codes)), meanings)


def _check_period(table: Table) -> None:
    periods = table.all_for("period")
    if len(periods) > 1 and not _is_constant(table["treated"], table["cluster"]):
        raise roles.ambiguous(table.location, [column.name for column in periods], "period")


def _label_doubts(table: Table, meanings: Meanings) -> list[Unclear]:
    checks: list[Callable[[], object]] = []
    if "treated" in table and not (meanings.treated and meanings.control):
        arms = table["treated"]
        checks.append(partial(treated_values, arms.select(~arms.rows_with(is_missing)), meanings))
    if "result" in table:
        checks.append(partial(_check_results, table["result"], meanings))
        checks.append(partial(_check_dropping, table["result"], meanings))
    if "treated" in table and "cluster" in table:
        checks.append(partial(_check_period, table))
    doubts = []
    for check in checks:
        try:
            check()
        except Unclear as doubt:
            doubts.append(doubt)
        except InputError:
            continue  # No option settles it, and it may go once the others are settled.
    return doubts


def _columns(table: Table) -> str:
    """The columns' names, with the values of those that could be arms or results."""
    few = _spare_columns(table, _FEW) if len(table) > 2 * _FEW else {}
    shown = [
        f"{quoted(title)} ({few[i].spellings()})" if i in few else quoted(title)
        for i, title in enumerate(table.header.titles)
        if title
    ]
    hidden = (note for note in table.header.grid.notes if "--sheet" in note)
    return " ".join([f"Its columns are {listing(shown, _MOST_SHOWN)}.", *hidden])


def _flags(options: Mapping[str, object]) -> list[str]:
    flags = []
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, bool):
            flags += [flag] if value else []
        else:
            flags += [word for each in given(value) if each for word in (flag, each)]
    return flags


def unclear_roles(table: Table) -> InputError:
    """For a table that is no trial."""
    return InputError(" ".join([*map(str, table.doubts), _columns(table)]))


def unclear_trial(
    table: Table,
    doubts: list[Unclear],
    meanings: Meanings,
    data: object,
    options: Mapping[str, object],
) -> InputError:
    """These doubts and any more that the labels raise. `options` are those already given."""
    columns = [_columns(table)] if table.doubts else []
    if table.doubts:
        table, doubts = _with_guesses(table, doubts)
    for doubt in _label_doubts(table, meanings):
        if all(doubt.flags != known.flags for known in doubts):
            doubts = [*doubts, doubt]
    if len(doubts) == 1:
        return InputError(" ".join([str(doubts[0]), *columns]))
    chosen = [f"{role}={name}" for role, names in table.chosen.items() for name in names]
    flags = [*_flags({"column": chosen, **options}), *(f for doubt in doubts for f in doubt.flags)]
    file = os.fspath(data) if isinstance(data, str | os.PathLike) else "FILE"
    unnamed = {doubt.role for doubt in doubts} - table.places.keys()
    if unnamed & {"treated", "result"}:
        columns.append(
            "Codes such as 1 and 2 also need --treated-label, or --positive-label and "
            "--negative-label."
        )
    lines = [
        f"{table.location} leaves {len(doubts)} things unclear.",
        *(f"- {str(doubt).replace(table.location, 'The table', 1)}" for doubt in doubts),
        *columns,
        "Check this command, fill in any NAME or VALUE, and add your other options:",
        f"  {shlex.join(['crtnd', 'analyze', file, *flags])}",
    ]
    return InputError("\n".join(lines))
