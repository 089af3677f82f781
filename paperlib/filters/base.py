"""What every filter does the same way: check the arguments, predict, update and run."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array, inputs, twins
from ..update.moments import Joint
from ..update.records import Policy
from . import diagnosis, readings
from .belief import Belief, FilterError, InnovationStats
from .correction import correct, residuals
from .estimate import Estimate, Reading, belief_of, estimate_of
from .models import Arguments, BoundModel, Dynamics, Sensor, bind, fixed_size
from .track import Track, store

# A batch goes through in blocks of about this many points, which bounds memory and suits caches.
_BLOCK_POINTS = 2**14
_A_SENSOR = "pl.Sensor(h, noise=R)"


class BaseFilter(ABC):
    """`predict`, `update` and `run`. A filter holds no state, so one can serve many tracks.

    A subclass supplies the abstract methods at the end. They work on a batch, with checked
    arguments, and must pass the NaN of a failed run along. The update is the polynomial one that
    `_policy` describes, unless the subclass replaces `_correct`.
    """

    _policy = Policy(order=1, guard=False, gate=None)

    def __init__(self, dynamics: Dynamics, sensor: Sensor) -> None:
        inputs.require(dynamics, Dynamics, "dynamics", "pl.Dynamics(f, noise=Q)")
        inputs.require(sensor, Sensor, "sensor", _A_SENSOR)
        self.dynamics, self.sensor = dynamics, sensor

    @property
    def order(self) -> int:
        """The degree of the update's polynomial; 1 for a filter that has none."""
        return self._policy.order

    def predict(self, estimate: Estimate, /, **args: Any) -> Estimate:
        """The estimate one step later. Keyword arguments go to f, and to a noise function."""
        return estimate_of(self._checked_predict(belief_of(estimate), args, self.sensor))

    def update(
        self, estimate: Estimate, /, y: Any, *, sensor: Sensor | None = None, **args: Any
    ) -> Estimate:
        """The estimate given `y`, (m,) or for a batch (runs, m).

        None, NaN and masked entries are missing. Keyword arguments go to h, and to a noise
        function; `sensor` stands in for the filter's own.
        """
        belief, sensor = belief_of(estimate), _chosen(self, sensor)
        return estimate_of(self._checked_correct(belief, readings.reading(y), sensor, args))

    def expected_reading(
        self, estimate: Estimate, /, *, sensor: Sensor | None = None, **args: Any
    ) -> Reading:
        """The `mean` and `cov` of the reading that `update` expects of this estimate.

        The arguments are those of `update`. For a forecast, predict first.
        """
        belief = belief_of(estimate)
        mean, joint = self.joint_moments(belief, bind(_chosen(self, sensor), args))
        belief.successor(mean).fail(~np.isfinite(mean).all(axis=1), "h")
        cov = joint.dz * joint.w @ joint.dz.mT + (joint.noise.cov if joint.noise else 0)
        return Reading(belief.user_view(mean), belief.user_view((cov + cov.mT) / 2))

    def run(
        self,
        prior: Estimate,
        /,
        ys: Any,
        *,
        sensor: Any = None,
        sensor_args: Any = None,
        **args: Any,
    ) -> Track:
        """Predict, then update, for each row of `ys`, (steps, m) or for a batch (runs, steps, m).

        Keyword arguments go to f, and `sensor_args` to h. Each of them, and `sensor`, is either a
        constant or a sequence with one entry for each step; `sensor_args` is a mapping of those,
        or a list with one mapping for each step. In a batch a run that fails is marked in `failed`
        and the others carry on; a single run raises `FilterError`.
        """
        start = belief_of(prior, "prior")
        sensor = self.sensor if sensor is None else sensor
        size = self._reading_size(sensor) if isinstance(sensor, Sensor) else None
        rows, batched = readings.series(ys, size)
        (priors, n), steps = start.mean.shape, len(rows)
        runs = len(rows[0]) if batched and steps else priors
        if not start.single and runs != priors:
            raise ValueError(f"ys has {runs} runs, but prior has {priors}; make them agree")
        schedule = readings.Schedule(args, steps)
        sensors = sensors_by_step(self, sensor, sensor_args, steps)
        width = max((row.shape[1] for row in rows), default=0)
        twins.accelerate_for(plain_seconds(self, steps, runs, n, width))

        track = Track((steps, runs, n), width, batched or not start.single, schedule)
        track.angles = self.dynamics.angles
        for block in blocks(self, runs, n):
            belief = start.select(np.arange(runs)[block] % priors)
            belief.single, belief.step = track.belief.single, 0
            for step, row in enumerate(rows):
                y = np.ascontiguousarray(row[block]) if batched else row[0]
                reading, (own, own_args) = None if readings.blank(y) else y, sensors[step]
                try:
                    belief = self._checked_predict(belief, schedule[step], own)
                    belief = self._checked_correct(belief, reading, own, own_args)
                except Exception as error:
                    error.add_note(f"This happened at step {step}, counting rows of ys from 0.")
                    if isinstance(error, FilterError):
                        error.track = track[:step]
                    raise
                store(track, step, block, belief)

        shape = (steps, runs, width) if batched else (steps, width)
        warning = readings.ambiguity(shape, None if start.single else priors)
        if warning and np.isnan(track.belief.stats.innovation[..., 1:]).all():
            warnings.warn(warning, stacklevel=2)
        return track

    def _checked_predict(self, belief: Belief, args: Arguments, sensor: Sensor) -> Belief:
        """`_predict`, with errors that name the argument at fault."""
        try:
            f = bind(self.dynamics, args)
            new = self._predict(belief, f)
        except (TypeError, ValueError) as error:
            diagnosis.raise_if_explained(error, args, self.dynamics, sensor)
            raise
        if not new.intact:
            _check_total_failure(belief, new, args)
        if f.model.angles and not belief.step:
            diagnosis.warn_if_degrees("the state", belief.mean, f.angles)
        if "dt" in args and f.noise is not None:
            diagnosis.warn_if_backwards(args["dt"], f.noise, stacklevel=3)
        return new

    def _checked_correct(
        self, belief: Belief, y: Array | None, sensor: Sensor, args: Arguments
    ) -> Belief:
        """`_correct`, likewise. It is skipped if there is no reading, or no run is left."""
        if y is None or not (belief.intact or np.isfinite(belief.mean).any()):
            m = self._reading_size(sensor) or 1
            return self._skip(belief, InnovationStats.blank(belief.mean.shape[:1], m))
        try:
            h = bind(sensor, args, y)
            new = self._correct(belief, y, h)
        except (TypeError, ValueError) as error:
            diagnosis.raise_if_explained(error, args, sensor, self.dynamics)
            raise
        if not new.intact:
            _check_total_failure(belief, new, args)
        if not belief.step and self.dynamics.angles:
            diagnosis.warn_if_degrees("the state", belief.mean, self.dynamics.angle_index)
        if not belief.read and sensor.angles:
            ys = readings.fitted(
                y, new.stats.innovation.shape[1], None if new.single else len(new.mean)
            )
            diagnosis.warn_if_degrees("y", ys, h.angles, h.noise if sensor.additive else None)
        new.read = True
        return new

    def _correct(self, belief: Belief, y: Array, h: BoundModel) -> Belief:
        """The belief given `y`."""
        predicted, joint = self.joint_moments(belief, h)
        dy = residuals(belief, y, predicted, h.angles)
        return correct(belief, joint, dy, self._policy, self.dynamics.angle_index)[0]

    def _skip(self, belief: Belief, stats: InnovationStats) -> Belief:
        """The belief after a step with no reading, whose `stats` are blank."""
        return belief.successor(belief.mean, belief.root, belief.persistent, stats)

    def through_gaps(self) -> "BaseFilter | None":
        """The filter whose points take the smoother across a gap, or None to go row by row.

        :meta private:
        """
        return None

    def _reading_size(self, sensor: Sensor) -> int | None:
        """The number of components in a reading, if that is known before h is called."""
        return fixed_size(sensor)

    @abstractmethod
    def _predict(self, belief: Belief, f: BoundModel) -> Belief:
        """The belief one step later, made by `belief.predicted`."""

    @abstractmethod
    def joint_moments(self, belief: Belief, bound: BoundModel) -> tuple[Array, Joint]:
        """The mean of a model's output, and the joint distribution of that output and the state.

        The model is a sensor, or for the smoother the dynamics.

        :meta private:
        """

    @abstractmethod
    def point_count(self, n: int) -> int:
        """About how many points one run of n states holds. It sets the size of a batch's blocks.

        :meta private:
        """


def _chosen(kf: BaseFilter, sensor: Sensor | None) -> Sensor:
    """The given sensor, checked, or else the filter's own."""
    if sensor is None:
        return kf.sensor
    inputs.require(sensor, Sensor, "sensor", _A_SENSOR)
    return sensor


def _check_total_failure(before: Belief, after: Belief, args: Arguments) -> None:
    """Raise if a bad argument, which the runs of a batch share, has made all of them fail."""
    if before.intact and np.isnan(after.mean).all() and (fault := diagnosis.bad_argument(args)):
        raise ValueError(fault)


def blocks(kf: BaseFilter, runs: int, n: int) -> list[slice]:
    """The blocks of runs in which a batch is filtered."""
    fit = _BLOCK_POINTS // kf.point_count(n)
    size = 8 * math.ceil(fit / 8) or 1  # the compiled update takes eight runs at a time
    return [slice(start, start + size) for start in range(0, runs, size)]


def plain_seconds(kf: BaseFilter, steps: int, runs: int, n: int, m: int) -> float:
    """Roughly the seconds that compiled code would save: 0 if large matrices go to BLAS anyway."""
    size = n + m**kf.order
    return steps * (4e-4 + runs * (4e-6 + 1e-8 * size * kf.point_count(n))) if size < 50 else 0.0


def sensors_by_step(
    kf: BaseFilter, sensor: Any, args: Any, steps: int
) -> list[tuple[Sensor, Arguments]]:
    """Each step's sensor and its arguments, from `run`'s `sensor` and `sensor_args`."""
    listed = readings.Schedule({"sensor": sensor, "sensor_args": args}, steps)
    shared = readings.Schedule(args, steps) if isinstance(args, Mapping) else None
    pairs = []
    for step in range(steps):
        entry = listed[step]
        own = shared[step] if shared else entry["sensor_args"]
        if not isinstance(own, Mapping | None):
            raise TypeError(f"sensor_args must map names to values, and {own!r} does not")
        pairs.append((_chosen(kf, entry["sensor"]), own or {}))
    return pairs
