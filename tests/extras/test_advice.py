"""The advice against cases whose answer is known."""

import numpy as np
import pytest
from scipy import stats

import paperlib as pl
from kalman import same

PRIOR = pl.Estimate(0, 0.02)


def test_a_linear_gaussian_problem_needs_only_the_ukf():
    advice = pl.advise(PRIOR, pl.Sensor(same, 0.02))
    assert advice.name == "UKF"
    assert "plain UKF" in str(advice)
    for trial in advice.trials.values():
        assert trial.rmse[0] == pytest.approx(0.1, rel=0.03)
        assert trial.worth == pytest.approx(1)


@pytest.mark.parametrize("noise", [stats.gamma(4, scale=0.5), pl.noise.Moments(1, 1, 4.5)])
def test_the_worth_under_skewed_noise_is_the_closed_form(noise):
    """A quadratic multiplies the information by 1 / (1 - skew² / (excess kurtosis + 2))."""
    advice = pl.advise(pl.Estimate(0, 0.002), pl.Sensor(same, noise), samples=200_000)
    assert advice.trials["QUKF"].worth == pytest.approx(1 / (1 - 1 / 3.5), rel=0.03)
    assert advice.name != "UKF"
    assert ("CCUKF-6 was not tried" in advice.reason) == isinstance(noise, pl.noise.Moments)


def test_symmetric_light_tails_need_the_cubic():
    assert pl.advise(PRIOR, pl.Sensor(same, stats.uniform(-2, 4))).name == "CCUKF-6"


def test_a_density_filter_that_ties_is_named_beside_the_polynomial():
    mild = pl.noise.GaussianMixture([0.7, 0.3], [0, 1.5], [0.5, 1])
    advice = pl.advise(PRIOR, pl.Sensor(same, mild, vectorized=True))
    assert advice.density.worth == pytest.approx(advice.trials[advice.name].worth, rel=0.09)
    assert f"use the {advice.name}" in advice.reason
    assert "DensityFilter is about as good" in advice.reason
    assert "DensityFilter" not in pl.advise(PRIOR, pl.Sensor(same, 1, vectorized=True)).reason


def test_curvature_counts_too():
    advice = pl.advise(pl.Estimate(1, 0.05), pl.Sensor(np.arctan, 1e-4, vectorized=True))
    assert advice.trials["UKF"].rmse[0] == pytest.approx(0.039, rel=0.05)
    assert advice.trials[advice.name].rmse[0] < 0.026


def test_residuals_are_trusted_only_when_there_are_enough():
    residuals, sensor = np.random.default_rng(0).gamma(4, size=5000), pl.Sensor(same, 1)
    few, many = pl.advise(PRIOR, sensor, residuals[:40]), pl.advise(PRIOR, sensor, residuals)
    assert few.name == "UKF"
    assert "too few samples (40)" in few.reason
    assert many.trials[many.name].order > 1
    assert sensor.noise.cov[0, 0] == 1


def test_pooled_residuals_are_counted_too():
    residuals, prior = np.random.default_rng(0).gamma(4, size=5000), pl.Estimate([0, 0], np.eye(2))
    few, many = (
        pl.advise(prior, pl.Sensor(same, pl.noise.Empirical(kept).iid(2)), samples=1000)
        for kept in (residuals[:40], residuals)
    )
    assert not few.trials["QUKF"].trusted
    assert "too few samples (40)" in few.reason
    assert many.trials["QUKF"].trusted


def test_residuals_need_a_column_for_each_component():
    with pytest.raises(ValueError, match=r"residuals must have shape \(k, 2\)"):
        pl.advise(pl.Estimate([0, 0], np.eye(2)), pl.Sensor(same, np.eye(2)), np.arange(100))


def test_many_states_some_of_them_known_and_noise_inside():
    prior = pl.Estimate(np.ones(15), np.diag([0.01] * 14 + [0]))
    sensor = pl.Sensor(
        lambda x, v, k: k * x[:, :1] * (1 + v), stats.expon(), additive=False, vectorized=True
    )
    advice = pl.advise(prior, sensor, samples=2000, k=2)
    assert advice.name == "QAUKF"
    assert "thin_cut" in advice.reason
