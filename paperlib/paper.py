"""The filters of Cherian and Servadio's paper as it prints them, in its symbols.

Numbers in brackets are the paper's equations, and the errata are those of chapter 9. A filter's
name, such as QACUKF-4, makes three choices:

- Its order is `N`: 1 with no letter, 2 for Q, 3 for C, and any for P.
- With an A it calls `predict_augmented` and `update_augmented`; without, `predict` and `update`.
- Its `rule` is `rules.unscented` for UKF, and `lambda n: rules.cut(n, c)` for CUKF-c.

So this is a whole QUKF::

    for y in readings:
        x, P = update(predict(x, P, f, P_mu), y, h, gaussian_moments(P_eta, N=2), N=2)

`f` and `h` take one point at a time, and a set of points has one in each row. Nothing is treated
as an angle, so `h` must not jump between the points and the reading (erratum 8). The tests hold
`Filter(..., guard=False, points="printed")` equal to this; chapter 5 lists the exceptions.
"""

from collections.abc import Callable, Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import kronecker, rules

__all__ = [
    "Prediction",
    "discrete_moments",
    "gaussian_moments",
    "predict",
    "predict_augmented",
    "update",
    "update_augmented",
]

Array = NDArray[Any]
Model = Callable[..., ArrayLike]
RuleOf = Callable[[int], rules.Rule]
Moments = dict[Any, Array]  # P_xy[J] is the paper's P_{x y^[J]}; P_yy[J, S] is P_{y^[J] y^[S]}


class Prediction(NamedTuple):
    """What a prediction hands to the update."""

    x: Array  #: the predicted mean
    P: Array  #: the predicted covariance
    X: Array  #: the propagated sigma points
    rule: rules.Rule  #: their weights: w_m is `weights`, and w_c is `cov_weights`
    eta: Array | None = None  #: each point's measurement noise, if the filter is augmented


def predict(
    x: ArrayLike, P: ArrayLike, f: Model, P_mu: ArrayLike, rule: RuleOf = rules.unscented
) -> Prediction:
    """The prediction for x ← f(x) + μ, where μ has the covariance `P_mu`.

    As printed, `P_mu` is added to the covariance but not to the points, so the update's gain does
    not see it (erratum 3).
    """
    n = np.size(x)
    x, P, P_mu = _shaped("x", x, n), _shaped("P", P, n, n), _shaped("P_mu", P_mu, n, n)
    xi = rule(n)  # (40), (43) to (45), or for CUT (94) to (99)
    X = x + xi.points @ np.linalg.cholesky(P).T  # (41), (42), (92)
    X = _at_each_point(f, X, size=n)  # (46)
    x = xi.weights @ X  # (47)
    P = (X - x).T * xi.cov_weights @ (X - x) + P_mu  # (48)
    return Prediction(x, P, X, xi)


def update(
    prior: Prediction, y: ArrayLike, h: Model, noise: Mapping[int, ArrayLike], N: int
) -> tuple[Array, Array]:
    """The mean and covariance after an update of order `N` on the reading y = h(x) + η.

    `noise[k]` is the mean of the Kronecker power η^[k], for k = 2 to 2N, in any shape. For N = 2
    these are the paper's covariance, skewness (29) and kurtosis (30).
    """
    Y = _at_each_point(h, prior.X)  # (49)
    y_hat = prior.rule.weights @ Y  # (50)
    P_xy, P_yy = _sums(prior.X - prior.x, Y - y_hat, prior.rule.cov_weights, N)  # (51) to (58)
    of_eta = _checked_noise(noise, len(y_hat), N)
    if N <= 2:
        P_yy = _add_noise(P_yy, of_eta, N)  # (59) to (61)
    else:
        P_xy, P_yy = _add_noise_at_any_order(P_xy, P_yy, of_eta)
    if of_eta[2].reshape(len(y_hat), -1).diagonal().all():  # an exact reading may leave P = 0
        kronecker.refuse_cancellation(prior.P, P_xy[1], P_yy[1, 1])
    return _correct(prior, _shaped("y", y, len(y_hat)) - y_hat, P_xy, P_yy, N)  # (33) to (39)


def predict_augmented(
    x: ArrayLike,
    P: ArrayLike,
    f: Model,
    P_mu: ArrayLike,
    P_eta: ArrayLike,
    rule: RuleOf = rules.unscented,
) -> Prediction:
    """The prediction for x ← f(x, μ), on points that also hold μ and the measurement noise η.

    Both noises are taken for Gaussian. Their covariances must be positive definite, so give μ only
    the components that are noisy; with none, `P_mu` is `np.empty((0, 0))`.
    """
    n, n_mu, n_eta = np.size(x), len(np.atleast_1d(P_mu)), len(np.atleast_1d(P_eta))
    x_a = np.concatenate([_shaped("x", x, n), np.zeros(n_mu + n_eta)])  # (65), (66)
    P_a = np.zeros((len(x_a), len(x_a)))  # (67)
    state, mu, eta = slice(n), slice(n, n + n_mu), slice(n + n_mu, None)
    P_a[state, state] = _shaped("P", P, n, n)
    P_a[mu, mu] = _shaped("P_mu", P_mu, n_mu, n_mu)
    P_a[eta, eta] = _shaped("P_eta", P_eta, n_eta, n_eta)
    xi = rule(len(x_a))
    X_a = x_a + xi.points @ np.linalg.cholesky(P_a).T  # (68) to (70)
    X = _at_each_point(f, X_a[:, state], X_a[:, mu], size=n)  # (71), (100)
    x = xi.weights @ X  # (72), (101)
    P = (X - x).T * xi.cov_weights @ (X - x)  # (73), (102)
    return Prediction(x, P, X, xi, X_a[:, eta])


def update_augmented(prior: Prediction, y: ArrayLike, h: Model, N: int) -> tuple[Array, Array]:
    """The mean and covariance after an update of order `N` on the reading y = h(x, η).

    As printed, every moment comes from the points. The UT's miss a part of the fourth (erratum 6).
    """
    if prior.eta is None:
        raise ValueError("prior has no points for the noise; make it with predict_augmented")
    Y = _at_each_point(h, prior.X, prior.eta)  # (74), (103)
    y_hat = prior.rule.weights @ Y  # (75), (104)
    P_xy, P_yy = _sums(prior.X - prior.x, Y - y_hat, prior.rule.cov_weights, N)  # (76) to (83)
    kronecker.refuse_cancellation(prior.P, P_xy[1], P_yy[1, 1])
    return _correct(prior, _shaped("y", y, len(y_hat)) - y_hat, P_xy, P_yy, N)  # (107) to (109)


def _sums(dX: Array, dY: Array, w_c: Array, N: int) -> tuple[Moments, Moments]:
    """Every block as a weighted sum over the points' deviations."""
    if N < 1:
        raise ValueError(f"N must be at least 1, not {N}")
    orders = range(1, N + 1)
    power = {J: kronecker.power(dY, J) for J in orders}  # (84)
    P_xy = {J: dX.T * w_c @ power[J] for J in orders}  # (89), (105)
    P_yy = {(J, S): power[J].T * w_c @ power[S] for J in orders for S in orders}  # (90), (106)
    return P_xy, P_yy


def _add_noise(bar: Moments, of_eta: Moments, N: int) -> Moments:
    """The noise-free blocks `bar` with the noise added, at order 1 or 2.

    (61) writes two of its terms with the operator m(), a reshape by columns to m² × m². They equal
    the two in `C @ mixed`, where C is the commutation matrix, as chapter 3 derives.
    """
    P_bar, m = bar[1, 1], len(bar[1, 1])
    P_eta = of_eta[2].reshape(m, m)
    P_yy = {(1, 1): P_bar + P_eta}  # (59)
    if N == 2:
        P_yy[1, 2] = bar[1, 2] + of_eta[3].reshape(m, m**2)  # (60)
        P_yy[2, 1] = P_yy[1, 2].T
        K_eta, C = of_eta[4].reshape(m**2, m**2), kronecker.commutation(m)
        mixed = np.kron(P_bar, P_eta) + np.kron(P_eta, P_bar)
        outer = np.outer(P_bar, P_eta) + np.outer(P_eta, P_bar)  # np.outer applies v() to both
        P_yy[2, 2] = bar[2, 2] + K_eta + mixed + C @ mixed + outer  # (61)
    return P_yy


def _correct(
    prior: Prediction, dy: Array, P_xy: Moments, P_yy: Moments, N: int
) -> tuple[Array, Array]:
    """The polynomial update, which all the filters share.

    P_YY repeats rows and has no inverse once there are two measurements and N > 1, so the gain
    takes a pseudo-inverse (this mends erratum 1).
    """
    orders = range(1, N + 1)
    powers = np.concatenate([kronecker.power(dy, J) for J in orders])  # (34), (84)
    v = np.concatenate([_mean_power(P_yy, J) for J in orders])
    P_xY = np.hstack([P_xy[J] for J in orders])  # (38), (87)
    P_YY = np.block([[P_yy[J, S] for S in orders] for J in orders]) - np.outer(v, v)  # (39), (88)
    K = kronecker.gain(kronecker.Blocks(v, P_xY, P_YY, len(dy), N))  # (35), (86)
    x = prior.x + K @ (powers - v)  # (36), (85)
    P = prior.P - K @ P_YY @ K.T  # (37), (109)
    return x, P


def _mean_power(P_yy: Moments, k: int) -> Array:
    """The mean of δy^[k], as in (28): zero for k = 1, else v(P_{y^[V] y^[M]}) with V + M = k."""
    return np.zeros(len(P_yy[1, 1])) if k == 1 else P_yy[k // 2, k - k // 2].ravel()


# The paper ends here. The rest is what it leaves to the reader.


def discrete_moments(values: ArrayLike, probabilities: ArrayLike, N: int) -> dict[int, Array]:
    """The `noise` that `update` needs, for an η of mean zero that takes each row of `values`."""
    p = np.asarray(probabilities)
    eta = np.reshape(values, (len(p), -1))
    if p.min() < 0 or not np.isclose(p.sum(), 1):
        raise ValueError(f"probabilities must be at least 0 and sum to 1, not {p}")
    if (np.abs(p @ eta) > 1e-8 * (p @ np.abs(eta))).any():
        raise ValueError(f"values must have mean zero, not {p @ eta}; take that off them and off y")
    return {k: p @ kronecker.power(eta, k) for k in range(2, 2 * N + 1)}


def gaussian_moments(P_eta: ArrayLike, N: int) -> dict[int, Array]:
    """The `noise` that `update` needs, for a Gaussian η, by Isserlis's theorem."""
    m = len(np.atleast_1d(P_eta))
    R = _shaped("P_eta", P_eta, m, m)
    moments: list[Any] = [1, np.zeros(m)]
    for k in range(2, 2 * N + 1):  # the first factor pairs with each of the others in turn
        paired = np.multiply.outer(R, moments[k - 2])
        moments.append(sum(np.moveaxis(paired, 1, other) for other in range(1, k)))
    return {k: moments[k].ravel() for k in range(2, 2 * N + 1)}


def _add_noise_at_any_order(
    P_xy: Moments, P_yy: Moments, of_eta: Moments
) -> tuple[Moments, Moments]:
    """(59) to (61) beyond order 2. The paper runs the CCUKF-6, but does not print these terms.

    With z the noise-free deviation, (z + η)^[k] has a term for each choice of factors to be η.
    """
    n, m = P_xy[1].shape

    def expand(of_z: list[Array], k: int) -> Array:
        total = np.zeros((m,) * k)
        for j in range(k + 1):
            term = np.outer(of_eta[j], of_z[k - j]).reshape(total.shape)
            for places in combinations(range(k), j):
                total += np.moveaxis(term, range(j), places)
        return total.ravel()

    alone = [np.ones(1)] + [_mean_power(P_yy, k) for k in range(1, max(of_eta) + 1)]  # E[z^[k]]
    with_x = [[np.zeros(1)] + [P_xy[J][i] for J in P_xy] for i in range(n)]  # E[δx_i z^[k]]
    P_xy = {J: np.array([expand(row, J) for row in with_x]) for J in P_xy}
    return P_xy, {(J, S): expand(alone, J + S).reshape(m**J, m**S) for J, S in P_yy}


def _at_each_point(model: Model, *sets: Array, size: int | None = None) -> Array:
    """A row for each point, with the model's value there. The model is given copies."""
    points = zip(*(rows.copy() for rows in sets), strict=True)
    values = np.array([np.array(model(*point), float).ravel() for point in points])
    worst = values[np.isfinite(values).all(axis=1).argmin()]  # only f has its size given
    _shaped(f"the result of {'f' if size else 'h'}", worst, size or len(worst))
    return values


def _checked_noise(noise: Any, m: int, N: int) -> Moments:
    """The mean of η^[k] as a vector, for k = 0 to 2N."""
    if not isinstance(noise, Mapping):
        raise TypeError("noise must be a dict of moments: see gaussian_moments, discrete_moments")
    given = {k: _shaped(f"noise[{k}]", noise.get(k), m**k) for k in range(2, 2 * N + 1)}
    return {0: np.ones(1), 1: np.zeros(m), **given}


def _shaped(name: str, value: Any, *shape: int) -> Array:
    """The argument as an array of this shape, never broadcast. A matrix must be a covariance."""
    array = np.asarray(value, float)
    if array.size != np.prod(shape) or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite numbers that fill the shape {shape}, not {value}")
    return kronecker.covariance(array.reshape(shape), name) if shape[1:] else array.reshape(shape)
