"""Call a user's function on many points, and check what comes back."""

import contextlib
import warnings
from typing import Any

import numpy as np

from ..arrays import AnyArray, Array, inputs
from .models import BoundModel, Model

_FEWEST_LEVELS = 30  # distinct values across the points; with fewer, rounding spoils their moments


def evaluate(
    bound: BoundModel, points: Array, noise: Array | None = None, intact: bool = True
) -> Array:
    """The function at `points` (runs, count, n), which it may overwrite: (runs, count, m).

    `noise` (count, components) is for a model that takes its noise as an argument. Unless the
    batch is `intact`, the points of failed runs are NaN and are kept from the function.
    """
    if not intact:
        live = np.isfinite(points).all(axis=(1, 2))
        part = evaluate(bound, points[live], noise) if live.any() else points[:0]
        whole = np.full((len(points), *part.shape[1:]), np.nan)
        whole[live] = part
        return whole
    runs, count, n = points.shape
    given = [points.reshape(-1, n)]
    if noise is not None:
        given.append(np.tile(noise, (runs, 1)))
    if bound.model.vectorized:
        values = _at_once(bound, given)
    else:
        function, args = bound.function, bound.args
        # Each result is copied at once, in case the function reuses one buffer.
        rows = [np.array(function(*row, **args), subok=True) for row in zip(*given, strict=True)]
        values = _checked(bound, rows, given[0].shape)
    values = values.reshape(runs, count, -1)
    if values.itemsize < 8:
        _warn_if_coarse(bound, points, values)
        values = values.astype(float)
    if bound.components is None:
        return values
    _check_outputs(bound.model, values.shape[2], len(bound.components))
    return values.compress(bound.components, axis=2)


def _at_once(bound: BoundModel, given: list[Array]) -> Array:
    """Call a vectorised function once, on all the points.

    If their number equals another size, a function that mixes up its axes would go unnoticed. It
    is then called again, on a different number of points, only to check the result's shape.
    """
    count, values = len(given[0]), bound.function(*given, **bound.args)
    ready = type(values) is np.ndarray and values.dtype == float and values.flags.carray
    if not (ready and values.ndim == 2 and len(values) == count):
        values = _checked(bound, values, given[0].shape)
    sizes = (values.size // count, given[0].shape[1], given[-1].shape[1])
    if count > 1 and count in sizes:
        values, copies = values.copy(), [a[:1].repeat(max(sizes) + 1, axis=0) for a in given]
        _checked(bound, bound.function(*copies, **bound.args), copies[0].shape)
    return values


def _checked(bound: BoundModel, values: Any, given: tuple[int, ...]) -> Array:
    """What the function returned for points of shape `given`, as a new array of floats.

    They are doubles, unless it returned floats of less precision.
    """
    vectorized = bound.model.vectorized
    try:
        if np.ma.isMaskedArray(values if vectorized else values[0]):
            values = inputs.floats(values, "its masked array")
        array = np.array(values, order="C")
        if array.dtype not in (np.float16, np.float32):
            array = array.astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{bound.symbol} must return real numbers, as many for every point ({error})"
        ) from None
    if vectorized and not (array.ndim in (1, 2) and len(array) == given[0]):
        raise ValueError(
            f"{bound.symbol} turned points of shape {given} into shape {array.shape}, not "
            f"({given[0]}, m); index components as x[..., i] and join them with "
            "np.stack(..., axis=-1), or set vectorized=False"
        )
    if not array.size or array.size != given[0] * max(array.shape[1:], default=1):
        raise ValueError(f"{bound.symbol} must return a vector, not shape {array.shape[1:]}")
    return array


def _warn_if_coarse(bound: BoundModel, points: Array, values: AnyArray) -> None:
    """Warn if the spacing of single-precision `values` is not small beside their spread.

    An output that hardly varies may be constant, or may have lost its spread to rounding. For f it
    is held to the input's spread. For h it does no harm if the noise far exceeds the spacing.
    """
    spread, before = np.ptp(values, axis=1), np.ptp(points, axis=1)
    if bound.symbol == "f" and spread.shape == before.shape:
        spread = np.where(spread > 0, spread, before)
    elif bound.noise is not None and bound.model.additive:
        with contextlib.suppress(ValueError):  # the noise has no variance, or is another size
            spread = np.fmax(spread, np.sqrt(bound.noise.cov.diagonal()) / _FEWEST_LEVELS)
    coarse = (spread > 0) & (spread < _FEWEST_LEVELS * np.spacing(np.abs(values).max(axis=1)))
    if (runs := coarse[before.any(axis=1)]).any():
        warnings.warn(
            f"{bound.symbol} returns {values.dtype}, which is too coarse for the spread of the "
            f"points in component {runs.any(axis=0).argmax()}, so the estimate and its covariance "
            f"will be wrong; compute {bound.symbol} in float64, or measure from a nearer origin",
            RuntimeWarning,
            stacklevel=2,
        )


def check_size(bound: BoundModel, size: int, n: int) -> None:
    """Check that an output of this `size` fits a state of n, the angles and the added noise."""
    if size != n and bound.symbol == "f":
        raise ValueError(f"f must return a state of {n} components, not {size}")
    if bound.components is None:  # else `evaluate` has checked the whole output
        noise = bound.noise
        added = noise.dim if noise and bound.model.additive and not noise.is_zero else size
        _check_outputs(bound.model, size, added)


def _check_outputs(model: Model, size: int, noise_size: int) -> None:
    if model.angles and model.angles[-1] >= size:
        raise ValueError(
            f"angles lists component {model.angles[-1]}, but {model.symbol} returns {size} "
            "components; count them from 0"
        )
    if noise_size != size:
        raise ValueError(
            f"noise has {noise_size} components, but {model.symbol} returns {size}; "
            f"give a {size} x {size} covariance, or repeat a scalar model with .iid({size})"
        )
