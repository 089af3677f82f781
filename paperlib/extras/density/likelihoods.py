"""What one block of a reading says, under its noise's density, about the value behind it.

The block's residual is r = B ξ + η, where ξ ~ N(0, I) is the noise-free reading in standard units.
A likelihood gives the density Λ of r, and the posterior of ξ, as in (14.12). For one element B is
its `sigma`.
"""

import contextlib
import functools
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ...arrays import Array
from ...arrays.roots import SINGULAR, diagonal, tria, whiten
from ...noise import Empirical, Independent, Noise, atoms, quantiles
from ...noise.distributions import Distribution
from ..fitting import fit
from .mixtures import MOST_BRANCHES, SCORE_WEIGHTS, SCORES, exact_mixture, small_mixture
from .splitting import CENTRES, WEIGHTS, WIDTHS
from .sums import GaussianSum, squares

ATOM_WIDTH = 0.005  # of the noise's variance: an exact value would claim an exact state
_LEGENDRE = np.polynomial.legendre.leggauss(4)
_LOG_2PI = np.log(2 * np.pi)

Posterior = tuple[Array, Array, Array]  # the log-density (count,), the mean, and a root


class Branches(NamedTuple):
    """A scalar ξ given r, as a mixture. But for ln Λ, each field is (branches, count)."""

    log_Lambda: Array
    weights: Array
    means: Array
    variances: Array | None  # None for the nodes of a quadrature

    def moments(self) -> tuple[Array, Array]:
        """The mean and the variance."""
        mean = _total(self.weights, self.means)
        return mean, _total(self.weights, self._squares(mean))

    def non_gaussianity(self, mean: Array, variance: Array) -> Array:
        """The left side of (14.15): roughly the divergence from a Gaussian with these moments."""
        if self.variances is not None:  # the bound that the branches' own divergences give
            return _total(self.weights, np.log(variance / self.variances)) / 2
        offsets = (self.means - mean) / np.sqrt(variance)
        cubes = self.weights * offsets * offsets * offsets
        return cubes.sum(axis=0) ** 2 / 12 + (_total(cubes, offsets) - 3) ** 2 / 48

    def grouped(self, shares: Array) -> "Branches":
        """One branch for each group, whose `shares` of these are (groups, branches, count)."""
        masses = shares * self.weights
        weights = masses.sum(axis=1) + 1e-300
        means = (masses * self.means).sum(axis=1) / weights
        squares = self._squares(means[:, None])
        return Branches(self.log_Lambda, weights, means, (masses * squares).sum(axis=1) / weights)

    def _squares(self, centre: Array) -> Array:
        squares = (self.means - centre) ** 2
        return squares if self.variances is None else squares + self.variances


class Mixture:
    """A Gaussian mixture: one Kalman update for each component, weighed by how well it explains r.

    Attributes:
        marginals: The weights, means and variances of each element's own mixture, (3, d, k).
    """

    def __init__(self, mix: GaussianSum) -> None:
        self.logs, self.means = np.log(mix.weights), mix.means
        variances = squares(mix.roots)
        # The ridge lets a reading that is off a singular covariance's plane rule it out.
        ridge = np.sqrt(SINGULAR * variances)[..., None] * np.eye(variances.shape[1])
        self.roots = tria(mix.roots, ridge)
        weights = np.broadcast_to(mix.weights, self.means.T.shape)
        self.marginals = np.array([weights, self.means.T, variances.T])

    def branches(self, r: Array, sigma: Array) -> Branches:
        """(14.14), for residuals r and the `sigma` of the noise-free reading; both (count,)."""
        variances, offsets = self.marginals[2].T, r - self.means
        S = sigma * sigma + (variances + 1e-300)
        gains = offsets / S
        weights, log_Lambda = _normalised(self.logs[:, None] - (offsets * gains + np.log(S)) / 2)
        return Branches(log_Lambda - _LOG_2PI / 2, weights, sigma * gains, variances / S)

    def few_branches(self, r: Array, sigma: Array) -> Branches:
        """The same in at most `MOST_BRANCHES`: the lightest are merged."""
        found = self.branches(r, sigma)
        if len(found.weights) <= MOST_BRANCHES:
            return found
        rank = (-found.weights).argsort(axis=0).argsort(axis=0)
        return found.grouped(
            np.minimum(rank, MOST_BRANCHES - 1) == np.arange(MOST_BRANCHES)[:, None, None]
        )

    def posterior(self, r: Array, B: Array) -> Posterior:
        """For residuals (count, d), in which NaN is missing, and B (count, d, d)."""
        (count, d), seen = r.shape, ~np.isnan(r)[:, None, :, None]
        # The triangular root of the joint covariance of [r; ξ] holds the whole Kalman update.
        # It subtracts no variances, so the noise may be far narrower than B.
        joint = np.zeros((count, len(self.logs), 2 * d, 2 * d))
        joint[..., :d, :d], joint[..., :d, d:] = B[:, None] * seen, self.roots * seen
        joint[..., d:, :d] = np.eye(d)
        L = tria(joint.reshape(-1, 2 * d, 2 * d)).reshape(joint.shape)
        white = whiten(L[..., :d, :d], np.nan_to_num(r[:, None] - self.means)[..., None])
        pivots = diagonal(L)[..., :d]
        costs = white[..., 0] ** 2 + np.where(pivots == 0, 0, np.log(2 * np.pi * pivots**2))
        weights, log_Lambda = _normalised((self.logs - costs.sum(axis=2) / 2).T)
        means, roots = (L[..., d:, :d] @ white).reshape(-1, d), L[..., d:, d:].reshape(-1, d, d)
        run = np.arange(count).repeat(len(self.logs))
        return log_Lambda, *GaussianSum(run, weights.T.ravel(), means, roots).moments()


class Density:
    """Any scalar density, by Gauss-Legendre panels. It has the attributes of a `Mixture`.

    The panels' edges follow both the Gaussian and the noise's quantiles, so either may be the
    sharper. For `marginals`, a narrow Gaussian at each quantile stands in for the density.
    """

    EDGES = np.linspace(-6.4, 6.4, 9)[:, None]
    _NODES = (1 + _LEGENDRE[0][:, None, None]) / 2
    _LOG_WEIGHTS = np.log(_LEGENDRE[1][:, None, None] / 2)
    KNOTS = 128  # of the table, from one quantile to the next
    EDGE_SCORES = (-5, -3.5, -2.75, -2, -1, 0, 1, 2, 2.75, 3.5, 5)

    def __init__(self, noise: Distribution) -> None:
        self.noise, self.quantiles = noise, quantiles(noise, ndtr(SCORES))
        # Each is a quarter of a sigma wide, so their centres make up the rest of the variance.
        centres = np.interp(SCORES[::2] * np.sqrt(15 / 16), SCORES, self.quantiles)
        gaps, weights = np.diff(centres), SCORE_WEIGHTS[::2] / SCORE_WEIGHTS[::2].sum()
        widths = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf]) / 2
        self.marginals = np.array([weights, centres, widths**2])[:, None]
        self.support = ends = np.array(noise.frozen.support(), float)
        inner = np.interp(self.EDGE_SCORES, SCORES, self.quantiles)
        self.edges = np.r_[inner, ends[np.isfinite(ends)]][:, None]
        self.spread = np.ptp(np.interp([-1, 1], SCORES, self.quantiles)) / 2
        # A table is several times as quick as scipy. NaN marks where it ends and the noise goes on.
        self.places = 1.0 + self.KNOTS * np.arange(len(SCORES))
        knots = np.interp(np.arange(1, self.places[-1] + 1), self.places, self.quantiles)
        table = noise.logpdf(knots)
        # A knot may round onto a pole of the density, which holds no probability of its own.
        table = table.clip(-1e300, table[np.isfinite(table)].max())
        beyond = np.where(np.isfinite(ends), -np.inf, np.nan)
        self.table, self.rises = np.r_[beyond[0], table, beyond[1]], np.r_[0, np.diff(table), 0, 0]

    def branches(self, r: Array, sigma: Array) -> Branches:
        """The nodes of the quadrature. The arguments are as for a `Mixture`."""
        sigma = np.maximum(sigma, 1e-9 * self.spread)
        nearest = (r - r.clip(*self.support)) / sigma  # the ξ nearest 0 that the noise allows
        gaussian = nearest + self.EDGES / np.maximum(np.abs(nearest) / 2, 1)
        noisy = ((r - self.edges) / sigma).clip(nearest - 40, nearest + 40)
        edges = np.sort(np.concatenate([gaussian, noisy]), axis=0)
        widths = edges[1:] - edges[:-1]
        xi = (edges[:-1] + widths * self._NODES).reshape(-1, len(r))

        logs = self._logpdf(r - sigma * xi)
        logs -= xi * xi / 2
        logs += (np.log(widths) + self._LOG_WEIGHTS).reshape(xi.shape)
        weights, log_Lambda = _normalised(logs)
        return Branches(log_Lambda - _LOG_2PI / 2, weights, xi, None)

    def few_branches(self, r: Array, sigma: Array) -> Branches:
        """The nodes, shared among the components of the narrower of the noise and N(0, 1)."""
        nodes, noise = self.branches(r, sigma), small_mixture(self.noise)
        by_noise = _shares(
            r - sigma * nodes.means, noise.weights, noise.means[:, 0], noise.roots[:, 0, 0]
        )
        count = MOST_BRANCHES - 1
        by_state = _shares(
            nodes.means, WEIGHTS[count, :count], CENTRES[count, :count], WIDTHS[count]
        )
        return nodes.grouped(np.where(sigma > self.spread, by_noise, by_state))

    def _logpdf(self, errors: Array) -> Array:
        place = np.interp(errors, self.quantiles, self.places, 0, len(self.table) - 1)
        knot = place.astype(int)
        logs = self.table.take(knot, mode="clip")
        logs += (place - knot) * self.rises.take(knot, mode="clip")
        if (far := np.isnan(logs)).any():
            logs[far] = self.noise.logpdf(errors[far])
        return logs


class Blocks:
    """A sensor's noise as independent blocks.

    Attributes:
        likelihoods, kinds, starts: Each distinct block's likelihood; then for each block, which
            of those it has, and its first element.
        median, spread: Of each element. The spread is half the range between ±1 sigma.
        mean, root: For the diagnostics. Where there is no variance, the two above stand in.
        gaussian: The whole noise if it is Gaussian, and else None.
    """

    def __init__(self, noise: Noise, copies: int) -> None:
        leaves = _leaves(noise) * copies
        places = {leaf: k for k, leaf in enumerate(dict.fromkeys(leaves))}
        self.likelihoods = [_likelihood(leaf) for leaf in places]
        self.kinds = np.array([places[leaf] for leaf in leaves])
        ends = np.cumsum([0] + [leaf.dim for leaf in leaves])
        self.starts = ends[:-1]

        marginals = [likelihood.marginals for likelihood in self.likelihoods]
        most = max(own.shape[2] for own in marginals)
        padded = [np.pad(own, ((0, 0), (0, 0), (0, most - own.shape[2]))) for own in marginals]
        whole_marginals = np.concatenate([padded[k] for k in self.kinds], axis=1)
        self._marginals = whole_marginals.swapaxes(1, 2)[..., None].copy()  # (3, k, m, 1)
        middles = list(map(_middle, marginals))
        self.median, self.spread = np.hstack([middles[k] for k in self.kinds])

        self.mean, self.root = self.median.copy(), np.diag(self.spread)
        for leaf, start, end in zip(leaves, ends, ends[1:], strict=False):
            with contextlib.suppress(ValueError):
                root = leaf.root @ np.eye(leaf.rank, leaf.dim)
                self.mean[start:end], self.root[start:end, start:end] = leaf.mean, root
        whole = noise if copies == 1 else noise.iid(copies)
        self.gaussian = whole if noise.is_gaussian else None

    def below(self, r: Array, variances: Array) -> Array:
        """The chance that the noise plus a Gaussian of these variances is below r, (count, m)."""
        weights, means, own = self._marginals
        sigmas = np.sqrt(own + 1e-300 + variances.T)
        return _total(weights, ndtr((r.T - means) / sigmas)).T


@functools.lru_cache(maxsize=64)
def blocks_of(noise: Noise, m: int | None = None) -> Blocks:
    """The noise's blocks, for a reading of m elements. One element's noise serves them all."""
    if m is not None and noise.dim not in (1, m):
        raise ValueError(
            f"noise has {noise.dim} components, but h returns {m}; give {m}, or one for all"
        )
    return Blocks(noise, 1 if m is None else m // noise.dim)


def _normalised(logs: Array) -> tuple[Array, Array]:
    """Weights that sum to 1 along the first axis, from their logs, and the log of their sum."""
    top = logs.max(axis=0)
    weights = np.exp(logs - top)
    total = weights.sum(axis=0)
    return weights / total, top + np.log(total)


def _shares(values: Array, weights: Array, means: Array, sigmas: Any) -> Array:
    """Each component's share of a scalar mixture at `values`, with zeros up to `MOST_BRANCHES`."""
    offsets = (values[..., None] - means) / sigmas
    logs = np.full((MOST_BRANCHES, *values.shape), -np.inf)
    logs[: len(weights)] = np.moveaxis(np.log(weights / sigmas) - offsets**2 / 2, -1, 0)
    return _normalised(logs)[0]


def _total(weights: Array, values: Array) -> Array:
    return (weights * values).sum(axis=0)


def _middle(marginals: Array) -> Array:
    """The median and the spread of each element, (2, d)."""
    if marginals.shape[2] == 1:
        return np.array([marginals[1, :, 0], np.sqrt(marginals[2, :, 0])])
    found = []
    for weights, means, variances in marginals.swapaxes(0, 1):
        sigmas = np.sqrt(variances + 1e-300)
        x = np.sort(means + sigmas * SCORES[:, None], axis=None)[:: 1 + len(means) // 100]
        below = ndtr((x[:, None] - means) / sigmas) @ weights
        low, median, high = np.interp([-1, 0, 1], ndtri(np.clip(below, 1e-15, 1 - 1e-15)), x)
        found.append((median, (high - low) / 2))
    return np.transpose(found)


def _leaves(noise: Noise) -> list[Noise]:
    if isinstance(noise, Independent):
        return [leaf for block in noise.blocks for leaf in _leaves(block)]
    return [noise]


def _blurred(mix: GaussianSum, noise: Noise) -> GaussianSum:
    """The components, widened a little if the noise takes only separate values."""
    if (listed := atoms(noise)) is None:
        return mix
    blur = np.diag(np.sqrt(ATOM_WIDTH * listed.cov.diagonal()))
    roots = np.concatenate([mix.roots, np.tile(blur, (len(mix.run), 1, 1))], axis=2)
    return mix._replace(roots=roots)


@functools.lru_cache(maxsize=256)
def _likelihood(noise: Noise) -> Mixture | Density:
    if isinstance(noise, Empirical) and (np.ptp(noise.values, axis=0) > 0).all():
        noise = fit(noise.values)
    if (mix := exact_mixture(noise)) is not None:
        return Mixture(_blurred(mix, noise))
    if isinstance(noise, Distribution):
        return Density(noise)
    raise ValueError(
        f"noise: a {type(noise).__name__} has no density, which pl.DensityFilter needs; give a "
        'distribution or samples, or use pl.Filter("QUKF", ...), which needs only moments'
    )
