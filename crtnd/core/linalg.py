"""Small linear algebra over a leading axis of replicates."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Integers = NDArray[np.integer]

SINGULAR = 1e-11


def invert(matrices: Array) -> tuple[Array, Mask]:
    """Invert symmetric matrices, and say which were positive definite.

    LAPACK would raise for the whole batch on one bad matrix, and is slower at these sizes.
    """
    work = matrices.transpose(1, 2, 0).copy()
    floors = SINGULAR * np.abs(np.einsum("jjr->jr", work))
    definite = np.ones(len(matrices), dtype=bool)
    for j in range(len(work)):
        definite &= work[j, j] > floors[j]
        pivot = np.where(definite, work[j, j], np.inf)
        column = work[j].copy()
        scaled = column / pivot
        work -= column[:, None] * scaled
        work[j] = work[:, j] = scaled
        work[j, j] = -1 / pivot
    return np.negative(work.transpose(2, 0, 1), order="C"), definite


def inverse_products(matrices: Array, left: Array, right: Array) -> tuple[Array, Array]:
    """l′A⁻¹l and l′A⁻¹r for symmetric A, by elimination; NaN unless A is positive definite.

    Unlike the rest of this module, it takes the matrices' and vectors' own axes first.
    """
    size = len(matrices)
    rows = np.concatenate([matrices, left[:, None], right[:, None]], axis=1)
    for j in range(size - 1):
        rows[j + 1 :, j + 1 :] -= (rows[j, j + 1 : size] / rows[j, j])[:, None] * rows[j, j + 1 :]
    pivots, diagonal = (np.einsum("jj...->j...", each[:, :size]) for each in (rows, matrices))
    scaled = rows[:, -2] / np.where(pivots > SINGULAR * np.abs(diagonal), pivots, np.nan)
    return (scaled * rows[:, -2]).sum(axis=0), (scaled * rows[:, -1]).sum(axis=0)


def total(values: Array) -> Array:
    """Sum over the last axis; for short rows this is several times faster than `sum`."""
    return np.einsum("...i->...", values)


def dot(left: Array, right: Array) -> Array:
    return np.einsum("...i,...i->...", left, right)


def apply(matrices: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrices, vectors)


def combine(weights: Array, rows: Array) -> Array:
    """Weighted sums of the rows of each matrix."""
    return (weights[..., None, :] @ rows)[..., 0, :]


def gram(rows: Array, weights: Array) -> Array:
    """X W X′, where each row of X is a variable."""
    return (rows * weights[..., None, :]) @ rows.mT


def whiten(covariates: Array) -> tuple[Array, Mask]:
    """Turn (..., clusters, p) covariates into p centred, uncorrelated rows of mean square 1.

    Every estimator sees covariates this way, so their units cannot matter. The mask marks
    constant or collinear covariates.
    """
    size = np.abs(covariates).max(axis=-2, keepdims=True)
    scaled = covariates / np.where(size > 0, size, 1)
    centred = scaled - scaled.mean(axis=-2, keepdims=True)
    spread = np.linalg.norm(centred, axis=-2, keepdims=True)
    unit = centred / np.where(spread > 1e-12, spread, np.inf)
    basis, singular_values, _ = np.linalg.svd(unit, full_matrices=False)
    collinear = np.asarray((singular_values < 1e-7).any(axis=-1))
    return np.ascontiguousarray(basis.mT) * np.sqrt(covariates.shape[-2]), collinear


def logistic(log_odds: Array) -> Array:
    # Four times faster than scipy.special.expit, which is not vectorized.
    return 1 / (1 + np.exp(-log_odds))
