"""The propagated points, which go from a prediction to the next update, across any gap."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import AnyArray, Array
from ..arrays.roots import factor, inverse, tria, triangular
from ..update.points import stack_times, widened
from .belief import Belief, Carried
from .sigma_points import SigmaPoints


@dataclass
class PropagatedPoints(Carried):
    """The points that a prediction hands on, and which show the shape of the state's density."""

    dx: Array  # their deviations from the mean, (runs, n, count)
    points: SigmaPoints  # where they came from
    with_sensor: SigmaPoints  # the same, with any axes kept for measurement noise
    rule_checksum: int  # a filter on another rule draws its own points
    omitted: Array | None = None  # a root of process noise that the points do not show
    extrapolated: Any = False  # a mask of the runs in which f was extrapolated, or False
    redrawn: Any = False  # likewise, those that have since been updated, and have Gaussian points
    # For the smoother: the points before f, and after it but before (5.1) has added Q.
    origin: Any = field(init=False, default=None)

    resumable = True

    def root(self) -> Array:
        root = triangular(self.dx, self.points.cov_weights)
        return root if self.omitted is None else tria(root, self.omitted)

    def select(self, runs: Any) -> "PropagatedPoints":
        extrapolated, redrawn = self._masks()[:, runs]
        return replace(self, dx=self.dx[runs], extrapolated=extrapolated, redrawn=redrawn)

    @classmethod
    def join(cls, blocks: list[Belief]) -> "PropagatedPoints":
        some = next(block.carried for block in blocks if isinstance(block.carried, cls))
        own: list[Any] = [block.carried or some.gaussian(block.root) for block in blocks]
        extrapolated, redrawn = np.hstack([each._masks() for each in own])
        dx = np.concatenate([each.dx for each in own])
        return replace(some, dx=dx, extrapolated=extrapolated, redrawn=redrawn)

    def gaussian(self, root: Array) -> "PropagatedPoints":
        """The same rule's points for Gaussians of these roots."""
        dx = stack_times(root, self.points.axes[: root.shape[1]])
        return replace(self, dx=dx, extrapolated=False, redrawn=True)

    def after_update(self, root: Array, updated: AnyArray) -> "PropagatedPoints":
        """The points once the runs marked `updated` have taken a reading, which left `root`."""
        dx = np.where(updated[:, None, None], self.gaussian(root).dx, self.dx)
        extrapolated, redrawn = self.extrapolated & ~updated, self.redrawn | updated
        return replace(self, dx=dx, extrapolated=extrapolated, redrawn=redrawn)

    def on_states(self, states: SigmaPoints) -> Array | None:
        """Deviations at the points `states`, or None if those are not this rule's state axes.

        An augmented rule needs its noise axes for the next step's noise. So the points that share
        a state are averaged, and the covariance that this removes is added back by (5.1).
        """
        own, index = self.points.marginal(states.dim)
        if own.checksum != states.checksum or self.omitted is not None:
            return None
        if own is self.points:
            return self.dx
        w, noise_axes = self.points.weights, self.points.axes[states.dim :]
        slopes = self.dx * w @ noise_axes.T * inverse(noise_axes**2 @ w)
        sums = np.zeros((*self.dx.shape[:2], len(own.weights)))
        np.add.at(sums.T, index, ((self.dx - slopes @ noise_axes) * w).T)
        dx = sums * inverse(own.weights)
        root, signs = factor(self.dx - dx[..., index], self.points.cov_weights)
        return widened(dx, own.xi, own.weights, root * (signs > 0)[:, None])

    def _masks(self) -> AnyArray:
        """`extrapolated` and `redrawn`, (2, runs)."""
        none = np.zeros(len(self.dx), bool)
        return np.array([none | self.extrapolated, none | self.redrawn])
