"""Arms and test results, from the words that people use for them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crtnd.core.linalg import Array, Mask
from crtnd.errors import InputError
from crtnd.options.reading import BaselineOptions
from crtnd.reading.formats.cells import Cell, Column, given, is_missing, keyword
from crtnd.reading.table.roles import Unclear
from crtnd.support.text import listing, plural, quoted

_YES, _NO = {"1", "yes", "y", "true", "t"}, {"0", "no", "n", "false", "f"}
_TREATED = {"intervention", "treated", "treatment"}
_CONTROL = {"control", "untreated", "placebo", "nointervention", "notreatment", "nottreated"}
_PLAIN_ARMS = _YES | _NO | _TREATED | _CONTROL
POSITIVE = _YES | {"positive", "pos", "+", "ve+", "testpositive", "detected", "reactive", "case"}
NEGATIVE = _NO | {
    *("negative", "neg", "-", "ve-", "testnegative", "notdetected", "nonreactive", "control")
}
_INCONCLUSIVE = {
    *("inconclusive", "indeterminate", "equivocal", "invalid", "borderline", "unknown"),
    *("pending", "nottested", "notdone", "undetermined"),
}


@dataclass(frozen=True)
class Meanings:
    """The user's word on which values mean what."""

    treated: Sequence[str]
    control: Sequence[str]
    positive: Sequence[str]
    negative: Sequence[str]
    drop_inconclusive: bool

    @classmethod
    def of(cls, asked: BaselineOptions) -> "Meanings":
        names = ("treated_label", "control_label", "positive_label", "negative_label")
        treated, control, positive, negative = (given(getattr(asked, n, None)) for n in names)
        return cls(treated, control, positive, negative, asked.drop_inconclusive)


def _among(column: Column, keys: set[str]) -> Mask:
    return column.flags(lambda value: keyword(value) in keys)


def plain_arm(cell: Cell) -> bool | None:
    """Whether a cell means treated, if its words say."""
    return keyword(cell) in _YES | _TREATED if keyword(cell) in _PLAIN_ARMS else None


def flag_called(column: Column, labels: Sequence[str], option: str) -> Mask:
    """Which of the distinct values the labels name. Each label must name one."""
    flags = np.zeros(len(column.values), dtype=bool)
    for label in labels:
        called = column.called(label)
        if not called.any():
            raise InputError(
                f"{column.location}: column {quoted(column.name)} has no value {quoted(label)}. It "
                f"holds {column.spellings()}; give one of these to {option}."
            )
        flags |= called
    return flags


def labelled_arms(column: Column, meanings: Meanings) -> tuple[Mask, Mask]:
    """Which of the distinct values the user calls treated, and which control."""
    treated = flag_called(column, meanings.treated, "--treated-label")
    control = flag_called(column, meanings.control, "--control-label")
    if (treated & control).any():
        raise InputError(
            f"{column.spellings(treated & control)} is given as both --treated-label and "
            "--control-label. Correct one."
        )
    return treated, control


def _too_many_arms(column: Column, rest: Mask) -> Unclear:
    """Point at the value, among the `rest`, that is likeliest to be a slip."""
    keys = np.array([keyword(value) for value in column.values])
    sizes = np.bincount(column.codes)
    rows = {key: sizes[keys == key].sum() for key in sorted(set(keys[rest]))}
    rarest = min(rows, key=lambda key: (key in _PLAIN_ARMS, rows[key]))
    position = int(np.argmax((keys == rarest)[column.codes]))
    error = column.error(
        position,
        f"{quoted(column.text(position))} makes more than two arms ({column.spellings()}). "
        "Correct it, or name the arms to compare with --treated-label and --control-label. Each "
        "may repeat, and any other arm is left out.",
    )
    return Unclear(str(error), ["--treated-label", "VALUE", "--control-label", "VALUE"])


def treated_values(column: Column, meanings: Meanings) -> Mask:
    """Which of the distinct values mean treated, in a column where all others mean control."""
    treated, control = labelled_arms(column, meanings)
    rest = ~(treated | control)
    distinct = {keyword(column.values[i]) for i in np.flatnonzero(rest)}
    if meanings.treated and (len(distinct) <= 1 or distinct <= _NO | _CONTROL):
        return treated
    if meanings.control and (len(distinct) <= 1 or distinct <= _YES | _TREATED):
        return rest
    if meanings.treated or meanings.control:
        raise _too_many_arms(column, rest)
    if distinct <= _PLAIN_ARMS:
        return _among(column, _YES | _TREATED)
    if len(distinct) > 2:
        raise _too_many_arms(column, rest)
    # One arm named in plain words settles the other. Codes such as 1 and 2 settle nothing.
    if distinct & _CONTROL or len(distinct) == 1:
        return ~_among(column, _CONTROL)
    if distinct & {"intervention", "treated"}:
        return _among(column, _TREATED)
    raise Unclear(
        f"{column.location}: column {quoted(column.name)} holds {column.spellings()}, which does "
        "not say which arm is treated. Say so with --treated-label VALUE.",
        ["--treated-label", "VALUE"],
    )


def read_arms(column: Column, meanings: Meanings) -> Mask:
    """Which of the distinct values mean treated, in a column that must have both arms."""
    column.refuse(column.flags(is_missing), "the arm is missing. Fill it in.")
    flags = treated_values(column, meanings)
    if flags.all() or not flags.any():
        raise column.error(
            0,
            f"every row is in one arm ({column.spellings()}), of those with a test. A trial needs "
            "both: check this column, and that no filter removed the other.",
        )
    return flags


def result_values(column: Column, meanings: Meanings) -> tuple[Mask, Mask]:
    """Which of the distinct values are positive, and which negative. The rest are no result."""
    positive = _among(column, POSITIVE)
    # A dash is a negative only beside a plus sign; elsewhere it marks a missing value.
    negative = _among(column, NEGATIVE if _among(column, {"+"}).any() else NEGATIVE - {"-"})
    if meanings.positive:
        positive = flag_called(column, meanings.positive, "--positive-label")
        negative &= ~positive
    if meanings.negative:
        negative = flag_called(column, meanings.negative, "--negative-label")
        if meanings.positive and (positive & negative).any():
            raise InputError("--positive-label and --negative-label overlap. Correct one.")
        positive &= ~negative
    unknown = ~(positive | negative | column.flags(is_missing) | _among(column, _INCONCLUSIVE))
    if unknown.any():
        position = int(unknown[column.codes].argmax())
        error = column.error(
            position,
            f"{quoted(column.text(position))} is not a known test result (the column holds "
            f"{column.spellings()}). Correct it, or say what the labels mean with "
            "--positive-label and --negative-label, which may repeat. Write an unclear result as "
            "inconclusive. For counts of positives, give --column test_positive=NAME.",
        )
        raise Unclear(str(error), ["--positive-label", "VALUE", "--negative-label", "VALUE"])
    if not (positive | negative).any():
        raise column.error(0, "no row has a positive or a negative result. Check this column.")
    return positive, negative


def refuse_unclear(column: Column, unclear: Mask, sizes: Array, meanings: Meanings) -> None:
    """Rows with no result are an error, unless they may be dropped."""
    if meanings.drop_inconclusive or not unclear.any():
        return
    missing = column.rows_with(is_missing)
    kinds = {"inconclusive result": unclear & ~missing, "missing result": unclear & missing}
    tally = listing(
        plural(int(sizes[rows].sum()), kind) for kind, rows in kinds.items() if rows.any()
    )
    error = column.error(
        int(unclear.argmax()),
        f"the file has {tally}, starting here. Resolve them, or leave them out with "
        "--drop-inconclusive.",
    )
    raise Unclear(str(error), ["--drop-inconclusive"])
