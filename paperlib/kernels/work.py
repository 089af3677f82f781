"""The projection's working arrays for one run, and what can be read off them."""

from typing import NamedTuple

import numpy as np

from .._types import AnyArray, Array
from .factor import padded, triangularize
from .jit import compact, step


class Work(NamedTuple):
    """Rows are the monomials of the residual, lowest degree first, and then the state."""

    rows: Array  # the stack, with a column for each point and for each monomial's noise
    weights: Array  # of those columns
    lower: Array  # L of the stack's covariance L D Lᵀ
    pivots: Array  # D
    raw: Array  # moments of the noise-free monomials
    expected: Array  # each monomial's mean
    values: Array  # the orthogonal polynomials at the reading
    shares: Array  # how much of each one's gain is used
    usable: AnyArray  # whether it is measured and not redundant
    state_rows: Array  # scratch
    state_pivots: Array  # scratch


@compact
def allocate(features: int, n: int, columns: int) -> Work:
    """Room for this many monomials, states and point columns."""
    size = features + n
    return Work(
        padded(size, columns + features),
        padded(1, columns + features)[0],
        np.zeros((size, size)),
        padded(1, size)[0],
        np.zeros((features + 1, features + 1)),
        np.zeros(features + 1),
        np.zeros(features),
        np.zeros(features),
        np.zeros(features, np.bool_),
        padded(n, size),
        np.zeros(n),
    )


@step
def partial_root(work: Work, exact: int, root: Array) -> bool:
    """The posterior's root when a share s of each gain is used.

    The first `exact` polynomials keep (1 - s)² of their variance, which is Joseph's form. The
    others keep 1 - s, as if they were noisy enough for that share to be the best one.
    """
    features, rows = len(work.shares), work.state_rows
    rows[:] = 0.0
    for k in range(len(work.lower)):
        kept = 1.0 - work.shares[k] if k < features else 1.0
        kept = kept if k < exact else np.sqrt(kept)
        for i in range(len(root)):
            rows[i, k] = work.lower[features + i, k] * kept
    return triangularize(rows, work.pivots, work.state_pivots, root)


@step
def write_gain(work: Work, gain: Array) -> None:
    """The gain on the plain monomials, by back substitution."""
    features = len(work.shares)
    for i in range(len(gain)):
        for k in range(features - 1, -1, -1):
            total = work.lower[features + i, k] * work.shares[k]
            for j in range(k + 1, features):
                total -= gain[i, j] * work.lower[j, k]
            gain[i, k] = total
