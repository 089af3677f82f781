"""What every noise model offers, and independent blocks of them."""

import functools
import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..arrays import AnyArray, Array, inputs, monomials
from . import quadrature


class Noise(ABC):
    """A random vector with `dim` components, a `mean` (dim,) and a covariance `cov`."""

    is_gaussian = False

    def __init__(self, mean: Array, cov: Array) -> None:
        # A subclass whose mean or covariance may not exist skips this, and finds them on demand.
        self.dim = len(mean)
        self._mean: Any = mean
        self._cov: Any = cov

    @property
    def mean(self) -> Array:
        """The mean, (dim,)."""
        return inputs.frozen(self._mean)

    @property
    def cov(self) -> Array:
        """The covariance, (dim, dim)."""
        return inputs.frozen(self._cov)

    def moment(self, *powers: int) -> float:
        """The central moment E[∏ (vᵢ - meanᵢ)^powerᵢ]; give one power for each component."""
        if len(powers) != self.dim:
            raise ValueError(f"give {self.dim} powers, one for each component, not {len(powers)}")
        row = [inputs.whole(power, "each power", 0) for power in powers]
        return float(self._moments(np.array([row]))[0])

    def sample(self, count: int, rng: Any = None) -> Array:
        """`count` draws, (count, dim). `rng` is a seed or a NumPy generator."""
        return self._sample(inputs.whole(count, "count", 0), np.random.default_rng(rng))

    def logpdf(self, v: Any) -> Array:
        """The log of the density at `v` (..., dim), as (...); -inf outside the support.

        A scalar model also takes `v` without the last axis, unless its own last axis has length 1.
        """
        v = inputs.floats(v, "v")
        if v.shape[-1:] != (self.dim,):
            if self.dim > 1:
                raise ValueError(f"v must have shape (..., {self.dim}), not {v.shape}")
            v = v[..., None]
        rows = v.reshape(-1, self.dim)
        with np.errstate(all="ignore"):
            logs = self._logpdf(rows)
        if np.isnan(logs).any():  # a gap stays one; any other NaN is overflow, far out in a tail
            logs = np.where(np.isnan(logs) & ~np.isnan(rows).any(axis=1), -np.inf, logs)
        return logs.reshape(v.shape[:-1])[()]

    def pdf(self, v: Any) -> Array:
        """The density at `v`, which is as for `logpdf`."""
        return np.exp(self.logpdf(v))

    def iid(self, k: int) -> "Noise":
        """`k` independent copies, side by side."""
        return Independent(*[self] * inputs.whole(k, "k", 1))

    def plot(self, errors: Any = None) -> Any:
        """A matplotlib figure of each component, over a histogram of `errors` (count, dim)."""
        from ..extras import noise_plot

        return noise_plot.draw(self, errors)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(dim={self.dim})"

    @abstractmethod
    def _moments(self, powers: AnyArray) -> Array:
        """The central moment for each row of powers."""

    @abstractmethod
    def _sample(self, count: int, rng: np.random.Generator) -> Array: ...

    def _logpdf(self, v: Array) -> Array:
        """The log-density of each row."""
        raise ValueError(
            f"noise: this {type(self).__name__} takes only separate values, so it has no density; "
            "pl.noise.fit makes a smooth one from samples"
        )

    # What the filters ask of a noise. None of it is part of the public interface.

    def matching_points(self, order: int) -> tuple[Array, Array]:
        """Centred points and positive weights with the right moments up to degree 2 · order.

        :meta private:
        """
        if self.dim > 1:
            raise ValueError(
                f"noise: {type(self).__name__}(dim={self.dim}) cannot be turned into points; "
                "for an augmented filter, give independent scalar blocks, samples or "
                "a Gaussian mixture"
            )
        return quadrature.from_moments(self._moments(np.arange(2 * order + 1)[:, None]))

    @functools.cached_property
    def root(self) -> Array:
        """A root of the covariance, (dim, rank).

        :meta private:
        """
        root = inputs.square_root(self._cov, "noise")
        return np.ascontiguousarray(root[:, root.any(axis=0)])

    @functools.cached_property
    def rank(self) -> int:
        return self.root.shape[1]

    @functools.cached_property
    def is_biased(self) -> bool:
        # Whether the mean is more than a rounding error.
        return bool((self._mean**2 > np.finfo(float).eps ** 2 * self._cov.diagonal()).any())

    @functools.cached_property
    def is_zero(self) -> bool:
        # Whether this is the number 0, which stands for no noise in any dimension.
        try:
            return self.dim == 1 and not self.rank and not self._mean[0]
        except ValueError:  # it has no variance
            return False

    def moment_table(self, order: int) -> tuple[Array, Array]:
        """The mean and covariance of the monomials of degree 0 to `order` of the centred noise.

        :meta private:
        """
        tables = self.__dict__.setdefault("_tables", {})
        if order not in tables:
            if order == 1:
                second: Array = np.zeros((self.dim + 1, self.dim + 1))
                second[0, 0], second[1:, 1:] = 1, self._cov
            else:
                powers, index = monomials.products(self.dim, order)
                second = self._moments(powers)[index]
                second[0, 1 : self.dim + 1] = second[1 : self.dim + 1, 0] = 0
            tables[order] = second[0].copy(), second - np.outer(second[0], second[0])
        return tables[order]


class Independent(Noise):
    """Independent blocks side by side. Each is anything that a `Sensor` takes as fixed noise."""

    def __init__(self, *blocks: Any) -> None:
        from .given import as_noise  # which needs the models that need this module

        if len(blocks) == 1 and isinstance(blocks[0], list | tuple):
            blocks = tuple(blocks[0])
        if not blocks:
            raise ValueError("blocks is empty; give at least one noise model")
        self._blocks = tuple(as_noise(block) for block in blocks)
        self.is_gaussian = all(block.is_gaussian for block in self._blocks)
        ends = np.cumsum([block.dim for block in self._blocks])
        self._spans = [slice(e - b.dim, e) for b, e in zip(self._blocks, ends, strict=True)]
        self.dim = int(ends[-1])
        self._alike = all(block is self._blocks[0] for block in self._blocks)

    @property
    def blocks(self) -> tuple[Noise, ...]:
        """The blocks, each as a noise model."""
        return self._blocks

    @functools.cached_property
    def _mean(self) -> Array:
        return np.concatenate([block.mean for block in self._blocks])

    @functools.cached_property
    def _cov(self) -> Array:
        cov = np.zeros((self.dim, self.dim))
        for block, span in zip(self._blocks, self._spans, strict=True):
            cov[span, span] = block.cov
        return cov

    def _moments(self, powers: AnyArray) -> Array:
        product = np.ones(len(powers))
        for block, span in zip(self._blocks, self._spans, strict=True):
            distinct, index = monomials.distinct_rows(powers[:, span])
            product *= block._moments(distinct)[index]
        return product

    def _sample(self, count: int, rng: np.random.Generator) -> Array:
        return np.hstack([block._sample(count, rng) for block in self._blocks])

    def _logpdf(self, v: Array) -> Array:
        if self._alike:
            logs = self._blocks[0]._logpdf(v.reshape(-1, self._blocks[0].dim))
            return logs.reshape(len(v), len(self._blocks)).sum(axis=1)
        pairs = zip(self._blocks, self._spans, strict=True)
        return np.sum([block._logpdf(v[:, span]) for block, span in pairs], axis=0)

    def matching_points(self, order: int) -> tuple[Array, Array]:
        rules = [block.matching_points(order) for block in self._blocks]
        quadrature.check_count(math.prod(len(weights) for _, weights in rules))
        return functools.reduce(quadrature.product, rules)

    def __repr__(self) -> str:
        if self._alike:
            return f"{self._blocks[0]!r}.iid({len(self._blocks)})"
        return f"pl.noise.Independent({', '.join(map(repr, self._blocks))})"
