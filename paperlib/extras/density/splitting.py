"""A model as a straight line over each part, and splitting the parts over which it curves."""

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
STRAIGHT = 1e-6  # a line that misses by this share of the output's sigma is exact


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
    """Parts, and beside each the model's output z."""

    run: AnyArray
    weights: Array
    means: Array
    roots: Array  # square
    z: Array  # the output's mean, (parts, m)
    dz: Array  # its deviations at the rule's points, times the weights' roots, (parts, m, points)
    variance: Array  # of each output, (parts, m)
    misfit: Array  # what the best line leaves of that; 0 if it is only rounding
    resolution: Array  # of an exact sensor, as in `Joint`, and else 0; (parts, m)

    def run_resolution(self) -> Array | None:
        """The resolution for each run, or None if no sensor is exact."""
        exact = self.resolution.any()
        return np.maximum.reduceat(self.resolution, starts(self.run)) if exact else None

    def off_line(self) -> Array:
        """What the best line leaves of dz."""
        return _off_line(self.dz, self.means.shape[1]) * (self.misfit > 0)[..., None]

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


def _off_line(dz: Array, n: int) -> Array:
    basis = rule(n).basis
    return dz - dz.reshape(-1, dz.shape[2]).dot(basis.T).dot(basis).reshape(dz.shape)


@dataclass
class Lineariser:
    """Sends parts through a model, without its noise.

    A point at which the model is undefined is extrapolated from nearer its part's mean. A part at
    whose very mean it is undefined is dropped, unless that is the heaviest: then the run fails.
    """

    model: BoundModel
    angles: AnyArray  # of the state
    exact: bool = False  # whether the model has an output without noise, whose rounding matters
    size: int = 0  # of the output; if it is given, an error fails a run and is not raised
    extrapolated: list[int] = field(default_factory=list, init=False)  # the runs in which it was

    def __call__(self, parts: GaussianSum) -> Linearised:
        try:
            found = self._evaluate(parts)
            if finite(found.z):
                return found
        except Exception:
            found = None
        run = ranks(parts.run)
        heaviest = largest(parts.weights, run, starts(run))
        if found is None:
            size = self.size or self._evaluate(take(parts, heaviest)).z.shape[1]
            found = self._where_defined(parts, size)
        defined: Any = np.isfinite(found.z).all(axis=1)
        kept = defined & defined[heaviest][run]
        kept[heaviest] = True
        share = np.bincount(run, parts.weights * kept) / np.bincount(run, parts.weights)
        return take(found._replace(weights=parts.weights / share[run]), kept)

    def _evaluate(self, parts: GaussianSum) -> Linearised:
        n = parts.means.shape[1]
        points, weights, centring, _ = rule(n)
        belief = Belief(parts.means, parts.roots)
        belief.intact = finite(parts.means)
        transform = ExtrapolatingTransform(self.model._replace(noise=None), belief, self.angles)
        if n > CURVED_AXES:
            parts = parts._replace(roots=_most_curved_first(parts.roots, transform))
        z, dz = transform.moments(stack_times(parts.roots, terms(points, parts.roots)), weights)
        if self.model.symbol == "f" and len(angles := self.model.angles):  # on the turn that f gave
            middle = transform.values(np.zeros((len(z), n, 1)))[:, 0, angles]
            z[:, angles] = middle + wrapped(z[:, angles] - middle)
        if transform.extrapolated is not False:
            self.extrapolated += parts.run[transform.extrapolated].tolist()
        resolution = transform.resolution(z) if self.exact else None
        if resolution is None:
            resolution = np.zeros(z.shape)

        dz = stack_times(dz, centring)
        variance, misfit = squares(dz), squares(_off_line(dz, n))
        misfit *= misfit > STRAIGHT**2 * variance + (1e-13 * z) ** 2 + (1e3 * resolution) ** 2
        return Linearised(*parts, z, dz, variance, misfit, resolution)

    def _where_defined(self, parts: GaussianSum, size: int) -> Linearised:
        """`_evaluate`, with NaN for each part at which the model raises an error."""
        try:
            return self._evaluate(parts)
        except Exception:
            if len(parts.run) > 1:
                halves = np.array_split(np.arange(len(parts.run)), 2)
                return concatenate([self._where_defined(take(parts, k), size) for k in halves])
        z, columns = np.full((1, size), np.nan), rule(parts.means.shape[1]).basis.shape[1]
        return Linearised(*parts, z, z[..., None].repeat(columns, axis=2), z, z, z)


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
    bends *= bends > STRAIGHT**2 * variance + (1e-13 * z[..., None]) ** 2
    scores = (bends * inverse(variance)).sum(axis=1)
    scores[roots[..., n:].any(axis=(1, 2))] = 0  # H refers to the axes as they are
    ordered = np.take_along_axis(roots, (-scores).argsort(kind="stable")[:, None], axis=2)
    return np.concatenate([ordered, roots[..., n:]], axis=2)


def _children() -> tuple[Array, Array, Array]:
    """N(0, 1) as a sum of narrower Gaussians: by their number, the weights, centres and width.

    The centres are evenly spaced, two widths apart, and the sum keeps the variance.
    """
    weights, centres = np.zeros((2, MOST_CHILDREN + 1, MOST_CHILDREN))
    widths = np.ones(MOST_CHILDREN + 1)
    for count in range(3, MOST_CHILDREN + 1, 2):
        spacing = min(np.pi / np.sqrt(count), 2 * REACH / (count - 1))
        u = spacing * (np.arange(count) - count // 2)
        weights[count, :count] = np.exp(-(u**2) / 2) / np.exp(-(u**2) / 2).sum()
        sigma = np.sqrt(weights[count, :count] @ u**2 + spacing**2 / 4)
        centres[count, :count], widths[count] = u / sigma, spacing / 2 / sigma
    return weights, centres, widths


WEIGHTS, CENTRES, WIDTHS = _children()
# Splitting into 3, 5, ... divides a parabola's misfit by these.
_GAINS = WIDTHS[3::2] ** -4


def split(parts: GaussianSum, off_line: Array, excess: Array, budget: int) -> GaussianSum:
    """Each part as a row of narrower ones, along the direction of greatest curvature.

    Args:
        off_line: `Linearised`'s, in units in which the outputs can be compared.
        excess: By what factor each part's misfit should fall.
        budget: How many children the parts of one run share. Each gets at least 3.
    """
    run, n = parts.run, parts.means.shape[1]
    needed = 3 + 2 * _GAINS[:-1].searchsorted(excess)
    allowed = budget // np.bincount(run)[run]
    counts = np.minimum(needed, np.maximum(allowed - 1 + allowed % 2, 3))  # odd

    direction = np.ones((1, 1, 1)) if n == 1 else _most_curved(off_line, n)
    parent, k = repeated(counts)
    run, weights, means, roots = take(parts, parent)
    count, u = counts[parent], direction if n == 1 else direction[parent]
    centres, narrowing = CENTRES[count, k][:, None, None], 1 - WIDTHS[count][:, None, None]
    weights = weights * WEIGHTS[count, k]
    if roots.shape[2] == n:
        step = roots if n == 1 else roots @ u
        means, roots = means + (centres * step)[..., 0], roots - narrowing * step * u.mT
        return GaussianSum(run, weights, means, roots)
    # A child of a bent part is bent too. Its points give its own L and H exactly.
    xi, w, centring, _ = rule(n)
    dx = roots @ terms(xi + u * (centres - narrowing * (u.mT @ xi)), roots)
    basis = terms(xi, roots) @ centring
    return GaussianSum(run, weights, means + dx @ w, dx @ centring @ basis.mT)


def _most_curved(off_line: Array, n: int) -> Array:
    """The unit vector (parts, n, 1), in standard units, along which the model curves most.

    It is the leading eigenvector of Σ H², over the outputs' Hessians H. A small term adds the
    directions of the points that miss, for a curve such as x³ that has no Hessian at its centre.
    """
    basis = rule(n).basis
    points = rule(n).points[:, : basis.shape[1]]
    hessians = (off_line[:, :, None] * basis) @ points.T
    misses = (off_line * off_line).sum(axis=1)[:, None] * points @ points.T
    matrix = (hessians @ hessians).sum(axis=1) + misses / (10 * n)
    # Powers of the matrix, unlike LAPACK, give the same vector when two eigenvalues are equal.
    matrix /= np.trace(matrix, axis1=1, axis2=2)[:, None, None]
    vector = np.linalg.matrix_power(matrix, 32) @ np.sqrt(np.arange(1.0, n + 1))[:, None]
    return vector / np.sqrt(vector.mT @ vector)
