"""The Stone Soup components with real sensors, in YAML, and on hard kinds of input."""

import functools
import os
import subprocess
import sys
import tomllib
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from stonesoup.base import Property
from stonesoup.models.base import GaussianModel
from stonesoup.models.measurement import MeasurementModel
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition import TransitionModel
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
    RandomWalk,
)
from stonesoup.platform import MovingPlatform
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.sensor.radar import RadarBearingRange
from stonesoup.serialise import YAML
from stonesoup.types.detection import Detection
from stonesoup.types.groundtruth import GroundTruthState
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, State
from stonesoup.types.track import Track

import paperlib as pl
from apparatus import field
from paperlib.compat.stonesoup import PolynomialPredictor, PolynomialUpdater

pytestmark = pytest.mark.usefixtures("both_paths")

START, SECOND = datetime(2026, 1, 1), timedelta(seconds=1)
SKEWED = pl.noise.Discrete([-1, 4], [0.8, 0.2])
LONG, SHORT = (
    pl.noise.Independent(1e-4, pl.noise.Discrete([-s, 4 * s], [0.8, 0.2])) for s in (1, -1)
)
PLANE = CombinedLinearGaussianTransitionModel([ConstantVelocity(0)] * 2)
TARGET = GaussianState([100, 0, 50, 0], np.eye(4), START)
KINDS = pytest.mark.parametrize("options", [{"order": 1}, {}, {"density": True}], ids=str)


def radar(east=None):
    place = {} if east is None else {"position": np.array([[east], [0.0]])}
    return RadarBearingRange(
        ndim_state=4, position_mapping=(0, 2), noise_covar=np.array(LONG.cov), **place
    )


def aboard(sensor, east):
    start = State([east, 5.0, 0, 1], START)
    return MovingPlatform(start, position_mapping=(0, 2), transition_model=PLANE, sensors=[sensor])


def scan(sensor):
    return sensor.measure({GroundTruthState([101, 0, 52, 0], START)}, noise=False).pop()


def mean(detection, updater=None, **options):
    updater = updater or PolynomialUpdater(**options)
    return np.asarray(updater.update(SingleHypothesis(TARGET, detection)).mean, float)


TABLES = {
    "sensors": lambda table: table,
    "get": lambda table: table.get,
    "models": lambda table: {sensor.measurement_model: v for sensor, v in table.items()}.get,
}


@pytest.mark.parametrize("form", ["sensors", "get"])
@pytest.mark.parametrize("moving", [False, True])
def test_real_sensors_find_their_own_noise(form, moving):
    table = {radar(None if moving else east): noise for east, noise in [(0, LONG), (20, SHORT)]}
    platforms = [aboard(*pair) for pair in zip(table, (0, 20), strict=True) if moving]
    updater, scans = PolynomialUpdater(noise=TABLES[form](table)), []
    for t in (1, 2):
        for platform in platforms:
            platform.move(START + t * SECOND)
        scans += [(scan(sensor), noise) for sensor, noise in table.items()]
    for detection, noise in scans:
        assert_allclose(mean(detection, updater), mean(detection, noise=noise))
        assert abs(mean(detection, updater) - mean(detection)).max() > 0.01


def test_a_detection_without_noise_says_so():
    listed, other = radar(0), radar(20)
    for noise in (*(form({listed: LONG}) for form in TABLES.values()), lambda model: None):
        with pytest.warns(RuntimeWarning, match="no noise was found for a CartesianToBearingRange"):
            assert_allclose(mean(scan(other), noise=noise), mean(scan(other)))
    mean(scan(other), noise={listed: LONG, other: None})
    with pytest.raises(ValueError, match="2 sensors that could have made"):
        mean(scan(listed), noise={listed: LONG, radar(0): SHORT})


def reloaded(thing, **options):
    return YAML(**options).load(YAML(**options).dumps(thing))


@pytest.mark.parametrize(
    "noise",
    [
        SKEWED,
        stats.gamma(2, scale=0.3),
        stats.Normal(mu=1, sigma=2),
        stats.gaussian_kde([0, 1, 5.0]),
        stats.multivariate_t([0, 1], np.eye(2), df=9),
        pl.noise.Empirical([0, 1, 5]),
        pl.noise.Moments(4, 12, 52, mean=1),
        pl.noise.Independent(1e-4, pl.noise.GaussianMixture([0.8, 0.2], [0, 3], [0.09, 4])),
    ],
)
def test_the_updater_survives_yaml(noise):
    model, rule = pl.noise.as_noise(noise), functools.partial(pl.rules.cut, order=6)
    sensor = LinearGaussian(4, (0, 2)[: model.dim], np.array(model.cov))
    updater = PolynomialUpdater(sensor, noise=noise, rule=rule, gate=50.0)
    twin, detection = reloaded(reloaded(updater)), Detection([103, 49][: model.dim], START)
    assert_allclose(mean(detection, twin), mean(detection, updater), rtol=1e-12)
    assert (twin.gate, twin.rule.keywords) == (50, {"order": 6})


def test_the_predictor_and_a_table_of_sensors_survive_yaml():
    sensor = radar(0)
    updater = PolynomialUpdater(noise={sensor: LONG, radar(20): None}.get, guard=False)
    predictor, twin, own = reloaded(
        [PolynomialPredictor(PLANE, rule=pl.rules.cut), updater, sensor]
    )
    assert predictor.rule is pl.rules.cut and own in twin.noise
    assert_allclose(mean(scan(own), twin), mean(scan(sensor), updater))
    assert reloaded(PolynomialUpdater(density=True)).density


def test_yaml_refuses_what_it_cannot_keep_or_know():
    for options in ({"rule": lambda dim: pl.rules.cut(dim)}, {"noise": lambda model: SKEWED}):
        with pytest.raises(ValueError, match="cannot be stored"):
            YAML().dumps(PolynomialUpdater(**options))
    text = YAML().dumps(PolynomialUpdater(noise=stats.gamma(2), rule=pl.rules.cut))
    assert text.startswith("!paperlib.compat.stonesoup.PolynomialUpdater")
    for old, new in [("format: 1", "format: 2"), ("gamma", "describe"), ("cut", "Rule")]:
        with pytest.raises(ValueError, match=new.replace(":", "")):
            YAML().load(text.replace(old, new))
    assert YAML().load(text.replace("- format: 1\n", "")).rule is pl.rules.cut


def test_the_entry_point_loads_a_file_in_a_new_process(tmp_path):
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text("utf-8"))
    ((group, points),) = project["project"]["entry-points"].items()
    (info := tmp_path / "installed-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: installed\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[{group}]\npaperlib = {points['paperlib']}\n")
    code = "import sys, stonesoup.serialise as s; print(s.YAML().load(sys.stdin.read()).order)"
    done = subprocess.run(
        [sys.executable, "-c", code], input=YAML().dumps(PolynomialUpdater(order=3)), text=True,
        capture_output=True, env=os.environ | {"PYTHONPATH": str(tmp_path)},
    )  # fmt: skip
    assert done.stdout == "3\n", done.stderr


@pytest.mark.parametrize(
    "kind", [KalmanPredictor, functools.partial(PolynomialPredictor, density=True)]
)
def test_density_takes_cauchy_noise_and_recovers_as_the_library_does(kind):
    noise, predictor = stats.cauchy(scale=0.1), kind(RandomWalk(1e-6))
    updater = PolynomialUpdater(LinearGaussian(1, (0,), np.eye(1)), noise=noise, density=True)
    track = Track([GaussianState([0], [[0.01]], START)])
    for t in range(1, 41):
        detection = Detection([50], START + t * SECOND)
        hypothesis = SingleHypothesis(predictor.predict(track, detection.timestamp), detection)
        track.append(updater.update(hypothesis))
    kf = pl.DensityFilter(pl.Dynamics(np.copy, 1e-6), pl.Sensor(np.copy, noise))
    right = kf.run(pl.Estimate(0, 0.01), np.full(40, 50.0)).mean
    assert_allclose([state.mean[0] for state in track[1:]], right[:, 0], atol=1e-6)
    assert abs(right[-1] - 50) < 0.5


def test_density_recovers_though_each_state_is_edited():
    predictor = PolynomialPredictor(RandomWalk(1e-6), density=True)
    model = LinearGaussian(1, (0,), np.eye(1))
    updater = PolynomialUpdater(model, noise=stats.cauchy(scale=0.1), density=True)
    state = GaussianState([0], [[0.01]], START)
    for t in range(1, 21):
        detection = Detection([50], START + t * SECOND)
        prediction = predictor.predict(state, detection.timestamp)
        state = updater.update(SingleHypothesis(prediction, detection))
        state.state_vector = state.state_vector + 1e-9
    assert abs(state.mean.item() - 50) < 0.5


class Moves(TransitionModel, GaussianModel):
    model: object = Property()
    ndim_state = property(lambda self: self.model.noise.dim)

    def function(self, state, k=0, **kwargs):
        return (self.model.f(np.array(state.state_vector, float).T, k) + self.model.noise.mean).T

    def covar(self, **kwargs):
        return self.model.noise.cov


class Sees(MeasurementModel, GaussianModel):
    model: object = Property()
    ndim_meas = property(lambda self: self.model.noise.dim)

    def function(self, state, **kwargs):
        return self.model.h(np.array(state.state_vector, float).T).T

    def covar(self, **kwargs):
        return self.model.noise.cov


def scored(problem, rule, order, runs):
    (truth, ys), prior, states = problem.simulate(runs), problem.prior, []
    predictor = PolynomialPredictor(Moves(model=problem.dynamics), rule=rule)
    sensor = Sees(ndim_state=len(prior.mean), mapping=(), model=problem.sensor)
    updater = PolynomialUpdater(sensor, order, problem.sensor.noise)
    for zs in ys:
        state = GaussianState(prior.mean, prior.cov, START)
        for k, z in enumerate(zs):
            ahead = predictor.predict(state, state.timestamp + SECOND, k=k)
            state = updater.update(SingleHypothesis(ahead, Detection(z, ahead.timestamp)))
            states.append((np.array(state.mean, float), np.array(state.covar)))
    means, covs = (np.reshape(a, (*truth.shape, -1)) for a in zip(*states, strict=True))
    return field.score_rival(problem, means[..., 0], covs, truth)


@pytest.mark.parametrize(("name", "order"), [("cubic", 3), ("far radar", 2)])
def test_no_worse_than_the_ukf(name, order):
    own, linear = (scored(field.CASES[name].problem, None, k, 4) for k in (order, 1))
    assert not field.misses(field.against(own, linear))


def test_in_one_dimension_the_pair_is_the_library_filter():
    problem = field.CASES["growth"].problem
    kf = problem.filter("QUKF")
    kf.checks_corrections = False  # the drop-ins do not check a far correction against h
    right = field.score(problem, kf, *problem.simulate(1))
    assert_allclose(scored(problem, None, 2, 1), right, rtol=1e-6)


@KINDS
def test_a_missing_variance_and_single_precision(options):
    model = LinearGaussian(2, (0, 1), np.diag(np.float32([1, np.nan])))
    state = GaussianState(np.zeros(2, np.float32), np.float32([[1, 0.9], [0.9000001, 1]]), START)
    updater = PolynomialUpdater(model, **options)
    posterior = updater.update(SingleHypothesis(state, Detection([2, np.nan], START)))
    assert_allclose(posterior.mean.ravel(), [1, 0.9], rtol=1e-6)
    with pytest.raises(ValueError, match="NaN"):
        updater.update(SingleHypothesis(state, Detection([2, 2], START)))


def test_bad_times_and_sizes_are_named():
    predictor, state = PolynomialPredictor(RandomWalk(1)), GaussianState([0], [[1]], START)
    with pytest.warns(UserWarning, match="late reading"):
        predictor.predict(state, START - SECOND)
    with pytest.raises(ValueError, match="NaT"):
        predictor.predict(state, pd.NaT)
    model = LinearGaussian(16, [*range(16)] * 2 + [0] * 11, np.eye(43))
    wide = GaussianState(np.zeros(16), np.eye(16), START)
    with pytest.raises(ValueError, match="16 states and 43 readings"):
        PolynomialUpdater(model, rule=pl.rules.cut).predict_measurement(wide)
    with pytest.raises(ValueError, match="leave one out"):
        PolynomialUpdater(rule=pl.rules.cut, density=True)
