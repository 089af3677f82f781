"""`sequential=True`, against the joint update and against one update for each sensor."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import paperlib as pl
from kalman import SKEWED, Linear, build, same
from paperlib.filters.sequential import noise_blocks


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("guard", [True, False])
@pytest.mark.parametrize("name", ["UKF", "AUKF", "QCUKF-4", "QACUKF-4"])
@settings(max_examples=4)
@given(seed=st.integers(0, 999))
def test_on_a_linear_gaussian_model_it_is_the_joint_update(name, guard, seed):
    rng, model = np.random.default_rng(seed), Linear.random(2, 4, seed)
    block = rng.integers(3, size=4)
    models = model.models(
        pl.noise.Gaussian(model.R * (block == block[:, None]), rng.normal(size=4))
    )
    ys = np.where(rng.random((3, 5, 4)) < 0.3, np.nan, rng.normal(size=(3, 5, 4)))
    kf, joint = pl.Filter(name, *models, guard=guard, sequential=True), pl.Filter("UKF", *models)
    found, expected = kf.run(model.prior, ys), joint.run(model.prior, ys)
    for field in "mean", "cov", "nis", "log_likelihood":
        assert_allclose(getattr(found, field), getattr(expected, field), atol=1e-8)
    assert_array_equal(found.order > 0, expected.order > 0)
    assert_allclose(pl.smooth(kf, found).mean, pl.smooth(joint, expected).mean, atol=1e-8)
    dy, S = np.nan_to_num(found.innovation), np.nan_to_num(found.innovation_cov)
    squares = np.vecdot(dy, (np.linalg.pinv(S) @ dy[..., None])[..., 0])
    assert_allclose(squares, np.nan_to_num(found.nis), atol=1e-8)


def test_it_is_one_update_for_each_block_with_its_own_angles():
    def h(x, site):
        return [np.hypot(*(x - site)), np.arctan2(*(x - site)), x[0] * x[1]]

    noises, y, site = [SKEWED, 0.01, 0.3], [11.0, -3.1, -0.2], np.array([0.0, 9])
    sensor = pl.Sensor(h, pl.noise.Independent(*noises), angles=[1])
    kf = pl.Filter("QCUKF-4", pl.Dynamics(np.sinh), sensor, sequential=True)
    expected = start = kf.predict(pl.Estimate([0.1, -0.5], 0.1 * np.eye(2)))
    for k, noise in enumerate(noises):
        one = pl.Sensor(lambda x, k=k: h(x, site)[k], noise, angles=[0] if k == 1 else [])
        expected = kf.update(expected, y[k], sensor=one)
    assert_allclose(kf.update(start, y, site=site).mean, expected.mean)
    assert_allclose(kf.update(start, [y, y], site=site).cov, [expected.cov] * 2)


def test_the_blocks_of_a_noise():
    R = np.array([[1, 0, 0.5], [0, 2, 0], [0.5, 0, 3]])
    mixture = pl.noise.GaussianMixture([0.5, 0.5], [[0, 0], [1, 1]], [np.eye(2)] * 2)
    found = noise_blocks(pl.noise.Independent(SKEWED.iid(2), R, mixture))
    assert [mask.nonzero()[0].tolist() for mask, _ in found] == [[0], [1], [2, 4], [3], [5, 6]]
    assert_array_equal(found[2][1].cov, [[1, 0.5], [0.5, 3]])


def test_noise_inside_the_sensor_is_one_block():
    sensor = pl.Sensor(lambda x, v: x * (1 + v), 0.01 * np.eye(2), additive=False)
    found = [
        pl.Filter("QAUKF", pl.Dynamics(same), sensor, sequential=s).update(
            pl.Estimate(3, 1), [2, 3]
        )
        for s in (False, True)
    ]
    assert found[0].mean == found[1].mean


def test_one_bad_range_is_all_that_is_lost():
    rng = np.random.default_rng(0)
    sites, ys = rng.normal(0, 100, (10, 2)), rng.normal(size=(30, 10))
    sensor = pl.Sensor(lambda x: np.hypot(*(x - sites).T), np.eye(10))
    ys += sensor.h(np.zeros(2))
    bad = np.zeros(ys.shape, bool)
    bad[10:20, 3], ys[12, 5] = True, np.nan
    models, prior = (pl.Dynamics(same, 0.1 * np.eye(2)), sensor), pl.Estimate([0, 0], np.eye(2))
    kf = pl.Filter("QUKF", *models, gate=5, sequential=True)
    track = kf.run(prior, ys + 17 * bad)
    assert_array_equal(track.rejected_components, bad)
    assert_array_equal(track[12].rejected_components, bad[12])
    assert_array_equal(track.rejected, bad.any(axis=1))
    assert_allclose(track.mean, kf.run(prior, np.where(bad, np.nan, ys)).mean)
    assert len(pl.plot(track).axes) > 2
    joint = pl.Filter("QUKF", *models, gate=5).run(prior, ys + 17 * bad)
    assert_array_equal(joint.rejected_components, bad.any(axis=1, keepdims=True) & ~np.isnan(ys))


@pytest.mark.parametrize("name", ["UKF", "QEKF", "density"])
def test_every_filter_says_which_components_it_rejected(name):
    kf = build(name, pl.Dynamics(same, 1), pl.Sensor(lambda x: [x[0]] * 2, np.eye(2)), gate=4)
    track = kf.run(pl.Estimate(0, 1), [[[0, 0], [99, np.nan], [np.nan] * 2]] * 2)
    assert track.rejected_components.tolist() == [[[False] * 2, [True, False], [False] * 2]] * 2


def test_the_limit_on_components_applies_to_a_block():
    models = pl.Dynamics(same), pl.Sensor(lambda x: x.repeat(100), np.eye(100))
    with pytest.raises(ValueError, match="sequential=True"):
        pl.Filter("QUKF", *models)
    found = pl.Filter("QUKF", *models, sequential=True).run(pl.Estimate(0, 1), np.ones((1, 100)))
    assert_allclose([found.mean.item(), found.cov.item()], [100 / 101, 1 / 101])
    with pytest.raises(ValueError, match="44 measurements"):
        pl.Filter("QUKF", models[0], pl.Sensor(same, np.eye(44) + 1), sequential=True)


def test_bad_input_is_named():
    kf = pl.Filter("QUKF", pl.Dynamics(same), pl.Sensor(same, np.eye(2)), sequential=True)
    with pytest.raises(ValueError, match="noise has 2 components, but h returns 3"):
        kf.update(pl.Estimate(np.zeros(3), np.eye(3)), [1, 2])
    with pytest.raises(ValueError, match=r"y has shape \(3,\)"):
        kf.update(pl.Estimate(np.zeros(2), np.eye(2)), [1, 2, 3])
    with pytest.raises(ValueError, match="sequential must be True or False"):
        pl.Filter("QUKF", kf.dynamics, kf.sensor, sequential="yes")
