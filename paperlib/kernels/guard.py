"""The safeguards. Each sets `shares`: how much of each orthogonal polynomial's gain is used.

The arguments are those of the projection: the factor `lower` and its `pivots`, monomials first
and state last; the polynomials' values `novel` at this reading; and `ends`, where each degree
ends. Every test is a ratio of variances summed over whole degrees, so neither units nor the
order of the measurements matter. The chapter on safeguards shows each at work.
"""

import numpy as np

from .._types import AnyArray, Array
from .jit import kernel

SURPRISE = 25.0  # five sigmas, squared
CLAIM = 0.3  # the share of a direction's variance that one higher degree may remove at once


@kernel
def _length(pivots: Array, novel: Array, stop: int) -> tuple[float, int]:
    """The squared Mahalanobis length of the first polynomials, and its expected value."""
    length, count = 0.0, 0
    for k in range(stop):
        if pivots[k] > 0.0:
            length += novel[k] ** 2 / pivots[k]
            count += 1
    return length, count


@kernel
def sound_order(pivots: Array, ends: AnyArray, order: int) -> int:
    """The highest order, up to `order`, at which no polynomial has a negative variance."""
    for degree in range(2, order + 1):
        for k in range(ends[degree - 1] - 1, ends[degree] - 1):
            if pivots[k] < 0.0:
                return degree - 1
    return order


@kernel
def trusted_order(pivots: Array, novel: Array, ends: AnyArray, order: int) -> int:
    """The highest order, up to `order`, whose polynomial interpolates at this reading.

    By Markov's inequality a length of SURPRISE times its expected value is rare under any
    distribution. The linear test keeps one wild reading from hiding among many monomials.
    """
    length, count = _length(pivots, novel, ends[1] - 1)
    if length > SURPRISE + 2 * count:
        return 1
    for degree in range(order, 1, -1):
        length, count = _length(pivots, novel, ends[degree] - 1)
        if length <= SURPRISE * count:
            return degree
    return 1


@kernel
def far_share(lower: Array, pivots: Array, novel: Array, m: int, stop: int) -> float:
    """How much of the linear update to apply to a reading beyond the polynomial's range.

    The polynomial of the first `stop` monomials keeps a vote: its component along the linear
    update. That is held to at most 1, and to at least the move of a one-sigma reading, so that
    a filter whose own state is wrong still finds its way back.
    """
    along = square = 0.0
    for i in range(len(novel), len(lower)):
        variance = linear = whole = 0.0
        for k in range(i + 1):
            variance += lower[i, k] ** 2 * pivots[k]
        for k in range(stop):
            whole += lower[i, k] * novel[k]
            linear += lower[i, k] * novel[k] if k < m else 0.0
        if variance > 0.0:
            along += linear * whole / variance
            square += linear * linear / variance
    length, count = _length(pivots, novel, m)
    least = np.sqrt(count / length)
    return min(along / square if along > least * square else least, 1.0)


@kernel
def claim(
    lower: Array, pivots: Array, first: int, stop: int, root: Array, white: Array, largest: bool
) -> float:
    """The variance that some polynomials remove, over the variance that `root` stands for.

    That is summed over all directions, or if `largest`, averaged with itself as the weight.
    """
    n, total = len(root), 0.0
    for k in range(first, stop):
        for i in range(n):
            value = lower[len(lower) - n + i, k]
            for j in range(i):
                value -= root[i, j] * white[k, j]
            white[k, i] = value / root[i, i] if root[i, i] > 0.0 else 0.0
            total += pivots[k] * white[k, i] ** 2
    if not (largest and total > 0.0):
        return total
    squares = 0.0
    for i in range(n):
        for j in range(n):
            entry = 0.0
            for k in range(first, stop):
                entry += pivots[k] * white[k, i] * white[k, j]
            squares += entry * entry
    return squares / total


@kernel
def surprise(pivots: Array, novel: Array, stop: int) -> float:
    """The mean square of the first polynomials in standard units, which is 1 on average."""
    length, count = _length(pivots, novel, stop)
    return length / max(count, 1)


@kernel
def tempered(claimed: float, surprising: float) -> float:
    """The share for a higher degree that claims this much at a reading this surprising.

    On noise with few atoms a polynomial can cancel the noise outright, but only near the atoms.
    Trusted in full, it shrinks the covariance faster than the error, until the error is taken for
    another atom and the run is lost. Surprising readings are the first sign of that.
    """
    if claimed * max(1.0, surprising / 2) <= CLAIM:
        return 1.0
    return CLAIM / claimed / (1.0 + surprising)
