"""Turn what a caller passes into arrays, so that the formulas need no checks of their own."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crtnd.errors import refusal

Array = NDArray[Any]


def arms(A: ArrayLike) -> Array:
    """Return the arms as an array of ones and zeros."""
    A = np.asarray(A)
    if set(A.ravel().tolist()) != {0, 1}:
        raise refusal("bad_arms", "A must hold both arms and nothing else: 1 if treated, 0 if not.")
    return A.astype(float)


def count_array(values: ArrayLike) -> Array:
    """Return counts as an array, if none is missing or negative."""
    values = np.asarray(values, dtype=float)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise refusal("bad_count", "A count is missing or negative. Give counts of 0 or more.")
    return values


def counts(Y: ArrayLike, Z: ArrayLike, A: ArrayLike, ndim: int = 1) -> tuple[Array, Array, Array]:
    """Return the counts and the arms as arrays of one shape, with `ndim` dimensions."""
    Y, Z, A = count_array(Y), count_array(Z), arms(A)
    if not (Y.shape == Z.shape == A.shape and A.ndim == ndim):
        layout = "an entry for each cluster" if ndim == 1 else "clusters by periods"
        shapes = Y.shape, Z.shape, A.shape
        raise refusal("bad_shape", f"Give Y, Z and A one shape, {layout}, not {shapes}.")
    return Y, Z, A


def matrix(X: ArrayLike) -> Array:
    """Return covariates as a matrix with a column for each, even if there is only one."""
    X = np.asarray(X, dtype=float)
    if not np.isfinite(X).all():
        raise refusal(
            "missing_covariate", "A covariate has a missing value. Fill it in or drop it."
        )
    return X.reshape(len(X), -1)


def columns(X: ArrayLike) -> Array:
    """Return the clusters' covariates as a matrix, if each adds something to the others."""
    X = matrix(X)
    if X.size and np.linalg.matrix_rank(X - X[0]) < X.shape[1]:
        raise refusal("collinear_covariates", "The covariates are constant or collinear. Drop one.")
    return X


def participant_rows(
    Y: ArrayLike, Z: ArrayLike, cluster: ArrayLike, X: ArrayLike
) -> tuple[Array, Array, Array, Array]:
    """Return the rows' counts, an indicator for each cluster, and the covariates."""
    Y, Z, X = count_array(Y), count_array(Z), matrix(X)
    cluster = np.asarray(cluster)
    if not Y.shape == Z.shape == cluster.shape == X.shape[:1]:
        raise refusal("bad_shape", "Give Y, Z, cluster and X one entry for each row.")
    if Y.sum() == 0 or Z.sum() == 0:
        raise refusal("one_result", "The tests are all negative or all positive. Check Y and Z.")
    in_cluster = 1.0 * np.equal.outer(cluster, np.unique(cluster))
    first_of_cluster = in_cluster @ X[in_cluster.argmax(axis=0)]
    if (first_of_cluster == X).all():
        raise refusal("cluster_covariate", "X is constant within clusters. Use covariate_adjusted.")
    return Y, Z, in_cluster, X


def by_arm(v: ArrayLike, A: ArrayLike, least: int) -> tuple[Array, Array]:
    """Split v into the treated and the control clusters' values, with `least` or more in each."""
    v, A = np.asarray(v), arms(A)
    if min(A.sum(), (1 - A).sum()) < least:
        raise refusal("few_clusters", f"Each arm needs {least} clusters. Use a randomization test.")
    return v[A == 1], v[A == 0]
