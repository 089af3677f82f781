"""What every filter must reduce to, and how batches, steps and diagnostics behave."""

import pickle
import subprocess
import sys
from collections import deque

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import paperlib as pl
from kalman import NAMES, SKEWED, Linear, build, same
from paperlib.arrays import twins
from paperlib.problems import three_body

pytestmark = pytest.mark.usefixtures("both_paths")
MODEL = Linear.random(2, 2)
YS = 2 * np.random.default_rng(1).normal(size=(12, 2))
EXACT = ["UKF", "QUKF", "QAUKF", "QCUKF-4", "CCUKF-6", "QACUKF-4", "CACUKF-6", "PACUKF-8"]


@pytest.mark.parametrize(
    ("name", "guard"), [(name, True) for name in NAMES] + [(name, False) for name in EXACT]
)
def test_it_is_the_kalman_filter_on_a_linear_gaussian_model(name, guard):
    track = build(name, *MODEL.models(), guard=guard).run(MODEL.prior, YS)
    means, covs, innovations, S = MODEL.filtered(YS)
    assert_allclose(track.mean, means, atol=1e-9)
    assert_allclose(track.cov, covs, atol=1e-9)
    assert_allclose(track.innovation, innovations, atol=1e-9)
    assert_allclose(track.innovation_cov, S, atol=1e-9)
    pairs = list(zip(innovations, S, strict=True))
    assert_allclose(track.nis, [e @ np.linalg.solve(s, e) for e, s in pairs])
    assert_allclose(
        track.log_likelihood, [stats.multivariate_normal(cov=s).logpdf(e) for e, s in pairs]
    )
    assert name not in EXACT or not track.guarded.any()


def test_the_printed_filter_leaves_process_noise_out_of_the_gain():
    kf = pl.Filter("UKF", pl.Dynamics(same, 3), pl.Sensor(same, 4), points="printed")
    prior = kf.predict(pl.Estimate(0, 1))
    posterior = kf.update(prior, 2)
    assert prior.cov[0, 0] == pytest.approx(4)
    assert (posterior.mean[0], posterior.cov[0, 0]) == pytest.approx((2 / 5, 4 - 1 / 5))


def test_carried_points_keep_the_skew_and_redrawn_points_lose_it():
    """With x' = x + x²/4 and y = x' + v, compare with least squares on a fine grid."""
    models = pl.Dynamics(lambda x: x + x**2 / 4, 1e-9), pl.Sensor(same, 0.5)
    grid = pl.rules.gauss_hermite(2, 12)
    x = grid.points[:, 0] + grid.points[:, 0] ** 2 / 4
    y = x + np.sqrt(0.5) * grid.points[:, 1]
    for points, degree in [("carried", 2), ("redrawn", 1)]:
        kf = pl.Filter("QCUKF-8", *models, points=points)
        best = np.polyfit(y, x, degree, w=np.sqrt(grid.weights))
        estimate = kf.update(kf.predict(pl.Estimate(0, 1)), 2.0)
        assert estimate.mean[0] == pytest.approx(np.polyval(best, 2.0), abs=1e-4)


def test_a_noise_mean_is_carried():
    dynamics = pl.Dynamics(same, pl.noise.Gaussian(3, mean=10))
    for name in ("UKF", "QACUKF-4"):
        kf = pl.Filter(name, dynamics, pl.Sensor(same, stats.norm(-5, 2)), guard=False)
        assert kf.update(kf.predict(pl.Estimate(0, 1)), 7).mean[0] == pytest.approx(11)


def test_each_distinct_point_is_propagated_once():
    problem, seen = three_body.problem(), []

    def f(x, dt):
        seen.append(x.copy())
        return problem.dynamics.f(x, dt)

    dynamics = pl.Dynamics(f, problem.dynamics.noise, vectorized=True)
    pl.Filter("CACUKF-6", dynamics, problem.sensor, guard=False).predict(problem.prior, dt=0.1)
    (points,) = seen
    assert len(points) == len(np.unique(points, axis=0))
    assert len(points) == len(np.unique(pl.rules.cut(11, 6).points[:, :6] + 0.0, axis=0))


@pytest.mark.parametrize(
    ("rule", "runs", "points"), [(None, 300, 49), (pl.rules.unscented, 1000, 5)]
)
def test_a_vectorized_model_is_called_once_a_step_for_all_runs(rule, runs, points):
    calls = []
    dynamics = pl.Dynamics(lambda x: calls.append(x.shape) or x, np.eye(2), vectorized=True)
    kf = pl.Filter("QUKF", dynamics, MODEL.models()[1], rule=rule)
    kf.run(MODEL.prior, np.zeros((runs, 3, 2)))
    assert calls == [(runs * points, 2)] * 3


@pytest.mark.parametrize("name", ["QUKF", "CACUKF-6", "QEKF"])
def test_a_failed_run_is_marked_and_the_others_finish_unchanged(name):
    def f(x):
        assert np.isfinite(x).all()
        return np.where(x > 50, np.nan, 0.9 * x)

    kf = build(name, pl.Dynamics(f, 1), pl.Sensor(same, 1))
    ys = np.random.default_rng(0).normal(size=(11, 6, 1))
    clean = kf.run(pl.Estimate(0, 1), ys)
    ys[4, 2] = 1000
    track = kf.run(pl.Estimate(0, 1), ys)
    assert_array_equal(np.argwhere(track.failed), [[4, 3], [4, 4], [4, 5]])
    assert np.isnan(track.cov[4, 3:]).all()
    assert_array_equal(np.delete(track.mean, 4, axis=0), np.delete(clean.mean, 4, axis=0))
    assert kf.run(pl.Estimate(0, 1), ys[4:5]).failed[0, -1]

    with pytest.raises(pl.FilterError, match=r"f returned NaN.*step 3") as caught:
        kf.run(pl.Estimate(0, 1), ys[4])
    assert_array_equal(caught.value.track.mean, track.mean[4, :3])


def test_a_sensor_may_be_undefined_where_it_has_no_reading():
    kf = pl.Filter("QUKF", pl.Dynamics(same), pl.Sensor(lambda x: [x[0], np.nan], np.eye(2)))
    assert kf.update(pl.Estimate(0, 1), [2, None]).mean[0] == pytest.approx(1)
    with pytest.raises(pl.FilterError, match="h returned NaN"):
        kf.update(pl.Estimate(0, 1), [2, 2])


def test_a_missing_component_is_as_if_the_sensor_lacked_it():
    noise = pl.noise.Empirical(np.random.default_rng(0).gamma(2, size=(50, 3)) @ np.tri(3))
    fewer = pl.noise.Empirical(noise._values[:, ::2])
    h = lambda x: np.array([x[0] ** 2, x[0] * x[1], np.sin(x[1])])  # noqa: E731
    kf = pl.Filter("CCUKF-6", pl.Dynamics(same), pl.Sensor(h, noise))
    gap = kf.update(MODEL.prior, [6, np.nan, 2])
    less = kf.update(MODEL.prior, [6, 2], sensor=pl.Sensor(lambda x: h(x)[::2], fewer))
    assert_allclose(gap.mean, less.mean)
    assert_allclose(gap.cov, less.cov)
    assert gap.log_likelihood == pytest.approx(less.log_likelihood)


def test_run_equals_stepping_with_controls_and_sensor_arguments():
    dynamics = pl.Dynamics(lambda x, u, gain: gain * x + u, lambda dt: dt * np.eye(2))
    sensor = pl.Sensor(lambda x, at: np.linalg.norm(x - at), lambda quality: quality)
    kf, rng = pl.Filter("QCUKF-4", dynamics, sensor), np.random.default_rng(2)
    u, at, ys, dt = (
        rng.normal(size=(4, 2)),
        9 + rng.random((4, 2)),
        12 + rng.random(4),
        [1, 2, 1, 3],
    )
    track = kf.run(MODEL.prior, ys, u=u, gain=0.9, dt=dt, sensor_args={"at": at, "quality": 2})
    estimate = MODEL.prior
    for k in range(4):
        estimate = kf.predict(estimate, u=u[k], gain=0.9, dt=dt[k])
        estimate = kf.update(estimate, ys[k], at=at[k], quality=2)
        assert_array_equal(estimate.mean, track.mean[k])
    with pytest.raises(TypeError, match="gian"):
        kf.predict(estimate, u=u[0], gain=1, gian=1, dt=1)


def test_measurements_in_any_container():
    kf, ys = pl.Filter("QUKF", *MODEL.models(SKEWED.iid(2))), YS.round()
    ys[3], ys[5, 1] = np.nan, np.nan
    expected = kf.run(MODEL.prior, ys).mean
    rows = [None if np.isnan(y).all() else y for y in ys]
    masked = np.ma.masked_equal(np.nan_to_num(ys, nan=99).astype(int), 99)
    frame = pd.DataFrame(ys, index=range(100, 112))
    columns = [y[:, None] for y in ys]
    for given in (ys.tolist(), rows, masked, list(masked), frame, frame.astype("Int64"), columns):
        assert_array_equal(kf.run(MODEL.prior, given).mean, expected)
    assert_array_equal(kf.run(MODEL.prior, [rows, [None] * 12, rows]).mean[2], expected)
    prior = pl.Estimate(pd.Series(MODEL.prior.mean), pd.DataFrame(MODEL.prior.cov))
    assert_array_equal(kf.update(kf.predict(prior), frame.iloc[0]).mean, expected[0])
    assert kf.run(prior, np.empty((0, 2))).cov.shape == (0, 2, 2)


def test_a_batch_in_lists_is_not_taken_for_steps_when_the_noise_varies():
    ys, prior = [[[1.0], [2]], [[40], [50]]], pl.Estimate(0, 1)
    filters = (pl.Filter("UKF", pl.Dynamics(same, 1), pl.Sensor(same, R)) for R in (1, lambda: 1))
    assert_array_equal(*(kf.run(prior, ys).mean for kf in filters))


def test_a_sensor_whose_size_varies_down_to_nothing():
    sensor = pl.Sensor(lambda x, at: x - at, lambda at: np.eye(len(at)))
    kf, prior = pl.Filter("QUKF", pl.Dynamics(same), sensor), pl.Estimate(0, 1)
    ys, at = [[1, 0], [], [1, 0, -1]], [[0, 1], [], [0, 1, 2]]
    for given in (ys, pd.Series(ys)):
        assert_allclose(
            kf.run(prior, given, sensor_args={"at": at}).mean.T, [[2 / 3, 2 / 3, 5 / 6]]
        )
    assert kf.update(prior, np.array([]), at=[]).order == 0


def test_several_sensors_in_a_padded_batch_each_with_its_own_arguments():
    kf = pl.Filter("QUKF", pl.Dynamics(lambda x, u: x + u), pl.Sensor(same, np.eye(2)))
    sensors = pd.Series([None, pl.Sensor(lambda x, k: k * x.sum(), 1)])
    options = {"sensor": sensors, "sensor_args": [None, {"k": 1}], "u": deque([0, 1])}
    track = kf.run(pl.Estimate([0, 0], np.eye(2)), [[[2, 4], [7, None]]] * 3, **options)
    assert_allclose(track.mean[:, -1], [[2.5, 3.5]] * 3)


def test_a_batch_may_have_a_prior_for_each_run():
    kf, means = pl.Filter("QUKF", *MODEL.models(SKEWED.iid(2))), YS[:3]
    covs = np.arange(1, 4)[:, None, None] * MODEL.prior.cov
    track = kf.run(pl.Estimate(means, covs), np.stack([YS, -YS, 2 * YS]))
    assert_allclose(track.mean[2], kf.run(pl.Estimate(means[2], covs[2]), 2 * YS).mean)


def test_estimates_cannot_be_changed_and_survive_pickling():
    kf = pl.Filter("QUKF", pl.Dynamics(np.sin, 0.1), pl.Sensor(same, SKEWED))
    estimate = kf.predict(pl.Estimate(1, 1))
    for field in ("mean", "cov"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(estimate, field)[0] = 0
        with pytest.raises(AttributeError):
            setattr(estimate, field, 0)
    restored = pickle.loads(pickle.dumps(estimate))
    assert kf.update(restored, 1).mean == kf.update(estimate, 1).mean


@pytest.mark.parametrize("m", [1, 4])
def test_the_gate_rejects_the_same_share_of_good_readings_in_any_dimension(m):
    kf = pl.Filter("QUKF", pl.Dynamics(same), pl.Sensor(same, np.eye(m), vectorized=True), gate=2)
    ys = np.random.default_rng(0).normal(0, np.sqrt(2), (20_000, m))
    rejected = kf.update(pl.Estimate(np.zeros(m), np.eye(m)), ys).rejected
    assert rejected.mean() == pytest.approx(2 * stats.norm.sf(2), abs=0.005)


@pytest.mark.parametrize("name", ["QUKF", "QCUKF-4", "QACUKF-4"])
def test_twenty_ranges_at_once(name):
    rng = np.random.default_rng(0)
    satellites = 2e7 * stats.uniform_direction(3).rvs(20, random_state=rng)

    def ranges(x):
        return np.linalg.norm(x[..., None, :3] - satellites, axis=-1) + x[..., 3:]

    sensor = pl.Sensor(ranges, pl.noise.as_noise(stats.expon(scale=3)).iid(20), vectorized=True)
    truth = rng.normal(0, 1.0, (150, 4))
    ys, prior = ranges(truth) + sensor.noise.sample(150, rng), pl.Estimate(np.zeros(4), np.eye(4))
    linear, quadratic = (
        pl.Filter(n, pl.Dynamics(same), sensor).update(prior, ys) for n in ("UKF", name)
    )
    error = np.mean((quadratic.mean - truth) ** 2)
    assert error < 0.9 * np.mean((linear.mean - truth) ** 2)
    assert error == pytest.approx(np.mean(np.trace(quadratic.cov, axis1=1, axis2=2)) / 4, rel=0.2)


def test_a_long_run_stays_consistent():
    rng, steps = np.random.default_rng(0), 100_000 if twins.accelerated() else 8000
    truth = rng.normal(0, 0.3, steps).cumsum()
    noise = pl.noise.as_noise(stats.gamma(2))
    models = pl.Dynamics(same, 0.09, vectorized=True), pl.Sensor(same, noise, vectorized=True)
    track = pl.Filter("QUKF", *models).run(
        pl.Estimate(0, 1), truth + noise.sample(steps, rng)[:, 0]
    )
    nees = (track.mean[:, 0] - truth) ** 2 / track.cov[:, 0, 0]
    assert nees[: steps // 2].mean() == pytest.approx(1, abs=0.15)
    assert nees[steps // 2 :].mean() == pytest.approx(1, abs=0.15)


def test_importing_loads_no_compiler_plotting_or_notebook_library():
    heavy = {"matplotlib", "IPython", "pandas", "numba", "scipy.stats"}
    code = f"import sys, paperlib; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("runs", [1, 2])
@pytest.mark.parametrize("singular", [False, True])
@pytest.mark.parametrize(("name", "n", "m"), [("UKF", 70, 35), ("QUKF", 45, 12)])
def test_matrices_large_enough_for_blas_give_the_kalman_filter(name, n, m, singular, runs):
    model, ys = Linear.random(n, m), np.random.default_rng(1).normal(size=(runs, 3, m))
    if singular:
        half = np.diag(np.arange(n) % 2.0)
        model = model._replace(Q=np.full((n, n), 0.1), prior=pl.Estimate(np.ones(n), half))
    track = build(name, *model.models()).run(model.prior, ys)
    means, covs, *_ = model.filtered(ys[-1])
    assert_allclose(track.mean[-1], means, atol=1e-8)
    assert_allclose(track.cov[-1], covs, atol=1e-8)
    assert_array_equal(track.cov, track.cov.mT)
