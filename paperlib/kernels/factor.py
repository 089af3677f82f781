"""Square roots of covariances, taken from weighted points without forming the covariance.

`rows` has one row for each variable and one column for each point, and `weights` one entry for
each column. Both are padded with zeros to a whole number of vector lanes.
"""

import numpy as np

from .._types import Array
from .jit import compact, step
from .lanes import WIDTH, across, load, store

# Both are fractions of a row's own variance, so neither depends on units.
EXHAUSTED = 1e-28  # what is left of the row is rounding
CANCELLED = 1e-9  # a negative remainder this small is rounding between weights of both signs


@compact
def padded(height: int, width: int) -> Array:
    """Zeros, with every row a whole number of lanes that starts on a cache line."""
    width += -width % WIDTH
    room = np.zeros(height * width + WIDTH)
    start = -np.int64(room.ctypes.data // 8) % WIDTH
    return room[start : start + height * width].reshape((height, width))


@step
def inner(rows: Array, i: int, j: int, weights: Array, width: int) -> float:
    """The weighted inner product of two rows over their first `width` columns."""
    total = load(rows, (i, 0)) * (load(rows, (j, 0)) * load(weights, (0,)))
    for c in range(WIDTH, width, WIDTH):
        total += load(rows, (i, c)) * (load(rows, (j, c)) * load(weights, (c,)))
    return across(total)


@step
def add_row(rows: Array, i: int, share: float, j: int, width: int) -> None:
    """Add a multiple of row j to row i."""
    for c in range(0, width, WIDTH):
        store(rows, (i, c), load(rows, (i, c)) + share * load(rows, (j, c)))


@step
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


@step
def eliminate(rows: Array, k: int, weights: Array, width: int, pivot: float, lower: Array) -> None:
    """One step of modified Gram-Schmidt: take row k out of the rows below it.

    After the last step, rows · diag(weights) · rowsᵀ as first given equals L D Lᵀ, with L the unit
    triangle `lower` and D the pivots. Weights and pivots may have either sign.
    """
    lower[k, k] = 1.0
    inverse = 1.0 / pivot if pivot else 0.0
    for i in range(k + 1, len(rows)):
        lower[i, k] = share = inner(rows, i, k, weights, width) * inverse
        add_row(rows, i, -share, k, width)


@step
def write_root(lower: Array, pivots: Array, first: int, root: Array) -> bool:
    """Store L √D for the block from `first` on, and say whether it is finite and real."""
    total = 0.0
    for j in range(len(root)):
        sigma = np.sqrt(pivots[first + j])
        for i in range(len(root)):
            root[i, j] = entry = lower[first + i, first + j] * sigma if i >= j else 0.0
            total += entry
    return np.isfinite(total)


@step
def triangularize(rows: Array, weights: Array, pivots: Array, root: Array) -> bool:
    """Overwrite `rows` and `pivots`; store the triangular root of rows · diag(weights) · rowsᵀ."""
    n, width = rows.shape
    for k in range(n):
        pivots[k] = next_pivot(rows, k, weights, width, root, pivots, EXHAUSTED)
        eliminate(rows, k, weights, width, pivots[k], root)
    return write_root(root, pivots, 0, root)


@compact
def triangular_roots(deviations: Array, point_weights: Array) -> Array:
    """Roots (runs, n, n) of the covariances of (runs, n, points); NaN where none exists."""
    runs, n, count = deviations.shape
    roots, pivots, weights = np.empty((runs, n, n)), np.empty(n), padded(1, count)[0]
    for c in range(count):
        weights[c] = point_weights[c]
    for r in range(runs):
        rows = padded(n, count)
        for i in range(n):
            for c in range(count):
                rows[i, c] = deviations[r, i, c]
        if not triangularize(rows, weights, pivots, roots[r]):
            roots[r].fill(np.nan)
    return roots


@compact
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
