"""A halo orbit of the Earth-Moon system, seen through range and range rate from the barycentre.

Units are the Earth-Moon distance (LU) and the time in which the Moon turns one radian (TU).
"""

import numpy as np

from .._types import Array
from ..estimate import Estimate
from ..models import Dynamics, Sensor
from .cr3bp import HALO, PERIOD, flow
from .problem import Problem, checked_scale

STEP = PERIOD / 20


def range_and_rate(x: Array) -> Array:
    """Range and range rate, (..., 2)."""
    a, b, c = x[..., 0], x[..., 1], x[..., 2]
    y = np.empty((*x.shape[:-1], 2))
    y[..., 0] = distance = np.sqrt(a * a + b * b + c * c)
    y[..., 1] = (a * x[..., 3] + b * x[..., 4] + c * x[..., 5]) / distance
    return y


def problem(noise_scale: float = 1.0) -> Problem:
    """The paper's two revolutions in 40 steps, with a random kick to the velocity at each."""
    variance = (1e-3 * checked_scale(noise_scale)) ** 2
    return Problem(
        prior=Estimate(HALO, 1e-5 * np.eye(6)),
        dynamics=Dynamics(flow, np.diag([0.0] * 3 + [1e-7] * 3), vectorized=True),
        sensor=Sensor(range_and_rate, variance * np.eye(2), vectorized=True),
        steps=40,
        args={"dt": STEP},
        lost_beyond=0.1,
    )
