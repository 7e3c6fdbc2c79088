"""Each row's positives and negatives, from whichever columns give them."""

from dataclasses import replace

import numpy as np

from crtnd.columns import varies_within
from crtnd.core.linalg import Array, Integers, Mask
from crtnd.errors import refusal
from crtnd.findings import Finding, Message, Part, Remedy, note, warning
from crtnd.reading import vocabulary
from crtnd.reading.checks.decisions import decide_role
from crtnd.reading.formats.cells import combine, is_missing, keyword
from crtnd.reading.table import numbers, roles
from crtnd.reading.table.data_rows import Table
from crtnd.reading.table.missing_codes import count_doubts
from crtnd.reading.table.numbers import is_number, legible_counts, parse, parse_counts
from crtnd.reading.vocabulary import ROLE_NAMES, mentions
from crtnd.support.text import named, plural, quoted

_MEANINGS = {"total": "the number tested", "test_negative": "the test-negatives"}
# A column with more values than this describes participants, not bands of them.
_MOST_BANDS = 12
_MOST_ROWS_OF_BANDS = 200


def counts_of(table: Table, role: str) -> Array:
    """Read each row's count from the column with this role."""
    column = table[role]
    values, findings = parse_counts(column, table.notation)
    are_round = any((f.code, f.level) == ("thousands_guessed", "warning") for f in findings)
    # No trial has round thousands of cases throughout, but a comma that splits is no decimal.
    if are_round and role in ("test_positive", "count") and table.notation.delimiter != ",":
        numbers.refuse_unclear_mark(column, column.flags(lambda cell: cell != "0"))
    table.record(*findings, *count_doubts(column, values))
    return values


def person_time(table: Table, is_used: Mask, repeated: str | None) -> Array:
    """Read each row's person-time, which the rows that `is_used` must have.

    A figure that every row of a cluster-period repeats is shared among them, unless `repeated` is
    "sum".
    """
    column = table["person_time"]
    values, findings = parse(column, table.notation, "person-time")
    problem = "is negative. Enter the person-time, 0 or more."
    column.refuse_value(values < 0, "negative_number", problem)
    # The facts name the column, so that these are also told beside the test-negative results.
    facts = {"column": column.name}
    table.record(*(finding.but(facts=facts | dict(finding.facts)) for finding in findings))
    times = values[column.codes]
    if (impossible := is_used & (times == 0)).any():
        problem = "the row has tests but no person-time. Correct it."
        raise column.error(int(impossible.argmax()), "no_person_time", problem)
    cells = table.cell_keys()
    sizes = np.bincount(cells)
    if table.is_joined("person_time"):
        return times / sizes[cells]
    if repeated == "sum" or sizes.max() == 1 or varies_within(column.codes, cells):
        return times
    # One figure for the whole table, such as a year for each person, is likelier each row's own.
    is_own = len(column.values) == 1 and not repeated
    once, added = (Remedy(repeated_person_time=word) for word in ("once", "sum"))
    guess = (note if is_own and "result" in table else warning)(
        "repeated_person_time",
        f"Column {quoted(column.name)} is the same in all the rows of a cluster-period, and was "
        f"counted once for {'each row' if is_own else 'them all'}.",
        advice=("If it is each row's own, give ", added, "; if not, ", once, "."),
        is_guess=True,
        keep=added if is_own else once,
        facts=facts,
    )
    table.record(guess)
    return times if is_own else times / sizes[cells]


def _seems_time(title: str) -> bool:
    is_of_tests = mentions(title, vocabulary.TESTS | vocabulary.NEGATIVES)
    return mentions(title, vocabulary.TIME_AT_RISK) and not is_of_tests


def _seems_total(table: Table, positives: Array, negatives: Array) -> bool:
    """Say whether the column that was given as the negatives seems to hold all the tests."""
    title = table["test_negative"].name
    could_be = positives.any() and (negatives >= positives).all()
    if not could_be or mentions(title, vocabulary.NEGATIVES):
        return False
    if keyword(title) in ROLE_NAMES["total"] or mentions(title, vocabulary.ALL_TESTS):
        return True
    others = (legible_counts(table.column(i), table.notation) for i in table.spare_places())
    return any((counts == negatives - positives).all() for counts in others)


def read_counts(table: Table) -> tuple[Array, Array]:
    """Read the positives and the negatives of a table of counts."""
    positives = counts_of(table, "test_positive")
    role = "total" if "total" in table else "test_negative"
    counts, title = counts_of(table, role), table[role].name
    opening = f"Column {quoted(title)} was read as {_MEANINGS[role]}, but seems to"
    if _seems_time(title):
        advice = ("If so, give ", roles.remedy("person_time", title), ", for a rate ratio.")
        problem = f"{opening} be person-time or a population."
        table.record(warning("time_as_tests", problem, advice=advice, is_guess=True))
    if role == "test_negative":
        if _seems_total(table, positives, counts):
            advice = ("If so, give ", roles.remedy("total", title), ".")
            problem = f"{opening} count all tests, positives too."
            table.record(warning("totals_as_negatives", problem, advice=advice, is_guess=True))
        return positives, counts
    if (counts < positives).any():
        position = int(np.argmin(counts - positives))
        raise table["total"].error(
            position,
            "total_below_positives",
            f"the total is less than the row's {positives[position]:,.0f} positives. Correct it, "
            "or if this column holds the negatives, give ",
            roles.remedy("test_negative", title),
            ".",
            advice=("If it holds person-time, give ", roles.remedy("person_time", title), "."),
        )
    difference = f"{quoted(title)} less {quoted(table['test_positive'].name)}"
    table.record(note("negatives_from_total", f"The test-negatives are {difference}."))
    return positives, counts - positives


def summed_rows(table: Table) -> Finding:
    """Make the note that rows of counts were added up."""
    rows = plural(len(table), "row")
    return note("rows_summed", f"The {rows} of counts were added up, as asked.")


def legible_sizes(table: Table) -> Array:
    """Return how many participants each row stands for, or NaN where that cannot be read."""
    for role in ("total", "count"):
        if role in table:
            return legible_counts(table[role], table.notation)
    if "test_positive" not in table:
        return np.ones(len(table))
    counts = [legible_counts(table[r], table.notation) for r in roles.COUNTS if r in table]
    return np.sum(counts, axis=0)


def _could_count(table: Table, place: int) -> bool:
    """Say whether a column could count participants, and is neither a row number nor a flag."""
    raw = table.raw[place]
    if raw.joined or len(raw.values) > max(len(table) / 2, 20_000):
        return False
    column = table.column(place)
    counts = legible_counts(column, table.notation)[~column.rows_with(is_missing)]
    if not len(counts) or np.isnan(counts).any() or counts.max() <= 1:
        return False
    return not np.array_equal(np.sort(counts), counts.min() + np.arange(len(counts)))


def _could_be_counted(table: Table, places: list[int]) -> Message:
    """Say that these columns may count participants, with the options for each reading."""
    titles, result = [table.header.titles[i] for i in places], table["result"]
    count = roles.remedy("count", titles[0]) if len(titles) == 1 else roles.naming("count")
    advice: list[Part] = ["If all have the row's result, give ", count]
    if any(map(is_number, result.values)):
        events = Remedy(columns={"test_positive": result.name, "total": titles[0]}, sum_rows=True)
        advice += [f". If {quoted(result.name)} counts the positives among them, give ", events]
    advice += [". If each row is one participant, give ", roles.remedy("count", roles.NONE), "."]
    problem = f"{named(titles)} may say how many participants a row stands for."
    return Message(problem, advice=advice)


def _tabulated_counts(table: Table, cells: Integers, keys: Integers) -> list[int]:
    """Find the columns that could be the counts, if the other columns make a table of frequencies.

    Such a table has one row for most combinations of cluster-period, result and band, never two.
    """
    sizes, n_cells = np.bincount(keys), int(cells.max()) + 1
    if sizes.max() > _MOST_ROWS_OF_BANDS:
        return []
    counts = [i for i in table.spare_places() if _could_count(table, i)]
    # Bands that no column names show as the same number of rows for every result.
    even = n_cells >= 4 and len(sizes) >= 2 * n_cells and sizes.min() == sizes.max()
    if even or sizes.max() == 1:
        return counts
    few = (i for i in table.spare_places() if len(table.raw[i].values) <= _MOST_BANDS)
    bands = [i for i in few if varies_within(table.column(i).codes, cells)]
    if len(bands) > _MOST_BANDS:
        return []
    found = []
    for place in counts:
        kinds = combine(table["result"].codes, *(table.raw[i].codes for i in bands if i != place))
        never_two = combine(cells, kinds).max() + 1 == len(table)
        if never_two and 2 * len(table) >= n_cells * (kinds.max() + 1):
            found.append(place)
    return found


def with_count_column(table: Table) -> Table:
    """Make sure that rows with a result are participants, or else find how many each stands for."""
    if "result" not in table or "count" in table.chosen:
        return table
    titles, result = table.header.titles, table["result"]
    names = ROLE_NAMES["count"] | ROLE_NAMES["total"]
    by_name = [i for i in table.spare_places() if keyword(titles[i]) in names]
    by_name = [i for i in by_name if _could_count(table, i)]
    not_single = f"{table.location}: its rows may not be single participants. "
    cells = combine(table["cluster"].codes, *(each.codes for each in table.all_for("period")))
    keys = combine(cells, result.codes)
    by_shape = _tabulated_counts(table, cells, keys)
    if places := [i for i in by_shape if i in by_name] or by_shape:
        # With one row per cluster-period, a result of 0 or 1 could as well be a count of positives.
        are_results = keys.max() > cells.max() or not any(map(is_number, result.values))
        plainly_counts = len(places) == 1 and keyword(titles[places[0]]) in ROLE_NAMES["count"]
        if are_results and plainly_counts and keys.max() + 1 == len(table):
            return replace(table, places=table.places | {"count": places})
        raise refusal("possible_frequencies", not_single, _could_be_counted(table, places))
    # What is the same throughout a cluster-period describes it, as its size does.
    if places := [i for i in by_name if varies_within(table.column(i).codes, cells)]:
        doubt = _could_be_counted(table, places)
        if result.flags(is_number).sum() > 2:
            raise refusal("possible_frequencies", not_single, doubt)
        opening = "Each row was counted as one participant, but "
        guess = warning("possible_frequencies", opening, *doubt.parts, advice=doubt.advice[1:])
        decide_role(table, "count", guess)
    return table
