"""Noise described some other way: by its moments, or by anything that `as_noise` takes."""

import functools
import itertools
import numbers
from typing import Any

import numpy as np

from ..arrays import AnyArray, Array, inputs, monomials
from .base import Noise
from .distributions import from_scipy
from .families import Gaussian


class Moments(Noise):
    """Noise known only by its central moments: `Moments(cov, third, fourth, ...)`.

    For a scalar each is a number; for a vector the k-th is a symmetric array with k axes. They
    are plain moments, not skewness or kurtosis. An update of order N needs them up to 2N.
    """

    def __init__(self, cov: Any, *higher: Any, mean: Any = None) -> None:
        second = Gaussian(cov, mean)
        super().__init__(second.mean.copy(), second.cov.copy())
        self._tensors = [np.ones(()), np.zeros(self.dim), self._cov]  # by degree
        for degree, given in enumerate(higher, start=3):
            tensor, shape = inputs.finite(given, f"moment {degree}"), (self.dim,) * degree
            if tensor.shape != shape and (tensor.size, self.dim) != (1, 1):
                raise ValueError(f"moment {degree} must have shape {shape}, not {tensor.shape}")
            tensor = tensor.reshape(shape)
            scale = functools.reduce(np.multiply.outer, [np.sqrt(np.diag(self._cov))] * degree)
            for i, j in itertools.pairwise(range(degree)):
                if (np.abs(tensor - tensor.swapaxes(i, j)) > 1e-7 * scale).any():
                    raise ValueError(f"moment {degree} must be symmetric in all its axes")
            self._tensors.append(tensor)
        powers, index = monomials.products(self.dim, (len(self._tensors) - 1) // 2)
        try:
            inputs.square_root(self._moments(powers)[index], "the moment matrix")
        except ValueError:
            raise ValueError(
                "no distribution has these moments; give central moments, not skewness or excess "
                "kurtosis (for a scalar, fourth ≥ variance² + third² / variance)"
            ) from None

    @property
    def tensors(self) -> list[Array]:
        # The moments as given, from the covariance on.
        return self._tensors[2:]

    def _moments(self, powers: AnyArray) -> Array:
        needed, known = powers.sum(axis=1).max(), len(self._tensors) - 1
        if needed > known:
            raise ValueError(
                f"noise has moments up to {known}, but moments up to {needed} are needed; "
                "give more moments, or use an update of lower order"
            )
        axes = np.arange(self.dim)
        return np.array([self._tensors[p.sum()][tuple(np.repeat(axes, p))] for p in powers])

    def _sample(self, count: int, rng: np.random.Generator) -> Array:
        raise ValueError("noise given by its moments cannot be sampled; give a distribution")

    def _logpdf(self, v: Array) -> Array:
        raise ValueError("noise given by its moments has no density; give a distribution")


def gaussian(cov: Array, name: str | None = None) -> Gaussian:
    """The Gaussian of a float array, cached by value. An error calls the array `name`."""
    try:
        return _gaussian(cov.tobytes(), cov.shape)
    except ValueError:
        if name is not None:
            inputs.square_root(inputs.finite(cov, name), name)
        raise


@functools.lru_cache(maxsize=32)
def _gaussian(data: bytes, shape: tuple[int, ...]) -> Gaussian:
    return Gaussian(np.frombuffer(data).reshape(shape))


def is_model(x: Any) -> bool:
    """Whether `x` is a noise model or one of scipy's, and so no noise function even if callable."""
    if isinstance(x, Noise) or hasattr(x, "rvs"):
        return True
    kinds = (x if isinstance(x, type) else type(x)).__mro__
    return any(kind.__module__.startswith("scipy.stats") for kind in kinds)


def as_noise(noise: Any) -> Noise:
    """The noise model for a covariance, a `scipy.stats` distribution or a noise model."""
    if isinstance(noise, Noise):
        return noise
    if not isinstance(noise, np.ndarray | float | numbers.Number):
        if is_model(noise):
            return from_scipy(noise)
        if not np.iterable(noise):
            raise ValueError(
                "noise must be a covariance, a pl.noise model, a frozen scipy.stats distribution "
                f"such as scipy.stats.gamma(2), or 0 for no noise, not {noise!r}"
            )
    return gaussian(inputs.floats(noise, "noise"))
