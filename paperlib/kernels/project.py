"""The polynomial update: the projection of the state on the monomials of the residual.

Stack the monomials φ over the state's deviations, one column for each point, and factor the
stack's covariance as L D Lᵀ by Gram-Schmidt. That turns φ into uncorrelated polynomials e, lowest
degree first, and the block of L beside the state is their gain. So the estimate moves by L e, the
last block is already the root of the new covariance, and every lower order comes free.
"""

import numpy as np

from .._monomials import Monomials
from .._types import AnyArray, Array
from .factor import EXHAUSTED, eliminate, next_pivot, write_root
from .features import average_noise, excess_columns, expand, noise_columns
from .guard import restrain
from .jit import compact, step
from .lanes import WIDTH, store
from .points import wrap
from .work import Work, allocate, partial_root, write_gain

# Columns of the summary that `project` returns for each run.
NIS, LOG_LIKELIHOOD, ORDER, GUARDED, REJECTED, FAULT = range(6)
# Values of FAULT.
NOT_FINITE, NOT_POSITIVE = 1, 2

_DEPENDENT = 1e-18  # a higher monomial with this share of its variance left adds nothing
_IMPOSSIBLE = 1e6  # an exact reading this many resolutions from an exact prediction


@compact
def project(
    means: Array,
    dx: Array,
    state_angles: AnyArray,
    ys: Array,
    predicted: Array,
    dz: Array,
    sensor_angles: AnyArray,
    resolution: Array,
    weights: Array,
    excess: float,
    tables: tuple[AnyArray, ...],
    noise_mean: Array,
    noise_cov: Array,
    gaussian: bool,
    trusted: int,
    gate: Array,
    gains: Array,
) -> tuple[Array, Array, Array, Array, Array, int]:
    """Update every run. `paperlib._update` describes the arguments.

    `trusted` is the highest order that the safeguards allow, or 0 to switch them off.
    """
    table = Monomials(*tables)
    (runs, n, count), m = dx.shape, dz.shape[1]
    features, order = table.ends[-1] - 1, len(table.ends) - 1
    columns = count + 2 if excess else count
    updated, roots = np.empty((runs, n)), np.empty((runs, n, n))
    innovations, innovation_roots = np.empty((runs, m)), np.empty((runs, m, m))
    summaries, faults = np.zeros((runs, FAULT + 1)), 0
    work = allocate(features, n, columns)
    for c in range(count):
        work.weights[c] = weights[c]
    work.raw[0, 0] = 1.0

    for r in range(runs):
        root, summary = roots[r], summaries[r]
        seen = _load(work, dx[r], dz[r], ys[r], predicted[r], sensor_angles, innovations[r])
        _stack(work, count, columns, excess, table, noise_mean, noise_cov)
        _factor(work, columns, table, resolution[r])
        _evaluate(work, table)
        _score(work, seen, resolution[r], innovation_roots[r], summary)
        sound = write_root(work.lower, work.pivots, features, root)

        used = order if seen else 0
        if summary[NIS] > gate[seen]:
            used, summary[REJECTED], work.shares[:] = 0, 1.0, 0.0
            sound = partial_root(work, features, root)
        elif trusted and used > 1:
            allowed = min(trusted, order) if sound else 1
            used, summary[GUARDED] = restrain(work, table.ends, allowed, gaussian, root)
            sound = sound or np.isfinite(root.sum())
        summary[ORDER] = used

        finite = _move(work, means[r], state_angles, updated[r])
        if len(gains):
            write_gain(work, gains[r])
        if not (finite and sound and not np.isnan(summary[LOG_LIKELIHOOD])):
            summary[FAULT] = NOT_POSITIVE if finite else NOT_FINITE
            updated[r].fill(np.nan)
            root.fill(np.nan)
            faults += 1
    return updated, roots, innovations, innovation_roots, summaries, faults


@step
def _load(
    work: Work, dx: Array, dz: Array, y: Array, z: Array, angles: AnyArray, innovation: Array
) -> int:
    """Start the stack afresh with the linear rows and the state. Return how much was measured."""
    rows, features, (n, count) = work.rows, len(work.values), dx.shape
    for i in range(len(rows)):
        for c in range(count - count % WIDTH, rows.shape[1], WIDTH):
            store(rows, (i, c), 0.0)
    work.weights[count:], work.shares[:] = 0.0, 1.0
    for j in range(len(y)):
        innovation[j] = y[j] - z[j]
    for j in angles:
        innovation[j] = wrap(innovation[j])
    seen = 0
    for j in range(len(y)):
        work.usable[j] = present = not np.isnan(y[j])
        work.values[j] = innovation[j] if present else 0.0
        seen += present
        for c in range(count):
            rows[j, c] = dz[j, c] if present else 0.0
    for i in range(n):
        for c in range(count):
            rows[features + i, c] = dx[i, c]
    return seen


@step
def _stack(
    work: Work,
    count: int,
    columns: int,
    excess: float,
    table: Monomials,
    noise_mean: Array,
    noise_cov: Array,
) -> None:
    """Complete the stack, so that its weighted square is the covariance of monomials and state."""
    expand(work.rows, count, table, work.weights, work.raw)
    if excess:
        excess_columns(work.rows, count, table, work.raw, excess, work.weights)
    average_noise(work.rows, columns, table, work.raw, noise_mean, work.expected)
    noise_columns(work.rows, columns, table, work.raw, noise_cov, work.weights)


@step
def _factor(work: Work, columns: int, table: Monomials, resolution: Array) -> None:
    """Factor the stack. A monomial of a missing or redundant component gets a zero pivot."""
    m, features, usable = len(resolution), len(work.values), work.usable
    for k in range(len(work.rows)):
        width = columns + min(k + 1, features)  # the noise's columns are triangular
        floor = _DEPENDENT if m <= k < features else EXHAUSTED
        pivot = next_pivot(work.rows, k, work.weights, width, work.lower, work.pivots, floor)
        if k < m:
            usable[k] &= not abs(pivot) <= resolution[k] ** 2
        elif k < features:
            usable[k] = usable[table.parent[k + 1] - 1] and usable[table.factor[k + 1]]
        work.pivots[k] = pivot if k >= features or usable[k] else 0.0
        eliminate(work.rows, k, work.weights, width, work.pivots[k], work.lower)


@step
def _evaluate(work: Work, table: Monomials) -> None:
    """From the innovation in the first `values`, the orthogonal polynomials L⁻¹ (φ - E φ)."""
    values = work.values
    for a in range(table.ends[1], table.ends[-1]):
        values[a - 1] = values[table.parent[a] - 1] * values[table.factor[a]]
    for k in range(len(values)):
        total = values[k] - work.expected[k + 1]
        for j in range(k):
            total -= work.lower[k, j] * values[j] if work.pivots[j] else 0.0
        values[k] = total


@step
def _score(work: Work, seen: int, resolution: Array, root: Array, summary: Array) -> None:
    """The innovation's root, normalised square and Gaussian log-likelihood."""
    nis = log_determinant = 0.0
    for j in range(len(root)):
        if work.pivots[j] != 0.0:
            nis += work.values[j] ** 2 / work.pivots[j]
            log_determinant += np.log(2 * np.pi * work.pivots[j])
        elif abs(work.values[j]) > _IMPOSSIBLE * resolution[j]:
            nis = np.inf
    write_root(work.lower, work.pivots, 0, root)
    summary[NIS] = nis if seen else np.nan
    summary[LOG_LIKELIHOOD] = -0.5 * (nis + log_determinant)


@step
def _move(work: Work, mean: Array, angles: AnyArray, updated: Array) -> bool:
    """Apply each polynomial's share of its gain, and say whether the result is finite."""
    features, total = len(work.values), 0.0
    for k in range(features):  # an unused polynomial may have overflowed
        work.values[k] = work.shares[k] * work.values[k] if work.shares[k] else 0.0
    for i in range(len(mean)):
        change = 0.0
        for k in range(features):
            change += work.lower[features + i, k] * work.values[k]
        updated[i] = mean[i] + change
        total += updated[i]
    for i in angles:
        updated[i] = wrap(updated[i])
    return np.isfinite(total)
