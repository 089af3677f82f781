"""The paper as printed: against independent answers, and the bare `Filter` against it."""

import ast
import functools
import inspect
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import paperlib as pl
from kalman import SKEWED, Linear
from paperlib import names, paper, reference
from paperlib.problems import relative, three_body
from paperlib.problems.scalar import Scalar

SCALED_UT = functools.partial(pl.rules.unscented, alpha=1e-3, beta=2, kappa=0)
WIDE_UT = functools.partial(pl.rules.unscented, alpha=0.8, beta=2, kappa=1)
GRID = functools.partial(pl.rules.gauss_hermite, order=5)
ECHO = [-1, 4], [0.8, 0.2]


def same(x):
    return x


def stepper(name, f, h, Q, R, values=None, rule=None, order=4):
    """One step of the paper's filter `name`. The noise is Gaussian, or else takes `values`."""
    N, augmented, c = names.parse(name)
    N, Q = N or order, np.atleast_2d(Q)
    rule = rule or (functools.partial(pl.rules.cut, order=c) if c else pl.rules.unscented)
    noise = paper.discrete_moments(*values, N) if values else paper.gaussian_moments(R, N)
    G = np.eye(len(Q))[:, np.diag(Q) > 0]  # μ has only the components that are noisy

    def step(x, P, y):
        if not augmented:
            return paper.update(paper.predict(x, P, f, Q, rule), y, h, noise, N)
        prior = paper.predict_augmented(x, P, lambda x, mu: f(x) + G @ mu, G.T @ Q @ G, R, rule)
        return paper.update_augmented(prior, y, lambda x, eta: h(x) + eta, N)

    return step


def run(step, prior, ys):
    x, P, rows = prior.mean, prior.cov, []
    for y in ys:
        x, P = step(x, P, y)
        rows.append((x, P))
    return [np.array(column) for column in zip(*rows, strict=True)]


def gap(found, expected):
    """The largest difference of two means and covariances, in standard deviations."""
    (x, P), (mean, cov) = found, expected[:2]
    sigma = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
    scale = sigma[..., :, None] * sigma[..., None, :]
    return max(np.abs((x - mean) / sigma).max(), np.abs((P - cov) / scale).max())


def library(kf, prior, ys, **args):
    track = kf.run(prior, ys, **args)
    return track.mean, track.cov


def remembered(function):
    """An augmented rule repeats each state many times, and an orbit is slow to propagate."""
    cached = functools.cache(lambda key: function(np.frombuffer(key)))
    return lambda x: cached(x.tobytes())


def test_it_imports_only_numpy_rules_and_kronecker():
    found = set()
    for node in ast.walk(ast.parse(inspect.getsource(pl.paper))):
        if isinstance(node, ast.ImportFrom) and node.module:
            found.add(node.module.split(".")[0])
        elif isinstance(node, ast.Import | ast.ImportFrom):
            found |= {alias.name for alias in node.names}
    assert found - {"collections", "itertools", "typing"} == {"numpy", "rules", "kronecker"}


# Independent answers


@pytest.mark.parametrize(
    "name",
    [
        "UKF",
        "QUKF",
        "AUKF",
        "QAUKF",
        "CUKF-4",
        "QCUKF-4",
        "CCUKF-6",
        "PCUKF-8",
        "CACUKF-6",
        "PACUKF-8",
    ],
)
def test_the_paper_is_the_kalman_filter_on_a_linear_gaussian_model(name):
    """An additive filter only without Q (erratum 3). A cubic needs better points than the UT."""
    model = Linear.random(2, 2)
    model = model if "A" in name else model._replace(Q=np.zeros((2, 2)))
    F, Q, H, R, prior = model
    ys = np.random.default_rng(0).standard_normal((4, 2))
    assert gap(run(stepper(name, F.dot, H.dot, Q, R), prior, ys), model.filtered(ys)) < 1e-9


def test_the_papers_qukf_on_the_echo_by_hand():
    step = stepper("QUKF", same, same, 0, 4, ECHO)
    for y in (-1, 0.5, 4):
        x, P = step(0, 1, y)
        assert_allclose([x[0], P[0, 0]], [3 / 7 * y - 2 / 21 * (y**2 - 5), 4 / 7])


@pytest.mark.parametrize(
    ("name", "rule", "printed", "likely"),
    [
        ("UKF", SCALED_UT, 0.148459, 0.039289),
        ("QUKF", SCALED_UT, 0.148850, 0.028980),
        ("QAUKF", SCALED_UT, 0.150532, 0.028623),
        ("QACUKF-4", None, 0.148376, 0.022355),
        ("CACUKF-6", None, 0.148347, 0.020976),
    ],
)
def test_the_papers_scalar_errors_are_those_of_another_implementation(name, rule, printed, likely):
    for std, expected in (0.1, printed), (0.01, likely):
        step, ys = stepper(name, same, np.arctan, 0, std**2, rule=rule), np.linspace(0.5, 1, 4)
        cubic = np.polynomial.Polynomial.fit(ys, [step(1, 0.05, y)[0][0] for y in ys], 3)
        assert_allclose(Scalar(std).rmse(cubic), expected, atol=6e-7)


def bent(x):
    a, b = x[..., 0], x[..., 1]
    return np.stack([np.sin(a) + 0.4 * b**2, np.exp(b / 2) - a, a * b + b], axis=-1)


def skewed(rng, m):
    values, chances = 0.3 * rng.exponential(size=(40, m)), rng.dirichlet(np.full(40, 5.0))
    return values - chances @ values, chances


@given(st.integers(1, 4), st.integers(1, 3), st.integers(0, 1000))
def test_the_papers_additive_update_is_least_squares_on_every_point_and_noise(N, m, seed):
    rng, grid = np.random.default_rng(seed), GRID(2)
    (values, chances), y = skewed(rng, m), rng.normal(0.3, 0.3, m)
    states = np.repeat(0.5 * grid.points, len(values), axis=0)
    ys = bent(states)[:, :m] + np.tile(values, (len(grid.points), 1))
    w = np.outer(grid.weights, chances).ravel()
    best = reference.best_polynomial(states, ys, N, w)
    errors = states - best(ys)
    step = stepper(
        "PUKF", same, lambda x: bent(x)[:m], np.zeros((2, 2)), None, (values, chances), GRID, N
    )
    assert gap(step([0, 0], np.eye(2) / 4, y), (best([y])[0], errors.T * w @ errors)) < 1e-6


def test_the_papers_augmented_update_is_least_squares_when_the_noise_multiplies():
    start, mu, eta = (GRID(3).points * [0.5, 0.2, 0.3]).T
    x = (1 + start) * (1 + mu)
    best = reference.best_polynomial(x, x * (1 + eta), 2, GRID(3).weights)

    def scaled(x, noise):
        return x * (1 + noise)

    prior = paper.predict_augmented(1, 0.5**2, scaled, 0.2**2, 0.3**2, GRID)
    assert_allclose(paper.update_augmented(prior, 1.7, scaled, 2)[0], best([1.7]))


def test_gaussian_moments_are_isserliss():
    R = np.array([[2.0, 0.5], [0.5, 1.0]])
    pairs = sum(np.einsum(f"{ways}->ijkl", R, R) for ways in ("ij,kl", "ik,jl", "il,jk"))
    found = paper.gaussian_moments(R, 3)
    assert_allclose(np.r_[found[2], found[4]], np.r_[R.ravel(), pairs.ravel()])
    assert_allclose(np.r_[found[3], found[5], found[6][0]], np.r_[np.zeros(40), 120], atol=1e-12)


@pytest.mark.parametrize(("m", "N"), [(10, 2), (20, 1)])
def test_many_gauges_of_one_state_are_averaged(m, N):
    x, P = stepper("PUKF", same, lambda x: x.repeat(m), 0, np.eye(m), order=N)(0, 1, np.ones(m))
    assert_allclose([x[0], P[0, 0]], [m / (m + 1), 1 / (m + 1)])


@pytest.mark.parametrize(("N", "widest"), [(1, 1e6), (2, 1e3), (3, 10)])
@pytest.mark.parametrize("m", [1, 2])
@pytest.mark.parametrize("name", ["PUKF", "PAUKF"])
def test_under_a_wide_prior_the_paper_is_right_or_names_the_library(name, m, N, widest):
    variances, y = np.array([1e-4, 1e-2])[:m], np.array([5, 5.2])[:m]
    step = stepper(name, same, lambda x: x.repeat(m), 0, np.diag(variances), None, GRID, N)
    for P in np.outer(10.0 ** np.arange(20), [1, 2]).ravel():
        try:
            found = step(0, P, y)
        except ValueError as error:
            assert widest < P and "pl.Filter" in str(error)
        else:
            variance = np.array([[1 / (1 / P + np.sum(1 / variances))]])
            assert gap(found, (variance[0] * np.sum(y / variances), variance)) < 1e-3, P


def test_an_exact_reading_is_taken():
    x, P = paper.update(paper.predict(0, 1, same, 0), 3, same, {2: 0}, 1)
    assert_allclose([x[0], P[0, 0]], [3, 0], atol=1e-14)


# The bare library, on the paper's experiments


@pytest.mark.usefixtures("both_paths")
@pytest.mark.parametrize("std", [0.1, 0.01])
@pytest.mark.parametrize(
    ("name", "rule"),
    [(name, None) for name in ("UKF", "QUKF", "QAUKF", "QACUKF-4", "CACUKF-6")]
    + [(name, SCALED_UT) for name in ("UKF", "QUKF", "QAUKF")],
)
def test_the_bare_filter_is_the_paper_on_the_scalar_problem(name, rule, std):
    problem = Scalar(std)
    ys = problem.sample(10)[1]
    found = problem.filter(name, rule=rule, guard=False).update(problem.prior, ys[:, None])
    step = stepper(name, same, np.arctan, 0, std**2, rule=rule)
    for y, mean, cov in zip(ys, found.mean, found.cov, strict=True):
        assert gap(step(1, 0.05, y), (mean, cov)) < (1e-6 if rule else 1e-9)  # weights of 1e6


def relative_motion(name, atoms=relative.ATOMS, chances=relative.PROBABILITIES):
    """The library's run and the paper's, with both told that the noise takes these values."""
    problem = relative.problem()
    ys = problem.simulate(1)[1][0]
    noise = pl.noise.Discrete(atoms, chances).iid(2)
    sensor = pl.Sensor(relative.angles, noise, angles=[0], vectorized=True)
    kf = pl.Filter(name, problem.dynamics, sensor, guard=False)
    pairs = list(itertools.product(atoms, atoms)), np.outer(chances, chances).ravel()

    def step(x, P, y):
        def h(x):  # measured from the reading, an angle does not jump
            return (relative.angles(x) - y + np.pi) % (2 * np.pi) - np.pi

        return stepper(name, relative.move, h, np.zeros((6, 6)), None, pairs)(x, P, [0, 0])

    return library(kf, problem.prior, ys, **problem.args), run(step, problem.prior, ys)


@pytest.mark.parametrize("name", ["UKF", "QUKF", "QCUKF-4"])
def test_the_bare_filter_is_the_paper_on_relative_motion(name):
    assert gap(*relative_motion(name)) < 1e-8


def test_the_bare_cubic_is_the_paper_on_relative_motion_but_for_a_singular_matrix():
    """A cubic can cancel a noise of three values, so P_YY and P become singular to rounding.

    The library's ridge of 1e-12 on the noise's moments then shows. With six values it does not.
    """
    found, expected = relative_motion("CCUKF-6")
    assert gap([part[:10] for part in found], [part[:10] for part in expected]) < 1e-7
    assert 1e-7 < gap(found, expected) < 1e-2
    six = np.r_[relative.ATOMS - 3e-4, relative.ATOMS + 3e-4]
    assert gap(*relative_motion("CCUKF-6", six, np.tile(relative.PROBABILITIES, 2) / 2)) < 1e-8


@pytest.mark.parametrize("name", ["UKF", "QUKF", "QACUKF-4", "CACUKF-6"])
def test_the_bare_filter_is_the_paper_on_the_three_body_problem(name):
    problem = three_body.problem()
    ys, Q, R = problem.simulate(1)[1][0], problem.dynamics.noise.cov, problem.sensor.noise.cov
    bare = functools.partial(problem.filter, guard=False)
    f = remembered(lambda x: three_body.flow(x, three_body.STEP))
    expected = run(stepper(name, f, remembered(three_body.range_and_rate), Q, R), problem.prior, ys)
    printed, default = (
        gap(library(kf, problem.prior, ys, **problem.args), expected)
        for kf in (bare(name, points="printed"), bare(name))
    )
    assert printed < 1e-8
    assert default < 1e-8 if "A" in name else default > 0.1  # the default puts Q in the gain


@pytest.mark.parametrize("rule", [None, WIDE_UT])
@pytest.mark.parametrize("name", ["UKF", "QUKF", "CUKF", "PUKF", "AUKF", "QAUKF"])
def test_the_bare_filter_is_the_paper_on_any_ut(name, rule):
    def f(x):
        return x + 0.1 * np.sin(x[::-1])

    def h(x):
        return bent(x)[:2]

    values, chances = skewed(np.random.default_rng(0), 2)
    Q, R = np.diag([1e-3, 2e-3]), values.T * chances @ values
    prior, ys = pl.Estimate([0.4, -0.3], np.eye(2) / 20), [[0.5, 0.4], [0.3, 0.6], [0.6, 0.3]]
    noise = R if "A" in name else pl.noise.Discrete(values, chances)
    options = {"order": 4 if name == "PUKF" else None, "guard": False, "points": "printed"}
    kf = pl.Filter(name, pl.Dynamics(f, Q), pl.Sensor(h, noise), rule=rule, **options)
    step = stepper(name, f, h, Q, R, (values, chances), rule)
    assert gap(library(kf, prior, ys), run(step, prior, ys)) < 1e-8


# Where the library differs by design


def test_only_the_paper_leaves_process_noise_out_of_the_gain():
    """A random walk with P = Q = R = 1, read as y = 6. The Kalman gain is 2/3."""
    assert_allclose(np.concatenate(stepper("UKF", same, same, 1, 1)(0, 1, 6), None), [3, 3 / 2])
    kf = pl.Filter("UKF", pl.Dynamics(same, 1), pl.Sensor(same, 1), guard=False)
    assert_allclose(np.concatenate(library(kf, pl.Estimate(0, 1), [6]), None), [4, 2 / 3])


def test_only_the_papers_augmented_filter_takes_skewed_noise_for_gaussian():
    assert_allclose(stepper("QACUKF-4", same, same, 0, 4)(0, 1, 4)[0], 4 / 5)
    kf = pl.Filter("QACUKF-4", pl.Dynamics(same), pl.Sensor(same, SKEWED), guard=False)
    assert_allclose(kf.update(pl.Estimate(0, 1), 4).mean, 2 / 3)


def test_only_the_library_knows_that_an_angle_wraps():
    """A prediction just below π, and a reading just beyond it."""

    def h(x):
        return np.arctan2(np.sin(x), np.cos(x))

    y, kf = h(3.2), pl.Filter("UKF", pl.Dynamics(same), pl.Sensor(h, 1e-4, angles=[0]), guard=False)
    assert_allclose(kf.update(pl.Estimate(3.1, 1e-4), y).mean, 3.15)
    assert_allclose(stepper("UKF", same, h, 0, 1e-4)(3.1, 1e-4, y)[0], 3.15 - np.pi)


def test_with_too_few_points_both_fit_them_but_differ_between_them():
    """The CAUKF on two measurements has nine points for ten coefficients."""

    def h(x):
        return bent(x)[:2]

    prior, R = pl.Estimate([0.4, -0.3], np.eye(2) / 20), np.eye(2) / 100
    kf = pl.Filter("CAUKF", pl.Dynamics(same), pl.Sensor(h, R), guard=False)
    step = stepper("CAUKF", same, h, np.zeros((2, 2)), R)
    point = prior.mean + np.array([(4 / 20) ** 0.5, 0])
    at_a_point, between = (
        np.abs(kf.update(prior, y).mean - step(prior.mean, prior.cov, y)[0]).max()
        for y in (h(point), h(point) + 0.2)
    )
    assert at_a_point < 1e-8 and between > 1e-3


def test_only_the_library_refuses_a_negative_variance():
    """A negative weight at the centre takes more variance from the state than it has."""
    rule = functools.partial(pl.rules.unscented, kappa=-0.5)
    assert stepper("UKF", same, np.square, 0, 1e-4, rule=rule)(1, 1, 2)[1][0, 0] < 0
    kf = pl.Filter("UKF", pl.Dynamics(same), pl.Sensor(np.square, 1e-4), rule=rule, guard=False)
    with pytest.raises(pl.FilterError):
        kf.update(pl.Estimate(1, 1), 2)


def test_the_paper_names_bad_input():
    prior = paper.predict([0, 0], np.eye(2), same, np.eye(2))
    noise = paper.gaussian_moments(np.eye(2), 1)
    for message, call in {
        "P_mu must be": lambda: paper.predict([0, 0], np.eye(2), same, 0.1),
        "y must be": lambda: paper.update(prior, 1, same, noise, 1),
        "y must be finite": lambda: paper.update(prior, [1, np.nan], same, noise, 1),
        r"noise\[3\] must be": lambda: paper.update(prior, [1, 1], same, noise, 2),
        "N must be": lambda: paper.update(prior, [1, 1], same, noise, 0),
        "predict_augmented": lambda: paper.update_augmented(prior, [1, 1], np.add, 1),
        "mean zero": lambda: paper.discrete_moments([0, 1], [0.5, 0.5], 2),
        "at least 0": lambda: paper.discrete_moments([1, 2], [2, -1], 2),
        "result of f must": lambda: paper.predict([0, 0], np.eye(2), np.sum, np.eye(2)),
        r"of f .*\(2,\)": lambda: paper.predict_augmented(
            [0, 0], np.eye(2), lambda x, mu: mu, 1, 1
        ),
        "result of h must": lambda: paper.update(prior, [1, 1], lambda x: x * np.nan, noise, 1),
        "P is not symmetric": lambda: paper.predict([0, 0], [[1, 0.5], [0, 1]], same, np.eye(2)),
        "P_mu is not positive": lambda: paper.predict(0, 1, same, -0.5),
        "P_eta is not symmetric": lambda: paper.gaussian_moments([[1, 0.5], [0, 1]], 2),
        "sum to 1": lambda: paper.discrete_moments([-1, 1], [1, 1], 2),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(np.linalg.LinAlgError, match="P is not positive"):
        paper.predict(0, -1, same, 0)
    with pytest.raises(TypeError, match="gaussian_moments"):
        paper.update(prior, [1, 1], same, np.eye(2), 1)
