"""Square roots of covariances, taken from weighted points without forming the covariance."""

import numpy as np

from .._types import Array
from .jit import kernel

# Both are fractions of a row's own variance, so neither depends on units.
EXHAUSTED = 1e-28  # what is left of the row is rounding
CANCELLED = 1e-9  # a negative remainder this small is rounding between weights of both signs


@kernel
def inner(rows: Array, i: int, j: int, weights: Array, width: int) -> float:
    """The weighted inner product of two rows over their first `width` columns."""
    total = 0.0
    for c in range(width):
        total += weights[c] * rows[i, c] * rows[j, c]
    return total


@kernel
def eliminate(rows: Array, k: int, weights: Array, width: int, pivot: float, lower: Array) -> None:
    """One step of modified Gram-Schmidt: take row k out of the rows below it.

    After every step, rows · diag(weights) · rowsᵀ as first given equals L D Lᵀ, with L the unit
    triangle `lower` and D the pivots. Weights and pivots may have either sign.
    """
    lower[k, k] = 1.0
    if pivot == 0.0:
        for i in range(k + 1, len(rows)):
            lower[i, k] = 0.0
        return
    inverse = 1.0 / pivot
    for i in range(k + 1, len(rows)):
        lower[i, k] = inner(rows, i, k, weights, width) * inverse
    for i in range(k + 1, len(rows)):
        share = lower[i, k]
        for c in range(width):
            rows[i, c] -= share * rows[k, c]


@kernel
def next_pivot(
    rows: Array, k: int, weights: Array, width: int, lower: Array, pivots: Array, floor: float
) -> float:
    """The variance of row k that the rows above leave unexplained; 0 if that is only rounding."""
    pivot = inner(rows, k, k, weights, width)
    variance = abs(pivot)
    for j in range(k):
        variance += lower[k, j] ** 2 * abs(pivots[j])
    if variance < np.inf and -CANCELLED * variance <= pivot <= floor * variance:
        return 0.0
    return pivot


@kernel
def write_root(lower: Array, pivots: Array, first: int, root: Array) -> bool:
    """Store L √D for the trailing block, and say whether it is finite and real."""
    total = 0.0
    for j in range(len(root)):
        sigma = np.sqrt(pivots[first + j])
        for i in range(len(root)):
            root[i, j] = lower[first + i, first + j] * sigma if i >= j else 0.0
            total += root[i, j]
    return np.isfinite(total)


@kernel
def triangularize(rows: Array, weights: Array, root: Array) -> bool:
    """Overwrite `rows`; store the triangular root of rows · diag(weights) · rowsᵀ."""
    n, width = rows.shape
    lower, pivots = np.empty((n, n)), np.empty(n)
    for k in range(n):
        pivots[k] = next_pivot(rows, k, weights, width, lower, pivots, EXHAUSTED)
        eliminate(rows, k, weights, width, pivots[k], lower)
    return write_root(lower, pivots, 0, root)


@kernel
def triangular_roots(deviations: Array, weights: Array) -> Array:
    """Roots (runs, n, n) of the covariances of (runs, n, points); NaN where none exists."""
    runs, n, _ = deviations.shape
    roots = np.empty((runs, n, n))
    for r in range(runs):
        if not triangularize(deviations[r].copy(), weights, roots[r]):
            roots[r] = np.nan
    return roots


@kernel
def squares(roots: Array) -> Array:
    """L Lᵀ for each lower-triangular root, symmetric to the last bit."""
    runs, n, _ = roots.shape
    covs = np.empty((runs, n, n))
    for r in range(runs):
        for i in range(n):
            for j in range(i + 1):
                total = 0.0
                for k in range(j + 1):
                    total += roots[r, i, k] * roots[r, j, k]
                covs[r, i, j] = covs[r, j, i] = total
    return covs
