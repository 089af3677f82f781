"""Ordinary inputs that could be taken the wrong way: each gets its answer, or is named."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import paperlib as pl
from kalman import same

pytestmark = pytest.mark.usefixtures("both_paths")
ORIGIN, PLANE = pl.Estimate(0, 1), pl.Estimate([0, 0], np.eye(2))
EXACT = ["UKF", "QUKF", "QAUKF", "QCUKF-4", "CCUKF-6", "extended", "density"]


def make(kind, dynamics, sensor):
    special = {"extended": pl.ExtendedFilter, "density": pl.DensityFilter}
    special["ensemble"] = lambda *models: pl.EnsembleFilter(*models, order=1, members=5)
    return special[kind](dynamics, sensor) if kind in special else pl.Filter(kind, dynamics, sensor)


@pytest.fixture(params=EXACT)
def kf(request):
    def filter_for(h=same, R=1.0, f=same, Q=None):
        return make(request.param, pl.Dynamics(f, Q), pl.Sensor(h, R))

    return filter_for


@pytest.mark.parametrize("kind", [*EXACT, "ensemble"])
@pytest.mark.parametrize("m", range(1, 14))
def test_an_output_the_wrong_way_round_never_passes(kind, m):
    h = lambda x: np.array([k * x[..., 0] for k in range(1, m + 1)])  # noqa: E731
    wrong = make(kind, pl.Dynamics(same), pl.Sensor(h, np.eye(m), vectorized=True))
    with pytest.raises(ValueError, match=r"h turned points.*np.stack"):
        wrong.update(ORIGIN, np.arange(1, m + 1))


def test_nor_does_it_in_the_dynamics_or_a_jacobian():
    F, pair = np.array([[1, 1], [0, 1.0]]), pl.Estimate([[0, 1], [2, 3]], np.eye(2))
    sensor = pl.Sensor(same, np.eye(2))
    f = lambda x: np.array([x[..., 0] + x[..., 1], x[..., 1]])  # noqa: E731
    with pytest.raises(ValueError, match="f turned points"):
        dynamics = pl.Dynamics(f, vectorized=True, jacobian=lambda x: F)
        pl.ExtendedFilter(dynamics, sensor).predict(pair)
    with pytest.raises(ValueError, match="jacobian must give"):
        last = lambda x: np.multiply.outer(F, np.ones(len(x)))  # noqa: E731
        dynamics = pl.Dynamics(lambda x: x @ F.T, vectorized=True, jacobian=last)
        pl.ExtendedFilter(dynamics, sensor).predict(pair)


def test_a_right_output_of_equal_sizes_passes():
    sensor = pl.Sensor(lambda x: x * [1, 2, 3], np.eye(3), vectorized=True)
    found = pl.Filter("UKF", pl.Dynamics(same), sensor).update(ORIGIN, [1, 2, 3])
    assert (found.mean[0], found.cov[0, 0]) == pytest.approx((14 / 15, 1 / 15))


@pytest.mark.parametrize("R", [1.0, lambda: 1.0])
def test_square_readings_keep_their_result_and_warn(kf, R):
    priors, ys = pl.Estimate([[0], [0]], [[1]]), np.array([[1, 2], [40, 50]])
    with pytest.warns(UserWarning, match=r"\(steps, runs\).*\(runs, steps\).*three axes"):
        released = kf(R=R, Q=1).run(priors, ys)
    assert_allclose(released.mean, kf(Q=1).run(priors, ys.T[..., None]).mean)
    explicit = kf(Q=1).run(priors, ys[..., None])
    assert_allclose(explicit.mean[..., 0], [[2 / 3, 1.5], [80 / 3, 41.25]])
    kf(R=np.eye(2)).run(pl.Estimate(np.zeros((2, 2)), np.eye(2)), ys)  # here it has one meaning


def test_a_list_of_one_by_one_columns_keeps_its_result_and_warns(kf):
    ys = [np.array([[y]]) for y in (1, 2, 3)]
    with pytest.warns(UserWarning, match=r"3 runs of one step.*3 steps of one run.*reshape"):
        assert kf(Q=1).run(ORIGIN, ys).mean.shape == (3, 1, 1)
    assert_allclose(kf(Q=1).run(ORIGIN, np.reshape(ys, (-1, 1))).mean[:, 0], [2 / 3, 1.5, 17 / 7])
    assert kf(Q=1).run(pl.Estimate(np.zeros((3, 1)), [[1]]), ys).mean.shape == (3, 1, 1)


def test_transposed_readings_get_a_hint(kf):
    with pytest.raises(ValueError, match="transpose"):
        kf(R=np.eye(2)).run(PLANE, np.ones((2, 5)))


@pytest.mark.parametrize("R", [np.diag([1, np.nan]), [[1, np.nan], [np.nan, np.inf]]])
def test_a_missing_component_needs_no_variance(kf, R):
    varying = kf(R=lambda R: R)
    results = [
        varying.update(PLANE, [2, np.nan], R=R),
        varying.run(PLANE, [[2, None]], sensor_args=[{"R": R}])[0],
        varying.update(PLANE, [2, np.nan], sensor=pl.Sensor(same, R)),
    ]
    for found in results:
        assert_allclose([*found.mean, *found.cov.ravel()], [1, 0, 0.5, 0, 0, 1], atol=1e-9)
    with pytest.raises(ValueError, match="NaN"):
        varying.update(PLANE, [2, 2], R=R)


def test_single_precision_and_rounded_tables():
    rng = np.random.default_rng(0)
    pl.Estimate([0, 0], np.float32([[1, 0.9], [0.9000001, 1]]))
    for rank in [6] * 100 + [2] * 100:
        G, A = np.float32(rng.normal(size=(6, rank))), np.float32(rng.normal(size=(rank, rank + 2)))
        cov = G @ (A @ A.T) @ G.T
        assert_allclose(pl.Estimate(np.zeros(6), cov).cov, cov, atol=1e-5 * cov.max())
        pl.noise.Gaussian(cov)
    assert pl.noise.Discrete(range(3), [0.33333] * 3).mean == pytest.approx(1)
    with pytest.raises(ValueError, match="not positive"):
        pl.Estimate([0, 0], [[1, 1.001], [1.001, 1]])


def test_times_from_a_table(kf):
    times = pd.Series(pd.Timestamp("2026-01-01") + pd.to_timedelta([0, 1, 3], unit="s"))
    walk, zs = kf(f=lambda x, dt: x + 0 * dt, Q=lambda dt: dt), pd.Series([2, pd.NA, 5])
    seconds = times.diff().dt.total_seconds()
    assert_allclose(walk.run(ORIGIN, zs, dt=seconds.fillna(0)).mean[:, 0], [1, 1, 37 / 9])
    for dt in times.diff().fillna(pd.Timedelta(0)), pd.Timedelta(seconds=1), times.diff():
        with pytest.raises((TypeError, ValueError), match=r"dt is a duration.*total_seconds"):
            walk.run(ORIGIN, zs, dt=dt)
    with pytest.raises(ValueError, match="dt holds NaN"):
        walk.run(ORIGIN, zs, dt=seconds)
    with pytest.raises(ValueError, match=r"dt is negative \(-1\).*late"):
        walk.predict(ORIGIN, dt=-1)


def test_a_bad_argument_is_named_where_the_noise_does_not_see_it(kf):
    steady = kf(lambda x, at: x - at, f=lambda x, dt: x + dt, Q=1)
    for ys in [1, 2], np.ones((3, 2, 1)):
        with pytest.raises(ValueError, match="dt holds NaN"):
            steady.run(ORIGIN, ys, dt=[1, np.nan], sensor_args={"at": 0})
        with pytest.raises(ValueError, match="at holds NaN"):
            steady.run(ORIGIN, ys, dt=1, sensor_args={"at": [0, np.nan]})
    with pytest.warns(UserWarning, match="dt is negative"):
        assert steady.predict(ORIGIN, dt=-1).mean == pytest.approx(-1)
    with warnings.catch_warnings(action="error"):  # with no noise, going back is exact
        kf(f=lambda x, dt: x + dt).predict(ORIGIN, dt=-1)


def test_a_model_that_wants_durations_still_gets_them(kf):
    timed = kf(f=lambda x, dt: x + dt.total_seconds())
    assert timed.predict(ORIGIN, dt=pd.Timedelta(seconds=2)).mean == pytest.approx(2)


def test_a_forecast_of_the_reading(kf):
    moving = kf(lambda x, k=1: k * x[0], f=lambda x: [x[0] + x[1], x[1]])
    estimate = pl.Estimate([0, 2], np.eye(2))
    for _ in range(3):
        estimate = moving.predict(estimate)
    reading = moving.expected_reading(estimate)
    assert (reading.mean[0], reading.cov[0, 0]) == pytest.approx((6, 11))
    other = pl.Sensor(moving.sensor.h, stats.expon())
    reading = moving.expected_reading(estimate, sensor=other, k=2)
    found = moving.update(estimate, 0, sensor=other, k=2)
    assert_allclose([reading.mean, reading.cov[0]], [-found.innovation, found.innovation_cov[0]])
    assert moving.expected_reading(pl.Estimate(np.ones((3, 2)), np.eye(2))).cov.shape == (3, 1, 1)


def test_a_track_gives_estimates_to_go_on_from(kf):
    walk, ys = kf(Q=1), np.arange(10.0).reshape(2, 5, 1)
    for readings, last in (ys[0], ys[0, -1]), (ys, ys[:, -1]):
        track = walk.run(ORIGIN, readings)
        resumed = walk.update(walk.predict(track[-2]), last)
        for field in "mean", "cov", "nis":
            assert_allclose(getattr(resumed, field), getattr(track[4], field))
    assert len(track) == len(list(track)) == 5
    assert_allclose(pl.smooth(walk, track[2:]).mean, pl.smooth(walk, track).mean[:, 2:])
    with pytest.raises(IndexError, match="5 steps"):
        track[5]
    with pytest.raises(TypeError, match=r"track.mean"):
        track[0, 1]


def test_an_argument_given_to_the_wrong_model(kf):
    with pytest.raises(TypeError, match=r"r is an argument of the sensor.*sensor_args"):
        kf(R=lambda r: r).run(ORIGIN, [1, 2], r=[1, 4])
    with pytest.raises(TypeError, match="u is an argument of the dynamics"):
        kf(f=lambda x, u=0: x + u).run(ORIGIN, [1, 2], sensor_args={"u": 1})


@pytest.mark.parametrize("n", [16, 19])
def test_a_size_that_would_hang_is_refused_before_any_model_is_called(n):
    def never(x):
        raise AssertionError

    costly = pl.Filter("QCUKF-4", pl.Dynamics(never), pl.Sensor(never, np.eye(43)))
    prior = pl.Estimate(np.zeros(n), np.eye(n))
    for step in costly.predict, lambda prior: costly.update(prior, np.zeros(43)):
        with pytest.raises(ValueError, match=r"989 monomials.*GB.*thin_cut"):
            step(prior)


def test_a_kernel_density_is_no_noise_function(kf):
    kde = stats.gaussian_kde([0.0, 1, 3])
    assert kf(R=kde).expected_reading(ORIGIN).mean == pytest.approx(4 / 3)
