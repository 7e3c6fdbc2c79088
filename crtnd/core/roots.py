"""Roots of one function for each of many replicates."""

from collections.abc import Callable

import numpy as np

from crtnd.core.linalg import Array, Integers, Mask

Function = Callable[[Array, Integers], Array]
MAX_ITERATIONS = 100


def _narrow(
    function: Function, rows: Integers, ends: Array, values: Array, precision: float
) -> Array:
    """Chandrupatla's (1997) method: inverse quadratic interpolation where safe, else bisection.

    SciPy's `find_root` is the same method. Loading it, and its overhead in these nested searches,
    took longer than all the rest of an analysis.
    """
    (a, b), (at_a, at_b) = ends, values
    roots, active = np.full(len(rows), np.nan), np.arange(len(rows))
    share = np.nan_to_num(at_a / (at_a - at_b), nan=0.5).clip(0.01, 0.99)
    for _ in range(MAX_ITERATIONS):
        x = a + share * (b - a)
        at_x = function(x, rows[active])
        # a is the newest point, b the other end of the bracket, and c the point that is dropped.
        same_side = (at_x > 0) == (at_a > 0)
        c, at_c = np.where(same_side, a, b), np.where(same_side, at_a, at_b)
        b, at_b = np.where(same_side, b, a), np.where(same_side, at_b, at_a)
        a, at_a = x, at_x

        best = np.where(np.abs(at_a) < np.abs(at_b), a, b)
        least_share = (precision * np.abs(best) + 1e-12) / (2 * np.abs(b - a))
        done = (least_share > 0.5) | (at_a == 0)
        roots[active[done]] = best[done]
        going = ~done & ~np.isnan(at_a)
        if not going.any():
            break

        xi, phi = (a - b) / (c - b), (at_a - at_b) / (at_c - at_b)
        is_smooth = (phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi)
        towards_b = at_a / (at_b - at_a) * at_c / (at_b - at_c)
        towards_c = at_a / (at_c - at_a) * at_b / (at_c - at_b)
        share = np.where(is_smooth, towards_b + towards_c * (c - a) / (b - a), 0.5)
        share = np.minimum(np.maximum(share, least_share), 1 - least_share)
        active, a, b, at_a, at_b, share = (
            each[going] for each in (active, a, b, at_a, at_b, share)
        )
    return roots


def first_root(
    function: Function,
    rows: Integers,
    at_zero: Array,
    first_step: Array,
    onward: Callable[[Array], Array],
    reach: Array | float,
    precision: float = 1e-8,
) -> Array:
    """For each row, the first x > 0 at which `function(x, rows)` stops being positive.

    It is `at_zero` at 0, and is tried at `first_step` and then `onward` from there. Past `reach`,
    the answer is ∞. `precision` is relative.
    """
    near, far = np.zeros(len(rows)), first_step.copy()
    at_near, at_far = at_zero.copy(), np.full(len(rows), np.nan)
    searching = far > 0
    while searching.any():
        at_far[searching] = function(far[searching], rows[searching])
        searching &= at_far > 0
        near[searching], at_near[searching] = far[searching], at_far[searching]
        far[searching] = onward(far[searching])
        far[searching & (near > reach)] = np.inf
        searching &= np.isfinite(far)

    roots = np.where(np.isinf(far), np.inf, np.nan)
    if (found := at_far <= 0).any():
        ends, values = np.array([near, far])[:, found], np.array([at_near, at_far])[:, found]
        with np.errstate(divide="ignore", invalid="ignore"):
            roots[found] = _narrow(function, rows[found], ends, values, precision)
    return roots


def confidence_limits(
    search: Callable[[Integers, Array, Array, Array], Array],
    side: Integers,
    origin: Array,
    first_step: Array,
    rejects_zero: Mask,
) -> Array:
    """Find limits that agree with the test of no effect, going down (−1) or up (1) from origins.

    `search(which, origin, first_step, stop)` returns the distance to the first rejected value,
    and takes any distance beyond `stop` as `stop`. A search never steps over a rejected 0. One that
    ends short of an accepted 0 goes on from there.
    """
    to_zero = -side * origin
    stop = np.where(rejects_zero & (to_zero > 0), to_zero, np.inf)
    distance = search(np.arange(len(side)), origin, first_step, stop)
    limits = origin + side * np.minimum(distance, stop)
    if len(short := np.flatnonzero(~rejects_zero & (side * limits < 0))):
        zero = np.zeros(len(short))
        limits[short] = side[short] * search(short, zero, zero + 0.01, zero + np.inf)
    return limits
