"""A simulated estimation problem."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _inputs
from .._types import Array
from ..estimate import Estimate
from ..filter import Filter
from ..models import Dynamics, Model, Sensor
from ..noise import Gaussian


@dataclass(frozen=True)
class Problem:
    """A prior, models and a number of steps: all that a Monte Carlo study needs.

    Attributes:
        args: Keyword arguments for f, the same at every step.
        position, velocity: The components whose errors are summarised under those names.
        lost_beyond: A run is lost if its position error passes this, or if its filter fails.
        lost_at_end: Whether only the last step's error counts for that.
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

    def filter(self, name: str, **options: Any) -> Filter:
        """The filter `name` on these models; `options` are those of `Filter`."""
        return Filter(name, self.dynamics, self.sensor, **options)

    def simulate(self, runs: int | range, seed: int = 0) -> tuple[Array, Array]:
        """True states (runs, steps, n) and measurements (runs, steps, m).

        Run i draws from a generator of its own, seeded by (seed, i), so it is the same whichever
        `runs` it is simulated with.
        """
        numbers = runs if isinstance(runs, range) else range(_inputs.whole(runs, "runs", 1))
        rngs = [np.random.default_rng([_inputs.whole(seed, "seed", 0), i]) for i in numbers]
        start = Gaussian(self.prior.cov, self.prior.mean)
        x = np.vstack([start._sample(1, rng) for rng in rngs])
        move, measure = (
            self._noisy(self.dynamics, self.args, rngs),
            self._noisy(self.sensor, {}, rngs),
        )
        states, ys = [], []
        for step in range(self.steps):
            x = move(x, step)
            states.append(x)
            ys.append(measure(x, step))
        return np.stack(states, axis=1), np.stack(ys, axis=1)

    def _noisy(self, model: Model, args: dict[str, Any], rngs: list[np.random.Generator]) -> Any:
        """The model as a function of every run's state and the step, with its noise drawn."""
        noise, kept = model._at(args)
        draws = np.stack([noise._sample(self.steps, rng) for rng in rngs], 1) if noise else None

        def apply(x: Array, step: int) -> Array:
            inside = None if draws is None or model.additive else draws[step]
            values = model._call(x[None].copy(), inside, kept, True)[0]
            return values + draws[step] if draws is not None and model.additive else values.copy()

        return apply
