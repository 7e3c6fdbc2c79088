"""How long each cluster is treated, and how that is shared among strata."""

from collections.abc import Sequence

import numpy as np

from crtnd.core.linalg import Array, Integers
from crtnd.errors import InputError
from crtnd.reading.formats import size_limits


def wedge_durations(steps: Sequence[int], clusters: int) -> Integers:
    """Each cluster's number of treated periods, from the first starters to the never treated."""
    size_limits.check("--steps", len(steps), "periods", "Use fewer.")
    if not 0 < sum(steps) <= clusters or clusters in steps:
        raise InputError(
            f"--steps lists how many of the {clusters} clusters start in each period, as in "
            f"0,3,3,3. They may add up to at most {clusters}, and some period must have both arms."
        )
    return np.repeat(np.arange(len(steps), -1, -1), [*steps, clusters - sum(steps)])


def dealt(durations: Integers, strata: Integers, offsets: Array) -> Integers:
    """The sorted `durations` in the clusters' order, with each stratum's spread over their range.

    A stratum's offset, between 0 and 1, decides which way its shares are rounded.
    """
    places = np.empty(len(strata))
    for code, size in enumerate(np.bincount(strata)):
        places[strata == code] = (np.arange(size) + offsets[code]) / size
    shared = np.empty_like(durations)
    shared[places.argsort(kind="stable")] = durations
    return shared
