"""Not in the paper: crtnd's own adjustment for participants' covariates, which lesson 2 teaches.

Each row is one participant, or a group of a cluster's participants who share their covariates.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from crtnd.errors import refusal
from crtnd.paper.inputs import Array, participant_rows

# A normal prior with SD 5 keeps a slope finite, as for a month with no cases.
PENALTY = 1 / 5**2


def participant_slopes(Y: ArrayLike, Z: ArrayLike, cluster: ArrayLike, X: ArrayLike) -> Array:
    """crtnd's own: fit logit p = α + Xγ, with an intercept α for each cluster, and return γ.

    The arm is not in the model, since the intercepts absorb it. The fit maximizes the
    log-likelihood less γ′γ/50.

    Parameters
    ----------
    Y, Z : arrays
        Each row's test-positives and test-negatives.
    cluster : array
        Each row's cluster, or in a stepped wedge its cluster-period.
    X : array
        A column for each covariate. To match `crtnd.analyze`, standardize each number over the
        participants, and give every category an indicator.

    >>> Y, Z, is_child = [40, 10, 20, 5], [100, 100, 100, 100], [1, 0, 1, 0]
    >>> print(np.exp(participant_slopes(Y, Z, ["a", "a", "b", "b"], is_child)).round(1))
    [4.]
    """
    Y, Z, in_cluster, X = participant_rows(Y, Z, cluster, X)
    # A cluster with one kind of result has no finite intercept, and says nothing about γ.
    has_both = (Y @ in_cluster > 0) & (Z @ in_cluster > 0)
    n = (Y + Z) * (in_cluster @ has_both)
    Y = Y * (in_cluster @ has_both)
    terms = np.hstack([X, in_cluster[:, has_both]])
    penalty = np.repeat([PENALTY, 0], [X.shape[1], has_both.sum()])

    coefficients = np.zeros(terms.shape[1])
    for _ in range(1000):
        p = special.expit(terms @ coefficients)
        score = terms.T @ (Y - n * p) - penalty * coefficients
        information = terms.T * (n * p * (1 - p)) @ terms + np.diag(penalty)
        step = np.linalg.solve(information, score)
        if step @ score < 1e-18:
            return coefficients[: X.shape[1]]
        coefficients += step / max(1, np.abs(terms @ step).max())  # Newton's method, in short steps
    raise refusal("no_convergence", "The fit did not converge. Use fewer covariates.")


def participant_weights(Y: ArrayLike, Z: ArrayLike, cluster: ArrayLike, X: ArrayLike) -> Array:
    """crtnd's own: weight each row's test-negatives by w ∝ exp(Xγ), which keeps ΣwZ = ΣZ.

    Give any estimator the clusters' sums of wZ in place of their Z. Y is unchanged.

    Parameters
    ----------
    Y, Z, cluster, X : arrays
        As for `participant_slopes`, which gives γ.

    >>> Y, Z, is_child = [40, 10, 20, 5], [100, 100, 100, 100], [1, 0, 1, 0]
    >>> print(participant_weights(Y, Z, ["a", "a", "b", "b"], is_child).round(1))
    [1.6 0.4 1.6 0.4]
    """
    gamma = participant_slopes(Y, Z, cluster, X)
    Y, Z, _, X = participant_rows(Y, Z, cluster, X)
    w = np.exp((X - X.mean(axis=0)) @ gamma)
    return w * Z.sum() / (w @ Z)
