"""Each kind of distribution in scipy.stats gives the right answers, or the true reason for none."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import paperlib as pl
from kalman import same
from paperlib.noise import Empirical, Independent, as_noise, atoms, is_model, quantiles

GAMMA = stats.make_distribution(stats.gamma)(a=2.0)
SHAPE = np.array([[2, 0.6], [0.6, 1]])
NEWER = {
    "normal": (stats.Normal(mu=1e6, sigma=2), stats.norm(1e6, 2)),
    "uniform": (stats.Uniform(a=2, b=5), stats.uniform(2, 3)),
    "shifted and scaled": (3 * GAMMA + 1, stats.gamma(2, 1, 3)),
    "truncated": (stats.truncate(stats.Normal(), 0.5, 3), stats.truncnorm(0.5, 3)),
    "transformed": (stats.exp(stats.Normal(mu=0, sigma=0.5)), stats.lognorm(0.5)),
    "folded": (stats.abs(stats.Normal()), stats.halfnorm()),
}


def summary(noise):
    """The mean, variance, skewness and excess kurtosis."""
    v = noise.cov[0, 0]
    return noise.mean[0], v, noise.moment(3) / v**1.5, noise.moment(4) / v**2 - 3


@pytest.mark.parametrize(("law", "twin"), NEWER.values(), ids=NEWER)
def test_newer_objects_agree_with_their_classic_twins(law, twin):
    noise, p = pl.Sensor(same, law).noise, [0.1, 0.5, 0.9]
    assert noise.frozen is law
    assert_allclose(summary(noise), twin.stats("mvsk"), 1e-6, 1e-8)
    assert_allclose(quantiles(noise, p), twin.ppf(p))
    assert_allclose(noise.pdf(twin.ppf(p)), twin.pdf(twin.ppf(p)))
    assert stats.kstest(noise.sample(500, 0)[:, 0], twin.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    "law",
    [
        stats.beta(0.3, 0.5, -1, 4),
        stats.f(29, 18),
        stats.gamma(0.05),
        stats.laplace_asymmetric(2, scale=1e-9),
        stats.pareto(4.5, loc=3),
        stats.trapezoid(0.2, 0.8),
        stats.weibull_max(c=2.5, loc=1, scale=2),
        stats.binom(5, 0.3, 0.25),
        stats.dlaplace(0.05),
        stats.skellam(15, 8, loc=-0.5),
        stats.yulesimon(11),
    ],
    ids=lambda law: law.dist.name,
)
def test_classic_laws_against_their_closed_forms(law):
    noise = as_noise(law)
    assert_allclose(summary(noise), np.array(law.stats("mvsk")), 1e-6, 1e-12)
    assert abs(noise.sample(4000, 0).mean() - law.mean()) < 4 * law.std() / 4000**0.5


def test_a_discrete_law_keeps_a_fractional_loc():
    noise = as_noise(stats.bernoulli(0.2, loc=-0.2))
    assert noise.sample(20_000, 0).var() == pytest.approx(0.16, rel=0.03)
    assert_allclose(atoms(noise).values[:, 0], [-0.2, 0.8])
    assert_allclose(atoms(noise).probabilities, [0.8, 0.2])
    listed = as_noise(stats.rv_discrete(values=([-0.5, 0.25], [0.2, 0.8]))(loc=0.1))
    assert_allclose(np.unique(listed.sample(100, 0)), [-0.4, 0.35])
    assert_allclose([listed.mean, atoms(listed).mean], 0.2)
    assert atoms(as_noise(stats.poisson(1e4))).cov[0, 0] == pytest.approx(1e4)
    assert atoms(as_noise(stats.expon())) is None


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="this scipy has no newer discrete laws")
def test_a_newer_discrete_law():
    noise = as_noise(stats.Binomial(n=10, p=0.2))
    assert_allclose(summary(noise), stats.binom(10, 0.2).stats("mvsk"))
    assert_allclose(atoms(noise).probabilities, stats.binom(10, 0.2).pmf(range(11)))


def test_a_histogram_far_from_zero():
    law = stats.rv_histogram(([1, 2, 1], 1e5 + np.array([0, 0.01, 0.02, 0.03])), density=False)
    assert as_noise(law).cov[0, 0] == pytest.approx(1e-4 * (1 / 2 + 1 / 12))


@pytest.mark.parametrize("bins", [30, 1000])
def test_a_histogram_has_every_moment(bins):
    counts, edges = np.histogram(np.random.default_rng(0).lognormal(size=2000), bins)
    noise = as_noise(stats.rv_histogram((counts, edges), density=False))
    for k in range(2, 7):
        within = np.diff((edges - noise.mean) ** (k + 1)) / (k + 1) / np.diff(edges)
        assert noise.moment(k) == pytest.approx(counts @ within / 2000)


@pytest.mark.parametrize("second", [stats.Normal(mu=1e3, sigma=0.1), stats.Uniform(a=999, b=1001)])
def test_a_mixture_with_a_far_narrow_part(second):
    noise = as_noise(stats.Mixture([stats.Normal(), second], weights=[0.99, 0.01]))
    assert noise.mean[0] == pytest.approx(10)
    assert noise.cov[0, 0] == pytest.approx(0.99 + 0.01 * second.variance() + 9900)


@pytest.mark.parametrize("dim", [1, 2])
def test_a_kernel_estimate(dim):
    rng = np.random.default_rng(0)
    kde = stats.gaussian_kde(rng.gamma(2, size=(dim, 2000)), weights=rng.random(2000))
    noise, v = as_noise(kde), rng.gamma(2, size=(700, dim))
    assert is_model(kde)
    assert_allclose(noise.logpdf(v), kde.logpdf(v.T))
    assert_allclose(noise.cov, np.cov(kde.dataset, aweights=kde.weights, ddof=0) + kde.covariance)
    assert_allclose(noise.sample(50_000, 0).var(axis=0), noise.cov.diagonal(), 0.04)


def test_multivariate_t():
    law = stats.multivariate_t([1, 2], SHAPE, df=9)
    noise, along = as_noise(law), np.array([1, -2])
    draws = noise.sample(2000, 0)
    assert_allclose(noise.logpdf(draws), law.logpdf(draws))
    assert_allclose(noise.cov, SHAPE * 9 / 7)
    assert noise.moment(4, 0) == pytest.approx(stats.t(9, scale=2**0.5).moment(4))
    projected = stats.t(9, law.loc @ along, (along @ SHAPE @ along) ** 0.5)
    assert stats.kstest(draws @ along, projected.cdf).pvalue > 0.01


def test_an_angle_is_sampled_about_its_mean_and_has_one_turn_of_density():
    noise = as_noise(stats.vonmises(20, loc=3))
    assert noise.sample(2000, 0).mean() == pytest.approx(noise.mean[0], abs=0.02)
    assert integrate.quad(noise.pdf, -9, 15, points=[3])[0] == pytest.approx(1)


@pytest.mark.parametrize(
    "law",
    [
        stats.cauchy(),
        stats.t(2),
        stats.make_distribution(stats.t)(df=2.0),
        stats.multivariate_t([0, 0], SHAPE, df=2),
    ],
)
def test_without_a_variance_only_moments_are_refused(law):
    one = pl.Sensor(same, law).noise
    for noise in one, one.iid(2), Independent(law, 1.0):
        assert np.isfinite(noise.logpdf(noise.sample(5, 0))).all()
        assert not noise.is_zero
        assert not noise.is_gaussian
        for ask in lambda n: n.root, lambda n: n.cov, lambda n: n.moment_table(2):
            with pytest.raises(ValueError, match=r"too heavy.*pl\.DensityFilter"):
                ask(noise)


def test_a_density_that_loses_its_digits_is_not_integrated():
    law = stats.tukeylambda(-0.3)  # it has no moment 4, but scipy's density hides that
    assert as_noise(law).cov[0, 0] == pytest.approx(law.var())
    with pytest.raises(ValueError, match="no moment 4"):
        as_noise(law).moment(4)


def test_a_mean_without_a_variance():
    assert Independent(stats.t(2, loc=3), 1.0).mean.tolist() == [3, 0]


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        (stats.gamma, "gamma is a family"),
        (stats.Normal, "Normal is a family"),
        (stats.multivariate_normal, "multivariate_normal is a family"),
        (stats.norm([0, 1]), "arrays for parameters"),
        (stats.Normal(mu=[0, 1], sigma=1), "arrays for parameters"),
        (stats.gamma(-1), "outside its domain"),
        (stats.norm(0, 0), "outside its domain"),
        (stats.norm(np.nan), "outside its domain"),
        (stats.Uniform(a=1, b=0), "outside its domain"),
        (stats.dirichlet([1, 2]), "no higher moments of dirichlet"),
        (stats.wishart(3, SHAPE), "no higher moments of wishart"),
    ],
)
def test_refusals_name_the_cause(law, cause):
    assert is_model(law)
    with pytest.raises(ValueError, match=cause):
        as_noise(law)


def test_functions_and_matrices_are_not_models():
    assert not any(map(is_model, [same, np.diag, SHAPE, 1.0, None]))


@pytest.mark.parametrize("broken", [False, True])
def test_the_thinning_of_samples_is_checked(broken, monkeypatch):
    if broken:
        monkeypatch.setattr("scipy.optimize.nnls", lambda a, b, **_: (np.arange(300.0), 0.0))
    noise = Empirical(np.random.default_rng(22).gamma(2, size=(300, 2)))
    kf = pl.Filter("AUKF", pl.Dynamics(same, noise), pl.Sensor(same, np.eye(2)))
    predicted = kf.predict(pl.Estimate([0, 0], np.eye(2)))
    assert_allclose(predicted.cov.diagonal(), [2.698, 3.139], atol=1e-3)
