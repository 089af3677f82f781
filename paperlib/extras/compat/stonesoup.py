"""A Stone Soup predictor and updater that call the library's filters."""

import contextlib
import copy
import functools
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

try:
    from stonesoup.base import Property
    from stonesoup.models.measurement import MeasurementModel
    from stonesoup.predictor import Predictor
    from stonesoup.serialise import YAML
    from stonesoup.types.angle import Angle, Azimuth, Bearing, EclipticLongitude
    from stonesoup.types.array import CovarianceMatrix, StateVector, StateVectors
    from stonesoup.types.prediction import MeasurementPrediction, Prediction
    from stonesoup.types.state import GaussianState, StateMutableSequence
    from stonesoup.types.update import Update
    from stonesoup.updater import Updater
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "paperlib.compat.stonesoup needs Stone Soup; install it with pip install 'stonesoup>=1.9'",
        name=error.name,
    ) from error

from ...arrays import Array
from ...filters import diagnosis
from ...filters.base import BaseFilter
from ...filters.estimate import Estimate
from ...filters.models import Dynamics, Sensor, bind, without_gaps
from ...filters.sigma import Filter
from ...noise import Noise, as_noise
from ...noise.given import gaussian
from ..density import DensityFilter, StepwiseDensityFilter, carried_over
from ._error_state import BLIND, STILL
from ._sensors import noise_for
from ._transform import mean_and_cov, require_agreement, scatter
from ._yaml import register

__all__ = ["PolynomialPredictor", "PolynomialUpdater"]

Kinds = dict[int, type]  # the components that are angles, and the type of each

# An elevation folds back at the pole instead of wrapping, so it is filtered as a plain number.
_CIRCULAR = (Bearing, Azimuth, EclipticLongitude)
_NO_EFFECT = "Has no effect: a covariance here is L Lᵀ, so symmetric and never negative."


class Kept(NamedTuple):
    """The library's estimate behind a Stone Soup state, with what its filter carries."""

    estimate: Estimate
    refined: Estimate | None = None  # the same prediction on the guard's points, if it has others
    rule: Any = None


# Held beside each live state, so that states stay Stone Soup's types, and serialise as usual.
_kept: weakref.WeakKeyDictionary[Any, Kept] = weakref.WeakKeyDictionary()


def _gaussian(state: Any) -> Any:
    """The state itself, or the latest one of a track."""
    state = state.state if isinstance(state, StateMutableSequence) else state
    if not isinstance(state, GaussianState):
        raise TypeError(f"the state must be a GaussianState, not a {type(state).__name__}")
    return state


def _floats(vector: Any) -> Array:
    return np.asarray(vector, dtype=float).ravel()


def _kinds(vector: Any) -> Kinds:
    values = np.asarray(vector).ravel()
    return {i: type(value) for i, value in enumerate(values) if isinstance(value, Angle)}


def _circular(kinds: Kinds) -> list[int]:
    return [i for i, kind in kinds.items() if issubclass(kind, _CIRCULAR)]


def _typed(values: Array, kinds: Kinds) -> Any:
    return StateVector([kinds.get(i, float)(value) for i, value in enumerate(values)])


def _on_points(function: Callable[[Any], Any], state: Any) -> Callable[[Array], Array]:
    """A function of a Stone Soup state, as a function of points (count, n)."""

    def vectorized(points: Array) -> Array:
        many = copy.copy(state)
        many.state_vector = StateVectors(points.T)
        return np.asarray(function(many), dtype=float).T

    return vectorized


def _check_density(component: Any) -> None:
    if component.density not in (True, False):
        raise ValueError(f"density must be True or False, not {component.density!r}")
    if component.density and component.rule is not None:
        raise ValueError("rule is given, but density=True has its own points; leave one out")


def _recall(state: Any) -> Kept | None:
    """What was kept for a state, unless it has been edited since or an elevation has folded."""
    if (kept := _kept.get(state)) is None:
        return None
    mean, kinds, estimate = _floats(state.state_vector), _kinds(state.state_vector), kept.estimate
    unchanged = (
        np.array_equal(np.asarray(state.covar, dtype=float), estimate.cov)
        and np.array_equal(mean, _floats(_typed(estimate.mean, kinds)))
        and all(abs(mean[i] - estimate.mean[i]) < 1e-12 for i in kinds.keys() - _circular(kinds))
    )
    return kept if unchanged else None


def _estimate(state: Any) -> Estimate:
    return Estimate(_floats(state.state_vector), np.asarray(state.covar, dtype=float))


def _resumed(state: Any) -> Estimate:
    """The state with its sum of Gaussians, or if edited, with its restart hypothesis alone."""
    if kept := _recall(state):
        return kept.estimate
    estimate = _estimate(state)
    if (kept := _kept.get(state)) and kept.estimate.mean.shape == estimate.mean.shape:
        estimate.belief.carried = carried_over(kept.estimate.belief, estimate.belief, False)
    return estimate


def _with_history(state: Any) -> Estimate:
    """Another predictor's state, with any restart hypothesis of the last density posterior."""
    estimate, earlier = _estimate(state), state
    while earlier is not None:
        earlier = getattr(earlier, "prior", None)
        earlier = earlier.state if isinstance(earlier, StateMutableSequence) else earlier
        if earlier is not None and (kept := _recall(earlier)) and kept.estimate.belief.persistent:
            estimate.belief.carried = carried_over(kept.estimate.belief, estimate.belief, True)
            break
    return estimate


class PolynomialPredictor(Predictor):
    """A sigma-point predictor whose points, and so their skew, reach a `PolynomialUpdater`."""

    rule: Any = Property(
        default=None,
        doc="A function of the dimension, such as `paperlib.rules.cut`, whose points alone are "
        "used. The default is the unscented transformation with no negative weight, to which the "
        "guard adds points in one and two dimensions.",
    )
    density: bool = Property(
        default=False, doc="Predict as `paperlib.DensityFilter` does, for an updater that does too."
    )

    def predict(
        self, prior: Any, timestamp: Any = None, control_input: Any = None, **kwargs: Any
    ) -> Any:
        """The prediction of a Gaussian state or a track. Keyword arguments go to the models."""
        if control_input is not None and self.control_model is None:
            raise ValueError("control_input needs a predictor that was given a control_model")
        return self._predict(_gaussian(prior), timestamp, control_input, **kwargs)

    @functools.lru_cache  # noqa: B019  (a hypothesiser asks again for every detection)
    def _predict(self, prior: Any, timestamp: Any, control_input: Any, **kwargs: Any) -> Any:
        timed = timestamp is not None and prior.timestamp is not None
        kwargs["time_interval"] = timestamp - prior.timestamp if timed else None
        model, control = self.transition_model, self.control_model
        seconds = kwargs["time_interval"].total_seconds() if timed else 0.0
        if np.isnan(seconds):
            raise ValueError("timestamp, or that of the prior, is NaT; give every state a time")
        _check_density(self)

        def move(state: Any) -> Any:
            moved = model.function(state, **kwargs)
            if control is None:
                return moved
            return moved + control.function(control_input, prior=state, **kwargs)

        Q = np.asarray(model.covar(**kwargs), dtype=float)
        if control is not None:
            B = np.asarray(control.jacobian(control_input, prior=prior, **kwargs), dtype=float)
            Q = Q + B @ np.asarray(control.covar(**kwargs), dtype=float) @ B.T
        kinds = _kinds(move(copy.copy(prior))) | _kinds(prior.state_vector)
        dynamics = Dynamics(_on_points(move, prior), Q, angles=_circular(kinds), vectorized=True)
        ukf = functools.partial(Filter, "UKF", rule=self.rule)
        kf = StepwiseDensityFilter if self.density else ukf
        start = _resumed(prior) if self.density else _estimate(prior)
        estimate, refined = kf(dynamics, BLIND).predict(start), None
        if len(start.mean) <= 2 and self.rule is None and not self.density:
            with contextlib.suppress(Exception):  # the update can do without these points
                refined = Filter("QUKF", dynamics, BLIND).predict(start)
        diagnosis.warn_if_backwards(seconds, dynamics.noise, stacklevel=3)
        prediction = Prediction.from_state(
            prior, _typed(estimate.mean, kinds), np.array(estimate.cov),
            timestamp=timestamp, transition_model=model, prior=prior,
        )  # fmt: skip
        _kept[prediction] = Kept(estimate, refined, self.rule)
        return prediction


class PolynomialUpdater(Updater):
    """The polynomial update. It takes the prediction of any Gaussian predictor."""

    measurement_model: MeasurementModel = Property(
        default=None, doc="The model for detections that do not bring their own."
    )
    order: int = Property(default=2, doc="The degree of the update. The default is quadratic.")
    noise: Any = Property(
        default=None,
        doc="A `paperlib.noise` model or a `scipy.stats` distribution, whose covariance must be "
        "the measurement model's. None is the model's own Gaussian. For several sensors, a mapping "
        "from sensors or their models to these, or a function of the measurement model.",
    )
    rule: Any = Property(
        default=None,
        doc="The default is the rule of the `PolynomialPredictor` that made the prediction, or "
        "else the unscented transformation. Any other rule draws new points.",
    )
    guard: bool = Property(default=True, doc="False switches the guard off.")
    gate: float = Property(default=None, doc="As for `paperlib.Filter`, in standard deviations.")
    density: bool = Property(
        default=False, doc="Use `paperlib.DensityFilter`, which has no order, rule or guard."
    )
    force_symmetric_covariance: bool = Property(default=False, doc=_NO_EFFECT)
    force_positive_definite_covariance: bool = Property(default=False, doc=_NO_EFFECT)
    use_joseph_cov: bool = Property(default=False, doc=_NO_EFFECT)
    # An old pickle has no values for those three.
    _property_force_symmetric_covariance = _property_force_positive_definite_covariance = False
    _property_use_joseph_cov = False

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._filter(STILL, BLIND, self.rule)  # refuse bad options now, not in mid-track

    def predict_measurement(
        self,
        predicted_state: Any,
        measurement_model: Any = None,
        measurement_noise: bool = True,
        **kwargs: Any,
    ) -> Any:
        """The measurement's mean, covariance and cross-covariance, as a Gaussian prediction."""
        model = self._check_measurement_model(measurement_model)
        return self._measure(_gaussian(predicted_state), model, measurement_noise, **kwargs)

    def update(self, hypothesis: Any, **kwargs: Any) -> Any:
        """The state given one hypothesis. Keyword arguments go to the measurement model."""
        detection: Any = getattr(hypothesis, "measurement", None)
        if getattr(detection, "state_vector", None) is None:
            raise ValueError(
                "hypothesis must pair a prediction with one detection; for a missed detection keep "
                "hypothesis.prediction, and update several hypotheses one at a time"
            )
        state = _gaussian(hypothesis.prediction)
        model = self._check_measurement_model(detection.measurement_model)
        if hypothesis.measurement_prediction is None:
            hypothesis.measurement_prediction = self.predict_measurement(state, model, **kwargs)
        kinds = _kinds(hypothesis.measurement_prediction.state_vector)
        kinds |= _kinds(detection.state_vector)
        y = _floats(detection.state_vector)
        noise, cov = self._noise_of(model, state.timestamp, kwargs)
        noise = noise or as_noise(without_gaps(cov, y))
        kf, estimate = self._prepare(state, model, noise, kinds, kwargs)
        posterior = kf.update(estimate, y)
        update = Update.from_state(
            state, _typed(posterior.mean, _kinds(state.state_vector)), np.array(posterior.cov),
            timestamp=detection.timestamp, hypothesis=hypothesis,
        )  # fmt: skip
        if self.density:
            _kept[update] = Kept(posterior)
        return update

    @functools.lru_cache  # noqa: B019  (as above)
    def _measure(self, state: Any, model: Any, noisy: bool, **kwargs: Any) -> Any:
        middle = model.function(copy.copy(state), **kwargs)
        kinds = _kinds(middle)
        noise, R = self._noise_of(model, state.timestamp, kwargs) if noisy else (None, 0.0)
        # Added noise does not touch the points, so any will do.
        kf, estimate = self._prepare(state, model, as_noise(np.eye(len(middle))), kinds, kwargs)
        (mean,), joint = kf.joint_moments(estimate.belief, bind(kf.sensor, {}))
        bias = mean_and_cov(noise, self.density)[0] if noise else 0.0
        return MeasurementPrediction.from_state(
            state, _typed(mean + bias, kinds), scatter(joint.dz[0], joint.w, R),
            cross_covar=CovarianceMatrix(joint.dx[0] * joint.w @ joint.dz[0].T),
        )  # fmt: skip

    def _noise_of(
        self, model: Any, time: Any, kwargs: dict[str, Any]
    ) -> tuple[Noise | None, Array]:
        """The noise, or None for the model's Gaussian, and the covariance to gate by."""
        warned = self.__dict__.setdefault("_warned", set())  # an old pickle lacks it
        given = noise_for(model, self.noise, time, warned)
        stated = np.asarray(model.covar(**kwargs), dtype=float)
        if given is None:
            if np.isfinite(stated).all():
                gaussian(stated, "the measurement model's covariance")  # or refuse it
            return None, stated
        noise = as_noise(given)
        try:
            cov = mean_and_cov(noise, density=False)[1]
        except ValueError:  # it has no variance to compare
            if not self.density:
                raise
            return noise, stated
        require_agreement(
            cov, stated, "the measurement model's covariance",
            "build the model with noise_covar=noise.cov, or for several sensors "
            "let noise be a table, {sensor: noise}",
        )  # fmt: skip
        return noise, cov

    def _prepare(
        self, state: Any, model: Any, noise: Noise, kinds: Kinds, kwargs: dict[str, Any]
    ) -> tuple[BaseFilter, Estimate]:
        """The filter for this sensor, and the state with its predictor's points if they fit."""
        kept = _recall(state)
        if self.density and not (kept and kept.estimate.belief.persistent):
            estimate = _with_history(state)
        elif kept is None or self.rule not in (None, kept.rule):
            estimate = _estimate(state)
        elif kept.refined and self.guard and self.order > 1:
            estimate = kept.refined
        else:
            estimate = kept.estimate
        rule = self.rule or (_kept[state].rule if state in _kept else None)
        h = _on_points(functools.partial(model.function, **kwargs), state)
        sensor = Sensor(h, noise, angles=_circular(kinds), vectorized=True)
        still = Dynamics(np.copy, angles=_circular(_kinds(state.state_vector)))
        return self._filter(still, sensor, rule), estimate

    def _filter(self, still: Dynamics, sensor: Sensor, rule: Any) -> BaseFilter:
        _check_density(self)
        if self.density:
            return DensityFilter(still, sensor, gate=self.gate)
        kf = Filter(
            "PUKF", still, sensor, rule=rule, guard=self.guard, gate=self.gate, order=self.order
        )
        kf.checks_corrections = False  # as in the filterpy class, which has no such check
        return kf


def extend_yaml(yaml: Any = None) -> None:
    """Register both components with Stone Soup's YAML, which calls this as an entry point."""
    yaml = YAML() if yaml is None else yaml
    for component in (PolynomialPredictor, PolynomialUpdater):
        register(yaml, component)
