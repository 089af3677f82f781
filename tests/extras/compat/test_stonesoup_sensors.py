"""No Stone Soup sensor takes another's noise in silence."""

import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
from stonesoup.models.transition import linear
from stonesoup.platform import MovingPlatform
from stonesoup.sensor.radar import RadarBearingRange, RadarRotatingBearingRange
from stonesoup.types.array import StateVector
from stonesoup.types.state import GaussianState, State

import paperlib as pl
from paperlib.compat.stonesoup import PolynomialUpdater

START, SECOND = datetime(2026, 1, 1), timedelta(seconds=1)
# Two range errors of variance 4, whose means of 1 and -1 tell which was used.
LONG, SHORT = (pl.noise.Independent(1e-4, pl.noise.Discrete([0, e], [0.8, 0.2])) for e in (5, -5))
R = np.array(LONG.cov)
PLANE = linear.CombinedLinearGaussianTransitionModel([linear.ConstantVelocity(0)] * 2)
UNLISTED = "no noise was found.*List a moving sensor itself"


def bias(updater, model, seconds=0):
    state = GaussianState([1000, 0, 500, 0], np.eye(4), START + seconds * SECOND)
    noisy, bare = (updater.predict_measurement(state, model, flag).mean for flag in (True, False))
    return round(float(noisy[1, 0] - bare[1, 0]), 9)


def model_at(east, heading=0.0):
    pose = {
        "translation_offset": StateVector([east, 0]),
        "rotation_offset": StateVector([0, 0, heading]),
    }
    return CartesianToBearingRange(4, (0, 2), R, **pose)


def radar(**options):
    return RadarBearingRange(ndim_state=4, position_mapping=(0, 2), noise_covar=R, **options)


def voyage(east, *sensors):
    """Each sensor's model at seconds 0 to 3, on a platform that moves 5 east in each."""
    start = State([east, 5.0, 0, 0], START)
    ship = MovingPlatform(start, position_mapping=(0, 2), transition_model=PLANE, sensors=sensors)
    models = [[sensor.measurement_model for sensor in sensors]]
    for seconds in (1, 2, 3):
        ship.move(START + seconds * SECOND)
        models.append([sensor.measurement_model for sensor in sensors])
    return list(zip(*models, strict=True))


@pytest.mark.parametrize("other", [model_at(500.0), model_at(0.0, heading=1.0)])
@pytest.mark.parametrize("form", [dict, lambda table: table.get])
def test_a_model_in_another_pose_is_no_match(form, other):
    first = model_at(0.0)
    updater = PolynomialUpdater(noise=form({first: LONG}))
    assert bias(updater, first) == 1
    with pytest.warns(RuntimeWarning, match=UNLISTED):
        assert bias(updater, other) == 0


@pytest.mark.parametrize("make", [lambda: model_at(0.0), lambda: LinearGaussian(4, (0, 2), R)])
def test_an_equal_model_matches_and_each_updater_warns_once(make):
    table = {make(): LONG}
    for updater in (PolynomialUpdater(noise=table), PolynomialUpdater(noise=table.get)):
        with warnings.catch_warnings(record=True, action="always") as said:
            assert [bias(updater, make()) for _ in range(3)] == [1, 1, 1]
        assert ["equals one that is" in str(warning.message) for warning in said] == [True]


@pytest.mark.parametrize(
    "mounting",
    [{"mounting_offset": StateVector([0, 2.0])}, {"rotation_offset": StateVector([0, 0, 3.0])}],
)
def test_a_moving_sensor_matches_where_it_has_been_and_nowhere_else(mounting):
    listed = radar()
    own, beside = voyage(0, listed, radar(**mounting))
    (elsewhere,) = voyage(500, radar())
    updater = PolynomialUpdater(noise={listed: LONG})
    assert [bias(updater, model) for model in own] == [1] * 4
    for model in (*beside, *elsewhere):
        with pytest.warns(RuntimeWarning, match=UNLISTED):
            assert bias(updater, model) == 0


def test_two_sensors_on_one_course_are_told_apart_by_the_time():
    leader, follower = radar(), radar()
    (ahead,), (behind,) = voyage(5, leader), voyage(0, follower)
    updater = PolynomialUpdater(noise={leader: LONG, follower: SHORT})
    for seconds, models in enumerate(zip(ahead, behind, strict=True)):
        assert [bias(updater, model, seconds) for model in models] == [1, -1]


def test_a_scanning_radar_matches_whichever_way_it_pointed():
    scanning = RadarRotatingBearingRange(
        ndim_state=4, position_mapping=(0, 2), noise_covar=R, position=StateVector([0, 0.0]),
        dwell_centre=StateVector([0.0]), rpm=10, fov_angle=1.0,
    )  # fmt: skip
    earlier = scanning.measurement_model
    scanning.dwell_centre = StateVector([2.0])
    assert bias(PolynomialUpdater(noise={scanning: LONG}), earlier) == 1
