"""The record of what the reader settles, and its views: notes, warnings and a strict reading.

A guess stands only if no rival reading gives another answer. Otherwise it is warned of, with the
rival and the option that decides.
"""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Literal

from crtnd.errors import InputError
from crtnd.reading.formats.cells import keyword
from crtnd.reading.table import roles
from crtnd.reading.table.data_rows import Table
from crtnd.support.text import listing, quoted
from crtnd.trial import Decision


def decide(
    table: Table,
    what: str,
    option: str,
    values: Sequence[str],
    *,
    setting: Sequence[str] | None = None,
    declared: bool = False,
    certain: bool = False,
    must_declare: bool = False,
    note: str = "",
    rival: str = "",
) -> None:
    """Record a decision, merged with any earlier one on the same thing. A rival makes a guess."""
    how: Literal["declared", "certain", "guessed"] = "guessed"
    if declared or (certain and not rival):
        how = "declared" if declared else "certain"
    for earlier in [each for each in table.decisions if option and each.what == what]:
        table.decisions.remove(earlier)
        note, rival = note or earlier.note, f"{earlier.rival} {rival}".strip()
        how = "guessed" if rival and not declared else how
    setting = tuple(values if setting is None else setting)
    table.decisions.append(
        Decision(what, ", ".join(values), how, option, setting, must_declare, note, rival)
    )


def decide_role(table: Table, role: str, rival: str = "") -> None:
    """Record which columns have a role, or that none has."""
    titles = table.titles_of(role)
    decide(
        table,
        f"{role} column",
        "columns",
        titles or [roles.NONE],
        setting=[f"{role}={title}" for title in titles or [roles.NONE]],
        declared=role in table.chosen,
        certain=all(keyword(title) == keyword(role) for title in titles),
        must_declare=bool(titles),
        rival=rival,
    )


def decide_labels(table: Table, labels: Mapping[str, tuple[Sequence[str], Sequence[str]]]) -> None:
    """Record two opposite meanings, each with the file's values for it and the user's labels."""
    is_implied = any(typed for _, typed in labels.values())
    for meaning, (values, typed) in labels.items():
        decide(
            table,
            f"{meaning} label",
            f"{meaning}_label",
            values,
            declared=bool(typed),
            certain=not values or (is_implied and len(values) == 1 and "treated" in labels),
        )
    sentences = (
        f"{meaning.capitalize()}: {listing(map(quoted, values)) or 'none'}."
        for meaning, (values, _) in labels.items()
    )
    table.decisions[-1] = replace(table.decisions[-1], note=" ".join(sentences))


def notes_of(table: Table) -> list[str]:
    """A rival to what the user declared is only noted."""
    notes = [each.note for each in table.decisions]
    notes += [each.rival for each in table.decisions if each.how == "declared"]
    return list(dict.fromkeys(filter(None, [*notes, *table.notes])))


def warnings_of(table: Table) -> list[str]:
    rivals = [each.rival for each in table.decisions if each.how == "guessed"]
    return list(dict.fromkeys(filter(None, [*rivals, *table.warnings])))


def order_flag(names: Sequence[str]) -> str:
    return f'--period-order "{",".join(names)}"'


def _flags(decision: Decision) -> list[str]:
    if decision.option == "period_order":
        return [order_flag(decision.setting)]
    flag = "--column" if decision.option == "columns" else f"--{decision.option.replace('_', '-')}"
    return [shlex.join([flag, value]) for value in decision.setting]


def refuse_undeclared(location: str, decisions: Iterable[Decision]) -> None:
    undeclared = [
        each
        for each in decisions
        if each.how == "guessed" or (each.how == "certain" and each.must_declare)
    ]
    if undeclared:
        flags = " ".join(flag for each in undeclared for flag in _flags(each))
        rivals = "".join(f" {each.rival}" for each in undeclared if each.rival)
        raise InputError(
            f"{location}: a strict reading guesses nothing, and nothing declares its "
            f"{listing((each.what for each in undeclared), 20)}.{rivals} Have --save-plan write a "
            f"plan from a run that is not strict, or check these options and add them:\n  {flags}"
        )


def guessed_roles(table: Table) -> str:
    """A sentence to follow a refusal, whose cause may be a column that was wrongly taken."""
    guesses = [
        f"{listing(map(quoted, table.titles_of(role)))} for {role}"
        for role in table.places
        if role not in table.chosen and keyword(table.titles_of(role)[0]) != keyword(role)
    ]
    if not guesses:
        return ""
    return f" By their names, crtnd took the columns {listing(guesses)}; --column names others."
