"""The twin of `update/polynomial.py`."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numba.core import types
from numpy import ascontiguousarray as packed

from ..arrays import AnyArray, Array, monomials
from ..update import records
from ..update.guard import ONSET
from ..update.moments import Joint, expansion
from ..update.records import COLUMNS, Correction, Policy, gate_limits
from . import guard
from .jit import FLAG, INDICES, MATRIX, REAL, STACK, VECTOR, inlined, kernel
from .lanes import WIDTH, LaneArray, Lanes, any_lane, splat, where
from .moments import moments
from .roots import factor, inverse, load, nan_if_negative, store, suits, whiten, zeros


class Plan(NamedTuple):
    """Everything about an update that is not data."""

    m: int  # components of the reading
    p: int  # monomials
    parent: AnyArray  # these three as in `Monomials`
    factor: AnyArray
    ends: AnyArray
    target: AnyArray  # these four as in `Expansion`, with an index as row << 16 | column
    source: AnyArray
    share: Array
    average: Array
    gate: Array  # from `gate_limits`
    closure: bool  # Gaussian closure
    flat: bool  # under it, the points carry no higher monomial
    excess: bool  # the weights sum to more than 1
    guarded: bool
    taper_end: float  # these three as in `Limits`
    mean_bound: float
    shortens: bool


_PLAN = types.NamedTuple(
    [*[types.int64] * 2, *[INDICES] * 5, VECTOR, MATRIX, VECTOR, *[FLAG] * 4, REAL, REAL, FLAG],
    Plan,
)
_POINTS = types.Tuple([STACK, STACK, VECTOR, MATRIX])
_CORRECTION = types.Tuple([MATRIX, STACK, STACK, MATRIX, STACK])
_NO_RESOLUTION = np.empty((0, 0))


@functools.lru_cache(maxsize=512)  # a sequential update has a plan for each block
def _plan(policy: Policy, n: int, m: int, count: int, kind: Any) -> Plan | None:
    """The plan for a `kind` of joint distribution, or None if NumPy would be quicker."""
    noise, gaussian, degree, excess = kind
    order, closure = policy.supported(degree)
    terms = monomials.monomials(m, order)
    p = int(terms.ends[-1]) - 1
    if not suits(n, count, p):
        return None
    table = expansion(noise, m, order)
    (a, b), (i, j) = np.divmod(table.target, p), np.divmod(table.source, terms.ends[-2])
    lower = a >= b  # C is symmetric
    return Plan(
        m=m,
        p=p,
        **terms._asdict(),
        target=(a << 16 | b)[lower],
        source=(i << 16 | j)[lower],
        share=table.share[lower],
        average=table.average,
        gate=gate_limits(policy.gate, m),
        closure=closure,
        flat=closure and (gaussian or noise is not None),
        excess=excess and not closure,
        guarded=policy.guard and order > 1,
        **policy.limits[0 if gaussian else 1]._asdict(),
    )


@inlined
def _clear(rows: LaneArray, m: int, p: int, count: int) -> None:
    """Zero all that the points will not fill."""
    for i in range(len(rows)):
        rows[i, 0 if m <= i < p else count :] = 0.0


@inlined
def _fill_monomials(Y: LaneArray, rows: LaneArray, plan: Any, used: LaneArray) -> Lanes:
    """From the residual in its first rows, fill Y. Set aside what is missing; count the rest."""
    seen = splat(0.0)
    for k in range(plan.m):
        missing = Y[k, 0] != Y[k, 0]
        used[k], Y[k, 0] = where(missing, 0.0, 1.0), where(missing, 0.0, Y[k, 0])
        seen += used[k]
        for c in range(rows.shape[1] if any_lane(missing) else 0):
            rows[k, c] = where(missing, 0.0, rows[k, c])
    for k in range(plan.m, plan.p):
        i, j = plan.parent[k + 1] - 1, plan.factor[k + 1]
        used[k], Y[k, 0] = used[i] * used[j], Y[i, 0] * Y[j, 0]
    return seen


@inlined
def _apply_gate(e: LaneArray, seen: Lanes, plan: Any, scales: LaneArray, summary: LaneArray) -> Any:
    """Apply the gate and fill the summary. Returns where some part of K Kᵀ is scaled down."""
    mean_scale, cov_scale, significant = scales[0], scales[1], scales[2]
    nis, limit, order, guarded = splat(0.0), splat(math.inf), splat(1.0), splat(0.0)
    for k in range(plan.m):
        nis += e[k, 0] * e[k, 0]
        limit = where(seen == k + 1, plan.gate[k + 1], limit)
    rejected = scaled = nis > limit
    for k in range(plan.p):
        scaled = scaled | (cov_scale[k] < 1.0)
        guarded += where(cov_scale[k] < 1.0, significant[k], 0.0)
        mean_scale[k] = where(rejected, 0.0, mean_scale[k])
        cov_scale[k] = where(rejected, 0.0, cov_scale[k])
    for degree in range(1, len(plan.ends) - 1):
        order += where(mean_scale[plan.ends[degree] - 1] > 0.0, 1.0, 0.0)
    taken = (seen > 0.0) & ~rejected
    summary[records.NIS] = where(seen > 0.0, nis, math.nan)
    summary[records.ORDER] = where(taken, order, 0.0)
    summary[records.GUARDED] = where(taken & (guarded > 0.0), 1.0, 0.0)
    summary[records.REJECTED] = where(rejected, 1.0, 0.0)
    return scaled


@inlined
def _shift_and_gain(
    L: LaneArray, e: LaneArray, mean_scale: LaneArray, shift: LaneArray, gain: LaneArray
) -> None:
    """The shift of the mean, and if `gain` has rows, the gain on the monomials."""
    p = len(e)
    shift[:] = 0.0
    for k in range(p):
        value = where(mean_scale[k] > 0.0, mean_scale[k] * e[k, 0], 0.0)
        for i in range(len(shift)):
            shift[i] += L[p + i, k] * value
    for i in range(len(gain)):
        for k in range(p - 1, -1, -1):
            entry = L[p + i, k] * mean_scale[k]
            for j in range(k + 1, p):
                entry -= gain[i, j] * L[j, k]
            gain[i, k] = entry * inverse(L[k, k])


@inlined
def _trace(root: LaneArray) -> Lanes:
    total = splat(0.0)
    for i in range(len(root)):
        total += root[i, i]
    return total


@inlined
def _below_resolution(L: LaneArray, resolution: LaneArray, used: LaneArray) -> bool:
    """Whether, in some lane, a component that was read varies by no more than rounding."""
    found = False
    for k in range(len(resolution)):
        found |= any_lane((L[k, k] <= resolution[k, 0]) & (used[k] > 0.0))
    return found


@inlined
def _scale_root(L: LaneArray, cov_scale: LaneArray, lanes: Any, work: Any, root: LaneArray) -> None:
    """In the given lanes, replace `root` by that of P - K diag(cov_scale) Kᵀ."""
    guard.scaled_root(L, cov_scale, work)
    scaled, n = work[2], len(root)
    for i in range(n):
        for j in range(i + 1):
            entry = where(scaled[n, j] < 0.0, math.nan, scaled[i, j])
            root[i, j] = where(lanes, entry, root[i, j])


@inlined
def _log_likelihoods(innovation_roots: Array, summaries: Array) -> None:
    """The twin of `gaussian_log_likelihood`, into each run's summary."""
    for r in range(len(summaries)):
        nis = summaries[r, records.NIS]
        total = nis if nis > 0.0 else 0.0
        for k in range(innovation_roots.shape[1]):
            sigma = innovation_roots[r, k, k]
            if sigma > 0.0:
                total += math.log(2 * math.pi * sigma * sigma)
        summaries[r, records.LOG_LIKELIHOOD] = -total / 2


@kernel(_POINTS, MATRIX, _PLAN, _CORRECTION)
def _update(points: Any, dy: Array, plan: Any, correction: Any) -> bool:
    """Fill `correction`. Returns False if there is an exact reading of what is known exactly."""
    dx, dz, weights, resolutions = points
    shifts, roots, innovation_roots, summaries, gains = correction
    (runs, n, count), m, p = dx.shape, plan.m, plan.p

    # Room for one group of runs. Vectors share one allocation, which costs more than they do.
    rows, L, e = zeros(p + n, count + plan.excess + p), zeros(p + n + 1, p + n), zeros(p, 1)
    w, scales, vectors = zeros(1, rows.shape[1])[0], zeros(3, p), zeros(5, p + n + COLUMNS)
    used, Y_mean, shift, summary = vectors[0], vectors[1], vectors[2, :n], vectors[3, :COLUMNS]
    root, innovation_root, gain = zeros(n, n), zeros(m, m), zeros(gains.shape[1], p)
    moments_work = Y_mean, zeros(plan.ends[-2], p + 1), zeros(p, p)
    guard_work = zeros(n, p + n), vectors[4], zeros(n + 1, n)
    resolution = zeros(m, 1)
    for c in range(count + plan.excess):
        w[c] = weights[c] if c < count else -1.0

    for start in range(0, runs, WIDTH):
        # The projection: L, and the orthonormal polynomials e at the reading.
        _clear(rows, m, p, count)
        load(dz, start, rows, 0)
        load(dx, start, rows, p)
        load(dy.reshape(runs, m, 1), start, e, 0)
        seen = _fill_monomials(e, rows, plan, used)
        moments(rows, w, plan, used, moments_work)
        factor(rows, w, m, p, L)
        if len(resolutions):
            load(resolutions.reshape(runs, m, 1), start, resolution, 0)
            if _below_resolution(L, resolution, used):
                return False
        for k in range(p):
            e[k, 0] -= Y_mean[k]
        whiten(L, e, 1)

        # The gain's scales, from the guard and the gate.
        scales[:] = 1.0
        if plan.guarded:
            guard.gain_scales(L, e, plan, scales, guard_work)
        scaled = _apply_gate(e, seen, plan, scales, summary)

        # The correction. NaN in either root spreads to the shift, and so fails the run.
        _shift_and_gain(L, e, scales[0], shift, gain)
        nan_if_negative(L, 0, innovation_root)
        nan_if_negative(L, p, root)
        if any_lane(scaled):
            _scale_root(L, scales[1], scaled, guard_work, root)
        zero_or_nan = 0.0 * (_trace(root) + _trace(innovation_root))
        for i in range(n):
            shift[i] += zero_or_nan
        if plan.guarded:
            far = summary[records.NIS] - 2.0 * (seen - 1.0) > ONSET
            summary[records.FAR] = guard.far_length(shift, L, far, scales[1], guard_work)
        store(shift, shifts, start)
        store(root, roots, start)
        store(innovation_root, innovation_roots, start)
        store(summary, summaries, start)
        store(gain, gains, start)
    _log_likelihoods(innovation_roots, summaries)
    return True


def update(joint: Joint, dy: Array, policy: Policy) -> Correction | None:
    dx, dz, w, noise, gaussian, degree, excess, resolution, _ = joint
    (runs, n, count), m = dx.shape, dz.shape[1]
    plan = _plan(policy, n, m, count, (noise, gaussian, degree, excess))
    if plan is None or dy.shape != (runs, m):
        return None
    points = packed(dx), packed(dz), w, _NO_RESOLUTION if resolution is None else packed(resolution)
    gain = np.empty((runs, n, plan.p) if policy.gain else (runs, 0, 0))
    roots = np.empty((runs, n, n)), np.empty((runs, m, m))
    result = Correction(np.empty((runs, n)), *roots, np.empty((runs, COLUMNS)), gain)
    return result if _update(points, packed(dy), plan, result) else None


TWINS = [update]
