"""States and sensors that play no part leave the density filter's other states alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import paperlib as pl
from apparatus.random_models import random_model
from kalman import same
from paperlib.extras.density import update
from paperlib.studies import Problem

ANCHORS = np.random.default_rng(0).uniform(-50, 50, (5, 3))


def model(seed):
    """A random curved model, or for the last seeds a constant behind noise that is not Gaussian."""
    if seed < 6:
        return random_model(seed, steps=8)[1]
    sensor = pl.Sensor(same, [stats.t(3), stats.uniform()][seed - 6], vectorized=True)
    return Problem(pl.Estimate(0, 4), pl.Dynamics(same, 1e-4, vectorized=True), sensor, 8)


def moved_by_idle_states(seed, count, idle_noise=None):
    """The RMS move in the model's states, in sigmas. A sensor may read the first idle state."""
    problem, rng = model(seed), np.random.default_rng(seed)
    n, (_, ys) = len(problem.prior.mean), problem.simulate(3)
    alone = pl.DensityFilter(problem.dynamics, problem.sensor).run(problem.prior, ys)
    own = np.sort(rng.permutation(n + count)[:n])
    idle = np.setdiff1d(np.arange(n + count), own)
    read = idle[: idle_noise is not None]

    def f(x):
        moved = x / 2
        moved[..., own] = problem.dynamics.f(x[..., own])
        return moved

    def h(x):
        return np.concatenate([problem.sensor.h(x[..., own]), x[..., read]], axis=-1)

    mean, (P, Q), noise = (
        np.zeros(n + count),
        np.tile(np.eye(n + count), (2, 1, 1)),
        problem.sensor.noise,
    )
    mean[own], P[np.ix_(own, own)] = problem.prior.mean, problem.prior.cov
    Q[np.ix_(own, own)] = problem.dynamics.noise.cov
    if len(read):
        noise = pl.noise.Independent(noise, idle_noise)
        ys = np.concatenate([ys, rng.normal(0, 1.5, (3, 8, 1))], axis=2)
    kf = pl.DensityFilter(pl.Dynamics(f, Q, vectorized=True), pl.Sensor(h, noise, vectorized=True))
    moves = kf.run(pl.Estimate(mean, P), ys).mean[..., own] - alone.mean
    return np.sqrt(np.mean(moves**2 / alone.cov.diagonal(0, -2, -1)))


@pytest.mark.parametrize("count", [1, 9])
@pytest.mark.parametrize("seed", range(8))
def test_an_idle_state_moves_the_others_little(seed, count):
    assert moved_by_idle_states(seed, count) < 0.1


@pytest.mark.parametrize("noise", [1.0, stats.t(3)], ids=["Gaussian", "t"])
@pytest.mark.parametrize("seed", range(8))
def test_a_sensor_of_an_idle_state_moves_the_others_little(seed, noise):
    assert moved_by_idle_states(seed, 1, noise) < 0.1


def first_fix(n, runs, **options):
    """The errors, sigmas and estimate of the last three of n states, from five ranges."""

    def ranges(x):
        return np.linalg.norm(x[..., None, -3:] - ANCHORS, axis=-1)

    rng = np.random.default_rng(1)
    truth, sensor = rng.uniform(-50, 50, (runs, 3)), pl.Sensor(ranges, 0.01, vectorized=True)
    prior = pl.Estimate(np.zeros(n), np.diag([1] * (n - 3) + [1e6] * 3))
    kf = pl.DensityFilter(pl.Dynamics(same), sensor, **options)
    found = kf.update(prior, ranges(truth) + rng.normal(0, 0.1, (runs, 5)))
    errors = np.linalg.norm(found.mean[:, -3:] - truth, axis=1)
    return errors, np.sqrt(np.trace(found.cov[:, -3:, -3:], axis1=1, axis2=2)), found


@pytest.mark.parametrize("n", [3, 15])
def test_a_first_fix_under_a_wide_prior(n):
    errors, sigmas, found = first_fix(n, 2)
    assert errors.max() < 0.4
    assert sigmas.max() < 0.4
    assert not found.guarded.any()
    assert_allclose(found.cov[0, : n - 3, : n - 3], np.eye(n - 3), atol=0.02)


@pytest.mark.parametrize(("rounds", "components"), [(2, 64), (4, 64), (30, 3), (30, 8)])
def test_an_update_that_falls_short_says_so_and_stays_wide(monkeypatch, rounds, components):
    monkeypatch.setattr(update, "MOST_ROUNDS", rounds)
    errors, sigmas, found = first_fix(3, 10, components=components)
    assert errors.max() > 1
    assert found.guarded[errors > 1].all()
    assert (errors < 4 * sigmas).all()


@pytest.mark.parametrize("n", [2, 12])
def test_a_product_of_two_states_among_many(n):
    """No point on an axis sees this sensor at all."""
    kf = pl.DensityFilter(pl.Dynamics(same), pl.Sensor(lambda x: x[-1] * x[-2], 1))
    reading = kf.expected_reading(pl.Estimate(np.zeros(n), 2 * np.eye(n)))
    assert_allclose([*reading.mean, *reading.cov[0]], [0, 5], atol=1e-9)


def test_squares_of_more_states_than_the_fine_points_cover():
    kf = pl.DensityFilter(pl.Dynamics(same), pl.Sensor(lambda x: x @ x, 1))
    reading = kf.expected_reading(pl.Estimate(np.zeros(12), np.eye(12)))
    assert_allclose([*reading.mean, *reading.cov[0]], [12, 2 * 12 + 1])  # χ², plus the noise
