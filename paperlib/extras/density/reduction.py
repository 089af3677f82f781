"""Reduce a Gaussian mixture to a few components with the same mean and covariance.

The heaviest component is the first seed, and (14.19) chooses the others. Then each component joins
its nearest seed.
"""

import numpy as np

from ...arrays import AnyArray, Array
from ...arrays.roots import diagonal, whiten
from .sums import NO_ANGLES, TIE, GaussianSum, concatenate, largest, ranks, starts, take

NEGLIGIBLE = 1e-12  # a lighter component is dropped
WEIGHT_POWER = 0.25  # below 1, so that a light peak far from the rest gets a seed
DISTINCT = 0.05  # a component must score this much to be a seed
_RIDGE = 1e-12  # keeps a singular covariance's determinant above 0


def reduced(
    mix: GaussianSum, most: int, angles: AnyArray = NO_ANGLES
) -> tuple[Array, Array, GaussianSum]:
    """Each run's mean and root, and at most `most` components, as offsets from that mean."""
    if not mix.has_one_each and mix.weights.min() < NEGLIGIBLE:
        mix = take(mix, mix.weights >= NEGLIGIBLE)
    mean, offsets = mix.centred(angles)
    mix = mix._replace(means=offsets)
    root = mix.root()
    whole = GaussianSum.one_each(np.zeros(mean.shape), root)
    if most == 1 or mix.has_one_each:
        return mean, root, whole

    several = (np.bincount(mix.run) > 1) & np.isfinite(root).all(axis=(1, 2))
    if several.all():
        return mean, root, _clustered(mix, root, most)
    clusters = [_clustered(take(mix, several[mix.run]), root, most)] if several.any() else []
    return mean, root, concatenate([take(whole, ~several), *clusters])


def thinned(mix: GaussianSum, crowded: AnyArray, most: int, angles: AnyArray) -> GaussianSum:
    """Some components of some runs, with the `crowded` ones reduced to `most` in each run."""
    if not crowded.any():
        return mix
    own = take(mix, crowded)
    runs, run = np.unique(own.run, return_inverse=True)
    totals = np.bincount(run, own.weights)
    mean, _, few = reduced(own._replace(run=run, weights=own.weights / totals[run]), most, angles)
    few = GaussianSum(
        runs[few.run], few.weights * totals[few.run], mean[few.run] + few.means, few.roots
    )
    return concatenate([take(mix, ~crowded), few])


def _clustered(mix: GaussianSum, root: Array, most: int) -> GaussianSum:
    """One Gaussian for each cluster. The work is in units of `root`, which keeps it accurate."""
    columns = np.concatenate([mix.means[..., None], mix.roots], axis=2)
    white = whiten(root.take(mix.run, axis=0), columns)
    means, columns = white[..., :1], white[..., 1:]
    covs = columns @ columns.mT
    covs += np.eye(root.shape[1]) * (_RIDGE * diagonal(covs)[:, None] + 1e-200)
    cluster = mix.run * most + _nearest_seeds(ranks(mix.run), mix.weights, means, covs, most)
    order = cluster.argsort(kind="stable")
    cluster, weights = cluster[order], mix.weights[order, None, None]
    means, covs = means.take(order, axis=0), covs.take(order, axis=0)
    is_first = np.concatenate([[True], cluster[1:] > cluster[:-1]])
    (first,), member = is_first.nonzero(), is_first.cumsum() - 1

    totals = np.add.reduceat(weights, first)
    centres = np.add.reduceat(weights * means, first) / totals
    offsets = means - centres[member]
    merged = np.add.reduceat(weights * (covs + offsets * offsets.mT), first) / totals
    merged += np.eye(covs.shape[1]) * (_RIDGE * diagonal(merged)[:, None])
    run = cluster[first] // most
    roots = root[run] @ np.linalg.cholesky(merged)
    return GaussianSum(run, totals[:, 0, 0], (root[run] @ centres)[..., 0], roots)


def _nearest_seeds(run: AnyArray, weights: Array, means: Array, covs: Array, most: int) -> AnyArray:
    """For each component, the number of its nearest seed by the distance B of (14.18)."""
    first, emphasis = starts(run), weights**WEIGHT_POWER
    halves, covs, volumes = means / 2, covs / 2, _log_det(covs) / 2
    nearest, least = np.zeros(len(run), int), np.full(len(run), np.inf)
    scores = weights + DISTINCT
    for number in range(most):
        seeds = largest(scores, run, first)[run]
        wanted = scores[seeds] > DISTINCT
        if not wanted.any():
            break
        half = halves - halves.take(seeds, axis=0)
        merged = covs + covs.take(seeds, axis=0) + half * half.mT
        B = np.abs(_log_det(merged) - volumes - volumes[seeds])
        nearer = wanted & (least * (1 - TIE) > B)
        nearest[nearer], least = number, np.where(nearer, B, least)
        scores = emphasis * least
    return nearest


def _log_det(covs: Array) -> Array:
    """By formula for one or two states, which is several times as quick as LAPACK."""
    if covs.shape[1] > 2:
        return np.linalg.slogdet(covs)[1]
    first = covs[:, 0, 0]
    if covs.shape[1] == 1:
        return np.log(first)
    return np.log(first) + np.log(np.abs(covs[:, 1, 1] - covs[:, 0, 1] ** 2 / first))
