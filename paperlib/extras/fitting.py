"""A Gaussian mixture for errors, by EM, with as many components as the data justify.

The mixture's components are called parts here, since an error has components too.
An error may be seen through a Gaussian blur of known variance, as a filter's residual is. EM then
works with each error's posterior under each part (Bovy, Hogg and Roweis, "Extreme deconvolution").
With no blur that posterior is the error itself, and this is the ordinary EM.
"""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, inputs
from ..noise.families import GaussianMixture
from .rounding import clipping_limit, grid_step

ENOUGH = 100  # errors to show a shape
_MOST_PARTS = 10
_MOST_ROWS = 5000  # on which the number of parts is chosen
_TAIL = np.array([3.0, 20, 1000])  # the widths of the tail's parts, in standard deviations


class Parts(NamedTuple):
    """A mixture's weights (k,), means (k, m) and covariances (k, m, m), unchecked."""

    weights: Array
    means: Array
    covs: Array


class Sample(NamedTuple):
    """Errors (count, m) as seen, their blurs' variances, and how much each counts, (count,)."""

    seen: Array
    blur: Array
    weights: Array


def fit(errors: Any) -> GaussianMixture:
    """A smooth density for recorded `errors`, (count,) or (count, m). Rows with gaps are left out.

    It chooses the number of Gaussians. The last three are a faint, wide tail, so that an error
    larger than any recorded is unlikely, not impossible. Errors on a grid count as rounded.
    It warns of clipped errors, and of a shape that rests on fewer than 100.
    """
    rows = _complete_rows(errors)
    for column in rows.T:  # a larger pile is the usual error, such as 0 when there is no echo
        if (limit := clipping_limit(column, most=1 / 3)) is not None:
            warnings.warn(
                f"errors piles up at {limit:g}, as if clipped there. The fit gets a sharp peak, "
                "which harms a filter if the sensor has none: give the errors unclipped",
                stacklevel=2,
            )
    fitted = deconvolve(rows, np.zeros(len(rows)), np.array([grid_step(c) for c in rows.T]))
    if len(rows) < ENOUGH and len(fitted.weights) > 1 + len(_TAIL):
        warnings.warn(
            f"{len(rows)} errors are too few to be sure of the shape that they show, and a filter "
            f"may do worse with it than with a Gaussian; give at least {ENOUGH}",
            stacklevel=2,
        )
    return fitted


def deconvolve(seen: Array, blur: Array, steps: Array) -> GaussianMixture:
    """The density of the errors behind `seen` (count, m) = error + N(0, `blur` I).

    `blur` is (count,), and must be 0 unless m is 1. `steps` (m,) are those of any rounding.
    """
    order = np.lexsort(seen.T)
    seen, blur = seen[order], blur[order]
    columns = [np.unique(column) for column in seen.T]
    centre = np.array([np.median(column) for column in columns])
    reach = np.array([3 * np.median(abs(c - np.median(c))) for c in columns])
    # The unit is the least σ of a part. A rounded error stands for a whole cell, so there must be
    # no peak at each value: parts of half a step's σ, a step apart, are level to 1.5%.
    unit = np.maximum(steps / 2, 1e-5 * reach)
    ordinary = np.clip(np.unique(seen, axis=0) - centre, -reach, reach) / unit
    scatter = np.atleast_2d(np.cov(ordinary.T)) / 4
    sample = Sample((seen - centre) / unit, blur / unit[0] ** 2, np.ones(len(seen)))

    some = np.linspace(0, len(seen) - 1, min(len(seen), _MOST_ROWS)).astype(int)
    parts = _grown(Sample(*(field[some] for field in sample)), scatter)
    least = 1 if len(parts.weights) > 1 else 1 / 3  # a lone part may be as narrow as one cell
    weights, means, covs = em(sample, parts, scatter, 20, least)[1]
    return with_tail(GaussianMixture(weights, centre + unit * means, covs * np.outer(unit, unit)))


def em(
    sample: Sample, parts: Parts, scatter: Array, rounds: int, least: float = 1
) -> tuple[float, Parts, Array]:
    """The log-likelihood less a constant, the parts that EM reaches, and their shares (k, count).

    `scatter` (m, m) joins each part's sum of squares, so that none shrinks onto a few errors.
    No variance falls below `least`.
    """
    columns, blur, weights, score = sample.seen.T.copy(), sample.blur, sample.weights, -np.inf
    for done in range(rounds + 1):
        # E step, along each part's own axes. The large arrays are (parts, m, count).
        variances, axes = np.linalg.eigh(parts.covs)
        variances = np.maximum(variances, np.maximum(least, 1e-14 * variances[:, -1:]))
        parts = parts._replace(covs=axes * variances[:, None] @ axes.mT)
        offsets = axes.mT @ (columns - parts.means[..., None])
        total = variances[..., None] + (blur if blur.any() else 0)
        logs = np.log(parts.weights)[:, None] - (offsets**2 / total + np.log(total)).sum(1) / 2
        top = logs.max(axis=0)
        shares = np.exp(np.maximum(logs - top, -100))
        before, score = score, weights @ (top + np.log(shares.sum(axis=0)))
        shares *= weights / shares.sum(axis=0)
        if done == rounds or abs(score - before) < 0.01:
            break
        gains = variances[..., None] / total
        errors = gains * offsets  # their posterior means; the variances are gains * blur

        # M step.
        counts = shares.sum(axis=1) + 1e-12
        shifts = errors @ shares[..., None] / counts[:, None, None]
        errors -= shifts
        squares = shares[:, None] * errors @ errors.mT
        squares += (gains * blur) @ shares[..., None] * np.eye(len(scatter))
        covs = (axes @ squares @ axes.mT + scatter) / np.maximum(counts, 1)[:, None, None]
        parts = Parts(counts / counts.sum(), parts.means + (axes @ shifts)[..., 0], covs)
    return score, parts, shares


def _grown(sample: Sample, scatter: Array) -> Parts:
    """The parts with the best Bayesian information criterion, once two more have not helped."""
    count, m = sample.seen.shape
    penalty = (m + 1) * (m + 2) / 2 * np.log(count) / 2
    whole = Parts(
        np.ones(1), sample.seen.mean(axis=0)[None], np.cov(sample.seen.T).reshape(1, m, m)
    )
    score, parts, shares = em(sample, whole, scatter, 100)
    fits, scores = [parts], [score]
    while len(fits) < min(int(np.argmax(scores)) + 3, _MOST_PARTS, count // (2 * m + 2)):
        owns = [sample._replace(weights=share) for share in shares]
        splits = [split for k, own in enumerate(owns) for split in _splits(own, parts, k, scatter)]
        score, parts, shares = em(sample, max(splits, key=lambda split: split[0])[1], scatter, 100)
        scores.append(score - penalty * len(fits))
        fits.append(parts)
    return fits[np.argmax(scores)]


def _splits(own: Sample, parts: Parts, k: int, scatter: Array) -> Iterator[tuple[float, Parts]]:
    """Each split of part k, into core and rim or two sides, and its gain on the `own` errors."""
    own = Sample(*(field[own.weights >= 1e-4 * own.weights.max()] for field in own))
    weight, mean, cov = (field[k] for field in parts)
    starts = [([0.8, 0.2], [mean, mean], [0.3 * cov, 3.8 * cov])]
    for shift in 0.8 * cov / np.sqrt(cov.diagonal())[:, None]:
        starts.append(
            ([0.5, 0.5], [mean - shift, mean + shift], [cov - np.outer(shift, shift)] * 2)
        )
    unsplit = em(own, Parts(np.ones(1), mean[None], cov[None]), scatter, 0)[0]
    others = [np.delete(field, k, axis=0) for field in parts]
    for start in starts:
        score, two, _ = em(own, Parts(*map(np.array, start)), scatter, 8)
        two = two._replace(weights=weight * two.weights)
        yield score - unsplit, Parts(*map(np.concatenate, zip(others, two, strict=True)))


def with_tail(body: GaussianMixture) -> GaussianMixture:
    """The mixture with three more parts, last, that explain a wild error.

    Each is s times as wide as the whole and has weight s⁻⁹, so the moments up to 8 hardly change.
    """
    weights = np.append(body.weights, _TAIL**-9)
    return GaussianMixture(
        weights / weights.sum(),
        np.vstack([body.means, np.tile(body.mean, (len(_TAIL), 1))]),
        np.concatenate([body.covs, np.multiply.outer(_TAIL**2, body.cov)]),
    )


def _complete_rows(errors: Any) -> Array:
    given = inputs.floats(errors, "errors")
    if given.ndim not in (1, 2) or not given.size:
        raise ValueError(f"errors must have shape (count,) or (count, m), not {given.shape}")
    if np.isinf(given).any():
        raise ValueError("errors holds infinity; mark a missing error with NaN")
    rows = given.reshape(len(given), -1)
    rows = rows[~np.isnan(rows).any(axis=1)]
    if len(rows) <= rows.shape[1]:
        raise ValueError(
            f"errors has shape {given.shape} and {len(rows)} rows without a gap; give one row for "
            "each sample and more samples than components, or fit each component by itself"
        )
    if not np.ptp(rows, axis=0).all():
        raise ValueError(
            "errors has a component that never varies, and so has no density; "
            "give it as pl.noise.Gaussian(variance, mean)"
        )
    return rows
