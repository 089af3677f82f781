"""The filterpy drop-in on hard kinds of input: hooks, controls, gaps, times and heavy tails."""

import copy
import datetime
import functools
import math
import pickle

import filterpy.kalman as real
import numpy as np
import pandas as pd
import pytest
from filterpy.common import Saver
from numpy.testing import assert_allclose
from scipy import stats

import paperlib as pl
from apparatus import field
from paperlib.compat import filterpy as ours
from paperlib.extras.compat import _log

pytestmark = pytest.mark.usefixtures("both_paths")

close = functools.partial(assert_allclose, rtol=1e-9, atol=1e-9)
SKEWED = pl.noise.Discrete([-1, 4], [0.8, 0.2])
KINDS = pytest.mark.parametrize("options", [{}, {"order": 2}, {"density": True}], ids=str)


def pushed(x, dt, u=0):
    return x + dt * u


def walk(n=1, hx=np.copy, fx=pushed, kind=ours.UnscentedKalmanFilter, **options):
    return kind(n, n, 1.0, hx, fx, ours.JulierSigmaPoints(n, 2), **options)


def wrap(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def filtered(ukf, zs, moves):
    states = []
    for z, move in zip(zs, moves, strict=True):
        ukf.predict(**move)
        ukf.update(z)
        states.append((ukf.x, ukf.P))
    return tuple(map(np.array, zip(*states, strict=True)))


# The guard


def scored(problem, points, runs, **options):
    (truth, ys), Q, R = problem.simulate(runs), problem.dynamics.noise, problem.sensor.noise
    results = []
    for zs in ys:
        ukf = ours.UnscentedKalmanFilter(
            Q.dim, R.dim, 1.0, problem.sensor.h, lambda x, dt, k: problem.dynamics.f(x, k), points,
            noise=R, **options,
        )  # fmt: skip
        ukf.x, ukf.P, ukf.Q = problem.prior.mean, problem.prior.cov, Q.cov
        results.append(filtered(ukf, zs, [{"k": k} for k in range(len(zs))]))
    return field.score_rival(problem, *map(np.array, zip(*results, strict=True)), truth)


@pytest.mark.parametrize(
    ("name", "points", "order"),
    [
        ("cubic", ours.JulierSigmaPoints(1, 2), 2),
        ("growth", ours.RuleSigmaPoints(pl.rules.cut(1, 6)), 3),
        ("far radar", ours.JulierSigmaPoints(4), 2),
        ("blocked", ours.MerweScaledSigmaPoints(4, 0.1, 2, -1), 2),
    ],
)
def test_no_worse_than_the_ukf(name, points, order):
    problem, runs = field.CASES[name].problem, 40 if name == "growth" else 8
    n = len(problem.prior.mean)
    own = scored(problem, points, runs, order=order)
    linear = scored(problem, ours.JulierSigmaPoints(n, max(3 - n, 0)), runs)
    assert not field.misses(field.against(own, linear))


def test_three_points_give_way_to_more_and_keep_their_shapes():
    ukf = walk(1, lambda x: x**3, lambda x, dt: np.cos(x), order=3)
    kf = pl.Filter("CUKF", pl.Dynamics(np.cos, 1), pl.Sensor(ukf.hx, 1))
    ukf.update(2)
    ukf.batch_filter([1, 3], saver=Saver(ukf))
    right = kf.run(kf.update(pl.Estimate(0, 1), 2), [1, 3])[-1]
    close([ukf.x, ukf.P[0]], [right.mean, right.cov[0]])
    assert ukf.sigmas_f.shape == ukf.sigmas_h.shape == (3, 1) and ukf.K.shape == (1, 3)


@pytest.mark.parametrize("log", [np.log, lambda x: math.log(x[0])])
def test_a_sensor_undefined_further_out_gets_the_closure(log):
    pair = [walk(hx=log, order=order) for order in (1, 2)]
    for ukf in pair:
        ukf.x = 2.0
        ukf.update(1)
    close(*([ukf.x, ukf.P[0]] for ukf in pair))


def test_the_gain_has_columns_for_an_order_that_the_guard_lowers():
    ukf = walk(2, order=3, noise=SKEWED.iid(2))
    with pytest.warns(RuntimeWarning, match="lowers the order"):
        ukf.update([-1, 4])
    assert ukf.K.shape == (2, 9) and ukf.K[:, 2:5].any() and not ukf.K[:, 5:].any()


# The density filter


@pytest.mark.parametrize("noise", [stats.cauchy(), stats.expon(), pl.noise.Gaussian(1, 3)])
def test_density_equals_the_library_filter(noise):
    problem = field.CASES["growth"].problem
    f, h, zs = problem.dynamics.f, problem.sensor.h, problem.simulate(1)[1][0, :8]
    ukf = walk(1, h, lambda x, dt, k: f(x, k), density=True, noise=noise)
    ukf.x, ukf.P, ukf.Q = 0.1, 2, 10
    saver = Saver(ukf)
    means, covs = filtered(ukf, zs, [{"k": k} for k in range(8)])
    saver.save(), saver.to_array()
    kf = pl.DensityFilter(problem.dynamics, pl.Sensor(h, noise))
    track = kf.run(problem.prior, zs, k=range(8))
    assert_allclose(means, track.mean, atol=1e-6)
    assert_allclose(covs, track.cov, atol=1e-6)
    assert_allclose(ukf.log_likelihood, track.log_likelihood[-1], atol=1e-6)


def test_density_recovers_from_a_bad_start():
    ukf = walk(density=True, noise=stats.cauchy(scale=0.1))
    ukf.P, ukf.Q = 0.01, 1e-6
    assert abs(ukf.batch_filter(np.full(40, 50.0))[0][-1] - 50) < 0.5


@KINDS
def test_hooks_carry_an_angle_across_the_cut(options):
    hooks = dict.fromkeys(("residual_x", "residual_z"), lambda a, b: wrap(a - b))
    hooks |= dict.fromkeys(("x_mean_fn", "z_mean_fn"), lambda s, Wm: s[0] + Wm @ wrap(s - s[0]))
    ukf = walk(
        1, wrap, lambda x, dt: wrap(x), state_add=lambda x, d: wrap(x + d), **hooks, **options
    )
    ukf.x, ukf.P, ukf.Q, ukf.R = np.radians(178), np.radians(4) ** 2, 0, np.radians(4) ** 2
    ukf.batch_filter([np.radians(-176)])
    close(
        [*np.degrees([ukf.x[0], ukf.y[0]]), ukf.P[0, 0] / ukf.R, ukf.K[0, 0]], [-179, 6, 0.5, 0.5]
    )


# Hooks and points


@pytest.mark.parametrize("n", [1, 2, 5])
def test_simplex_points_equal_those_of_filterpy(n):
    x, P = np.arange(n), np.diag(np.arange(1.0, n + 1))
    close(*(lib.SimplexSigmaPoints(n).sigma_points(x, P) for lib in (ours, real)))
    points = ours.SimplexSigmaPoints(n)
    close(ours.unscented_transform(points.sigma_points(x, P + 1), points.Wm, points.Wc)[1], P + 1)


def test_hooks_that_would_change_the_answer_warn_once():
    class Scaled(ours.UnscentedKalmanFilter):
        scale = 1

        def cross_variance(self, *args):
            return self.scale * super().cross_variance(*args)

    ukf = walk(kind=Scaled)
    ukf.inv = np.linalg.pinv
    ukf.update(1)
    for name, value, text in [("scale", 0.5, "cross_variance"), ("inv", np.zeros_like, "inv")]:
        setattr(ukf, name, value)
        with pytest.warns(RuntimeWarning, match=text):
            ukf.update(1)
        ukf.update(1)
    with pytest.warns(RuntimeWarning, match="cannot use a UT"):
        walk(density=True).predict(UT=real.unscented_transform)


# The smoother


def controlled(moves=({"u": 1}, {"u": 10}), **options):
    ukf = walk(**options)
    return ukf, *filtered(ukf, [2, 13], moves)


@KINDS
@pytest.mark.parametrize("move", [{"u": 10}, {"u": 5, "dt": 2}, {"fx": lambda x, dt: x + 10}])
def test_the_smoother_repeats_what_predict_was_given(move, options):
    ukf, xs, ps = controlled([{"u": 1}, move], **options)
    filtered(ukf, [0], [{"u": -3}])
    close(ukf.rts_smoother(xs, ps)[0][0], 2)


def test_the_smoother_equals_the_librarys_with_one_buffer_and_uneven_steps():
    ukf, u, dts, zs, states = walk(), np.zeros(1), [1, 0.5, 2, 3], [1, 2, 5, 4], []
    for dt, z in zip(dts, zs, strict=True):
        u[:], ukf.Q = z, dt
        states.append(filtered(ukf, [z], [{"dt": dt, "u": u}]))
    kf = pl.Filter("UKF", pl.Dynamics(pushed, lambda dt: dt), pl.Sensor(np.copy, 1))
    right = pl.smooth(kf, kf.run(pl.Estimate(0, 1), zs, dt=dts, u=zs))
    close(ukf.rts_smoother(*map(np.concatenate, zip(*states, strict=True)))[0], right.mean)


def test_the_smoother_can_be_told_and_warns_when_it_must_be():
    ukf, xs, ps = controlled()
    for stranger, states in [(pickle.loads(pickle.dumps(ukf)), xs), (ukf, xs + 1e-12)]:
        with pytest.warns(RuntimeWarning, match="pass fx_args"):
            stranger.rts_smoother(states, ps)
        close(stranger.rts_smoother(states, ps, fx_args=[{"u": 10}])[0][0], 2)
    with pytest.raises(ValueError, match=r"fx_args\[1:\]"):
        ukf.rts_smoother(xs, ps, fx_args=[{"u": 1}, {"u": 10}])
    ukf.fx = lambda x, dt: x
    close(ukf.rts_smoother(xs, ps)[0][0], 6)


def test_the_log_is_bounded_and_copies_go_their_own_ways(monkeypatch):
    ukf, xs, ps = controlled()
    twin = copy.deepcopy(ukf)
    assert twin._log is ukf._log
    ends = [filtered(one, [14 + u], [{"u": u}]) for one, u in [(ukf, 1), (twin, 7)]]
    pair = zip((ukf, twin), ends, strict=True)
    close(*(one.rts_smoother(np.r_[xs, x], np.r_[ps, p])[0][0] for one, (x, p) in pair))
    monkeypatch.setattr(_log, "_KEPT", 4)
    ukf.batch_filter(range(30))
    assert len(ukf._log._entries) <= 8


# Gaps, precision, times, distributions and sizes


@KINDS
@pytest.mark.parametrize("noise", [None, np.eye(2)])
def test_a_missing_component_needs_no_variance(options, noise):
    ukf = walk(2, noise=noise, **options)
    ukf.update([2, np.nan], R=np.diag([1, np.nan]))
    close([ukf.x, ukf.P.diagonal(), ukf.S.diagonal()], [[1, 0], [0.5, 1], [2, np.nan]])
    with pytest.raises(ValueError, match="R holds NaN"):
        ukf.update([np.nan, 2], R=np.diag([1, np.nan]))


@KINDS
def test_single_precision(options):
    ukf, cov = walk(2, **options), np.float32([[1, 0.9], [0.9000001, 1]])
    ukf.x, ukf.P, ukf.Q, ukf.R = np.zeros(2, np.float32), cov, cov, cov
    ukf.update(np.float32([2, 2]))
    assert np.array_equal(ukf.P, ukf.P.T)
    ukf.predict()
    assert_allclose([*ukf.x, *ukf.P[0]], [1, 1, 1.5, 1.35], rtol=1e-6)


@KINDS
def test_times_from_a_table(options):
    dts = pd.Series(pd.to_datetime([0, 1, 3], unit="s")).diff()
    for dt in (dts[1], np.timedelta64(1, "s"), datetime.timedelta(1)):
        with pytest.raises((TypeError, ValueError), match="dt is a duration"):
            walk(**options).predict(dt, u=1.0)
    with pytest.raises(ValueError, match="dt holds NaN"):
        walk(**options).batch_filter([2, None, 5], dts=dts.dt.total_seconds())
    with pytest.warns(UserWarning, match="dt is negative"):
        walk(**options).predict(-1)
    walk(fx=lambda x, dt: x + dt.total_seconds(), **options).predict(dts[1])


@KINDS
@pytest.mark.parametrize("law", [stats.Normal(mu=1, sigma=2), stats.gaussian_kde([0, 1, 5.0])])
def test_newer_distributions_and_kdes(law, options):
    fixed, passed, model = walk(noise=law, **options), walk(**options), pl.noise.as_noise(law)
    fixed.update(3)
    passed.update(3, R=law)
    close([fixed.x, fixed.y, fixed.S[0]], [passed.x, 3 - model.mean, 1 + model.cov[0]])


def test_what_cannot_be_done_is_refused_at_once():
    points = ours.RuleSigmaPoints(pl.rules.cut(16))
    with pytest.raises(ValueError, match="16 states and 43 readings"):
        ours.UnscentedKalmanFilter(16, 43, 1.0, np.copy, pushed, points, order=2)
    with pytest.raises(ValueError, match="density=True"):
        walk(noise=stats.cauchy())
    with pytest.raises(ValueError, match="leave one out"):
        walk(order=2, density=True)


def gated_density(Q, **options):
    points = ours.JulierSigmaPoints(1, 2)
    kf = ours.UnscentedKalmanFilter(
        1, 1, 1, lambda x: x, lambda x, dt: x, points, density=True, gate=4, **options
    )
    kf.Q = Q * np.eye(1)
    return kf


def test_an_imm_hears_of_a_reading_that_one_mode_rejected():
    imm = real.IMMEstimator(
        [gated_density(1e-4), gated_density(100)],
        [0.5, 0.5],
        np.array([[0.97, 0.03], [0.03, 0.97]]),
    )
    for z in [0] * 10 + [20]:
        imm.predict()
        imm.update(np.array([z]))
    assert_allclose(imm.mu, [0, 1], atol=1e-6)
    assert imm.x == pytest.approx(19.8, abs=0.05)


def test_the_density_filter_restarts_although_its_state_is_edited_at_every_step():
    kf = gated_density(0.01)
    for z in [0] * 20 + [50] * 15:
        kf.predict()
        kf.update(z)
        kf.x = kf.x + 1e-9
    assert kf.x == pytest.approx(50, abs=0.1)
