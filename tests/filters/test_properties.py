"""What must hold for any problem, with and without the safeguards."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import paperlib as pl
from kalman import Linear, build

pytestmark = pytest.mark.usefixtures("both_paths")
SEEDS, SIZES = st.integers(0, 10**6), st.integers(1, 3)
FILTERS = st.sampled_from(["UKF", "QUKF", "QAUKF", "QCUKF-4", "CCUKF-6", "QACUKF-4"])


class Case:
    """A curved problem with correlated, skewed noise, and readings with gaps and outliers."""

    def __init__(self, seed, n, m, runs=1):
        rng, self.model = np.random.default_rng(seed), Linear.random(n, m, seed)
        self.atoms = rng.exponential(size=(m + 3, m)) @ np.linalg.cholesky(self.model.R)
        self.ys = rng.standard_t(2, size=(runs, 4, m))
        self.ys[rng.random(self.ys.shape) < 0.15] = np.nan

    def run(self, name, ys, units=1.0, sensor_units=1.0, order=slice(None), **options):
        F, Q, H, _, prior = self.model

        def h(x):
            return ((x / units + np.sin(x / units) / 2) @ H.T * sensor_units)[..., order]

        square = np.outer(units, units)
        dynamics = pl.Dynamics(
            lambda x: np.tanh(x / units) @ F.T * units, Q * square, vectorized=True
        )
        noise = pl.noise.Empirical((self.atoms * sensor_units)[:, order])
        kf = build(name, dynamics, pl.Sensor(h, noise, vectorized=True), **options)
        return kf.run(
            pl.Estimate(prior.mean * units, prior.cov * square), (ys * sensor_units)[..., order]
        )


@given(SEEDS, SIZES, SIZES, FILTERS, st.lists(st.floats(-9, 9), min_size=6, max_size=6))
def test_units_do_not_matter(seed, n, m, name, decades):
    case, units = Case(seed, n, m), 10.0 ** np.array(decades)
    plain = case.run(name, case.ys, gate=5)
    scaled = case.run(name, case.ys, units[:n], units[-m:], gate=5)
    assert_allclose(scaled.mean / units[:n], plain.mean, atol=1e-7)
    assert_allclose(scaled.cov / np.outer(units[:n], units[:n]), plain.cov, atol=1e-7)
    assert (scaled.order == plain.order).all()


@given(SEEDS, SIZES, st.permutations(range(3)), FILTERS)
def test_the_order_of_measurements_does_not_matter(seed, n, order, name):
    case = Case(seed, n, 3)
    plain, shuffled = case.run(name, case.ys), case.run(name, case.ys, order=list(order))
    assert_allclose(shuffled.mean, plain.mean, atol=1e-5)
    assert_allclose(shuffled.cov, plain.cov, atol=1e-5)


@given(SEEDS, SIZES, SIZES, FILTERS, st.integers(2, 11))
def test_a_batch_equals_its_single_runs(seed, n, m, name, runs):
    case = Case(seed, n, m, runs)
    batch = case.run(name, case.ys, gate=6)
    for r in range(runs):
        single = case.run(name, case.ys[r], gate=6)
        for field in ("mean", "cov", "innovation", "nis", "log_likelihood", "order", "guarded"):
            assert_allclose(getattr(batch, field)[r], getattr(single, field), 1e-8, 1e-8)


@given(SEEDS, SIZES, SIZES, st.sampled_from(["QCUKF-4", "CCUKF-6", "PCUKF-8"]), st.booleans())
def test_an_update_never_grows_the_covariance(seed, n, m, name, guard):
    case = Case(seed, n, m, runs=5)
    kf = build(name, *case.model.models(pl.noise.Empirical(case.atoms)), guard=guard)
    prior = kf.predict(case.model.prior)
    posterior = kf.update(prior, case.ys[:, 0])
    assert np.linalg.eigvalsh(prior.cov - posterior.cov).min() > -1e-10
    assert np.linalg.eigvalsh(posterior.cov).min() > -1e-12


@given(SEEDS, SIZES, SIZES)
def test_a_higher_order_never_leaves_more_variance(seed, n, m):
    case = Case(seed, n, m)
    models = case.model.models(pl.noise.Empirical(case.atoms))
    filters = (pl.Filter("PCUKF-8", *models, order=order, guard=False) for order in (1, 2, 3, 4))
    covs = [kf.update(case.model.prior, np.zeros(m)).cov for kf in filters]
    assert np.linalg.eigvalsh(-np.diff(covs, axis=0)).min() > -1e-9
