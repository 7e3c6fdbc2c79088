"""Exposure time, and the window of it whose effect is estimated.

A cluster-period's exposure time is 1 in its first treated period, 2 in the next, and so on. It is 0
before any treatment, and −1, −2, ... after treatment stops.
"""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from crtnd.core.linalg import Integers, Mask


@dataclass(frozen=True)
class Window:
    """The exposure times from `first` to `last`, which is None for "and all later ones".

    An open window has one effect, the established effect. A closed window has an effect for each
    exposure time, and their mean on the log scale is estimated.
    """

    first: int
    last: int | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read "3+", "1-4" or "4". Anything else raises ValueError."""
        match = re.fullmatch(r"\s*([0-9]{1,6})\s*(?:(\+)|[-–]\s*([0-9]{1,6}))?\s*", text)
        if match:
            first = int(match[1])
            last = None if match[2] else int(match[3] or first)
            if first >= 1 and (last is None or last >= first):
                return cls(first, last)
        raise ValueError(f"{text!r} is not a window of exposure times.")

    def __str__(self) -> str:
        if self.last is None:
            return f"{self.first}+"
        return f"{self.first}-{self.last}" if self.is_average else str(self.first)

    @property
    def is_average(self) -> bool:
        return self.last is not None and self.last > self.first

    def contains(self, times: Integers) -> Mask:
        return (times >= self.first) & (times <= (self.last or np.inf))


def times_since_change(treated: NDArray[Any], steps: Integers | None = None) -> Integers:
    """Count exposure times from arms, whose last axis is the periods.

    `steps[t]` is how many calendar periods lie between periods t − 1 and t, where it is not one.
    """
    times = np.zeros(treated.shape, dtype=int)
    last = times[..., 0].copy()
    for period in range(treated.shape[-1]):
        step = 1 if steps is None else steps[period]
        if_treated = np.where(last > 0, last + step, 1)
        if_untreated = np.where(last < 0, last - step, -np.sign(last))
        last = np.where(treated[..., period] > 0, if_treated, if_untreated)
        times[..., period] = last
    return times
