"""Models that are defined only for positive states, and the errors that they may raise."""

import numpy as np
import pytest

import paperlib as pl

NOISE = pl.noise.Discrete([-0.1, 0.4], [0.8, 0.2])
PRIOR, YS = pl.Estimate(3, 1), [1.7, 1.6]


class SolverFailed(Exception):
    pass


ERRORS = pytest.mark.parametrize(
    "error", [AssertionError, IndexError, RuntimeError, ValueError, TypeError, SolverFailed]
)


def positive(function, error):
    """The function, for positive states only. Elsewhere it raises, or with None gives NaN."""

    def model(x, *noise):
        if error and (x <= 0).any():
            raise error("not positive")
        return np.where(x > 0, function(np.abs(x), *noise), np.nan)

    return model


def build(where, error, name="QUKF", n=1, **options):
    f = positive(lambda x: x + 0.1 * np.sqrt(x), error) if where == "f" else np.copy
    h = positive(np.sqrt, error) if where == "h" else np.arcsinh
    dynamics = pl.Dynamics(f, 0.001 * np.eye(n), **options)
    return pl.Filter(name, dynamics, pl.Sensor(h, NOISE.iid(n), **options))
