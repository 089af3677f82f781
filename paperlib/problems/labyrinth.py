"""A real indoor robot: wheel odometry, and ultra-wideband ranges to four anchors.

The data is The Labyrinth Dataset, copyright 2017-2018 Tim Pfeifer (TU Chemnitz), CC BY-SA 4.0.
Units are m, s and rad, and the state is (x, y, heading).
"""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._types import AnyArray, Array
from ..estimate import Estimate
from ..filter import Filter
from ..models import Dynamics, Sensor
from ..noise import Empirical
from ..track import Track

CREDIT = "Data: The Labyrinth Dataset, © 2017-2018 Tim Pfeifer (TU Chemnitz), CC BY-SA 4.0"


class Log(NamedTuple):
    """One row for each step."""

    time: Array
    speed: Array
    turn_rate: Array
    range: Array
    anchor: Array  # the position of the anchor ranged to
    anchor_id: AnyArray
    truth: Array  # the robot's position

    def first(self, steps: int) -> "Log":
        """The start of the log."""
        return Log(*(column[:steps] for column in self))

    @property
    def range_error(self) -> Array:
        """The measured range less the true one."""
        return self.range - np.linalg.norm(self.truth - self.anchor, axis=1)


def load(path: str | Path | None = None) -> Log:
    """Read Data_Indoor_UWB.txt from `path`, or from where LABYRINTH_DATA or `make data` put it."""
    fetched = Path(__file__).parents[2] / "data" / "Data_Indoor_UWB.txt"
    path = Path(path or os.environ.get("LABYRINTH_DATA") or fetched)
    if not path.is_file():
        raise FileNotFoundError(f"the Labyrinth data is not at {path}; run `make data`")
    lines = [line.split() for line in path.read_text(encoding="utf-8-sig").splitlines()]
    try:
        ranges, odometry, truth = (
            np.array([words[1:] for words in lines if words[:1] == [kind]], dtype=float)
            for kind in ("range2", "odom2diff", "gt2")
        )
        if not len(ranges) or np.ptp([ranges[:, 0], odometry[:, 0], truth[:, 0]], axis=0).any():
            raise ValueError("each time stamp needs one row of each kind")
    except (ValueError, IndexError) as error:
        raise ValueError(f"{path} is not the Labyrinth data ({error}); run `make data`") from None
    # The data set's readme has the wheels the other way round, and the whole axle where this has
    # half. This is the reading that agrees with its ground truth.
    left, right, half_axle = odometry[:, 1], odometry[:, 2], odometry[:, 4]
    speed, turn_rate = (left + right) / 2, (right - left) / (2 * half_axle)
    anchor, anchor_id = ranges[:, 3:5], ranges[:, 5].astype(int)
    return Log(ranges[:, 0], speed, turn_rate, ranges[:, 1], anchor, anchor_id, truth[:, 1:3])


def drive(x: Array, dt: float, speed: float, turn_rate: float) -> Array:
    """States (..., 3) after a step along the mid-step heading."""
    heading = x[..., 2] + turn_rate * dt / 2
    moved = x.copy()
    moved[..., 0] += speed * dt * np.cos(heading)
    moved[..., 1] += speed * dt * np.sin(heading)
    moved[..., 2] += turn_rate * dt
    return moved


def distance(x: Array, anchor: Array, bias: float) -> Array:
    """The range that an anchor reports, (...)."""
    return np.hypot(x[..., 0] - anchor[0], x[..., 1] - anchor[1]) + bias


class Calibration:
    """What a stretch of log with ground truth says about the sensor and the start."""

    def __init__(self, log: Log) -> None:
        errors, ids = log.range_error, log.anchor_id
        self.bias = {int(i): float(errors[ids == i].mean()) for i in np.unique(ids)}
        self.residuals = errors - [self.bias[i] for i in ids]
        self.noise = Empirical(self.residuals)
        travel = log.truth - log.truth[0]
        dx, dy = travel[np.argmax(np.linalg.norm(travel, axis=1) > 0.1)]
        self.prior = Estimate([*log.truth[0], np.arctan2(dy, dx)], np.diag([0.1, 0.1, 0.3]) ** 2)

    def track(
        self, log: Log, name: str, position_walk: float, heading_walk: float, **options: Any
    ) -> Track:
        """Run the filter `name`. The odometry's errors are random walks, in m/√s and rad/√s."""
        dt = np.diff(log.time, prepend=0.0)
        # The steps are even to within a few per cent, so one Q serves them all.
        process = np.diag([position_walk, position_walk, heading_walk]) ** 2 * np.median(dt)
        dynamics = Dynamics(drive, process, angles=[2], vectorized=True)
        kf = Filter(name, dynamics, Sensor(distance, self.noise, vectorized=True), **options)
        seen = {"anchor": log.anchor, "bias": [self.bias[i] for i in log.anchor_id]}
        moves = {"dt": dt, "speed": log.speed, "turn_rate": log.turn_rate}
        return kf.run(self.prior, log.range, sensor_args=seen, **moves)
