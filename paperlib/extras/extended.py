"""The polynomial extended Kalman filter: the same update, with moments by linearisation."""

import functools
from typing import Any

import numpy as np

from .. import rules
from ..arrays import Array, inputs
from ..filters.belief import Belief
from ..filters.models import BoundModel, Dynamics, Model, Sensor
from ..filters.sigma import Filter
from ..filters.transform import EPSILON, Transform
from ..update.guard import GAUSSIAN, NON_GAUSSIAN
from ..update.points import wrapped
from ..update.records import Policy

# A linearised model is Gaussian, so any rule of degree 2N gives its moments exactly.
_RULES: list[Any] = [
    rules.cubature,
    *(functools.partial(rules.thin_cut, order=c) for c in (4, 6, 8)),
]
# An odd reading may come from the tangent's own error, so the guard never shortens the linear gain.
_LIMITS = GAUSSIAN, NON_GAUSSIAN._replace(shortens=False)


class _Tangent(Transform):
    """The model's tangent at the mean, in place of the model."""

    rounding = 1e3 * Transform.rounding  # differences over a thousandth of a sigma magnify it

    def values(self, dx: Array, noise: Array | None = None) -> Array:
        runs, n, count = dx.shape
        if self.bound.model.jacobian is not None:
            value = super().values(np.zeros((runs, n, 1)))
            return value + (self._given(value.shape[2]) @ dx).mT

        steps = self._steps()
        dim = n + (0 if noise is None else len(noise))
        stencil, probes = np.hstack([np.zeros((dim, 1)), np.eye(dim), -np.eye(dim)]), None
        if noise is not None and self.bound.noise is not None:
            noise_steps = 1e-3 * np.sqrt(np.diag(self.bound.noise.cov))
            probes = noise_steps[:, None] * stencil[n:]
            steps = np.hstack([steps, np.tile(noise_steps, (runs, 1))])
            dx = np.concatenate([dx, np.broadcast_to(noise, (runs, dim - n, count))], axis=1)
        values = super().values(steps[:, :n, None] * stencil[:n], probes)
        rises = values[:, 1 : dim + 1] - values[:, dim + 1 :]
        for j in self.bound.model.angles:
            rises[..., j : j + 1] = wrapped(rises[..., j : j + 1])
        return values[:, :1] + (dx / np.where(steps > 0, 2 * steps, np.inf)[:, :, None]).mT @ rises

    def guide(self, dx: Array, noise: Array | None, values: Array) -> Array:
        return np.ascontiguousarray(values.mT)  # a tangent never wraps

    def _steps(self) -> Array:
        """A thousandth of a sigma, or up to a whole one where a large mean would drown that."""
        sigma, size = np.linalg.norm(self.belief.root, axis=2), np.abs(self.belief.mean)
        rounding = (EPSILON * size / np.where(sigma > 0, sigma, np.inf)).max(axis=1, keepdims=True)
        steps = sigma * np.clip(4 * np.cbrt(rounding), 1e-3, 1)
        return (size + steps) - size  # as the addition will round them

    def _given(self, m: int) -> Array:
        """The user's Jacobian at each run's mean, (runs, m, n)."""
        model, args = self.bound.model, self.bound.args
        jacobian, vectorized = model.jacobian, model.vectorized
        runs, n = self.belief.mean.shape
        slopes, live = np.full((runs, m, n), np.nan), np.isfinite(self.belief.mean).all(axis=1)
        means = self.belief.mean[live]
        if jacobian is None or not len(means):
            return slopes
        spare = max(m, n) + 1 - len(means) if vectorized and 1 < len(means) <= max(m, n) else 0
        means = np.vstack([means, means[[0] * spare]])  # so that no two axes can be mixed up
        returned = jacobian(means, **args) if vectorized else [jacobian(x, **args) for x in means]
        given = inputs.floats(returned, "jacobian")
        shapes = [(m, n), *([(n,)] if m == 1 else []), *([()] if m == n == 1 else [])]
        if given.shape[1:] in shapes and given.shape[:1] == (len(means),):
            slopes[live] = given.reshape(-1, m, n)[: live.sum()]
        elif vectorized and given.shape in shapes:  # the same at every state
            slopes[live] = given
        else:
            found = given.shape if vectorized else given.shape[1:]
            raise ValueError(f"jacobian must give shape ({m}, {n}) for each state, not {found}")
        return slopes


class ExtendedFilter(Filter):
    """The EKF at `order=1`, and the quadratic EKF at `order=2`; up to order 4.

    Each model is replaced by its tangent at the mean, from its `jacobian` or else by central
    differences. A tangent has no curvature, so the higher orders gain from non-Gaussian noise
    alone. The other arguments are those of `Filter`.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        sensor: Sensor,
        *,
        order: int = 2,
        guard: bool = True,
        gate: float | None = None,
    ) -> None:
        rule = _RULES[inputs.whole(order, "order", 1, len(_RULES)) - 1]
        augmented = not all(getattr(model, "additive", True) for model in (dynamics, sensor))
        name = "PAUKF" if augmented else "PUKF"
        super().__init__(name, dynamics, sensor, rule=rule, guard=guard, gate=gate, order=order)
        self._policy = Policy(order, guard, gate, limits=_LIMITS)
        self._keeps_points = False  # a tangent leaves them Gaussian
        self.name = ("", "Q", "C", "P")[order - 1] + "EKF"

    def _transform(self, bound: BoundModel, belief: Belief) -> Transform:
        return _Tangent(bound, belief, self.dynamics.angle_index)

    def _needs_augmenting(self, model: Model) -> ValueError:
        return ValueError("sensor has additive=False; build the ExtendedFilter with it")
