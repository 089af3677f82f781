"""The paper's filters: sigma points through the models, then the polynomial update."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from . import _grid, _readings, _update, names, rules
from ._grid import Grid
from ._types import Array
from .estimate import Cloud, Estimate, add
from .kernels.points import place, spread, widen
from .models import Arguments, Dynamics, Model, Sensor, is_zero
from .noise import Noise
from .track import BaseFilter

_RULES: dict[int | None, Callable[[int], rules.Rule]] = {
    None: rules.unscented,
    **{c: functools.partial(rules.cut, order=c) for c in (4, 6, 8)},
}
_POINTS = ("carried", "redrawn", "printed")
_EPSILON = np.finfo(float).eps


class Filter(BaseFilter):
    """A sigma-point filter with a polynomial update.

    Args:
        name: [order][A]UKF or [order][A]CUKF-c, as in the paper: UKF, QUKF, QCUKF-4, CACUKF-6.
        dynamics: How the state moves.
        sensor: What `update` measures unless it is given another sensor.
        rule: A function of the dimension, such as `rules.cubature`, in place of the name's rule.
        guard: False switches every safeguard off, leaving the bare polynomial.
        gate: Reject a reading as rare as this many standard deviations of one Gaussian component.
        order: The degree of the update, for a name that starts with P.
        points: Which points an update uses after a prediction. "carried" keeps the propagated
            ones, and so their skew, and widens them by Q. "redrawn" draws Gaussian ones, as
            filterpy does. "printed" keeps them without Q, as the paper's additive filter does;
            that is not the Kalman filter on a linear model.
    """

    def __init__(
        self,
        name: str,
        dynamics: Dynamics,
        sensor: Sensor,
        *,
        rule: Callable[[int], Any] | None = None,
        guard: bool = True,
        gate: float | None = None,
        order: int | None = None,
        points: str = "carried",
    ) -> None:
        _, self._augmented, cut = names.parse(name)
        super().__init__(dynamics, sensor, names.order_of(name, order), guard, gate)
        if rule is not None and not callable(rule):
            raise TypeError(
                "rule must be a function of the dimension; pass pl.rules.cubature itself, "
                "or lambda dim: pl.rules.cut(dim, order=6)"
            )
        if points not in _POINTS:
            raise ValueError(f"points must be one of {_POINTS}, not {points!r}")
        self.name, self._rule, self._points = name, rule or _RULES[cut], points
        self._admit(dynamics)
        self._admit(sensor)
        if isinstance(sensor.noise, Noise) and sensor.additive:
            _update.check(sensor.noise, self.order)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"

    def _predict(self, estimate: Estimate, args: Arguments) -> Estimate:
        noise, args = self.dynamics._at(args)
        n = estimate._mean.shape[1]
        joint, axes = self._layout(n, noise)
        grid, _ = joint.marginal(axes)
        states, _ = grid.marginal(n)
        before = spread(estimate._root, states.axes)
        inside = self._augmented and noise is not None
        mean, deviations = self._transform(
            self.dynamics, estimate, before, states, grid if inside else None, noise, args
        )
        omitted = None
        if not inside and noise is not None and noise._root.size:
            if self._points == "printed":
                omitted = noise._root
            else:
                widen(deviations, grid.axes, grid.weights, noise._root)
        maker = _grid.standard(self._rule, n).checksum
        prediction = estimate._next(mean, cloud=Cloud(deviations, grid, joint, maker, omitted))
        prediction._step += 1
        self._inspect(prediction, grid)
        return prediction

    def _correct(
        self, estimate: Estimate, y: Array | None, sensor: Sensor, args: Arguments
    ) -> Estimate:
        if y is None or not (estimate._intact or np.isfinite(estimate._mean).any()):
            return estimate._next(estimate._mean, estimate._root)
        cloud = self._usable_cloud(estimate)
        joint, omitted = self._joint(estimate, cloud, sensor, args)
        ys = _readings.fitted(y, joint.dz.shape[1], None if estimate._single else len(joint.dz))
        if len(ys) > len(joint.dz):  # many readings from one prior
            estimate, joint = estimate._select(np.zeros(len(ys), int)), joint.repeated(len(ys))
        posterior = _update.update(estimate, joint, ys, self.dynamics._angles, self._policy)
        if omitted is not None:
            posterior._known_root = add(posterior._root, omitted)
        return posterior

    def _count(self, n: int) -> int:
        noise = self.dynamics.noise
        return len(self._layout(n, noise if isinstance(noise, Noise) else None)[0].weights)

    def _admit(self, model: Model) -> None:
        if not (model.additive or self._augmented):
            raise ValueError(
                f"{model._symbol} has additive=False, which needs an augmented filter; "
                f"put an A in the name {self.name}, as in AUKF, QAUKF or QACUKF-4"
            )

    def _shares_rule(self, sensor: Model, noise: Noise | None, others: int) -> bool:
        """Whether measurement noise takes axes of the rule, after `others`, as in the paper.

        Only Gaussian noise can. Where the rule would get the product of state and noise wrong,
        as the UT does, the guard has additive noise enter by its exact moments instead.
        """
        if not (self._augmented and noise is not None and noise._gaussian and noise._root.size):
            return False
        if not (sensor.additive and self._policy.guard):
            return True
        return _grid.standard(self._rule, others + noise._root.shape[1]).degree >= 2 * self.order

    def _layout(self, n: int, noise: Noise | None) -> tuple[Grid, int]:
        """A prediction's points, and how many of their axes are state and process noise."""
        if not self._augmented:
            return _grid.standard(self._rule, n), n
        q = noise._root.shape[1] if noise is not None and noise._gaussian else 0
        ahead = self.sensor.noise if isinstance(self.sensor.noise, Noise) else None
        spare = (
            ahead._root.shape[1] if ahead and self._shares_rule(self.sensor, ahead, n + q) else 0
        )
        joint = _grid.standard(self._rule, n + q + spare)
        if noise is None or noise._gaussian:
            return joint, n + q
        return _grid.with_noise(joint, noise, self.order, n), n + noise.dim

    def _usable_cloud(self, estimate: Estimate) -> Cloud | None:
        cloud = estimate._cloud
        own = _grid.standard(self._rule, estimate._mean.shape[1]).checksum
        return cloud if cloud and cloud.maker == own and self._points != "redrawn" else None

    def _joint(
        self, estimate: Estimate, cloud: Cloud | None, sensor: Model, args: Arguments
    ) -> tuple[_update.Joint, Array | None]:
        """The state and the measurement at common points, and any process noise left out."""
        self._admit(sensor)
        noise, args = sensor._at(args)
        n = estimate._mean.shape[1]
        shared = self._shares_rule(sensor, noise, len(cloud.grid.axes) if cloud else n)
        r = noise._root.shape[1] if noise is not None and shared else 0
        if cloud and len(cloud.joint.axes) >= len(cloud.grid.axes) + r:
            dx, states, joint, omitted = cloud.deviations, cloud.grid, cloud.joint, cloud.omitted
        else:
            joint, omitted = _grid.standard(self._rule, n + r), None
            states, _ = joint.marginal(n)
            dx = spread(estimate._root, states.axes)
        inside = joint if shared else None
        if noise is not None and not sensor.additive and not shared:
            inside = (
                states
                if noise._gaussian
                else _grid.with_noise(states, noise, self.order, len(states.axes))
            )
        predicted, dz = self._transform(sensor, estimate, dx, states, inside, noise, args)
        if inside is not None and inside is not states:
            dx = dx.take(inside.marginal(len(states.axes))[1], axis=2)
        exact = noise is None or (sensor.additive and noise._root.shape[1] < dz.shape[1])
        return _update.Joint(
            dx, dz, predicted, inside or states,
            None if inside or noise is None or is_zero(noise) else noise,
            noise is None or noise._gaussian,
            sensor._angles,
            self._resolution(sensor, estimate, predicted, args) if exact else None,
        ), omitted  # fmt: skip

    def _transform(
        self,
        model: Model,
        estimate: Estimate,
        dx: Array,
        states: Grid,
        noisy: Grid | None,
        noise: Noise | None,
        args: Arguments,
    ) -> tuple[Array, Array]:
        """The mean of a model, and its deviations at the points `dx` of the grid `states`.

        If given, `noisy` is that grid with axes of noise, and the deviations are at its points.
        """
        draws = repeat = None
        if noisy is not None and noise is not None:
            axes = noisy.axes[len(states.axes) :]
            draws = noise._root @ axes[: noise._root.shape[1]] if noise._gaussian else axes
            repeat = noisy.marginal(len(states.axes))[1]
            if not model.additive:
                dx = dx if repeat is None else dx.take(repeat, axis=2)
                values = self._evaluate(model, estimate, dx, draws.T + noise._mean, args)
                return model._centre(values, noisy.weights, None, dx)
        values = self._evaluate(model, estimate, dx, None, args)
        mean, deviations = model._centre(values, states.weights, noise, dx)
        if draws is not None and repeat is not None:
            deviations = deviations.take(repeat, axis=2)
            deviations += draws
        return mean, deviations

    def _evaluate(
        self, model: Model, estimate: Estimate, dx: Array, draws: Array | None, args: Arguments
    ) -> Array:
        """The model at mean + dx, (runs, count, size)."""
        return model._call(place(estimate._mean, dx), draws, args, estimate._intact)

    def _resolution(self, sensor: Model, estimate: Estimate, z: Array, args: Arguments) -> Array:
        """The rounding error of an exact sensor, which must not be taken for information.

        Measuring x₀ - x₁ exactly a second time yields only rounding, whose size shows in neither
        the prediction nor its spread. So h is probed along each axis for the size of its terms.
        """
        sigma = np.linalg.norm(estimate._root, axis=2)
        n = sigma.shape[1]
        steps = sigma[:, :, None] * np.eye(n, n + 1)
        values = self._evaluate(sensor, estimate, steps, None, args)
        with np.errstate(all="ignore"):
            slopes = np.abs(values[:, :n] - values[:, n:]) / sigma[:, :, None]
            terms = np.nan_to_num(slopes * (np.abs(estimate._mean) + sigma)[:, :, None], posinf=0)
        return 16 * _EPSILON * (np.abs(z) + terms.sum(axis=1))

    def _inspect(self, prediction: Estimate, grid: Grid) -> None:
        """Catch a prediction that is not finite, not positive, or lost in rounding."""
        mean = prediction._mean
        if not np.isfinite(mean).all():
            mean[~np.isfinite(mean).all(axis=1)] = np.nan
            _update.fail(prediction, "f", negative=False)
        if not grid.signed:
            return
        sigma = np.linalg.norm(prediction._root, axis=2)
        if np.isnan(sigma).any():
            mean[np.isnan(sigma).any(axis=1)] = np.nan
            _update.fail(prediction, "f", negative=True)
        rounding = _EPSILON * grid.magnification * np.abs(mean)
        if grid.magnification > 100 and ((rounding > 0.1 * sigma) & (sigma > 0)).any():
            warnings.warn(
                "the rule's weights magnify rounding to over a tenth of a standard deviation; "
                "raise alpha towards 1, or measure the state from a nearer origin",
                RuntimeWarning,
                stacklevel=4,
            )
