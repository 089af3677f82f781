"""The guard's scales on the gain of each degree, which keep any one reading from doing much.

The names and equation numbers are those of chapter 10. A degree's variance share V is the part of
the linear update's variance that it would remove. Its polynomials at the reading have a mean
square ν, which is 1 on average, and V ν is about the square of its correction, in sigmas. Its gain
is scaled so that V (1 + ν) stays within a bound, and tapers to 0 as the reading leaves the range
over which the polynomial was fitted. Neither units nor the order of the components matter.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from ..arrays import AnyArray, Array
from ..arrays.roots import inverse, tria, whiten

COV_BOUND = 1 / 3  # b_P, the bound on V (1 + ν) for the covariance
TAPER_WIDTH = 2.0  # D₁ - D₀, in sigmas
NEGLIGIBLE = 1e-16  # a gain that removes this share of a variance is rounding
ONSET = 4.0  # c, in squared sigmas: the check of a far correction starts at c, and is full at 2c


class Limits(NamedTuple):
    """The guard's limits for one kind of noise."""

    taper_end: float  # D₁, the sigmas at which the higher degrees are gone
    mean_bound: float  # b_x, the bound on V (1 + ν) for the mean
    shortens: bool  # whether the linear gain is scaled down too, as the taper falls


# Under Gaussian noise an odd reading means an odd state, which is just where a curved model needs
# the polynomial. Under any other it may come from the noise's tail.
GAUSSIAN = Limits(taper_end=7.0, mean_bound=150.0, shortens=False)
NON_GAUSSIAN = Limits(taper_end=6.0, mean_bound=COV_BOUND, shortens=True)


def gain_scales(
    K: Array, e: Array, root: Array, live: AnyArray, ends: AnyArray, limits: Limits
) -> Array:
    """Two gain scales for each polynomial: on its move of the mean, and on its part of K Kᵀ.

    `e` are the orthonormal polynomials at the reading, of which those marked `live` exist and
    the first `ends[d]` have degree d or less. `root` is what the bare update would leave.
    """
    m = ends[1]
    mean_scale, cov_scale = scales = np.ones((2, *e.shape))
    linear_root, count = tria(root, K[..., m:]), live[:, :m].sum(axis=1)
    distance = np.sqrt(np.maximum((e[:, :m] ** 2).sum(axis=1) - 2 * (count - 1), 0))
    taper = np.clip((limits.taper_end - distance) / TAPER_WIDTH, 0, 1)  # (10.5)

    for degree in itertools.starmap(slice, itertools.pairwise(ends[1:])):  # (10.6)
        mean_square = (e[:, degree] ** 2).sum(axis=1) * inverse(live[:, degree].sum(axis=1))
        size = _variance_share(K[..., degree], linear_root) * (1 + mean_square)
        mean_scale[:, degree] = (taper * np.fmin(limits.mean_bound / size, 1))[:, None]
        cov_scale[:, degree] = (taper * np.fmin(COV_BOUND / size, 1))[:, None]

    # (10.8): scaling the linear gain by g scales K Kᵀ by g (2 - g), which is Joseph's form.
    if limits.shortens and (taper < 1).any():
        g = taper + (1 - taper) * _shortening(K, e, root, m, count)
        mean_scale[:, :m], cov_scale[:, :m] = g[:, None], (g * (2 - g))[:, None]
    return scales


def far_length(shift: Array, rows: Array, squared_distance: Array) -> Any:
    """δᵀ P⁻¹ δ for the correction δ, or 0 if D² is too small for (10.16) to need it.

    `rows` are a root of P.
    """
    if not (far := squared_distance > ONSET).any():
        return 0
    return far * (whiten(tria(rows), shift[..., None]) ** 2).sum(axis=(1, 2))


def significant(K: Array, root: Array) -> Any:
    """A mask of the gains that exceed rounding. On a linear Gaussian model no higher one is."""
    return (NEGLIGIBLE * _prior_variance(K, root)[..., None] < K**2).any(axis=1)


def _variance_share(K: Array, root: Array) -> Array:
    """V of (10.4): about the largest share of the variance behind `root` that K removes."""
    white = whiten(root, K)
    shares = white @ white.mT
    return (shares**2).sum(axis=(1, 2)) * inverse(np.trace(shares, axis1=1, axis2=2))


def _shortening(K: Array, e: Array, root: Array, m: int, count: AnyArray) -> Array:
    """τ of (10.7): the polynomial's correction along the linear one, as a share of that.

    It is at most 1. It is at least what a one-sigma reading moves, so that a filter whose own
    state is wrong still finds its way back.
    """
    line = (K[..., :m] @ e[:, :m, None])[..., 0]
    higher = (K[..., m:] @ np.where(significant(K, root), e, 0)[:, m:, None])[..., 0]
    scaled = line * inverse(_prior_variance(K, root))
    along = 1 + (scaled * higher).sum(axis=1) * inverse((scaled * line).sum(axis=1))
    return np.fmin(np.fmax(along, np.sqrt(count / (e[:, :m] ** 2).sum(axis=1))), 1)


def _prior_variance(K: Array, root: Array) -> Array:
    return (K**2).sum(axis=2) + (root**2).sum(axis=2)
