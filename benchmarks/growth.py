"""How a step's cost grows with the state, the measurements and the order."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import paperlib as pl

from .timing import best

RUNS, STEPS = 32, 4


def cost(name: str, n: int, m: int, **options: Any) -> float:
    """µs for each step of each run, on linear models with process noise and skewed errors."""
    rng = np.random.default_rng(0)
    mix, seen = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(n, m))
    noise = pl.noise.as_noise(stats.gamma(4)).iid(m)
    dynamics = pl.Dynamics(lambda x: x @ mix, 0.01 * np.eye(n), vectorized=True)
    kf = pl.Filter(name, dynamics, pl.Sensor(lambda x: x @ seen, noise, vectorized=True), **options)
    ys = noise.sample(RUNS * STEPS, rng).reshape(RUNS, STEPS, m)
    prior = pl.Estimate(np.zeros(n), 0.1 * np.eye(n))
    return best({name: partial(kf.run, prior, ys)}, RUNS * STEPS)[name]


def measure() -> dict[str, Any]:
    """One thing changes at a time, from 6 states, 2 measurements and order 2."""
    sizes = (2, 6, 12, 24)
    return {
        "states": {
            "UKF": {n: cost("UKF", n, 2) for n in sizes},
            "QUKF": {n: cost("QUKF", n, 2) for n in sizes},
            "thin": {n: cost("QCUKF-4", n, 2, rule=pl.rules.thin_cut) for n in sizes},
        },
        "measurements": {
            name: {m: cost(name, 6, m) for m in (2, 5, 10, 20)} for name in ("UKF", "QUKF")
        },
        "order": {order: cost("PCUKF-8", 6, 2, order=order) for order in (1, 2, 3, 4)},
    }
