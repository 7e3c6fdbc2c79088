"""Which column plays which role, from the usual names or the user's own word."""

from collections.abc import Mapping, Sequence

from crtnd.errors import InputError
from crtnd.reading.cells import keyword
from crtnd.text import did_you_mean, named, quoted, tidy

_USUAL_NAMES = {
    "cluster": "cluster clusterid clustername clusterno clusternumber clustercode clust village "
    "villageid villagename neighbourhood neighborhood community site siteid area ward",
    "treated": "treated arm studyarm trialarm treatmentarm intervention treatment treat trt group "
    "treatmentgroup studygroup allocation assignment",
    "test_positive": "testpositive testpositives testpos positive positives pos cases npositive "
    "npos ncases test+",
    "test_negative": "testnegative testnegatives testneg negative negatives neg controls nnegative "
    "nneg ncontrols ofi test-",
    "result": "result testresult labresult pcrresult outcome",
    "period": "period timeperiod studyperiod month yearmonth quarter week year time wave date",
}
ALIASES = {role: names.split() for role, names in _USUAL_NAMES.items()}
COUNTS = ("test_positive", "test_negative")


def checked_choices(columns: Mapping[str, str] | Sequence[str] | None) -> dict[str, str]:
    """The user's {role: column name}, given as such or as "ROLE=NAME" items."""
    if isinstance(columns, str):
        columns = columns.split(",") if columns else []
    if isinstance(columns, Mapping):
        columns = [f"{role}={name}" for role, name in columns.items()]
    chosen: dict[str, str] = {}
    for item in columns or []:
        role, _, name = (part.strip() for part in item.partition("="))
        if role not in ALIASES or not name:
            raise InputError(
                f"--column takes ROLE=NAME; got {quoted(item)}.{did_you_mean(role, ALIASES)} "
                f"The roles are {', '.join(ALIASES)}."
            )
        if chosen.setdefault(role, name) != name:
            raise InputError(f"--column gives the role {role} twice. Keep one.")
    return chosen


def matches(header: Sequence[str], name: str) -> list[int]:
    """The columns called `name`: to the letter if any is, else ignoring case and punctuation."""
    exactly = [i for i, title in enumerate(header) if title == tidy(str(name))]
    return exactly or [i for i, title in enumerate(header) if keyword(title) == keyword(name)]


def candidates(header: Sequence[str], chosen: Mapping[str, str]) -> dict[str, list[int]]:
    """The columns that could play each role. A role's own name outranks its aliases."""
    found = {role: matches(header, name) for role, name in chosen.items()}
    taken = {i for places in found.values() for i in places}
    keys = {i: keyword(title) for i, title in enumerate(header) if i not in taken}
    for role, aliases in ALIASES.items():
        if role not in chosen:
            own = [i for i, key in keys.items() if key == aliases[0]]
            found[role] = own or [i for i, key in keys.items() if key in aliases]
    return {role: found[role] for role in ALIASES if found[role]}


def no_such_column(where: str, header: Sequence[str], name: str) -> InputError:
    titles = list(filter(None, header))
    return InputError(
        f"{where} has no column {quoted(name)}.{did_you_mean(str(name), titles)} "
        f"Its columns are {named(titles, 30)}."
    )


def ambiguous(where: str, header: Sequence[str], role: str, places: Sequence[int]) -> InputError:
    titles = [header[i] for i in places]
    remedy = f"Say which with --column {role}=NAME."
    if len(set(titles)) < len(titles):
        remedy = "Rename or delete one."
    return InputError(f"{where}: the columns {named(titles)} could each be the {role}. {remedy}")


def assign(
    where: str, header: Sequence[str], chosen: Mapping[str, str], needed: Sequence[str]
) -> dict[str, int]:
    """One column for each needed role. Where a trial has no counts, `result` stands for them."""
    found = candidates(header, chosen)
    for role, name in chosen.items():
        if role not in found:
            raise no_such_column(where, header, name)
    is_trial, counted = "treated" in needed, any(role in found for role in COUNTS)
    if is_trial and "result" in found and not any(role in chosen for role in COUNTS):
        if "result" in chosen or not counted:
            needed = [role for role in needed if role not in COUNTS] + ["result"]
        elif not all(role in found for role in COUNTS):
            raise InputError(
                f"{where} has a result column and one column of counts, so its rows could be "
                "participants or clusters. Give --column result=NAME, or name both counts."
            )
    for role in needed:
        if role not in found:
            other = " (or result=NAME, for one row a participant)" * (is_trial and role in COUNTS)
            raise InputError(
                f"{where} has no column for {role}. Name it with --column {role}=NAME{other}. "
                f"Its columns are {named(filter(None, header), 30)}."
            )
        if len(found[role]) > 1:
            raise ambiguous(where, header, role, found[role])
    places = {role: found[role][0] for role in needed}
    if len(set(places.values())) < len(places):
        raise InputError(f"{where}: --column gives one column two roles. Give each its own.")
    return places


def describe(used: Mapping[str, str]) -> str:
    return f"Columns: {', '.join(f'{role} = {quoted(name)}' for role, name in used.items())}."
