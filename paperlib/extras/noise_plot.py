"""A picture of each component of a noise model."""

from typing import Any

import numpy as np

from ..arrays import Array, inputs
from ..noise import Discrete, Gaussian, GaussianMixture, Independent, Moments, Noise, atoms
from ..noise.distributions import StudentT
from .plot import canvas

_MOST_STEMS = 60


def draw(model: Noise, errors: Any) -> Any:
    """A row for each component: the bulk, and beside it the tails on a logarithmic scale."""
    dim, components = model.dim, _marginals(model)
    table = np.empty((0, dim)) if errors is None else inputs.floats(errors, "errors")
    if table.shape[1:] != (dim,) and (table.ndim, dim) != (1, 1):
        raise ValueError(f"errors must have shape (count, {dim}), not {table.shape}")
    figure, rows = canvas(dim, 2.4)
    for i, (noise, column) in enumerate(zip(components, table.reshape(-1, dim).T, strict=True)):
        seen, (bulk, tails) = column[np.isfinite(column)], rows[i]
        try:
            draws = noise.sample(20_000, rng=0)[:, 0]
        except ValueError:  # only moments are known
            draws = noise.mean + np.sqrt(noise.cov[0]) * np.linspace(-4, 4, 200)
        for axes, cut in (bulk, 0.01), (tails, 0.0005):
            ends = [*np.quantile(draws, [cut, 1 - cut])]
            if len(seen):
                ends += [*np.quantile(seen, [cut, 1 - cut] if axes is bulk else [0, 1])]
            margin = 0.1 * (np.ptp(ends) or abs(ends[0]) or 10)
            # With 60 bins the extremes would lie on edges, and rounding would pick their bins.
            _panel(axes, noise, seen, np.linspace(min(ends) - margin, max(ends) + margin, 62))
            axes.set_xlabel("error" if dim == 1 else f"error in component {i}")
        tails.set_yscale("log")
        top = tails.dataLim.y1 if np.isfinite(tails.dataLim.y1) else 1.0  # moments have no height
        tails.set_ylim(np.clip(tails.get_ylim()[0], 1e-7 * top, 1e-2 * top), 2 * top)
    rows[0, 0].set_title("bulk")
    rows[0, 1].set_title("tails")
    rows[0, 0].legend(frameon=False)
    return figure


def _marginals(noise: Noise) -> list[Noise]:
    """Each component by itself, as a scalar model."""
    components = range(noise.dim)
    if isinstance(noise, Independent):
        return [marginal for block in noise.blocks for marginal in _marginals(block)]
    if isinstance(noise, StudentT):
        return [noise.marginal(i) for i in components]
    if isinstance(noise, GaussianMixture):
        means, covs = noise.means, noise.covs
        return [GaussianMixture(noise.weights, means[:, i], covs[:, i, i]) for i in components]
    if isinstance(noise, Gaussian | Moments):
        kind = Gaussian if isinstance(noise, Gaussian) else Moments
        return [kind(noise.cov[i, i], mean=noise.mean[i]) for i in components]
    if discrete := atoms(noise):
        return [Discrete(column, discrete.probabilities) for column in discrete.values.T]
    return [noise]


def _panel(axes: Any, noise: Any, seen: Array, edges: Array) -> None:
    discrete = isinstance(noise, Discrete)
    stems = discrete and len(np.unique(noise.values)) <= _MOST_STEMS
    width = 1 if stems else edges[1] - edges[0]
    if len(seen):
        heights = np.histogram(seen, edges)[0] / len(seen) / width
        axes.stairs(heights, edges, fill=True, color="0.8", label="errors")
    if stems:
        values, index = np.unique(noise.values, return_inverse=True)
        masses = np.bincount(index.ravel(), noise.probabilities)
        axes.vlines(values, 0, masses)
        axes.plot(values, masses, "o", markersize=4, label="model")
    elif discrete:
        masses = np.histogram(noise.values[:, 0], edges, weights=noise.probabilities)[0]
        axes.stairs(masses / width, edges, color="C0", linewidth=1.5, label="model")
    else:
        grid = np.linspace(edges[0], edges[-1], 1000)
        try:
            axes.plot(grid, noise.pdf(grid), label="model")
        except ValueError:  # it has no density
            mean, sigma = noise.mean[0], np.sqrt(noise.cov[0, 0])
            axes.axvspan(mean - sigma, mean + sigma, alpha=0.2)
            axes.axvline(mean, label="model's mean ± σ")
    axes.set(xlim=edges[[0, -1]], ylabel="probability" if stems else "density")
