"""NEES and the intervals, against SciPy and against how often they cover the truth."""

import numpy as np
import pytest
from scipy import stats

import paperlib as pl
from paperlib import studies
from paperlib.problems import relative


@pytest.mark.parametrize("runs", [slice(None), 0])
def test_nees_of_a_track_equals_a_solve(runs):
    problem = relative.problem()
    truth, ys = problem.simulate(3)
    track = problem.filter("QUKF").run(problem.prior, ys[runs])
    error = track.mean - truth[runs]
    expected = np.sum(error * np.linalg.solve(track.cov, error[..., None])[..., 0], axis=-1)
    np.testing.assert_allclose(studies.nees(track, truth[runs]), expected, rtol=1e-6)


def test_nees_with_a_singular_covariance():
    root = np.array([[1.0, 0], [2, 0], [0.3, 1e-6]])
    estimate = pl.Estimate([1, 2, 3], root @ root.T)
    assert studies.nees(estimate, estimate.mean + root @ [2, 0]) == pytest.approx(4, rel=1e-4)
    assert studies.nees(pl.Estimate([1, 2], [[1, 2], [2, 4]]), [1, 2.1]) == np.inf
    assert np.isnan(studies.nees(estimate, [1, np.nan, 3]))
    assert studies.nees(pl.Estimate([1, 2], 0), [1, 2]) == 0


def test_nees_wraps_angles_in_a_batch_of_estimates():
    estimates = pl.Estimate([[0, np.pi - 0.1], [1, 0]], np.diag([1, 0.01]))
    found = studies.nees(estimates, [[0, 0.1 - np.pi], [3, 0]], angles=[1])
    np.testing.assert_allclose(found, [4, 4])


def test_nees_bounds_are_chi_square():
    expected = np.array(stats.chi2.interval(0.9, 300)) / 50
    np.testing.assert_allclose(studies.nees_bounds(6, 50, 0.9), expected)


@pytest.mark.parametrize("count", [0, 1, 19, 1000])
def test_rate_is_the_exact_binomial_interval(count):
    expected = stats.binomtest(count, 1000).proportion_ci(0.95, "exact")
    np.testing.assert_allclose(studies.rate(count, 1000), [count / 1000, *expected], atol=1e-10)


def test_paired_ratios_cover_the_truth_as_often_as_they_say():
    still, seen = pl.Dynamics(np.copy, vectorized=True), pl.Sensor(np.copy, 1.0, vectorized=True)
    problem = studies.Problem(pl.Estimate(0, 1), still, seen, steps=1)
    timid = pl.Filter("UKF", still, pl.Sensor(np.copy, 3.0, vectorized=True))
    truth = np.sqrt((0.75**2 + 0.25**2) / 0.5)  # gains of 1/4 and 1/2
    found = []
    for seed in range(60):
        study = studies.monte_carlo(problem, {"a": timid, "b": "UKF"}, 100, seed, workers=1)
        found.append(studies.ratio(lambda s: s.position.rmse[0], *study.values(), confidence=0.7))
    covered = sum(low < truth < high for _, low, high in found)
    assert stats.binomtest(covered, 60, 0.7).pvalue > 0.01


def test_block_bootstrap_allows_for_correlation():
    series = np.convolve(np.random.default_rng(0).standard_normal(20_000), np.ones(10), "valid")
    width = 2 * 1.96 * 10 / np.sqrt(len(series))
    for block, expected in (200, width), (1, width / np.sqrt(10)):
        _, low, high = studies.block_bootstrap(np.mean, series, block=block, resamples=400)
        assert high - low == pytest.approx(expected, rel=0.2)


def test_block_bootstrap_is_paired():
    series = np.random.default_rng(0).random((100, 2))
    found = studies.block_bootstrap(lambda a, b: a.std() / b.std(), 2 * series, series, block=7)
    np.testing.assert_allclose(found, 2)
    assert f"{found:.1f}" == "2.0 (2.0 to 2.0)"


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: studies.nees(pl.Estimate([0, 0], np.eye(2)), [0]), "truth"),
        (lambda: studies.nees(pl.Estimate(0, 1), [0], angles=[1]), "angles"),
        (lambda: studies.nees(np.zeros(2), [0, 0]), "estimate"),
        (lambda: studies.nees_bounds(6, 10, 95), "confidence"),
        (lambda: studies.rate(11, 10), "count"),
        (lambda: studies.block_bootstrap(np.dot, [1, 2], [1, 2, 3], block=1), "series"),
        (lambda: studies.block_bootstrap(np.mean, [1, 2, 3], block=3), "block"),
    ],
)
def test_bad_input_is_named(call, named):
    with pytest.raises((TypeError, ValueError), match=named):
        call()
