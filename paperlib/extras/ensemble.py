"""The polynomial ensemble filter: the same update, with moments from random members."""

import dataclasses
from typing import Any

import numpy as np

from ..arrays import Array, inputs, monomials
from ..arrays.roots import triangular
from ..filters.base import BaseFilter
from ..filters.belief import Belief, Carried, InnovationStats
from ..filters.correction import correct, residuals
from ..filters.estimate import Estimate, belief_of
from ..filters.models import BoundModel, Dynamics, Sensor
from ..filters.transform import Transform
from ..update.moments import Joint
from ..update.points import place
from ..update.records import Policy


@dataclasses.dataclass
class Members(Carried):
    """An ensemble, as equally weighted deviations from its mean."""

    dx: Array  # (runs, n, members)
    draw_count: int  # the predictions and updates so far; it seeds the noise of the next

    def root(self) -> Array:
        count = self.dx.shape[2]
        return triangular(self.dx, np.ones(count) / count)

    def select(self, runs: Any) -> "Members":
        return Members(self.dx[runs], self.draw_count)


class EnsembleFilter(BaseFilter):
    """The stochastic ensemble Kalman filter at `order=1`, and its polynomial kin.

    With g the fitted polynomial, member x with simulated reading ŷ moves to x + g(y) - g(ŷ). The
    members are never redrawn, so they keep their skew and tails from step to step. Any noise
    must be able to give samples. The draws depend on `seed` and the step alone, so results repeat
    and a batch equals its single runs. The other arguments are those of `Filter`.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        sensor: Sensor,
        *,
        order: int = 2,
        members: int = 500,
        seed: int = 0,
        guard: bool = True,
        gate: float | None = None,
    ) -> None:
        super().__init__(dynamics, sensor)
        self._policy = Policy(order, guard, gate, gain=True)
        self._count = inputs.whole(members, "members", 2, 10**7)
        self._weights = np.ones(self._count) / self._count
        self._seed = inputs.whole(seed, "seed", 0)

    def members(self, estimate: Estimate) -> Array:
        """The members behind an estimate, (members, n); for a batch, (runs, members, n)."""
        belief = belief_of(estimate)
        return belief.user_view(place(belief.mean, self._members(belief).dx))

    def point_count(self, n: int) -> int:
        return self._count

    def joint_moments(self, belief: Belief, bound: BoundModel) -> tuple[Array, Joint]:
        if isinstance(bound.model, Dynamics):  # only the smoother asks, and a track has no members
            kinds = "a pl.Filter, pl.ExtendedFilter or pl.DensityFilter"
            raise TypeError(f"kf must be {kinds}, not EnsembleFilter")
        return self._measure(belief, self._members(belief), bound)[:2]

    def _predict(self, belief: Belief, f: BoundModel) -> Belief:
        members = self._members(belief)
        mean, _, dx = self._simulate(Transform(f, belief, self.dynamics.angle_index), members)
        return belief.predicted(
            mean, None, Members(np.ascontiguousarray(dx), members.draw_count + 1)
        )

    def _correct(self, belief: Belief, y: Array, h: BoundModel) -> Belief:
        members = self._members(belief)
        predicted, joint, simulated = self._measure(belief, members, h)
        dy = residuals(belief, y, predicted, h.angles)
        self._require_more_than(joint.dx.shape[1] + monomials.count(dy.shape[1], self.order))
        new, gain = correct(belief, joint, dy, self._policy, self.dynamics.angle_index)

        Y = monomials.evaluate(np.nan_to_num(simulated), self.order, axis=1)[:, 1:]
        dx = members.dx - gain @ Y
        dx -= dx.mean(axis=2, keepdims=True)
        dx[np.isnan(new.mean[:, 0])] = np.nan
        return new.successor(new.mean, None, Members(dx, members.draw_count + 1), new.stats)

    def _skip(self, belief: Belief, stats: InnovationStats) -> Belief:
        members = self._members(belief)
        # Count this step too, as a batch would in which other runs have a reading.
        members = Members(members.dx, members.draw_count + 1)
        return belief.successor(belief.mean, belief.root, members, stats)

    def _members(self, belief: Belief) -> Members:
        """The belief's members, or new ones with exactly its mean and covariance."""
        if isinstance(belief.carried, Members) and belief.carried.dx.shape[2] == self._count:
            return belief.carried
        self._require_more_than(n := belief.mean.shape[1])
        normal = np.random.default_rng([self._seed, 0]).standard_normal((n, self._count))
        normal -= normal.mean(axis=1, keepdims=True)
        white = np.linalg.solve(np.linalg.cholesky(normal @ normal.T / self._count), normal)
        return Members(belief.root @ white, draw_count=0)

    def _simulate(self, transform: Transform, members: Members) -> tuple[Array, Array, Array]:
        """The model's mean at the members, and its deviations without and with additive noise."""
        noise, additive = transform.bound.noise, transform.bound.model.additive
        samples = None
        if noise is not None:
            samples = noise.sample(self._count, [self._seed, members.draw_count + 1]).T
            samples = samples - samples.mean(axis=1, keepdims=True)
        mean, bare = transform.moments(members.dx, self._weights, None if additive else samples)
        return mean, bare, bare + samples if additive and samples is not None else bare

    def _measure(
        self, belief: Belief, members: Members, h: BoundModel
    ) -> tuple[Array, Joint, Array]:
        """`joint_moments`, and the deviations of the members' simulated readings."""
        transform, noise = Transform(h, belief, self.dynamics.angle_index), h.noise
        predicted, dz, simulated = self._simulate(transform, members)
        added = noise if noise and noise.rank and h.model.additive else None
        gaussian, resolution = noise is None or noise.is_gaussian, transform.resolution(predicted)
        joint = Joint(members.dx, dz, self._weights, added, gaussian, resolution=resolution)
        return predicted, joint, simulated

    def _require_more_than(self, least: int) -> None:
        if self._count <= least:
            raise ValueError(
                f"members must be more than the {least} states and monomials that they are "
                f"fitted to, not {self._count}; ten times as many is a fair start"
            )
