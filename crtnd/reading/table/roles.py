"""Which column plays which role, from the usual names or the user's own word."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

from crtnd.errors import InputError
from crtnd.options.reading import Choices
from crtnd.reading.formats.cells import given, keyword
from crtnd.reading.vocabulary import RARER, ROLE_NAMES, USUAL
from crtnd.support.text import did_you_mean, named, quoted, tidy

Places: TypeAlias = dict[str, list[int]]

_KNOWN = frozenset().union(*ROLE_NAMES.values())
COUNTS = ("test_positive", "test_negative")
# As in --column count=none: no column has this role.
NONE = "none"
# Any other role is given to a column of a cluster file only if the user says so.
OF_CLUSTERS = ("treated", "start", "person_time")


class Unclear(InputError):
    """A doubt that options settle. `flags` are those options, and `role` any that is open."""

    def __init__(self, message: str, flags: Sequence[str] = (), role: str | None = None) -> None:
        super().__init__(message)
        self.flags, self.role = list(flags), role


def flag(role: str, title: str) -> str:
    """The option that gives a column its role, as a shell needs it."""
    choice = f"{role}={title}"
    return f"--column {choice}" if re.fullmatch(r"[\w=.-]+", choice) else f'--column "{choice}"'


def checked_choices(columns: Choices) -> dict[str, list[str]]:
    """The user's {role: column names}, given as a mapping or as "ROLE=NAME" items."""
    if isinstance(columns, str):
        columns = columns.split(",") if columns else []
    if isinstance(columns, Mapping):
        columns = [f"{role}={name}" for role, names in columns.items() for name in given(names)]
    chosen: dict[str, list[str]] = {}
    for item in columns or []:
        role, _, name = (part.strip() for part in str(item).partition("="))
        if role not in USUAL or not name:
            raise InputError(
                f"--column takes ROLE=NAME; got {quoted(item)}.{did_you_mean(role, USUAL)} "
                f"The roles are {', '.join(USUAL)}."
            )
        names = chosen.setdefault(role, [])
        if name not in names:
            names.append(name)
        if len(names) > 1 and role not in ("cluster", "period"):
            raise InputError(f"--column gives the role {role} twice. Keep one.")
    for one, other in (("treated", "start"), ("test_negative", "total")):
        has_one, has_other = (chosen.get(role, [NONE]) != [NONE] for role in (one, other))
        if has_one and has_other:
            raise InputError(f"--column {other}= stands in place of {one}=. Give one of the two.")
    return chosen


def matches(header: Sequence[str], name: str) -> list[int]:
    """The columns called `name`: to the letter if any is, else ignoring case and punctuation."""
    exactly = [i for i, title in enumerate(header) if title == tidy(str(name))]
    return exactly or [i for i, title in enumerate(header) if keyword(title) == keyword(name)]


def candidates(
    header: Sequence[str], chosen: Mapping[str, list[str]], joined: Collection[int] = ()
) -> Places:
    """The columns that could play each role. A role's own name outranks the others.

    `joined` are the places of a cluster file's columns.
    """
    found = {
        role: [i for name in names for i in matches(header, name)] for role, names in chosen.items()
    }
    taken = {i for places in found.values() for i in places}
    keys = {i: keyword(title) for i, title in enumerate(header) if title and i not in taken}
    keys = {i: key for i, key in keys.items() if key in _KNOWN}
    for role, usual in USUAL.items() if keys else ():
        for names in (usual[:1], usual, RARER[role]):
            if role not in chosen and not found.get(role):
                places = (i for i, key in keys.items() if key in names)
                found[role] = [i for i in places if role in OF_CLUSTERS or i not in joined]
    return {role: found[role] for role in USUAL if found.get(role)}


def recognized(
    header: Sequence[str], chosen: Mapping[str, list[str]], needed: Sequence[str]
) -> int:
    """How many of these names mark a table. A schedule or a summary has starts and totals too."""
    found = candidates(header, chosen)
    weak = {"start", "count", "total"} if "treated" in needed else {"start", "count"}
    return len({places[0] for role, places in found.items() if role in chosen or role not in weak})


def no_such_column(location: str, header: Sequence[str], name: str) -> InputError:
    titles = list(filter(None, header))
    return InputError(
        f"{location} has no column {quoted(name)}.{did_you_mean(str(name), titles)} "
        f"Its columns are {named(titles, 30)}."
    )


def place_of(location: str, header: Sequence[str], name: str) -> int:
    places = matches(header, name)
    if not places:
        raise no_such_column(location, header, name)
    if len(places) > 1:
        raise InputError(f"{location} has several columns called {quoted(name)}. Rename them.")
    return places[0]


def ambiguous(location: str, titles: Sequence[str], role: str) -> Unclear:
    problem = f"{location}: the columns {named(titles)} could each be the {role}."
    if len(set(titles)) < len(titles):
        return Unclear(f"{problem} Rename or delete one.")
    remedy = f"Say which with --column {role}=NAME"
    if role == "cluster":
        remedy += ", or give that once for each if a cluster is their combination"
    if role == "period":
        remedy += ", or give that once for each, as for a year and then a month"
    return Unclear(f"{problem} {remedy}.", ["--column", f"{role}=NAME"], role)


def _missing(location: str, role: str, *, is_trial: bool) -> Unclear:
    remedy = f"Name it with --column {role}=NAME"
    if role == "test_positive" and is_trial:
        remedy += " (or result=NAME, for one row a participant)"
    if role == "test_negative":
        remedy += " (or total=NAME, for tests in all"
        remedy += ", or person_time=NAME)" if is_trial else ")"
    if role == "treated":
        remedy += " (or start=NAME, for each cluster's first treated period)"
    return Unclear(
        f"{location} has no column for {role}. {remedy}.", ["--column", f"{role}=NAME"], role
    )


def _stand_in(role: str, other: str, found: Places, chosen: Mapping[str, list[str]]) -> str:
    """`other` in place of `role`, if the user names it or there is nothing else."""
    return other if other in found and (other in chosen or role not in found) else role


def _outcome_roles(
    location: str, header: Sequence[str], found: Places, chosen: Mapping[str, list[str]]
) -> list[str]:
    """The roles that hold a trial's outcome: two counts, or a result and perhaps its count."""
    counts = ["test_positive", _stand_in("test_negative", "total", found, chosen)]
    if counts[1] not in found and "person_time" in found:
        counts[1] = "person_time"
    results = ["result", "count"] if "count" in chosen and "count" in found else ["result"]
    if "result" in chosen and "total" in chosen and "total" in found:
        raise InputError(
            "--column total= goes with a count of positives. Give test_positive=NAME in place of "
            "result=NAME, or count=NAME if each row stands for several with one result."
        )
    if any(role in chosen and role in found for role in counts if role != "person_time"):
        return counts
    if len(results) > 1 or ("result" in chosen and "result" in found):
        return results
    titles = {role: keyword(header[found[role][0]]) for role in COUNTS if role in found}
    usual = [role for role, title in titles.items() if title in USUAL[role]]
    if "result" not in found or len(usual) == 2:
        return counts
    if usual:
        raise InputError(
            f"{location} has a result column and one column of counts, so its rows could be "
            "participants or clusters. Give --column result=NAME, or name both counts."
        )
    return results


def assign(
    location: str,
    header: Sequence[str],
    chosen: Mapping[str, list[str]],
    needed: Sequence[str],
    joined: Collection[int] = (),
) -> tuple[Places, list[Unclear]]:
    """The columns of the `needed` roles or of their stand-ins, and the doubts that remain.

    A table of tests also gets every column that could be its period.
    """
    for role, names in chosen.items():
        for name in names:
            if name != NONE or role == "cluster":
                place_of(location, header, name)
    found, is_trial = candidates(header, chosen, joined), "treated" in needed
    has_tests = "test_negative" in needed
    wanted = ["cluster"]
    if not is_trial:
        found.pop("person_time", None)
    elif "treated" not in chosen and "period" in found and set(found.get("start", ())) & {*joined}:
        wanted.append("start")
    else:
        wanted.append(_stand_in("treated", "start", found, chosen))
    if has_tests:
        wanted += _outcome_roles(location, header, found, chosen)
    if "start" in wanted:
        wanted.append("period")
    times = found.get("person_time", [])
    if times and ("person_time" in chosen or (len(times) == 1 and "result" not in wanted)):
        wanted.append("person_time")
    places: Places = {}
    doubts = []
    for role in wanted:
        if role not in found:
            doubts.append(_missing(location, role, is_trial=is_trial))
        elif len(found[role]) > 1 and role not in chosen:
            doubts.append(ambiguous(location, [header[i] for i in found[role]], role))
        else:
            places[role] = found[role]
    used = [place for each in places.values() for place in each]
    if len(set(used)) < len(used):
        raise InputError(f"{location}: --column gives one column two roles. Give each its own.")
    if has_tests and "period" not in wanted and "period" in found:
        places["period"] = found["period"]
    return places, doubts


def describe(used: Mapping[str, str | tuple[str, ...]]) -> str:
    roles = (f"{role} = {named(given(names))}" for role, names in used.items())
    return f"Columns: {', '.join(roles)}."
