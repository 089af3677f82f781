"""Any noise as a sum of Gaussians."""

import functools

import numpy as np

from ...arrays import AnyArray, Array, inputs
from ...noise import Discrete, Empirical, GaussianMixture, Independent, Noise, atoms, quantiles
from ...noise.distributions import Distribution, StudentT
from ..fitting import fit
from .reduction import NEGLIGIBLE, reduced
from .sums import GaussianSum, take

MOST_BRANCHES = 8  # into which a noise branches a component of the state
CLOSE = 0.02  # the Kullback-Leibler divergence at which a fit to a density is good enough
TAIL_CLOSE = 2.0  # if also its log-density is nowhere this much too low, out to 4 sigmas
SCORES = np.linspace(-7, 7, 57)  # a noise's quantiles are listed at these normal scores
SCORE_WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()


def one_run(weights: AnyArray, means: Array, roots: Array) -> GaussianSum:
    """The sum of the components that have any weight."""
    mix = GaussianSum(np.zeros(len(weights), int), weights, means, roots)
    return take(mix, weights > 0)


def exact_mixture(noise: Noise) -> GaussianSum | None:
    """The noise's own components, if it is a Gaussian, a mixture or separate values."""
    if noise.is_gaussian:
        return _gaussian(noise)
    if isinstance(noise, GaussianMixture):
        return one_run(noise.weights, noise.means, inputs.square_root(noise.covs, "noise"))
    if (listed := atoms(noise)) is not None:
        values, place = np.unique(listed.values, axis=0, return_inverse=True)
        weights = np.bincount(place.ravel(), listed.probabilities)
        return one_run(weights, values, np.zeros((*values.shape, noise.dim)))
    if isinstance(noise, StudentT):  # Gaussians, with a χ² for their precision
        from scipy.special import chdtri, ndtr

        t = noise.frozen
        scales = np.sqrt(t.df / chdtri(t.df, ndtr(SCORES)))
        roots = np.multiply.outer(scales, inputs.square_root(t.shape, "noise"))
        return one_run(SCORE_WEIGHTS, np.tile(t.loc, (len(SCORES), 1)), roots)
    return None


@functools.lru_cache(maxsize=64)
def small_mixture(noise: Noise) -> GaussianSum:
    """The noise in a few components, heaviest first. Moments alone give one Gaussian."""
    if noise.is_gaussian:
        return _gaussian(noise)
    if isinstance(noise, Independent):
        mix = functools.reduce(_side_by_side, map(small_mixture, noise.blocks))
    elif (own := exact_mixture(noise)) is None:
        mix = _fitted_to_density(noise) if isinstance(noise, Distribution) else _gaussian(noise)
    elif isinstance(noise, Empirical) and len(own.run) > MOST_BRANCHES:
        mix = _fitted_to_samples(noise)
    else:
        mix = own
    mix = _few(mix)
    return take(mix, np.argsort(-mix.weights, kind="stable"))


def _gaussian(noise: Noise) -> GaussianSum:
    root = noise.root if noise.rank else np.zeros((noise.dim, 1))
    return GaussianSum.one_each(noise.mean[None], root[None])


def _few(mix: GaussianSum) -> GaussianSum:
    mix = take(mix, mix.weights > NEGLIGIBLE)
    if len(mix.run) <= MOST_BRANCHES:
        return mix
    mean, _, few = reduced(mix, MOST_BRANCHES)
    return few._replace(means=mean + few.means)


def _side_by_side(left: GaussianSum, right: GaussianSum) -> GaussianSum:
    """The sum for two independent vectors."""
    i, j = np.indices((len(left.run), len(right.run))).reshape(2, -1)
    upper = np.pad(left.roots[i], ((0, 0), (0, 0), (0, right.roots.shape[2])))
    lower = np.pad(right.roots[j], ((0, 0), (0, 0), (left.roots.shape[2], 0)))
    means = np.hstack([left.means[i], right.means[j]])
    return _few(one_run(left.weights[i] * right.weights[j], means, np.hstack([upper, lower])))


def _fitted_to_samples(noise: Discrete) -> GaussianSum:
    """`fit`, within the subspace that the samples span."""
    unit = np.sqrt(np.where(noise.cov.diagonal() > 0, noise.cov.diagonal(), 1))
    centred = (noise.values - noise.mean) / unit
    fitted = fit(np.linalg.lstsq(noise.root / unit[:, None], centred.T)[0].T)
    roots = noise.root @ np.linalg.cholesky(fitted.covs)
    return one_run(fitted.weights, noise.mean + fitted.means @ noise.root.T, roots)


def _fitted_to_density(noise: Distribution) -> GaussianSum:
    """A fit to the quantiles. A law that only moves or stretches from step to step reuses it."""
    from scipy.special import ndtr

    values = quantiles(noise, ndtr(SCORES))
    centre, unit = np.interp(0, SCORES, values), np.ptp(np.interp([-1, 1], SCORES, values))
    standard = np.round((values - centre) / unit, 9).astype(np.float32)
    weights, means, variances = _fitted_to_quantiles(standard.tobytes())
    return one_run(weights, centre + unit * means[:, None], unit * variances[:, None, None] ** 0.5)


@functools.lru_cache(maxsize=64)
def _fitted_to_quantiles(listed: bytes) -> tuple[Array, Array, Array]:
    """The fewest components that come `CLOSE`, by the EM algorithm on weighted quantiles."""
    within = np.abs(SCORES) <= 6
    scores, weights = SCORES[within], SCORE_WEIGHTS[within]
    x = np.frombuffer(listed, np.float32).astype(float)[within]
    gaps = np.maximum(np.gradient(x), 1e-9)
    for count in range(2, MOST_BRANCHES + 1):
        shares = np.exp(
            -count * (scores - np.linspace(-1, 1, count)[:, None] * count**0.6) ** 2 / 4
        )
        for _ in range(60):
            shares *= weights / shares.sum(axis=0)
            totals = shares.sum(axis=1)
            means = shares @ x / totals
            squares = (x - means[:, None]) ** 2
            variances = np.maximum(np.vecdot(shares, squares), shares @ gaps**2) / totals
            logs = np.log(totals / np.sqrt(2 * np.pi * variances))[:, None]
            shares = np.exp(np.maximum(logs - squares / variances[:, None] / 2, -600))
        shortfall = np.log(weights / gaps / shares.sum(axis=0))  # of the fit's log-density
        if weights @ shortfall < CLOSE and shortfall[np.abs(scores) <= 4].max() < TAIL_CLOSE:
            break
    return totals / totals.sum(), means, variances
