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


def counts(Y: ArrayLike, Z: ArrayLike, A: ArrayLike, ndim: int = 1) -> tuple[Array, Array, Array]:
    """Return the counts and the arms as arrays of one shape, with `ndim` dimensions."""
    Y, Z, A = np.asarray(Y, dtype=float), np.asarray(Z, dtype=float), arms(A)
    if not (Y.shape == Z.shape == A.shape and A.ndim == ndim):
        layout = "an entry for each cluster" if ndim == 1 else "clusters by periods"
        shapes = Y.shape, Z.shape, A.shape
        raise refusal("bad_shape", f"Give Y, Z and A one shape, {layout}, not {shapes}.")
    if not (np.isfinite([Y, Z]).all() and np.min([Y, Z]) >= 0):
        raise refusal("bad_count", "A count is missing or negative. Give counts of 0 or more.")
    return Y, Z, A


def columns(X: ArrayLike) -> Array:
    """Return covariates as a matrix with a row for each cluster, even if there is only one."""
    X = np.asarray(X, dtype=float)
    if not np.isfinite(X).all():
        raise refusal(
            "missing_covariate", "A covariate has a missing value. Fill it in or drop it."
        )
    X = X.reshape(len(X), -1)
    if X.size and np.linalg.matrix_rank(X - X[0]) < X.shape[1]:
        raise refusal("collinear_covariates", "The covariates are constant or collinear. Drop one.")
    return X


def by_arm(v: ArrayLike, A: ArrayLike, least: int) -> tuple[Array, Array]:
    """Split v into the treated and the control clusters' values, with `least` or more in each."""
    v, A = np.asarray(v), arms(A)
    if min(A.sum(), (1 - A).sum()) < least:
        raise refusal("few_clusters", f"Each arm needs {least} clusters. Use a randomization test.")
    return v[A == 1], v[A == 0]
