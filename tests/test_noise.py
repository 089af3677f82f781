"""Each noise model's moments against closed forms, quadrature and its own samples."""

import itertools
import math

import numpy as np
import pytest
from kalman import SKEWED, random_cov
from numpy.testing import assert_allclose
from scipy import stats

import paperlib as pl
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
    (points, weights), rows = noise._points(order), powers(noise.dim, 2 * order)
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
    v, w = atoms._centred, [0.5, 0.2, 0.3]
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
