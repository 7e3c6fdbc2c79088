"""Arms and test results, from the words that people use for them."""

import numpy as np

from crtnd.core.linalg import Mask
from crtnd.errors import InputError
from crtnd.reading.cells import Cell, Column, Labelled, as_text, is_missing, keyword
from crtnd.text import listing, named, plural, quoted

_YES, _NO = {"1", "yes", "y", "true", "t"}, {"0", "no", "n", "false", "f"}
_TREATED = {"intervention", "treated", "treatment"}
_CONTROL = {"control", "untreated", "placebo", "nointervention", "notreatment", "nottreated"}
_POSITIVE = {"positive", "pos", "+", "ve+", "testpositive", "detected", "reactive", "case"}
_NEGATIVE = {"negative", "neg", "-", "ve-", "testnegative", "notdetected", "nonreactive", "control"}
_INCONCLUSIVE = {
    *("inconclusive", "indeterminate", "equivocal", "invalid", "borderline", "unknown"),
    *("pending", "nottested", "notdone", "undetermined"),
}


def _is_called(cell: Cell, label: str) -> bool:
    names = [cell, cell.code] if isinstance(cell, Labelled) else [cell]
    return keyword(label) in map(keyword, names)


def _spellings(column: Column, flags: list[bool]) -> str:
    return named(sorted({as_text(v) for v, flag in zip(column.values, flags, strict=True) if flag}))


def _flag_called(column: Column, label: str, option: str) -> list[bool]:
    flags = [_is_called(value, label) for value in column.values]
    if not any(flags):
        raise InputError(
            f"{column.source}: column {quoted(column.name)} has no value {quoted(label)}. It holds "
            f"{_spellings(column, [True] * len(flags))}; give one of these as {option}."
        )
    return flags


def _treated_flags(column: Column, keys: list[str], label: str | None) -> list[bool]:
    distinct = set(keys)
    if label is None and distinct <= _YES | _NO | _TREATED | _CONTROL:
        return [key in _YES | _TREATED for key in keys]
    if len(distinct) > 2:
        counts = dict.fromkeys(sorted(distinct), 0)
        for key, count in zip(keys, np.bincount(column.codes), strict=True):
            counts[key] += count
        rarest = min(counts, key=lambda k: (k in _YES | _NO | _TREATED | _CONTROL, counts[k]))
        column.refuse(
            [key == rarest for key in keys],
            f"VALUE makes more than two arms ({_spellings(column, [True] * len(keys))}). "
            "Correct it, or keep the two arms to compare.",
        )
    if label is not None:
        return _flag_called(column, label, "--treated-label")
    # One arm named in plain words settles the other. Codes such as 1 and 2 settle nothing.
    if distinct & _CONTROL or len(distinct) == 1:
        return [key not in _CONTROL for key in keys]
    if distinct & {"intervention", "treated"}:
        return [key in _TREATED for key in keys]
    raise InputError(
        f"{column.source}: column {quoted(column.name)} holds "
        f"{_spellings(column, [True] * len(keys))}, which does not say which arm is treated. "
        "Say so with --treated-label VALUE."
    )


def read_arms(column: Column, label: str | None) -> tuple[Mask, str]:
    """Which rows are treated, and a note of how the labels were read."""
    column.refuse([*map(is_missing, column.values)], "the arm is missing. Fill it in.")
    flags = _treated_flags(column, [*map(keyword, column.values)], label)
    others = [not flag for flag in flags]
    if not (any(flags) and any(others)):
        raise column.error(
            0,
            f"every row is in one arm ({_spellings(column, [True] * len(flags))}). A trial needs "
            "both: check this column, and that the export was not filtered.",
        )
    note = f"Treated: {_spellings(column, flags)}. Control: {_spellings(column, others)}."
    return column.where(flags), note


def read_results(
    column: Column, positive_label: str | None, negative_label: str | None, *, drop: bool
) -> tuple[Mask, Mask, list[str]]:
    """Which rows are positive, which are negative, and notes. The rest have no result."""
    keys = [*map(keyword, column.values)]
    positive = [key in _YES | _POSITIVE for key in keys]
    # A dash is a negative only beside a plus sign; elsewhere it marks a missing value.
    negative = [key in _NO | _NEGATIVE and (key != "-" or "+" in keys) for key in keys]
    if positive_label is not None:
        positive = _flag_called(column, positive_label, "--positive-label")
        negative = [n and not p for n, p in zip(negative, positive, strict=True)]
    if negative_label is not None:
        negative = _flag_called(column, negative_label, "--negative-label")
        if positive_label is not None and positive == negative:
            raise InputError("--positive-label and --negative-label are the same. Correct one.")
        positive = [p and not n for n, p in zip(negative, positive, strict=True)]
    unclear = [not (p or n) for p, n in zip(positive, negative, strict=True)]
    column.refuse(
        [
            flag and not (is_missing(value) or key in _INCONCLUSIVE)
            for flag, value, key in zip(unclear, column.values, keys, strict=True)
        ],
        "VALUE is not a known test result. Correct it, or say what the labels mean with "
        "--positive-label and --negative-label. Write an unclear result as inconclusive.",
    )
    notes = [
        f"Positive: {_spellings(column, positive) or 'none'}. "
        f"Negative: {_spellings(column, negative) or 'none'}."
    ]
    rows = column.where(unclear)
    if rows.all():
        raise column.error(0, "no row has a positive or a negative result. Check this column.")
    if rows.any():
        missing = int(np.sum(rows & column.where([*map(is_missing, column.values)])))
        kinds = ((int(rows.sum()) - missing, "inconclusive"), (missing, "missing"))
        tally = listing(plural(count, f"{kind} result") for count, kind in kinds if count)
        if not drop:
            raise column.error(
                int(rows.argmax()),
                f"the file has {tally}, starting here. Resolve them, or leave them out with "
                "--drop-inconclusive.",
            )
        notes.append(f"Left out, as asked: {tally}.")
    return column.where(positive), column.where(negative), notes
