"""Small inputs that break other UKF libraries, each with its exact answer, for every filter."""

import functools
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import paperlib as pl
from kalman import NAMES, SKEWED, build, same

pytestmark = pytest.mark.usefixtures("both_paths")
F = np.array([[1.0, 1.0], [0.0, 1.0]])


@pytest.fixture(params=[*NAMES, "EKF", "QEKF", "density"])
def make(request):
    def filter_for(h, R, f=same, Q=None, angles=(), **options):
        models = pl.Dynamics(f, Q, angles=angles), pl.Sensor(h, R, angles=angles)
        return build(request.param, *models, **options)

    return filter_for


def check(estimate, mean, cov, tolerance=1e-8):
    assert_allclose(estimate.mean, mean, rtol=tolerance, atol=tolerance)
    assert_allclose(estimate.cov, cov, rtol=tolerance, atol=tolerance)


def test_a_huge_prior_and_a_sharp_sensor_keep_the_covariance_positive(make):
    kf = make(lambda x: x[0], 1e-8, lambda x: F @ x, np.zeros((2, 2)))
    track = kf.run(pl.Estimate([0, 0], 1e8 * np.eye(2)), np.arange(1, 51))
    assert_allclose(track.mean[-1], [50, 1], rtol=1e-7)
    exact = 1e-8 * np.array([[0.0776471, 0.00235294], [0.00235294, 9.60384e-5]])
    assert_allclose(track.cov[-1], exact, rtol=1e-3)
    assert (track.cov == track.cov.mT).all()
    assert np.linalg.eigvalsh(track.cov).min() > 0


def test_an_exact_sensor(make):
    kf = make(lambda x: x[0], 0, Q=0)
    estimate = kf.update(pl.Estimate([0, 0], [[4, 2], [2, 3]]), 2)
    for result in (estimate, kf.predict(estimate), kf.update(kf.predict(estimate), 2)):
        check(result, [2, 1], [[0, 0], [0, 2]])


def test_repeating_an_exact_constraint_adds_nothing(make):
    kf = make(lambda x: 0.3 * x[0] - 0.7 * x[1], 0)
    once = kf.update(pl.Estimate([700.1, 300.3], [[4, 2], [2, 3]]), 0)
    again = kf.run(once, np.zeros(5))
    assert np.linalg.eigvalsh(once.cov)[1] > 1
    assert_allclose(again.cov[-1], once.cov, rtol=1e-7)
    assert_allclose(again.mean[-1], once.mean, rtol=1e-9)
    assert kf.update(once, 1).nis == np.inf


def test_two_exact_copies_of_one_sensor(make):
    kf = make(lambda x: [x[0], x[0]], np.zeros((2, 2)))
    check(kf.update(pl.Estimate([0, 0], [[4, 2], [2, 3]]), [2, 2]), [2, 1], [[0, 0], [0, 2]])


def test_singular_process_noise_and_a_known_start(make):
    Q = [[1, 2], [2, 4]]
    kf = make(lambda x: x[0], 1, lambda x: F @ x, Q)
    prior = kf.predict(pl.Estimate([1, 2], np.zeros((2, 2))))
    check(prior, [3, 2], Q)
    check(kf.update(prior, 5), [4, 4], [[0.5, 1], [1, 2]])


def test_a_bearing_across_the_cut(make):
    variance = np.radians(4) ** 2
    kf = make(lambda x: (x + np.pi) % (2 * np.pi) - np.pi, variance, angles=[0])
    estimate = kf.update(pl.Estimate(np.radians(178), variance), np.radians(-176))
    assert_allclose(estimate.innovation, np.radians(6))
    check(estimate, np.radians([-179]), [[variance / 2]])


@pytest.mark.parametrize("variance", [0.01, 9.0])
def test_a_heading_turns_through_the_cut_however_uncertain(make, variance):
    kf = make(same, 1, lambda x: (x + 0.3 + np.pi) % (2 * np.pi) - np.pi, 0.01, angles=[0])
    check(kf.predict(pl.Estimate(3.0, variance)), [3.3 - 2 * np.pi], [[variance + 0.01]])


def test_a_compass_finds_a_heading_that_was_unknown(make):
    kf = make(lambda x: (x[:1] + np.pi) % (2 * np.pi) - np.pi, 1.0, angles=[0])
    check(kf.update(pl.Estimate([0, 0], np.diag([9, 1])), 0.5), [0.45, 0], np.diag([0.9, 1]))


@pytest.mark.parametrize(
    "ys", [[np.nan, 4], [None, 4], [None, [4]], np.ma.array([7, 4], mask=[True, False])]
)
def test_a_missing_measurement(make, ys):
    kf = make(same, 1, Q=1)
    track = kf.run(pl.Estimate(0, 1), ys)
    check(track, [[0], [3]], [[[2]], [[0.75]]])
    check(kf.update(pl.Estimate(0, 2), ys[0]), [0], [[2]])


@pytest.mark.parametrize("y", [[3, np.nan], [3, None], np.ma.array([3, 9], mask=[False, True])])
def test_a_partly_missing_measurement(make, y):
    estimate = make(same, np.eye(2)).update(pl.Estimate([0, 0], [[2, 1], [1, 2]]), y)
    check(estimate, [2, 1], np.array([[2, 1], [1, 5]]) / 3)
    assert estimate.nis == pytest.approx(3)


def test_uneven_steps(make):
    def Q(dt):
        return 3 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])

    kf = make(lambda x: x[0], 1, lambda x, dt: [x[0] + dt * x[1], x[1]], Q)
    track = kf.run(pl.Estimate([0, 2], np.eye(2)), [None] * 3, dt=[0.5, 0, 1.5])
    assert_allclose(track.mean[2], [4, 2])
    assert_allclose(track.cov[2], [[13, 8], [8, 7]])
    assert_allclose(track.cov[1], track.cov[0])


@pytest.mark.parametrize("direction", [1, -1])
def test_sensors_of_different_sizes(make, direction):
    kf = make(same, np.eye(2))
    readings = [(kf.sensor, [2, 4]), (pl.Sensor(lambda x: x[0] + x[1], 1), 5)][::direction]
    prior = estimate = pl.Estimate([0, 0], np.eye(2))
    for sensor, y in readings:
        estimate = kf.update(estimate, y, sensor=sensor)
    check(estimate, [1.5, 2.5], [[0.375, -0.125], [-0.125, 0.375]])
    sensors, ys = zip(*readings, strict=True)
    assert_allclose(kf.run(prior, ys, sensor=sensors).mean[-1], [1.5, 2.5])


def test_process_noise_reaches_the_gain_and_updates_can_follow_each_other(make):
    kf = make(same, 4, Q=3)
    first = kf.update(kf.predict(pl.Estimate(0, 1)), 2)
    check(first, [1], [[2]])
    check(kf.update(first, 4), [2], [[4 / 3]])


def test_integers(make):
    one = np.array([[1]])
    estimate = make(same, one).update(pl.Estimate(one[0], one), np.array([2]))
    check(estimate, [1.5], [[0.5]])
    assert estimate.mean.dtype == float


def test_column_vectors_and_scalars(make):
    kf = make(lambda x: float(x[0] + x[1]), 2)
    estimate = kf.update(pl.Estimate([[1], [2]], np.eye(2)), 7)
    assert estimate.mean.shape == (2,)
    check(estimate, [2, 3], [[0.75, -0.25], [-0.25, 0.75]])


@pytest.mark.parametrize("name", ["UKF", "QUKF", "CUKF", "QAUKF"])
def test_a_tiny_alpha_far_from_the_origin(name):
    rule = functools.partial(pl.rules.unscented, alpha=1e-3, beta=2, kappa=0)
    kf = pl.Filter(name, pl.Dynamics(same, 0), pl.Sensor(same, 1), rule=rule)
    with pytest.warns(RuntimeWarning, match="alpha"):
        track = kf.run(pl.Estimate(6.4e6, 1e-4), [None] * 100)
    assert abs(track.mean[-1, 0] - 6.4e6) < 1e-4
    assert track.cov[-1, 0, 0] == pytest.approx(1e-4, rel=0.01)
    with warnings.catch_warnings(action="error"):
        kf.predict(pl.Estimate(1.0, 1e-4))


def test_badly_scaled_units(make):
    P = np.diag([1e12, 1e-18])
    estimate = make(same, P).update(pl.Estimate([0, 0], P), [2e6, 2e-9])
    scale = np.sqrt(np.diag(P))
    assert_allclose(estimate.mean / scale, [1, 1])
    assert_allclose(estimate.cov / np.outer(scale, scale), np.eye(2) / 2, atol=1e-12)


def test_an_outlier_with_and_without_a_gate(make):
    taken = make(same, 1).update(pl.Estimate(0, 1), 100)
    check(taken, [50], [[0.5]])
    assert taken.nis == pytest.approx(5000)
    assert not taken.rejected
    refused = make(same, 1, gate=3).update(pl.Estimate(0, 1), 100)
    check(refused, [0], [[1]])
    assert refused.rejected
    assert refused.order == 0


@pytest.mark.parametrize("name", ["QUKF", "QAUKF", "QCUKF-4", "QACUKF-4", "QEKF"])
def test_the_quadratic_estimate_under_two_point_noise(name):
    models = pl.Dynamics(same), pl.Sensor(same, SKEWED)
    for guard, z in [(False, 4), (False, 100), (True, 4)]:
        estimate = build(name, *models, guard=guard).update(pl.Estimate(0, 1), z)
        check(estimate, [3 / 7 * z - 2 / 21 * (z**2 - 5)], [[4 / 7]])


def test_a_model_that_overwrites_its_argument(make):
    def double(x):
        x *= 2
        return x

    x, P, y = np.array([1.0]), np.array([[1.0]]), np.array([6.0])
    kf, prior = make(double, 4), pl.Estimate(x, P)
    predicted = kf.predict(prior)
    for _ in range(2):
        check(kf.update(predicted, y), [2], [[0.5]])
    check(prior, [1], [[1]])
    assert (x[0], P[0, 0], y[0]) == (1, 1, 6)


def test_a_random_walk(make):
    check(make(same, 1, Q=4).predict(pl.Estimate(0, 1)), [0], [[5]])
