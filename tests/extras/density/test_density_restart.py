"""The density filter restarts when the readings agree against its state, and only then."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import paperlib as pl
from apparatus.field import CASES
from kalman import Linear, same

T3 = stats.t(3)
NOISES = {
    "t": T3,
    "Cauchy": stats.cauchy(),
    "Laplace": stats.laplace(),
    "uniform": stats.uniform(-2, 4),
    "blocked": pl.noise.GaussianMixture([0.8, 0.2], [0, 3], [0.09, 4]),
}
each_gate = pytest.mark.parametrize("gate", [None, 3])
each_noise = pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)


def walk(noise, n=1, h=same, **options):
    dynamics = pl.Dynamics(same, 0.01 * np.eye(n), vectorized=True)
    return pl.DensityFilter(dynamics, pl.Sensor(h, noise, vectorized=True), **options)


def stepwise(kf, n, ys, how):
    """The means, sigmas and restarts, with each row of `ys` split over updates as `how` says."""
    estimate, rows = pl.Estimate(np.zeros(n), np.eye(n)), []
    for y in np.array(ys, float):
        estimate, restarted = kf.predict(estimate), False
        each = np.where(np.eye(len(y), dtype=bool), y, np.nan)
        for k, part in enumerate({"one": [y], "reversed": each[::-1]}.get(how, each)):
            estimate = kf.predict(estimate) if k and how == "apart" else estimate
            estimate = kf.update(estimate, part)
            restarted |= estimate.restarted
        rows.append((estimate.mean, np.sqrt(estimate.cov.diagonal()), restarted))
    return map(np.array, zip(*rows, strict=True))


each_split = pytest.mark.parametrize("how", ["one", "in turn", "reversed"])


@each_gate
@each_split
def test_one_stuck_gauge_among_three_is_outvoted(gate, how):
    kf = walk(T3, h=lambda x: x.repeat(3, -1), gate=gate)
    means, sigmas, restarted = stepwise(kf, 1, [[0, 0, 50]] * 30, how)
    assert not restarted.any()
    assert sigmas[-1] == pytest.approx(0.241, abs=0.003)
    assert abs(means[-1]) < 0.05


@each_gate
@each_split
@pytest.mark.parametrize("after", [[50, 50, 0], [-30, -30, 50]])
def test_two_gauges_of_three_move_the_state(gate, how, after):
    kf = walk(T3, h=lambda x: x.repeat(3, -1), gate=gate)
    means, _, restarted = stepwise(kf, 1, [[0, 0, after[2]]] * 20 + [after] * 15, how)
    assert restarted.sum() == 1
    assert means[-1] == pytest.approx(after[0], abs=0.5)


@each_gate
@pytest.mark.parametrize("how", ["one", "in turn", "reversed", "apart"])
@pytest.mark.parametrize("after", [[50, 0], [50, -20]])
def test_a_jump_is_followed_however_the_readings_are_split(gate, how, after):
    means, sigmas, restarted = stepwise(
        walk(T3, 2, gate=gate), 2, [[0, 0]] * 30 + [after] * 15, how
    )
    assert restarted.sum() == 1
    assert 30 + (4 if how == "apart" else 8) <= restarted.argmax() < 45
    assert_allclose(means[-1], after, atol=0.5)
    assert (sigmas[-1] < 0.6).all()


@each_gate
@each_noise
@pytest.mark.parametrize("jump", [-300, 25])
def test_a_jump_is_followed_under_real_noise(noise, gate, jump):
    truth = jump * (np.arange(60) >= 30)[:, None]
    ys = truth + pl.noise.as_noise(noise).sample(10 * 60, rng=0).reshape(10, 60, 1)
    track = walk(noise, gate=gate).run(pl.Estimate(0, 1), ys)
    assert not track.restarted[:, :38].any()
    assert np.median(track.restarted.argmax(axis=1)) <= 30 + 14
    assert np.abs(track.mean[:, -1] - jump).max() < 2


@each_gate
@each_noise
def test_a_burst_moves_nothing(noise, gate):
    ys = ([0] * 30 + [50] * 8) * 2 + [0] * 10
    track = walk(noise, gate=gate).run(pl.Estimate(0, 1), ys)
    unwatched = walk(noise, gate=gate, restart_after=None).run(pl.Estimate(0, 1), ys)
    assert not track.restarted.any()
    assert np.abs(track.mean).max() < 0.3
    assert_allclose([*track.mean, *track.cov[:, 0]], [*unwatched.mean, *unwatched.cov[:, 0]])


@each_gate
@each_noise
def test_readings_that_disagree_with_each_other_cause_no_restart(noise, gate):
    ys = np.random.default_rng(0).uniform(-500, 500, (10, 60, 1))
    ys[:, :20] = 0
    assert not walk(noise, gate=gate).run(pl.Estimate(0, 1), ys).restarted.any()


@each_gate
@each_noise
def test_a_right_model_never_restarts(noise, gate):
    rng = np.random.default_rng(1)
    truth = rng.normal(0, 0.1, (100, 50, 1)).cumsum(axis=1)
    ys = truth + pl.noise.as_noise(noise).sample(10_000, rng).reshape(100, 50, 2)
    kf = walk(noise, h=lambda x: x.repeat(2, -1), gate=gate, hypotheses=1)
    assert not kf.run(pl.Estimate(0, 1), ys).restarted.any()


@pytest.mark.parametrize("after", [1, 3, 10, 25, None])
def test_restart_after_sets_the_wait(after):
    track = walk(T3, restart_after=after).run(pl.Estimate(0, 1), [0] * 20 + [50] * 30)
    assert np.flatnonzero(track.restarted).tolist() == ([20 + max(after, 2) - 1] if after else [])
    assert (track.mean[-1, 0] > 49) == (after is not None)


def test_a_gate_on_gaussian_noise_needs_it_and_the_kalman_filter_does_not():
    ys, prior = [0] * 20 + [50] * 15, pl.Estimate(0, 1)
    gated, plain = (walk(1, gate=gate).run(prior, ys) for gate in (4, None))
    assert gated.restarted.sum() == 1
    assert gated.mean[-1] == pytest.approx(50, abs=0.1)
    assert not plain.restarted.any()
    ukf = pl.Filter("UKF", walk(1).dynamics, walk(1).sensor)
    assert_allclose(plain.mean, ukf.run(prior, ys).mean, atol=1e-12)


def test_gaps_and_another_sensor_only_delay_it():
    ys = np.zeros((140, 2))
    ys[40:, 0] = 50
    ys[np.arange(140) % 4 > 0, 0] = np.nan
    ys[1::4] = np.nan
    track = walk(T3, 2).run(pl.Estimate([0, 0], np.eye(2)), ys)
    assert 40 + 4 * 9 <= track.restarted.argmax() <= 40 + 4 * 14


@pytest.mark.parametrize("every", [10, 25])
def test_a_slow_sensor_beside_a_fast_one_restarts_within_15_fixes(every):
    F, steps = np.array([[1, 0.1], [0, 1]]), np.arange(20 * every)
    dynamics = pl.Dynamics(lambda x: x @ F.T, 1e-3 * np.eye(2), vectorized=True)
    kf, prior = pl.DensityFilter(dynamics, walk(T3).sensor), pl.Estimate([0, 0], np.eye(2))
    sensor = pl.Sensor(same, pl.noise.as_noise(T3).iid(2), vectorized=True)
    truth, ys = pl.studies.Problem(prior, dynamics, sensor, len(steps)).simulate(8)
    ys[:, 5 * every :, 0] += 50
    ys[:, steps % every > 0, 0] = np.nan
    track = kf.run(prior, ys)
    assert (track.restarted.sum(axis=1) == 1).all()
    assert_allclose(track.mean[:, -1, 0], truth[:, -1, 0] + 50, atol=5)


@pytest.mark.parametrize("stuck", [80, 0, -30])
@pytest.mark.parametrize("place", range(3))
def test_two_gauges_outvote_a_stuck_one_whether_read_together_or_in_turn(stuck, place):
    ys = np.zeros((2, 54, 3))
    ys[:, 18:], ys[..., place] = 50, stuck
    ys[1, np.arange(54)[:, None] % 3 != np.arange(3)] = np.nan
    track = walk(T3, h=lambda x: x.repeat(3, -1)).run(pl.Estimate(0, 1), ys)
    assert track.restarted.sum(axis=1).tolist() == [1, 1]
    assert_allclose(track.mean[:, -1], 50, atol=0.5)


def test_a_burst_from_a_sensor_that_then_falls_silent_blocks_no_restart():
    ys = np.zeros((60, 2))
    ys[10:13, 0], ys[13:, 0], ys[20:, 1] = 50, np.nan, 30
    track = walk(T3, 2).run(pl.Estimate([0, 0], np.eye(2)), ys)
    assert track.mean[-1, 1] == pytest.approx(30, abs=0.5)


def test_a_state_that_is_not_read_keeps_what_was_known():
    kf = walk(T3, 2, h=lambda x: x[..., :1])
    track = kf.run(pl.Estimate([0, 7], np.eye(2)), [0] * 20 + [50] * 15)
    assert track.restarted.any()
    assert_allclose([track.mean[-1, 1], track.cov[-1, 1, 1]], [7, 1.35])


@pytest.mark.parametrize("change", [[80, 0, 0], [0, 15, 0], [0, 0, 4]])
def test_a_jump_in_a_state_that_is_read_only_through_another(change):
    F = np.array([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]])
    dynamics = pl.Dynamics(lambda x: x @ F.T, 1e-5 * np.eye(3), vectorized=True)
    kf = pl.DensityFilter(dynamics, pl.Sensor(lambda x: x[..., :1], T3, vectorized=True), gate=4)
    truth = np.array([np.linalg.matrix_power(F, k) @ change for k in range(35)])
    ys = np.r_[np.zeros(40), truth[:, 0]] + T3.rvs(75, random_state=0)
    track = kf.run(pl.Estimate(np.zeros(3), np.eye(3)), ys)
    assert (np.abs(track.mean[-1] - truth[-1]) < [3, 1, 0.2]).all()


def test_an_angle():
    models = (
        pl.Dynamics(same, 1e-5, angles=[0]),
        pl.Sensor(same, stats.t(3, scale=0.02), angles=[0]),
    )
    track = pl.DensityFilter(*models).run(pl.Estimate(3, 0.01), [3] * 20 + [-2.5] * 15)
    assert track.restarted.sum() == 1
    assert track.mean[-1] == pytest.approx(-2.5, abs=0.01)


def test_a_rival_at_which_the_model_fails_harms_nothing():
    def h(x):
        assert (x > 0).all()
        return np.sqrt(x)

    kf = walk(stats.t(3, scale=0.05), h=h)
    track = kf.run(pl.Estimate(9, 0.1), [3] * 10 + [-40] * 15 + [3] * 5)
    assert_allclose(track.mean[:, 0], 9, atol=0.2)


def test_the_smoother_carries_nothing_back_across_it():
    ys = np.array([[0] * 30 + [50] * 30, [0] * 60])[..., None]
    kf = walk(T3)
    track = kf.run(pl.Estimate(0, 1), ys)
    smoothed, step = pl.smooth(kf, track), track.restarted[0].argmax()
    assert abs(smoothed.mean[0, 20, 0]) < 0.1
    assert_allclose(smoothed.mean[0, :step], pl.smooth(kf, track[:step]).mean[0])
    assert smoothed.cov[1, step - 1] < track.cov[1, step - 1]


@pytest.mark.parametrize("name", ["jump", "growth", "manoeuvres glint", "far radar"])
@pytest.mark.parametrize("runs", [0, slice(None)])
def test_going_on_from_any_step_is_an_unbroken_run(name, runs):
    if name == "jump":
        kf, prior, args = walk(T3), pl.Estimate(0, 1), lambda steps: {}
        ys = (np.arange(20) >= np.array([[3], [6], [99]]))[..., None] * 50.0
    else:
        problem, args = CASES[name].problem, lambda steps: {"k": steps}
        kf, prior = pl.DensityFilter(problem.dynamics, problem.sensor), problem.prior
        ys = problem.simulate(3)[1][:, :20]
    ys[:, 9] = np.nan
    whole = kf.run(prior, ys[runs], **args(range(20)))
    rest = kf.run(whole[:10][-1], ys[runs, 10:], **args(range(10, 20)))
    assert_array_equal(rest.restarted, whole[10:].restarted)
    assert_allclose(rest.mean, whole[10:].mean, rtol=1e-9)
    assert_allclose(rest.cov, whole[10:].cov, rtol=1e-9)


def test_a_batch_of_several_blocks_restarts_run_by_run():
    ys = (np.arange(16) >= np.arange(1200)[:, None] % 9)[..., None] * 50.0
    kf = walk(T3, hypotheses=1)
    track = kf.run(pl.Estimate(0, 0.1), ys)
    stepped = track[7]
    for y in ys.swapaxes(0, 1)[8:]:
        stepped = kf.update(kf.predict(stepped), y)
    assert_allclose(stepped.mean, track.mean[:, -1])
    for run in 0, 600, 1196:
        assert_array_equal(track.restarted[run], kf.run(pl.Estimate(0, 0.1), ys[run]).restarted)


def test_no_other_filter_restarts():
    model = Linear.random(2, 1)
    track = pl.Filter("QUKF", *model.models(), gate=3).run(model.prior, [0] * 5 + [50] * 20)
    assert not track.restarted.any()


@pytest.mark.parametrize("name", ["hypotheses", "restart_after"])
@pytest.mark.parametrize("value", [0, 2.5, True, "4"])
def test_bad_options_are_refused_by_name(name, value):
    with pytest.raises(ValueError, match=name):
        walk(1, **{name: value})
