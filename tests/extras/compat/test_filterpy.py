"""The filterpy interface, against filterpy itself, exact answers and `pl.Filter`."""

import functools
import inspect
import subprocess
import sys

import filterpy.kalman as real
import numpy as np
import pytest
from filterpy.common import Saver
from numpy.linalg import cholesky
from numpy.testing import assert_allclose

import paperlib as pl
from paperlib.compat import filterpy as ours

pytestmark = pytest.mark.usefixtures("both_paths")

close = functools.partial(assert_allclose, rtol=1e-9, atol=1e-9)
SKEWED = pl.noise.Discrete([-1, 4], [0.8, 0.2])
X0, P0 = np.array([-10.0, 0.5, -2.9]), np.array([[0.5, 0.1, 0], [0.1, 0.4, 0.02], [0, 0.02, 0.04]])
Q, R = np.diag([0.02, 0.01, 0.003]), np.array([[0.04, 0.001], [0.001, 0.002]])
SHOWN = "x P x_prior P_prior x_post P_post K y S SI sigmas_f sigmas_h Wm Wc Q R"
POINTS = {
    "merwe": lambda lib, **hooks: lib.MerweScaledSigmaPoints(3, 0.1, 2, 0, **hooks),
    "julier": lambda lib, **hooks: lib.JulierSigmaPoints(3, 1, **hooks),
    "their merwe": lambda lib, **hooks: real.MerweScaledSigmaPoints(3, 0.5, 2, 1, **hooks),
    "their simplex": lambda lib, **hooks: real.SimplexSigmaPoints(3),
}


def wrap(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def drive(x, dt, turn=-0.05):
    return x + dt * np.array([np.cos(x[2]), np.sin(x[2]), turn])


def radar(x, east=0.0):
    return np.array([np.hypot(x[0] - east, x[1]), np.arctan2(x[1], x[0] - east)])


def last_wrapped(v):
    return np.r_[v[:-1], wrap(v[-1])]


def residual(a, b):
    return last_wrapped(a - b)


def circular_mean(sigmas, Wm):
    angles = sigmas[:, -1]
    return np.r_[Wm @ sigmas[:, :-1], np.arctan2(Wm @ np.sin(angles), Wm @ np.cos(angles))]


HOOKS = {
    "x_mean_fn": circular_mean,
    "z_mean_fn": circular_mean,
    "residual_x": residual,
    "residual_z": residual,
    "state_add": lambda x, dx: last_wrapped(x + dx),
}


def readings(start, steps=15):
    rng, x, zs = np.random.default_rng(1), start, []
    for _ in range(steps):
        x = drive(x, 1.0)
        zs.append(last_wrapped(radar(x) + rng.multivariate_normal([0, 0], R)))
    return zs


def robot(lib, points, start=X0, **options):
    ukf = lib.UnscentedKalmanFilter(3, 2, 1.0, radar, drive, points, **options)
    ukf.x, ukf.P, ukf.Q = start.copy(), P0.copy(), Q.copy()
    if "noise" not in options:
        ukf.R = R.copy()
    return ukf


def walk(lib, n=1, points=None, hx=np.copy, **options):
    points = points or lib.JulierSigmaPoints(n, 2)
    return lib.UnscentedKalmanFilter(n, n, 1.0, hx, lambda x, dt: x, points, **options)


def assert_same(a, b):
    for name in [*SHOWN.split(), "log_likelihood", "likelihood", "mahalanobis"]:
        close(getattr(a, name), getattr(b, name), err_msg=name)
    assert np.array_equal(a.z, b.z)


def test_every_name_and_parameter_of_filterpy_is_there():
    for kind in ("MerweScaledSigmaPoints", "JulierSigmaPoints", "unscented_transform"):
        theirs, mine = (inspect.signature(getattr(lib, kind)).parameters for lib in (real, ours))
        assert list(theirs) == list(mine)
    theirs, mine = walk(real), walk(ours)
    for name in ["__init__", *(name for name in dir(theirs) if name[0] != "_")]:
        value = getattr(mine, name)
        if inspect.ismethod(value):
            wanted = list(inspect.signature(getattr(theirs, name)).parameters)
            assert list(inspect.signature(value).parameters)[: len(wanted)] == wanted


def test_filterpy_is_not_imported():
    code = "import sys, paperlib.compat.filterpy; sys.exit('filterpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("points", POINTS.values(), ids=POINTS)
@pytest.mark.parametrize("hooked", [False, True])
def test_order_one_equals_filterpy_after_every_call(points, hooked):
    start, hooks = (X0, HOOKS) if hooked else (np.array([10.0, 2.0, 0.3]), {})
    subtract = {"subtract": residual} if hooked else {}
    pair = [robot(lib, points(lib, **subtract), start, **hooks) for lib in (ours, real)]
    zs = readings(start)
    assert hooked == (np.ptp(np.array(zs)[:, 1]) > 6)  # the bearing crosses the cut
    for k, z in enumerate(zs):
        for ukf in pair:
            ukf.predict(**({"dt": 0.9, "turn": -0.04} if k % 2 else {}))
        if k:
            assert_same(*pair)
        for ukf in pair:
            ukf.update(None if k == 5 else z, **({"R": 0.05, "east": 0.1} if k % 3 == 1 else {}))
        assert_same(*pair)
    close(*(u.cross_variance(u.x, zs[-1], u.sigmas_f, u.sigmas_h) for u in pair))


def test_a_root_a_transform_and_models_of_ones_own_equal_filterpy():
    def symmetric_root(P):
        values, vectors = np.linalg.eigh(P)
        return vectors * np.sqrt(values) @ vectors.T

    def inflating(*args):
        mean, cov = real.unscented_transform(*args)
        return mean, 1.1 * cov

    pair = [
        robot(lib, POINTS["julier"](lib, sqrt_method=symmetric_root), sqrt_fn=np.sqrt, **HOOKS)
        for lib in (ours, real)
    ]
    for ukf in pair:
        ukf.predict(UT=inflating, fx=lambda x, dt: drive(x, 2 * dt))
        ukf.update(np.array([-2.9]), np.array([[0.1]]), inflating, lambda x: x[2:])
    assert_same(*pair)


def test_a_heading_too_uncertain_for_the_circle_keeps_its_variance():
    pair = [robot(lib, POINTS["julier"](lib), **HOOKS) for lib in (ours, real)]
    for ukf in pair:
        ukf.Q = np.diag([0.02, 0.01, 4.0])
        ukf.predict()
        ukf.update(readings(X0)[0])
    assert_same(*pair)
    assert pair[0].P[2, 2] > 3.9


def test_batch_filter_smoother_and_saver_equal_filterpy():
    zs, dts, results = readings(X0), np.linspace(0.9, 1.1, 15), []
    for lib in (ours, real):
        ukf = robot(lib, POINTS["merwe"](lib), **HOOKS)
        saver = Saver(ukf)
        means, covs = ukf.batch_filter(zs, [R * dt for dt in dts], dts, saver=saver)
        saver.to_array()
        saved = [saver.x_prior, saver.K, saver.z, saver.mahalanobis, saver.likelihood]
        results.append([means, covs, *ukf.rts_smoother(means, covs, dts=dts), *saved])
    for mine, theirs in zip(*results, strict=True):
        close(mine, theirs)


def test_the_library_ukf_with_redrawn_points_equals_filterpy():
    start = np.array([10.0, 2.0, 0.3])
    zs = readings(start)
    means, covs = robot(real, POINTS["their merwe"](real), start).batch_filter(zs)
    rule = functools.partial(pl.rules.unscented, alpha=0.5, beta=2, kappa=1)
    kf = pl.Filter("UKF", pl.Dynamics(drive, Q), pl.Sensor(radar, R), rule=rule, points="redrawn")
    track = kf.run(pl.Estimate(start, P0), zs, dt=1.0)
    close(track.mean, means)
    close(track.cov, covs)


def no_predict(ukf):
    ukf.update(2.0)
    return ukf.x[0]


def two_updates(ukf):
    ukf.Q, ukf.R = np.array([[3.0]]), np.array([[4.0]])
    ukf.predict()
    ukf.update(2.0)
    ukf.update(4.0)
    return ukf.x[0]


def edited_prior(ukf):
    ukf.predict()
    ukf.x += 3
    ukf.update(3.0)
    return ukf.x[0]


def smoother_qs(ukf):
    return ukf.rts_smoother(np.array([[0.0], [4.0]]), np.ones((2, 1, 1)), [3.0, 3.0])[0][0, 0]


def scalar_q(ukf):
    ukf.Q = 2.0
    ukf.predict()
    return ukf.P[0, 1]


def scalar_r(ukf):
    ukf.R = 2.0
    ukf.predict()
    ukf.update(np.zeros(2))
    return ukf.S[0, 1]


@pytest.mark.parametrize(
    ("script", "n", "right"),
    [
        (no_predict, 1, 1),
        (two_updates, 1, 2),
        (edited_prior, 1, 3),
        (smoother_qs, 1, 1),
        (scalar_q, 2, 0),
        (scalar_r, 2, 0),
    ],
)
def test_where_filterpy_gives_a_wrong_number(script, n, right):
    close(script(walk(ours, n)), right)
    close(script(walk(ours, n, order=2)), right)
    assert abs(script(walk(real, n)) - right) > 0.1


def test_integer_arrays():
    Xs, Ps = np.array([[0], [3]]), np.array([[[1]], [[1]]])
    with pytest.raises(TypeError):
        walk(real).rts_smoother(Xs, Ps)
    close(walk(ours).rts_smoother(Xs, Ps)[0], [[1.5], [3]])
    ukf = walk(ours)
    ukf.x, ukf.P, ukf.R = np.array([1]), np.array([[1]]), np.array([[1]])
    ukf.update([2])
    close([ukf.x[0], ukf.P[0, 0]], [1.5, 0.5])


def test_too_few_rs():
    assert walk(real).batch_filter([1.0, 1.0], Rs=[1.0])[0][1] == 0
    with pytest.raises(ValueError, match="Rs has 1 entries for 2 steps"):
        walk(ours).batch_filter([1.0, 1.0], Rs=[1.0])


def test_missing_components():
    theirs, mine = (walk(lib, 2) for lib in (real, ours))
    for ukf in (theirs, mine):
        ukf.Q = np.ones((2, 2))
        ukf.predict()
        ukf.update(np.array([3, np.nan]))
    assert np.isnan(theirs.x).all()
    close(mine.x, [2, 1])
    close(mine.P, np.array([[2, 1], [1, 5]]) / 3)
    close(walk(ours).batch_filter([None, 4])[0], [[0], [3]])


def test_a_singular_covariance():
    theirs, mine = (walk(lib, 2) for lib in (real, ours))
    theirs.P = mine.P = np.diag([0.0, 2.0])
    with pytest.raises(np.linalg.LinAlgError):
        theirs.predict()
    mine.R = np.zeros((2, 2))
    mine.update([0, 5])
    mine.predict()
    close(mine.x, [0, 5])
    close(mine.P, np.eye(2))


def test_a_model_that_overwrites_its_argument():
    def double(x):
        x *= 2
        return x

    theirs, mine = (walk(lib, hx=double) for lib in (real, ours))
    for ukf in (theirs, mine):
        ukf.x, ukf.Q, ukf.R = np.ones(1), np.zeros((1, 1)), np.array([[4.0]])
        ukf.predict()
        ukf.update(6.0)
    close([mine.x[0], mine.P[0, 0]], [2, 0.5])
    close(theirs.x, 3)


def test_the_quadratic_update_worked_by_hand():
    ukf = walk(ours, order=2, noise=SKEWED, guard=False)
    ukf.update(4)
    close(ukf.K, [[3 / 7, -2 / 21]])
    close([ukf.x[0], ukf.P[0, 0], ukf.S[0, 0], ukf.R[0, 0]], [2 / 3, 4 / 7, 5, 4])


@pytest.mark.parametrize(("name", "order"), [("QCUKF-4", 2), ("CCUKF-6", 3)])
def test_higher_orders_equal_the_library_filter_across_the_cut(name, order):
    noise = pl.noise.Independent(pl.noise.Discrete([0, 0.5], [0.8, 0.2]), R[1, 1])  # with a mean
    points = ours.RuleSigmaPoints(pl.rules.cut(3, 2 * order))
    hooks = dict(HOOKS)
    hooks["x_mean_fn"] = hooks["z_mean_fn"] = lambda s, Wm: (
        s[0] + Wm @ [residual(point, s[0]) for point in s]
    )
    ukf = robot(ours, points, order=order, noise=noise, **hooks)
    saver = Saver(ukf, save_current=True)
    means, covs = ukf.batch_filter(readings(X0), saver=saver)
    kf = pl.Filter(name, pl.Dynamics(drive, Q, angles=[2]), pl.Sensor(radar, noise, angles=[1]))
    track = kf.run(pl.Estimate(X0, P0), readings(X0), dt=1.0)
    close(means, track.mean)
    close(covs, track.cov)
    close(saver.log_likelihood[1:], track.log_likelihood)
    assert np.shape(saver.K) == (16, 3, {2: 5, 3: 9}[order])


def test_the_gate_and_the_guard():
    gated, guarded = walk(ours, gate=3), walk(ours, order=2, noise=SKEWED)
    gated.update(100)
    guarded.update(100)
    assert gated.rejected and guarded.guarded
    close([gated.x[0], gated.P[0, 0], gated.mahalanobis**2], [0, 1, 5000])
    assert 0 < guarded.x[0] <= 20


def test_r_and_noise_must_agree():
    ukf = walk(ours, order=2, noise=SKEWED)
    with pytest.raises(ValueError, match="covariance of noise"):
        ukf.update(1, R=9)
    ukf.R *= 2
    with pytest.raises(ValueError, match="covariance of noise"):
        ukf.update(1)
    ukf.update(1, R=pl.noise.Gaussian(9))
    close(ukf.x, 0.1)
    ukf.R = 4.0001
    ukf.update(1)
    close(ukf.S, 0.9 + 4)


def test_a_small_alpha_keeps_the_gain_from_skewed_noise_while_the_guard_allows():
    points = ours.MerweScaledSigmaPoints(1, 0.1, 2, 0)
    linear, quadratic = (walk(ours, 1, points, order=order, noise=SKEWED) for order in (1, 2))
    for ukf in (linear, quadratic):
        ukf.P *= 0.1
        ukf.update(-1)
    assert quadratic.P[0, 0] < 0.9 * linear.P[0, 0]


@pytest.mark.parametrize("alpha", [1e-3, 0.1])
def test_a_small_alpha_that_costs_the_order_warns_once_and_is_no_worse(alpha):
    points = ours.MerweScaledSigmaPoints(1, alpha, 2, 0)
    linear, quadratic = (walk(ours, 1, points, np.arctan, order=k, noise=1e-4) for k in (1, 2))
    for ukf in (linear, quadratic):
        ukf.x, ukf.P = 1, 0.05
    linear.update(0.8)
    with pytest.warns(RuntimeWarning, match="negative weight.*lowered the order.*cut"):
        quadratic.update(0.8)
    close(quadratic.x, linear.x)
    assert_allclose(quadratic.P, linear.P, rtol=1e-6)
    quadratic.x, quadratic.P = 1, 0.05
    quadratic.update(0.8)


def test_other_points_that_cannot_serve_warn():
    points = ours.MerweScaledSigmaPoints(1, 0.9, 2, 0)
    with pytest.warns(RuntimeWarning, match="may diverge"):
        walk(ours, 1, points, order=2, guard=False).update(1)
    with pytest.warns(RuntimeWarning, match="only to degree 3.*order=6"):
        walk(ours, 2, order=3).update([1, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: walk(ours, order=0), "order"),
        (lambda: walk(ours, gate=-1), "gate"),
        (lambda: walk(ours, guard="no"), "guard"),
        (lambda: walk(ours, 2, noise=SKEWED), r"iid\(2\)"),
        (lambda: walk(ours, 2, ours.JulierSigmaPoints(3)), "dim_x is 2"),
        (lambda: walk(ours, 2, pl.rules.cut(2)), "RuleSigmaPoints"),
        (lambda: ours.RuleSigmaPoints(pl.rules.cut), "must be a Rule"),
        (lambda: robot(ours, POINTS["julier"](ours, sqrt_method=cholesky)).predict(), "transpose"),
        (lambda: walk(ours, 2).update([1, 2, 3]), "z, like"),
        (lambda: walk(ours, 2).update([1, 2], R=[1, 1]), "R must"),
        (lambda: walk(ours, hx=lambda x: np.nan).update(1), "hx holds NaN"),
        (lambda: walk(ours, 2).predict(fx=lambda x, dt: x[0]), "fx must return 2"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
