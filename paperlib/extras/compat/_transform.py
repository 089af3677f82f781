"""The drop-ins' loose arguments as checked arrays, and the unscented transform with its hooks."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Array, inputs
from ...noise import Noise
from ...update.points import centre, finite
from ..density.likelihoods import blocks_of

Hook = Callable[..., Any] | None

ROUNDING = 1e-7  # of a variance
_AGREEMENT = 1e-3  # admits a variance typed in to four digits
_NO_ANGLES = np.empty(0, np.int64)  # the hooks deal with them


def checked(value: Any, name: str) -> Array:
    """`inputs.finite`, at less cost for the arrays that come at every step."""
    ready = type(value) is np.ndarray and value.dtype == np.float64
    array = value.copy() if ready else inputs.floats(value, name)
    return array if finite(array) else inputs.finite(array, name)


def vector(value: Any, size: int, name: str) -> Array:
    """`size` finite floats, from a list, a column or a number."""
    array = checked(value, name)
    if array.shape == (size,):
        return array
    if array.size != size or max(array.shape, default=1) != size:
        raise ValueError(f"{name} must have shape ({size},), not {array.shape}")
    return array.reshape(size)


def matrix(value: Any, size: int, name: str) -> Array:
    """A covariance of the given size. A number is that multiple of the identity."""
    array = checked(value, name)
    if array.shape == (size, size):
        return array
    array = array * np.eye(size) if array.ndim == 0 else inputs.covariance(array, name)
    if array.shape != (size, size):
        raise ValueError(f"{name} must have shape ({size}, {size}), not {array.shape}")
    return array


def mean_and_cov(noise: Noise, density: bool) -> tuple[Array, Array]:
    """The mean and covariance. If it has none, the `density` filter's centre and spread serve."""
    try:
        return noise.mean, noise.cov
    except ValueError as error:
        if not density:
            raise ValueError(f"{error}. Here that is density=True") from None
        blocks = blocks_of(noise)
        return blocks.mean, blocks.root @ blocks.root.T


def require_agreement(own: Array, stated: Array, name: str, cure: str) -> None:
    """Refuse a covariance that is not the model's own, since one of them would be ignored."""
    if own.tobytes() == stated.tobytes():
        return
    sigma = np.sqrt(own.diagonal())
    if own.shape != stated.shape or (abs(stated - own) > _AGREEMENT * np.outer(sigma, sigma)).any():
        raise ValueError(
            f"{name} is {stated.tolist()}, but the covariance of noise is {own.tolist()}; {cure}"
        )


def each(given: Any, default: Any, steps: int, name: str, spare: int = 0) -> list[Any]:
    """One entry for each step, of which the last `spare` may be left out."""
    if not np.iterable(given):
        return [default if given is None else given] * steps
    entries = list(given)
    if len(entries) < steps - spare:
        raise ValueError(f"{name} has {len(entries)} entries for {steps} steps; give one for each")
    return entries


def at_points(model: Callable[..., Any], args: Any, name: str, sigmas: Array, *rest: Any) -> Array:
    """The model at a copy of each point, (count, size). `rest` are lists of further arguments."""
    results = map(functools.partial(model, **args) if args else model, sigmas.copy(), *rest)
    rows = list(map(np.array, results))  # copied at once, in case the model reuses one buffer
    try:
        values = np.array(rows).reshape(len(rows), -1)
    except ValueError:  # a number at some points, and an array of one at others
        values = np.array([row.ravel() for row in rows])
    return values if values.dtype == np.float64 and finite(values) else checked(values, name)


def displaced(x: Array, steps: Array, add: Callable[..., Any]) -> Array:
    """`x` moved by each of `steps` (count, n)."""
    if add is np.add:
        return x + steps
    return np.array([vector(add(x.copy(), s), len(x), "state_add's result") for s in steps.copy()])


def offsets(sigmas: Array, mean: Array, residual: Hook) -> Array:
    """Each point's residual from `mean`, as columns: (size, count)."""
    if residual is None or residual is np.subtract:
        return (sigmas - mean).T.copy()
    rows = [vector(residual(s.copy(), mean.copy()), len(mean), "a residual") for s in sigmas]
    return np.transpose(rows).copy()


def centred(sigmas: Array, Wm: Array, mean_fn: Hook, residual: Hook) -> tuple[Array, Array]:
    """The points' mean, and their offsets from it."""
    if mean_fn is not None:
        mean = vector(mean_fn(sigmas.copy(), Wm), sigmas.shape[1], "the mean function's result")
        return mean, offsets(sigmas, mean, residual)
    means, plain = centre(sigmas[None], Wm, _NO_ANGLES, None)
    hooked = residual is not None and residual is not np.subtract
    return means[0], offsets(sigmas, means[0], residual) if hooked else plain[0]


def scatter(deviations: Array, Wc: Array, noise_cov: Any = 0.0) -> Array:
    """The covariance of weighted columns plus that of a noise, symmetric to the last bit."""
    cov = (deviations * Wc).dot(deviations.T) + noise_cov
    return (cov + cov.T.copy()) * 0.5


def unscented_transform(
    sigmas: Array,
    Wm: Array,
    Wc: Array,
    noise_cov: Any = None,
    mean_fn: Hook = None,
    residual_fn: Hook = None,
) -> tuple[Array, Array]:
    """The mean and covariance of `sigmas` (count, size), with `noise_cov` added."""
    sigmas = checked(sigmas, "sigmas")
    if sigmas.ndim != 2:
        raise ValueError(f"sigmas must have shape (count, size), not {sigmas.shape}")
    count, size = sigmas.shape
    mean, deviations = centred(sigmas, vector(Wm, count, "Wm"), mean_fn, residual_fn)
    added = 0.0 if noise_cov is None else matrix(noise_cov, size, "noise_cov")
    return mean, scatter(deviations, vector(Wc, count, "Wc"), added)


def differs(difference: Array, cov: Array) -> bool:
    """Whether two covariances of about the size of `cov` differ by more than rounding."""
    slack = np.sqrt(abs(cov.diagonal()) * ROUNDING)
    return bool(np.count_nonzero(abs(difference) > slack[:, None] * slack))
