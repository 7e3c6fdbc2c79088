"""Find the least of something that gives a target power, and how sure that answer is."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias, TypeVar

from crtnd.core.batch import critical_value
from crtnd.simulation.performance import Tally

MOST_CASES, MOST_CLUSTERS, STRONGEST_EFFECT = 1_000_000, 500, 100
# A search stops when it has the answer, or an end of its range, to within this factor.
PRECISION, RANGE_PRECISION = 1.02, 1.1
# So few trials settle a step whose power is this many of their standard errors from the goal.
PILOT, CLEAR = 200, 4


class Scale(NamedTuple):
    """Whole steps above `floor`, along which power rises. A search doubles from `first`."""

    floor: int
    first: int
    most: int
    value: Callable[[float], float]
    step: Callable[[float], float]
    levels_off: bool = False


def cases_scale() -> Scale:
    return Scale(1, MOST_CASES, MOST_CASES, lambda step: step, lambda cases: cases, True)


def clusters_scale(unit: int) -> Scale:
    """Count clusters in multiples of `unit`, which keep the design's shape."""
    most = max(MOST_CLUSTERS // unit, 1)
    return Scale(0, math.ceil(8 / unit), most, lambda step: round(step * unit), lambda n: n / unit)


def effect_scale(*, harmful: bool) -> Scale:
    """Count the effect in thousandths of the log relative risk."""
    per_step = 0.001 if harmful else -0.001

    def risk(step: float) -> float:
        return round(math.exp(step * per_step), 3)

    most = round(1000 * math.log(STRONGEST_EFFECT))
    return Scale(0, 500, most, risk, lambda risk: math.log(risk) / per_step)


def share_rejected(tally: Tally) -> float:
    """Return the power. A replicate with no estimate counts as no rejection."""
    return tally.rejected / tally.replicates


class Found(NamedTuple):
    """None where the target is out of reach. `tally` is at the answer, or else at `furthest`.

    Between `low` and `high`, power is within Monte Carlo error of the target. `ceiling` is the
    tally at the end of a scale on which power levels off.
    """

    value: float | None
    low: float | None
    high: float | None
    furthest: float
    tally: Tally
    ceiling: Tally | None


# A part of a search: it yields a value and a number of replicates, and is sent their tally.
Answer = TypeVar("Answer")
Asking: TypeAlias = Generator[tuple[float, int], Tally, Answer]


def _clear_gap(goal: float) -> float:
    """Return how far from the goal a pilot's power must be to settle a step."""
    return CLEAR * math.sqrt(max(goal * (1 - goal), 0.1) / PILOT)


@dataclass
class Search:
    """A bisection that asks for its simulations, so that several searches can share them.

    `known` has the tallies so far, by step.
    """

    scale: Scale
    replicates: int
    known: dict[float, Tally] = field(default_factory=dict)

    def _in_full(self, step: float) -> Asking[Tally]:
        if step not in self.known or self.known[step].replicates < self.replicates:
            self.known[step] = yield self.scale.value(step), self.replicates
        return self.known[step]

    def _reaches(self, step: float, goal: float) -> Asking[bool]:
        if self.replicates > 2 * PILOT:
            self.known[step] = yield self.scale.value(step), PILOT
            gap = share_rejected(self.known[step]) - goal
            if abs(gap) > _clear_gap(goal):
                return gap > 0
        tally = yield from self._in_full(step)
        return share_rejected(tally) >= goal

    def _least(self, goal: float, precision: float) -> Asking[float | None]:
        """Find the least step that reaches the goal.

        It is above every known step that falls short, so that no row of a table contradicts it.
        """
        known = self.known
        scale = self.scale
        short = max((step for step in known if share_rejected(known[step]) < goal), default=0)
        enough = min((step for step in known if step > short), default=None)
        while enough is None:
            if short >= scale.most:
                return None
            step = min(max(math.ceil(2 * short), scale.first), scale.most)
            if (yield from self._reaches(step, goal)):
                enough = step
            else:
                short = step
        low = scale.floor
        high = max(scale.most, math.ceil(enough))
        while high > max(low * precision, low + 1):
            middle = max(round(math.sqrt(low * high)), low + 1)
            if middle >= enough or (middle > short and (yield from self._reaches(middle, goal))):
                high = middle
            else:
                low = middle
        return min(high, enough)

    def _ceiling(self, target: float) -> Asking[Tally]:
        """Simulate the scale's end, in full unless a pilot is clearly above the target."""
        most = self.scale.most
        if self.replicates > 2 * PILOT:
            tally = yield most, PILOT
        if self.replicates <= 2 * PILOT or share_rejected(tally) - target <= _clear_gap(target):
            tally = yield most, self.replicates
        largest = max(self.known, default=math.inf)
        # Noise may leave the ceiling short of a target that the largest row reaches.
        if largest > most or share_rejected(self.known[largest]) < target:
            self.known[most] = tally
        return tally

    def find(self, target: float) -> Asking[Found]:
        """Find the least value with the target power, and its Monte Carlo range."""
        value = self.scale.value
        ceiling = (yield from self._ceiling(target)) if self.scale.levels_off else None
        step = yield from self._least(target, PRECISION)
        if step is None:
            furthest = max(self.known)
            return Found(None, None, None, value(furthest), self.known[furthest], ceiling)
        tally = yield from self._in_full(step)
        margin = critical_value(0.95) * math.sqrt(target * (1 - target) / self.replicates)
        low = yield from self._least(max(target - margin, 0), RANGE_PRECISION)
        high = yield from self._least(min(target + margin, 1), RANGE_PRECISION)
        bottom = value(min(low or step, step))
        top = None if high is None else value(max(high, step))
        return Found(value(step), bottom, top, value(step), tally, ceiling)
