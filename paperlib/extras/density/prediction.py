"""The prediction: each component goes through f, and is paired with each of the process noise."""

from typing import NamedTuple

import numpy as np

from ...arrays import AnyArray, Array
from ...arrays.roots import as_points, inverse, tria, whiten
from ...filters.calls import check_size, evaluate
from ...filters.models import BoundModel, Dynamics, bind
from ...update.points import stack_times
from .mixtures import small_mixture
from .splitting import CURVED_AXES, ROUNDING, Linearised, Lineariser, hermite, rule, split
from .sums import GaussianSum, Table, concatenate, squares, starts, take, widened

F_TOLERANCE = 0.003  # of (14.7)
QUADRATIC = 0.03  # the most error of (14.10) at which a component keeps its H
NON_ADDITIVE_SHARE = 0.5  # stands in for `Q_share` if f takes its noise as an argument


class Predicted(NamedTuple):
    """A prediction's result. But for the first, the fields have a row for each run."""

    mix: GaussianSum
    Q_share: Array  # the share of each state's variance that is new process noise
    extrapolated: AnyArray  # whether f was undefined at some point


def predict(
    mix: GaussianSum,
    f: BoundModel,
    angles: AnyArray,
    components: int,
    in_gap: AnyArray,
    quiet: bool = False,
) -> Predicted:
    """The mixture one step later, by (14.8), or by (14.9) in the runs that are `in_gap`.

    If `quiet`, an error in f fails a run and is not raised.
    """
    n = mix.means.shape[1]
    Q_share = np.full((mix.runs, n), 0.0 if f.model.additive else NON_ADDITIVE_SHARE)
    mix, f, noise = with_noise(mix, f)
    linearise = Lineariser(f, angles, size=mix.means.shape[1] if quiet else 0)
    found = linearise(mix)
    if components >= 3 and found.Omega.any():
        found = _refined(found, linearise, noise, components, n, in_gap)

    means, Q = found.z[:, :n], []
    if noise is not None:
        added = np.vecdot(noise.roots[0], noise.roots[0])
        shares = added * inverse(added + found.variance)
        Q_share = np.add.reduceat(found.weights[:, None] * shares, starts(found.run))
        found, new = _pairs(found, noise)
        found = found._replace(weights=found.weights * new.weights)
        means, Q = found.z + new.means, [new.roots]
    roots = tria(found.dz[:, :n], *Q)
    if components >= 3 and in_gap.any():
        (rows,) = (in_gap[found.run] & found.Omega.any(axis=1)).nonzero()
        if len(rows):
            own, error = _quadratic_roots(take(found, rows), n, [root[rows] for root in Q])
            roots = widened(roots, own.shape[2])
            roots[rows[error < QUADRATIC]] = own[error < QUADRATIC]
    mix = GaussianSum(found.run, found.weights, means, roots)
    return Predicted(mix, Q_share, np.bincount(linearise.extrapolated, minlength=len(Q_share)) > 0)


def as_gaussians(mix: GaussianSum, components: int) -> GaussianSum:
    """Components of the form (14.9) as Gaussians, split as one long step would have split them."""
    if mix.roots.shape[2] == mix.roots.shape[1]:
        return mix
    still = bind(Dynamics(np.copy, vectorized=True), {})
    return predict(mix, still, still.angles, components, np.zeros(mix.runs, bool)).mix


def _quadratic_roots(found: Linearised, n: int, Q: list[Array]) -> tuple[Array, Array]:
    """[L, H] of (14.10) for f's first n outputs plus noise, and the error that H leaves."""
    k, (points, _, centring, basis) = min(n, CURVED_AXES), rule(found.means.shape[1])
    A, remainder = stack_times(found.dz[:, :n], basis.T), found.remainder()[:, :n]
    H = stack_times(remainder, (hermite(points, k) @ centring).T)
    linear = tria(A, *Q)
    _, S, V = np.linalg.svd(np.nan_to_num(whiten(linear, A[..., :n])))
    C = (V.mT * S.clip(max=1)[:, None] @ V)[:, :k, :k]
    xi, w, _, _ = rule(k)
    # Given the new ξ, the old one has the mean C ξ. What H then loses joins L as Gaussian noise.
    H = H @ (hermite(C @ xi, k) * w @ hermite(xi, k).T)
    lost, signs = as_points(remainder @ remainder.mT - H @ H.mT)
    lost *= signs[:, None] > 0
    L = tria(linear, lost)
    # Of all roots of L Lᵀ take the one nearest A, so that the axes of ξ keep their meaning.
    U, _, V = np.linalg.svd(np.nan_to_num(whiten(L, A[..., :n])))
    return np.concatenate([L @ U @ V, H], axis=2), squares(whiten(tria(L, H), lost)).sum(axis=1)


def with_noise(
    mix: GaussianSum, f: BoundModel
) -> tuple[GaussianSum, BoundModel, GaussianSum | None]:
    """What to send through which model, and the noise that is then still to be added.

    Noise that f takes as an argument joins the state, and comes out again unchanged.
    """
    n = mix.means.shape[1]
    if f.noise is None or (f.model.additive and f.noise.is_zero):
        return mix, f, None
    noise = small_mixture(f.noise)
    if f.model.additive:
        if f.noise.dim != n:  # the error is f's if it returns another size, and else the noise's
            check_size(f, evaluate(f, np.nan_to_num(mix.means[None, :1])).shape[2], n)
        return mix, f, noise

    def augmented(points: Array) -> Array:
        moved = evaluate(f, points[None, :, :n].copy(), points[:, n:])[0]
        check_size(f, moved.shape[1], n)
        return np.hstack([moved, points[:, n:]])

    old, new = _pairs(mix, noise)
    means = np.hstack([old.means, new.means])
    size = means.shape[1]
    roots = np.zeros((len(means), size, size + old.roots.shape[2] - n))
    roots[:, :n, :n], roots[:, :n, size:] = np.split(old.roots, [n], axis=2)
    roots[:, n:, n:size] = tria(new.roots)
    model = bind(Dynamics(augmented, angles=f.model.angles, vectorized=True), {})
    return GaussianSum(old.run, old.weights * new.weights, means, roots), model, None


def _refined(
    found: Linearised,
    linearise: Lineariser,
    noise: GaussianSum | None,
    components: int,
    n: int,
    in_gap: AnyArray,
) -> Linearised:
    """The same, with each component that meets (14.7) split once."""
    rounding = ROUNDING * np.abs(found.means).max(axis=1, keepdims=True)
    varies = found.variance > rounding**2
    added = [] if noise is None else [noise.roots[:1].repeat(len(found.run), axis=0)]
    root = tria(found.dz, *added)
    remainder = whiten(root, found.remainder() * varies[..., None])
    factor = found.weights * squares(remainder).sum(axis=1) / F_TOLERANCE
    chosen = (factor > 1) & (found.weights > 1 / components)
    if (waiting := chosen & in_gap[found.run]).any():
        _, error = _quadratic_roots(take(found, waiting), n, [Q[waiting] for Q in added])
        chosen[waiting] = found.weights[waiting] * error > F_TOLERANCE
    if not chosen.any():
        return found
    children = split(
        take(found.state(), chosen), remainder[chosen], factor[chosen], components // 3
    )
    return concatenate([take(found, ~chosen), linearise(children)])


def _pairs(mix: Table, noise: GaussianSum) -> tuple[Table, GaussianSum]:
    """Every component of the state beside every component of the noise."""
    if len(noise.run) == 1:
        return mix, take(noise, np.zeros(len(mix.run), int))
    i, j = np.divmod(np.arange(len(mix.run) * len(noise.run)), len(noise.run))
    return take(mix, i), take(noise, j)
