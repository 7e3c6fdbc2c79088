"""Section 5: the stepped wedge. Arrays have a row for each cluster, and a column for each period.

Only the periods that have both arms count. In period t, mₜ of the m clusters are treated.
"""

from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike

from crtnd.errors import refusal
from crtnd.paper.inference import Estimate, normal
from crtnd.paper.inputs import Array, counts
from crtnd.paper.proposed import cluster_contrasts
from crtnd.paper.randomization import difference


def compared(values: ArrayLike, A: ArrayLike) -> tuple[Array, Array]:
    """Cut the values and the arms down to the periods that have both arms."""
    values, A = np.asarray(values), np.asarray(A, dtype=float)
    if (np.diff(A) < 0).any():
        raise refusal("not_stepped_wedge", "A cluster returns to control. Use score_exact.")
    share = A.reshape(-1, A.shape[-1]).mean(axis=0)
    both = (share > 0) & (share < 1)
    if not both.any():
        raise refusal(
            "no_mixed_period", "No period has both arms, so there is no contrast. Check A."
        )
    return values[..., both], A[..., both]


def period_contrasts(L: ArrayLike, A: ArrayLike) -> Array:
    """Δₜ(L) for each period t: the terms in braces of equation (8), in section 5.2.

    Parameters
    ----------
    L : array
        The log-contrasts.
    A : array
        An allocation, or a stack of them, of which each gets a row.

    >>> print(period_contrasts([[5, 1, 0], [5, 3, 1], [5, 5, 4]], np.triu(np.ones((3, 3)))))
    [ 0. -3.]
    """
    return difference(*compared(L, A))


def design_factors(A: Array) -> Array:
    """Return m/(mₜ(m − mₛ)) for each pair of periods s ≤ t."""
    m = len(A)
    treated = A.sum(axis=0)
    m_s, m_t = np.minimum.outer(treated, treated), np.maximum.outer(treated, treated)
    return m / (m_t * (m - m_s))


def true_covariance(L0: ArrayLike, A: ArrayLike) -> Array:
    """Section 5.2's Σ, the covariance of Δₛ and Δₜ over the allocations: m/(mₜ(m − mₛ)) × Sₛₜ.

    Sₛₜ is the sample covariance of the clusters' L(0) in periods s ≤ t.

    Parameters
    ----------
    L0 : array
        The log-contrasts if untreated. If the effect is β₀, they are L − β₀A.
    A : array
        Any one allocation.

    >>> print(true_covariance([[1, 1, 0], [2, 3, 0], [3, 5, 0]], np.triu(np.ones((3, 3)))))
    [[1.5 1.5]
     [1.5 6. ]]
    """
    L0, A = compared(L0, A)
    return design_factors(A) * np.cov(L0.T)


def estimated_covariance(L: ArrayLike, A: ArrayLike) -> Array:
    """Section 5.2's estimate of Σ. Each Sₛₜ comes from the largest group with the same two arms.

    The factor is that of Σ. The preprint's has m of period t − 1, which would bias the estimate.

    Parameters
    ----------
    L, A : arrays
        The log-contrasts and the arms.

    >>> L, A = [[1, 0], [3, 0], [4, 0], [9, 0]], [[1, 1], [1, 1], [0, 1], [0, 1]]
    >>> print(estimated_covariance(L, A))
    [[2.]]
    """
    L, A = compared(L, A)
    periods = A.shape[1]
    S = np.empty((periods, periods))
    for s, t in combinations_with_replacement(range(periods), 2):
        early, between, late = A[:, s] == 1, A[:, s] < A[:, t], A[:, t] == 0
        group = max(early, between, late, key=np.sum)
        if group.sum() < 2:
            raise refusal("few_clusters", "The groups are too small. Use a randomization test.")
        S[s, t] = S[t, s] = np.cov(L[group, s], L[group, t])[0, 1]
    return design_factors(A) * S


def optimal_weights(Sigma: ArrayLike) -> Array:
    """Equation (9), in section 5.2: w* = Σ⁻¹1/(1′Σ⁻¹1), which makes the variance w′Σw least.

    Parameters
    ----------
    Sigma : array
        The covariance of the periods' contrasts.

    >>> print(optimal_weights([[1, 0], [0, 3]]))
    [0.75 0.25]
    """
    Sigma = np.asarray(Sigma)
    w = np.linalg.solve(Sigma, np.ones(len(Sigma)))
    return w / w.sum()


def stepped_wedge(
    Y: ArrayLike, Z: ArrayLike, A: ArrayLike, w: ArrayLike | None = None, level: float = 0.95
) -> Estimate:
    """Equation (8), in section 5.2: log λ = ΣₜwₜΔₜ(L), with variance w′Σw from the estimate of Σ.

    Parameters
    ----------
    Y, Z, A : arrays
        Each cluster-period's test-positives, test-negatives and arm.
    w : array, optional
        Weights for the periods that have both arms, chosen in advance. They are equal by default.
    level : float

    >>> Y, A = [[5, 6], [8, 7], [20, 9], [24, 8]], [[1, 1], [1, 1], [0, 1], [0, 1]]
    >>> print(stepped_wedge(Y, np.full((4, 2), 100), A).relative_risk.round(2))
    [0.29 0.15 0.55]
    """
    Y, Z, A = counts(Y, Z, A, ndim=2)
    (Y, Z), A = compared([Y, Z], A)
    L = cluster_contrasts(Y, Z)
    contrasts = period_contrasts(L, A)
    Sigma = estimated_covariance(L, A)
    w = np.ones(len(contrasts)) if w is None else np.asarray(w)
    w = w / w.sum()
    return normal(w @ contrasts, w @ Sigma @ w, level)
