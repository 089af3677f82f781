"""Angles that spread or come in degrees, and models in single precision."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import paperlib as pl
from kalman import build, same

FILTERS = ["UKF", "QCUKF-4", "QAUKF", "EKF"]


def wrap(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


@pytest.mark.parametrize("days", [1, 4, 6, 10, 100])
@pytest.mark.parametrize("name", FILTERS)
def test_an_angle_that_spreads_by_turns_in_one_step(name, days):
    def f(x, dt):
        return [x[0], x[1] + np.sqrt(398600.4418 / x[0] ** 3) * dt]

    kf = build(name, pl.Dynamics(f, angles=[1]), pl.Sensor(lambda x: x[0], 1))
    found = kf.predict(pl.Estimate([7000, 0.3], np.diag([400, 1e-8])), dt=86400.0 * days)
    sigma = np.sqrt(found.cov.diagonal())
    assert sigma[1] == pytest.approx(0.3992 * days, rel=1e-3)
    assert found.cov[0, 1] / sigma.prod() == pytest.approx(-1, abs=1e-3)


@pytest.mark.parametrize("sigma", [0.05, 1, 5])
@pytest.mark.parametrize(
    "f",
    [
        lambda x: [wrap(x[0] + x[1]), x[1]],
        lambda x: [wrap(x[0]) + x[1], x[1]],
        lambda x: [(x[0] + x[1]) % (2 * np.pi), x[1]],
    ],
)
def test_a_model_that_wraps_its_input_or_output_gives_the_same(f, sigma):
    prior, sensor = pl.Estimate([3.13, 0], np.diag([sigma**2, 0.2])), pl.Sensor(same, np.eye(2))
    for name in "UKF", "QCUKF-4":
        found = pl.Filter(name, pl.Dynamics(f, angles=[0]), sensor).predict(prior)
        assert_allclose(found.cov, [[sigma**2 + 0.2, 0.2], [0.2, 0.2]])


def single(x):
    return x.astype(np.float32)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("name", [*FILTERS, "density"])
@pytest.mark.parametrize("symbol", ["f", "h"])
def test_single_precision_is_named_when_it_is_too_coarse(symbol, name, vectorized):
    f, h = (single if symbol == own else same for own in "fh")
    models = (
        pl.Dynamics(f, 0.0025, vectorized=vectorized),
        pl.Sensor(h, 0.0025, vectorized=vectorized),
    )
    kf = build(name, *models)
    with pytest.warns(RuntimeWarning, match=f"{symbol} returns float32"):
        kf.run(pl.Estimate(5.4e6, 0.01), [5.4e6 + 0.2])
    assert kf.run(pl.Estimate(0.4, 0.01), [0.6]).mean.item() == pytest.approx(0.5667, abs=1e-3)


def test_a_nearly_constant_output_in_single_precision_is_no_trouble():
    sensor = pl.Sensor(lambda x: np.float32([x[0], 1 + 1e-7 * x[0]]), np.eye(2))
    kf = pl.Filter("UKF", pl.Dynamics(single), sensor)
    assert kf.run(pl.Estimate([0, 7], np.diag([1, 0])), [[1, 1]]).mean[0, 0] == pytest.approx(0.5)


@pytest.mark.parametrize("name", [*FILTERS, "density"])
@pytest.mark.parametrize(
    ("mean", "y", "variance"), [(350, 10, 100), (47, 0.3, 0.01), (1, 47, 0.01), (1, 2, 100)]
)
def test_degrees_are_named(name, mean, y, variance):
    kf = build(name, pl.Dynamics(same, angles=[0]), pl.Sensor(same, variance, angles=[0]))
    with pytest.warns(UserWarning, match="radians"):
        kf.update(pl.Estimate(mean, variance), y)
    with pytest.warns(UserWarning, match="radians"):
        kf.run(pl.Estimate(mean, variance), [None, None, y])


def test_radians_that_nothing_wraps_and_an_unknown_heading_are_not_degrees():
    kf = pl.Filter(
        "UKF", pl.Dynamics(lambda x: x + 1, 0.01, angles=[0]), pl.Sensor(same, 0.01, angles=[0])
    )
    track = kf.run(pl.Estimate(0, 100), np.arange(1.0, 40))
    assert_allclose(track.mean[:, 0], wrap(np.arange(1.0, 40)), atol=1e-9)


def test_a_slow_default_rule_names_thin_cut_once():
    models = pl.Dynamics(same, vectorized=True), pl.Sensor(lambda x: x[..., :1], 1, vectorized=True)
    kf, prior = pl.Filter("CUKF-4", *models), pl.Estimate(np.zeros(17), np.eye(17))
    with pytest.warns(UserWarning, match="thin_cut"):
        kf.predict(prior)
    kf.update(prior, 1)
    pl.Filter("CUKF-4", *models, rule=pl.rules.cut).predict(prior)
