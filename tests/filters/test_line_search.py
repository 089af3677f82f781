"""A correction that goes far beyond the sigma points is checked against h."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import paperlib as pl
from kalman import Linear, same
from paperlib import studies


def ledges(x):
    return 0.1 * x[..., :1] + np.tanh(4 * (x[..., :1] - 2)) + np.tanh(4 * (x[..., :1] + 3))


def problem(n, h=ledges):
    models = (
        pl.Dynamics(same, 1e-5 * np.eye(n), vectorized=True),
        pl.Sensor(h, 1e-4, vectorized=True),
    )
    return studies.Problem(pl.Estimate(np.zeros(n), np.eye(n)), *models, 30)


@pytest.mark.parametrize("n", [1, 2, 3, 5, 8])
def test_a_sensor_that_is_flat_at_the_points_does_not_throw_the_estimate(n):
    own = problem(n)
    truth, ys = own.simulate(300)
    errors = {}
    for name in "UKF", "QCUKF-4", "CCUKF-6":
        track = own.filter(name).run(own.prior, ys)
        errors[name] = np.mean((track.mean - truth)[..., 0] ** 2)
        assert name == "UKF" or studies.nees(track, truth).mean() / n < 2
    assert errors["UKF"] == max(errors.values())


@pytest.mark.parametrize("n", [1, 4])
def test_the_estimate_is_continuous_in_the_reading(n):
    """Zoom in on the largest step. That of a continuous curve shrinks, and a jump would not."""
    own, ends = problem(n), (-3, 3)
    for _ in range(3):
        ys = np.linspace(*ends, 1001)
        found = own.filter("QCUKF-4").update(own.prior, ys[:, None])
        steps = np.abs(np.diff(found.mean[:, 0])) + np.abs(np.diff(found.cov[:, 0, 0]))
        ends = ys[steps.argmax()], ys[steps.argmax() + 1]
    assert steps.max() < 1e-5


@pytest.mark.parametrize("error", [None, ValueError, ZeroDivisionError])
def test_a_model_that_is_undefined_at_the_far_end_is_no_error(error):
    def h(x):
        if error and (x[..., 0] > 3.2).any():
            raise error("out of the table")
        return np.where(x[..., :1] > 3.2, np.nan, ledges(x))

    own, y = problem(6, h), ledges(np.array([2.3]))
    found = own.filter("QCUKF-4").update(own.prior, y)
    assert own.filter("QCUKF-4", rule=pl.rules.cut).update(own.prior, y).mean[0] > 3.2
    assert found.guarded and found.mean[0] == pytest.approx(2.3, abs=0.2)


@pytest.mark.parametrize("scale", [0, 1e-12, 1])
def test_a_linear_sensor_is_left_alone_however_far_and_exact_its_reading(scale):
    model = Linear.random(3, 2)
    models = model._replace(R=scale * model.R).models()
    ys = [[40.0, -25], [np.nan, 300]]
    found, expected = (pl.Filter(n, *models).update(model.prior, ys) for n in ("QCUKF-4", "UKF"))
    assert_allclose(found.mean, expected.mean)
    assert_allclose(found.cov, expected.cov, atol=1e-9)


def test_a_compass_is_followed_across_its_cut():
    models = pl.Dynamics(same, angles=[0]), pl.Sensor(same, 1e-4, angles=[0])
    found = pl.Filter("QUKF", *models).update(pl.Estimate(3, 0.01), -2.8)
    assert found.mean[0] == pytest.approx(-2.8 - (2 * np.pi - 5.8) / 101)
