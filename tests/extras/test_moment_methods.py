"""The update on other moment methods, and the smoother: each by what it must reduce to."""

import functools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import paperlib as pl
from kalman import SKEWED, Linear, build, same

pytestmark = pytest.mark.usefixtures("both_paths")
MODEL = Linear.random(3, 2)
YS = np.random.default_rng(1).normal(size=(8, 2))
GAMMA = pl.noise.as_noise(stats.gamma(2, loc=-2)).iid(2)


def pendulum(x):
    return np.array([x[0] + 0.1 * x[1], x[1] - 0.1 * np.sin(x[0])])


def own_rule(dim):
    """The three-point Gauss-Hermite product, typed out."""
    points = np.array(np.meshgrid(*[[-(3**0.5), 0, 3**0.5]] * dim)).reshape(dim, -1).T
    return SimpleNamespace(points=points.tolist(), weights=np.where(points, 1 / 6, 2 / 3).prod(1))


@pytest.mark.parametrize(
    "kf",
    [
        pl.Filter("QUKF", *MODEL.models(GAMMA), rule=own_rule),
        pl.Filter("QUKF", *MODEL.models(GAMMA), rule=lambda n: pl.rules.gauss_hermite(n, 4)),
        pl.ExtendedFilter(*MODEL.models(GAMMA)),
    ],
)
def test_exact_moments_give_one_answer_whatever_their_source(kf):
    expected = pl.Filter("QCUKF-4", *MODEL.models(GAMMA)).run(MODEL.prior, YS)
    assert_allclose(kf.run(MODEL.prior, YS).mean, expected.mean, atol=1e-8)


def test_cubature_points_are_the_unscented_ones_without_a_centre():
    models = pl.Dynamics(pendulum, 0.01 * np.eye(2)), pl.Sensor(np.sin, GAMMA)
    rules = pl.rules.cubature, functools.partial(pl.rules.unscented, kappa=0)
    tracks = (
        pl.Filter("QUKF", *models, rule=r).run(pl.Estimate([1, 0], np.eye(2)), YS) for r in rules
    )
    assert_allclose(*(track.mean for track in tracks))


def test_twenty_states_on_the_thinned_rule():
    model = Linear.random(20, 2)
    thin = pl.Filter("QCUKF-4", *model.models(), rule=pl.rules.thin_cut).run(model.prior, YS)
    assert_allclose(thin.mean, model.filtered(YS)[0], atol=1e-9)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("given", [False, True])
def test_under_gaussian_noise_the_extended_filter_is_the_ekf(order, given):
    def F(x):
        return np.array([[1, 0.1], [-0.1 * np.cos(x[0]), 1]])

    def H(x):
        return np.diag(np.cos(x))

    Q, R, x, P = 0.01 * np.eye(2), 0.3 * np.eye(2), np.array([1.0, 0]), np.eye(2)
    dynamics = pl.Dynamics(pendulum, Q, jacobian=F if given else None)
    sensor = pl.Sensor(np.sin, R, jacobian=H if given else None)
    track = pl.ExtendedFilter(dynamics, sensor, order=order).run(pl.Estimate(x, P), YS)
    for y, mean, cov in zip(YS, track.mean, track.cov, strict=True):
        x, P = pendulum(x), F(x) @ P @ F(x).T + Q
        K = P @ H(x).T @ np.linalg.inv(H(x) @ P @ H(x).T + R)
        x, P = x + K @ (y - np.sin(x)), P - K @ H(x) @ P
        assert_allclose(mean, x, atol=1e-12 if given else 1e-5)
        assert_allclose(cov, P, atol=1e-12 if given else 1e-5)


def test_numerical_derivatives_far_from_the_origin():
    clock = pl.Sensor(lambda t: np.sin((t - 1.7e9) / 16), 1e-6)
    estimate = pl.ExtendedFilter(pl.Dynamics(same), clock).update(pl.Estimate(1.7e9, 1), 0.5 / 16)
    assert estimate.mean[0] - 1.7e9 == pytest.approx(0.5, abs=1e-3)
    kf = pl.ExtendedFilter(pl.Dynamics(lambda x: [x[0] + x[1], x[1]]), clock)
    cov = kf.predict(pl.Estimate([1.5e11, 0], np.diag([1, 1e-4]))).cov
    assert cov[0, 1] == pytest.approx(1e-4, rel=0.05)


def test_an_exact_constraint_adds_nothing_twice_in_an_ensemble_or_inside_a_sensor():
    inside = pl.Sensor(lambda x, v: [x[0] - 0.7 * x[1], x[1] + v[0]], 1, additive=False)
    still = pl.Dynamics(same)
    for kf in (
        pl.EnsembleFilter(still, inside, members=50),
        pl.Filter("QAUKF", still, inside),
        pl.ExtendedFilter(still, inside),
    ):
        track = kf.run(pl.Estimate([10, 3], [[2, 0.3], [0.3, 1]]), [[0.3, None]] * 10)
        assert_allclose(track.cov[-1], track.cov[0], rtol=1e-6)
        assert_allclose(track.mean[-1], track.mean[0], rtol=1e-6)


def test_the_extended_filter_linearises_in_the_noise_too():
    inside = pl.Sensor(lambda x, v: x * (1 + v / 10), SKEWED, additive=False)
    tangent = pl.Sensor(same, pl.noise.Discrete([-0.3, 1.2], [0.8, 0.2]))
    results = (
        pl.ExtendedFilter(pl.Dynamics(same), s).update(pl.Estimate(3, 1), 4)
        for s in (inside, tangent)
    )
    assert_allclose(*(result.mean for result in results))


@pytest.mark.parametrize("order", [1, 2])
def test_a_large_ensemble_is_the_kalman_filter(order):
    track = pl.EnsembleFilter(*MODEL.models(), order=order, members=40_000).run(MODEL.prior, YS)
    means, covs, *_ = MODEL.filtered(YS)
    assert_allclose(track.mean, means, atol=0.04)
    assert_allclose(track.cov, covs, atol=0.04)


def test_a_quadratic_ensemble_has_the_exact_estimate_and_keeps_its_errors_shape():
    kf = pl.EnsembleFilter(pl.Dynamics(same), pl.Sensor(same, SKEWED), members=200_000)
    posterior = kf.update(pl.Estimate(0, 1), 4)
    assert (posterior.mean[0], posterior.cov[0, 0]) == pytest.approx((2 / 3, 4 / 7), abs=0.01)
    x = np.random.default_rng(5).normal(size=200_000)
    y = x + SKEWED.sample(200_000, rng=6)[:, 0]
    skew = stats.skew(x - 3 / 7 * y + 2 / 21 * (y**2 - 5))
    later = kf.update(kf.predict(posterior), None)
    assert skew < -0.5
    assert stats.skew(kf.members(later)[:, 0]) == pytest.approx(skew, abs=0.1)


def test_an_ensemble_batch_equals_its_single_runs_and_depends_on_the_seed():
    ys = np.stack([YS, -YS, YS[::-1]])
    ys[1, 2], ys[2, 4, 0] = np.nan, np.nan
    kf, other = (pl.EnsembleFilter(*MODEL.models(GAMMA), members=90, seed=seed) for seed in (0, 1))
    batch = kf.run(MODEL.prior, ys)
    for y, mean in zip(ys, batch.mean, strict=True):
        assert_allclose(kf.run(MODEL.prior, y).mean, mean, atol=1e-10)
    assert np.abs(other.run(MODEL.prior, ys).mean - batch.mean).max() > 1e-3


def test_an_ensemble_takes_noise_inside_the_models():
    dynamics = pl.Dynamics(lambda x, w: x + 2 * w, 0.75, additive=False, vectorized=True)
    sensor = pl.Sensor(lambda x, v: x - v, 4, additive=False, vectorized=True)
    track = pl.EnsembleFilter(dynamics, sensor, members=50_000).run(pl.Estimate(0, 1), [2])
    assert (track.mean[0, 0], track.cov[0, 0, 0]) == pytest.approx((1, 2), abs=0.05)


@pytest.mark.parametrize("name", ["UKF", "QUKF", "CCUKF-6", "QACUKF-4", "QEKF"])
@pytest.mark.parametrize("rank", [0, 1, 3])
def test_the_smoother_conditions_on_every_measurement(name, rank):
    root = np.linalg.cholesky(MODEL.Q)[:, :rank]
    model = MODEL._replace(Q=root @ root.T)
    kf = build(name, *model.models())
    track = kf.run(model.prior, np.stack([YS, -YS]))
    before, smoothed = track.mean.copy(), pl.smooth(kf, track)
    means, covs = model.conditioned(-YS)
    assert_allclose(smoothed.mean[1], means, atol=1e-8)
    assert_allclose(smoothed.cov[1], covs, atol=1e-8)
    assert_array_equal(track.mean, before)


def test_the_smoother_uses_each_steps_arguments_and_wraps_angles():
    dynamics = pl.Dynamics(lambda x, turn: x + turn, angles=[0])
    kf, turns = pl.Filter("QUKF", dynamics, pl.Sensor(same, 0.01, angles=[0])), [0.1, 0.3, 0.2]
    track = kf.run(pl.Estimate(2.9, 0.01), [None, None, 3.7 - 2 * np.pi], turn=turns)
    smoothed = pl.smooth(kf, track)
    assert_allclose(smoothed.mean[:, 0], [3.1, 3.4 - 2 * np.pi, 3.6 - 2 * np.pi])
    assert_allclose(smoothed.cov, 0.005)
    with pytest.raises(ValueError, match="already smoothed"):
        pl.smooth(kf, smoothed)


def test_the_smoother_keeps_what_came_before_a_failure():
    kf = pl.Filter("UKF", pl.Dynamics(lambda x: np.where(x > 50, np.nan, x), 1), pl.Sensor(same, 1))
    ys = np.array([[1, 2, 3, 4], [1, 200, 3, 4]])[:, :, None]
    smoothed = pl.smooth(kf, kf.run(pl.Estimate(0, 1), ys))
    assert_allclose(smoothed.mean[1, :2], pl.smooth(kf, kf.run(pl.Estimate(0, 1), ys[1, :2])).mean)
    assert smoothed.failed.tolist() == [[False] * 4, [False, False, True, True]]
