"""When a step fails or looks wrong, find the argument at fault."""

import contextlib
import datetime
import numbers
import warnings
from typing import Any

import numpy as np

from ..arrays import AnyArray, Array
from ..noise import Noise
from .belief import FilterError
from .models import Arguments, Model, Sensor, keywords

_LARGEST_ANGLE = 2.5 * np.pi  # a whole turn, and some noise


def raise_if_explained(error: Exception, args: Arguments, model: Model, other: Model) -> None:
    """If an argument to `model` caused `error`, raise an error that names it.

    `other` is the filter's other model, for which the argument may have been meant.
    """
    if isinstance(error, TypeError):
        strays = [name for name in args if name in _names(other) - _names(model)]
        if strays and isinstance(other, Sensor):
            raise TypeError(
                f"{strays[0]} is an argument of the sensor, not of the dynamics; give it to "
                f"update, or to run as sensor_args={{{strays[0]!r}: ...}}"
            ) from error
        if strays:
            raise TypeError(
                f"{strays[0]} is an argument of the dynamics, not of the sensor; give it to "
                f"predict, or to run as {strays[0]}=..., outside sensor_args"
            ) from error
    if fault := bad_argument(args):
        kind = type(error) if type(error) in (TypeError, FilterError) else ValueError
        raise kind(f"{fault}. That led to: {error}") from error


def bad_argument(args: Arguments) -> str | None:
    """What is wrong with the first argument that looks wrong."""
    for name, value in args.items():
        if isinstance(value, datetime.timedelta | np.timedelta64):
            return (
                f"{name} is a duration; give it in seconds, as {name} / np.timedelta64(1, 's'), "
                "or from a pandas column of times as .diff().dt.total_seconds().fillna(0)"
            )
        if _missing(value):
            return (
                f"{name} holds NaN or a missing value; give a number at every step "
                "(pandas' diff puts NaN first: follow it with .fillna(0))"
            )
    return _negative_dt(args.get("dt"))


def warn_if_backwards(dt: Any, noise: Noise, stacklevel: int) -> None:
    """Warn of process noise added over a negative time step. `stacklevel` is the caller's."""
    if (message := _negative_dt(dt)) and noise.rank:
        warnings.warn(
            f"{message}. The process noise was added all the same", stacklevel=stacklevel + 1
        )


def warn_if_degrees(name: str, values: Array, angles: AnyArray, noise: Noise | None = None) -> None:
    """Warn if the `angles` of a first state or reading, or their added noise, look like degrees.

    Later values are not looked at, since an angle that nothing wraps grows without bound.
    """
    angles = angles[angles < values.shape[1]]
    sizes = np.abs(values[:, angles])
    suspect = ((sizes > _LARGEST_ANGLE) & (sizes <= 360)).any(axis=0)
    with contextlib.suppress(ValueError, IndexError):  # it has no variance, or another size
        suspect |= noise is not None and noise.cov.diagonal()[angles] > np.pi**2
    if suspect.any():
        warnings.warn(
            f"component {angles[suspect][0]} of {name} is listed in angles, which are in radians, "
            "but it looks like degrees; convert it and its standard deviation with np.radians. "
            "If it is in radians, start it within one turn of 0",
            stacklevel=4,
        )


def _negative_dt(dt: Any) -> str | None:
    if isinstance(dt, numbers.Real) and dt < 0:
        return (
            f"dt is negative ({dt:g}), as it is for a late reading; sort the readings by time, "
            "or filter again from the step before the late one"
        )
    return None


def _missing(value: Any) -> bool:
    if isinstance(value, float | np.floating | np.ndarray):
        return np.asarray(value).dtype.kind == "f" and bool(np.isnan(value).any())
    return type(value).__name__ in ("NAType", "NaTType")


def _names(model: Model) -> set[str]:
    """The arguments that the model's function and its noise function name."""
    functions = filter(callable, [model.function, model.noise])
    return set().union(*(keywords(function) or () for function in functions))
