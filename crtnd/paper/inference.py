"""From an estimate or a test to an interval: the two ways that the paper uses."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from crtnd.errors import InputError
from crtnd.paper.inputs import Array


class Estimate(NamedTuple):
    """On the log scale. `std_error` is None where the interval does not come from one."""

    estimate: float
    std_error: float | None
    low: float
    high: float
    p_value: float

    @property
    def relative_risk(self) -> Array:
        """λ and its two limits."""
        return np.exp([self.estimate, self.low, self.high])


def significance(level: float) -> float:
    if not 0 < level < 1:
        raise InputError(f"The level must be between 0 and 1, such as 0.95, and not {level}.")
    return round(1 - level, 12)  # Rounding error must not decide a p-value of exactly α.


def normal(estimate: float, variance: float, level: float = 0.95) -> Estimate:
    """The Normal approximation of section 4.1: estimate ± z√variance.

    Parameters
    ----------
    estimate, variance : float
    level : float
        The confidence level.

    >>> print(np.round(normal(-1.0, 0.25), 3))
    [-1.     0.5   -1.98  -0.02   0.046]
    """
    if not variance > 0:
        raise InputError(f"The variance is {variance:.3g}. Use a randomization test instead.")
    std_error = np.sqrt(variance)
    margin = special.ndtri(1 - significance(level) / 2) * std_error
    p_value = 2 * special.ndtr(-abs(estimate) / std_error)
    return Estimate(estimate, std_error, estimate - margin, estimate + margin, p_value)


def first_failure(holds: Callable[[float], bool], start: float, reach: float) -> float:
    """Walk from `start` until `holds` fails. Beyond start + reach, the answer is infinite."""
    if not holds(start):
        return start
    near, far = 0.0, np.copysign(0.2, reach)
    while holds(start + far):
        if abs(far) > abs(reach):
            return np.copysign(np.inf, reach)
        near, far = far, 1.3 * far
    return optimize.bisect(lambda x: holds(x) - 0.5, start + near, start + far, xtol=1e-6)


def invert(
    p_value: Callable[[float], float], estimate: float, level: float = 0.95, reach: float = 1e6
) -> tuple[float, float]:
    """The interval of section 4.3: the values β₀ around the estimate with p(β₀) > 1 − level.

    If a limit is infinite, values far out on the other side may be accepted too.

    Parameters
    ----------
    p_value : callable
        The p-value of a supposed effect β₀.
    estimate, level : float
    reach : float
        A limit further than this from the estimate counts as infinite.

    >>> print(np.round(invert(lambda null: normal(-1.0 - null, 0.25).p_value, -1.0), 2))
    [-1.98 -0.02]
    """

    def accepted(null: float) -> bool:
        return p_value(null) > significance(level)

    return first_failure(accepted, estimate, -reach), first_failure(accepted, estimate, reach)
