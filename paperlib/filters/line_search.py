"""The guard's check of a far correction against h itself, in the symbols of chapter 10.

The update is fitted to h at the sigma points. A correction δ that goes far beyond them may land
where h no longer agrees with the reading. It is then shortened to a share t of its length.
"""

import numpy as np

from ..arrays import AnyArray, Array
from ..arrays.roots import factor, tria, whiten
from ..update.guard import ONSET
from ..update.moments import Joint
from ..update.points import moved, wrapped
from ..update.records import FAR, GUARDED, NIS
from .belief import Belief
from .models import BoundModel
from .transform import Transform

SEGMENTS = 16  # M, the pieces of the path, which are shortest near its start
FLOOR = 1e-8  # ε, the share of the innovation's covariance by which h may always miss
OVERSHOOT = 0.25  # s, the sigmas of the prior by which δ must overshoot before it is shortened
_NODES = np.linspace(0, 1, SEGMENTS + 1) ** 2


def shorten(
    new: Belief, prior: Belief, h: BoundModel, predicted: Array, joint: Joint, angles: AnyArray
) -> None:
    """Shorten in place each far correction from `prior` to `new` that h contradicts."""
    dy, innovation_root, summary, _ = new.stats
    if len(dy) == 1 and not summary.item(FAR) > ONSET:  # the usual case, without any array work
        return
    if not len(runs := (summary[:, FAR] > ONSET).nonzero()[0]):
        return
    own = runs % len(prior.mean)  # many readings may share one prior
    start = Belief(prior.mean[own])
    delta = moved(new.mean[runs], -1.0, start.mean, angles)
    through, y = Transform(h, start, angles), dy[runs] + predicted[own]

    with np.errstate(all="ignore"):
        if joint.noise and joint.noise.rank == y.shape[1]:
            # Most far corrections are right. If h agrees within the noise alone, Δ is below c.
            misses = np.where(np.isnan(y), 0, _misses(through, y, delta, _NODES[-1:])[..., 0])
            if (np.linalg.solve(joint.noise.root, misses.T) ** 2).sum(axis=0).max() <= ONSET:
                return
        seen, length = ~np.isnan(y[..., None]), summary[runs, FAR]
        misses = np.where(seen, _misses(through, y, delta, _NODES), 0)
        root = _miss_root(joint, own, seen, innovation_root[runs])
        best, improvement = _best_share(whiten(root, misses), length)
        distance = summary[runs, NIS] - 2 * (seen.sum(axis=(1, 2)) - 1)  # D² of (10.5)
        overshoot = ONSET * length * ((1 - best) / OVERSHOOT) ** 2
        far = np.min([length, distance, overshoot], axis=0)
        t = 1 - _ramp(far) * _ramp(improvement) * (1 - best)  # (10.16)
    if (short := t < 1).any():  # (10.17)
        runs, own, t = runs[short], own[short], t[short, None, None]
        new.mean[runs] = moved(start.mean[short], 1.0, t[:, 0] * delta[short], angles)
        new.root[runs] = tria((1 - t) * prior.root[own], np.sqrt(t * (2 - t)) * new.root[runs])
        summary[runs, GUARDED] = 1


def _misses(h: Transform, y: Array, delta: Array, shares: Array) -> Array:
    """r(t) at these shares, (runs, m, shares). It is NaN where h is undefined."""
    noise, additive, angles = h.bound.noise, h.bound.model.additive, h.bound.angles
    at_mean = np.zeros((noise.dim, len(shares))) if noise and not additive else None
    values = h.where_defined(delta[..., None] * shares, at_mean, y.shape[1]).mT
    misses = (y - noise.mean if noise and additive else y)[..., None] - values
    if len(angles):
        misses[:, angles] = np.unwrap(wrapped(misses[:, angles]))
    return misses


def _miss_root(joint: Joint, runs: AnyArray, seen: AnyArray, innovation_root: Array) -> Array:
    """The root of Ω in (10.13): the noise, and what a line through the points misses of h."""
    n, points = joint.dx.shape[1], [joint.dx[runs], np.where(seen, joint.dz[runs], 0)]
    L, _ = factor(np.concatenate(points, axis=1), joint.w)
    added = [joint.noise.root * seen] if joint.noise else []
    return tria(L[:, n:, n:], np.sqrt(FLOOR) * innovation_root, *added)


def _best_share(misses: Array, length: Array) -> tuple[Array, Array]:
    """(10.15): the best t, and by how much its squared miss is below that of t = 1.

    The whitened `misses` are taken as linear between the nodes, so the cost (10.14) is a parabola
    on each segment. Their minima are averaged, since the least would jump from one to another.
    """
    starts, widths, length = _NODES[:-1], np.diff(_NODES), length[:, None]
    first, slope = misses[..., :-1], np.diff(misses) / widths
    descent = -(first * slope).sum(axis=1) - length * starts
    step = np.nan_to_num(descent / ((slope**2).sum(axis=1) + length)).clip(0, widths)
    squares = ((first + slope * step[:, None]) ** 2).sum(axis=1)
    cost = np.fmin(squares + length * (starts + step) ** 2, np.inf)  # NaN costs infinity
    weights = np.exp((cost.min(axis=1, keepdims=True) - cost) / 2)
    weights /= weights.sum(axis=1, keepdims=True)
    at_end = np.fmin((misses[..., -1] ** 2).sum(axis=1), np.inf)
    return np.vecdot(weights, starts + step), at_end - np.nansum(weights * squares, axis=1)


def _ramp(squares: Array) -> Array:
    """ρ: 0 up to c, and rising in a straight line to 1 at 2c."""
    return np.clip(squares / ONSET - 1, 0, 1)
