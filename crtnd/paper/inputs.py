"""Turns what a caller passes into arrays, so that the formulas need no checks of their own."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crtnd.errors import InputError

Array = NDArray[Any]


def arms(A: ArrayLike) -> Array:
    A = np.asarray(A)
    if set(A.ravel().tolist()) != {0, 1}:
        raise InputError("A must hold both arms and nothing else: 1 if treated, and 0 if not.")
    return A.astype(float)


def counts(Y: ArrayLike, Z: ArrayLike, A: ArrayLike, ndim: int = 1) -> tuple[Array, Array, Array]:
    Y, Z, A = np.asarray(Y, dtype=float), np.asarray(Z, dtype=float), arms(A)
    if not (Y.shape == Z.shape == A.shape and A.ndim == ndim):
        layout = "an entry for each cluster" if ndim == 1 else "clusters by periods"
        raise InputError(f"Give Y, Z and A one shape, {layout}: not {Y.shape, Z.shape, A.shape}.")
    if not (np.isfinite([Y, Z]).all() and np.min([Y, Z]) >= 0):
        raise InputError("A count in Y or Z is missing or negative. Give counts of 0 or more.")
    return Y, Z, A


def columns(X: ArrayLike) -> Array:
    """A row for each cluster, even if there is one covariate."""
    X = np.asarray(X, dtype=float)
    if not np.isfinite(X).all():
        raise InputError("A covariate has a missing value. Fill it in, or drop the covariate.")
    X = X.reshape(len(X), -1)
    if X.size and np.linalg.matrix_rank(X - X[0]) < X.shape[1]:
        raise InputError("The covariates are constant or collinear. Drop one.")
    return X


def by_arm(v: ArrayLike, A: ArrayLike, least: int) -> tuple[Array, Array]:
    """The treated clusters' values, and the controls'."""
    v, A = np.asarray(v), arms(A)
    if min(A.sum(), (1 - A).sum()) < least:
        raise InputError(f"This variance needs {least} clusters an arm. Use a randomization test.")
    return v[A == 1], v[A == 0]
