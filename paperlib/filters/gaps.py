"""The smoother's way across a gap: from the next reading back to each row, in one step.

Row by row, the errors of a straight-line fit to f would be taken as independent, although they all
come from one bend of the density. So the gap's points are propagated again, and each row is fitted
directly to the state at the next reading. Without process noise that is exactly one long step.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..arrays import AnyArray, Array
from ..arrays.roots import as_points, tria, whiten
from ..update.moments import Joint
from ..update.points import finite
from .base import BaseFilter
from .belief import Belief
from .estimate import estimate_of
from .sigma_points import SigmaPoints
from .track import Track
from .transform import EPSILON


class Span(NamedTuple):
    """A row and a later one, at the points ξ of the rule's state axes."""

    belief: Belief  # at the first row
    states: SigmaPoints
    dx: Array  # the deviations there
    predicted: Array  # the mean at the later row
    dz: Array  # the deviations there
    noise_root: Array  # of the part of the later state that the points leave out

    def joint(self) -> Joint:
        """The joint distribution of the two rows."""
        dx = np.concatenate([self.dx, 0 * self.noise_root], axis=2)
        dz = np.concatenate([self.dz, self.noise_root], axis=2)
        w = np.append(self.states.cov_weights, np.ones(dx.shape[1]))
        rounding = 1e3 * EPSILON * (np.abs(self.predicted) + np.abs(dz).max(axis=2))
        return Joint(dx, dz, w, None, resolution=rounding)


def spans(kf: BaseFilter, track: Track, read: AnyArray) -> Iterator[Span | None]:
    """From the last row but one to the first, each row's span to the next that was `read`.

    `read` is a mask (steps, runs). A row that is in no run's gap may give None.
    """
    gap_start = np.maximum.accumulate(np.arange(len(read))[:, None] * read).min(axis=1)
    steps: list[tuple[Span, Array]] = []
    span = None
    for row in reversed(range(len(read) - 1)):
        if not steps and not read[row : row + 2].all():
            first = gap_start[gap_start[row]]  # so that every run is right from gap_start[row] on
            steps = list(_predictions(kf, track, read, range(first, row + 1)))
            del steps[: gap_start[row] - first]
        span = _extended(*steps.pop(), span, ~read[row + 1]) if steps else None
        yield span


def _predictions(
    kf: BaseFilter, track: Track, read: AnyArray, rows: range
) -> Iterator[tuple[Span, Array]]:
    """The prediction from each of these rows, and the correlation T of ξ after it with ξ before.

    If the new points are A ξ + r, and without process noise would be A₀ ξ + r, then T = A⁻¹ A₀.
    """
    ahead: Any = None
    for row in rows:
        mean, root = track.belief.mean[row], track.belief.root[row]
        belief = Belief(mean, root)
        if ahead is not None:
            kept = ahead.carried.after_update(root, read[row])
            belief = Belief(np.where(read[row, :, None], mean, ahead.mean), None, kept)
        belief.step, belief.intact = row + 1, finite(belief.mean)
        ahead = kf.predict(estimate_of(belief), **track.args[row + 1]).belief

        points, (dx, noise_free), n = ahead.carried.points, ahead.carried.origin, mean.shape[1]
        states = points.marginal(n)[0]
        dz = ahead.carried.on_states(states)
        A, A0 = _slopes(dz, states), _slopes(noise_free, points)
        L = tria(A)
        T = np.eye(n) + whiten(L, A).mT @ whiten(L, A0 - A)
        yield Span(belief, states, dx, ahead.mean, dz, np.zeros(T.shape)), T


def _extended(step: Span, T: Array, later: Span | None, blank: AnyArray) -> Span:
    """One step, joined to the `later` span in the runs whose next row is `blank`.

    The later state's linear part B ξ becomes B T ξ, and the rest of that part is process noise.
    """
    predicted, dz, noise_root = step.predicted.copy(), step.dz.copy(), step.noise_root
    if later is None or later.states.checksum != step.states.checksum:
        predicted[blank] = np.nan  # the gap ends the track, or a change in Q's rank split it
    else:
        predicted[blank], dz[blank] = later.predicted[blank], later.dz[blank]
        noise_root[blank] = later.noise_root[blank]
    B, eye = _slopes(dz, step.states), np.eye(T.shape[1])
    renewed, signs = as_points(eye - T @ T.mT)
    dz += B @ (T - eye) @ step.states.axes
    noise_root = tria(noise_root, B @ renewed * (signs > 0)[:, None])
    return step._replace(predicted=predicted, dz=dz, noise_root=noise_root)


def _slopes(deviations: Array, points: SigmaPoints) -> Array:
    """The regression of the deviations on the points' state axes."""
    return deviations * points.weights @ points.axes[: deviations.shape[1]].T
