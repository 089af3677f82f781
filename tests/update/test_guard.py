"""What the guard promises."""

import functools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import paperlib as pl
from kalman import SKEWED, Linear, build, same
from paperlib.problems import three_body

pytestmark = pytest.mark.usefixtures("both_paths")
HIGHER = ["QUKF", "CUKF", "QAUKF", "QCUKF-4", "CCUKF-6", "CACUKF-6", "PACUKF-8", "QEKF"]
NOISES = [SKEWED, stats.expon(), stats.uniform(), stats.t(12), 1.0]


@pytest.mark.parametrize("name", HIGHER)
@pytest.mark.parametrize("noise", NOISES)
def test_a_far_reading_moves_less_than_the_linear_update_and_the_same_way(name, noise):
    models = pl.Dynamics(same), pl.Sensor(same, noise)
    readings = np.outer([-1, 1], [15, 30, 100, 1e4, 1e12, 1e120]).reshape(-1, 1)
    linear, guarded = (build(n, *models).update(pl.Estimate(0, 1), readings) for n in ("UKF", name))
    share = guarded.mean / linear.mean
    assert (share > 0).all()
    assert (share <= 1 + 1e-12).all()
    assert (guarded.order == 1).all()
    assert (guarded.cov >= linear.cov - 1e-12).all()


@given(seed=st.integers(0, 10**6), m=st.integers(1, 6), sigmas=st.floats(8, 1e6))
def test_one_far_component_among_many_is_bounded_in_every_state(seed, m, sigmas):
    model = Linear.random(3, m, seed)
    sensor = pl.Sensor(lambda x: model.H @ (x + 0.1 * x**2), SKEWED.iid(m))
    models = pl.Dynamics(same), sensor  # with a rule, no check against h follows the scales
    linear, quadratic = (pl.Filter(n, *models, rule=pl.rules.cut) for n in ("CUKF-4", "QCUKF-4"))
    zero = linear.update(model.prior, np.zeros(m))
    y = -zero.innovation + (-1) ** seed * sigmas * np.sqrt(zero.innovation_cov[0, 0]) * np.eye(m)[0]
    moves = [kf.update(model.prior, y).mean - model.prior.mean for kf in (linear, quadratic)]
    share = moves[1] / moves[0]
    assert 0 < share[0] <= 1 + 1e-9
    assert_allclose(share, share[0], rtol=1e-6)


def test_the_covariance_after_a_scaled_linear_update_is_josephs():
    kf = pl.Filter("QUKF", pl.Dynamics(same), pl.Sensor(same, SKEWED))
    estimate = kf.update(pl.Estimate(0, 1), 20)
    gain = estimate.mean[0] / 20
    assert estimate.cov[0, 0] == pytest.approx((1 - gain) ** 2 + 4 * gain**2)


def test_the_track_says_where_the_guard_acted():
    models = pl.Dynamics(same, 0.1), pl.Sensor(same, stats.gamma(2, loc=-2))
    ys = [0.1, -0.5, 100, 0.3]
    track = pl.Filter("QUKF", *models).run(pl.Estimate(0, 1), ys)
    bare = pl.Filter("QUKF", *models, guard=False).run(pl.Estimate(0, 1), ys)
    assert track.guarded.tolist() == [False, False, True, False]
    assert track.order.tolist() == [2, 2, 1, 2]
    assert not bare.guarded.any()
    assert_allclose(track.mean[:2], bare.mean[:2])


def test_a_filter_that_starts_far_off_finds_its_way_back():
    ys = 100 + SKEWED.sample(600, rng=0)
    kf = pl.Filter("QUKF", pl.Dynamics(same, 0.01), pl.Sensor(same, SKEWED))
    assert abs(kf.run(pl.Estimate(0, 1), ys).mean[-1, 0] - 100) < 1


def test_the_false_fourth_moments_of_a_small_alpha_are_not_used():
    rule = functools.partial(pl.rules.unscented, alpha=1e-3, beta=2, kappa=0)
    models = pl.Dynamics(same), pl.Sensor(np.arctan, 1e-4)
    linear, guarded = (
        pl.Filter(n, *models, rule=rule).update(pl.Estimate(1, 0.05), 0.9) for n in ("UKF", "QUKF")
    )
    assert_allclose(guarded.mean, linear.mean)
    assert_allclose(guarded.cov, linear.cov)
    # Gaussian closure made the quadratic's gain 0. No gain was scaled, and no degree dropped.
    assert (guarded.guarded, guarded.order) == (False, 2)


@pytest.mark.parametrize(("seed", "run"), [(3, 296), (5, 556), (10, 0)])
def test_the_guard_lets_the_polynomial_save_a_close_pass_that_the_ukf_loses(seed, run):
    problem = three_body.problem()
    (truth,), (ys,) = problem.simulate(range(run, run + 1), seed)
    for name in "UKF", "QCUKF-4", "CCUKF-6", "QACUKF-4", "CACUKF-6":
        track = problem.filter(name).run(problem.prior, ys, **problem.args)
        worst = np.linalg.norm((track.mean - truth)[:, :3], axis=1).max()
        assert (worst > problem.lost_beyond) == (name == "UKF")


@pytest.mark.parametrize("name", ["QCUKF-6", "CCUKF-6"])
def test_a_far_reading_of_a_curved_gaussian_sensor_gets_the_linear_update(name):
    models, prior = (pl.Dynamics(same), pl.Sensor(np.arctan, 1e-4)), pl.Estimate(1, 0.05)
    readings = np.pi / 4 + 0.12 * np.array([[-1e3], [-8], [8], [1e3]])
    rule = functools.partial(pl.rules.gauss_hermite, order=11)
    linear = pl.Filter("UKF", *models, rule=rule).update(prior, readings)
    guarded = pl.Filter(name, *models, rule=rule).update(prior, readings)
    assert_allclose(guarded.mean, linear.mean)
    assert guarded.guarded.all()


@pytest.mark.parametrize("name", HIGHER)
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("h", [same, np.sinh])
def test_the_estimate_is_continuous_in_the_reading(name, noise, h):
    """Zoom in on the largest step. That of a continuous curve shrinks, and a jump would not."""
    kf, ends = build(name, pl.Dynamics(same), pl.Sensor(h, noise, vectorized=True)), (-30, 30)
    for _ in range(3):
        ys = np.linspace(*ends, 1001)
        found = kf.update(pl.Estimate(0, 0.5), ys[:, None])
        steps = np.abs(np.diff(found.mean[:, 0])) + np.abs(np.diff(found.cov[:, 0, 0]))
        ends = ys[steps.argmax()], ys[steps.argmax() + 1]
    assert steps.max() < 1e-5


def test_the_weight_is_the_budget_over_the_stake():
    """On the echo problem, by hand: the parabola's claim is 2/7 and its polynomial is known."""
    kf, y = pl.Filter("QUKF", pl.Dynamics(same), pl.Sensor(same, SKEWED)), 7.0
    bend = 3 / 7 * y - 2 / 21 * (y**2 - 5) - y / 5
    weight = (1 / 3) / (2 / 7 * (1 + bend**2 / (4 / 5 - 4 / 7)))
    found = kf.update(pl.Estimate(0, 1), y)
    assert found.mean[0] == pytest.approx(y / 5 + weight * bend)
    assert found.cov[0, 0] == pytest.approx(4 / 5 - weight * (4 / 5 - 4 / 7))


def test_on_the_ut_it_is_the_ukf_under_gaussian_noise():
    model = Linear.random(4, 2)
    models = pl.Dynamics(np.tanh, model.Q), pl.Sensor(lambda x: np.exp(model.H @ x), model.R)
    ys = np.random.default_rng(0).exponential(size=(10, 2))
    assert_allclose(*(pl.Filter(n, *models).run(model.prior, ys).mean for n in ("QUKF", "UKF")))


@pytest.mark.parametrize("root", [np.sqrt, lambda x: math.sqrt(x[0])])
def test_the_added_points_do_not_need_a_wider_domain_than_the_ukfs(root):
    models, prior = (pl.Dynamics(root, 0.01), pl.Sensor(root, 0.1)), pl.Estimate(3, 1)
    linear, quadratic = (pl.Filter(n, *models).run(prior, [1.4]) for n in ("UKF", "QUKF"))
    assert_allclose(quadratic.mean, linear.mean, atol=0.03)
    with pytest.raises(ValueError, match=r"NaN|domain"):
        pl.Filter("QUKF", *models).predict(pl.Estimate(-1, 1))


@pytest.mark.parametrize("order", [2, 3])
def test_a_tangent_does_not_blame_its_own_error_on_the_noise(order):
    """Here the tangent is nearly flat, so an ordinary state gives a reading far out."""
    models = pl.Dynamics(same), pl.Sensor(np.square, stats.expon(scale=0.01))
    linear, own = (
        pl.ExtendedFilter(*models, order=n).update(pl.Estimate(0.02, 1), 1.0) for n in (1, order)
    )
    assert own.nis > 100
    assert_allclose([own.mean, own.cov[0]], [linear.mean, linear.cov[0]])
