"""The polynomial extended Kalman filter: the same update, with moments by linearisation."""

import functools
from typing import Any

import numpy as np

from . import _inputs, rules
from ._types import Array
from .estimate import Estimate
from .filter import Filter
from .models import Arguments, Dynamics, Model, Sensor
from .noise import Noise

# A linearised model is Gaussian, so any rule of degree 2N gives its moments exactly.
_RULES: list[Any] = [
    rules.cubature,
    *(functools.partial(rules.thin_cut, order=c) for c in (4, 6, 8)),
]


class ExtendedFilter(Filter):
    """The EKF at `order=1`, and the quadratic EKF at `order=2`; up to order 4.

    Each model is replaced by its tangent at the mean, from its `jacobian` or else by central
    differences. A tangent has no curvature, so the higher orders gain from non-Gaussian noise
    alone. The other arguments are those of `Filter`.
    """

    _rounding = 1e3 * Filter._rounding  # differences over a thousandth of a sigma magnify it

    def __init__(
        self,
        dynamics: Dynamics,
        sensor: Sensor,
        *,
        order: int = 2,
        guard: bool = True,
        gate: float | None = None,
    ) -> None:
        rule = _RULES[_inputs.whole(order, "order", 1, len(_RULES)) - 1]
        additive = all(getattr(model, "additive", True) for model in (dynamics, sensor))
        name = "PUKF" if additive else "PAUKF"
        super().__init__(name, dynamics, sensor, rule=rule, guard=guard, gate=gate, order=order)
        self.name = ("", "Q", "C", "P")[order - 1] + "EKF"

    def _admit(self, model: Model) -> None:
        if not (model.additive or self._augmented):
            raise ValueError("sensor has additive=False; build the ExtendedFilter with it")

    def _evaluate(
        self,
        model: Model,
        estimate: Estimate,
        dx: Array,
        args: Arguments,
        inner: tuple[Noise, Array] | None = None,
    ) -> Array:
        runs, n, count = dx.shape
        if model.jacobian is not None:
            value = super()._evaluate(model, estimate, np.zeros((runs, n, 1)), args)
            return value + (_given(model, estimate, value.shape[2], args) @ dx).mT

        # Steps of a thousandth of a sigma, or as much more as keeps them clear of rounding.
        sigma, size = np.linalg.norm(estimate._root, axis=2), np.abs(estimate._mean)
        steps = np.maximum(1e-3 * sigma, 1e-7 * size * (sigma > 0))
        steps = (size + steps) - size
        noise_steps = np.empty(0) if inner is None else 1e-3 * np.sqrt(np.diag(inner[0].cov))
        dim = n + len(noise_steps)
        stencil = np.hstack([np.zeros((dim, 1)), np.eye(dim), -np.eye(dim)])
        probe = None if inner is None else (inner[0], noise_steps[:, None] * stencil[n:])
        values = super()._evaluate(model, estimate, steps[:, :, None] * stencil[:n], args, probe)
        rises = values[:, 1 : dim + 1] - values[:, dim + 1 :]
        for j in model.angles:
            rises[..., j : j + 1] -= 2 * np.pi * np.rint(rises[..., j : j + 1] / (2 * np.pi))
        if inner is not None:
            dx = np.concatenate([dx, np.broadcast_to(inner[1], (runs, dim - n, count))], axis=1)
            steps = np.hstack([steps, np.tile(noise_steps, (runs, 1))])
        return values[:, :1] + (dx / np.where(steps > 0, 2 * steps, np.inf)[:, :, None]).mT @ rises


def _given(model: Model, estimate: Estimate, m: int, args: Arguments) -> Array:
    """The user's Jacobian at each run's mean, (runs, m, n)."""
    assert model.jacobian is not None
    runs, n = estimate._mean.shape
    slopes, live = np.full((runs, m, n), np.nan), np.isfinite(estimate._mean).all(axis=1)
    means = estimate._mean[live]
    if len(means):
        given = (
            model.jacobian(means, **args)
            if model.vectorized
            else [model.jacobian(x, **args) for x in means]
        )
        given = _inputs.floats(given, "jacobian")
        shapes = [(m, n), *([(n,)] if m == 1 else []), *([()] if m == n == 1 else [])]
        if given.shape[1:] in shapes and len(given) == len(means):
            slopes[live] = given.reshape(-1, m, n)
        elif model.vectorized and given.shape in shapes:  # the same at every state
            slopes[live] = given
        else:
            found = given.shape if model.vectorized else given.shape[1:]
            raise ValueError(f"jacobian must give shape ({m}, {n}) for each state, not {found}")
    return slopes
