"""The Rauch-Tung-Striebel smoother."""

import numpy as np

from ..arrays import AnyArray, Array
from ..arrays.roots import tria
from ..update.moments import Joint
from ..update.points import moved
from ..update.records import ORDER, RESTARTED, Policy
from . import gaps
from .base import BaseFilter
from .belief import Belief
from .correction import correct, residuals
from .models import bind
from .track import Track, belief_at, block_of, smoothed_copy

_LINEAR = Policy(order=1, guard=False, gate=None, gain=True)


def smooth(kf: BaseFilter, track: Track) -> Track:
    """A copy of `kf.run`'s track whose means and covariances use the later measurements too.

    Each backward step is a linear update that takes the dynamics for its sensor, and the next
    smoothed state for its reading: x = g(x'), P = P_{x|x'} + G P' Gᵀ. The diagnostics stay those of
    the forward pass. A run that failed is smoothed from its last good step, and nothing is
    carried back across a step at which the filter restarted. A filter that keeps its points across
    a gap also goes back across it in one step.
    """
    if not isinstance(kf, BaseFilter):
        kinds = "a pl.Filter, pl.ExtendedFilter or pl.DensityFilter"
        raise TypeError(f"kf must be {kinds}, not {type(kf).__name__}")
    if not isinstance(track, Track):
        raise TypeError(f"track must be what kf.run returned, not {type(track).__name__}")
    if track.smoothed:
        raise ValueError("track is already smoothed; pass the one that kf.run returned")
    means, roots = track.belief.mean.copy(), track.belief.root.copy()
    for runs, carried in track.carried:
        _backward_pass(kf, block_of(track, runs, carried), means[:, runs], roots[:, runs])
    return smoothed_copy(track, means, roots)


def _backward_pass(kf: BaseFilter, track: Track, means: Array, roots: Array) -> None:
    """Smooth in place the `means` and `roots` of a track."""
    summary, angles = track.belief.stats.summary, kf.dynamics.angle_index
    restarted = summary[..., RESTARTED] > 0
    read = (summary[..., ORDER] > 0) | restarted | np.isnan(means[..., 0])
    read[:1] = True  # the first row has no earlier one to start from
    if (through := kf.through_gaps()) is None:
        read[:] = True
    at_reading, root_at_reading = np.full(means.shape[1:], np.nan), np.zeros(roots.shape[1:])

    rows = reversed(range(len(means) - 1))
    for row, span in zip(rows, gaps.spans(through or kf, track, read), strict=True):
        later = np.where(restarted[row + 1, :, None], np.nan, means[row + 1])  # NaN is missing
        ends = read[row + 1]
        at_reading[ends], root_at_reading[ends] = later[ends], roots[row + 1, ends]
        if span is not None:
            dy = moved(at_reading, -1.0, span.predicted, angles)
            mean, root = _given(span.belief, span.joint(), dy, root_at_reading, angles)
            done = ~(read[row] & ends) & np.isfinite(dy + mean).all(axis=1)
            means[row, done], roots[row, done], later[done] = mean[done], root[done], np.nan
        if (rest := ~np.isnan(later[:, 0])).any():
            filtered, f = belief_at(track, row), bind(kf.dynamics, track.args[row + 1])
            predicted, joint = kf.joint_moments(filtered, f)
            dy = residuals(filtered, later, predicted, angles)
            mean, root = _given(filtered, joint, dy, roots[row + 1], angles)
            means[row, rest], roots[row, rest] = mean[rest], root[rest]


def _given(
    filtered: Belief, joint: Joint, dy: Array, root: Array, angles: AnyArray
) -> tuple[Array, Array]:
    """A row's smoothed mean and root, from a later row's residual `dy` and smoothed `root`."""
    given, gain = correct(filtered, joint, dy, _LINEAR, angles)
    return given.mean, tria(given.root, gain @ np.nan_to_num(root))
