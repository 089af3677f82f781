"""Keep a learned bias only where the readings tell it from the state.

Where the state can absorb a bias, every value of it is about as likely, and the rounds leave it
wherever their first errors put it. It then goes back to the starting noise's mean.
"""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...noise import GaussianMixture, Noise
from .replay import Fits, Residuals, likelier, moments

_PROBE = 0.3  # the step of a finite difference, in widths of the noise's core
_FARTHEST = 30  # of those steps, that one move may take

Run = Callable[[Fits], Residuals]


def tested_for_bias(
    run: Run, fits: Fits, found: Residuals, start: Noise | None
) -> tuple[Fits, Residuals]:
    """The fits, each moved to the bias that the readings support, and their residuals."""
    count = np.isfinite(found.values).sum() / len(fits)
    centres, widths = np.transpose([_centre(fit, count) for fit in fits])
    means, variances = moments(start, found.values.shape[2]) or (np.zeros(1), np.zeros(1))
    if len(fits) == 1:
        means = means.mean(keepdims=True)
    units = np.sqrt(variances[: len(fits)]) if variances.all() else widths
    biases = (centres - means[: len(fits)]) / units

    for direction in _directions(run, fits, found, units, _PROBE * widths):
        shift = direction * units
        unbiased = _moved(fits, -(direction @ biases) * shift)
        fits, found = _refined(run, fits, found, _PROBE * shift / np.linalg.norm(shift / widths))
        if not _supported(found, without := run(unbiased)):
            fits, found = unbiased, without
    return fits, found


def _supported(biased: Residuals, unbiased: Residuals) -> bool:
    """Whether the bias is likelier, and not only because one run began far from its prior.

    So the gain must either go on in the second half of the steps, or be shared by many runs.
    """
    gains = biased.logs - unbiased.logs
    late, by_run = gains[:, gains.shape[1] // 2 :], gains.sum(axis=1)
    lasting = late.sum() > max(1, np.linalg.norm(late) / 2)
    return likelier(biased, unbiased) and bool(lasting or by_run.sum() > 2 * np.linalg.norm(by_run))


def _centre(fit: GaussianMixture, count: float) -> tuple[float, float]:
    """Where a fit lies, and the width of its core.

    It lies at its mean. But under heavy tails the mean is poorly known, so unless the fit is
    clearly skewed, its median stands in.
    """
    from scipy.optimize import brentq
    from scipy.special import ndtr

    means, sigmas = fit.means[:, 0], np.sqrt(fit.covs[:, 0, 0])
    mean, sigma, width = fit.mean[0], np.sqrt(fit.moment(2)), 1 / np.sum(fit.weights / sigmas)

    def excess(v: float) -> float:
        return fit.weights @ ndtr((v - means) / sigmas) - 0.5

    median = brentq(excess, mean - 2 * sigma, mean + 2 * sigma, xtol=1e-6 * width)
    heavy, skewed = fit.moment(4) > 6 * sigma**4, abs(mean - median) > 2.5 * sigma / np.sqrt(count)
    return float(median if heavy and not skewed else mean), float(width)


def _directions(run: Run, fits: Fits, found: Residuals, units: Array, probes: Array) -> Array:
    """Orthogonal combinations of the biases, in rows, from the most visible to the least.

    They are the eigenvectors of the information that the innovations hold about the biases.
    """
    if len(fits) == 1:
        return np.ones((1, 1))
    changes = [run(_moved(fits, probe)).values - found.values for probe in np.diag(probes)]
    slopes = np.nan_to_num(changes / np.sqrt(found.variances)).reshape(len(fits), -1)
    slopes *= (units / probes)[:, None]
    return np.linalg.eigh(slopes @ slopes.T)[1].T[::-1]


def _refined(run: Run, fits: Fits, found: Residuals, probe: Array) -> tuple[Fits, Residuals]:
    """One Newton step on the likelihood, since the rounds are slow to find a faint bias."""
    down, up = run(_moved(fits, -probe)).score, run(_moved(fits, probe)).score
    slope, curvature = (up - down) / 2, 2 * found.score - up - down
    if slope**2 <= 2 * abs(curvature):  # it would gain less than 1
        return fits, found
    moved = _moved(fits, probe * slope / max(curvature, abs(slope) / _FARTHEST))
    there = run(moved)
    return (moved, there) if there.score > found.score else (fits, found)


def _moved(fits: Fits, shifts: Array) -> Fits:
    pairs = zip(fits, shifts, strict=True)
    return [GaussianMixture(fit.weights, fit.means + shift, fit.covs) for fit, shift in pairs]
