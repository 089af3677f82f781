"""The polynomial update: the projection of the state on the monomials of the residual.

Stack the monomials φ over the state's deviations, one column for each point, and factor the
stack's covariance as L D Lᵀ by Gram-Schmidt. That turns φ into uncorrelated polynomials e, lowest
degree first, and the block of L beside the state is their gain. So the estimate moves by L e, the
last block is already the root of the new covariance, and every lower order comes free.
"""

import numpy as np

from .._monomials import Monomials
from .._types import AnyArray, Array
from . import guard
from .factor import EXHAUSTED, eliminate, next_pivot, triangularize, write_root
from .features import average_noise, excess_columns, expand, noise_columns
from .jit import kernel
from .points import wrap

# Columns of the summary that `project` returns for each run.
NIS, LOG_LIKELIHOOD, ORDER, GUARDED, REJECTED, FAULT = range(6)
# Values of FAULT.
NOT_FINITE, NOT_POSITIVE = 1, 2

_DEPENDENT = 1e-18  # a higher monomial with this share of its variance left adds nothing
_CONTRADICTION = (
    1e6  # an exact reading this many resolutions from an exact prediction is impossible
)


@kernel
def _factor(
    rows: Array,
    first: int,
    weights: Array,
    table: Monomials,
    usable: AnyArray,
    resolution: Array,
    lower: Array,
    pivots: Array,
) -> None:
    """Factor the stack. A monomial of a missing or redundant component gets a zero pivot."""
    m, features = table.ends[1] - 1, table.ends[-1] - 1
    for k in range(len(rows)):
        width = first + min(k + 1, features)  # the noise's columns are triangular
        floor = _DEPENDENT if m <= k < features else EXHAUSTED
        pivot = next_pivot(rows, k, weights, width, lower, pivots, floor)
        if k < m:
            usable[k] &= not abs(pivot) <= resolution[k] ** 2
        elif k < features:
            usable[k] = usable[table.parent[k + 1] - 1] and usable[table.factor[k + 1]]
        pivots[k] = pivot if k >= features or usable[k] else 0.0
        eliminate(rows, k, weights, width, pivots[k], lower)


@kernel
def _orthogonalize(values: Array, table: Monomials, expected: Array, lower: Array) -> None:
    """From the residual in the first entries of `values`, the uncorrelated polynomials L⁻¹ φ."""
    for a in range(table.ends[1], table.ends[-1]):
        values[a - 1] = values[table.parent[a] - 1] * values[table.factor[a]]
    for k in range(len(values)):
        total = values[k] - expected[k + 1]
        for j in range(k):
            total -= lower[k, j] * values[j]
        values[k] = total


@kernel
def _partial_root(lower: Array, pivots: Array, shares: Array, root: Array) -> bool:
    """The root of the error's covariance when only a share of each gain is used (Joseph's form)."""
    features, n = len(shares), len(root)
    rows = np.zeros((n, features + n))
    for i in range(n):
        for k in range(features + i + 1):
            rows[i, k] = lower[features + i, k] * (1.0 - shares[k] if k < features else 1.0)
    return triangularize(rows, pivots, root)


@kernel
def _restrain(
    lower: Array,
    pivots: Array,
    novel: Array,
    ends: AnyArray,
    allowed: int,
    gaussian: bool,
    white: Array,
    shares: Array,
    root: Array,
) -> tuple[int, bool]:
    """Apply the safeguards to `shares` and `root`; return the order left, and whether they acted.

    Gaussian noise has no atoms to mistake, and no tail that would explain a far reading.
    """
    m, features = ends[1] - 1, len(shares)
    top = guard.sound_order(pivots, ends, allowed)
    order = guard.trusted_order(pivots, novel, ends, top)
    stop = ends[order] - 1
    surprise = guard.surprise(pivots, novel, stop)
    # Against the posterior the claim is cheap to find, and at least as large as against the prior.
    most = 0.0 if gaussian else guard.claim(lower, pivots, m, stop, root, white, False)
    bold = guard.tempered(most, surprise) < 1.0
    if stop == features and not bold:
        return order, False
    if top == len(ends) - 1 and _idle(lower, pivots, m, features):
        shares[m:] = 0.0
        return order, False
    if bold:
        _partial_root(lower, pivots, np.zeros(features), root)
        most = 0.0
        for degree in range(2, order + 1):  # the boldest degree sets the share from there up
            first, last = ends[degree - 1] - 1, ends[degree] - 1
            claimed = guard.claim(lower, pivots, first, last, root, white, True)
            if claimed > most:
                most = claimed
                shares[:first], shares[first:] = 1.0, guard.tempered(claimed, surprise)
    shares[stop:] = 0.0
    # A tempered gain is the best one for a noisier polynomial, and is credited as that would be.
    credited = 1.0 - np.sqrt(1.0 - shares)
    if order == 1 < top and not gaussian:
        shares[:m] = credited[:m] = guard.far_share(lower, pivots, novel, m, ends[top] - 1)
    _partial_root(lower, pivots, credited, root)
    return order, shares.min() < 1.0


@kernel
def _idle(lower: Array, pivots: Array, m: int, features: int) -> bool:
    """Whether the higher gains are only rounding, as on a linear Gaussian model."""
    for i in range(features, len(lower)):
        shares = np.abs(lower[i, : i + 1] ** 2 * pivots[: i + 1])
        if not shares[m:features].sum() <= _DEPENDENT * shares.sum():
            return False
    return True


@kernel
def _gain(lower: Array, shares: Array, gain: Array) -> None:
    """The gain on the plain monomials, by back substitution."""
    features = len(shares)
    for i in range(len(gain)):
        for k in range(features - 1, -1, -1):
            total = lower[features + i, k] * shares[k]
            for j in range(k + 1, features):
                total -= gain[i, j] * lower[j, k]
            gain[i, k] = total


@kernel
def project(
    means: Array,
    dx: Array,
    state_angles: AnyArray,
    ys: Array,
    predicted: Array,
    dz: Array,
    sensor_angles: AnyArray,
    resolution: Array,
    point_weights: Array,
    excess: float,
    table: Monomials,
    noise_mean: Array,
    noise_cov: Array,
    gaussian: bool,
    trusted: int,
    gate: Array,
    gains: Array,
) -> tuple[Array, Array, Array, Array, Array, int]:
    """Update every run. `paperlib._update.update` describes the arguments."""
    runs, n, count = dx.shape
    m, features, order = dz.shape[1], table.ends[-1] - 1, len(table.ends) - 1
    first = count + 2 if excess else count
    updated, roots = np.empty((runs, n)), np.empty((runs, n, n))
    innovations, innovation_roots = np.empty((runs, m)), np.empty((runs, m, m))
    summary, faults = np.zeros((runs, 6)), 0

    rows, weights = np.empty((features + n, first + features)), np.empty(first + features)
    lower, pivots = np.empty((features + n, features + n)), np.empty(features + n)
    raw, expected = np.zeros((features + 1, features + 1)), np.zeros(features + 1)
    novel, shares, usable = np.empty(features), np.empty(features), np.empty(features, np.bool_)
    white = np.empty((features, n))
    for c in range(count):
        weights[c] = point_weights[c]
    raw[0, 0] = 1.0

    for r in range(runs):
        for j in range(m):
            innovations[r, j] = ys[r, j] - predicted[r, j]
        for j in sensor_angles:
            innovations[r, j] = wrap(innovations[r, j])
        seen = 0
        for j in range(m):
            usable[j] = present = not np.isnan(ys[r, j])
            seen += present
            novel[j] = innovations[r, j] if present else 0.0
            for c in range(count):
                rows[j, c] = dz[r, j, c] if present else 0.0
        for i in range(n):
            for c in range(count):
                rows[features + i, c] = dx[r, i, c]
        for i in range(features + n):
            for c in range(features):
                rows[i, first + c] = 0.0

        expand(rows, count, table, weights, raw)
        if excess:
            excess_columns(rows, count, table, raw, excess, weights)
        average_noise(rows, first, table, raw, noise_mean, expected)
        noise_columns(rows, first, table, raw, noise_cov, weights)
        _factor(rows, first, weights, table, usable, resolution[r], lower, pivots)
        _orthogonalize(novel, table, expected, lower)

        nis = log_determinant = 0.0
        for j in range(m):
            if pivots[j] != 0.0:
                nis += novel[j] ** 2 / pivots[j]
                log_determinant += np.log(2 * np.pi * pivots[j])
            elif abs(novel[j]) > _CONTRADICTION * resolution[r, j]:
                nis = np.inf
            sigma = np.sqrt(pivots[j])
            for i in range(m):
                innovation_roots[r, i, j] = lower[i, j] * sigma if i >= j else 0.0
        rejected = nis > gate[seen]
        sound = write_root(lower, pivots, features, roots[r])
        for k in range(features):
            shares[k] = 1.0
        used = order if seen else 0
        if rejected:
            used, shares[:] = 0, 0.0
            sound = _partial_root(lower, pivots, shares, roots[r])
        elif trusted and used > 1:
            allowed = min(trusted, order) if sound else 1
            used, changed = _restrain(
                lower, pivots, novel, table.ends, allowed, gaussian, white, shares, roots[r]
            )
            summary[r, GUARDED] = changed
            sound = np.isfinite(roots[r].sum()) if changed else sound

        total = 0.0
        for i in range(n):
            step = 0.0
            for k in range(features):
                if shares[k] != 0.0:
                    step += lower[features + i, k] * shares[k] * novel[k]
            updated[r, i] = means[r, i] + step
            total += updated[r, i]
        for i in state_angles:
            updated[r, i] = wrap(updated[r, i])
        if len(gains):
            _gain(lower, shares, gains[r])

        summary[r, NIS] = nis if seen else np.nan
        summary[r, LOG_LIKELIHOOD] = -0.5 * (nis + log_determinant)
        summary[r, ORDER], summary[r, REJECTED] = used, rejected
        if not (sound and np.isfinite(total + log_determinant)):
            summary[r, FAULT] = NOT_POSITIVE if np.isfinite(total) else NOT_FINITE
            updated[r], roots[r] = np.nan, np.nan
            faults += 1
    return updated, roots, innovations, innovation_roots, summary, faults
