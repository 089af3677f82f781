"""Reduce a sum of Gaussians to a few parts with the same mean and covariance.

The heaviest part is the first seed. Each further seed is the part that those so far stand for
worst, by its distance from the nearest and by its weight. Then each part joins its nearest seed.
"""

import numpy as np

from ...arrays import AnyArray, Array
from ...arrays.roots import diagonal, whiten
from .sums import NO_ANGLES, TIE, GaussianSum, concatenate, largest, ranks, starts, take

NEGLIGIBLE = 1e-12  # a lighter part is dropped
WEIGHT_POWER = 0.25  # below 1, so that a light peak far from the rest gets a seed
DISTINCT = 0.05  # a part must score this much to be a seed
_RIDGE = 1e-12  # keeps a singular covariance's determinant above 0


def reduced(
    parts: GaussianSum, most: int, angles: AnyArray = NO_ANGLES
) -> tuple[Array, Array, GaussianSum]:
    """Each run's mean and root, and at most `most` parts, as offsets from that mean."""
    if not parts.has_one_each and parts.weights.min() < NEGLIGIBLE:
        parts = take(parts, parts.weights >= NEGLIGIBLE)
    mean, offsets = parts.centred(angles)
    parts = parts._replace(means=offsets)
    root = parts.root()
    whole = GaussianSum.one_each(np.zeros(mean.shape), root)
    if most == 1 or parts.has_one_each:
        return mean, root, whole

    several = (np.bincount(parts.run) > 1) & np.isfinite(root).all(axis=(1, 2))
    if several.all():
        return mean, root, _clustered(parts, root, most)
    clusters = [_clustered(take(parts, several[parts.run]), root, most)] if several.any() else []
    return mean, root, concatenate([take(whole, ~several), *clusters])


def thinned(parts: GaussianSum, crowded: AnyArray, most: int, angles: AnyArray) -> GaussianSum:
    """Some parts of some runs, with the `crowded` ones reduced to `most` in each run."""
    if not crowded.any():
        return parts
    own = take(parts, crowded)
    runs, run = np.unique(own.run, return_inverse=True)
    totals = np.bincount(run, own.weights)
    mean, _, few = reduced(own._replace(run=run, weights=own.weights / totals[run]), most, angles)
    few = GaussianSum(
        runs[few.run], few.weights * totals[few.run], mean[few.run] + few.means, few.roots
    )
    return concatenate([take(parts, ~crowded), few])


def _clustered(parts: GaussianSum, root: Array, most: int) -> GaussianSum:
    """One Gaussian for each cluster. The work is in units of `root`, which keeps it accurate."""
    white = whiten(
        root.take(parts.run, axis=0), np.concatenate([parts.means[..., None], parts.roots], axis=2)
    )
    means, columns = white[..., :1], white[..., 1:]
    covs = columns @ columns.mT
    covs += np.eye(root.shape[1]) * (_RIDGE * diagonal(covs)[:, None] + 1e-200)
    cluster = parts.run * most + _nearest_seeds(ranks(parts.run), parts.weights, means, covs, most)
    order = cluster.argsort(kind="stable")
    cluster, weights = cluster[order], parts.weights[order, None, None]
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
    """For each part, the number of its nearest seed.

    The distance between two parts is the gain in log-determinant on merging them evenly.
    """
    first, importance = starts(run), weights**WEIGHT_POWER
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
        distance = np.abs(_log_det(merged) - volumes - volumes[seeds])
        nearer = wanted & (distance < least * (1 - TIE))
        nearest[nearer], least = number, np.where(nearer, distance, least)
        scores = importance * least
    return nearest


def _log_det(covs: Array) -> Array:
    """By formula for one or two states, which is several times as quick as LAPACK."""
    if covs.shape[1] > 2:
        return np.linalg.slogdet(covs)[1]
    first = covs[:, 0, 0]
    if covs.shape[1] == 1:
        return np.log(first)
    return np.log(first) + np.log(np.abs(covs[:, 1, 1] - covs[:, 0, 1] ** 2 / first))
