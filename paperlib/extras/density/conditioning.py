"""Bayes' rule for each component, over which the state x and the noise-free reading z are Gaussian.

A block of z is B ξ with ξ ~ N(0, I), and its likelihood gives the posterior of ξ. All else is
linear in ξ, so it follows by the regression (14.13), with G = Cov([x; z], ξ). Where that posterior
is far from Gaussian by (14.15), the component branches into several.
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import AnyArray, Array
from ...arrays.roots import inverse, tria
from ...filters.correction import update_in_blocks
from ...update.moments import Joint
from ...update.points import stack_times
from ...update.records import LOG_LIKELIHOOD, Policy
from .likelihoods import Blocks, Density, Mixture
from .reduction import NEGLIGIBLE
from .splitting import Linearised, general_point, rule
from .sums import concatenate, normalised, squares, take

NON_GAUSSIAN = 0.01, 0.4  # the least and the most divergence that it takes to branch, in (14.15)
PER_ELEMENT = 0.5  # it takes this much more for each element, times `Q_share`
LINKED = 0.01  # a state or element that is less correlated with this one does not count
LIGHTEST = 1 / 4096  # times the number of components in its run: a lighter one does not branch
TIE_BREAK = 1e-6  # in sigmas of the noise-free reading
LINEAR = Policy(1, False, None)


class Conditioned(NamedTuple):
    """Components given the reading."""

    source: AnyArray  # the component that each comes from, ascending
    log_w: Array  # of its weight times the reading's density
    means: Array
    roots: Array


def condition(mix: Linearised, r: Array, blocks: Blocks, Q_share: Array | None) -> Conditioned:
    """The state in each component, given the residuals r = y - z, (count, m). NaN is missing.

    `Q_share` is the share of each state's variance that the last prediction added, (runs, n).
    If it is None, no component branches.
    """
    n, source, log_w = mix.means.shape[1], np.arange(len(r)), np.log(mix.weights)
    dx, dz = _joint_root(mix)
    if blocks.gaussian is not None:  # then this is the Kalman update
        resolution = mix.resolution if blocks.gaussian.rank < r.shape[1] else None
        joint = Joint(dx, dz, np.ones(dx.shape[2]), blocks.gaussian, resolution=resolution)
        done = update_in_blocks(joint, r - blocks.mean, LINEAR)
        log_w = log_w + done.summary[:, LOG_LIKELIHOOD]
        return Conditioned(source, log_w, mix.means + done.shift, done.root)

    # With z measured from the reading, a component's mean holds its residuals.
    means, roots = np.concatenate([mix.means, -r], axis=1), np.concatenate([dx, dz], axis=1)
    found = Conditioned(source, log_w, means, roots)

    def given(own: Conditioned, kind: int, starts: AnyArray) -> Conditioned:
        if kind < 0:
            return own
        likelihood = blocks.likelihoods[kind]
        if isinstance(likelihood, Mixture) and likelihood.means.shape[1] > 1:
            return _given_block(own, n + starts, likelihood)
        return _given_scalar(own, n + starts, likelihood, mix.run, Q_share)

    for kinds, starts in zip(*_order(r, mix, blocks), strict=True):
        if len(found.source) > len(source):  # some components have branched
            kinds, starts = kinds[found.source], starts[found.source]
        if (kinds == kinds[0]).all():
            found = given(found, kinds[0], starts)
        else:
            each = [(kind, kinds == kind) for kind in np.unique(kinds)]
            found = concatenate([given(take(found, due), kind, starts[due]) for kind, due in each])
    return found._replace(means=found.means[:, :n], roots=found.roots[:, :n])


def _joint_root(mix: Linearised) -> tuple[Array, Array]:
    """The rows of x and of z in a root of their joint covariance, with few columns."""
    (count, m, points), n = mix.dz.shape, mix.means.shape[1]
    basis = rule(n).basis
    if n == 1 or points <= 2 * (n + m):
        return stack_times(mix.roots, basis), mix.dz
    dx = np.concatenate([mix.roots, np.zeros((count, n, m))], axis=2)
    return dx, np.concatenate([stack_times(mix.dz, basis.T), tria(mix.remainder())], axis=2)


def _order(r: Array, mix: Linearised, blocks: Blocks) -> tuple[AnyArray, AnyArray]:
    """For each turn and component, the kind of block to take (-1 if missing), and where it starts.

    A component takes the blocks from the nearest to its prediction to the farthest. So the order in
    which a sensor lists them does not matter, and an outlier is judged last, when most is known.
    """
    if len(blocks.starts) == 1:
        return np.where(np.isfinite(r).any(axis=1), 0, -1)[None], np.zeros((1, len(r)), int)
    # Equally distant elements are told apart by how they depend on the state, not by their place.
    tie_break = mix.dz @ general_point(mix.dz.shape[2]) * TIE_BREAK
    distance = np.abs(r - blocks.median) + tie_break
    distance /= np.sqrt(mix.variance + blocks.spread**2 + 1e-300)
    distance = np.fmax.reduceat(distance, blocks.starts, axis=1)
    order = distance.argsort(axis=1)
    missing = np.isnan(np.sort(distance, axis=1))
    return np.where(missing, -1, blocks.kinds[order]).T, blocks.starts[order].T


def _given_scalar(
    mix: Conditioned,
    row: AnyArray,
    likelihood: Mixture | Density,
    runs: AnyArray,
    Q_share: Array | None,
) -> Conditioned:
    """The components given the one element that each has in its `row`: (14.13)."""
    own = np.arange(len(row)), row
    r, A = -mix.means[own], mix.roots[own]
    sigma = np.sqrt(squares(A))  # the element's row of the root is sigma V
    V = A * inverse(sigma)[:, None]
    branches = likelihood.branches(r, sigma)
    (xi_mean, xi_var), log_w = branches.moments(), mix.log_w + branches.log_Lambda
    G = (mix.roots @ V[..., None])[..., 0]

    if Q_share is not None:
        # A shape that process noise will soon blur needs no branch at each of many elements.
        run, n, (least, most) = runs[mix.source], Q_share.shape[1], NON_GAUSSIAN
        linked = LINKED**2 * squares(mix.roots) < G**2
        blur = linked[:, n:].sum(axis=1) * (linked[:, :n] * Q_share[run]).max(axis=1)
        threshold = np.fmin(least + PER_ELEMENT * blur, most)
        branching = branches.non_gaussianity(xi_mean, xi_var) > threshold
        if branching.any():
            branching &= normalised(log_w, run)[0] > LIGHTEST * np.bincount(run)[run]
        if branching.any():
            few: Any = likelihood.few_branches(r[branching], sigma[branching])
            # A row for each component and a column for each branch; most rows have just one.
            weights, means, variances = np.zeros((3, len(r), len(few.weights)))
            weights[:, 0], means[:, 0], variances[:, 0] = 1, xi_mean, xi_var
            weights[branching], means[branching], variances[branching] = map(np.transpose, few[1:])
            index, _ = kept = (~(weights <= NEGLIGIBLE)).nonzero()
            mix, V, log_w = take(mix, index), V[index], log_w[index] + np.log(weights[kept])
            xi_mean, xi_var, G = means[kept], variances[kept], G[index]

    roots = mix.roots + G[..., None] * ((np.sqrt(xi_var) - 1)[:, None] * V)[:, None]
    return Conditioned(mix.source, log_w, mix.means + G * xi_mean[:, None], roots)


def _given_block(mix: Conditioned, row: AnyArray, likelihood: Mixture) -> Conditioned:
    """The same for the block of several elements that starts at `row`. It never branches."""
    d = likelihood.marginals.shape[1]
    own = np.arange(len(row))[:, None], row[:, None] + np.arange(d)
    # The block's rows of the root are B V, with B square and V orthonormal.
    V, B = np.linalg.qr(np.pad(np.nan_to_num(mix.roots[own]), ((0, 0), (0, 0), (0, d))).mT)
    B, V = B.mT, V.mT[..., :-d]
    log, xi_mean, root = likelihood.posterior(-mix.means[own], B)
    G = mix.roots @ V.mT
    means, roots = mix.means + (G @ xi_mean[..., None])[..., 0], mix.roots + G @ (root @ V - V)
    return Conditioned(mix.source, mix.log_w + log, means, roots)
