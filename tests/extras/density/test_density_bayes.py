"""When its model is right, the density filter agrees with Bayes' rule on a grid."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import paperlib as pl
from apparatus.field import FIVE, score
from apparatus.grid import grid_filter, moments
from kalman import same
from paperlib import studies

Mixture = pl.noise.GaussianMixture
SENSOR_NOISES = {
    "Gaussian": lambda size: size**2,
    "t": lambda size: stats.t(3, scale=size),
    "Laplace": lambda size: stats.laplace(scale=size),
    "uniform": lambda size: stats.uniform(-2 * size, 4 * size),
    "exponential": lambda size: stats.expon(scale=2 * size),
    "blocked": lambda size: Mixture([0.8, 0.2], [0, 4 * size], [size**2, 4 * size**2]),
    "twin": lambda size: Mixture([0.5, 0.5], [-2 * size, 2 * size], [size**2 / 4] * 2),
}
PROCESS_NOISES = {
    "Gaussian": lambda size: size**2,
    "jumps": lambda size: Mixture([0.95, 0.05], [0, 0], [size**2 / 2, 16 * size**2]),
    "t": lambda size: stats.t(4, scale=size),
    "gamma": lambda size: stats.gamma(2, loc=-2 * size, scale=size),
}
ONE_TO_ONE = {"direct": same, "cubic": lambda x: x + x**3 / 20}
CURVES = ONE_TO_ONE | {"tanh": lambda x: 3 * np.tanh(x / 2), "even": lambda x: (x - 1) ** 2 / 4}


def filtered(f, process, h, noise, **options):
    models = pl.Dynamics(f, process, vectorized=True), pl.Sensor(h, noise, vectorized=True)
    return pl.DensityFilter(*models, **options)


def gaps(track, mean, sigma):
    """The RMS of the mean's error in sigmas, and of the logarithm of the ratio of sigmas."""
    found = (track.mean[..., 0] - mean) / sigma, np.log(track.cov[..., 0, 0] / sigma**2) / 2
    return np.sqrt(np.mean(np.square(found), axis=(1, 2)))


@pytest.mark.parametrize("seed", range(24))
def test_random_scalar_models(seed):
    """Every fourth has a prior that is very wide, and every sixth runs for 600 steps."""
    rng, wide = np.random.default_rng([seed, 18]), seed % 4 == 0
    runs, steps = (1, 600) if seed % 6 == 1 else (6, 40)

    def draw(table):
        return table[rng.choice(list(table))]

    process = draw(PROCESS_NOISES)(rng.uniform(0.1, 0.5))
    noise, h = draw(SENSOR_NOISES)(rng.uniform(0.3, 1)), draw(ONE_TO_ONE if wide else CURVES)
    decay, bend = rng.uniform(0.7, 0.9), 0 if wide else rng.choice([0, 0.4])
    kf = filtered(lambda x: decay * x + bend * np.sin(x), process, h, noise)

    state, ys = rng.normal(size=(runs, 1)), np.empty((runs, steps, 1))
    for step in range(steps):
        state = kf.dynamics.f(state) + kf.dynamics.noise.sample(runs, rng)
        ys[:, step] = h(state) + kf.sensor.noise.sample(runs, rng)
    x = np.linspace(-16, 16, 1001)
    moves = kf.dynamics.noise.pdf((x - kf.dynamics.f(x[:, None]))[..., None])
    predicted = np.ones(len(x)) if wide else stats.norm.pdf(x) @ moves
    right = moments(x, grid_filter(kf.dynamics, kf.sensor, x, predicted, ys))

    track = kf.run(pl.Estimate(0, 1e10 if wide else 1), ys)
    assert gaps(track, *right).max() < 0.15
    assert not (track.restarted | track.rejected).any()


@pytest.mark.parametrize("variance", [1, 1e10])
@pytest.mark.parametrize(
    ("name", "bound"), [("t", 0.1), ("blocked", 0.1), ("twin", 0.1), ("Laplace", 0.25)]
)
def test_a_constant(name, bound, variance):
    kf = filtered(same, None, same, SENSOR_NOISES[name](1))
    ys, x = kf.sensor.noise.sample(4 * 150, rng=0).reshape(4, 150, 1), np.linspace(-30, 30, 4001)
    logs = kf.sensor.noise.logpdf((ys - x)[..., None]).cumsum(axis=1) - x**2 / variance / 2
    mass = np.exp(logs - logs.max(axis=2, keepdims=True))
    right = moments(x, mass / mass.sum(axis=2, keepdims=True))
    assert gaps(kf.run(pl.Estimate(0, variance), ys), *right).max() < bound


@pytest.mark.parametrize("name", ["exponential", "uniform"])
def test_a_constant_behind_noise_with_an_edge_stays_consistent(name):
    """Four Gaussians cannot hold such a posterior closely, and one becomes far too sure."""
    kf = filtered(same, None, lambda x: x.repeat(2, -1), SENSOR_NOISES[name](0.5))
    truth = np.random.default_rng(0).normal(size=(40, 1, 1))
    track = kf.run(pl.Estimate(0, 1), truth + kf.sensor.noise.sample(4000, 1).reshape(40, 50, 2))
    assert 0.5 < np.mean((track.mean - truth)[..., 0] ** 2 / track.cov[..., 0, 0]) < 2


def test_nothing_widens_a_state_when_nothing_is_wrong():
    kf = filtered(same, None, same, Mixture([0.5, 0.5], [0, 0], [1, 1.0001]))
    track = kf.run(pl.Estimate(0, 100), [0] * 1000 + [2, -2, 2, -2])
    assert track.cov[-1, 0, 0] ** 0.5 == pytest.approx(1004**-0.5, rel=1e-3)


def test_sigma_keeps_falling_over_a_long_run():
    kf, steps = filtered(same, None, same, stats.t(3)), 3000
    track = kf.run(pl.Estimate(0, 100), kf.sensor.noise.sample(steps, rng=0))
    information = (3 + 1) / (3 + 3)  # Fisher's, of one reading
    assert track.cov[-1, 0, 0] * information * steps == pytest.approx(1, abs=0.1)


def test_understated_noise_costs_little_more_than_in_a_ukf():
    rng = np.random.default_rng(0)
    kf = filtered(same, 1e-4, same, pl.noise.fit(rng.normal(0, 0.5, 1000)))
    truth = rng.normal(0, 0.01, (30, 600, 1)).cumsum(axis=1)
    ys = truth + rng.normal(size=truth.shape)
    ours, ukf = (
        np.sqrt(np.mean((each.run(pl.Estimate(0, 1), ys).mean - truth)[:, 100:] ** 2))
        for each in (kf, pl.Filter("UKF", kf.dynamics, kf.sensor))
    )
    assert ours < 1.2 * ukf


@pytest.mark.parametrize("variance", [1e4, 1e10, 1e16])
@pytest.mark.parametrize("noise", [stats.laplace(), stats.expon(), SENSOR_NOISES["blocked"](1)])
def test_under_a_wide_prior_one_reading_leaves_the_noise(noise, variance):
    found = filtered(same, None, same, noise).update(pl.Estimate(0, variance), 3)
    noise = pl.noise.as_noise(noise)
    assert_allclose([*found.mean, *found.cov[0]], [3 - noise.mean[0], *noise.cov[0]], rtol=3e-3)


@pytest.mark.parametrize(
    "noise", [stats.chi2(1, loc=-1), stats.chi2(1, loc=1e6), stats.beta(0.5, 0.5, loc=3)]
)
def test_a_wide_prior_and_a_density_with_a_pole(noise):
    ys = noise.mean() + np.random.default_rng(0).normal(0, 1e3, (200, 1))
    found = filtered(same, None, same, noise).update(pl.Estimate(0, 1e6), ys)
    assert_allclose(found.cov**0.5, noise.std(), rtol=0.01)


@pytest.mark.parametrize("variance", [1, 1e10, 1e12, 1e16])
def test_a_wide_prior_and_two_gauges_with_joint_noise(variance):
    noise = Mixture([0.7, 0.3], [[0, 0], [1e-3, 0]], np.array([np.eye(2), [[4, 1], [1, 2]]]) / 1e6)
    x, y = 5 + np.linspace(-0.02, 0.02, 2001), np.array([5, 5.001])
    mass = noise.pdf(y - x[:, None]) * np.exp(-(x**2) / variance / 2)
    mean, sigma = moments(x, mass / mass.sum())
    found = filtered(same, None, lambda x: x.repeat(2, -1), noise).update(
        pl.Estimate(0, variance), y
    )
    assert abs(found.mean - mean) < 1e-3 * sigma
    assert found.cov**0.5 == pytest.approx(sigma, rel=1e-3)


@pytest.mark.parametrize("variance", [1e2, 1e6, 1e10])
@pytest.mark.parametrize("name", [*CURVES])
def test_a_wide_prior_and_a_curved_sensor(name, variance):
    x, h = np.linspace(-20, 20, 8001), CURVES[name]
    mass = np.exp(-(x**2) / variance / 2) * stats.norm.pdf(1.5 - h(x), scale=0.2)
    mean, sigma = moments(x, mass / mass.sum())
    found = filtered(same, None, h, 0.04).update(pl.Estimate(0, variance), 1.5)
    assert abs(found.mean - mean) < 0.25 * sigma
    assert found.cov**0.5 == pytest.approx(sigma, rel=0.2)


def test_two_peaks_are_kept_until_a_reading_tells_them_apart():
    kf = filtered(same, 1e-4, lambda x: x**2, 0.01)
    track = kf.run(pl.Estimate(0, 4), [4] * 10)
    for step in 0, -1:
        parts = track[step].mixture
        assert len(parts.weights) <= 4
        assert parts.weights @ np.abs(np.abs(parts.means[:, 0]) - 2) < 0.02
        assert parts.weights @ (parts.means[:, 0] > 0) == pytest.approx(0.5, abs=0.02)
        assert_allclose([parts.mean, *parts.cov], [track.mean[step], *track.cov[step]], atol=1e-9)
    told = kf.update(track[-1], -1.8, sensor=pl.Sensor(same, 0.25))
    assert told.mean == pytest.approx(-2, abs=0.02)
    assert told.cov < 0.03**2
    one = filtered(same, 1e-4, lambda x: x**2, 0.01, hypotheses=1).run(pl.Estimate(0, 4), [4])
    assert len(one[-1].mixture.weights) == 1


BEST_KNOWN = dict(zip(FIVE, [0.451, 0.303, 0.199, 0.344, 273], strict=True))


@pytest.mark.parametrize("name", FIVE)
def test_problems_that_one_gaussian_cannot_hold(name):
    problem, runs = FIVE[name]
    kf = pl.DensityFilter(problem.dynamics, problem.sensor)
    found = score(problem, kf, *problem.simulate(runs))
    assert found.rmse < 1.1 * BEST_KNOWN[name]
    assert 0.6 < found.nees.mean() < 2


def kicks(kind):
    """Rare large accelerations, as singular noise on position and velocity."""
    exact, law = FIVE["manoeuvres glint"].problem.dynamics.noise, stats.t(2.5, scale=0.04)
    if kind == "samples":
        return exact, pl.Dynamics(coast, pl.noise.Empirical(exact.sample(3000, 0)), vectorized=True)
    if kind == "an argument":
        moves = pl.Dynamics(
            lambda x, a: coast(x) + a * [0.5, 1], law, additive=False, vectorized=True
        )
        return pl.noise.Empirical(law.rvs((9999, 1), random_state=0) * [0.5, 1]), moves
    noise = {
        "blocks": pl.noise.Independent(0.0, law),
        "multivariate t": stats.multivariate_t([0, 0], 1e-3 * np.eye(2), df=2.5),
    }[kind]
    return pl.noise.as_noise(noise), pl.Dynamics(coast, noise, vectorized=True)


def coast(x):
    return x @ np.tri(2)


@pytest.mark.parametrize("kind", ["samples", "an argument", "blocks", "multivariate t"])
def test_the_process_noises_shape_is_used_however_it_is_given(kind):
    (real, dynamics), sensor = kicks(kind), pl.Sensor(lambda x: x[..., :1], 0.25, vectorized=True)
    gaussian, prior = pl.Dynamics(coast, real.cov, vectorized=True), pl.Estimate([0, 0], np.eye(2))
    truth, ys = studies.Problem(prior, pl.Dynamics(coast, real), sensor, 60).simulate(60)
    ours, plain = (pl.DensityFilter(d, sensor).run(prior, ys) for d in (dynamics, gaussian))
    assert np.std((ours.mean - truth)[..., 0]) < np.std((plain.mean - truth)[..., 0])
    assert ours.log_likelihood.mean() > plain.log_likelihood.mean() + 0.003


def test_process_noise_with_no_variance():
    kf = filtered(same, stats.cauchy(scale=0.01), same, 1)
    track = kf.run(pl.Estimate(0, 1), [0] * 20 + [300] * 5)
    assert_allclose(track.mean[19:, 0], [0] + [300] * 5, atol=0.5)
    assert_allclose(pl.smooth(kf, track).mean[:, 0], [0] * 20 + [300] * 5, atol=1)


@pytest.mark.parametrize("name", FIVE)
def test_the_smoother_improves_on_the_filter(name):
    problem = FIVE[name].problem
    kf, (truth, ys) = pl.DensityFilter(problem.dynamics, problem.sensor), problem.simulate(30)
    track = kf.run(problem.prior, ys, **problem.args)
    smoothed = pl.smooth(kf, track)
    before, after = (np.std((each.mean - truth)[..., 0]) for each in (track, smoothed))
    assert after < before
    assert studies.nees(smoothed, truth).mean() / truth.shape[2] < 2
