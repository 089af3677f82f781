"""Linearise a model over each mixture component, and split the components over which it curves."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ... import rules
from ...arrays import AnyArray, Array
from ...arrays.roots import inverse
from ...filters.belief import Belief
from ...filters.models import BoundModel
from ...filters.transform import ExtrapolatingTransform
from ...update.points import finite, stack_times, wrapped
from .sums import GaussianSum, concatenate, largest, ranks, repeated, squares, starts, take

CURVED_AXES = 7  # the most axes in whose planes the points see curvature
MOST_CHILDREN = 31
REACH = 4.5  # of the outermost child, in its parent's sigmas
LINEAR_SHARE = 1e-6  # a line that misses by this share of the output's sigma is exact
ROUNDING = 1e-13  # and so is one that misses by this share of the output itself
HESSIAN_WEIGHT = 10  # times n: how much more the first term of (14.6) counts than the second


class Rule(NamedTuple):
    """Standard points ξ as columns, and what turns a model's values there into its moments."""

    points: Array
    weights: Array  # values @ weights is the mean
    centring: Array  # deviations @ centring is a root of the covariance
    basis: Array  # points @ centring, whose rows are orthonormal


def fine_rule(n: int) -> rules.Rule:
    """Points of degree 5 or more, which see any curvature."""
    return rules.gauss_hermite(1, 5) if n == 1 else rules.thin_cut(n, 4)


@functools.lru_cache(maxsize=32)
def rule(n: int) -> Rule:
    """A rule of degree 5 or more in the first `CURVED_AXES` axes, and two points on any other."""
    k = min(n, CURVED_AXES)
    made = fine_rule(k)
    points, w, centring = made.points.T.copy(), made.weights.copy(), np.diag(made.weights**0.5)
    if n > k:
        # Differences from the centre at ±√2 give a parabola's mean and variance exactly.
        ends, pairs = np.sqrt(2) * np.kron(np.eye(n - k), [1, -1]), np.eye(2 * (n - k))
        differences = np.vstack([pairs, -np.ones(len(pairs))]) / 2
        points = block_diag(points, np.pad(ends, ((0, 0), (0, 1))))
        centring = block_diag(centring - np.outer(w, w**0.5), differences)
        w = np.r_[w, differences.sum(axis=1) / 2]
    return Rule(points, w, centring, points @ centring)


def general_point(n: int) -> Array:
    """A fixed point with no pattern in its coordinates, so no model is symmetric about it."""
    return np.sin(np.arange(1, n + 1) ** 2)


def hermite(xi: Array, k: int) -> Array:
    """He(ξ): the orthonormal polynomials of degree 2 in the first k rows of the points ξ."""
    i, j = np.triu_indices(k)
    return (xi[..., i, :] * xi[..., j, :] - (i == j)[:, None]) / np.sqrt(1 + (i == j))[:, None]


def terms(xi: Array, roots: Array) -> Array:
    """What `roots` multiply to give points about a mean: ξ for L, and [ξ; He(ξ)] for [L, H]."""
    k = math.isqrt(2 * (roots.shape[2] - roots.shape[1]))
    return np.concatenate([xi, hermite(xi, k)], axis=-2) if k else xi


class Linearised(NamedTuple):
    """Mixture components, and beside each the output z of a model: (14.3)."""

    run: AnyArray
    weights: Array
    means: Array
    roots: Array
    z: Array  # the output's mean, (count, m)
    dz: Array  # a root of its covariance, with about a column for each point
    variance: Array  # of each output, (count, m)
    Omega: Array  # the diagonal of Ω, the linearisation error; 0 if it is only rounding
    resolution: Array  # of an exact sensor, as in `Joint`, and else 0; (count, m)

    def run_resolution(self) -> Array | None:
        """The resolution for each run, or None if no sensor is exact."""
        exact = self.resolution.any()
        return np.maximum.reduceat(self.resolution, starts(self.run)) if exact else None

    def remainder(self) -> Array:
        """What the best line A ξ leaves of dz. It is a root of Ω."""
        return _remainder(self.dz, self.means.shape[1]) * (self.Omega > 0)[..., None]

    def state(self) -> GaussianSum:
        """The distribution of the state."""
        return GaussianSum(self.run, self.weights, self.means, self.roots)

    def output(self) -> GaussianSum:
        """The distribution of z."""
        return GaussianSum(self.run, self.weights, self.z, self.dz)

    def joint(self) -> GaussianSum:
        """The distribution of the state and z together."""
        dx = stack_times(self.roots, rule(self.means.shape[1]).basis)
        means = np.concatenate([self.means, self.z], axis=1)
        return GaussianSum(self.run, self.weights, means, np.concatenate([dx, self.dz], axis=1))


def _remainder(dz: Array, n: int) -> Array:
    basis = rule(n).basis
    return dz - dz.reshape(-1, dz.shape[2]).dot(basis.T).dot(basis).reshape(dz.shape)


@dataclass
class Lineariser:
    """Sends mixture components through a model, without its noise.

    Where the model is undefined at a point, it is extrapolated from nearer the component's mean.
    If it is undefined there too, the component is dropped. Losing the heaviest fails the run.
    """

    model: BoundModel
    angles: AnyArray  # of the state
    exact: bool = False  # whether the model has an output without noise, whose rounding matters
    size: int = 0  # of the output; if it is given, an error fails a run and is not raised
    extrapolated: list[int] = field(default_factory=list, init=False)  # runs with such a point

    def __call__(self, mix: GaussianSum) -> Linearised:
        try:
            found = self._evaluate(mix)
            if finite(found.z):
                return found
        except Exception:
            found = None
        run = ranks(mix.run)
        heaviest = largest(mix.weights, run, starts(run))
        if found is None:
            size = self.size or self._evaluate(take(mix, heaviest)).z.shape[1]
            found = self._where_defined(mix, size)
        defined: Any = np.isfinite(found.z).all(axis=1)
        kept = defined & defined[heaviest][run]
        kept[heaviest] = True
        share = np.bincount(run, mix.weights * kept) / np.bincount(run, mix.weights)
        return take(found._replace(weights=mix.weights / share[run]), kept)

    def _evaluate(self, mix: GaussianSum) -> Linearised:
        n = mix.means.shape[1]
        points, weights, centring, _ = rule(n)
        belief = Belief(mix.means, mix.roots)
        belief.intact = finite(mix.means)
        transform = ExtrapolatingTransform(self.model._replace(noise=None), belief, self.angles)
        if n > CURVED_AXES:
            mix = mix._replace(roots=_most_curved_first(mix.roots, transform))
        z, dz = transform.moments(stack_times(mix.roots, terms(points, mix.roots)), weights)
        if self.model.symbol == "f" and len(angles := self.model.angles):
            # `moments` wraps the mean, so put back any whole turns that f itself gave.
            middle = transform.values(np.zeros((len(z), n, 1)))[:, 0, angles]
            z[:, angles] = middle + wrapped(z[:, angles] - middle)
        if transform.extrapolated is not False:
            self.extrapolated += mix.run[transform.extrapolated].tolist()
        resolution = transform.resolution(z) if self.exact else None
        if resolution is None:
            resolution = np.zeros(z.shape)

        dz = stack_times(dz, centring)
        variance, Omega = squares(dz), squares(_remainder(dz, n))
        Omega *= Omega > LINEAR_SHARE**2 * variance + (ROUNDING * z) ** 2 + (1e3 * resolution) ** 2
        return Linearised(*mix, z, dz, variance, Omega, resolution)

    def _where_defined(self, mix: GaussianSum, size: int) -> Linearised:
        """`_evaluate`, with NaN for each component at which the model raises an error."""
        try:
            return self._evaluate(mix)
        except Exception:
            if len(mix.run) > 1:
                halves = np.array_split(np.arange(len(mix.run)), 2)
                return concatenate([self._where_defined(take(mix, k), size) for k in halves])
        z, columns = np.full((1, size), np.nan), rule(mix.means.shape[1]).basis.shape[1]
        return Linearised(*mix, z, z[..., None].repeat(columns, axis=2), z, z, z)


def _most_curved_first(roots: Array, transform: ExtrapolatingTransform) -> Array:
    """The roots, with their columns in order of the model's curvature along them.

    An axis is straight if a step along it has the same effect from the mean as from another point.
    So states that the model ignores, or is linear in, leave the fine points to the others.
    """
    n = roots.shape[1]
    steps = np.eye(n, n + 1)
    xi = np.hstack([steps, steps + general_point(n)[:, None]])
    z, dz = transform.moments(stack_times(roots[..., :n], xi), np.ones(2 * n + 2) / (2 * n + 2))
    change = dz[..., n + 1 :] - dz[..., : n + 1]
    bends = (change[..., :n] - change[..., n:]) ** 2
    variance = squares(dz)[..., None]
    bends *= bends > LINEAR_SHARE**2 * variance + (ROUNDING * z[..., None]) ** 2
    scores = (bends * inverse(variance)).sum(axis=1)
    scores[roots[..., n:].any(axis=(1, 2))] = 0  # H refers to the axes as they are
    ordered = np.take_along_axis(roots, (-scores).argsort(kind="stable")[:, None], axis=2)
    return np.concatenate([ordered, roots[..., n:]], axis=2)


def _children() -> tuple[Array, Array, Array]:
    """For each number of children of N(0, 1): their weights, centres 2kb and width b, by (14.5)."""
    weights, centres = np.zeros((2, MOST_CHILDREN + 1, MOST_CHILDREN))
    b = np.ones(MOST_CHILDREN + 1)
    for count in range(3, MOST_CHILDREN + 1, 2):
        Delta = min(np.pi / np.sqrt(count), 2 * REACH / (count - 1))
        grid = Delta * (np.arange(count) - count // 2)
        weights[count, :count] = np.exp(-(grid**2) / 2) / np.exp(-(grid**2) / 2).sum()
        sigma = np.sqrt(weights[count, :count] @ grid**2 + Delta**2 / 4)
        centres[count, :count], b[count] = grid / sigma, Delta / 2 / sigma
    return weights, centres, b


WEIGHTS, CENTRES, WIDTHS = _children()
# Splitting into 3, 5, ... divides a parabola's linearisation error by these.
_FACTORS = WIDTHS[3::2] ** -4


def split(mix: GaussianSum, remainder: Array, factor: Array, budget: int) -> GaussianSum:
    """Each component as a row of narrower ones, along the direction of greatest curvature: (14.4).

    Args:
        remainder: A root of Ω, in units in which the outputs can be compared.
        factor: By how much each component's Ω should fall.
        budget: How many children the components of one run share. Each gets at least 3.
    """
    run, n = mix.run, mix.means.shape[1]
    needed = 3 + 2 * _FACTORS[:-1].searchsorted(factor)
    allowed = budget // np.bincount(run)[run]
    counts = np.minimum(needed, np.maximum(allowed - 1 + allowed % 2, 3))  # odd

    direction = np.ones((1, 1, 1)) if n == 1 else _most_curved(remainder, n)
    parent, k = repeated(counts)
    run, weights, means, roots = take(mix, parent)
    count, u = counts[parent], direction if n == 1 else direction[parent]
    centres, b = CENTRES[count, k][:, None, None], WIDTHS[count][:, None, None]
    weights = weights * WEIGHTS[count, k]
    if roots.shape[2] == n:
        Lu = roots if n == 1 else roots @ u
        means, roots = means + (centres * Lu)[..., 0], roots - (1 - b) * Lu * u.mT
        return GaussianSum(run, weights, means, roots)
    # In a gap a child has the form (14.9) too, and its points give its own L and H exactly.
    xi, w, centring, _ = rule(n)
    dx = roots @ terms(xi + u * (centres - (1 - b) * (u.mT @ xi)), roots)
    basis = terms(xi, roots) @ centring
    return GaussianSum(run, weights, means + dx @ w, dx @ centring @ basis.mT)


def _most_curved(remainder: Array, n: int) -> Array:
    """The unit vector u of (14.6), (count, n, 1), along which the model curves most.

    The second term serves a curve such as x³, which has no Hessian at its centre.
    """
    basis = rule(n).basis
    points = rule(n).points[:, : basis.shape[1]]
    hessians = (remainder[:, :, None] * basis) @ points.T
    missed = (remainder * remainder).sum(axis=1)[:, None] * points @ points.T
    matrix = (hessians @ hessians).sum(axis=1) + missed / (HESSIAN_WEIGHT * n)
    # Powers of the matrix, unlike LAPACK, give the same vector when two eigenvalues are equal.
    matrix /= np.trace(matrix, axis1=1, axis2=2)[:, None, None]
    vector = np.linalg.matrix_power(matrix, 32) @ np.sqrt(np.arange(1.0, n + 1))[:, None]
    return vector / np.sqrt(vector.mT @ vector)
