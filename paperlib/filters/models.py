"""The user's dynamics and sensors."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import AnyArray, Array, inputs
from ..noise import Noise, as_noise, is_model

Arguments = Mapping[str, Any]


def keywords(function: Callable[..., Any]) -> set[str] | None:
    """The names that a function accepts, or None if it may accept any."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    if any(p.kind is p.VAR_KEYWORD for p in parameters):
        return None
    return {p.name for p in parameters}


def _same(value: Any, /) -> Any:
    return value


class Model:
    """What `Dynamics` and `Sensor` share: a function of the state, and its noise."""

    symbol = "the model"

    def __init__(
        self,
        function: Callable[..., Any],
        noise: Any,
        additive: bool,
        angles: Iterable[int],
        vectorized: bool,
        jacobian: Callable[..., Any] | None,
    ) -> None:
        if not callable(function):
            raise TypeError(
                f"{self.symbol} must be a function of the state, not {type(function).__name__}; "
                "for a matrix A, pass lambda x: A @ x"
            )
        if noise is None and not additive:
            raise ValueError(f"noise is None, but additive=False passes noise to {self.symbol}")
        if jacobian is not None and not (callable(jacobian) and additive):
            raise ValueError(
                "jacobian must be a function of the state, for a model with additive noise; "
                "leave it out to have it found numerically"
            )
        self.function, self.additive, self.vectorized = function, additive, vectorized
        self.noise, self.jacobian = noise, jacobian
        listed = np.atleast_1d(np.array(angles, dtype=object))
        self.angles = tuple(sorted({inputs.whole(i, "each index in angles", 0) for i in listed}))
        self.angle_index: AnyArray = np.array(self.angles, dtype=np.int64)

    @property
    def noise(self) -> Any:
        """The noise model, the function that gives it at each step, or None."""
        return self._noise

    @noise.setter
    def noise(self, noise: Any) -> None:
        if _has_gaps(noise):  # check it at each step, against the gaps in that step's reading
            noise = functools.partial(_same, inputs.floats(noise, "noise"))
        varies = callable(noise) and not is_model(noise)
        self._noise: Any = noise if varies or noise is None else as_noise(noise)
        self._keywords = (keywords(self.function), keywords(noise)) if varies else None


class Dynamics(Model):
    """x' = f(x, **args) + noise, or x' = f(x, w, **args) with `additive=False`.

    Args:
        f: Takes one state (n,), or states (..., n) if `vectorized`.
        noise: A covariance, a `paperlib.noise` model, a frozen `scipy.stats` distribution, or a
            function of the step's keyword arguments that returns one of these.
        additive: False needs an augmented filter.
        angles: The components of the state that live on a circle, in radians.
        vectorized: Whether `f` takes many points at once, which is much faster.
        jacobian: The derivative of `f`, called like it. Only `ExtendedFilter` uses it.
    """

    symbol = "f"

    def __init__(
        self,
        f: Callable[..., Any],
        noise: Any = None,
        *,
        additive: bool = True,
        angles: Iterable[int] = (),
        vectorized: bool = False,
        jacobian: Callable[..., Any] | None = None,
    ) -> None:
        super().__init__(f, noise, additive, angles, vectorized, jacobian)

    @property
    def f(self) -> Callable[..., Any]:
        """The function as given."""
        return self.function


class Sensor(Model):
    """y = h(x, **args) + noise, or y = h(x, v, **args) with `additive=False`.

    The options are those of `Dynamics`; `angles` lists components of the measurement.
    """

    symbol = "h"

    def __init__(
        self,
        h: Callable[..., Any],
        noise: Any,
        *,
        additive: bool = True,
        angles: Iterable[int] = (),
        vectorized: bool = False,
        jacobian: Callable[..., Any] | None = None,
    ) -> None:
        super().__init__(h, noise, additive, angles, vectorized, jacobian)

    @property
    def h(self) -> Callable[..., Any]:
        """The function as given."""
        return self.function


class BoundModel(NamedTuple):
    """A model with the arguments and the noise of one step."""

    model: Model
    function: Callable[..., Any]
    args: Arguments  # for the function
    noise: Noise | None
    angles: AnyArray  # of its output
    symbol: str  # "f" or "h", for messages
    components: AnyArray | None = None  # a mask of the outputs to keep, for one block of a sensor


def bind(model: Model, args: Arguments, y: Array | None = None) -> BoundModel:
    """Bind a model to one step's arguments. For a sensor, `y` is that step's reading.

    A noise function gets the arguments that it names. The model gets those that it names, and
    those that nobody does, so that a misspelt one is still an error.
    """
    noise = model._noise
    if model._keywords is not None:
        own, theirs = model._keywords
        passed = {k: v for k, v in args.items() if theirs is None or k in theirs}
        args = {k: v for k, v in args.items() if own is None or k in own or k not in passed}
        noise = as_noise(without_gaps(_noise_at_step(model, passed), y))
    return BoundModel(model, model.function, args, noise, model.angle_index, model.symbol)


def _noise_at_step(model: Model, args: Arguments) -> Any:
    """Call the model's noise function, and explain if it wants other arguments than these."""
    try:
        return model.noise(**args)
    except TypeError as error:
        if error.__traceback__ and error.__traceback__.tb_next:  # it came from inside the function
            raise
        kind, g = type(model).__name__, model.symbol
        raise TypeError(
            f"noise is a function, which gets the step's keyword arguments and never the state "
            f"({error}). For noise that depends on the state, put it inside the model, as in "
            f"pl.{kind}(lambda x, v: {g}(x) + sigma(x) * v, noise=1, additive=False), and use an "
            'augmented filter such as pl.Filter("QACUKF-4", ...)'
        ) from None


def fixed_size(sensor: Sensor) -> int | None:
    """The reading's size, if the noise fixes it."""
    noise = sensor.noise
    return noise.dim if sensor.additive and isinstance(noise, Noise) and not noise.is_zero else None


def without_gaps(cov: Any, y: Array | None) -> Any:
    """The covariance with a placeholder variance of 1 for each component that `y` lacks."""
    if y is None or not np.isnan(y).any() or not _has_gaps(cov):
        return cov
    cov = inputs.floats(cov, "noise")
    rows = y.reshape(1, -1) if y.size == len(cov) else np.atleast_2d(y)
    absent = np.isnan(rows[:, : len(cov)]).all(axis=0)
    if absent.size != len(cov):
        return cov
    return np.where(np.logical_or.outer(absent, absent), np.eye(len(cov)), cov)


def _has_gaps(cov: Any) -> bool:
    """Whether this is a square matrix with some variances given and some not."""
    if not np.iterable(cov) or is_model(cov) or isinstance(cov, str):
        return False
    cov = inputs.floats(cov, "noise")
    square = cov.ndim == 2 and len(cov) == cov.shape[1]
    return square and 0 < np.isfinite(cov.diagonal()).sum() < len(cov)
