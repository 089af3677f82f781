"""The guard as chapter 10 prints it, against the library.

Nothing here comes from the library but its sigma-point rules. The constants are read from the
chapter's table, and each function names the equations that it follows.
"""

import functools
import itertools
import math
import re
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_triangular
from scipy.special import softmax

import paperlib as pl

CHAPTER = Path(__file__).parents[2] / "notebooks/10_safeguards.py"


def constants(gaussian):
    """One column of the chapter's table. An entry that names an equation is None."""
    row = r"(?m)^# \| \$\\?(\w+)\$ \|.*\| ([^|]+) \| ([^|]+) \|$"
    table = {}
    for name, *columns in re.findall(row, CHAPTER.read_text("utf-8")):
        entry = columns[0 if gaussian else 1]
        values = [None] if "(" in entry else [float(Fraction(v)) for v in entry.split(",")]
        table[name] = values if len(values) > 1 else values[0]
    return table


class Noise(NamedTuple):
    """A noise for the library, and points that have its moments."""

    model: object
    values: np.ndarray
    weights: np.ndarray
    gaussian: bool


def gaussian_noise(m, sigma):
    cov, rule = sigma**2 * (0.7 * np.eye(m) + 0.3), pl.rules.gauss_hermite(m, 7)
    return Noise(cov, rule.points @ np.linalg.cholesky(cov).T, rule.weights, True)


def skewed_noise(m, sigma):
    """Correlated components, with a mean that is not 0."""
    values = np.array(list(itertools.product([-0.5, 0.1, 1.0, 4.0], repeat=m)))
    weights = np.prod(list(itertools.product([0.55, 0.3, 0.1, 0.05], repeat=m)), axis=1)
    values = sigma * values @ (np.eye(m) + 0.3 * np.eye(m, k=1))
    return Noise(pl.noise.Discrete(values, weights), values, weights, False)


def chosen_rule(name, given, n, order, table):
    """The refined rule (10.11), and the degree that a rule counts as."""
    rule = given(n) if given else pl.rules.cut(n, int(name[-1])) if "-" in name else None
    rule = rule or pl.rules.unscented(n)
    if not given and n <= 2 and rule.degree < 2 * order + 4:
        J = max(int(table[f"J_{n}"]), order + 2)
        return pl.rules.gauss_hermite(n, J), 2 * J - 1
    unusual = rule.weights.min() < 0 or (rule.weights != rule.cov_weights).any()
    return rule, min(rule.degree, 3) if unusual else rule.degree


def extrapolated(model, x, dx, table):
    """(10.12)"""
    for chi in 1, *table["chi"]:
        try:
            with np.errstate(all="ignore"):
                value = model(x) + chi * (model(x + dx / chi) - model(x))
        except Exception:
            continue
        if np.isfinite(value).all():
            return value
    raise AssertionError("the model is undefined too near the mean")


def point_moment(dx, z, w, factors, with_state):
    """The mean of a product of components of z, times δx if `with_state`."""
    product = w * z[:, list(factors)].prod(axis=1)
    if with_state:
        return product @ dx if factors else np.zeros(dx.shape[1])
    return product.sum() if len(factors) > 1 else 1.0 - len(factors)


def closed_moment(dx, z, w, factors, with_state):
    """(10.10)"""
    degree = len(factors) + with_state
    if degree <= 2:
        return point_moment(dx, z, w, factors, with_state)
    if degree == 3:
        return 0.0
    P, (a, b, i, j) = z.T * w @ z, factors
    return P[a, b] * P[i, j] + P[a, i] * P[b, j] + P[a, j] * P[b, i]


def with_noise(moment, noise):
    """(3.10), one term at a time: each factor of δy is either z or η."""
    eta = noise.values - noise.weights @ noise.values

    @functools.cache
    def mean(factors, with_state=False):
        total = 0.0
        for noisy in itertools.product([False, True], repeat=len(factors)):
            of_eta = list(itertools.compress(factors, noisy))
            of_z = tuple(i for i, taken in zip(factors, noisy, strict=True) if not taken)
            total += moment(of_z, with_state) * (noise.weights @ eta[:, of_eta].prod(axis=1))
        return total

    return mean


def by_degrees(mean, m, order):
    """(10.2): the gains K_j, and a function from the residual to the ψ_j."""
    choose = itertools.combinations_with_replacement
    terms = [term for j in range(1, order + 1) for term in choose(range(m), j)]
    P_YY = [[mean(tuple(sorted(a + b))) - mean(a) * mean(b) for b in terms] for a in terms]
    root = np.linalg.cholesky(P_YY)
    K = np.linalg.solve(root, [mean(a, True) for a in terms]).T
    degrees = [np.array([len(a) == j for a in terms]) for j in range(1, order + 1)]

    def polynomials(dy):
        psi = solve_triangular(root, [dy[list(a)].prod() - mean(a) for a in terms], lower=True)
        return [psi[j] for j in degrees]

    return [K[:, j] for j in degrees], polynomials


def scales(P, K, psi, table):
    """(10.4) to (10.8): the lists of γ_j and of Γ_j."""
    m, nis = len(psi[0]), psi[0] @ psi[0]
    D = math.sqrt(max(0, nis - 2 * (m - 1)))
    zeta = min(1, max(0, (table["D_1"] - D) / (table["D_1"] - table["D_0"])))  # (10.5)

    tau = table["tau"]
    if tau is None:
        linear, bare = K[0] @ psi[0], sum(K_j @ psi_j for K_j, psi_j in zip(K, psi, strict=True))
        ratio = (linear / np.diag(P)) @ bare / ((linear / np.diag(P)) @ linear)
        tau = min(1, max(math.sqrt(m / nis), ratio))  # (10.7)
    gain_scales = [zeta + (1 - zeta) * tau]  # (10.8)
    cov_scales = [gain_scales[0] * (2 - gain_scales[0])]

    for K_j, psi_j in zip(K[1:], psi[1:], strict=True):
        B = K_j.T @ np.linalg.solve(P - K[0] @ K[0].T, K_j)
        V = np.trace(B @ B) / np.trace(B) if K_j.any() else 0  # (10.4)
        size = V * (1 + psi_j @ psi_j / len(psi_j))
        gain_scales.append(zeta * table["b_x"] / max(size, table["b_x"]))  # (10.6)
        cov_scales.append(zeta * table["b_P"] / max(size, table["b_P"]))
    return gain_scales, cov_scales


def checked(x, P, h, mean, y, predicted, x_new, P_new, table):
    """(10.13) to (10.17), for an `h` that includes the noise's mean."""
    m, M, delta = len(y), int(table["M"]), x_new - x
    P_yy = np.array([[mean((i, j)) for i in range(m)] for j in range(m)])
    P_yx = np.array([mean((i,), True) for i in range(m)])
    weight = np.linalg.inv((1 + table["epsilon"]) * P_yy - P_yx @ np.linalg.solve(P, P_yx.T))
    length = delta @ np.linalg.solve(P, delta)
    D2 = (y - predicted) @ np.linalg.solve(P_yy, y - predicted) - 2 * (m - 1)

    def miss(t):
        try:
            return y - h(x + t * delta)
        except RuntimeError:
            return np.full(m, np.nan)

    nodes, minima = (np.arange(M + 1) / M) ** 2, []
    for (a, r_a), (b, r_b) in itertools.pairwise((t, miss(t)) for t in nodes):
        slope = (r_b - r_a) / (b - a)
        at_zero = r_a - a * slope
        t = np.clip(-(at_zero @ weight @ slope) / (slope @ weight @ slope + length), a, b)
        r = r_a + (t - a) * slope
        if np.isfinite(q := r @ weight @ r):
            minima.append((t, q, q + t * t * length))
    if not minima:
        return x_new, P_new
    shares, q, J = np.transpose(minima)
    w, q_end = softmax(-J / 2), np.nan_to_num(miss(1) @ weight @ miss(1), nan=np.inf)
    far = min(length, D2, table["c"] * length * (1 - w @ shares) ** 2 / table["s"] ** 2)
    ramps = np.clip(np.array([far, q_end - w @ q]) / table["c"] - 1, 0, 1)
    t = 1 - ramps.prod() * (1 - w @ shares)
    return x + t * delta, P - t * (2 - t) * (P - P_new)


def from_the_page(name, order, given, prior, f, h, noise, table):
    """Readings near and far, and the mean and covariance after each. `f` may be None."""
    x, P = prior.mean, prior.cov
    rule, d = chosen_rule(name, given, len(x), order, table)
    dx, w = rule.points @ np.linalg.cholesky(P).T, rule.cov_weights
    if f:
        moved = np.array([extrapolated(f, x, each, table) for each in dx])
        x = rule.weights @ moved
        dx = moved - x
        P = dx.T * w @ dx
    values = np.array([extrapolated(h, x, each, table) for each in dx])
    z = values - rule.weights @ values
    predicted = rule.weights @ values + noise.weights @ noise.values

    order = min(order, max(2, d // 2))  # (10.9)
    mean = with_noise(functools.partial(closed_moment if d < 4 else point_moment, dx, z, w), noise)
    biased = None if given else lambda x: h(x) + noise.weights @ noise.values
    return updates(x, P, predicted, mean, order, table, biased)


def updates(x, P, predicted, mean, order, table, h):
    """(10.3) at readings near and far, given the function `mean` for the residual's moments.

    Each is checked against `h`, unless that is None.
    """
    m = len(predicted)
    K, polynomials = by_degrees(mean, m, order)
    root = np.linalg.cholesky([[mean((i, j)) for i in range(m)] for j in range(m)])
    residuals = standard_residuals(m) @ root.T
    means, covs = [], []
    for dy in residuals:
        psi = polynomials(dy)
        gain_scales, cov_scales = scales(P, K, psi, table)
        means.append(x + sum(gain_scales[j] * K[j] @ psi[j] for j in range(order)))
        covs.append(P - sum(cov_scales[j] * K[j] @ K[j].T for j in range(order)))
        if h:
            with np.errstate(all="ignore"):
                given = x, P, h, mean, predicted + dy, predicted, means[-1], covs[-1]
                means[-1], covs[-1] = checked(*given, table)
    return predicted + residuals, np.array(means), np.array(covs)


def standard_residuals(m):
    """Every quarter of a standard deviation out to 9, and on to 1,000, in opposite directions."""
    lengths = np.r_[np.arange(0.1, 9, 0.25), 12, 30, 1000]
    directions = np.random.default_rng(0).normal(size=(len(lengths), m))
    half = directions * (lengths / np.linalg.norm(directions, axis=1))[:, None]
    return np.vstack([half, -half])


def curved(n, m):
    """A prior whose states have different units, and a sensor that mixes them."""
    rng, units = np.random.default_rng([n, m]), 10.0 ** np.arange(n)
    root = units[:, None] * (np.eye(n) + np.tril(rng.normal(0, 0.3, (n, n))))
    H = rng.normal(size=(m, n)) / units / n**0.5
    return pl.Estimate(0.3 * units, root @ root.T), lambda x: H @ x + 0.3 * np.exp(0.7 * H @ x)


def compare(name, prior, h, noise, *, order=None, rule=None, f=None, table=None):
    table = table or constants(noise.gaussian)
    N = order or {"Q": 2, "C": 3}[name[0]]
    ys, means, covs = from_the_page(name, N, rule, prior, f, h, noise, table)
    models = pl.Dynamics(f or np.copy), pl.Sensor(h, noise.model)
    kf = pl.Filter(name, *models, order=order, rule=rule)
    found = kf.update(kf.predict(prior) if f else prior, ys)
    sigma = np.sqrt(np.diag(prior.cov))
    assert_allclose(found.mean / sigma, means / sigma, rtol=1e-7, atol=1e-7)
    assert_allclose(*(cov / np.outer(sigma, sigma) for cov in (found.cov, covs)), atol=1e-7)


either_noise = pytest.mark.parametrize("noise", [gaussian_noise, skewed_noise])


@pytest.mark.usefixtures("both_paths")
@either_noise
@pytest.mark.parametrize("name", ["QUKF", "CUKF", "QCUKF-4", "CCUKF-4", "CCUKF-6", "CACUKF-6"])
@pytest.mark.parametrize(("n", "m"), [(1, 1), (1, 2), (2, 1), (2, 2), (4, 1), (3, 3)])
def test_the_library_is_the_chapter_at_every_reading(name, n, m, noise):
    compare(name, *curved(n, m), noise(m, 0.3))


@either_noise
@pytest.mark.parametrize(("n", "order"), [(1, 4), (2, 6)])
def test_higher_orders(n, order, noise):
    prior = pl.Estimate(np.full(n, 0.3), np.eye(n))
    compare("PUKF", prior, lambda x: np.arctan(x.sum(keepdims=True)), noise(1, 0.3), order=order)


@either_noise
@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize(
    "rule",
    [
        pl.rules.unscented,
        functools.partial(pl.rules.unscented, alpha=0.5),
        functools.partial(pl.rules.unscented, beta=2),
        functools.partial(pl.rules.gauss_hermite, order=4),
    ],
    ids=["UT", "negative weight", "two sets of weights", "degree 7"],
)
def test_a_given_rule_is_kept_and_limits_the_order(rule, n, noise):
    compare("CUKF", *curved(n, 2), noise(2, 0.3), rule=rule)


@either_noise
@pytest.mark.parametrize("name", ["QUKF", "CCUKF-6"])
@pytest.mark.parametrize("n", [1, 2, 3])
def test_after_a_prediction(name, n, noise):
    compare(name, *curved(n, 2), noise(2, 0.3), f=lambda x: x + 0.2 * np.sin(x[0]))


def test_the_closure_keeps_the_skew_of_noise_inside_the_sensor():
    (prior, h), noise, rule = curved(3, 1), skewed_noise(1, 0.3), pl.rules.unscented(3)

    def scaled(x, v):
        return h(x) * (1 + v)

    dx = (rule.points @ np.linalg.cholesky(prior.cov).T).repeat(len(noise.values), axis=0)
    w = np.outer(rule.weights, noise.weights).ravel()
    values = np.array(list(map(scaled, prior.mean + dx, itertools.cycle(noise.values))))
    z = values - w @ values

    def mean(factors, with_state=False):
        added = 2 * (w @ z[:, 0] ** 2) ** 2 if len(factors) == 4 else 0
        return point_moment(dx, z, w, factors, with_state) + added

    at_mean = functools.partial(scaled, v=noise.weights @ noise.values)
    given = prior.mean, prior.cov, w @ values, mean
    ys, means, covs = updates(*given, 2, constants(False), at_mean)
    sensor = pl.Sensor(scaled, noise.model, additive=False)
    found = pl.Filter("QAUKF", pl.Dynamics(np.copy), sensor).update(prior, ys)
    assert_allclose(found.mean, means, rtol=1e-7)
    assert_allclose(found.cov, covs, rtol=1e-7)


def root_or_nan(x):
    return np.sqrt(x[:1])


def root_or_error(x):
    if x[0] < 0:
        raise RuntimeError("no solution")
    return np.sqrt(x[:1])


@either_noise
@pytest.mark.parametrize("model", [root_or_nan, root_or_error])
@pytest.mark.parametrize("mean", [3.0, 2.0])
def test_points_outside_a_models_domain(model, mean, noise):
    prior = pl.Estimate(mean, 1)
    compare("QUKF", prior, model, noise(1, 0.1))
    compare("QUKF", prior, np.copy, noise(1, 0.1), f=model)


@either_noise
@pytest.mark.parametrize(
    "name", ["D_0", "D_1", "b_x", "b_P", "tau", "J_1", "J_2", "chi", "epsilon", "M", "c", "s"]
)
def test_every_constant_of_the_table_matters(name, noise):
    noise = noise(1, 0.02)
    table = constants(noise.gaussian)
    table[name] = {"tau": 0.9, "chi": [3, 4, 8], "epsilon": 1e-3, "c": 40, "s": 5}.get(
        name
    ) or 0.9 * table[name]
    n = 2 if name == "J_2" else 1
    h = root_or_nan if name == "chi" else lambda x: np.arctan(x[:1] - 2)
    if name in ("epsilon", "M", "c", "s"):  # a sensor on which the update overshoots
        h = np.exp
    prior = pl.Estimate(np.full(n, 3.0), 0.4 * np.eye(n))
    compare("CUKF", prior, h, noise)
    with pytest.raises(AssertionError, match="Not equal"):
        compare("CUKF", prior, h, noise, table=table)
