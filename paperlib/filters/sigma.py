"""The paper's filters: sigma points through the models, then the polynomial update."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import names, rules
from ..arrays import Array, monomials
from ..arrays.roots import tria
from ..noise import Noise
from ..update.moments import Joint
from ..update.points import add_process_noise, stack_times
from ..update.records import ORDER, Policy
from . import line_search, sigma_points
from .base import BaseFilter
from .belief import Belief, InnovationStats
from .correction import correct, residuals, runs_at_once
from .models import BoundModel, Dynamics, Model, Sensor
from .propagated import PropagatedPoints
from .sequential import in_turn, noise_blocks
from .sigma_points import Augmented, SigmaPoints
from .transform import EPSILON, ExtrapolatingTransform, Transform

_RULES: dict[int | None, Callable[[int], rules.Rule]] = {
    None: rules.unscented,
    **{c: functools.partial(rules.cut, order=c) for c in (4, 6, 8)},
}
_POINTS = ("carried", "redrawn", "printed")
_MANY_POINTS = 10**5  # with so many, a step takes about a second


class Filter(BaseFilter):
    """A sigma-point filter with a polynomial update.

    Args:
        name: [order][A]UKF or [order][A]CUKF-c, as in the paper: UKF, QUKF, QCUKF-4, CACUKF-6.
        dynamics: How the state moves.
        sensor: What `update` measures unless it is given another sensor.
        rule: A function of the dimension, such as `rules.cubature`, in place of the name's rule.
            The models are then called on exactly its points. Without it, the guard takes more
            points in one and two dimensions, and calls h along a far correction to check it.
        guard: False leaves the paper's bare polynomial, on the rule's own points.
        gate: Reject a reading as rare as this many standard deviations of one Gaussian component.
        order: The degree of the update, for a name that starts with P.
        points: Which points an update uses after a prediction. "carried" keeps the propagated
            ones, and so their skew, and adds Q to them. "redrawn" draws Gaussian ones, as
            filterpy does. "printed" keeps them without Q, as the paper's additive filter does;
            that is not the Kalman filter on a linear model. A guarded polynomial filter carries
            its points across a gap too, until there is a reading.
        sequential: Update with each independent block of the sensor's noise in turn, each with
            its own gate and guard. One bad component then costs only its block, and many
            components are quick. Under a very wide prior on a curved sensor it is less accurate.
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
        sequential: bool = False,
    ) -> None:
        _, self._augmented, cut = names.parse(name)
        self._policy = Policy(names.order_of(name, order), guard, gate)
        if rule is not None and not callable(rule):
            raise TypeError(
                "rule must be a function of the dimension; pass pl.rules.cubature itself, "
                "or lambda dim: pl.rules.cut(dim, order=6)"
            )
        if points not in _POINTS:
            raise ValueError(f"points must be one of {_POINTS}, not {points!r}")
        if sequential not in (True, False):
            raise ValueError(f"sequential must be True or False, not {sequential!r}")
        super().__init__(dynamics, sensor)
        self.name, self._rule = name, rule or _RULES[cut]
        self._update_points, self._sequential = points, sequential
        self._guarded = guard and self.order > 1
        self._refines = self.checks_corrections = self._guarded and rule is None
        self._keeps_points = self._guarded and points == "carried"  # until there is a reading
        self._names_thin_cut = rule is None and cut is not None  # until it has done so once
        for model in (dynamics, sensor):
            if not (model.additive or self._augmented):
                raise self._needs_augmenting(model)
        if sensor.additive:
            for noise in self._blocks(sensor, sensor.noise):  # refuse unusable noise at once
                monomials.count(noise.dim, self.order)
                noise.moment_table(self.order)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"

    def _sigma_points(self, dim: int) -> SigmaPoints:
        points = sigma_points.standard(self._rule, dim)
        return sigma_points.refined(points, self.order) if self._refines and dim <= 2 else points

    def _transform(self, bound: BoundModel, belief: Belief) -> Transform:
        extrapolates = self._guarded and belief.mean.shape[1] <= 2
        kind = ExtrapolatingTransform if extrapolates else Transform
        return kind(bound, belief, self.dynamics.angle_index)

    def _needs_augmenting(self, model: Model) -> ValueError:
        return ValueError(
            f"{model.symbol} has additive=False, which needs an augmented filter; "
            f"put an A in the name {self.name}, as in AUKF, QAUKF or QACUKF-4"
        )

    def point_count(self, n: int) -> int:
        if not self._augmented:
            return len(self._sigma_points(n).weights)
        noise = self.dynamics.noise if isinstance(self.dynamics.noise, Noise) else None
        return len(self._augmented_points(n, noise)[1].weights)

    def _predict(self, belief: Belief, f: BoundModel) -> Belief:
        transform = self._transform(f, belief)
        predict = self._predict_augmented if self._augmented else self._predict_additive
        mean, propagated = predict(transform)
        propagated.extrapolated = transform.extrapolated
        if belief.carried and (kept := self._kept(belief)):
            propagated.extrapolated = transform.extrapolated | kept.extrapolated
        prediction = belief.predicted(mean, None, propagated)
        if propagated.points.signed:
            _check_signed(prediction, propagated.points)
        return prediction

    def _predict_additive(self, f: Transform) -> tuple[Array, PropagatedPoints]:
        """Points over the state go through f, and then the process noise is added."""
        belief, noise = f.belief, f.bound.noise
        points = self._sigma_points(belief.mean.shape[1])
        if not belief.step:
            self._check_cost(belief.mean.shape[1], points)
        start = self._start(belief, points)
        mean, noise_free = _propagate(f, start, points)
        dx, omitted = noise_free, None
        if noise and noise.rank:
            if self._update_points == "printed":
                omitted = noise.root
            else:
                dx = add_process_noise(dx, points.xi, points.weights, noise)
        propagated = PropagatedPoints(dx, points, points, points.checksum, omitted)
        propagated.origin = start, noise_free
        return mean, propagated

    def _predict_augmented(self, f: Transform) -> tuple[Array, PropagatedPoints]:
        """Points over the state and the process noise go through f together."""
        belief, noise, n = f.belief, f.bound.noise, f.belief.mean.shape[1]
        points, with_sensor = self._augmented_points(n, noise)
        if not belief.step:
            self._check_cost(n, with_sensor)
        states, _ = points.marginal(n)
        start = self._start(belief, states)
        if noise:
            mean, dx = _propagate_noisy(f, start, states, sigma_points.augmented(points, n, noise))
        else:
            mean, dx = _propagate(f, start, states)
        propagated = PropagatedPoints(dx, points, with_sensor, self._sigma_points(n).checksum)
        propagated.origin = start, dx
        return mean, propagated

    def _start(self, belief: Belief, states: SigmaPoints) -> Array:
        """The deviations from which a prediction starts: those kept from the last, or Gaussian."""
        dx = kept.on_states(states) if belief.carried and (kept := self._kept(belief)) else None
        return stack_times(belief.root, states.xi) if dx is None else dx

    def _kept(self, belief: Belief) -> PropagatedPoints | None:
        """The belief's points, if this filter keeps them until there is a reading."""
        carried = belief.carried
        return carried if self._keeps_points and isinstance(carried, PropagatedPoints) else None

    def through_gaps(self) -> BaseFilter | None:
        return self if self._keeps_points else None

    def _skip(self, belief: Belief, stats: InnovationStats) -> Belief:
        return belief.successor(belief.mean, belief.root, self._kept(belief), stats)

    def _correct(self, belief: Belief, y: Array, h: BoundModel) -> Belief:
        if self._sequential and len(self._blocks(h.model, h.noise)) > 1:
            return in_turn(self._correct_block, belief, y, h)
        return self._correct_block(belief, y, h)

    def _correct_block(self, belief: Belief, y: Array, h: BoundModel) -> Belief:
        """One update. A run whose reading is missing or rejected keeps its points."""
        new, kept = self._updated(belief, y, h), self._kept(belief)
        if kept is None:
            return new
        if self._augmented and kept.redrawn is not False and np.any(kept.redrawn):
            # On its own, a run that has been updated would take a rule without the noise's axes.
            new.take(self._updated(belief.successor(belief.mean, belief.root), y, h), kept.redrawn)
        summary = new.stats.summary
        if not (summary.item(ORDER) if new.single else summary[:, ORDER].all()):
            new.carried = kept.after_update(new.root, summary[:, ORDER] > 0)
        return new

    def _updated(self, belief: Belief, y: Array, h: BoundModel) -> Belief:
        predicted, joint = self.joint_moments(belief, h)
        dy, angles = residuals(belief, y, predicted, h.angles), self.dynamics.angle_index
        new = correct(belief, joint, dy, self._policy, angles)[0]
        if self.checks_corrections:
            line_search.shorten(new, belief, h, predicted, joint, angles)
        carried = belief.carried
        omitted = carried.omitted if isinstance(carried, PropagatedPoints) else None
        if omitted is not None and self._usable_points(belief, self._noise_axes(h.model, h.noise)):
            # The update has worked on points without the process noise, which is still to be added.
            return new.successor(new.mean, tria(new.root, omitted), None, new.stats)
        return new

    def _blocks(self, sensor: Model, noise: Any) -> list[Noise]:
        """The noise of each update that a reading takes; none if it is not known yet."""
        if not isinstance(noise, Noise):
            return []
        splits = self._sequential and sensor.additive
        return [block for _, block in noise_blocks(noise)] if splits else [noise]

    def joint_moments(self, belief: Belief, bound: BoundModel) -> tuple[Array, Joint]:
        model, noise, n = bound.model, bound.noise, belief.mean.shape[1]
        if not (model.additive or self._augmented):
            raise self._needs_augmenting(model)
        noise_axes = self._noise_axes(model, noise)

        # The state's points: the prediction's, or new ones.
        if propagated := self._usable_points(belief, noise_axes):
            dx, points, with_noise = propagated.dx, propagated.points, propagated.with_sensor
        else:
            with_noise = self._sigma_points(n + noise_axes)
            if bound.symbol == "f" and model.additive and self._augmented and self._keeps_points:
                # The smoother must see the prediction's own states, as it does across a gap.
                with_noise = self._augmented_points(n, noise)[0].marginal(n)[0]
            points, _ = with_noise.marginal(n)
            dx = stack_times(belief.root, points.xi)

        # The model at those points. Its noise is either among them, or left for the update to add.
        transform = self._transform(bound, belief)
        if noise and (noise_axes or not model.additive):
            if not noise.is_gaussian:
                with_noise = sigma_points.crossed(points, points.dim, noise, self.order)
            noisy = sigma_points.augmented(with_noise, points.dim, noise)
            predicted, dz = _propagate_noisy(transform, dx, points, noisy)
            dx, points, added = dx.take(noisy.state_index, axis=2), with_noise, None
        else:
            if noise and not propagated:
                self._check_cost(n, points, noise.dim)
            predicted, dz = _propagate(transform, dx, points)
            added = noise if noise and noise.rank else None

        return predicted, Joint(
            dx,
            dz,
            points.cov_weights,
            added,
            noise is None or noise.is_gaussian,
            points.degree,
            points.excess,
            transform.resolution(predicted),
            transform.extrapolated | getattr(belief.carried, "extrapolated", False),
        )

    def _usable_points(self, belief: Belief, noise_axes: int) -> PropagatedPoints | None:
        """The prediction's points, if they are of this rule and kept enough axes for the noise."""
        carried = belief.carried
        if not isinstance(carried, PropagatedPoints) or self._update_points == "redrawn":
            return None
        same_rule = carried.rule_checksum == self._sigma_points(belief.mean.shape[1]).checksum
        spare_axes = carried.with_sensor.dim - carried.points.dim
        return carried if same_rule and spare_axes >= noise_axes else None

    def _noise_axes(self, sensor: Model, noise: Any) -> int:
        """How many axes of the rule the measurement noise takes.

        Only Gaussian noise can take any. The guard keeps additive noise off them too, and adds
        its exact moments instead: a rule can get its product with the state wrong, as the UT does.
        """
        if not self._augmented or (sensor.additive and self._policy.guard):
            return 0
        return max((own.rank for own in self._blocks(sensor, noise) if own.is_gaussian), default=0)

    def _augmented_points(self, n: int, noise: Noise | None) -> tuple[SigmaPoints, SigmaPoints]:
        """Points over the state and the process noise, without and with axes for the sensor's."""
        q = noise.rank if noise and noise.is_gaussian else 0
        points = self._sigma_points(n + q + self._noise_axes(self.sensor, self.sensor.noise))
        if noise and not noise.is_gaussian:
            points, q = sigma_points.crossed(points, n, noise, self.order), noise.dim
        return points.marginal(n + q)[0], points

    def _check_cost(self, n: int, points: SigmaPoints, m: int | None = None) -> None:
        """Refuse an update on m components that would be too costly, before a model is called."""
        if m is None:
            blocks = self._blocks(self.sensor, self.sensor.noise) if self.sensor.additive else []
            m = max((noise.dim for noise in blocks), default=1)
        runs_at_once(n, m, self.order, len(points.weights))
        if self._names_thin_cut and len(points.weights) > _MANY_POINTS:
            self._names_thin_cut = False
            warnings.warn(
                f"{self.name} takes {len(points.weights):,} points here, and may take seconds a "
                "step. rule=pl.rules.thin_cut needs far fewer, and rule=pl.rules.cut keeps these "
                "without this warning; both take order=, which is 4 by default",
                stacklevel=6,
            )


def _propagate(
    transform: Transform, dx: Array, points: SigmaPoints, noise: Array | None = None
) -> tuple[Array, Array]:
    """A model's mean and deviations. An error is excused only beyond the rule's own points."""
    found = transform.moments(dx, points.weights, noise)
    if transform.raised:
        strict = Transform(transform.bound, transform.belief, transform.state_angles)
        with np.errstate(all="ignore"):
            strict.values(
                dx * points.onto_rule, None if noise is None else noise * points.onto_rule
            )
    return found


def _propagate_noisy(
    transform: Transform, dx: Array, states: SigmaPoints, noisy: Augmented
) -> tuple[Array, Array]:
    """The same at the points of `noisy`, given the deviations `dx` of its distinct `states`."""
    if not transform.bound.model.additive:
        return _propagate(transform, dx.take(noisy.state_index, axis=2), noisy.points, noisy.noise)
    mean, deviations = _propagate(transform, dx, states)
    deviations = deviations.take(noisy.state_index, axis=2)
    deviations += noisy.noise
    return mean, deviations


def _check_signed(prediction: Belief, points: SigmaPoints) -> None:
    """Catch what negative weights allow: a negative variance, or a mean lost in rounding."""
    sigma = np.linalg.norm(prediction.root, axis=2)
    prediction.fail(np.isnan(sigma).any(axis=1), "f", points.cov_weights)
    rounding = EPSILON * points.magnification * np.abs(prediction.mean)
    if points.magnification > 100 and ((rounding > 0.1 * sigma) & (sigma > 0)).any():
        warnings.warn(
            "the rule's weights magnify rounding to over a tenth of a standard deviation; "
            "raise alpha towards 1, or measure the state from a nearer origin",
            RuntimeWarning,
            stacklevel=5,
        )
