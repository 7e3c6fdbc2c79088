"""Exposure time, and the window of it whose effect is estimated.

A cluster-period's exposure time is 1 in its first treated period, 2 in the next, and so on. It is 0
before any treatment, and −1, −2, ... after treatment stops.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from crtnd.core.linalg import Array, Integers, Mask, combine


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

    def first_missing(self, observed_times: Integers) -> int | None:
        """Return the first exposure time that the estimand needs and these times lack, if any."""
        inside = set(observed_times[self.contains(observed_times)].tolist())
        if self.last is None:
            return None if inside else self.first
        return next((time for time in range(self.first, self.last + 1) if time not in inside), None)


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


@dataclass(frozen=True)
class Effects:
    """The effects δ of a model by exposure time, and the weights a of the estimand a′δ.

    There is an effect for each of the `times`. Any time beyond `longest` counts as `longest`.
    `weights` is (replicates, effects).
    """

    times: Integers
    longest: int
    weights: Array

    @classmethod
    def of(cls, windows: Sequence[Window], observed_times: Integers) -> Self:
        """Make the model of a window for each replicate. They are all open or all closed."""
        is_open = windows[0].last is None
        longest = windows[0].first if is_open else observed_times.max(initial=1)
        times = np.union1d(np.minimum(observed_times[observed_times > 0], longest), [longest])
        inside = np.array([window.contains(times) for window in windows])
        return cls(times, longest, inside / np.maximum(inside.sum(axis=1, keepdims=True), 1))

    def indicators(self, times: Integers) -> Array:
        """Return X: these exposure times as indicators of the effects, on a new last axis."""
        return (np.minimum(times, self.longest)[..., None] == self.times).astype(float)

    def split(self, times: Integers) -> tuple[Array, Array]:
        """Split X, for (replicates, cells), into the estimand's column and the nuisance columns.

        The first is 1 inside the window. The others are X·N, as (replicates, columns, cells), where
        N spans the vectors orthogonal to a: each effect but the window's first, less the first if
        it is inside the window too.
        """
        columns = self.indicators(times).mT
        inside = self.weights > 0
        first = inside.argmax(axis=1)
        nuisance = columns - inside[..., None] * columns[np.arange(len(first)), first][:, None]
        others = np.arange(len(self.times)) != first[:, None]
        shape = len(times), len(self.times) - 1, times.shape[1]
        return combine(inside.astype(float), columns), nuisance[others].reshape(shape)
