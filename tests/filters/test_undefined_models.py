"""Models that are defined only near the estimate, where the guard's own points may not be."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import paperlib as pl
from paperlib.compat import filterpy
from undefined_models import ERRORS, NOISE, PRIOR, YS, SolverFailed, build, positive


@ERRORS
@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("where", ["f", "h"])
def test_any_error_at_the_extra_points_is_treated_like_nan(where, error, vectorized):
    kf, twin = build(where, error, vectorized=vectorized), build(where, None)
    track, expected = kf.run(PRIOR, YS), twin.run(PRIOR, YS)
    assert_allclose(track.mean, expected.mean)
    assert_allclose(track.cov, expected.cov)
    assert_allclose(kf.expected_reading(PRIOR).cov, twin.expected_reading(PRIOR).cov)
    gaps = [None, None, 1.7]  # which leave the smoother a wide state
    assert_allclose(*(pl.smooth(k, k.run(PRIOR, gaps)).mean for k in (kf, twin)))


def test_the_extrapolated_update_is_near_bayes_rule():
    x = np.linspace(1e-6, 9, 9001)
    y, sigma = 1.5, 0.2
    density = np.exp(-((x - 3) ** 2) / 2 - (y - np.sqrt(x)) ** 2 / (2 * sigma**2))
    sensor = pl.Sensor(positive(np.sqrt, AssertionError), sigma**2)
    estimate = pl.Filter("QUKF", pl.Dynamics(np.copy), sensor).update(PRIOR, y)
    assert estimate.mean[0] == pytest.approx(np.average(x, weights=density), abs=0.05)


@pytest.mark.parametrize("name", ["QUKF", "CCUKF-6", "QAUKF"])
@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize("where", ["f", "h"])
def test_a_batch_equals_its_runs(where, n, name):
    kf = build(where, RuntimeError, name, n, vectorized=True)
    means = np.outer([3.3, 30, 3.5], np.ones(n))
    ys = kf.expected_reading(kf.predict(pl.Estimate(means, np.eye(n)))).mean[:, None]
    batch = kf.run(pl.Estimate(means, np.eye(n)), ys)
    for run, mean in enumerate(means):
        assert_allclose(batch.mean[run], kf.run(pl.Estimate(mean, np.eye(n)), ys[run]).mean)


@pytest.mark.parametrize("where", ["f", "h"])
def test_guarded_shows_the_runs_that_were_extrapolated(where):
    def guarded(model):
        f, h = (model, np.copy) if where == "f" else (np.copy, model)
        kf = pl.Filter("QUKF", pl.Dynamics(f, 0.01), pl.Sensor(h, 1))
        return kf.run(pl.Estimate([[3], [30]], 1), [[[3]], [[30]]]).guarded[:, 0].tolist()

    assert guarded(np.copy) == [False, False]
    assert guarded(positive(np.copy, IndexError)) == [True, False]


@ERRORS
@pytest.mark.parametrize("name", ["QUKF", "QCUKF-4"])
@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize("where", ["f", "h"])
def test_only_an_error_at_the_rules_own_points_is_raised(where, n, name, error):
    kf, rule = (
        build(where, error, name, n),
        (pl.rules.unscented if name == "QUKF" else pl.rules.cut),
    )
    edge = rule(n).points.max()

    def step(mean):
        prior = pl.Estimate(np.full(n, mean), np.eye(n))
        return kf.predict(prior) if where == "f" else kf.update(prior, np.ones(n))

    assert np.isfinite(step(edge + 0.01).mean).all()
    for mean in edge - 0.01, -1:
        with pytest.raises(error, match="not positive"):
            step(mean)


def test_noise_inside_the_model_is_extrapolated_too():
    sensors = (
        pl.Sensor(positive(lambda x, v: np.sqrt(x) * (1 + v), error), 0.01, additive=False)
        for error in (SolverFailed, None)
    )
    raising, nan = (pl.Filter("QAUKF", pl.Dynamics(np.copy), s).run(PRIOR, YS) for s in sensors)
    assert_allclose(raising.mean, nan.mean)
    assert raising.guarded[0]


def test_a_state_that_f_keeps_positive_needs_no_gaussian_points():
    """The prediction is lognormal, so points redrawn from its mean and variance are negative."""
    models = pl.Dynamics(np.exp, 1e-4), pl.Sensor(positive(np.sqrt, AssertionError), NOISE)
    assert pl.Filter("QUKF", *models).run(pl.Estimate(0, 1), [1.0]).guarded[0]


def test_an_interrupt_is_not_taken_for_a_failure_of_the_model():
    with pytest.raises(KeyboardInterrupt):
        build("h", KeyboardInterrupt).update(PRIOR, 1.7)


@pytest.mark.parametrize(("rule", "count", "checks"), [(None, 49, 18), (pl.rules.unscented, 5, 0)])
def test_an_explicit_rule_keeps_the_guard_and_its_own_number_of_calls(rule, count, checks):
    calls = []
    counted = [lambda x, name=name: calls.append(name) or x for name in "fh"]
    models = pl.Dynamics(counted[0], np.eye(2)), pl.Sensor(counted[1], NOISE.iid(2))
    track = pl.Filter("QUKF", *models, rule=rule).run(
        pl.Estimate([0, 0], np.eye(2)), np.eye(2) * 99
    )
    assert calls.count("f") == 2 * count
    assert calls.count("h") == 2 * (count + checks)  # along each far correction
    assert track.guarded.all()


# The drop-ins


def dropin(points, fx, hx, mean=3.0):
    ukf = filterpy.UnscentedKalmanFilter(1, 1, 1, hx, lambda x, dt: fx(x), points, order=2)
    ukf.x, ukf.Q, ukf.noise = mean, 0.001, NOISE
    ukf.predict()
    ukf.update(1.7)
    return ukf


@ERRORS
@pytest.mark.parametrize("where", ["f", "h"])
def test_the_filterpy_class_falls_back_on_its_own_points(where, error):
    points = filterpy.JulierSigmaPoints(1, 2)
    raising, nan = (build(where, kind) for kind in (error, None))
    ukf, twin = (dropin(points, kf.dynamics.f, kf.sensor.h) for kf in (raising, nan))
    assert_allclose(ukf.x, twin.x)
    assert ukf.x[0] == pytest.approx(nan.run(PRIOR, [1.7]).mean[0, 0], abs=0.15)
    assert ukf.guarded or where == "f"
    with pytest.raises(error, match="not positive"):
        dropin(points, raising.dynamics.f, raising.sensor.h, mean=1.0)


def test_the_filterpy_class_adds_nothing_to_points_of_degree_three():
    calls = []
    counted = [lambda x, name=name: calls.append(name) or np.sqrt(x) for name in "fh"]
    ukf = dropin(filterpy.JulierSigmaPoints(1, 1), *counted)
    assert calls.count("f") == calls.count("h") == 3
    models = pl.Dynamics(np.sqrt, 0.001), pl.Sensor(np.sqrt, NOISE)
    kf = pl.Filter("QUKF", *models, rule=lambda n: pl.rules.unscented(n, kappa=1))
    assert_allclose(ukf.x, kf.run(PRIOR, [1.7]).mean[0])
