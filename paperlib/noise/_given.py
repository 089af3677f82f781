"""Noise described some other way: by its moments, by scipy, or by a covariance."""

import functools
import itertools
import math
import warnings
from typing import Any

import numpy as np

from .. import _inputs, _monomials
from .._types import AnyArray, Array
from ._base import Noise
from ._families import Gaussian


class Moments(Noise):
    """Noise known only by its central moments: `Moments(cov, third, fourth, ...)`.

    For a scalar each is a number; for a vector the k-th is a symmetric array with k axes. They
    are plain moments, not skewness or kurtosis. An update of order N needs them up to 2N.
    """

    def __init__(self, cov: Any, *higher: Any, mean: Any = None) -> None:
        second = Gaussian(cov, mean)
        super().__init__(second._mean, second._cov)
        self._tensors = [np.ones(()), np.zeros(self.dim), self._cov]
        for degree, given in enumerate(higher, start=3):
            tensor, shape = _inputs.finite(given, f"moment {degree}"), (self.dim,) * degree
            if tensor.shape != shape and (tensor.size, self.dim) != (1, 1):
                raise ValueError(f"moment {degree} must have shape {shape}, not {tensor.shape}")
            tensor = tensor.reshape(shape)
            scale = functools.reduce(np.multiply.outer, [np.sqrt(np.diag(self._cov))] * degree)
            for i, j in itertools.pairwise(range(degree)):
                if (np.abs(tensor - tensor.swapaxes(i, j)) > 1e-7 * scale).any():
                    raise ValueError(f"moment {degree} must be symmetric in all its axes")
            self._tensors.append(tensor)
        powers, place = _monomials.products(self.dim, (len(self._tensors) - 1) // 2)
        try:
            _inputs.square_root(self._moments(powers)[place], "the moment matrix")
        except ValueError:
            raise ValueError(
                "no distribution has these moments; give central moments, not skewness or excess "
                "kurtosis (for a scalar, fourth ≥ variance² + third² / variance)"
            ) from None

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


class Distribution(Noise):
    """A frozen scalar `scipy.stats` distribution, such as `scipy.stats.gamma(2, scale=0.1)`."""

    def __init__(self, frozen: Any) -> None:
        if not hasattr(frozen, "dist") or np.ndim(frozen.mean()):
            raise ValueError(
                "frozen must be one scalar scipy.stats distribution with its parameters given, "
                "such as scipy.stats.gamma(2); join several with pl.noise.Independent"
            )
        self._frozen, self._gaussian = frozen, frozen.dist.name == "norm"
        # Moments are taken at loc = 0 and scale = 1, where a large mean cannot cancel them.
        shapes = {k: v for k, v in frozen.kwds.items() if k not in ("loc", "scale")}
        self._standard = frozen.dist(*frozen.args[: frozen.dist.numargs], **shapes)
        if not np.isfinite(frozen.var()):
            raise ValueError(self._missing(2))
        self._scale = frozen.std() / self._standard.std()
        super().__init__(np.array([frozen.mean()], float), np.array([[frozen.var()]], float))

    def _missing(self, degree: int) -> str:
        return (
            f"noise: this {self._frozen.dist.name} distribution has no moment {degree} that can "
            "be computed; check its parameters, choose lighter tails, or lower the order"
        )

    def _raw(self, degree: int) -> float:
        """A moment about zero. scipy may return a number for a divergent integral."""
        with warnings.catch_warnings(record=True) as doubts, np.errstate(all="ignore"):
            warnings.simplefilter("always")
            moment = float(self._standard.moment(degree))
            doubtful = any("Integration" in doubt.category.__name__ for doubt in doubts)
            if hasattr(self._standard, "pdf"):  # the integrand must fall faster than 1 / x
                far = np.array([[1e20, 1e30], [-1e20, -1e30]])
                tails = (degree + 1) * np.log(np.abs(far)) + self._standard.logpdf(far)
                doubtful |= bool((tails[:, 1] - tails[:, 0] > -1e-6).any())
        if doubtful or not np.isfinite(moment):
            raise ValueError(self._missing(degree))
        return moment

    def _moments(self, powers: AnyArray) -> Array:
        raw = [1.0] + [self._raw(degree) for degree in range(1, max(powers.max(), 1) + 1)]
        central = [
            self._scale**k
            * sum(math.comb(k, j) * raw[j] * (-raw[1]) ** (k - j) for j in range(k + 1))
            for k in range(len(raw))
        ]
        return np.array(central)[powers[:, 0]]

    def _sample(self, count: int, rng: np.random.Generator) -> Array:
        return np.asarray(self._frozen.rvs(size=(count, 1), random_state=rng), dtype=float)


@functools.lru_cache(maxsize=32)
def _remembered(data: bytes, shape: tuple[int, ...]) -> Gaussian:
    """A noise function often returns the same covariance step after step."""
    return Gaussian(np.frombuffer(data).reshape(shape))


def as_noise(noise: Any) -> Noise:
    """The noise model for a covariance, a frozen `scipy.stats` distribution or a noise model."""
    if isinstance(noise, Noise):
        return noise
    if type(noise).__name__ == "multivariate_normal_frozen":
        return Gaussian(noise.cov, noise.mean)
    if hasattr(noise, "rvs"):
        return Distribution(noise)
    if noise is None:
        raise ValueError("noise is None; give a covariance or a noise model, or 0 for no noise")
    cov = _inputs.floats(noise, "noise")
    return _remembered(cov.tobytes(), cov.shape)
