"""Triangular square roots of stacks of covariances, which may be singular and in any units.

Every tolerance is a share of a row's own variance. NaN in one matrix stays in that matrix.
"""

import numpy as np

from . import Array
from .twins import twinned

RANK_TOLERANCE = 1e-28  # a row with only this share of its variance left is taken as dependent
NEGATIVE_TOLERANCE = 1e-9  # a negative remainder this small is rounding, from weights of both signs
SINGULAR = 1e-14  # the same as RANK_TOLERANCE, once the covariance has been formed
GOOD_PIVOT = 1e-4  # down to this, one pass of Cholesky will do
_POOR_PIVOT = 1e-11  # and down to this, two
LARGE = 32  # rows, beyond which BLAS is called directly


def diagonal(matrices: Array) -> Array:
    """The diagonal of each matrix."""
    return matrices.diagonal(0, -2, -1)


def inverse(values: Array) -> Array:
    """1 / values, and 0 for 0."""
    return 1 / np.where(values == 0, np.inf, values)


def whiten(root: Array, columns: Array) -> Array:
    """L⁻¹ columns by forward substitution, with 0 where L has a zero on its diagonal."""
    size, pivots = root.shape[-1], diagonal(root)
    if size > LARGE and len(root) == 1:
        from scipy.linalg.blas import dtrsm

        empty = pivots[0] == 0
        whole = root[0] + np.diag(empty) if empty.any() else root[0]
        flat = dtrsm(1.0, whole.T, columns.swapaxes(0, 1).reshape(size, -1).T, side=1).T
        flat[empty] = 0
        return flat.reshape(size, len(columns), -1).swapaxes(0, 1)
    scales = inverse(pivots)[..., None]
    white, scaled = columns * scales, root * scales
    for k in range(1, size):
        white[..., k : k + 1, :] -= scaled[..., k : k + 1, :k] @ white[..., :k, :]
    return white


def factor(
    rows: Array, weights: Array, tolerances: Array | float = RANK_TOLERANCE
) -> tuple[Array, Array]:
    """The triangular L and the signs s with L diag(s) Lᵀ = rows diag(weights) rowsᵀ.

    `rows` is (runs, size, points). A row gets a zero column if those above it explain all but
    the share `tolerances` of its variance. Only negative weights can make a sign negative.
    Gram-Schmidt defines the result. Cholesky is far quicker, and serves where it loses no digits.
    """
    weights = np.broadcast_to(weights[..., None, :], (len(rows), 1, rows.shape[2]))
    root, pivot = cholesky(_gram(rows, weights))
    signs = np.ones(rows.shape[:2])
    if (again := (pivot < GOOD_PIVOT) & (pivot > _POOR_PIVOT)).any():
        white = whiten(root[again], rows[again])
        second_pass, _ = cholesky(_gram(white, weights[again]))
        root[again] = root[again] @ second_pass
        pivot[again] *= (np.abs(diagonal(second_pass) - white.any(axis=2)) < 0.1).all(axis=1)
    if (hard := pivot <= _POOR_PIVOT).any():
        root[hard], signs[hard] = gram_schmidt(rows[hard], weights[hard], tolerances)
    return root, signs


@twinned
@np.errstate(all="ignore")
def triangular(rows: Array, weights: Array) -> Array:
    """The root of the covariance of weighted points, with NaN where that is negative."""
    return nan_if_negative(*factor(rows, weights))


def nan_if_negative(root: Array, signs: Array) -> Array:
    """The root, with NaN in any column that stands for a negative variance."""
    return root if signs.min() > 0 else np.where(signs[:, None] < 0, np.nan, root)


def tria(*roots: Array) -> Array:
    """The triangular root of a sum of covariances. Any root but the first may be one matrix."""
    runs = roots[0].shape[:1]
    stacks = [r if r.shape[:-2] == runs else np.broadcast_to(r, runs + r.shape[-2:]) for r in roots]
    columns = np.concatenate(stacks, axis=2) if len(stacks) > 1 else stacks[0]
    if columns.shape[1] == 1:
        return np.sqrt(np.vecdot(columns, columns))[..., None]
    return triangular(columns, np.ones(columns.shape[2]))


@twinned
def squared(roots: Array) -> Array:
    """L Lᵀ, symmetric to the last bit."""
    roots = np.ascontiguousarray(roots)
    return roots @ roots.mT  # NumPy sees the symmetry, and computes one triangle


def as_points(covs: Array) -> tuple[Array, Array]:
    """Points (as columns), and weights of ±1, that have the given covariances."""
    root, pivot = cholesky(covs)
    signs = np.ones(covs.shape[:2])
    if (hard := pivot <= SINGULAR).any():
        sigma = np.sqrt(np.abs(diagonal(covs[hard])))[..., None]
        values, vectors = np.linalg.eigh(covs[hard] * inverse(sigma * sigma.mT))
        sizes = np.sqrt(np.abs(values) * (np.abs(values) > SINGULAR))
        root[hard], signs[hard] = sigma * vectors * sizes[:, None], np.sign(values)
    return root, signs


def _gram(rows: Array, weights: Array) -> Array:
    if weights.min() < 0:
        return rows * weights @ rows.mT
    scaled = rows if (weights == 1).all() else rows * np.sqrt(weights)
    return scaled @ scaled.mT  # BLAS sees the symmetry, and does half the work


def cholesky(covs: Array) -> tuple[Array, Array]:
    """The Cholesky roots, and each one's smallest squared pivot as a share of its row's variance.

    That is 0 if LAPACK failed, and NaN if the matrix is not finite. A row of zeros is skipped.
    """
    variance = diagonal(covs)
    broken, empty = ~np.isfinite(variance.sum(axis=1)), variance == 0
    if unusual := broken.any() or empty.any():
        eye = np.eye(covs.shape[1])
        covs = np.where(broken[:, None, None], eye, covs + empty[:, None] * eye)
    root = _lapack(covs)
    pivot = (diagonal(root) ** 2 / diagonal(covs)).min(axis=1)
    if unusual:
        root *= ~empty[:, None]
        root[broken], pivot[broken] = np.nan, np.nan
    return root, pivot


def _lapack(covs: Array) -> Array:
    if covs.shape[1] > LARGE and len(covs) == 1:  # NumPy would transpose it there and back
        from scipy.linalg.lapack import dpotrf

        upper, failed = dpotrf(covs[0].T)
        return np.zeros(covs.shape) if failed else upper.T[None]
    try:
        return np.linalg.cholesky(covs)
    except np.linalg.LinAlgError:
        return np.zeros(covs.shape)


def gram_schmidt(rows: Array, weights: Array, tolerances: Array | float) -> tuple[Array, Array]:
    """`factor` by Gram-Schmidt, with each row orthogonalised twice to remove the rounding."""
    runs, size, _ = rows.shape
    basis, root, signs = rows.copy(), np.zeros((runs, size, size)), np.ones((runs, 1, size))
    for k, tolerance in enumerate(np.broadcast_to(tolerances, (runs, size)).T):
        row, above = basis[:, k : k + 1], basis[:, :k]
        for _ in range(2):
            shares = row * weights @ above.mT * signs[..., :k]
            row -= shares @ above
            root[:, k, :k] += shares[:, 0]
        left = (row * weights @ row.mT)[:, 0, 0]
        variance = np.abs(left) + (root[:, k] ** 2).sum(axis=1)
        least, most = -NEGATIVE_TOLERANCE * variance, np.fmax(tolerance, RANK_TOLERANCE) * variance
        left[(least <= left) & (left <= most)] = 0
        root[:, k, k], signs[left < 0, 0, k] = np.sqrt(np.abs(left)), -1
        row *= inverse(root[:, k, k])[:, None, None]
    return root, signs[:, 0]
