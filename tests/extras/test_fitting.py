"""Fitted densities against the laws that made the errors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import paperlib as pl
from kalman import same
from paperlib.extras import fitting
from paperlib.extras.rounding import grid_step
from paperlib.noise import Discrete, Gaussian, GaussianMixture, as_noise, fit

BLOCKED = GaussianMixture([0.8, 0.2], [0, 3], [0.09, 4])
NORMAL = np.random.default_rng(0).normal(size=2000)


def divergence(true, fitted):
    draws = true.sample(5000, 2)
    return np.mean(true.logpdf(draws) - fitted.logpdf(draws))


@pytest.mark.parametrize(
    ("true", "most"),
    [
        (Gaussian([[1, 0.999], [0.999, 1]]), 0.01),
        (BLOCKED, 0.01),
        (BLOCKED.iid(2), 0.02),
        (as_noise(stats.expon()), 0.04),
        (as_noise(stats.uniform()), 0.04),
        (as_noise(stats.cauchy()), 0.04),
    ],
)
def test_it_comes_close_to_the_true_density(true, most):
    assert divergence(true, fit(true.sample(2000, 1))) < most


def test_gaussian_errors_get_one_part_and_a_tail_that_spares_the_moments():
    noise = fit(NORMAL)
    assert len(noise.weights) == 1 + 3
    assert_allclose(
        [noise.moment(k) / NORMAL.std() ** k for k in (2, 3, 4, 6)], [1, 0, 3, 15], 0.05, 1e-9
    )
    assert noise.logpdf([10, 100, 1000]).min() > -80


def test_a_polynomial_filter_does_as_well_as_with_the_true_noise():
    x = NORMAL[:, None]
    ys, prior = x + BLOCKED.sample(2000, 3), pl.Estimate(np.zeros((2000, 1)), 1)
    fitted, true = (
        pl.Filter("CCUKF-6", pl.Dynamics(same), pl.Sensor(same, noise, vectorized=True))
        for noise in (fit(BLOCKED.sample(2000, 1)), BLOCKED)
    )
    assert np.std(fitted.update(prior, ys).mean - x) < 1.02 * np.std(
        true.update(prior, ys).mean - x
    )


def test_units_order_and_gaps_do_not_matter():
    errors, units = BLOCKED.iid(2).sample(400, 0), np.array([1e-9, 1e7])
    plain, other = fit(errors), fit(np.vstack([errors[::-1], [np.nan, 1]]) * units)
    assert_allclose(other.logpdf(errors * units) + np.log(units.prod()), plain.logpdf(errors), 1e-6)
    assert repr(fit(errors)) == repr(plain)


@pytest.mark.parametrize(
    "errors", [np.round(NORMAL), np.append(NORMAL, [1e9, -300]), np.tile(NORMAL, 4)]
)
def test_rounding_wild_errors_and_repeats_leave_the_bulk_alone(errors):
    assert divergence(Gaussian(1), fit(errors)) < 0.02


@pytest.mark.parametrize("errors", [[1, 2], [0] * 50 + [1], np.c_[NORMAL, NORMAL]])
def test_the_barest_data_give_a_density(errors):
    assert np.isfinite(fit(errors).logpdf(errors)).all()


def test_em_climbs_to_the_likelihoods_maximum_through_a_blur():
    rng = np.random.default_rng(0)
    blur = rng.uniform(0, 200, 400)
    seen = 20 * BLOCKED.sample(400, rng)[:, 0] + rng.normal(0, blur**0.5)

    def cost(p):
        parts = stats.norm.pdf(seen, p[1:3, None], np.sqrt(p[3:, None] ** 2 + blur))
        return -np.log(np.array([p[0], 1 - p[0]]) @ parts).sum()

    bounds = [(0.01, 0.99)] + [(None, None)] * 4
    best = optimize.minimize(cost, [0.8, 0, 60, 6, 40], bounds=bounds)
    start = fitting.Parts(np.full(2, 0.5), np.array([[-10.0], [30]]), np.full((2, 1, 1), 500.0))
    sample = fitting.Sample(seen[:, None], blur, np.ones(400))
    score, parts, _ = fitting.em(sample, start, np.zeros((1, 1)), 500)
    assert score - 200 * np.log(2 * np.pi) == pytest.approx(-best.fun, abs=0.1)
    assert_allclose(parts.covs.ravel() ** 0.5, best.x[3:], 0.05)


def constant_read_as(readings, noise, step=1.0):
    """The mean and σ of a constant with a prior σ of one step, by Bayes' rule on a grid."""
    x = step * np.linspace(-3, 3, 3001)
    logs = noise.logpdf(np.ravel(readings) - x[:, None]).sum(axis=1) - (x / step) ** 2 / 2
    weights = special.softmax(logs)
    return weights @ x, np.sqrt(weights @ (x - weights @ x) ** 2)


def test_the_filter_averages_rounded_readings():
    sensor = pl.Sensor(same, fit(np.repeat([-1, 0, 1], [100, 800, 100])))
    last = pl.DensityFilter(pl.Dynamics(same), sensor).run(pl.Estimate(0, 1), [0, 1] * 20)[-1]
    assert (last.mean[0], last.cov[0, 0] ** 0.5) == pytest.approx((0.5, 0.075), abs=0.01)


@pytest.mark.parametrize(("step", "offset"), [(1, 0), (0.037, 5.01), (1e6, -3e5)])
@pytest.mark.parametrize("counts", [(100, 800, 100), (0, 800, 200), (1, 98, 1)])
def test_a_level_between_two_rounded_values_is_found(counts, step, offset):
    errors = offset + step * np.repeat([-1, 0, 1], counts)
    mean, sigma = constant_read_as(offset + step * (np.arange(40) % 2), fit(errors), step)
    assert mean / step == pytest.approx(0.5 - (errors.mean() - offset) / step, abs=0.03)
    assert sigma / step == pytest.approx(np.sqrt(max(errors.var() / step**2, 1 / 12) / 40), rel=0.2)


@given(st.floats(-6, 6), st.floats(-9, 9), st.floats(0.3, 8), st.sampled_from([float, np.float32]))
def test_the_step_is_found_through_float_noise_and_wild_values(power, offset, sigma, kind):
    step, truth = 10**power, np.linspace(0, 100, len(NORMAL))
    cells = np.append(np.round(sigma * NORMAL[2:]), [57.3, -3000]) + offset
    errors = (step * (truth + cells)).astype(kind) - (step * truth).astype(kind)
    assert grid_step(errors.astype(float)) == pytest.approx(step, rel=1e-3)


@pytest.mark.parametrize(
    "true",
    [
        GaussianMixture([0.5, 0.5], [-5, 5], [1e-4, 1e-4]),
        GaussianMixture([0.9, 0.1], [0, 0], [1e-6, 100]),
        GaussianMixture([0.97, 0.03], [0, 1e4], [1, 1e6]),
    ],
)
def test_narrow_peaks_are_no_grid(true):
    assert not any(grid_step(true.sample(count, 0)[:, 0]) for count in (30, 100, 5000))


def test_clipped_errors_are_named_but_a_usual_error_of_zero_is_not():
    with pytest.warns(UserWarning, match="piles up at 1.3, as if clipped"):
        fit(np.minimum(NORMAL[:300], 1.3))
    assert fit(np.maximum(NORMAL[:300] - 0.8, 0)).pdf(0) > 5


def test_values_on_no_grid_stay_apart():
    atoms = Discrete([-1, 2, 9], np.array([15, 2, 1]) / 18)
    mean, sigma = constant_read_as(0.3 + atoms.sample(20, 1), fit(atoms.sample(1000, 0)))
    assert abs(mean - 0.3) < 0.01 and sigma < 0.1 * np.sqrt(atoms.cov[0, 0] / 20)


def test_a_rounded_component_leaves_a_continuous_one_sharp():
    noise = fit(np.c_[np.round(0.4 * NORMAL), 1e-3 * NORMAL[::-1]])
    assert noise.pdf([0.5, 0]) > 0.4 * noise.pdf([0, 0])
    assert noise.cov[1, 1] == pytest.approx(1e-6, rel=0.05)


@pytest.mark.parametrize(
    ("errors", "cause"),
    [
        ([], "errors must have shape"),
        ([1, np.inf], "errors holds infinity"),
        ([1, np.nan], "1 rows without a gap"),
        (np.ones((2, 100)), "one row for each sample"),
        ([3, 3, 3], "never varies"),
    ],
)
def test_refusals(errors, cause):
    with pytest.raises(ValueError, match=cause):
        fit(errors)


def test_a_shape_from_few_errors_comes_with_a_warning():
    with pytest.warns(UserWarning, match="50 errors are too few.*at least 100"):
        fit(BLOCKED.sample(50, 1))
    assert len(fit(NORMAL[:50]).weights) == 4  # one part and the tail, which needs no warning
