"""Each noise model's moments against closed forms, quadrature and its own samples."""

import itertools
import math
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import paperlib as pl
from kalman import SKEWED, random_cov
from paperlib.noise import Discrete, Empirical, Gaussian, GaussianMixture, Independent, as_noise

RNG = np.random.default_rng(0)
COV = random_cov(RNG, 2)
MODELS = {
    "gaussian": Gaussian(COV, mean=[1, -2]),
    "singular": Gaussian([[1, 2], [2, 4]]),
    "atoms": Discrete([[0, 1], [2, 5], [-1, 3]], [0.5, 0.2, 0.3]),
    "samples": Empirical(RNG.gamma(2, size=(300, 2)) @ COV),
    "scalar samples": Empirical(RNG.gamma(2, size=300)),
    "mixture": GaussianMixture([0.8, 0.2], [[0, 0], [3, 1]], [COV, np.eye(2)]),
    "scalar mixture": GaussianMixture([0.8, 0.2], [0, 3], [1, 2]),
    "uniform": as_noise(stats.uniform(2, 3)),
    "poisson": as_noise(stats.poisson(3)),
    "blocks": Independent(SKEWED, stats.gamma(4), 2.0),
}


def powers(dim, degree):
    return [p for p in itertools.product(range(degree + 1), repeat=dim) if sum(p) <= degree]


def summed(points, weights, rows):
    return [weights @ np.prod(points**row, axis=1) for row in rows]


@pytest.mark.parametrize("noise", MODELS.values(), ids=MODELS)
def test_samples_have_the_stated_moments(noise):
    draws, rows = noise.sample(100_000, rng=1) - noise.mean, powers(noise.dim, 4)
    for row in rows:
        terms = np.prod(draws**row, axis=1)
        assert abs(terms.mean() - noise.moment(*row)) <= 4.5 * terms.std() / 100_000**0.5 + 1e-12
    assert_allclose(np.atleast_2d(np.cov(draws.T)), noise.cov, atol=0.03 * noise.cov.max())


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("noise", MODELS.values(), ids=MODELS)
def test_points_match_the_moments_with_positive_weights(noise, order):
    (points, weights), rows = noise.matching_points(order), powers(noise.dim, 2 * order)
    assert weights.min() > 0
    assert len(points) < 100
    assert_allclose(summed(points, weights, rows), [noise.moment(*r) for r in rows], 1e-7, 1e-7)


def test_gaussian_and_mixture_moments_against_a_fine_grid():
    grid, rows = pl.rules.gauss_hermite(2, 8), powers(2, 9)
    wide = grid.points @ np.linalg.cholesky(COV).T
    exact = summed(wide, grid.weights, rows)
    assert_allclose([Gaussian(COV).moment(*row) for row in rows], exact, atol=1e-9)
    points = np.vstack([wide, grid.points + np.array([3, 1])]) - [0.6, 0.2]
    exact = summed(points, np.kron([0.8, 0.2], grid.weights), rows)
    assert_allclose([MODELS["mixture"].moment(*row) for row in rows], exact, atol=1e-9)


def test_closed_forms():
    assert Gaussian(4).moment(20) == 2**20 * math.prod(range(1, 20, 2))
    assert [SKEWED.moment(k) for k in (2, 3, 4)] == pytest.approx([4, 12, 52])
    assert SKEWED.iid(3).moment(3, 0, 4) == pytest.approx(12 * 52)
    far = as_noise(stats.expon(loc=1e9, scale=2))  # its central moments count derangements
    assert [far.moment(k) / 2**k for k in (2, 3, 4, 5, 6)] == pytest.approx([1, 2, 9, 44, 265])
    assert as_noise(stats.t(5)).moment(4) == pytest.approx(25)
    assert as_noise(stats.multivariate_normal([1, 2], COV)).moment(1, 1) == COV[0, 1]


def test_given_moments_serve_as_well_as_their_distribution():
    atoms = MODELS["atoms"]
    v, w = atoms.values - atoms.mean, atoms.probabilities
    third, fourth = np.einsum("k,ka,kb,kc", w, v, v, v), np.einsum("k,ka,kb,kc,kd", w, v, v, v, v)
    given = pl.noise.Moments(atoms.cov, third, fourth, mean=atoms.mean)
    filters = (pl.Filter("QUKF", pl.Dynamics(np.sin), pl.Sensor(np.exp, v)) for v in (atoms, given))
    assert_allclose(*(kf.update(pl.Estimate([0, 0], COV), [2, 3]).mean for kf in filters))


@pytest.mark.parametrize(
    ("frozen", "degree", "standardised"),
    [
        (stats.poisson(1e4), 6, 15 + 25e-4 + 1e-8),
        (stats.gamma(1e4), 6, 15 + 130e-4 + 120e-8),
        (stats.randint(1000, 1002), 8, 1),
        (stats.laplace(), 8, math.factorial(8) / 16),
        (stats.t(9), 8, 7**4 * 105 / (7 * 5 * 3)),
        (stats.arcsine(), 4, 1.5),
        (stats.triang(0.3), 4, 2.4),
        (stats.lognorm(1), 4, np.exp(4) + 2 * np.exp(3) + 3 * np.exp(2) - 3),
        (stats.rv_discrete(values=([-1, 4], [0.8, 0.2])), 3, 1.5),
        (stats.rv_histogram(([1, 1], [0, 1, 2]), density=False), 4, 1.8),
    ],
)
def test_scipy_moments_with_far_means_kinks_and_heavy_tails(frozen, degree, standardised):
    noise = as_noise(frozen)
    assert noise.moment(degree) / noise.moment(2) ** (degree / 2) == pytest.approx(standardised)


def test_noise_on_a_circle():
    angles = np.linspace(-np.pi, np.pi, 20_001)
    expected = np.average(angles**4, weights=np.exp(50 * np.cos(angles)))
    assert as_noise(stats.vonmises(50)).moment(4) == pytest.approx(expected)


def test_densities_against_scipy():
    v, normal = np.random.default_rng(1).normal(size=(4, 3, 2)), stats.multivariate_normal
    assert_allclose(MODELS["gaussian"].logpdf(v), normal([1, -2], COV).logpdf(v))
    mixed = 0.8 * normal([0, 0], COV).pdf(v) + 0.2 * normal([3, 1]).pdf(v)
    assert_allclose(MODELS["mixture"].pdf(v), mixed)
    blocks = stats.expon.logpdf(v[..., 0]) + stats.norm(0, 2).logpdf(v[..., 1])
    assert_allclose(Independent(stats.expon(), 4).logpdf(v), blocks)
    assert_allclose(as_noise(stats.t(3, 1, 2)).iid(2).pdf(v), stats.t(3, 1, 2).pdf(v).prod(axis=-1))
    units = np.array([1e-12, 1e12])
    assert_allclose(Gaussian(COV * np.outer(units, units)).pdf(v * units), Gaussian(COV).pdf(v))


@pytest.mark.parametrize("noise", [Gaussian(2), MODELS["scalar mixture"], MODELS["uniform"]])
def test_a_scalar_density_takes_any_shape_and_any_number(noise):
    for given, shape in {(): (), (0,): (0,), (5,): (5,), (5, 1): (5,), (5, 2): (5, 2)}.items():
        assert noise.logpdf(np.ones(given)).shape == shape
    assert_allclose(noise.logpdf([-np.inf, 1e300, np.nan]), [-np.inf, -np.inf, np.nan])


def test_where_there_is_no_density():
    flat = GaussianMixture([0.5, 0.5], [0, 1], [1, 0])
    names = "singular", "atoms", "samples", "poisson", "blocks"
    for noise in *map(MODELS.get, names), flat, Gaussian(0), pl.noise.Moments(1, 0, 3):
        with pytest.raises(ValueError, match="has no density"):
            noise.logpdf(np.zeros(noise.dim))
    with pytest.raises(ValueError, match=r"v must have shape \(\.\.\., 2\)"):
        Gaussian(COV).pdf([1, 2, 3])


def test_parts_are_read_only():
    mixture, atoms = MODELS["scalar mixture"], MODELS["atoms"]
    parts = mixture.weights, mixture.means, mixture.covs, atoms.values, atoms.probabilities
    assert [part.shape for part in parts] == [(2,), (2, 1), (2, 1, 1), (3, 2), (3,)]
    assert not any(part.flags.writeable for part in parts)


def test_a_model_prints_as_the_call_that_makes_it():
    rng = np.random.default_rng(1)
    models = [MODELS[name] for name in ("gaussian", "singular", "atoms", "mixture")]
    models += [Discrete(rng.random(7), rng.dirichlet(np.ones(7)) + 1e-9) for _ in range(20)]
    models += [Independent(SKEWED.iid(2), 1 / 3), Empirical([1, 2, 4]), Discrete([1], [1])]
    for noise in models:
        again = eval(repr(noise), {"pl": pl})
        assert repr(again) == repr(noise)
        assert (again.cov == noise.cov).all()
        assert (again.sample(5, 0) == noise.sample(5, 0)).all()
    assert repr(Gaussian(2, 1).iid(3)) == "pl.noise.Gaussian(2.0, mean=1.0).iid(3)"
    assert len(repr(MODELS["samples"])) < 50


def test_every_kind_of_model_is_drawn():
    from matplotlib import pyplot

    kinds = [MODELS[name] for name in ("mixture", "scalar samples", "poisson")]
    noise = Independent(*kinds, stats.cauchy(), 0, pl.noise.Moments(1, 0, 3))
    errors = np.random.default_rng(1).normal(size=(50, noise.dim))
    errors[0, :2] = 80, np.nan
    figure = noise.plot(errors)
    pyplot.close(figure)
    assert len(figure.axes) == 2 * noise.dim
    assert figure.axes[0].get_xlim()[1] < 80 < figure.axes[1].get_xlim()[1]
    x, y = figure.axes[2].lines[0].get_data()
    assert_allclose(y, 0.8 * stats.norm(0, COV[1, 1] ** 0.5).pdf(x) + 0.2 * stats.norm(1).pdf(x))
    with pytest.raises(ValueError, match=r"errors must have shape \(count, 7\)"):
        noise.plot(errors.T)


def test_models_are_drawn_without_errors_beside_them():
    from matplotlib import pyplot

    student = stats.multivariate_t([1, 2], np.diag([1, 4]), df=5)
    figure = Independent(pl.noise.Moments(1, 0, 3, mean=7), student).plot()
    pyplot.close(figure)
    assert_allclose(figure.axes[0].lines[0].get_xdata(), 7)
    x, y = figure.axes[4].lines[0].get_data()
    assert_allclose(y, stats.t(5, 2, 2).pdf(x))


def test_heavy_imports_wait_until_they_are_needed():
    script = (
        "import sys, paperlib as pl; pl.noise.fit([1, 2, 4]).logpdf(0);"
        "assert not {'scipy.stats', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
