"""A gap gives the same result however it is written, filtered and smoothed."""

import functools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import paperlib as pl
from kalman import SKEWED, Linear, same
from paperlib.filters.base import blocks

GUARDED = ["QUKF", "QCUKF-4", "CCUKF-6", "QAUKF", "QACUKF-4"]
PRIOR = pl.Estimate([1.0, 0, 0.5], np.diag([0.01, 0.004, 0.02]))
SENSOR = pl.Sensor(lambda x: x[..., :2], 1e-4 * np.eye(2), vectorized=True)
READ = np.isin(np.arange(24), [0, 9, 10, 22, 23])


def swirl(x, dt):
    """A rotation at a rate that depends on the state, so that a cloud bends."""
    turned = (x[..., 0] + 1j * x[..., 1]) * np.exp(1j * dt * x[..., 2] * np.hypot(*x.T[:2]).T)
    return np.stack([turned.real, turned.imag, x[..., 2]], axis=-1)


def dynamics(q, additive=True):
    def noise(dt):
        return q * dt * np.eye(3)

    if additive:
        return pl.Dynamics(swirl, noise, vectorized=True)
    return pl.Dynamics(lambda x, w, dt: swirl(x, dt) + w, noise, additive=False, vectorized=True)


def log(runs, read=READ):
    rng = np.random.default_rng(0)
    start = rng.multivariate_normal(PRIOR.mean, PRIOR.cov, runs)
    truth = np.stack([swirl(start, 0.3 * (k + 1)) for k in range(24)], axis=1)
    ys = truth[..., :2] + 0.01 * rng.normal(size=(runs, 24, 2))
    return np.where(read[..., None], ys, np.nan)


def both_ways(kf, ys):
    dts = 0.3 * np.diff(np.flatnonzero(READ), prepend=-1)
    return kf.run(PRIOR, ys, dt=0.3), kf.run(PRIOR, ys[:, READ], dt=dts)


def assert_same(found, expected, rows=..., sigmas=1e-7):
    sigma = np.sqrt(np.diagonal(expected.cov, 0, -2, -1))
    assert_allclose((found.mean[rows] - expected.mean) / sigma, 0, atol=sigmas)
    scale = sigma[..., None] * sigma[..., None, :]
    assert_allclose((found.cov[rows] - expected.cov) / scale, 0, atol=sigmas)


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize(("q", "sigmas"), [(0, 1e-7), (1e-11, 0.01)])
@pytest.mark.parametrize("name", GUARDED)
def test_blank_rows_equal_one_long_step(name, q, sigmas):
    kf = pl.Filter(name, dynamics(q), SENSOR)
    blank, long = both_ways(kf, log(6))
    assert_same(blank, long, np.s_[:, READ], sigmas)
    assert_same(pl.smooth(kf, blank), pl.smooth(kf, long), np.s_[:, READ], sigmas)


@pytest.mark.parametrize(
    "rule", [None, pl.rules.thin_cut, functools.partial(pl.rules.unscented, alpha=0.1)]
)
def test_so_they_do_with_noise_inside_f_and_on_other_rules(rule):
    kf = pl.Filter("QACUKF-4", dynamics(1e-11, additive=False), SENSOR, rule=rule)
    blank, long = both_ways(kf, log(4))
    assert_same(blank, long, np.s_[:, READ], 0.01)
    assert_same(pl.smooth(kf, blank), pl.smooth(kf, long), np.s_[:, READ], 0.01)


@pytest.mark.parametrize(
    ("name", "options"),
    [("CUKF-4", {}), ("QCUKF-4", {"guard": False}), ("QCUKF-4", {"points": "redrawn"})],
)
def test_the_other_filters_draw_gaussian_points_at_every_step(name, options):
    kf = pl.Filter(name, dynamics(1e-6), SENSOR, **options)
    once = kf.predict(PRIOR, dt=2.0)
    redrawn = kf.predict(pl.Estimate(once.mean, once.cov), dt=2.0)
    assert_same(kf.predict(once, dt=2.0), redrawn)
    keeping = pl.Filter("QCUKF-4", dynamics(1e-6), SENSOR)
    with pytest.raises(AssertionError):
        assert_same(keeping.predict(once, dt=2.0), redrawn, sigmas=0.01)


@pytest.mark.parametrize("name", GUARDED)
def test_run_repeated_predictions_missing_readings_and_pickles_agree(name):
    kf, ys = pl.Filter(name, dynamics(1e-5), SENSOR), log(1)[0]
    track = kf.run(PRIOR, ys, dt=0.3)
    for missing in "skipped", None, [np.nan, np.nan]:
        estimate = PRIOR
        for y, read in zip(ys, READ, strict=True):
            estimate = pickle.loads(pickle.dumps(kf.predict(estimate, dt=0.3)))
            if read or missing != "skipped":
                estimate = kf.update(estimate, y if read else missing)
        assert_same(estimate, track[-1])


def test_a_rejected_reading_is_a_gap():
    kf, ys = pl.Filter("QCUKF-4", dynamics(1e-5), SENSOR, gate=6), log(1)[0]
    wild = ys.copy()
    wild[5] = 1e3
    found, expected = kf.run(PRIOR, wild, dt=0.3), kf.run(PRIOR, ys, dt=0.3)
    assert found.rejected.nonzero()[0].tolist() == [5]
    assert_same(found, expected)
    assert_same(pl.smooth(kf, found), pl.smooth(kf, expected))


@pytest.mark.parametrize("sequential", [False, True])
@pytest.mark.parametrize("name", ["QCUKF-4", "QACUKF-4"])
@settings(max_examples=3)
@given(seed=st.integers(0, 999))
def test_a_run_does_not_depend_on_what_the_others_read(name, sequential, seed):
    kf, rng = (
        pl.Filter(name, dynamics(1e-4), SENSOR, sequential=sequential),
        np.random.default_rng(seed),
    )
    ys = log(3, rng.random((3, 24)) < 0.4)
    ys[rng.random(ys.shape) < 0.3] = np.nan
    batch = kf.run(PRIOR, ys, dt=0.3)
    smoothed = pl.smooth(kf, batch)
    for run, own in enumerate(ys):
        alone = kf.run(PRIOR, own, dt=0.3)
        assert_same(batch, alone, run, 1e-6)
        assert_same(smoothed, pl.smooth(kf, alone), run, 1e-6)


@pytest.mark.parametrize("name", ["QCUKF-4", "QACUKF-4"])
def test_only_a_tracks_last_blank_row_keeps_its_points(name):
    kf, ys = pl.Filter(name, dynamics(1e-5), SENSOR), log(1300)
    first = blocks(kf, len(ys), 3)[0]
    assert first.stop < len(ys)
    ys[first, 5] = log(1300, np.ones(24, bool))[first, 5]  # so that one block has no gap there
    whole = kf.run(PRIOR, ys[:, :10], dt=0.3)
    resumed = kf.run(kf.run(PRIOR, ys[:, :6], dt=0.3)[-1], ys[:, 6:10], dt=0.3)
    assert_same(resumed[-1], whole[-1])
    gaussian = pl.Estimate(whole[8].mean, whole[8].cov)
    assert_same(kf.predict(whole[8], dt=0.3), kf.predict(gaussian, dt=0.3))


@pytest.mark.parametrize("rank", [0, 1, 3])
@pytest.mark.parametrize("name", GUARDED)
def test_a_linear_gaussian_model_gives_the_kalman_filter_and_smoother(name, rank):
    model = Linear.random(3, 2, rank)
    root = np.linalg.cholesky(model.Q)[:, :rank]
    prior = pl.Estimate(model.prior.mean, np.diag([0.0 if rank == 1 else 1, 2, 3]))
    model = model._replace(Q=root @ root.T, prior=prior)
    rng = np.random.default_rng(rank)
    ys = np.where(rng.random((4, 16, 1)) < 0.3, rng.normal(size=(4, 16, 2)), np.nan)
    kf, ukf = pl.Filter(name, *model.models()), pl.Filter("UKF", *model.models())
    found, expected = kf.run(prior, ys), ukf.run(prior, ys)
    assert_same(found, expected)
    assert_same(pl.smooth(kf, found), pl.smooth(ukf, expected))


@pytest.mark.parametrize("noise", [0.04, pl.noise.Discrete([-0.1, 0.4], [0.8, 0.2])])
def test_each_step_of_a_gap_gets_new_noise(noise):
    growing = pl.Dynamics(lambda x, w: x * (1 + w), noise, additive=False)
    kf = pl.Filter("QACUKF-4", growing, pl.Sensor(same, SKEWED))
    track = kf.run(pl.Estimate(2, 1), [None] * 8)
    assert_allclose(track.cov[:, 0, 0], 5 * 1.04 ** np.arange(1, 9) - 4)


def test_a_change_in_the_rank_of_the_noise_and_a_failed_run_leave_the_rest_right():
    def f(x, q):
        return np.where(x > 50, np.nan, 0.9 * x)

    models = pl.Dynamics(f, lambda q: np.diag([q, 0.1, 0])), pl.Sensor(same, np.eye(3))
    ys, q = np.full((2, 7, 3), np.nan), [1, 0, 0, 1, 1, 0, 1]
    ys[:, [0, 5]], ys[1, 0] = 1.0, 1e3
    kf, ukf, prior = (
        pl.Filter("QACUKF-4", *models),
        pl.Filter("UKF", *models),
        Linear.random(3, 3).prior,
    )
    smoothed = pl.smooth(kf, kf.run(prior, ys, q=q))
    assert smoothed.failed[:, -1].tolist() == [False, True]
    assert_same(smoothed, pl.smooth(ukf, ukf.run(prior, ys[0], q=q)), 0)
