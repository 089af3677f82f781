"""Bayes' rule for each part, over which the state x and the noise-free reading z are Gaussian.

A block of z is B u with u ~ N(0, I), and its likelihood gives the mean μ and covariance T of u
given that block's reading. All else is linear in u, so it follows by regression:

    mean ← mean + G μ,    covariance ← covariance + G (T - I) Gᵀ,    G = Cov([x; z], u).

Where u is then far from Gaussian, the part branches into several.
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import AnyArray, Array
from ...arrays.roots import inverse
from ...filters.correction import update_in_blocks
from ...update.moments import Joint
from ...update.points import stack_times
from ...update.records import LOG_LIKELIHOOD, Policy
from .likelihoods import Blocks, Density, Mixture
from .reduction import NEGLIGIBLE
from .splitting import Linearised, general_point, rule
from .sums import concatenate, normalised, root_of, squares, take

NON_GAUSSIAN = 0.01, 0.4  # the least and the most divergence that it takes to branch
PER_BLOCK = 0.5  # it takes this much more for each block, times the share `renewed`
LINKED = 0.01  # a state or a reading that is less correlated with this one does not count
LIGHTEST = 1 / 4096  # times the number of parts in its run: a lighter part does not branch
LINEAR = Policy(1, False, None)


class Conditioned(NamedTuple):
    """Parts given the reading."""

    source: AnyArray  # the part that each comes from, ascending
    logs: Array  # of its weight times the reading's density
    means: Array
    roots: Array


def condition(parts: Linearised, r: Array, blocks: Blocks, renewed: Array | None) -> Conditioned:
    """The state in each part, given the residuals r = y - z (parts, m), in which NaN is missing.

    `renewed` is for each run the share of a variance that the last prediction added, from 0 to 1.
    If it is None, no part branches.
    """
    n, source, logs = parts.means.shape[1], np.arange(len(r)), np.log(parts.weights)
    dx, dz = _joint_root(parts)
    if blocks.gaussian is not None:  # then this is the Kalman update
        resolution = parts.resolution if blocks.gaussian.rank < r.shape[1] else None
        joint = Joint(dx, dz, np.ones(dx.shape[2]), blocks.gaussian, resolution=resolution)
        done = update_in_blocks(joint, r - blocks.mean, LINEAR)
        logs = logs + done.summary[:, LOG_LIKELIHOOD]
        return Conditioned(source, logs, parts.means + done.shift, done.root)

    # With z measured from the reading, a part's mean holds its residuals.
    means, roots = np.concatenate([parts.means, -r], axis=1), np.concatenate([dx, dz], axis=1)
    found = Conditioned(source, logs, means, roots)

    def given(own: Conditioned, kind: int, starts: AnyArray) -> Conditioned:
        if kind < 0:
            return own
        likelihood = blocks.likelihoods[kind]
        if isinstance(likelihood, Mixture) and likelihood.means.shape[1] > 1:
            return _given_block(own, n + starts, likelihood)
        return _given_scalar(own, n + starts, likelihood, parts.run, renewed)

    for kinds, starts in zip(*_turns(r, parts, blocks), strict=True):
        if len(found.source) > len(source):  # some parts have branched
            kinds, starts = kinds[found.source], starts[found.source]
        if (kinds == kinds[0]).all():
            found = given(found, kinds[0], starts)
        else:
            each = [(kind, kinds == kind) for kind in np.unique(kinds)]
            found = concatenate([given(take(found, due), kind, starts[due]) for kind, due in each])
    return found._replace(means=found.means[:, :n], roots=found.roots[:, :n])


def _joint_root(parts: Linearised) -> tuple[Array, Array]:
    """The rows of x and of z in a root of their joint covariance, with few columns."""
    (count, m, points), n = parts.dz.shape, parts.means.shape[1]
    basis = rule(n).basis
    if n == 1 or points <= 2 * (n + m):
        return stack_times(parts.roots, basis), parts.dz
    dx = np.concatenate([parts.roots, np.zeros((count, n, m))], axis=2)
    return dx, np.concatenate([stack_times(parts.dz, basis.T), root_of(parts.off_line())], axis=2)


def _turns(r: Array, parts: Linearised, blocks: Blocks) -> tuple[AnyArray, AnyArray]:
    """For each turn and part, the kind of block to take (-1 if missing), and its first component.

    A part takes the blocks from the least surprising to the most. So the order in which a sensor
    lists them does not matter, and an outlier is judged last, when most is known.
    """
    if len(blocks.starts) == 1:
        return np.where(np.isfinite(r).any(axis=1), 0, -1)[None], np.zeros((1, len(r)), int)
    tie_break = parts.dz @ general_point(parts.dz.shape[2]) * 1e-6
    surprise = np.abs(r - blocks.median) + tie_break
    surprise /= np.sqrt(parts.variance + blocks.spread**2 + 1e-300)
    surprise = np.fmax.reduceat(surprise, blocks.starts, axis=1)
    order = surprise.argsort(axis=1)
    missing = np.isnan(np.sort(surprise, axis=1))
    return np.where(missing, -1, blocks.kinds[order]).T, blocks.starts[order].T


def _given_scalar(
    parts: Conditioned,
    row: AnyArray,
    likelihood: Mixture | Density,
    runs: AnyArray,
    renewed: Array | None,
) -> Conditioned:
    """The parts given the one component that each has in its `row`."""
    own = np.arange(len(row)), row
    r, A = -parts.means[own], parts.roots[own]
    s = np.sqrt(squares(A))  # the component's row of the root is s V
    V = A * inverse(s)[:, None]
    branches = likelihood.branches(r, s)
    (mu, T), logs = branches.moments(), parts.logs + branches.log
    G = (parts.roots @ V[..., None])[..., 0]

    if renewed is not None:
        # A shape that process noise will soon blur is not worth a branch at each of many readings.
        run, n, (least, most) = runs[parts.source], renewed.shape[1], NON_GAUSSIAN
        linked = LINKED**2 * squares(parts.roots) < G**2
        blur = linked[:, n:].sum(axis=1) * (linked[:, :n] * renewed[run]).max(axis=1)
        apart = branches.non_gaussianity(mu, T) > np.fmin(least + PER_BLOCK * blur, most)
        if apart.any():
            apart &= normalised(logs, run)[0] > LIGHTEST * np.bincount(run)[run]
        if apart.any():
            few: Any = likelihood.few_branches(r[apart], s[apart])
            # A row for each part, and a column for each branch. The others have a single one.
            weights, means, variances = np.zeros((3, len(r), len(few.weights)))
            weights[:, 0], means[:, 0], variances[:, 0] = 1, mu, T
            weights[apart], means[apart], variances[apart] = map(np.transpose, few[1:])
            index, _ = kept = (~(weights <= NEGLIGIBLE)).nonzero()
            parts, V, logs = take(parts, index), V[index], logs[index] + np.log(weights[kept])
            mu, T, G = means[kept], variances[kept], G[index]

    roots = parts.roots + G[..., None] * ((np.sqrt(T) - 1)[:, None] * V)[:, None]
    return Conditioned(parts.source, logs, parts.means + G * mu[:, None], roots)


def _given_block(parts: Conditioned, row: AnyArray, likelihood: Mixture) -> Conditioned:
    """The parts given the block of several components that starts at `row`. It never branches."""
    d = likelihood.marginals.shape[1]
    own = np.arange(len(row))[:, None], row[:, None] + np.arange(d)
    # The block's rows of the root are B V, with B square and V orthonormal.
    V, B = np.linalg.qr(np.pad(np.nan_to_num(parts.roots[own]), ((0, 0), (0, 0), (0, d))).mT)
    B, V = B.mT, V.mT[..., :-d]
    log, mu, root = likelihood.posterior(-parts.means[own], B)
    G = parts.roots @ V.mT
    means, roots = parts.means + (G @ mu[..., None])[..., 0], parts.roots + G @ (root @ V - V)
    return Conditioned(parts.source, parts.logs + log, means, roots)
