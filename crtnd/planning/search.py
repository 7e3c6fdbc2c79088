"""Find the least of something that gives a target power, and how sure that answer is."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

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


def cases_scale() -> Scale:
    return Scale(1, MOST_CASES, MOST_CASES, lambda step: step, lambda cases: cases)


def clusters_scale(unit: int) -> Scale:
    """In multiples of `unit`, which keep the design's shape."""
    most = max(MOST_CLUSTERS // unit, 1)
    return Scale(0, math.ceil(8 / unit), most, lambda step: round(step * unit), lambda n: n / unit)


def effect_scale(*, harmful: bool) -> Scale:
    """In thousandths of the log relative risk."""
    per_step = 0.001 if harmful else -0.001

    def risk(step: float) -> float:
        return round(math.exp(step * per_step), 3)

    most = round(1000 * math.log(STRONGEST_EFFECT))
    return Scale(0, 500, most, risk, lambda risk: math.log(risk) / per_step)


def share_rejected(tally: Tally) -> float:
    """A replicate with no answer counts as no rejection."""
    return tally.rejected / tally.replicates


class Found(NamedTuple):
    """None where the target is out of reach. `tally` is at the answer, or else at `furthest`.

    Between `low` and `high`, power is within Monte Carlo error of the target.
    """

    value: float | None
    low: float | None
    high: float | None
    furthest: float
    tally: Tally


@dataclass
class Search:
    """`simulate` takes a value and a number of replicates. `known` has the tallies by step."""

    scale: Scale
    simulate: Callable[[float, int], Tally]
    replicates: int
    known: dict[float, Tally] = field(default_factory=dict)

    def in_full(self, step: float) -> Tally:
        if step not in self.known or self.known[step].replicates < self.replicates:
            self.known[step] = self.simulate(self.scale.value(step), self.replicates)
        return self.known[step]

    def _reaches(self, step: float, goal: float) -> bool:
        if self.replicates > 2 * PILOT:
            self.known[step] = pilot = self.simulate(self.scale.value(step), PILOT)
            gap = share_rejected(pilot) - goal
            if abs(gap) > CLEAR * math.sqrt(max(goal * (1 - goal), 0.1) / PILOT):
                return gap > 0
        return share_rejected(self.in_full(step)) >= goal

    def _least(self, goal: float, precision: float) -> float | None:
        """Above every known step that falls short, so that no row of a table contradicts it."""
        known, scale = self.known, self.scale
        short = max((step for step in known if share_rejected(known[step]) < goal), default=0)
        enough = min((step for step in known if step > short), default=None)
        while enough is None:
            if short >= scale.most:
                return None
            step = min(max(math.ceil(2 * short), scale.first), scale.most)
            short, enough = (short, step) if self._reaches(step, goal) else (step, None)
        low, high = scale.floor, max(scale.most, math.ceil(enough))
        while high > max(low * precision, low + 1):
            middle = max(round(math.sqrt(low * high)), low + 1)
            if middle >= enough or (middle > short and self._reaches(middle, goal)):
                high = middle
            else:
                low = middle
        return min(high, enough)

    def find(self, target: float) -> Found:
        step = self._least(target, PRECISION)
        if step is None:
            furthest = max(self.known)
            return Found(None, None, None, self.scale.value(furthest), self.known[furthest])
        tally = self.in_full(step)
        margin = critical_value(0.95) * math.sqrt(target * (1 - target) / self.replicates)
        low = self._least(max(target - margin, 0), RANGE_PRECISION) or step
        high = self._least(min(target + margin, 1), RANGE_PRECISION)
        value = self.scale.value
        top = None if high is None else value(max(high, step))
        return Found(value(step), value(min(low, step)), top, value(step), tally)
