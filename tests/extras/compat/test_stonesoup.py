"""The Stone Soup components, against Stone Soup's own and inside its trackers."""

import copy
import functools
import pickle
import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.probability import JPDA
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.control.linear import LinearControlModel
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import (
    CartesianToBearingRange,
    CartesianToElevationBearingRange,
)
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
    RandomWalk,
)
from stonesoup.models.transition.nonlinear import ConstantTurn
from stonesoup.predictor.kalman import KalmanPredictor, UnscentedKalmanPredictor
from stonesoup.smoother.kalman import KalmanSmoother
from stonesoup.tracker.simple import MultiTargetMixtureTracker, MultiTargetTracker
from stonesoup.types.angle import Bearing, Elevation
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.detection import Detection, MissedDetection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, State, TaggedWeightedGaussianState
from stonesoup.types.track import Track
from stonesoup.updater.kalman import KalmanUpdater, UnscentedKalmanUpdater

import paperlib as pl
from paperlib.compat.stonesoup import PolynomialPredictor, PolynomialUpdater

pytestmark = pytest.mark.usefixtures("both_paths")

START = datetime(2026, 1, 1)
PLANE = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.01)] * 2)
POSITION = LinearGaussian(4, (0, 2), np.array([[1.0, 0.2], [0.2, 2.0]]))
RADAR = CartesianToBearingRange(4, (0, 2), np.diag([1e-5, 1.0]))
SKEWED = pl.noise.Discrete([-1, 4], [0.8, 0.2])
TURN = ConstantTurn(np.array([0.01, 0.01]), 1e-3)
TURNING = GaussianState([50, 5, 20, 1, 0.2], np.diag([1, 0.5, 1, 0.5, 0.02]), START)
TURN_RADAR = CartesianToBearingRange(5, (0, 2), np.diag([1e-3, 0.5]))


def at(seconds):
    return START + timedelta(seconds=seconds)


def floats(array):
    return np.asarray(array, dtype=float)


def assert_same(a, b, tolerance=1e-9):
    assert type(a) is type(b) and a.timestamp == b.timestamp
    assert_allclose(floats(a.state_vector - b.state_vector), 0, atol=tolerance)
    assert_allclose(floats(a.covar), floats(b.covar), atol=tolerance)


def step(predictor, updater, prior, detection, **kwargs):
    prediction = predictor.predict(prior, timestamp=detection.timestamp, **kwargs)
    return updater.update(SingleHypothesis(prediction, detection))


def test_a_missing_stone_soup_is_explained():
    code = "import sys; sys.modules['stonesoup'] = None; import paperlib.compat.stonesoup"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "needs Stone Soup; install it" in done.stderr


@pytest.mark.parametrize(("order", "rule"), [(1, None), (2, None), (3, pl.rules.cut)])
def test_equals_the_kalman_components_with_control_and_two_sensors(order, rule):
    control = LinearControlModel(np.array([[0.5], [1], [0], [0]]), control_noise=np.eye(1) / 9)
    speed = LinearGaussian(4, (1,), np.array([[0.3]]))
    pairs = [
        (PolynomialPredictor(PLANE, control, rule), PolynomialUpdater(POSITION, order)),
        (KalmanPredictor(PLANE, control), KalmanUpdater(POSITION)),
    ]
    tracks = [Track([GaussianState([0, 1, 0, 1], np.eye(4, dtype=int), START)]) for _ in pairs]
    for k, t in enumerate([1, 1, 2.5, 3, 7]):
        detection = Detection([1.2], at(t), speed) if k % 2 else Detection([t, t - 1], at(t))
        for pair, track in zip(pairs, tracks, strict=True):
            track.append(step(*pair, track, detection, control_input=State([0.2]) if k else None))
        mine, theirs = (track.state for track in tracks)
        assert_same(mine, theirs)
        assert_same(mine.hypothesis.prediction, theirs.hypothesis.prediction)
        mine, theirs = (state.hypothesis.measurement_prediction for state in (mine, theirs))
        assert_same(mine, theirs)
        assert_allclose(mine.cross_covar, theirs.cross_covar, atol=1e-9)
    assert_same(*(KalmanSmoother(PLANE).smooth(track)[1] for track in tracks))
    prediction = pairs[1][0].predict(tracks[1], at(8))
    assert_same(*(u.predict_measurement(prediction, measurement_noise=False) for _, u in pairs))


def test_equals_the_unscented_components_on_the_same_points():
    rule = functools.partial(pl.rules.unscented, alpha=0.5, beta=2, kappa=-2)
    prediction = UnscentedKalmanPredictor(TURN).predict(TURNING, at(2))
    assert_same(PolynomialPredictor(TURN, rule=rule).predict(TURNING, at(2)), prediction)
    detection = Detection([Bearing(0.4), 64], at(2))
    mine, theirs = (
        updater.update(SingleHypothesis(prediction, detection))
        for updater in (
            PolynomialUpdater(TURN_RADAR, 1, rule=rule),
            UnscentedKalmanUpdater(TURN_RADAR),
        )
    )
    assert_same(mine, theirs, 1e-5)  # Stone Soup's mean of bearings is the circular one


def test_the_propagated_points_reach_the_update_unless_the_prediction_is_edited():
    def on_points(function):
        return lambda x: floats(function(State(StateVectors(x.T)))).T

    move = functools.partial(TURN.function, time_interval=timedelta(seconds=2))
    dynamics = pl.Dynamics(on_points(move), TURN.covar(timedelta(seconds=2)), vectorized=True)
    sensor = pl.Sensor(on_points(TURN_RADAR.function), TURN_RADAR.covar(), vectorized=True)
    kf = pl.Filter("QCUKF-4", dynamics, sensor)
    ahead = kf.predict(pl.Estimate(TURNING.mean, TURNING.covar))
    prediction = PolynomialPredictor(TURN, rule=pl.rules.cut).predict(TURNING, at(2))

    def error(state, estimate, **options):
        hypothesis = SingleHypothesis(state, Detection([Bearing(0.4), 64], at(2)))
        posterior = PolynomialUpdater(TURN_RADAR, **options).update(hypothesis)
        return np.abs(floats(posterior.mean).ravel() - kf.update(estimate, [0.4, 64]).mean).max()

    assert error(prediction, ahead) < 1e-9
    for twin in (copy.deepcopy(prediction), pickle.loads(pickle.dumps(prediction))):
        assert error(twin, ahead, rule=pl.rules.cut) > 1e-3
        assert error(twin, pl.Estimate(ahead.mean, ahead.cov), rule=pl.rules.cut) < 1e-9
    prediction.covar *= 2
    assert error(prediction, pl.Estimate(ahead.mean, 2 * ahead.cov)) < 1e-9


def test_angles_in_the_state_keep_their_types_across_the_cut():
    degree = np.pi / 180
    still = CombinedLinearGaussianTransitionModel([RandomWalk(0)] * 2)
    cov = 16 * degree**2 * np.eye(2)
    prior = GaussianState([Bearing(178 * degree), Elevation(10 * degree)], cov, START)
    detection = Detection([Bearing(-176 * degree), Elevation(14 * degree)], at(1))
    updater = PolynomialUpdater(LinearGaussian(2, (0, 1), cov))
    posterior = step(PolynomialPredictor(still), updater, prior, detection)
    assert [type(v) for v in posterior.state_vector.ravel()] == [Bearing, Elevation]
    assert_allclose(floats(posterior.mean).ravel() / degree, [-179, 12])
    assert_allclose(posterior.covar, cov / 2, atol=1e-15)


def test_elevation_and_bearing_measured_on_the_cut():
    model = CartesianToElevationBearingRange(3, (0, 1, 2), np.diag([1e-4, 1e-4, 1]))
    state = GaussianState([-100, 0.1, 30], np.eye(3), START)
    detection = Detection(model.function(State([-100.5, -0.8, 30.5])), START)
    mine, theirs = (
        updater.update(SingleHypothesis(state, detection))
        for updater in (PolynomialUpdater(model, order=1), UnscentedKalmanUpdater(model))
    )
    assert_same(mine, theirs, 1e-3)
    predicted = mine.hypothesis.measurement_prediction.state_vector
    assert [type(v) for v in predicted.ravel()[:2]] == [Elevation, Bearing]


def scans():
    """Two targets cross the negative x axis amid clutter; the second vanishes after 20 s."""
    rng = np.random.default_rng(3)
    for t in range(30):
        targets = [[-200 + t, 1, 30 - 2 * t, -2], [-400, 0, -30 + 3 * t, 3]][: 1 + (t < 20)]
        clutter = [rng.uniform(100, 900), 0, rng.uniform(-900, 900), 0]
        errors = rng.multivariate_normal([0, 0], RADAR.covar(), 3)
        yield at(t), {
            Detection(RADAR.function(State(x)) + StateVector(error), at(t), RADAR)
            for x, error in zip([*targets, clutter], errors, strict=False)
        }  # fmt: skip


def tracked(predictor, updater, mixture):
    nearest = GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), 5))
    prior = GaussianState([0, 0, 0, 0], np.diag([0, 9, 0, 9]))
    initiator = MultiMeasurementInitiator(
        prior, UpdateTimeStepsDeleter(2), nearest, updater, min_points=3
    )
    joint = JPDA(PDAHypothesiser(predictor, updater, 1e-4, 0.95, 0.9999))
    kind, associator = (
        (MultiTargetMixtureTracker, joint) if mixture else (MultiTargetTracker, nearest)
    )
    seen = set()
    for _, alive in kind(initiator, UpdateTimeStepsDeleter(3), scans(), associator, updater):
        seen |= alive
    return sorted(seen, key=lambda track: -track.state_vector[0]), alive


@pytest.mark.parametrize("mixture", [False, True], ids=["GNN", "JPDA"])
def test_inside_a_tracker(mixture):
    tracks, alive = tracked(PolynomialPredictor(PLANE), PolynomialUpdater(), mixture)
    theirs, _ = tracked(UnscentedKalmanPredictor(PLANE), UnscentedKalmanUpdater(), mixture)
    assert len(tracks) == 2 and len(tracks[0]) == 30
    assert_allclose(floats(tracks[0].state_vector).ravel(), [-171, 1, -28, -2], atol=1.5)
    for mine, other in zip(tracks, theirs, strict=True):
        assert_same(mine.state, other.state, 0.02)
    assert alive == {tracks[0]}


def test_the_quadratic_update_gains_on_skewed_noise():
    rng, motion = np.random.default_rng(0), RandomWalk(0.1)
    model = LinearGaussian(1, (0,), SKEWED.cov)
    truth = np.cumsum(rng.normal(0, np.sqrt(0.1), 400))
    readings = truth + SKEWED.sample(400, rng)[:, 0]
    errors = []
    for pair in [
        (PolynomialPredictor(motion), PolynomialUpdater(model, noise=SKEWED)),
        (KalmanPredictor(motion), KalmanUpdater(model)),
    ]:
        track = Track([GaussianState([0], [[0.1]], START)])
        for t, y in enumerate(readings, 1):
            track.append(step(*pair, track, Detection([y], at(t))))
        errors.append(np.linalg.norm([state.mean[0] for state in track[1:]] - truth))
    assert errors[0] < 0.85 * errors[1]


def test_each_sensor_has_its_own_noise_and_its_mean_is_carried():
    biased = pl.noise.Discrete([0, 5], [0.8, 0.2])
    skewed, plain = (LinearGaussian(1, (0,), np.array([[r]])) for r in (4, 1))
    updater = PolynomialUpdater(noise={skewed: biased, plain: None}.get, guard=False)
    state = TaggedWeightedGaussianState([0], [[1]], START, weight=0.5, tag="a")
    for model, mean, variance in [(skewed, 2 / 3, 4 / 7), (plain, 2.5, 0.5)]:
        posterior = updater.update(SingleHypothesis(state, Detection([5], START, model)))
        assert_allclose([posterior.mean[0], posterior.covar[0, 0]], [mean, variance])
        assert posterior.tag == "a"
    assert_allclose(updater.predict_measurement(state, skewed).mean, [[1]])


def test_the_gate_keeps_the_prediction():
    state = GaussianState([0, 1, 0, 1], np.eye(4), START)
    hypothesis = SingleHypothesis(state, Detection([100, 0], START))
    posterior = PolynomialUpdater(POSITION, gate=3).update(hypothesis)
    assert_allclose(posterior.mean, state.mean)
    assert_allclose(posterior.covar, state.covar, atol=1e-12)


def test_bad_input_is_named():
    state = GaussianState([0, 1, 0, 1], np.eye(4), START)
    with pytest.raises(ValueError, match=r"noise_covar=noise\.cov"):
        PolynomialUpdater(POSITION, noise=SKEWED.iid(2)).predict_measurement(state)
    with pytest.raises(ValueError, match="order"):
        PolynomialUpdater(POSITION, order=0)
    with pytest.raises(ValueError, match="missed detection"):
        PolynomialUpdater(POSITION).update(SingleHypothesis(state, MissedDetection()))
    with pytest.raises(ValueError, match="control_model"):
        PolynomialPredictor(PLANE).predict(state, at(1), control_input=State([1]))
    with pytest.raises(TypeError, match="GaussianState"):
        PolynomialPredictor(PLANE).predict(State([0, 1, 0, 1], START), at(1))


@pytest.mark.parametrize(
    "flag", ["force_symmetric_covariance", "force_positive_definite_covariance", "use_joseph_cov"]
)
def test_stone_soups_flags_for_a_sound_covariance_are_taken(flag):
    prior = GaussianState([0, 1, 0, 1], np.eye(4), START)
    detection = Detection([1.5, 0.5], timestamp=at(1), measurement_model=POSITION)
    ours = step(PolynomialPredictor(PLANE), PolynomialUpdater(**{flag: True}), prior, detection)
    assert_same(ours, step(KalmanPredictor(PLANE), KalmanUpdater(**{flag: True}), prior, detection))
    assert np.array_equal(ours.covar, ours.covar.T) and np.linalg.eigvalsh(ours.covar).min() > 0
    pickled_before_the_flag = PolynomialUpdater()
    del vars(pickled_before_the_flag)[f"_property_{flag}"]
    assert f"{flag}=False" in repr(pickled_before_the_flag)
