"""How a step's cost grows with the state, the measurements and the order."""

from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import stats

import paperlib as pl

from .timing import Job, best

RUNS, STEPS, TURNS = 32, 4, 15
SIZES = (2, 6, 12, 24)


def job(name: str, n: int, m: int, **options: Any) -> Job:
    """A batch of runs on linear models with process noise and skewed errors."""
    rng = np.random.default_rng(0)
    mix, seen = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(n, m))
    noise = pl.noise.as_noise(stats.gamma(4)).iid(m)
    dynamics = pl.Dynamics(lambda x: x @ mix, 0.01 * np.eye(n), vectorized=True)
    kf = pl.Filter(name, dynamics, pl.Sensor(lambda x: x @ seen, noise, vectorized=True), **options)
    ys = noise.sample(RUNS * STEPS, rng).reshape(RUNS, STEPS, m)
    prior = pl.Estimate(np.zeros(n), 0.1 * np.eye(n))
    return partial(kf.run, prior, ys)


def measure() -> dict[str, Any]:
    """µs for each step of each run, as one thing changes from 6 states, 2 measurements and order 2.

    The cases take turns, so that a busy spell on the machine cannot fall on one alone. Within its
    turn a case repeats, since the small ones are too short to time on cold caches.
    """
    jobs = {f"order.{order}": job("PCUKF-8", 6, 2, order=order) for order in (1, 2, 3, 4)}
    for name in ("UKF", "QUKF"):
        jobs |= {f"measurements.{name}.{m}": job(name, 6, m) for m in (2, 5, 10, 20)}
        jobs |= {f"states.{name}.{n}": job(name, n, 2) for n in SIZES}
    jobs |= {f"states.thin.{n}": job("QCUKF-4", n, 2, rule=pl.rules.thin_cut) for n in SIZES}
    tree: dict[str, Any] = {}
    for path, case in list(jobs.items()) * TURNS:
        *branches, leaf = path.split(".")
        row = reduce(lambda node, key: node.setdefault(key, {}), branches, tree)
        row[leaf] = min(best({path: case}, RUNS * STEPS, 3)[path], row.get(leaf, np.inf))
    return tree
