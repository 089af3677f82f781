"""The twin of `update/guard.py`. K is the block of L below the first p rows."""

import math
from typing import Any

from ..update.guard import COV_BOUND, NEGLIGIBLE, TAPER_WIDTH
from .jit import inlined
from .lanes import LaneArray, Lanes, any_lane, splat, where
from .roots import factor, inverse, whiten


@inlined
def scaled_root(L: LaneArray, cov_scale: LaneArray, work: Any) -> None:
    """Into `work`'s last array, the root of P - K diag(cov_scale) Kᵀ."""
    (rows, kept, root), p = work, len(cov_scale)
    for k in range(rows.shape[1]):
        kept[k] = L[-1, k] * (1.0 - cov_scale[k]) if k < p else L[-1, k]
        for i in range(len(rows)):
            rows[i, k] = L[p + i, k]
    factor(rows, kept, len(rows), len(rows), root)


@inlined
def gain_scales(L: LaneArray, e: LaneArray, plan: Any, scales: LaneArray, work: Any) -> None:
    """Set the first two rows of `scales`, which come in as 1. The third marks significant gains."""
    mean_scale, cov_scale, significant = scales[0], scales[1], scales[2]
    ends, m, mean_bound = plan.ends, plan.m, plan.mean_bound
    nis, count = _sum_of_squares(L, e, 0, m)
    distance = math.sqrt(_maximum(nis - 2.0 * (count - 1.0), splat(0.0)))
    taper = (plan.taper_end - distance) / TAPER_WIDTH
    taper = where(taper < 1.0, _maximum(taper, splat(0.0)), 1.0)
    bound, acts = _shares_at_most(L, m, len(e), work), taper < 1.0
    for degree in range(2, len(ends)):
        squares, live = _sum_of_squares(L, e, ends[degree - 1] - 1, ends[degree] - 1)
        acts = acts | ~(bound * (1.0 + squares * inverse(live)) <= COV_BOUND)
    if not any_lane(acts):
        return
    cov_scale[m:] = 0.0
    scaled_root(L, cov_scale, work)  # the linear update's
    _mark_significant(L, significant)
    for degree in range(2, len(ends)):
        first, stop = ends[degree - 1] - 1, ends[degree] - 1
        squares, live = _sum_of_squares(L, e, first, stop)
        size = _variance_share(L, len(e), first, stop, work) * (1.0 + squares * inverse(live))
        mean_scale[first:stop] = taper * where(size > mean_bound, mean_bound / size, 1.0)
        cov_scale[first:stop] = taper * where(size > COV_BOUND, COV_BOUND / size, 1.0)
    if plan.shortens and any_lane(taper < 1.0):
        g = where(taper < 1.0, taper + (1.0 - taper) * _shortening(L, e, m, significant), 1.0)
        mean_scale[:m], cov_scale[:m] = g, g * (2.0 - g)


@inlined
def far_length(shift: LaneArray, L: LaneArray, far: Any, scale: LaneArray, work: Any) -> Lanes:
    """δᵀ P⁻¹ δ in the lanes that are `far`, and 0 in the others. It overwrites `scale`."""
    length, (white, _, root) = splat(0.0), work
    if any_lane(far):
        scale[:] = 0.0
        scaled_root(L, scale, work)  # the prior's
        for i in range(len(shift)):
            white[i, 0] = shift[i]
        whiten(root, white, 1)
        for i in range(len(shift)):
            length += where(far, white[i, 0] * white[i, 0], 0.0)
    return length


@inlined
def _shares_at_most(L: LaneArray, m: int, p: int, work: Any) -> Lanes:
    """A quick bound: all the variance shares together, against the bare update's smaller root."""
    white, total = work[0], splat(0.0)
    for i in range(len(white)):
        scale = 1.0 / L[p + i, p + i]
        for k in range(m, p):
            left = L[p + i, k]
            for j in range(i):
                left -= L[p + i, p + j] * white[j, k]
            white[i, k] = left * scale
            total += white[i, k] * white[i, k]
    return total


@inlined
def _mark_significant(L: LaneArray, significant: LaneArray) -> None:
    """1 for each gain that is more than rounding, and 0 for the others."""
    significant[:] = 0.0
    for i in range(len(significant), L.shape[1]):
        least = NEGLIGIBLE * _variance(L, i)
        for k in range(len(significant)):
            significant[k] = where(L[i, k] * L[i, k] > least, 1.0, significant[k])


@inlined
def _maximum(a: Lanes, b: Lanes) -> Lanes:
    return where(a > b, a, b)


@inlined
def _variance(L: LaneArray, i: int) -> Lanes:
    total = splat(0.0)
    for k in range(i + 1):
        total += L[i, k] * L[i, k]
    return total


@inlined
def _sum_of_squares(L: LaneArray, e: LaneArray, first: int, stop: int) -> tuple[Lanes, Lanes]:
    """The sum of the squares of some polynomials, and how many of them exist."""
    total = count = splat(0.0)
    for k in range(first, stop):
        total, count = total + e[k, 0] * e[k, 0], count + where(L[k, k] > 0.0, 1.0, 0.0)
    return total, count


@inlined
def _variance_share(L: LaneArray, p: int, first: int, stop: int, work: Any) -> Lanes:
    white, _, root = work
    for i in range(len(white)):
        for k in range(stop - first):
            white[i, k] = L[p + i, first + k]
    whiten(root, white, stop - first)
    squares = trace = entry = splat(0.0)
    for i in range(len(white)):
        for j in range(i + 1):
            entry = splat(0.0)
            for k in range(stop - first):
                entry += white[i, k] * white[j, k]
            squares += entry * entry * (1.0 if i == j else 2.0)
        trace += entry
    return squares * inverse(trace)


@inlined
def _shortening(L: LaneArray, e: LaneArray, m: int, significant: LaneArray) -> Lanes:
    along = square = splat(0.0)
    for i in range(len(e), L.shape[1]):
        line = higher = splat(0.0)
        for k in range(m):
            line += L[i, k] * e[k, 0]
        for k in range(m, len(e)):
            higher += L[i, k] * where(significant[k] > 0.0, e[k, 0], 0.0)
        scaled = line * inverse(_variance(L, i))
        along, square = along + scaled * higher, square + scaled * line
    nis, count = _sum_of_squares(L, e, 0, m)
    share = _maximum(1.0 + along * inverse(square), math.sqrt(count / nis))
    return where(share < 1.0, share, 1.0)
