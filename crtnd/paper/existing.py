"""Section 3: the estimators that came before the paper. Lesson 3 has its GLMM and GEE."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from crtnd.errors import refusal
from crtnd.paper.inference import Estimate, normal
from crtnd.paper.inputs import Array, by_arm, counts
from crtnd.paper.randomization import difference, estimated_variance


def odds_ratio(Y: ArrayLike, Z: ArrayLike, A: ArrayLike, level: float = 0.95) -> Estimate:
    """Equation (3), in section 3.1: λ = ΣAY/Σ(1 − A)Y × Σ(1 − A)Z/ΣAZ.

    The paper prints no variance. The one behind its Table 3 is m²/(m₁m₀) × (m₁s₁² + m₀s₀²), where
    s² is an arm's sample variance of u = Y/ΣY − Z/ΣZ.

    Parameters
    ----------
    Y, Z, A : arrays
        Each cluster's test-positives, test-negatives and arm.
    level : float

    >>> print(odds_ratio([5, 15, 30, 50], [90, 110, 80, 120], [1, 1, 0, 0]).relative_risk.round(2))
    [0.25 0.16 0.39]
    """
    Y, Z, A = counts(Y, Z, A)
    if min(A @ Y, (1 - A) @ Y, A @ Z, (1 - A) @ Z) == 0:
        raise refusal("empty_arm", "An arm has no positives or no negatives. Use score_exact.")
    ratio = (A @ Y) / ((1 - A) @ Y) * ((1 - A) @ Z) / (A @ Z)

    m, m1, m0 = len(A), A.sum(), (1 - A).sum()
    u1, u0 = by_arm(Y / Y.sum() - Z / Z.sum(), A, least=2)
    variance = m**2 / (m1 * m0) * (m1 * u1.var(ddof=1) + m0 * u0.var(ddof=1))
    return normal(math.log(ratio), variance, level)


def expected_gap(relative_risk: float, r: float | Array, share: float = 0.5) -> float | Array:
    """Equation (4), in section 3.2: Ẽ = λ/(λ + k) − 1/(1 + k), with k = r(πλ + 1 − π).

    The paper has π = ½, and writes it as 2r(λ² − 1)/[((2 + r)λ + r)(rλ + 2 + r)].

    Parameters
    ----------
    relative_risk : float
    r : float
        All the test-negatives over all the test-positives.
    share : float
        π, the share of the clusters that are treated.

    >>> print(round(expected_gap(2, r=4), 6), round(2 * 4 * 3 / (16 * 14), 6))
    0.107143 0.107143
    """
    k = r * (share * relative_risk + 1 - share)
    return relative_risk / (relative_risk + k) - 1 / (1 + k)


def test_positive_fraction(
    Y: ArrayLike, Z: ArrayLike, A: ArrayLike, level: float = 0.95
) -> Estimate:
    """Section 3.2: the λ at which Ẽ equals T = Δ(Y/(Y + Z)). T's limits give λ's likewise.

    The variance departs from the paper's text, which points to the approximate permutation
    variance of Jewell et al. (2019). Here T has the two-sample variance s₁²/m₁ + s₀²/m₀ of the
    clusters' fractions, which gives the interval in the paper's Table 3.

    Parameters
    ----------
    Y, Z, A : arrays
        Each cluster's test-positives, test-negatives and arm.
    level : float

    >>> fit = test_positive_fraction([5, 15, 30, 50], [90, 110, 80, 120], [1, 1, 0, 0])
    >>> print(fit.relative_risk.round(2))
    [0.24 0.1  0.43]
    """
    Y, Z, A = counts(Y, Z, A)
    if (Y + Z == 0).any():
        raise refusal("no_tests", "A cluster has no tests, and so no fraction. Leave it out.")
    fraction = Y / (Y + Z)
    T = normal(difference(fraction, A), estimated_variance(fraction, A), level)
    r = Z.sum() / Y.sum()

    def solve(gap: float) -> float:
        def excess(log_risk: float) -> float | Array:
            return expected_gap(np.exp(log_risk), r, A.mean()) - gap

        if excess(-30) * excess(30) > 0:  # no λ gives so wide a gap
            return np.copysign(np.inf, gap)
        return optimize.brentq(excess, -30, 30)

    return Estimate(solve(T.estimate), None, solve(T.low), solve(T.high), T.p_value)
