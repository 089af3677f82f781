"""The density filter against quadrature and the Kalman filter, and on readings that go wrong."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import paperlib as pl
from apparatus.field import CASES, score
from kalman import SKEWED, Linear, same
from paperlib.problems import relative
from paperlib.studies import monte_carlo

STILL = pl.Dynamics(same)
BLOCKED = pl.noise.GaussianMixture([0.8, 0.2], [0, 3], [0.09, 4])
PAIRED = pl.noise.GaussianMixture([0.7, 0.3], [[0, 0], [2, 1]], [np.eye(2) / 4, [[2, 1], [1, 2]]])
NOISES = {
    "mixture": BLOCKED,
    "exponential": stats.expon(),
    "uniform": stats.uniform(-2, 4),
    "lognormal": stats.lognorm(1),
    "laplace": stats.laplace(),
    "t": stats.t(3),
    "cauchy": stats.cauchy(),
}
SOME = st.sampled_from([BLOCKED, stats.expon(), stats.cauchy(), SKEWED, 0.5])
each_noise = pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)


def direct(noise, process=None, **options):
    models = pl.Dynamics(same, process, vectorized=True), pl.Sensor(same, noise, vectorized=True)
    return pl.DensityFilter(*models, **options)


def summed(x, weights):
    """The mean, covariance and log of the mass of weighted points (count, n)."""
    mean = weights @ x / weights.sum()
    return mean, (x - mean).T * weights @ (x - mean) / weights.sum(), np.log(weights.sum())


@each_noise
@pytest.mark.parametrize("sigma", [0.02, 1, 30])
def test_one_reading_gives_the_conditional_mean(noise, sigma):
    x = sigma * np.linspace(-9, 9, 600_001)
    for y in 0.01, 1.7:
        weights = stats.norm.pdf(x, 0, sigma) * noise.pdf(y - x) * (x[1] - x[0])
        mean, cov, log = summed(x[:, None], weights)
        found = direct(noise).update(pl.Estimate(0, sigma**2), y)
        assert abs(found.mean - mean) < 5e-3 * np.sqrt(cov)
        assert found.cov == pytest.approx(cov, rel=0.01)
        assert found.log_likelihood == pytest.approx(log, abs=5e-3)


@pytest.mark.parametrize("noise", [PAIRED, stats.multivariate_t([0, 1], [[2, 1], [1, 2]], df=4)])
def test_a_joint_block_gives_the_conditional_mean(noise):
    grid, prior = pl.rules.gauss_hermite(2, 120), pl.Estimate([0, 0], [[1, 0.3], [0.3, 0.5]])
    x, y = grid.points @ np.linalg.cholesky(prior.cov).T, np.array([1.5, -0.5])
    mean, cov, log = summed(x, grid.weights * noise.pdf(y - x))
    found = direct(noise).update(prior, y)
    assert_allclose([*found.mean, *found.cov.ravel()], [*mean, *cov.ravel()], atol=1e-4)
    assert found.log_likelihood == pytest.approx(log, abs=1e-4)


def test_a_missing_component_of_a_joint_block_leaves_its_marginal():
    first = pl.noise.GaussianMixture(PAIRED.weights, [0, 2], [0.25, 2])
    prior = pl.Estimate([0, 0], [[1, 0.3], [0.3, 0.5]])
    alone = direct(PAIRED).update(prior, 1.5, sensor=pl.Sensor(lambda x: x[0], first))
    for y in [1.5, None], [1.5, 1e6]:
        gap = direct(PAIRED).update(prior, y)
        assert_allclose(gap.mean, alone.mean, 1e-5)
        assert gap.rejected == (y[1] is not None)
        assert gap.rejected or gap.log_likelihood == pytest.approx(alone.log_likelihood, 1e-5)


def test_high_orders_of_the_polynomial_approach_it():
    models = STILL, pl.Sensor(same, pl.noise.GaussianMixture([0.7, 0.3], [0, 2], [0.5, 1]))
    prior, ys = pl.Estimate(0, 1), np.linspace(-2, 4, 13)[:, None]
    limit = pl.DensityFilter(*models).update(prior, ys).mean
    rule = lambda n: pl.rules.gauss_hermite(n, 10)  # noqa: E731
    filters = (pl.Filter("PUKF", *models, order=k, rule=rule, guard=False) for k in (1, 3, 8))
    gaps = [np.abs(kf.update(prior, ys).mean - limit).max() for kf in filters]
    assert gaps[0] > gaps[1] > 3 * gaps[2]


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("components", [1, 64])
def test_it_is_the_kalman_filter_and_smoother_on_a_linear_gaussian_model(components):
    model, ys = Linear.random(3, 2), 5 * np.random.default_rng(1).normal(size=(12, 2))
    kf = pl.DensityFilter(*model.models(), components=components)
    track = kf.run(model.prior, ys)
    means, covs, innovations, S = model.filtered(ys)
    for found, right in (track.mean, means), (track.cov, covs), (track.innovation_cov, S):
        assert_allclose(found, right, atol=1e-9)
    logs = [stats.multivariate_normal(cov=s).logpdf(e) for e, s in zip(innovations, S, strict=True)]
    assert_allclose(track.log_likelihood, logs)
    assert_allclose(pl.smooth(kf, track).mean, model.conditioned(ys)[0], atol=1e-8)


@pytest.mark.parametrize("y", [0.5, 3.0])
def test_splitting_follows_a_curved_sensor(y):
    x = np.linspace(-8, 8, 20_001)
    models, prior = (STILL, pl.Sensor(lambda x: x**3, 0.1)), pl.Estimate(0, 1)
    mean, cov, _ = summed(x[:, None], stats.norm.pdf(x) * stats.norm.pdf(y - x**3, 0, 0.1**0.5))
    split, whole = (pl.DensityFilter(*models, components=k).update(prior, y) for k in (64, 1))
    assert abs(split.mean - mean) < 0.05 * np.sqrt(cov) < abs(whole.mean - mean) / 10
    assert split.cov**0.5 == pytest.approx(cov**0.5, rel=0.1)


@given(st.integers(0, 10**6), st.permutations(range(4)), st.lists(SOME, min_size=4, max_size=4))
def test_neither_units_nor_the_order_of_components_matter(seed, order, noises):
    model, ys = Linear.random(3, 4, seed), np.random.default_rng(seed).standard_t(2, (3, 4))
    ys[1, 2] = np.nan

    def run(order, unit):
        noise = pl.noise.Independent(*(noises[j] for j in order))
        sensor = pl.Sensor(lambda x: np.sin(x / unit @ model.H[order].T), noise, vectorized=True)
        dynamics = pl.Dynamics(lambda x: x @ model.F.T, model.Q * unit**2, vectorized=True)
        prior = pl.Estimate(model.prior.mean * unit, model.prior.cov * unit**2)
        return pl.DensityFilter(dynamics, sensor, gate=5).run(prior, ys[:, order]).mean / unit

    assert_allclose(run(list(order), 1e-6), run([0, 1, 2, 3], 1), atol=1e-6)


def test_equal_readings_do_not_let_the_order_in():
    prior = pl.Estimate([0, 0], [[1, 0.6], [0.6, 1]])
    flipped = pl.Sensor(lambda x: x[::-1], BLOCKED)
    results = (direct(BLOCKED).update(prior, [1.2, 1.2], sensor=s) for s in (None, flipped))
    assert_allclose(*(result.mean for result in results))


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("name", ["pendulum", "far radar", "exponential", "lorenz"])
def test_a_batch_equals_its_single_runs(name):
    problem = CASES[name].problem
    kf, ys = pl.DensityFilter(problem.dynamics, problem.sensor), problem.simulate(4)[1][:, :12]
    ys[1, 3], ys[2, 5, 0] = np.nan, np.nan
    batch = kf.run(problem.prior, ys, k=range(12))
    for r, y in enumerate(ys):
        single = kf.run(problem.prior, y, k=range(12))
        for field in "mean", "cov", "log_likelihood", "nis":
            assert_allclose(getattr(batch, field)[r], getattr(single, field), 1e-6, 1e-9)


def test_runs_that_split_and_runs_that_do_not_share_a_batch():
    models = pl.Dynamics(lambda x: x + np.sin(x) / 5, 1e-6), pl.Sensor(lambda x: x**3, stats.t(3))
    kf, whole = pl.DensityFilter(*models), pl.DensityFilter(*models, components=1)
    variances, ys = np.array([1, 1e-6, 0.3, 1e-6]), np.arange(12.0).reshape(4, 3, 1) / 4
    batch = kf.run(pl.Estimate(np.ones((4, 1)), variances[:, None, None]), ys)
    for means, variance, y in zip(batch.mean, variances, ys, strict=True):
        split, unsplit = (each.run(pl.Estimate(1, variance), y).mean for each in (kf, whole))
        assert_allclose(means, split, 1e-9)
        assert np.allclose(means, unsplit, 1e-9) == (variance < 0.1)


def test_a_failed_run_leaves_the_others_alone():
    dynamics = pl.Dynamics(lambda x: np.where(x > 50, np.nan, np.tanh(x) + x), 1, vectorized=True)
    kf, ys = pl.DensityFilter(dynamics, pl.Sensor(np.arctan, BLOCKED)), np.ones((3, 4, 1))
    track = kf.run(pl.Estimate([[0], [100], [0]], [[1]]), ys)
    assert track.failed.all(axis=1).tolist() == [False, True, False]
    assert_allclose(track.mean[2], kf.run(pl.Estimate(0, 1), ys[0]).mean)
    with pytest.raises(pl.FilterError, match="h returned NaN"):
        kf.update(pl.Estimate(0, 1), 1, sensor=pl.Sensor(np.log, BLOCKED))


def test_the_number_of_components_may_change():
    sensor = pl.Sensor(lambda x, at: x - np.asarray(at), BLOCKED)
    kf, prior = pl.DensityFilter(STILL, sensor), pl.Estimate(0, 1)
    ys, at = [[1, 0.5], [], [0.2, 3, -1]], [[0, 1], [], [0, 1, 2]]
    track, estimate = kf.run(prior, ys, sensor_args={"at": at}), prior
    for y, places in zip(ys[::2], at[::2], strict=True):
        estimate = kf.update(
            estimate, y, sensor=pl.Sensor(sensor.h, BLOCKED.iid(len(y))), at=places
        )
    assert_allclose(track.mean[-1], estimate.mean)
    assert kf.expected_reading(prior, at=[0, 1, 2]).cov.shape == (3, 3)


@each_noise
@pytest.mark.parametrize("wild", [-1e200, -1e4, 1e4, 1e200])
def test_one_wild_reading_among_many_spoils_nothing(noise, wild):
    kf = pl.DensityFilter(STILL, pl.Sensor(lambda x: np.repeat(x, 6), noise))
    y = pl.noise.as_noise(noise).sample(6, rng=0)[:, 0]
    with_it, without = (kf.update(pl.Estimate(0, 1), [*y[:5], last]) for last in (wild, None))
    assert_allclose(with_it.mean, without.mean, atol=2e-3)
    assert_allclose(with_it.cov, without.cov, rtol=2e-3)


@pytest.mark.parametrize("noise", [stats.expon(), stats.uniform(), stats.gamma(0.5), SKEWED])
def test_an_impossible_reading_gives_neither_nan_nor_certainty(noise):
    ys = -np.geomspace(0.1, 1e9, 200)[:, None]
    found = direct(noise).update(pl.Estimate(0, 1), ys)
    assert np.abs(found.mean).max() < 7
    assert found.cov.min() > 0.01
    assert not np.isnan(found.log_likelihood).any()


@pytest.mark.parametrize("noise", [1.0, BLOCKED, stats.cauchy()])
def test_the_gate_judges_each_component_by_itself(noise):
    kf, prior = direct(noise, gate=3), pl.Estimate([0, 0], np.eye(2))
    gated, gap = kf.update(prior, [0.5, 1e4]), kf.update(prior, [0.5, None])
    assert (gated.rejected, gap.rejected, gated.order) == (True, False, 1)
    assert_allclose(gated.mean, gap.mean)
    track = kf.run(prior, [[[0.5, 1e4], [None, None]], [[None, None], [-1e4, None]]])
    assert np.argwhere(track.rejected_components).tolist() == [[0, 0, 1], [1, 1, 0]]
    assert gated.rejected_components.tolist() == [False, True]


@pytest.mark.parametrize("noise", [1.0, BLOCKED, stats.t(3)])
def test_a_rejected_reading_keeps_its_likelihood(noise):
    gated, free = (direct(noise, gate=g).update(pl.Estimate(0, 1), 30) for g in (3, np.inf))
    assert (gated.rejected, free.rejected, gated.mean) == (True, False, 0)
    assert gated.log_likelihood == pytest.approx(free.log_likelihood)


def test_the_gate_for_wild_readings_shows_and_can_be_switched_off():
    usual, pure = (direct(BLOCKED, gate=g).update(pl.Estimate(0, 1), 103) for g in (None, np.inf))
    assert (usual.rejected, pure.rejected) == (True, False)
    assert_allclose([usual.mean[0], pure.mean[0]], [0, 100 / (1 + 4)], atol=1e-9)


def test_the_gate_knows_that_a_bounded_noise_and_the_state_add_up():
    found = direct(stats.uniform(-2, 4), gate=3).update(pl.Estimate(0, 0.01), [[2.08], [2.2]])
    assert found.rejected.tolist() == [False, True]


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("failure", ["raises", "NaN"])
def test_a_model_that_is_defined_only_near_the_estimate(vectorized, failure):
    def root(x):
        assert failure == "NaN" or (x > 0).all()
        return np.sqrt(x)

    dynamics = pl.Dynamics(lambda x: 3**0.5 * root(x), 1e-3, vectorized=vectorized)
    kf = pl.DensityFilter(dynamics, pl.Sensor(root, stats.laplace(0, 0.1), vectorized=vectorized))
    x = np.linspace(0, 12, 2001)
    mean, cov, _ = summed(x[:, None], stats.norm.pdf(x, 3, 1.2) * kf.sensor.noise.pdf(1.7 - x**0.5))
    found = kf.update(pl.Estimate(3, 1.44), 1.7)
    assert_allclose([*found.mean, *found.cov[0]], [*mean, *cov[0]], rtol=0.1)
    assert found.guarded
    assert kf.run(pl.Estimate(3, 1.44), [1.7, 1.6, 1.7]).guarded[[0, 2]].tolist() == [True, False]
    with pytest.raises(AssertionError if failure == "raises" else pl.FilterError):
        kf.update(pl.Estimate(-1, 1), 1.7)


@each_noise
def test_the_gate_rejects_its_share_of_good_readings(noise):
    ys = pl.noise.as_noise(noise).sample(20_000, rng=0)
    rejected = direct(noise, gate=2).update(pl.Estimate(0, 1e-8), ys).rejected
    assert rejected.mean() == pytest.approx(2 * stats.norm.sf(2), abs=0.006)


@pytest.mark.parametrize("noise", [*NOISES.values(), SKEWED], ids=[*NOISES, "atoms"])
@pytest.mark.parametrize("jump", [-300, 40])
def test_it_finds_its_way_back(noise, jump):
    """From a bad start in the first run, and from a sudden move in the second."""
    truth = jump * (np.arange(160) >= np.array([[0], [40]]))[..., None]
    ys = truth + pl.noise.as_noise(noise).sample(320, rng=0).reshape(truth.shape)
    track = direct(noise, 0.01).run(pl.Estimate(0, 1), ys)
    assert np.abs(track.mean[:, -1] - jump).max() < 1.5


def test_it_follows_a_manoeuvre():
    problem = CASES["exponential"].problem
    truth, ys = problem.simulate(10)
    turned = truth + np.maximum(np.arange(50) - 10, 0)[:, None] * [-0.8, 0.6, 0, 0]
    ys += problem.sensor.h(turned) - problem.sensor.h(truth)
    track = pl.DensityFilter(problem.dynamics, problem.sensor).run(problem.prior, ys, k=range(50))
    assert np.abs(track.mean - turned)[:, -1, :2].max() < 1.5


@pytest.mark.parametrize("kind", ["samples", "poisson", "blocks"])
def test_other_kinds_of_noise_beat_the_ukf(kind):
    noise = {
        "samples": pl.noise.Empirical(BLOCKED.sample(1000, rng=0)).iid(4),
        "poisson": pl.noise.as_noise(stats.poisson(0.5)).iid(4),
        "blocks": pl.noise.Independent(PAIRED, stats.expon(), 1.0),
    }[kind]
    base = CASES["blocked"].problem
    sensor = pl.Sensor(base.sensor.h, noise, vectorized=True)
    problem = type(base)(base.prior, base.dynamics, sensor, 50, base.args, base.position)
    runs = problem.simulate(30)
    filters = problem.filter("UKF"), pl.DensityFilter(base.dynamics, sensor)
    ukf, ours = (score(problem, kf, *runs) for kf in filters)
    assert ours.rmse < 0.85 * ukf.rmse
    assert (0 if kind == "poisson" else 0.6) < ours.nees.mean() < 1.6  # atoms are widened


def test_noise_inside_the_dynamics_and_an_angle():
    dynamics = pl.Dynamics(lambda x, w: x + 2 * w, 0.0025, additive=False, angles=[0])
    kf = pl.DensityFilter(dynamics, pl.Sensor(same, stats.laplace(scale=1e-3), angles=[0]))
    assert kf.run(pl.Estimate(3.1, 0.01), [-3.1]).mean[0, 0] == pytest.approx(-3.1, abs=1e-3)


def test_relative_motion():
    problem = relative.problem()
    filters = {"density": pl.DensityFilter(problem.dynamics, problem.sensor)}
    (summary,) = monte_carlo(problem, filters, 1000, workers=1).values()
    assert summary.lost == 0
    assert summary.position.effective.mean() <= 0.0146


@pytest.mark.parametrize(
    ("sensor", "message"),
    [
        (pl.Sensor(same, pl.noise.Moments(1, 1, 5)), "no density.*QUKF"),
        (pl.Sensor(np.multiply, 1, additive=False), "adds to h.*QACUKF-4"),
        (pl.Sensor(same, np.eye(2)), "noise has 2 components, but h returns 1"),
    ],
)
def test_what_it_cannot_treat_is_refused_with_an_alternative(sensor, message):
    with pytest.raises(ValueError, match=message):
        pl.DensityFilter(STILL, sensor).update(pl.Estimate(0, 1), 1)


def test_the_chapter_has_every_constant_and_equation_of_the_code():
    root = Path(__file__).parents[3]
    chapter = (root / "notebooks/14_density.py").read_text("utf-8")
    sources = {p.stem: p.read_text("utf-8") for p in root.glob("paperlib/extras/density/*.py")}
    constants = [
        f'"{module}.{name}"'
        for module, text in sources.items()
        for name in re.findall(r"^([A-Z][A-Z_]+) = \d", text, re.MULTILINE)
    ]
    tags = [rf"\tag{{{n}}}" for n in re.findall(r"\((14\.\d+)\)", "".join(sources.values()))]
    assert constants
    assert tags
    assert [each for each in constants + tags if each not in chapter] == []
