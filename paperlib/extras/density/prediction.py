"""The prediction: each part goes through f, and branches on the parts of the process noise."""

from typing import NamedTuple

import numpy as np

from ...arrays import AnyArray, Array
from ...arrays.roots import as_points, inverse, whiten
from ...filters.calls import check_size, evaluate
from ...filters.models import BoundModel, Dynamics, bind
from ...update.points import stack_times
from .mixtures import small_mixture
from .splitting import CURVED_AXES, Linearised, Lineariser, hermite, rule, split
from .sums import (
    NO_ANGLES,
    GaussianSum,
    Table,
    concatenate,
    root_of,
    squares,
    starts,
    take,
    widened,
)

TOLERANCE = 0.003  # on a part's weight times its misfit, in units of its new covariance
QUADRATIC = 0.03  # a part stays bent only if what H lacks is less than this, in the same units


class Predicted(NamedTuple):
    """A prediction's result. But for the first, the fields have a row for each run."""

    parts: GaussianSum
    renewed: Array  # the share of each state's variance that is new process noise
    extrapolated: AnyArray  # whether f was, at some point


def predict(
    parts: GaussianSum,
    f: BoundModel,
    angles: AnyArray,
    components: int,
    in_gap: AnyArray,
    quiet: bool = False,
) -> Predicted:
    """The sum one step later. If `quiet`, an error in f fails a run and is not raised.

    In the runs that are `in_gap`, a part keeps its bend.
    """
    n, renewed = (
        parts.means.shape[1],
        np.full((parts.runs, parts.means.shape[1]), 0.0 if f.model.additive else 0.5),
    )
    parts, f, noise = with_noise(parts, f)
    through = Lineariser(f, angles, size=parts.means.shape[1] if quiet else 0)
    found = through(parts)
    if components >= 3 and found.misfit.any():
        found = _refined(found, through, noise, components, n, in_gap)

    means, Q = found.z[:, :n], []
    if noise is not None:
        added = np.vecdot(noise.roots[0], noise.roots[0])
        shares = added * inverse(added + found.variance)
        renewed = np.add.reduceat(found.weights[:, None] * shares, starts(found.run))
        found, new = _pairs(found, noise)
        found = found._replace(weights=found.weights * new.weights)
        means, Q = found.z + new.means, [new.roots]
    roots = root_of(found.dz[:, :n], *Q)
    if components >= 3 and in_gap.any():
        (rows,) = (in_gap[found.run] & found.misfit.any(axis=1)).nonzero()
        if len(rows):
            own, error = bent(take(found, rows), n, [root[rows] for root in Q])
            roots = widened(roots, own.shape[2])
            roots[rows[error < QUADRATIC]] = own[error < QUADRATIC]
    parts = GaussianSum(found.run, found.weights, means, roots)
    return Predicted(parts, renewed, np.bincount(through.extrapolated, minlength=len(renewed)) > 0)


def straightened(parts: GaussianSum, components: int) -> GaussianSum:
    """Bent parts as Gaussians: they are split as if one long step had bent them."""
    if parts.roots.shape[2] == parts.roots.shape[1]:
        return parts
    still = bind(Dynamics(np.copy, vectorized=True), {})
    return predict(parts, still, NO_ANGLES, components, np.zeros(parts.runs, bool)).parts


def bent(found: Linearised, n: int, Q: list[Array]) -> tuple[Array, Array]:
    """The roots [L, H] of f's first n outputs plus noise, and a root of the misfit that H lacks."""
    k, (points, _, centring, basis) = min(n, CURVED_AXES), rule(found.means.shape[1])
    A, remainder = stack_times(found.dz[:, :n], basis.T), found.off_line()[:, :n]
    H = stack_times(remainder, (hermite(points, k) @ centring).T)
    linear = root_of(A, *Q)
    _, S, V = np.linalg.svd(np.nan_to_num(whiten(linear, A[..., :n])))
    C = (V.mT * S.clip(max=1)[:, None] @ V)[:, :k, :k]
    xi, w, _, _ = rule(k)
    H = H @ (hermite(C @ xi, k) * w @ hermite(xi, k).T)
    lost, signs = as_points(remainder @ remainder.mT - H @ H.mT)
    lost *= signs[:, None] > 0
    L = root_of(linear, lost)
    U, _, V = np.linalg.svd(np.nan_to_num(whiten(L, A[..., :n])))
    return np.concatenate([L @ U @ V, H], axis=2), squares(whiten(root_of(L, H), lost)).sum(axis=1)


def with_noise(
    parts: GaussianSum, f: BoundModel
) -> tuple[GaussianSum, BoundModel, GaussianSum | None]:
    """What to send through which model, and the noise that is then still to be added.

    Noise that f takes as an argument joins the state, and comes out again unchanged.
    """
    n = parts.means.shape[1]
    if f.noise is None or (f.model.additive and f.noise.is_zero):
        return parts, f, None
    noise = small_mixture(f.noise)
    if f.model.additive:
        if f.noise.dim != n:  # the error is f's if it returns another size, and else the noise's
            check_size(f, evaluate(f, np.nan_to_num(parts.means[None, :1])).shape[2], n)
        return parts, f, noise

    def augmented(points: Array) -> Array:
        moved = evaluate(f, points[None, :, :n].copy(), points[:, n:])[0]
        check_size(f, moved.shape[1], n)
        return np.hstack([moved, points[:, n:]])

    old, new = _pairs(parts, noise)
    means = np.hstack([old.means, new.means])
    size = means.shape[1]
    roots = np.zeros((len(means), size, size + old.roots.shape[2] - n))
    roots[:, :n, :n], roots[:, :n, size:] = np.split(old.roots, [n], axis=2)
    roots[:, n:, n:size] = root_of(new.roots)
    model = bind(Dynamics(augmented, angles=f.model.angles, vectorized=True), {})
    return GaussianSum(old.run, old.weights * new.weights, means, roots), model, None


def _refined(
    found: Linearised,
    through: Lineariser,
    noise: GaussianSum | None,
    components: int,
    n: int,
    in_gap: AnyArray,
) -> Linearised:
    """The same, with each part split once if f curves over it."""
    rounding = 1e-13 * np.abs(found.means).max(axis=1, keepdims=True)
    varies = found.variance > rounding**2
    added = [] if noise is None else [noise.roots[:1].repeat(len(found.run), axis=0)]
    root = root_of(found.dz, *added)
    off_line = whiten(root, found.off_line() * varies[..., None])
    excess = found.weights * squares(off_line).sum(axis=1) / TOLERANCE
    chosen = (excess > 1) & (found.weights > 1 / components)
    if (bending := chosen & in_gap[found.run]).any():
        _, error = bent(take(found, bending), n, [Q[bending] for Q in added])
        chosen[bending] = found.weights[bending] * error > TOLERANCE
    if not chosen.any():
        return found
    children = split(take(found.state(), chosen), off_line[chosen], excess[chosen], components // 3)
    return concatenate([take(found, ~chosen), through(children)])


def _pairs(parts: Table, noise: GaussianSum) -> tuple[Table, GaussianSum]:
    """Every part of the state beside every part of the noise."""
    if len(noise.run) == 1:
        return parts, take(noise, np.zeros(len(parts.run), int))
    i, j = np.divmod(np.arange(len(parts.run) * len(noise.run)), len(noise.run))
    return take(parts, i), take(noise, j)
