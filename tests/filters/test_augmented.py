"""Noise inside the models, and noise that is not Gaussian, against brute force."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import paperlib as pl
from kalman import SKEWED, Linear, same
from paperlib.problems import relative
from paperlib.studies import monte_carlo

pytestmark = pytest.mark.usefixtures("both_paths")
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)
NORMAL = pl.rules.gauss_hermite(1, 12)
NOISES = {  # each with a fine rule of its own
    "skewed": (pl.noise.Discrete([-0.05, 0.2], [0.8, 0.2]), [-0.05, 0.2], [0.8, 0.2]),
    "uniform": (stats.uniform(-0.2, 0.6), 0.1 + 0.3 * NODES, WEIGHTS / 2),
    "moments": (pl.noise.Moments(0.01, 0.0015, 0.000325), [-0.05, 0.2], [0.8, 0.2]),
}


def best_quadratic(x, y, weights, reading):
    fit = np.polyfit(y.ravel(), x.ravel(), 2, w=np.sqrt(weights.ravel()))
    return np.polyval(fit, reading), np.sum(weights * (x - np.polyval(fit, y)) ** 2)


@pytest.mark.parametrize("guard", [False, True])
@pytest.mark.parametrize(("noise", "values", "weights"), NOISES.values(), ids=NOISES)
def test_multiplicative_noise_in_the_sensor(noise, values, weights, guard):
    x, v = np.meshgrid(2 + 0.3 * NORMAL.points, values)
    expected = best_quadratic(x, x * (1 + v), np.outer(weights, NORMAL.weights), 2.3)
    sensor = pl.Sensor(lambda x, v: x * (1 + v), noise, additive=False)
    kf = pl.Filter("QACUKF-4", pl.Dynamics(same), sensor, guard=guard)
    for prior in (pl.Estimate(2, 0.09), kf.predict(pl.Estimate(2, 0.09))):
        estimate = kf.update(prior, 2.3)
        assert (estimate.mean[0], estimate.cov[0, 0]) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("additive", [False, True])
@pytest.mark.parametrize(("noise", "values", "weights"), NOISES.values(), ids=NOISES)
def test_the_shape_of_process_noise_reaches_the_update(noise, values, weights, additive):
    x, w, v = np.meshgrid(2 + 0.05 * NORMAL.points, values, 0.1 * NORMAL.points, indexing="ij")
    moved = x + w if additive else x * (1 + w)
    mass = np.einsum("i,j,k", NORMAL.weights, weights, NORMAL.weights)
    dynamics = pl.Dynamics(same if additive else lambda x, w: x * (1 + w), noise, additive=additive)
    kf = pl.Filter("QACUKF-4", dynamics, pl.Sensor(same, 0.01), guard=False)
    estimate = kf.update(kf.predict(pl.Estimate(2, 0.0025)), 2.3)
    expected = best_quadratic(moved, moved + v, mass, 2.3)
    assert (estimate.mean[0], estimate.cov[0, 0]) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", ["AUKF", "QAUKF", "QACUKF-4", "CACUKF-6"])
def test_gaussian_noise_inside_linear_models_is_the_kalman_filter(name):
    model, ys = Linear.random(2, 1), np.arange(6.0)[:, None]
    push = np.array([1.0, 0.5])
    dynamics = pl.Dynamics(lambda x, w: model.F @ x + push * w, 0.3, additive=False)
    sensor = pl.Sensor(lambda x, v: model.H @ x + v.sum(), np.diag([1, 2]), additive=False)
    track = pl.Filter(name, dynamics, sensor).run(model.prior, ys)
    means, covs, *_ = model._replace(Q=0.3 * np.outer(push, push), R=3).filtered(ys)
    assert_allclose(track.mean, means, atol=1e-9)
    assert_allclose(track.cov, covs, atol=1e-9)


def test_noise_passed_inside_equals_noise_added():
    prior, noise = pl.Estimate([1, 2], np.diag([0.5, 0.2])), SKEWED.iid(2)
    inside = pl.Sensor(lambda x, v: np.sin(x) + v, noise, additive=False)
    kf = pl.Filter("CACUKF-6", pl.Dynamics(same), pl.Sensor(np.sin, noise), guard=False)
    assert_allclose(kf.update(prior, [0, 5], sensor=inside).mean, kf.update(prior, [0, 5]).mean)


def test_the_augmented_filter_keeps_the_gain_on_relative_motion():
    study = monte_carlo(relative.problem(), ["UKF", "QCUKF-4", "QACUKF-4"], 200, workers=1)
    linear, additive, augmented = (s.position.effective.mean() for s in study.values())
    assert augmented == pytest.approx(additive, rel=0.05)
    assert augmented < 0.75 * linear
