"""The polynomial update: the projection of the state on the monomials of the residual.

With Y the monomials of δy, the paper's update is

    K = P_xY P_YY⁻¹,    x⁺ = x + K (Y - E[Y]),    P⁺ = P - K P_YY Kᵀ.

One triangular root of the joint covariance of Y and x holds all three:

    ⎡ P_YY  P_Yx ⎤          ⎡ L_Y   0  ⎤
    ⎣ P_xY  P    ⎦ = L Lᵀ,  ⎣ K     L⁺ ⎦ = L.

Here e = L_Y⁻¹ (Y - E[Y]) are uncorrelated polynomials of unit variance, lowest degree first.
K = P_xY L_Y⁻ᵀ is their gain, and L⁺ is the root of P⁺, found without a subtraction.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import AnyArray, Array, monomials
from ..arrays.roots import RANK_TOLERANCE, diagonal, factor, gram_schmidt, nan_if_negative, whiten
from ..arrays.twins import twinned
from . import guard
from .moments import Joint, moments
from .records import FAR, Correction, Policy, gate_limits, gaussian_log_likelihood, summarise

MONOMIAL_TOLERANCE = 1e-18  # a higher monomial with this share of its variance left adds nothing
IMPOSSIBLE = 1e6  # an exact reading this many resolutions from an exact prediction


class Projection(NamedTuple):
    """The bare update, in the symbols above."""

    L: Array
    signs: Array  # of L's columns; -1 only where negative weights have made a variance negative
    K: Array
    e: Array
    root: Array  # L⁺


def project(joint: Joint, dy: Array, seen: AnyArray, order: int, closure: bool) -> Projection:
    """Project the state on the monomials of the components of `dy` that were `seen`."""
    Y = monomials.evaluate(np.where(seen, dy, 0), order)[:, 1:]
    Y_mean, points, w = moments(joint, order, closure, seen)

    m, p, n = dy.shape[1], Y.shape[1], joint.dx.shape[1]
    tolerances = np.repeat([RANK_TOLERANCE, MONOMIAL_TOLERANCE, RANK_TOLERANCE], [m, p - m, n])
    L, signs = factor(points, w, tolerances)

    e = whiten(L[:, :p, :p], (Y - Y_mean)[..., None])[..., 0]  # e = L_Y⁻¹ (Y - E[Y])
    K = L[:, p:, :p]  # the gain, K = P_xY L_Y⁻ᵀ
    return Projection(L, signs, K, e, nan_if_negative(L[:, p:, p:], signs[:, p:]))


@twinned
@np.errstate(all="ignore")  # a run that has failed is NaN, and a wild reading may overflow
def update(joint: Joint, dy: Array, policy: Policy) -> Correction:
    """The correction for the residuals `dy` (runs, m), in which NaN is missing.

    A `joint` of one run serves any number of residuals, if the same components are missing.
    """
    order, closure = policy.supported(joint.degree)
    joint, seen, impossible = _informative(joint, dy)
    L, signs, K, e, root = bare = project(joint, dy, seen, order, closure)
    m, p = dy.shape[1], e.shape[1]
    ends = monomials.monomials(m, order).ends - 1  # so many polynomials up to each degree

    # The scales on each polynomial's gain: 1, unless the guard or the gate says otherwise.
    mean_scale, cov_scale = np.ones((2, *e.shape))
    if policy.guard and order > 1:
        limits = policy.limits[0 if joint.gaussian else 1]
        mean_scale, cov_scale = guard.gain_scales(K, e, root, diagonal(L)[:, :p] > 0, ends, limits)
    count = (~np.isnan(dy)).sum(axis=1)
    nis = np.where(impossible, np.inf, (e[:, :m] ** 2).sum(axis=1))
    rejected = nis > gate_limits(policy.gate, m)[count]
    mean_scale[rejected] = cov_scale[rejected] = 0

    # x⁺ = x + K e and P⁺ = P - K Kᵀ, with those scales on the columns of K.
    shift = (K @ np.where(mean_scale > 0, mean_scale * e, 0)[..., None])[..., 0]
    root, guarded = _scaled_root(bare, cov_scale)

    # The diagnostics. NaN in either root spreads to the shift, and so fails the run.
    innovation_root, taken = nan_if_negative(L[:, :m, :m], signs[:, :m]), (count > 0) & ~rejected
    shift += 0 * (root.sum(axis=(1, 2)) + innovation_root.sum(axis=(1, 2)))[:, None]
    degrees = 1 + (mean_scale[:, ends[1:-1]] > 0).sum(axis=1)
    nis = np.where(count, nis, np.nan)
    log_likelihood = gaussian_log_likelihood(nis, innovation_root)
    summary = summarise(nis, degrees * taken, guarded & taken, rejected, log_likelihood)
    if policy.guard and order > 1:
        summary[:, FAR] = guard.far_length(shift, L[:, p:], nis - 2 * (count - 1))
    gain = _on_monomials(bare, mean_scale) if policy.gain else np.empty((len(dy), 0, 0))
    return Correction(shift, root, innovation_root, summary, gain)


def _scaled_root(bare: Projection, cov_scale: Array) -> tuple[Array, Any]:
    """The root of P - K diag(cov_scale) Kᵀ, and the runs in which that differs from L⁺."""
    scaled: Any = cov_scale < 1
    (runs, p), n = cov_scale.shape, bare.root.shape[1]
    if not scaled.any():
        return bare.root, np.zeros(runs, bool)
    kept = bare.signs * np.hstack([1 - cov_scale, np.ones((runs, n))])
    whole = nan_if_negative(*factor(np.broadcast_to(bare.L[:, p:], (runs, n, p + n)), kept))
    changed = (scaled & guard.significant(bare.K, bare.root)).any(axis=1)
    return np.where(scaled.any(axis=1)[:, None, None], whole, bare.root), changed


def _informative(joint: Joint, dy: Array) -> tuple[Joint, AnyArray, AnyArray]:
    """Zero the components that are missing, or that only repeat what is known exactly.

    Returns the joint distribution, a mask of the components that remain, and a mask of the runs
    in which an exact reading contradicts an exact prediction.
    """
    seen = ~np.isnan(dy[: len(joint.dz)])
    joint = joint._replace(dz=(dz := np.where(seen[..., None], joint.dz, 0)))
    if joint.resolution is None:
        return joint, seen, np.zeros(len(dy), bool)
    _, points, w = moments(joint, 1, False, seen)
    rows, w = points[:, : dy.shape[1]], w[:, None]
    L, _ = gram_schmidt(rows, w, joint.resolution**2 / np.abs(rows**2 * w).sum(axis=2))
    known = seen & (diagonal(L) == 0)
    residual = np.nan_to_num(dy)[..., None]
    unexplained = np.abs(residual - L @ whiten(L, residual))[..., 0]
    impossible = (known & (unexplained > IMPOSSIBLE * joint.resolution)).any(axis=1)
    return joint._replace(dz=np.where(known[..., None], 0, dz)), seen & ~known, impossible


def _on_monomials(bare: Projection, mean_scale: Array) -> Array:
    """K L_Y⁻¹, the paper's gain on the monomials themselves."""
    p = mean_scale.shape[1]
    eye = np.broadcast_to(np.eye(p), (len(bare.L), p, p))
    return bare.K * mean_scale[:, None] @ whiten(bare.L[:, :p, :p], eye)
