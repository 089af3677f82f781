"""A gap gives the density filter the same result as blank rows and as one long step."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import paperlib as pl
from apparatus.field import CASES
from kalman import same
from paperlib.compat.filterpy import MerweScaledSigmaPoints, UnscentedKalmanFilter
from paperlib.studies import nees

GAP = 20  # steps
PRIOR = pl.Estimate([1, 0], np.diag([0.02, 0.002]) ** 2)


def swirl(x, dt=1):
    """Turn about the origin, faster nearer it, as an orbit does. Other states stay as they are."""
    z = x[..., 0] + 1j * x[..., 1]
    z = z * np.exp(0.2j * dt * np.abs(z) ** -1.5)
    return np.concatenate([z.real[..., None], z.imag[..., None], x[..., 2:]], axis=-1)


def orbit(n=2, additive=True):
    def noise(dt=1):
        return 1e-12 * dt * np.eye(n)

    f = swirl if additive else lambda x, w, dt=1: swirl(x, dt) + w
    dynamics = pl.Dynamics(f, noise, additive=additive, vectorized=True)
    return pl.DensityFilter(dynamics, pl.Sensor(lambda x: x[..., :1], 1e-6, vectorized=True))


def tracked(runs):
    """The truth at a reading after the gap, that reading, and the same with the blank rows."""
    rng = np.random.default_rng(0)
    truth = swirl(rng.multivariate_normal(PRIOR.mean, PRIOR.cov, (runs, 1)), GAP)
    ys = truth[..., :1] + rng.normal(0, 1e-3, (runs, 1, 1))
    return truth, ys, np.concatenate([np.full((runs, GAP - 1, 1), np.nan), ys], axis=1)


@pytest.mark.parametrize(("n", "additive"), [(2, True), (2, False), (9, True), (5, False)])
def test_blank_rows_are_one_long_step(n, additive):
    (truth, ys, rows), kf = tracked(40), orbit(n, additive)
    cov = np.eye(n)
    cov[:2, :2] = PRIOR.cov
    prior = pl.Estimate(np.eye(n)[[0] * 40], cov)
    long, blank = kf.run(prior, ys, dt=GAP), kf.run(prior, rows)[-1:]
    errors = [np.std(track.mean[..., :2] - truth) for track in (long, blank)]
    variances = [track.cov[..., 1, 1].mean() for track in (long, blank)]
    assert errors[1] == pytest.approx(errors[0], rel=0.25)
    assert variances[1] == pytest.approx(variances[0], rel=0.25)


@pytest.mark.parametrize("additive", [True, False])
def test_the_smoother_crosses_a_gap_as_it_does_one_long_step(additive):
    (_, ys, rows), kf = tracked(40), orbit(2, additive)
    first = np.full((40, 1, 1), 1.0)
    wide = pl.Sensor(kf.sensor.h, 1.0, vectorized=True)  # a first reading that says little
    smoothed = []
    for later, dt in (ys, [0, GAP]), (rows, [0] + [1] * GAP):
        sensors = [wide] + [kf.sensor] * later.shape[1]
        track = kf.run(PRIOR, np.concatenate([first, later], axis=1), sensor=sensors, dt=dt)
        smoothed.append(pl.smooth(kf, track)[0])
    long, blank = smoothed
    sigma = np.sqrt(long.cov.diagonal(0, 1, 2))
    assert np.std((blank.mean - long.mean) / sigma) < 0.25
    assert_allclose(np.sqrt(blank.cov.diagonal(0, 1, 2)).mean(axis=0), sigma.mean(axis=0), 0.25)


@pytest.mark.parametrize("name", ["growth", "lorenz", "manoeuvres glint"])
def test_the_smoother_helps_across_gaps_that_one_gaussian_cannot_span(name):
    problem = CASES[name].problem
    truth, ys = (each[:, :24] for each in problem.simulate(15))
    ys[:, np.arange(24) % 4 < 3] = np.nan
    kf = pl.DensityFilter(problem.dynamics, problem.sensor)
    track = kf.run(problem.prior, ys, k=range(24))
    smoothed = pl.smooth(kf, track)
    assert np.std(smoothed.mean - truth) < np.std(track.mean - truth)
    assert nees(smoothed, truth).mean() / truth.shape[2] < 1.5


def test_a_gap_is_the_same_however_it_is_run():
    (_, _, rows), kf = tracked(3), orbit()
    rows[0, 7], rows[1, ::2, 0] = 0.0, np.cos(0.2 * np.arange(1, GAP, 2))
    batch = kf.run(PRIOR, rows)
    for run, ys in enumerate(rows):
        estimate = PRIOR
        for y in ys:
            estimate = pickle.loads(pickle.dumps(kf.predict(estimate)))
            estimate = estimate if np.isnan(y) else kf.update(estimate, y)
        single = kf.run(PRIOR, ys)
        for found in estimate, single[-1], kf.run(single[10], ys[11:])[-1]:
            assert_allclose(found.mean, batch.mean[run, -1], atol=1e-8)
            assert_allclose(found.cov, batch.cov[run, -1], rtol=1e-4)


@pytest.mark.parametrize("q", [1e-6, 0.05, 0.5])
def test_process_noise_in_a_gap_adds_its_variance_and_no_skew(q):
    """For a standard x, y = x²/4 + ... has E[x² δy] = 1/2, whatever is then added to either."""

    def f(x, bend):
        return x + bend * x[..., :1] ** 2 * [0, 1 / 4]

    dynamics = pl.Dynamics(f, lambda bend: (1 - bend) * q * np.eye(2), vectorized=True)
    kf = pl.DensityFilter(dynamics, pl.Sensor(same, 1))
    estimate = pl.Estimate([0, 0], np.diag([1 - q, 1]))
    for bend in 0, 1, 0:
        estimate = kf.predict(estimate, bend=bend)
    assert_allclose(estimate.cov, np.diag([1 + q, 1 + 1 / 8 + 2 * q]), atol=1e-4)
    skew = kf.expected_reading(estimate, sensor=pl.Sensor(lambda x: x[0] ** 2 * (x[1] - 1 / 4), 1))
    assert skew.mean == pytest.approx(1 / 2, rel=0.15)


@pytest.mark.parametrize("name", ["growth", "lorenz", "manoeuvres glint"])
def test_a_long_gap_stays_small_and_consistent(name):
    problem = CASES[name].problem
    truth, ys = problem.simulate(6)
    ys[:, 2:] = np.nan
    kf = pl.DensityFilter(problem.dynamics, problem.sensor)
    track = kf.run(problem.prior, ys[:, :40], k=range(40))
    assert max(len(each.weights) for k in range(3, 40) for each in track[k].mixture) <= 64
    assert 0.4 < nees(track, truth[:, :40]).mean() / truth.shape[2] < 2


def test_the_drop_ins_reduce_the_sum_at_every_step():
    """A reading that says nothing makes the library's filter do the same."""
    dropped = UnscentedKalmanFilter(
        2, 1, 1.0, lambda x: x[:1], swirl, MerweScaledSigmaPoints(2, 1, 0, 1), density=True
    )
    dropped.x, dropped.P, dropped.Q = PRIOR.mean.copy(), PRIOR.cov.copy(), 1e-12 * np.eye(2)
    kf, estimate, blind = orbit(), PRIOR, pl.Sensor(lambda x: 0 * x[0], 1)
    for _ in range(GAP):
        dropped.predict()
        estimate = kf.update(kf.predict(estimate), 0, sensor=blind)
    assert_allclose(dropped.P, estimate.cov, rtol=1e-4)


@pytest.mark.parametrize("steps", [1, 10])
def test_an_angle_that_spreads_over_several_turns(steps):
    def f(x, dt):
        return x + dt * np.sqrt(398600.4418 / x[..., :1] ** 3) * [0, 1]

    kf = pl.DensityFilter(pl.Dynamics(f, angles=[1], vectorized=True), pl.Sensor(same, stats.t(3)))
    estimate = pl.Estimate([7000, 0], np.diag([400, 1e-8]))
    for _ in range(steps):
        estimate = kf.predict(estimate, dt=864_000 / steps)
    sigma = np.sqrt(estimate.cov.diagonal())
    assert sigma[1] == pytest.approx(3.99, abs=0.01)
    assert estimate.cov[0, 1] / sigma.prod() == pytest.approx(-1, abs=1e-3)
