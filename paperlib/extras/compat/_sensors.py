"""Find a detection's noise in a table of Stone Soup's sensors or measurement models.

A detection carries a model and not its sensor, and a sensor makes a new model for every scan. So
a model is known by its kind and its pose. A listed model has one pose; a listed sensor has every
pose in its platform's history.
"""

import copy
import warnings
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np
from stonesoup.movable import FixedMovable

from ...noise import is_model

_POSE = ("translation_offset", "velocity", "rotation_offset")

Pose = tuple[tuple[float, ...], ...]
# For each moving sensor, the last state of its platform that was read, and the times of each pose.
_histories: weakref.WeakKeyDictionary[Any, tuple[Any, dict[Pose, set[Any]]]] = (
    weakref.WeakKeyDictionary()
)


def table_of(noise: Any) -> Mapping[Any, Any] | None:
    """The mapping itself, or the one whose `get` this is."""
    if getattr(noise, "__name__", None) in ("get", "__getitem__"):
        noise = getattr(noise, "__self__", None)
    return noise if isinstance(noise, Mapping) else None


def noise_for(model: Any, noise: Any, time: Any, warned: set[Any]) -> Any:
    """What an updater's `noise` says of this model at this time. None is the model's own Gaussian.

    `warned` gathers the listed models that have been taken for an equal one, with a warning.
    """
    name = type(model).__name__
    if (table := table_of(noise)) is not None:
        if keys := _keys(table, model, time):
            if any(table[key] is not table[keys[0]] for key in keys):
                raise ValueError(
                    f"noise lists {len(keys)} sensors that could have made this detection; give "
                    "each its own updater, or let noise be a function of the measurement model"
                )
            by_sensor = any(hasattr(key, "measurement_model") for key in keys)
            if model not in keys and not by_sensor and keys[0] not in warned:
                warned.add(keys[0])
                message = (
                    f"a {name} is not listed in noise, but equals one that is, so it gets that "
                    "one's noise; list the model itself or its sensor, with None if it is Gaussian"
                )
                warnings.warn(message, RuntimeWarning, stacklevel=4)
            return table[keys[0]]
        cure = (
            "list its sensor in noise, with None if it is Gaussian. List a moving sensor itself, "
            "since its model matches in one place only"
        )
    elif callable(noise) and not is_model(noise):
        if (given := noise(model)) is not None:
            return given
        cure = "let noise return model.covar() if it is, or use a table, {sensor: noise}"
    else:
        return noise
    message = f"no noise was found for a {name}, so it is taken as Gaussian; {cure}"
    warnings.warn(message, RuntimeWarning, stacklevel=4)
    return None


def _keys(table: Mapping[Any, Any], model: Any, time: Any) -> list[Any]:
    """The keys of the model's kind that have had its pose: best at that time, or else now."""
    if model in table:
        return [model]
    kind = [name for name in type(model).properties if name not in (*_POSE, "seed")]
    fits = {}
    for key in table:
        own = getattr(key, "measurement_model", key)
        if not _agree(own, model, kind):
            continue
        pose = _pose(model, key)
        times = _history(key).get(pose, ())
        if times or _pose(own, key) == pose:
            fits[key] = (time in times, _agree(own, model, _POSE))
    return [key for key, fit in fits.items() if fit == max(fits.values())]


def _history(key: Any) -> dict[Pose, set[Any]]:
    """Each pose that a moving sensor has had, and when. Only new states are read."""
    platform = getattr(key, "movement_controller", None)
    if platform is None or type(platform) is FixedMovable:
        return {}
    last, poses = _histories.get(key, (None, {}))
    states = platform.states
    start = len(states)
    while start and states[start - 1] is not last:
        start -= 1
    if start < len(states):
        earlier = copy.copy(key)
        earlier.movement_controller = copy.copy(platform)
        for k in range(start, len(states)):
            # A platform that is nearly at rest takes its heading from the state before.
            earlier.movement_controller.states = states[max(k - 1, 0) : k + 1]
            with warnings.catch_warnings(action="ignore"):  # of the heading of one at rest
                pose = _pose(earlier.measurement_model, key)
            poses.setdefault(pose, set()).add(states[k].timestamp)
        _histories[key] = states[-1], poses
    return poses


def _pose(model: Any, key: Any) -> Pose:
    """Where the model is and how it faces. A scanning antenna keeps no record of the latter."""
    names = _POSE[:-1] if hasattr(key, "dwell_centre") else _POSE
    values = (getattr(model, name, None) for name in names)
    return tuple(() if v is None else tuple(np.asarray(v, dtype=float).flat) for v in values)


def _agree(a: Any, b: Any, names: Any) -> bool:
    pairs: Any = ((getattr(a, name, None), getattr(b, name, None)) for name in names)
    return type(a) is type(b) and all(p is q or np.array_equal(p, q) for p, q in pairs)
