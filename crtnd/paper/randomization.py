"""Section 2: the allocation is the only thing that is random."""

from collections.abc import Callable
from itertools import combinations
from math import factorial, prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crtnd.errors import refusal
from crtnd.paper.inputs import Array, arms, by_arm

MOST_ALLOCATIONS = 1_000_000


def allocations(A: ArrayLike, draws: int | None = None, seed: int = 0) -> Array:
    """List every allocation of A's rows to the clusters. Equation (1) makes them equally likely.

    A parallel trial has m!/(m₁! m₀!), and a stepped wedge m!/(q₁! q₂! …), by section 5.1.

    Parameters
    ----------
    A : array
        One allocation: the clusters' arms, or their rows of arms by period.
    draws, seed : int, optional
        Give A and this many random allocations, in place of all.

    >>> print(allocations([1, 0, 0]))
    [[1. 0. 0.]
     [0. 1. 0.]
     [0. 0. 1.]]
    """
    A = arms(A)
    if draws is not None:
        rng = np.random.default_rng(seed)
        return np.array([A, *(rng.permutation(A) for _ in range(draws))])
    sequences, sizes = np.unique(A, axis=0, return_counts=True)
    if factorial(len(A)) // prod(map(factorial, sizes)) > MOST_ALLOCATIONS:
        raise refusal(
            "too_many_allocations", "There are too many allocations to list. Use draws=9999."
        )
    # All clusters start with sequence 0. Each other sequence goes to some that still have it.
    assignments = [np.zeros(len(A), dtype=int)]
    for sequence in range(1, len(sequences)):
        extended = []
        for assignment in assignments:
            for chosen in combinations(np.flatnonzero(assignment == 0), sizes[sequence]):
                extended.append(assignment.copy())
                extended[-1][list(chosen)] = sequence
        assignments = extended
    return sequences[np.array(assignments)]


def difference(v: ArrayLike, A: ArrayLike) -> Any:
    """Δ(v) = ΣAv/m₁ − Σ(1 − A)v/m₀, the form of equation (6) and of section 3.2's T.

    Parameters
    ----------
    v : array
        A value for each cluster. With a column for each period, each gets its own Δ.
    A : array
        An allocation in v's shape, or a stack of them, of which each gets its own Δ.

    >>> print(difference([1, 2, 6], allocations([1, 0, 0])))
    [-3.  -1.5  4.5]
    """
    v, A = np.asarray(v), np.asarray(A)
    clusters = -v.ndim  # the axis to add over
    treated_mean = (A * v).sum(clusters) / A.sum(clusters)
    control_mean = ((1 - A) * v).sum(clusters) / (1 - A).sum(clusters)
    return treated_mean - control_mean


def estimated_variance(v: ArrayLike, A: ArrayLike, p: int = 0) -> float:
    """s₁²/m₁ + s₀²/m₀, section 4.1's estimate of Var Δ(v), from each arm's sample variance.

    Parameters
    ----------
    v, A : arrays
    p : int
        The number of slopes already fitted to v. Each costs an arm a degree of freedom.

    >>> print(estimated_variance([1, 3, 4, 8], [1, 1, 0, 0]))
    5.0
    """
    treated, control = by_arm(v, A, least=2 + p)
    return treated.var(ddof=1 + p) / len(treated) + control.var(ddof=1 + p) / len(control)


def randomization_test(
    v: ArrayLike, A: ArrayLike, design: Array, statistic: Callable = difference
) -> float:
    """p = the share of allocations a with |Δ(v; a)| ≥ |Δ(v; A)|: the exact test of section 4.1.

    Parameters
    ----------
    v : array
        Values that the hypothesis makes the same under any allocation, such as L − β₀A.
    A : array
        The allocation that was drawn.
    design : array
        All that could have been drawn, A among them: `allocations(A)`, or a list of your own.
    statistic : callable
        A function of v and a stack of allocations, to use in place of Δ.

    >>> A = [1, 1, 1, 0, 0, 0]
    >>> print(randomization_test([1, 2, 3, 7, 8, 9], A, allocations(A)))
    0.1
    """
    observed = statistic(v, A)
    by_chance = statistic(v, design)
    rounding = 1e-11 * np.abs(v).max()  # so that ties count
    return np.mean(np.abs(by_chance) >= np.abs(observed) - rounding)
