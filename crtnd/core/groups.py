"""Fit a batch whose replicates differ in shape, as groups of like replicates."""

from collections.abc import Callable

import numpy as np

from crtnd.core.batch import Cause, Estimates, NoEstimate
from crtnd.core.linalg import Array, Integers, Mask


def kept_first(keep: Mask) -> Integers:
    """The positions that each row keeps, in order. Every row keeps as many as the first."""
    return np.argsort(~keep, axis=1, kind="stable")[:, : np.count_nonzero(keep[0])]


def fit_in_groups(shapes: Integers, fit: Callable[[Mask], Estimates]) -> Estimates:
    """Call `fit` on the replicates that share a row of `shapes`, and put the results in order."""
    count = len(shapes)
    numbers: dict[str, Array] = {}
    failures: dict[Cause, Mask] = {}
    cautions: dict[Cause, Mask] = {}
    for shape in sorted(set(map(tuple, shapes.tolist()))):
        members = (shapes == shape).all(axis=1)
        try:
            part = fit(members)
        except NoEstimate as reason:
            failures.setdefault(reason.cause, np.zeros(count, dtype=bool))[members] = True
            continue
        gap_low, gap_high = part.gap or (None, None)
        for name, values in (vars(part) | {"gap_low": gap_low, "gap_high": gap_high}).items():
            if isinstance(values, np.ndarray):
                numbers.setdefault(name, np.full(count, np.nan))[members] = values
        for merged, reasons in ((failures, part.failures), (cautions, part.cautions)):
            for words, mask in reasons.items():
                merged.setdefault(words, np.zeros(count, dtype=bool))[members] = mask

    blank = np.full(count, np.nan)
    return Estimates(
        numbers.get("estimate", blank),
        numbers.get("std_error"),
        numbers.get("low", blank),
        numbers.get("high", blank),
        numbers.get("p_value", blank),
        failures,
        cautions,
        (numbers["gap_low"], numbers["gap_high"]) if "gap_low" in numbers else None,
    )
