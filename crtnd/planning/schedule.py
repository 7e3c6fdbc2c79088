"""How long each cluster is treated, and how that is shared among strata."""

from collections.abc import Sequence

import numpy as np

from crtnd.core.linalg import Array, Integers
from crtnd.errors import refusal
from crtnd.findings import OptionName, Remedy
from crtnd.reading.formats import size_limits


def all_steps(steps: tuple[int, ...], periods: int | None) -> tuple[int, ...]:
    """Return a stepped wedge's steps, with a 0 for each further period of follow-up."""
    size_limits.check("The plan", periods or 0, "periods", "Use fewer.")
    if not (steps and periods):
        return steps
    if periods < len(steps):
        problem = f"The steps take {len(steps)} periods, and the trial has only {periods}."
        advice = "Give fewer steps, or at least ", Remedy(periods=len(steps)), "."
        raise refusal("more_steps_than_periods", problem, advice=advice)
    return (*steps, *[0] * (periods - len(steps)))


def wedge_durations(steps: Sequence[int], clusters: int) -> Integers:
    """Return each cluster's number of treated periods, from the most to the fewest."""
    size_limits.check("The stepped wedge", len(steps), "periods", "Use fewer.")
    if not 0 < sum(steps) <= clusters or clusters in steps:
        rule = f"Their sum is {sum(steps)}, and must be between 1 and the {clusters} clusters."
        if clusters in steps and sum(steps) == clusters:
            rule = "All the clusters start in one period, so no period has both arms."
        meaning = " lists how many clusters start treatment in each period, as in 0,3,3,3. "
        raise refusal("bad_steps", OptionName("steps"), meaning, rule)
    return np.repeat(np.arange(len(steps), -1, -1), [*steps, clusters - sum(steps)])


def shared_among_strata(durations: Integers, strata: Integers, offsets: Array) -> Integers:
    """Put the sorted `durations` in the clusters' order, so that each stratum spans their range.

    A stratum's offset, between 0 and 1, decides which way its shares are rounded.
    """
    places = np.empty(len(strata))
    for code, size in enumerate(np.bincount(strata)):
        places[strata == code] = (np.arange(size) + offsets[code]) / size
    shared = np.empty_like(durations)
    shared[places.argsort(kind="stable")] = durations
    return shared
