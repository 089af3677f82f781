"""The Rauch-Tung-Striebel smoother."""

import copy

import numpy as np

from . import _update
from .estimate import add
from .filter import Filter
from .track import Track

_LINEAR = _update.Policy(order=1, guard=False, gate=None)


def smooth(kf: Filter, track: Track) -> Track:
    """A copy of `kf.run`'s track whose means and covariances use the later measurements too.

    Each backward step is a linear update that takes the dynamics for its sensor, and the next
    smoothed state for its reading: x = g(x'), P = P_{x|x'} + G P' Gᵀ. The diagnostics stay those of
    the forward pass. A run that failed is smoothed from its last good step.
    """
    if not isinstance(kf, Filter):
        raise TypeError(f"kf must be a pl.Filter or pl.ExtendedFilter, not {type(kf).__name__}")
    if not isinstance(track, Track):
        raise TypeError(f"track must be what kf.run returned, not {type(track).__name__}")
    if track._smoothed:
        raise ValueError("track is already smoothed; pass the one that kf.run returned")
    result = copy.copy(track)
    means, roots = track._mean.copy(), track._root.copy()
    result._mean, result._root, result._cov, result._smoothed = means, roots, None, True
    steps, runs, n = means.shape
    for block in kf._blocks(runs, n):
        for step in range(steps - 2, -1, -1):
            filtered = track._estimate(step, block)
            if np.isnan(means[step + 1, block]).all():
                continue
            joint, _ = kf._joint(filtered, None, kf.dynamics, track._args[step + 1])
            gains = np.empty((len(joint.dx), n, n))
            given = _update.update(
                filtered, joint, means[step + 1, block], kf.dynamics._angles, _LINEAR, gains
            )
            means[step, block] = given._mean
            roots[step, block] = add(given._root, gains @ np.nan_to_num(roots[step + 1, block]))
    return result
