"""Beside filterpy at other sizes, on linear models, and the sequential update."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import paperlib as pl
from paperlib.arrays import Array
from paperlib.compat import filterpy as ours

from .timing import Job, best, on_plain


class Model:
    """Random models with process noise and skewed errors, and their readings."""

    def __init__(self, n: int, m: int, steps: int) -> None:
        rng = np.random.default_rng(0)
        self.F, self.H = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(m, n)) / n**0.5
        self.prior = pl.Estimate(np.zeros(n), np.eye(n))
        self.Q, self.noise = 0.01 * np.eye(n), pl.noise.as_noise(stats.gamma(4, loc=-4)).iid(m)
        self.ys = self.noise.sample(steps, rng)

    def stepped(self, library: Any, **options: Any) -> Array:
        """The last mean from filterpy's class, or from ours of the same name."""
        m, n = self.H.shape
        models = (lambda x: self.H @ x), (lambda x, dt: self.F @ x)
        kf = library.UnscentedKalmanFilter(
            n, m, 1, *models, library.JulierSigmaPoints(n), **options
        )
        kf.Q, kf.R = self.Q, np.array(self.noise.cov)
        for y in self.ys:
            kf.predict()
            kf.update(y)
        return kf.x

    def filtered(self, name: str, vectorized: bool = False, **options: Any) -> Array:
        """The last mean from `pl.Filter`, with every covariance read out."""
        models = pl.Dynamics(self.F.dot, self.Q), pl.Sensor(self.H.dot, self.noise)
        if vectorized:
            dynamics = pl.Dynamics(lambda x: x @ self.F.T, self.Q, vectorized=True)
            models = dynamics, pl.Sensor(lambda x: x @ self.H.T, self.noise, vectorized=True)
        track = pl.Filter(name, *models, **options).run(self.prior, self.ys)
        return (track.cov, track.mean)[1][-1]


def _compared(model: Model, jobs: dict[str, Job], linear: Job, repeats: int) -> dict[str, float]:
    """µs a step, and filterpy's time over each. Our linear filter must agree with it first."""
    import filterpy.kalman

    theirs = partial(model.stepped, filterpy.kalman)
    np.testing.assert_allclose(np.asarray(linear()), theirs(), atol=1e-8)
    times = best(
        jobs | {"plain": on_plain(jobs["ours"]), "filterpy": theirs}, len(model.ys), repeats
    )
    return times | {f"{name}_ratio": times["filterpy"] / times[name] for name in [*jobs, "plain"]}


def drop_in() -> dict[str, float]:
    """Our filterpy class with 4 states and 2 readings, at order 1 and at order 2."""
    model = Model(4, 2, 200)
    jobs: dict[str, Job] = {
        "ours": partial(model.stepped, ours),
        "quadratic": partial(model.stepped, ours, order=2, noise=model.noise),
    }
    return _compared(model, jobs, jobs["ours"], 50)


def beside_filterpy(name: str, n: int, m: int) -> dict[str, float]:
    """The filter `name` with n states and m readings. filterpy takes one point at a time."""
    model = Model(n, m, 20)
    jobs: dict[str, Job] = {
        "ours": partial(model.filtered, name, vectorized=True),
        "one_point": partial(model.filtered, name),
    }
    return _compared(model, jobs, partial(model.filtered, "UKF"), 5)


def sequential() -> dict[str, float]:
    """The QUKF on 8 states, in µs a step: joint on 40 readings, and sequential on 40 and on 400.

    h gives every reading for each block, so its own time is left out of `growth`, which is 10 if
    the rest grows linearly.
    """
    few, many = Model(8, 40, 20), Model(8, 400, 20)
    jobs: dict[str, Job] = {"joint": partial(few.filtered, "QUKF", vectorized=True)}
    for name, model in ("few", few), ("many", many):
        jobs[name] = partial(model.filtered, "QUKF", vectorized=True, sequential=True)
        jobs[f"{name}_h"] = partial(_sensor_calls, model)
    times = best(jobs, 20)
    growth = (times["many"] - times["many_h"]) / (times["few"] - times["few_h"])
    return times | {"ratio": times["joint"] / times["few"], "growth": growth}


def _sensor_calls(model: Model) -> None:
    m, n = model.H.shape
    points = np.ones((2 * n + 1, n))
    for _ in range(m * len(model.ys)):
        points @ model.H.T
