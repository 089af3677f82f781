"""The safeguards. They set `shares`: how much of each orthogonal polynomial's gain is used.

Every test is a ratio of variances summed over whole degrees, so neither units nor the order of
the measurements matter. The chapter on safeguards shows each at work.
"""

import numpy as np

from .._types import AnyArray, Array
from .jit import step
from .work import Work, partial_root

FAR = 25.0  # five sigmas, squared
CLAIM = 0.3  # the share of a direction's variance that one higher degree may remove at once
_IDLE = 1e-18  # gains that remove this share of a variance are rounding


@step
def restrain(
    work: Work, ends: AnyArray, allowed: int, gaussian: bool, root: Array
) -> tuple[int, bool]:
    """Set the shares and mend the posterior's `root`; return the order left, and if it matters.

    Gaussian noise has no atoms to mistake, and no tail that would explain a far reading, so for
    it the only safeguard is a lower order.
    """
    m, features, shares = ends[1] - 1, ends[-1] - 1, work.shares
    top = _sound_order(work, ends, allowed)
    order = _trusted_order(work, ends, top)
    stop = ends[order] - 1
    length, count = _length(work, stop)
    surprise = length / max(count, 1)
    # Against the posterior a claim is cheap to find, and at least as large as against the prior.
    bold = not gaussian and _tempered(_claim(work, m, stop, root, False), surprise) < 1.0
    if stop == features and not bold:
        return order, False

    if bold:
        shares[:] = 0.0
        partial_root(work, features, root)
        most = 0.0
        for degree in range(2, order + 1):  # the boldest degree sets the share from there up
            first = ends[degree - 1] - 1
            claimed = _claim(work, first, ends[degree] - 1, root, True)
            if claimed > most or degree == 2:
                most = claimed
                shares[:first], shares[first:] = 1.0, _tempered(claimed, surprise)
    shares[stop:] = 0.0
    acted = shares[stop - 1] < 1.0 or not _idle(work, stop)
    if acted and order == 1 < top and not gaussian:
        shares[:m] = _far_share(work, m, ends[top] - 1)
    partial_root(work, m, root)
    return order, acted


@step
def _length(work: Work, stop: int) -> tuple[float, int]:
    """The squared Mahalanobis length of the first polynomials, and its expected value."""
    length, count = 0.0, 0
    for k in range(stop):
        if work.pivots[k] > 0.0:
            length += work.values[k] ** 2 / work.pivots[k]
            count += 1
    return length, count


@step
def _sound_order(work: Work, ends: AnyArray, order: int) -> int:
    """The highest order, up to `order`, at which no polynomial has a negative variance."""
    for degree in range(2, order + 1):
        for k in range(ends[degree - 1] - 1, ends[degree] - 1):
            if work.pivots[k] < 0.0:
                return degree - 1
    return order


@step
def _trusted_order(work: Work, ends: AnyArray, order: int) -> int:
    """The highest order, up to `order`, whose polynomial interpolates at this reading.

    By Markov's inequality a length of FAR times its expected value is rare under any
    distribution. The linear test keeps one wild reading from hiding among many monomials.
    """
    length, count = _length(work, ends[1] - 1)
    if length > FAR + 2 * count:
        return 1
    for degree in range(order, 1, -1):
        length, count = _length(work, ends[degree] - 1)
        if length <= FAR * count:
            return degree
    return 1


@step
def _far_share(work: Work, m: int, stop: int) -> float:
    """How much of the linear update to apply to a reading beyond the polynomial's range.

    The polynomial of the first `stop` monomials keeps a vote: its component along the linear
    update. That is held to at most 1, and to at least the move of a one-sigma reading, so that
    a filter whose own state is wrong still finds its way back.
    """
    lower, values = work.lower, work.values
    along = square = 0.0
    for i in range(len(values), len(lower)):
        linear = whole = 0.0
        for k in range(stop):
            whole += lower[i, k] * values[k]
            linear += lower[i, k] * values[k] if k < m else 0.0
        variance = _variance(work, i, 0, i + 1)
        if variance > 0.0:
            along += linear * whole / variance
            square += linear * linear / variance
    length, count = _length(work, m)
    least = np.sqrt(count / length)
    return min(along / square if along > least * square else least, 1.0)


@step
def _variance(work: Work, i: int, first: int, stop: int) -> float:
    """The part of row i's variance that some of the orthogonal rows account for."""
    total = 0.0
    for k in range(first, stop):
        total += work.lower[i, k] ** 2 * abs(work.pivots[k])
    return total


@step
def _idle(work: Work, first: int) -> bool:
    """Whether the gains from `first` on are only rounding, as on a linear Gaussian model."""
    features = len(work.values)
    for i in range(features, len(work.lower)):
        if not _variance(work, i, first, features) <= _IDLE * _variance(work, i, 0, i + 1):
            return False
    return True


@step
def _claim(work: Work, first: int, stop: int, root: Array, largest: bool) -> float:
    """The variance that some polynomials remove, over the variance that `root` stands for.

    That is summed over all directions, or if `largest`, averaged with itself as the weight.
    """
    n, white, total = len(root), work.state_rows, 0.0
    for i in range(n):
        inverse = 1.0 / root[i, i] if root[i, i] > 0.0 else 0.0
        for k in range(first, stop):
            value = work.lower[len(work.values) + i, k]
            for j in range(i):
                value -= root[i, j] * white[j, k]
            white[i, k] = value * inverse
            total += work.pivots[k] * white[i, k] ** 2
    if not (largest and total > 0.0):
        return total
    squares = 0.0
    for i in range(n):
        for j in range(n):
            entry = 0.0
            for k in range(first, stop):
                entry += work.pivots[k] * white[i, k] * white[j, k]
            squares += entry * entry
    return squares / total


@step
def _tempered(claimed: float, surprise: float) -> float:
    """The share for a degree that claims this much, at a reading whose mean square is `surprise`.

    On noise with few atoms a polynomial can cancel the noise outright, but only near the atoms.
    Trusted in full, it shrinks the covariance faster than the error, until the error is taken for
    another atom and the run is lost. Surprising readings are the first sign of that.
    """
    if claimed * max(1.0, surprise / 2) <= CLAIM:
        return 1.0
    return CLAIM / claimed / (1.0 + surprise)
