"""Sigma points: place them, centre them, and add process noise to them.

Models see points as (runs, count, n). Deviations from the mean are columns, (runs, n, count).
"""

from typing import Any

import numpy as np

from ..arrays import AnyArray, Array
from ..arrays.roots import GOOD_PIVOT, LARGE, cholesky, diagonal, tria, whiten
from ..arrays.twins import twinned
from ..noise import Noise


def wrapped(angles: Array) -> Array:
    """The same directions in [-π, π]. An angle already there keeps every bit."""
    return angles - 2 * np.pi * np.rint(angles / (2 * np.pi))


@twinned
def moved(x: Array, sign: float, shift: Array, angles: AnyArray) -> Array:
    """x + sign · shift, (runs, n), with the listed components wrapped."""
    total = x + sign * shift
    if len(angles):
        total[:, angles] = wrapped(total[:, angles])
    return total


@twinned
def finite(array: Array) -> bool:
    """Whether every entry is a finite number."""
    return bool(np.isfinite(array).all())


def stack_times(stack: Array, matrix: Any) -> Array:
    """`stack @ matrix`, as one product, which is quicker than many. `matrix` may be sparse."""
    rows = stack.reshape(-1, stack.shape[2]) @ matrix
    return np.ascontiguousarray(rows).reshape(*stack.shape[:2], -1)


@twinned
def place(x: Array, dx: Array) -> Array:
    """The points themselves, in a new array that a model is free to overwrite."""
    return np.add(x[:, None], dx.mT, order="C")


@twinned
def centre(points: Array, w: Array, angles: AnyArray, guide: Array | None) -> tuple[Array, Array]:
    """The points' weighted mean, and their deviations from it.

    Sums run over offsets from the first point, so huge weights do not magnify a large mean.
    `guide` is each point's rough deviation, which tells on which turn of the circle it lies.
    """
    with np.errstate(all="ignore"):
        offsets = np.subtract(points.mT, points[:, 0, :, None], order="C")
        if len(angles):
            rough = 0 if guide is None else guide[:, angles] - guide[:, angles, :1]
            offsets[:, angles] = rough + _unwound(offsets[:, angles] - rough, w)
        mean = offsets @ w
        return moved(points[:, 0], 1.0, mean, angles), offsets - mean[..., None]


def _unwound(offsets: Array, w: Array) -> Array:
    """Angles lifted from the circle to the line, each to within half a turn of their middle."""
    offsets = wrapped(offsets)
    wide = np.abs(offsets).max(axis=2) > np.pi / 2  # the first point may be far off-centre
    if not wide.any():
        return offsets
    middle = (wide * np.angle(np.exp(1j * offsets) @ np.abs(w)))[..., None]
    return middle + wrapped(offsets - middle)


@twinned
def add_process_noise(dx: Array, xi: Any, w: Array, noise: Noise) -> Array:
    """Add the covariance Q to the propagated points, and keep their skew: equation (5.1).

    They are A ξ + r, a linear image of the standard points plus a remainder uncorrelated with
    those. Write A = L T with L triangular and T orthogonal. Swapping L for the triangular root of
    A Aᵀ + Q adds exactly Q at any rank, and leaves r, which holds the skew, as it is.
    """
    return widened(dx, xi, w, noise.root, noise.cov)


@np.errstate(all="ignore")
def widened(dx: Array, xi: Any, w: Array, root: Array, cov: Array | None = None) -> Array:
    """(5.1) for a Q with this `root`, which may differ from run to run. `cov` is Q, if at hand."""
    A = stack_times(dx * w, xi.T)
    return dx + stack_times(_with_noise(A, root, cov) - A, xi)


def _with_noise(A: Array, root: Array, cov: Array | None) -> Array:
    """A = L T, with L replaced by the triangular root of A Aᵀ + Q."""
    if A.shape[1] > LARGE and cov is not None:  # T = L⁻¹ A is much quicker, if nothing is singular
        L, pivot = cholesky(P := A @ A.mT)
        L_noisy, noisy_pivot = cholesky(P + cov)
        if (np.minimum(pivot, noisy_pivot) > GOOD_PIVOT).all():
            return L_noisy @ whiten(L, A)
    turn, upper = np.linalg.qr(np.nan_to_num(A.mT))
    T = turn.mT * np.where(diagonal(upper) < 0, -1.0, 1.0)[..., None]
    return tria(A, root) @ T
