"""The moments of the residual's monomials, with additive noise folded in.

The residual is δy = z + η. The points give z, and η is independent of it. By the binomial theorem
each monomial of δy is a sum of terms (count) · (monomial of z) · (monomial of η), as in (3.10).
Averaging over η splits it in two: a function of z, which the points can carry, and a remainder
that is uncorrelated with the state. So P_YY = Σ w Ȳ Ȳᵀ + C.

Covariances are handed on as weighted points, which are their square roots.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ..arrays import AnyArray, Array, monomials
from ..arrays.roots import as_points, diagonal
from ..noise import Noise

RIDGE = 1e-12  # on C, so that rounding cannot make a higher monomial look free of noise


class Joint(NamedTuple):
    """The joint distribution of state and reading: weighted points, plus independent noise."""

    dx: Array  # the state's deviations from its mean, (runs, n, count)
    dz: Array  # the reading's, (runs, m, count)
    w: Array  # the covariance weights, (count,)
    noise: Noise | None  # still to be added to dz
    gaussian: bool = True  # whether the sensor's noise is Gaussian, added or not
    degree: float = np.inf  # to which the points' moments can be trusted
    excess: bool = False  # whether w sums to more than 1, as the scaled UT's does
    resolution: Array | None = None  # variation in dz below this is rounding, (runs, m)
    extrapolated: Any = False  # a mask of the runs in which a model was extrapolated, or False


class Expansion(NamedTuple):
    """The binomial expansion for one noise, as two linear maps. Z is the monomials of z."""

    average: Array  # E_η[Y] = average @ Z, counting the constant as monomial 0
    target: AnyArray  # C.flat[target] gains share · E[Z Zᵀ].flat[source]
    source: AnyArray
    share: Array


@functools.lru_cache(maxsize=16)
def expansion(noise: Noise | None, m: int, order: int) -> Expansion:
    """Collect the terms of every monomial of z + η, and of every product of two."""
    lower, size = monomials.monomials(m, order).ends[-2:]
    mean, cov = noise.moment_table(order) if noise else (np.zeros(size), np.zeros((size, size)))
    whole, of_z, of_eta, count = monomials.binomial(m, order)

    average = np.eye(size)
    np.add.at(average, (whole, of_z), count * mean[of_eta])
    s, t = np.nonzero((cov != 0)[of_eta][:, of_eta])
    target = (whole[s] - 1) * (size - 1) + whole[t] - 1
    share = count[s] * count[t] * cov[of_eta[s], of_eta[t]]
    return Expansion(average, target, of_z[s] * lower + of_z[t], share)


def moments(joint: Joint, order: int, closure: bool, seen: AnyArray) -> tuple[Array, Array, Array]:
    """The mean of the monomials Y, and points [δY; δx] with weights that have their covariance.

    Only monomials of the components `seen` (runs, m) count. With Gaussian `closure`, the fourth
    moments of z are those of a Gaussian, and not those of the points.
    """
    m, w = joint.dz.shape[1], joint.w
    table = expansion(joint.noise, m, order)
    Z, Z_mean, ZZ = _noise_free_moments(joint.dz, w, order)
    Y_mean = (table.average[1:] @ Z_mean[..., None])[..., 0]
    C = _remainder_cov(table, ZZ, m)

    dZ = Z - Z_mean[..., None]
    if closure:
        C[:, m:, m:] += _gaussian_cov_of_squares(ZZ, m)
        # Under a Gaussian no square is correlated with the state. But if the points hold a
        # non-Gaussian noise, their squares hold its skew, which must stay.
        if joint.gaussian or joint.noise:
            dZ[:, m + 1 :] = 0
    elif joint.excess:  # the paper's E[Z Zᵀ] - E[Z] E[Z]ᵀ, which centring then does not give
        dZ, w = np.concatenate([Z, Z_mean[..., None]], axis=2), np.append(w, -1)

    dY = table.average[1:, 1:] @ dZ[:, 1:]  # each point's monomials, averaged over the noise
    used = monomials.evaluate(seen * 1.0, order)[:, 1:] > 0
    C *= used[:, :, None] & used[:, None]
    points, weights = _stacked(dY * used[..., None], joint.dx, w, C)
    return Y_mean, points, weights


def _noise_free_moments(dz: Array, w: Array, order: int) -> tuple[Array, Array, Array]:
    """The monomials Z of z at the points, their mean, and E[Z Zᵀ] below the top degree."""
    m = dz.shape[1]
    below_top = monomials.monomials(m, order).ends[-2]
    Z = monomials.evaluate(dz, order, axis=1)
    Z_mean = Z @ w
    Z_mean[:, 0], Z_mean[:, 1 : m + 1] = 1, 0  # whatever the covariance weights sum to
    ZZ = Z[:, :below_top] * w @ Z[:, :below_top].mT
    ZZ[:, 0] = ZZ[:, :, 0] = Z_mean[:, :below_top]
    return Z, Z_mean, ZZ


def _remainder_cov(table: Expansion, ZZ: Array, m: int) -> Array:
    """C, whose entries are sums of products of a moment of z and a moment of the noise."""
    runs, p = len(ZZ), len(table.average) - 1
    targets = table.target + p * p * np.arange(runs)[:, None]
    products = table.share * ZZ.reshape(runs, -1)[:, table.source]
    C = np.bincount(targets.ravel(), products.ravel(), runs * p * p).reshape(runs, p, p) * 1.0
    higher = np.arange(m, p)
    C[:, higher, higher] += RIDGE * np.abs(diagonal(C)[:, m:])
    return C


def _gaussian_cov_of_squares(ZZ: Array, m: int) -> Array:
    """Isserlis' theorem: Cov(zᵢzⱼ, zₖzₗ) = PᵢₖPⱼₗ + PᵢₗPⱼₖ."""
    terms = monomials.monomials(m, 2)
    i, j = terms.parent[m + 1 :], terms.factor[m + 1 :] + 1
    return ZZ[:, i][..., i] * ZZ[:, j][..., j] + ZZ[:, i][..., j] * ZZ[:, j][..., i]


def _stacked(dY: Array, dx: Array, w: Array, C: Array) -> tuple[Array, Array]:
    """The points [δY; δx] and their weights, followed by p points that add C to P_YY."""
    runs, p, count = dY.shape
    remainder, signs = as_points(C)
    points = np.zeros((runs, p + dx.shape[1], count + p))
    points[:, :p, :count], points[:, :p, count:] = dY, remainder
    points[:, p:, : dx.shape[2]] = dx
    return points, np.hstack([np.broadcast_to(w, (runs, count)), signs])
