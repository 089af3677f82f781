"""The algebra of chapter 3: Kronecker powers of the residual, their moments and their gain.

`paperlib.paper` builds the paper's filters on it. `Filter` reaches the same answer from the
distinct monomials, without the repeated entries that make these matrices large and singular.

With too few points for the monomials, as in an augmented UT of order 3 on two measurements, many
polynomials fit the points equally well. The two forms then differ: the pseudo-inverse takes the
smallest coefficients, and `Filter` the lowest degrees.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, inputs
from .noise import Noise

__all__ = ["Blocks", "add_noise", "blocks", "commutation", "gain", "power", "stack", "update"]

_RANK = 1e-12  # an eigenvalue this small a fraction of the largest counts as zero
_ZERO = 1e-15  # and one this small is a dependence that is exact, but for rounding
_MAX_ROWS = 2000
_CURE = "Rounding would spoil the printed form; use pl.Filter, which works on square roots"


class Blocks(NamedTuple):
    """The moments of Y = [δy, δy⊗δy, ...], for `m` measurements and powers up to `order`."""

    mean: Array  # E[Y] = [0, v(P_yy), ...]
    cross: Array  # P_xY, the covariance of the state with Y
    cov: Array  # P_YY, the covariance of Y
    m: int
    order: int


def power(v: ArrayLike, k: int) -> Array:
    """v ⊗ v ⊗ ... with `k` factors, along the last axis: (..., m) gives (..., mᵏ)."""
    v = np.atleast_1d(inputs.finite(v, "v"))
    result = np.ones((*v.shape[:-1], 1))
    for _ in range(inputs.whole(k, "k", 0)):
        result = (result[..., :, None] * v[..., None, :]).reshape(*v.shape[:-1], -1)
    return result


def stack(v: ArrayLike, order: int) -> Array:
    """The Kronecker powers 1 to `order` of `v`, end to end along the last axis."""
    powers = range(1, inputs.whole(order, "order", 1) + 1)
    return np.concatenate([power(v, k) for k in powers], axis=-1)


def commutation(m: int) -> Array:
    """The matrix C with C (a ⊗ b) = b ⊗ a for all vectors of `m` entries."""
    return np.eye(m * m)[np.arange(m * m).reshape(m, m).T.ravel()]


def blocks(dx: ArrayLike, dy: ArrayLike, weights: ArrayLike, order: int) -> Blocks:
    """The blocks from deviations `dx` (count, n) and `dy` (count, m) at weighted points.

    As in the paper, the mean of δy is taken to be zero, and every higher moment is a sum with the
    same `weights`: for the scaled unscented transformation, pass its `cov_weights`.
    """
    dx, dy = inputs.finite(dx, "dx"), inputs.finite(dy, "dy")
    w = inputs.finite(weights, "weights")
    if not (dx.ndim == dy.ndim == 2 and w.shape == dx.shape[:1] == dy.shape[:1]):
        raise ValueError(
            "dx, dy and weights must have shapes (count, n), (count, m) and (count,), "
            f"not {dx.shape}, {dy.shape} and {w.shape}"
        )
    m = dy.shape[1]
    if (rows := sum(m**k for k in range(1, inputs.whole(order, "order", 1) + 1))) > _MAX_ROWS:
        raise ValueError(
            f"order {order} on {m} measurements needs {rows:,} rows, and the limit is "
            f"{_MAX_ROWS:,}; lower the order, or use Filter, which repeats no entry"
        )
    Y = stack(dy, order)
    mean = w @ Y
    mean[:m] = 0
    return Blocks(mean, dx.T * w @ Y, Y.T * w @ Y - np.outer(mean, mean), m, order)


def add_noise(clean: Blocks, noise: Noise) -> Blocks:
    """The blocks of order 1 or 2 once independent `noise` is added to the measurement.

    The noise's central moments are R, S = E[η (η⊗η)ᵀ] and T = E[(η⊗η)(η⊗η)ᵀ]. With P the
    noise-free P_yy and C the commutation matrix, the fourth moment gains

        T + (I + C)(P ⊗ R + R ⊗ P) + v(P) v(R)ᵀ + v(R) v(P)ᵀ.

    The last two terms cancel when the square's mean is taken out, so they do not appear below.
    """
    m = clean.m
    if clean.order > 2:
        raise ValueError(
            f"the closed form stops at order 2, and clean has order {clean.order}; "
            "add points of the noise to dy before calling blocks"
        )
    if not isinstance(noise, Noise) or noise.dim != m:
        raise ValueError(
            f"noise must be a pl.noise model of dimension {m}, not a {type(noise).__name__}"
        )
    P, R = clean.cov[:m, :m], noise.cov
    if clean.order == 1:
        return clean._replace(cov=P + R)
    S, T = _tensor(noise, 3).reshape(m, m * m), _tensor(noise, 4).reshape(m * m, m * m)
    mixed = (np.eye(m * m) + commutation(m)) @ (np.kron(P, R) + np.kron(R, P))
    added = np.block([[R, S], [S.T, T - np.outer(R, R) + mixed]])
    return clean._replace(mean=clean.mean + np.r_[np.zeros(m), R.ravel()], cov=clean.cov + added)


def gain(moments: Blocks) -> Array:
    """K = P_xY P_YY⁺, with a pseudo-inverse where the paper has an inverse.

    The residual is measured in its own standard deviations while the rank is decided. Otherwise
    small units would make a high power look like rounding. So would measurements that are almost
    copies of each other, as under a very wide prior, and those are refused.
    """
    m, order = moments.m, moments.order
    sigma = np.sqrt(np.abs(np.diag(moments.cov)[:m]))
    unit = stack(np.where(sigma > 0, sigma, 1), order)
    scaled = moments.cov / np.outer(unit, unit)
    values = np.abs(np.linalg.eigvalsh(scaled[:m, :m]))
    if ((values > _ZERO * values.max()) & (values**order < _RANK * values.max() ** order)).any():
        raise ValueError(f"the measurements are too strongly correlated for this order. {_CURE}")
    # Solving keeps digits that forming the pseudo-inverse would lose.
    return np.linalg.lstsq(scaled.T, (moments.cross / unit).T, _RANK)[0].T / unit


def update(
    mean: ArrayLike, cov: ArrayLike, moments: Blocks, residual: ArrayLike
) -> tuple[Array, Array]:
    """The new mean and covariance, for a `residual` y - ŷ of shape (m,) or (readings, m)."""
    mean, cov = inputs.finite(mean, "mean"), inputs.covariance(cov, "cov")
    residual, n = np.atleast_1d(inputs.finite(residual, "residual")), len(moments.cross)
    if (mean.shape, cov.shape, residual.shape[-1]) != ((n,), (n, n), moments.m):
        raise ValueError(
            f"mean, cov and residual must have shapes ({n},), ({n}, {n}) and (..., {moments.m}) "
            f"to match the moments, not {mean.shape}, {cov.shape} and {residual.shape}"
        )
    K = gain(moments)
    return mean + (stack(residual, moments.order) - moments.mean) @ K.T, cov - K @ moments.cov @ K.T


def refuse_cancellation(P: Array, P_xy: Array, P_yy: Array) -> None:
    """Refuse an update in which even the linear P - K P_yy Kᵀ would leave little but rounding."""
    K = gain(Blocks(np.zeros(len(P_yy)), P_xy, P_yy, len(P_yy), 1))
    if (np.abs(np.diag(P - K @ P_xy.T)) < 10 * _RANK * np.diag(P)).any():
        raise ValueError(f"a variance falls by a factor of over {0.1 / _RANK:g} at once. {_CURE}")


def covariance(matrix: Array, name: str) -> Array:
    """The matrix, unless it is asymmetric or has a negative eigenvalue."""
    try:
        if matrix.size:
            inputs.square_root(matrix, name)
    except ValueError as error:  # callers catch what Cholesky raises, which is a ValueError too
        raise np.linalg.LinAlgError(error) from None
    return matrix


def _tensor(noise: Noise, degree: int) -> Array:
    """The mean of a Kronecker power of the centred noise."""
    entries = itertools.product(range(noise.dim), repeat=degree)
    return np.array([noise.moment(*np.bincount(entry, minlength=noise.dim)) for entry in entries])
