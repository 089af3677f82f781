"""Run the density filter over one log again and again, with other noises, for its residuals."""

import copy
import functools
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ... import noise as models
from ...arrays import AnyArray, Array
from ...filters import readings
from ...filters.base import BaseFilter, sensors_by_step
from ...filters.estimate import Estimate
from ...filters.models import Dynamics, Sensor, bind, fixed_size
from ...filters.track import Track
from ...noise import Gaussian, GaussianMixture, Independent, Noise, as_noise
from ..density import DensityFilter

_ANY = Sensor(np.copy, 1)  # every run names its sensor

Fits = list[GaussianMixture]  # one for each component, or one that they share


class Residuals(NamedTuple):
    """What one run of the filter left. Shapes are (runs, steps, m) unless stated."""

    values: Array  # the innovations
    variances: Array  # of the innovations
    blur: Array  # the part of those that is the prediction's and not the noise's
    mean: Array  # the noise's, (m,), which the innovations lack
    logs: Array  # the log-likelihoods, (runs, all steps)

    @classmethod
    def of(cls, track: Track, steps: AnyArray, noise: Noise | None) -> "Residuals":
        """The residuals of the chosen steps. If `noise` is None, their variance is the sensor's."""
        shape = (len(track.mean) if track.mean.ndim == 3 else 1, *track.innovation.shape[-2:])
        values = track.innovation.reshape(shape)[:, steps]
        variances = np.diagonal(track.innovation_cov, 0, -2, -1).reshape(shape)[:, steps]
        logs = np.nan_to_num(track.log_likelihood, neginf=-1e100).reshape(shape[:2])
        mean, own = moments(noise, shape[2]) or (np.zeros(shape[2]), variances)
        return cls(values, variances, np.maximum(variances - own, 0), mean, logs)

    @property
    def score(self) -> float:
        """The log-likelihood of all the readings."""
        return float(self.logs.sum())

    def by_component(self) -> list[tuple[Array, Array]]:
        """Each component's innovations and their blurs, without the gaps."""
        columns = zip(self.values.T, self.blur.T, np.isfinite(self.values.T), strict=True)
        return [(values[read], blur[read]) for values, blur, read in columns]


def moments(noise: Noise | None, m: int) -> tuple[Array, Array] | None:
    """The means and variances of m components, if the noise has any."""
    if noise is None:
        return None
    try:
        return np.resize(noise.mean, m), np.resize(noise.cov.diagonal(), m)
    except ValueError:
        return None


def likelier(one: Residuals, other: Residuals) -> bool:
    """Whether `one` explains the readings clearly better, and not by a few of them alone.

    For a small change of one parameter, the first bound is a test at 3σ and the second at 4σ.
    """
    gains = one.logs - other.logs
    return bool(gains.sum() > max(4.5, 2 * np.linalg.norm(gains)))


class Replay:
    """The arguments of `learn_noise`, ready to run.

    Attributes:
        first: The residuals under the noises as given.
        start: The noise to be replaced, as it is at its first reading.
        sizes: The sizes that its sensor's readings have.
        columns: Those readings, (m, count), with NaN where missing.
    """

    def __init__(
        self, kf: BaseFilter, prior: Estimate, ys: Any, sensor: Any, sensor_args: Any, args: Any
    ) -> None:
        own = sensor if isinstance(sensor, Sensor) else kf.sensor
        rows = readings.series(ys, None if fixed_size(own) == 1 else fixed_size(own))[0]
        pairs = sensors_by_step(kf, sensor, sensor_args, len(rows))
        self._sensors = [each for each, _ in pairs]
        listed = own in self._sensors
        self._learnt = np.array([each is own or not listed for each in self._sensors], bool)
        self._dynamics, self._prior, self._ys = kf.dynamics, prior, ys
        self._args = args | {"sensor_args": sensor_args}
        is_density = isinstance(kf, DensityFilter)
        self._filter = copy.copy(kf) if is_density else DensityFilter(kf.dynamics, _ANY)

        fixed = own.noise if listed and isinstance(own.noise, Noise) else None
        fixed = Gaussian(fixed.cov, fixed.mean) if isinstance(fixed, models.Moments) else fixed
        track = self._track(fixed, None)
        self.first = Residuals.of(track, self._learnt, fixed)

        read = [k for k in np.flatnonzero(self._learnt) if not readings.blank(rows[k])]
        self.start = bind(*pairs[read[0]], rows[read[0]]).noise if read else None
        # A short row may be a small reading or one with gaps, so ask the sensor.
        lengths = {np.flatnonzero(np.isfinite(rows[k]).any(axis=0))[-1]: k for k in read}
        self.sizes = {self._size(track[k], *pairs[k]) for k in lengths.values()}
        table = np.full(self.first.values.shape, np.nan)
        for step, row in enumerate(compress(rows, self._learnt)):
            table[:, step, : row.shape[1]] = row
        self.columns = np.concatenate(table).T

    def run(self, fits: Fits, factor: float | None) -> Residuals:
        """The residuals under this noise, with the process noise's covariance times any factor."""
        noise = as_one_noise(fits)
        track = self._track(noise, factor)
        found = Residuals.of(track, self._learnt, noise)
        # A run of a batch must not gain by failing, so it scores as it did at the start.
        return found._replace(logs=np.where(track.failed, self.first.logs, found.logs))

    def _track(self, noise: Noise | None, factor: float | None) -> Track:
        learnt = set(compress(self._sensors, self._learnt))
        swapped = {each: _with_noise(each, noise) for each in learnt}
        chosen = [swapped.get(each, each) for each in self._sensors]
        self._filter.dynamics = _with_factor(self._dynamics, factor)
        sensor = chosen[0] if len(set(chosen)) == 1 else chosen
        return self._filter.run(self._prior, self._ys, sensor=sensor, **self._args)

    def _size(self, estimate: Any, sensor: Sensor, args: Any) -> int:
        plain = _with_noise(sensor, _ANY.noise)
        return self._filter.expected_reading(estimate, sensor=plain, **args).mean.shape[-1]


def as_one_noise(fits: Fits) -> Noise:
    """The fits as one noise."""
    return fits[0] if len(fits) == 1 else Independent(*fits)


def _with_noise(sensor: Sensor, noise: Noise | None) -> Sensor:
    """The sensor with another noise. It still takes the arguments of its noise function."""
    if noise is None:
        return sensor
    other, before = copy.copy(sensor), sensor.noise
    other.noise = functools.wraps(before)(lambda **_: noise) if callable(before) else noise
    return other


def _with_factor(dynamics: Dynamics, factor: float | None) -> Dynamics:
    if factor is None:
        return dynamics
    other, before = copy.copy(dynamics), dynamics.noise
    if callable(before):
        other.noise = functools.wraps(before)(lambda **a: scaled(as_noise(before(**a)), factor))
    else:
        other.noise = scaled(before, factor)
    return other


def scaled(noise: Noise, factor: float) -> Noise:
    """The noise stretched about its mean, to `factor` times the covariance.

    Mixtures, atoms and blocks of them keep their shape. Any other noise becomes a Gaussian.
    """
    mean, stretch = noise.mean, np.sqrt(factor)
    if isinstance(noise, Independent):
        return Independent(*(scaled(block, factor) for block in noise.blocks))
    if isinstance(noise, GaussianMixture):
        means = mean + stretch * (noise.means - mean)
        return GaussianMixture(noise.weights, means, factor * noise.covs)
    if isinstance(noise, models.Empirical):
        return models.Empirical(mean + stretch * (noise.values - mean))
    if isinstance(noise, models.Discrete):
        return models.Discrete(mean + stretch * (noise.values - mean), noise.probabilities)
    return Gaussian(factor * noise.cov, mean)
