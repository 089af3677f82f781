"""One update for each independent block of a sensor's noise."""

import functools
from collections.abc import Callable

import numpy as np

from ..arrays import AnyArray, Array
from ..noise import Gaussian, Independent, Noise
from ..update.records import LOG_LIKELIHOOD, NIS
from . import readings
from .belief import Belief, InnovationStats
from .models import BoundModel


@functools.lru_cache(maxsize=16)
def noise_blocks(noise: Noise) -> list[tuple[AnyArray, Noise]]:
    """Each independent block of a noise, after a mask of the components that it covers.

    A Gaussian splits wherever its covariance allows, so its blocks need not be consecutive.
    """
    if isinstance(noise, Independent):
        found, start = [], 0
        for block in noise.blocks:
            margins = start, noise.dim - start - block.dim
            found += [(np.pad(mask, margins), own) for mask, own in noise_blocks(block)]
            start += block.dim
        return found
    if not isinstance(noise, Gaussian) or noise.dim == 1:
        return [(np.ones(noise.dim, bool), noise)]
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(noise.cov != 0)
    masks = labels == np.arange(count)[:, None]
    return [(mask, Gaussian(noise.cov[np.ix_(mask, mask)], noise.mean[mask])) for mask in masks]


def in_turn(
    correct: Callable[[Belief, Array, BoundModel], Belief], belief: Belief, y: Array, h: BoundModel
) -> Belief:
    """The belief after `correct` has taken each block of the reading `y`.

    A block's innovation is given the blocks before it. The innovations are then uncorrelated, so
    their covariance is block diagonal, and their NIS and log-likelihoods add up.
    """
    assert h.noise is not None
    y = readings.fitted(y, h.noise.dim, None if belief.single else len(belief.mean))
    if len(y) > len(belief.mean):  # many readings make a single estimate a batch
        belief = belief.select(np.zeros(len(y), int))
    stats, summaries = InnovationStats.blank((len(y),), y.shape[1]), []
    is_angle = np.isin(np.arange(y.shape[1]), h.angles)
    for mask, noise in noise_blocks(h.noise):
        (rows,) = mask.nonzero()
        if readings.blank(own := y.take(rows, axis=1)):
            continue
        block = h._replace(noise=noise, angles=is_angle[rows].nonzero()[0], components=mask)
        belief = correct(belief, own, block)
        innovation, root, summary, rejected = belief.stats
        stats.innovation[:, rows], stats.rejected[:, rows] = innovation, rejected
        stats.innovation_root[:, rows[:, None], rows] = root
        summaries.append(summary)
        if not (belief.intact or np.isfinite(belief.mean).any()):
            break

    if summaries:
        each, totals = np.array(summaries), [NIS, LOG_LIKELIHOOD]
        stats.summary[:] = np.fmax.reduce(each)  # the highest order, and any block's flags
        stats.summary[:, totals] = np.nansum(each[..., totals], axis=0)
        stats.summary[np.isnan(each[..., NIS]).all(axis=0), NIS] = np.nan
    return belief.successor(belief.mean, belief.root, belief.carried, stats)
