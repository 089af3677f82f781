"""A simulated estimation problem."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from ..arrays import Array, inputs
from ..filters.base import sensors_by_step
from ..filters.calls import evaluate
from ..filters.estimate import Estimate
from ..filters.models import BoundModel, Dynamics, Model, Sensor, bind
from ..filters.readings import Schedule
from ..filters.sigma import Filter
from ..noise import Gaussian, Noise


@dataclass(frozen=True)
class Problem:
    """A prior, models and a number of steps: all that a Monte Carlo study needs.

    Attributes:
        args: Keyword arguments for f, each a constant or a sequence with an entry for each step.
        position, velocity: The components whose errors are summarised under those names.
        lost_beyond: A run is lost if its position error passes this, or if its filter fails.
        lost_at_end: Whether only the last step's error counts for that.
        sensor_args: Keyword arguments for h, such as a station's position, as for `Filter.run`.
        visible: Where there is a reading, (steps,) or for each component (steps, m). The other
            readings are NaN, and h is not called at a step that has none.
    """

    prior: Estimate
    dynamics: Dynamics
    sensor: Sensor
    steps: int
    args: dict[str, Any] = field(default_factory=dict)
    position: slice = field(default_factory=lambda: slice(0, 3))
    velocity: slice = field(default_factory=lambda: slice(3, 6))
    lost_beyond: float = np.inf
    lost_at_end: bool = False
    sensor_args: Any = None
    visible: Any = None

    def __post_init__(self) -> None:
        for name, kind in ("prior", Estimate), ("dynamics", Dynamics), ("sensor", Sensor):
            if not isinstance(value := getattr(self, name), kind):
                raise TypeError(f"{name} must be a pl.{kind.__name__}, not {value!r}")
        if self.prior.mean.ndim != 1:
            raise ValueError("prior is a batch; give one estimate, from which every run is drawn")
        Schedule(self.args, inputs.whole(self.steps, "steps", 1))
        sensors_by_step(cast(Any, self), self.sensor, self.sensor_args, self.steps)
        if self.visible is not None:
            mask = inputs.floats(self.visible, "visible")
            if mask.shape[:1] != (self.steps,) or mask.ndim > 2 or set(mask.flat) - {0, 1}:
                raise ValueError(
                    f"visible must hold only True and False, in the shape ({self.steps},) or "
                    f"({self.steps}, m), as elevation > 0 does; it has the shape {mask.shape}"
                )
            object.__setattr__(self, "visible", inputs.frozen(mask == 1))
        if not self.prior.mean[self.position].size:
            raise ValueError(f"position must select a component of the state, not {self.position}")
        if not self.lost_beyond > 0:
            raise ValueError(f"lost_beyond must be a distance above 0, not {self.lost_beyond}")

    def filter(self, name: str, **options: Any) -> Filter:
        """The filter `name` on these models; `options` are those of `Filter`."""
        return Filter(name, self.dynamics, self.sensor, **options)

    def simulate(self, runs: int | range, seed: int = 0) -> tuple[Array, Array]:
        """True states (runs, steps, n) and measurements (runs, steps, m).

        Run i draws from a generator of its own, seeded by (seed, i), so it is the same whichever
        `runs` it is simulated with.
        """
        numbers = runs if isinstance(runs, range) else range(inputs.whole(runs, "runs", 1))
        seed = inputs.whole(seed, "seed", 0)
        rngs = [np.random.default_rng([seed, i]) for i in numbers]
        start = Gaussian(self.prior.cov, self.prior.mean)
        x = np.vstack([start.sample(1, rng) for rng in rngs])
        visible = np.ones(self.steps, bool) if self.visible is None else self.visible
        blanks = np.where(visible, 0, np.nan).reshape(self.steps, -1)
        move, measure = self._noisy(self.dynamics, rngs), self._noisy(self.sensor, rngs)
        sensors = sensors_by_step(cast(Any, self), self.sensor, self.sensor_args, self.steps)
        args, states, readings = Schedule(self.args, self.steps), [], {}
        for step, blank in enumerate(blanks):
            states.append(x := move(x, step, bind(self.dynamics, args[step])))
            if visible[step].any():
                readings[step] = measure(x, step, bind(*sensors[step], blank))
        m = max((y.shape[1] for y in readings.values()), default=blanks.shape[1])
        if visible.shape[1:] not in ((), (m,)):
            raise ValueError(f"visible has {blanks.shape[1]} columns; give {m}, as h returns")
        ys = np.full((len(x), self.steps, m), np.nan)
        for step, y in readings.items():
            ys[:, step, : y.shape[1]] = y
        return np.stack(states, axis=1), ys + blanks

    def _noisy(self, model: Model, rngs: list[np.random.Generator]) -> Callable[..., Array]:
        """The model as a function of every run's state and the step, with its noise drawn."""

        def draw(noise: Noise, count: int) -> Array:
            return np.stack([noise.sample(count, rng) for rng in rngs], axis=1)

        ahead = draw(model.noise, self.steps) if isinstance(model.noise, Noise) else None

        def apply(x: Array, step: int, bound: BoundModel) -> Array:
            if (noise := bound.noise) is None:
                return evaluate(bound, x[None].copy())[0].copy()
            draws = draw(noise, 1)[0] if ahead is None else ahead[step]
            values = evaluate(bound, x[None].copy(), None if model.additive else draws)[0]
            if model.additive and noise.dim == 1 < values.shape[1] and not noise.is_zero:
                draws = draw(noise, values.shape[1])[..., 0].T  # one noise serves each component
            return values + draws if model.additive else values.copy()

        return apply


def checked_scale(noise_scale: float) -> float:
    """The factor by which a problem's measurement noise is multiplied."""
    if not (isinstance(noise_scale, numbers.Real) and 0 < noise_scale < np.inf):
        raise ValueError(f"noise_scale must be a finite number above 0, not {noise_scale!r}")
    return float(noise_scale)
