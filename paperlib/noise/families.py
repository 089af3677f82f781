"""Gaussian, discrete and Gaussian-mixture noise."""

import functools
from typing import Any

import numpy as np

from .. import rules
from ..arrays import AnyArray, Array, inputs, monomials
from . import quadrature
from .base import Noise

_MOST_PRINTED = 100  # samples


def normal_moments(powers: AnyArray, means: Array, covs: Array) -> Array:
    """Moments about zero of k Gaussians, (k, len(powers)).

    They follow from Stein's identity, E[vᵢ g] = meanᵢ E[g] + Σⱼ covᵢⱼ E[∂g/∂vⱼ].
    """
    moments = np.tile(1.0 - powers.any(axis=1), (len(means), 1))
    rows = np.flatnonzero(powers.any(axis=1))
    if len(rows):
        i = (powers[rows] > 0).argmax(axis=1)
        rest = powers[rows]
        rest[np.arange(len(rows)), i] -= 1
        shifted = np.flatnonzero(means[:, i].any(axis=0))
        row, j = np.nonzero((rest > 0) & covs[:, i].any(axis=0))
        derived = rest[row]
        derived[np.arange(len(row)), j] -= 1
        distinct, index = monomials.distinct_rows(np.vstack([rest[shifted], derived]))
        factors = np.hstack([means[:, i[shifted]], covs[:, i[row], j] * rest[row, j]])
        terms = factors * normal_moments(distinct, means, covs)[:, index]
        np.add.at(moments.T, rows[np.concatenate([shifted, row])], terms.T)
    return moments


def normal_logs(v: Array, means: Array, roots: Array) -> Array:
    """The log-densities (k, count) at `v` (count, dim) of k Gaussians with triangular `roots`."""
    pivots, sigma = np.abs(np.diagonal(roots, 0, 1, 2)), np.linalg.norm(roots, axis=2)
    if (pivots <= 1e-8 * sigma).any():
        raise ValueError(
            "noise: a singular covariance has no density; give every direction some variance"
        )
    inverses = np.linalg.inv(roots / sigma[:, :, None]) / sigma[:, None]
    peaks = -np.log(np.sqrt(2 * np.pi) * pivots).sum(axis=1)
    offsets = v.T - means[:, :, None]
    white = inverses * offsets if v.shape[1] == 1 else inverses @ offsets
    return peaks[:, None] - np.einsum("kic,kic->kc", white, white) / 2


def _call(noise: Noise, *arguments: Array) -> str:
    """The call that makes a model again; a scalar one needs no inner brackets."""
    shown = [(a.ravel() if noise.dim == 1 else a).tolist() for a in arguments]
    return f"pl.noise.{type(noise).__name__}({', '.join(map(repr, shown))})"


def _probabilities(given: Any, count: int, name: str) -> Array:
    """Checked probabilities, not rescaled for mere rounding, so that a printed model is exact."""
    scaled, p = inputs.probabilities(given, count, name), inputs.floats(given, name).ravel()
    return p if abs(p.sum() - 1) < 1e-14 else scaled


def _outcomes(values: Any, name: str) -> Array:
    array = inputs.finite(values, name)
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(f"{name} must have shape (k,) or (k, dim), not {array.shape}")
    return array.reshape(len(array), -1)


class Gaussian(Noise):
    """Normal noise with covariance `cov`, which may be singular. A number is a variance."""

    is_gaussian = True

    def __init__(self, cov: Any, mean: Any = None) -> None:
        cov = inputs.covariance(cov, "noise covariance")
        if cov.ndim != 2:
            raise ValueError(
                f"noise covariance must be one matrix, not shape {cov.shape}; "
                "for noise that changes from step to step, pass a function"
            )
        root = inputs.square_root(cov, "noise covariance")
        mean = np.zeros(len(cov)) if mean is None else inputs.finite(mean, "mean").ravel()
        if len(mean) != len(cov):
            raise ValueError(f"mean must have {len(cov)} entries to match cov, not {len(mean)}")
        super().__init__(mean, (cov + cov.T) / 2)
        self.root = np.ascontiguousarray(root[:, root.any(axis=0)])

    def _moments(self, powers: AnyArray) -> Array:
        return normal_moments(powers, np.zeros((1, self.dim)), self._cov[None])[0]

    def _sample(self, count: int, rng: np.random.Generator) -> Array:
        return self._mean + rng.standard_normal((count, self.root.shape[1])) @ self.root.T

    def matching_points(self, order: int) -> tuple[Array, Array]:
        if not self.root.size:
            return np.zeros((1, self.dim)), np.ones(1)
        rule = rules.gauss_hermite(self.root.shape[1], order + 1)
        return rule.points @ self.root.T, rule.weights

    def _logpdf(self, v: Array) -> Array:
        square = self.root @ np.eye(self.rank, self.dim)
        return normal_logs(v, self._mean[None], square[None])[0]

    def __repr__(self) -> str:
        mean = f", mean={self._mean.squeeze().tolist()}" if self._mean.any() else ""
        return f"pl.noise.Gaussian({self._cov.squeeze().tolist()}{mean})"


class Discrete(Noise):
    """Noise that takes `values` (k,) or (k, dim) with the given `probabilities`."""

    def __init__(self, values: Any, probabilities: Any) -> None:
        self._values = _outcomes(values, "values")
        self._weights = _probabilities(probabilities, len(self._values), "probabilities")
        mean = self._values[0] + self._weights @ (self._values - self._values[0])
        self._centred = self._values - mean
        scaled = self._centred * np.sqrt(self._weights)[:, None]
        super().__init__(mean, scaled.T @ scaled)

    @property
    def values(self) -> Array:
        """The values, (k, dim)."""
        return inputs.frozen(self._values)

    @property
    def probabilities(self) -> Array:
        """Their probabilities, (k,)."""
        return inputs.frozen(self._weights)

    def _moments(self, powers: AnyArray) -> Array:
        columns = self._centred.T.copy()
        return np.array(
            [np.repeat(columns, p, axis=0).prod(axis=0) @ self._weights for p in powers]
        )

    def _sample(self, count: int, rng: np.random.Generator) -> Array:
        return self._values[np.cumsum(self._weights[:-1]).searchsorted(rng.random(count), "right")]

    def matching_points(self, order: int) -> tuple[Array, Array]:
        if self.dim == 1 and len(self._weights) > 2 * order + 1:
            return super().matching_points(order)
        return quadrature.thinned(self._centred, self._weights, order)

    def __repr__(self) -> str:
        return _call(self, self._values, self._weights)


class Empirical(Discrete):
    """The distribution of `samples` (k,) or (k, dim), such as a sensor's recorded errors."""

    def __init__(self, samples: Any) -> None:
        values = _outcomes(samples, "samples")
        if len(values) <= values.shape[1]:
            raise ValueError(
                f"samples has shape {values.shape}; give one row for each sample, "
                "and more samples than components"
            )
        super().__init__(values, np.full(len(values), 1 / len(values)))

    def __repr__(self) -> str:
        if len(self._values) > _MOST_PRINTED:
            return f"Empirical(dim={self.dim}, samples={len(self._values)})"
        return _call(self, self._values)


class GaussianMixture(Noise):
    """With probability `weights[k]`, a normal draw with `means[k]` and covariance `covs[k]`."""

    def __init__(self, weights: Any, means: Any, covs: Any) -> None:
        means, covs = _outcomes(means, "means"), inputs.finite(covs, "covs")
        self._weights = _probabilities(weights, len(means), "weights")
        if covs.ndim == 0 or len(covs) != len(means):
            raise ValueError(f"covs must hold {len(means)} covariances, one for each mean")
        k, dim = means.shape
        if covs.shape != (k, dim, dim) and (dim, covs.size) != (1, k):
            raise ValueError(
                f"covs must have shape {(k, dim, dim)} to match means, not {covs.shape}; "
                "for independent components pass np.diag(variances)"
            )
        covs = covs.reshape(k, dim, dim)
        self._roots = inputs.square_root(covs, "a noise covariance in covs")
        self._means, self._covs, mean = means, (covs + covs.mT) / 2, self._weights @ means
        self._offsets = means - mean
        spreads = self._covs + self._offsets[:, :, None] * self._offsets[:, None]
        super().__init__(mean, np.tensordot(self._weights, spreads, 1))

    @property
    def weights(self) -> Array:
        """The mixture components' probabilities, (k,)."""
        return inputs.frozen(self._weights)

    @property
    def means(self) -> Array:
        """The mixture components' means, (k, dim)."""
        return inputs.frozen(self._means)

    @property
    def covs(self) -> Array:
        """The mixture components' covariances, (k, dim, dim)."""
        return inputs.frozen(self._covs)

    @functools.cached_property
    def _parts(self) -> list[Gaussian]:
        return list(map(Gaussian, self._covs, self._means))

    def _logpdf(self, v: Array) -> Array:
        total = []
        for rows in np.array_split(v, 1 + len(v) * self._means.size // 2**20):  # to bound memory
            logs = normal_logs(rows, self._means, self._roots) + np.log(self._weights)[:, None]
            top = logs.max(axis=0)
            total.append(top + np.log(np.exp(logs - top).sum(axis=0)))
        return np.concatenate(total)

    def _moments(self, powers: AnyArray) -> Array:
        return self._weights @ normal_moments(powers, self._offsets, self._covs)

    def _sample(self, count: int, rng: np.random.Generator) -> Array:
        draws = np.array([part.sample(count, rng) for part in self._parts])
        return draws[rng.choice(len(draws), count, p=self._weights), np.arange(count)]

    def matching_points(self, order: int) -> tuple[Array, Array]:
        if self.dim == 1:
            return super().matching_points(order)
        points, weights = zip(*(part.matching_points(order) for part in self._parts), strict=True)
        return quadrature.thinned(
            np.vstack([p + d for p, d in zip(points, self._offsets, strict=True)]),
            np.concatenate([w * share for w, share in zip(weights, self._weights, strict=True)]),
            order,
        )

    def __repr__(self) -> str:
        return _call(self, self._weights, self._means, self._covs)
