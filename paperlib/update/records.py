"""An update's options and results."""

import functools
import math
import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, inputs
from ..arrays.monomials import MAX_ORDER
from ..arrays.roots import diagonal
from .guard import GAUSSIAN, NON_GAUSSIAN, Limits

COLUMNS = 7  # of a summary. The last is from `guard.far_length`, and is not shown to users.
NIS, ORDER, GUARDED, REJECTED, LOG_LIKELIHOOD, RESTARTED, FAR = range(COLUMNS)


@dataclass(frozen=True)
class Policy:
    """The options of a polynomial update."""

    order: int
    guard: bool
    gate: float | None
    gain: bool = False  # whether to return the gain
    limits: tuple[Limits, Limits] = (GAUSSIAN, NON_GAUSSIAN)  # of the guard, under those noises

    def __post_init__(self) -> None:
        inputs.whole(self.order, "order", 1, MAX_ORDER)
        if self.guard not in (True, False):
            raise ValueError(f"guard must be True or False, not {self.guard!r}")
        real = isinstance(self.gate, numbers.Real) and not isinstance(self.gate, bool)
        if self.gate is not None and not (real and self.gate > 0):
            raise ValueError(f"gate must be a positive number of sigmas or None, not {self.gate!r}")

    def supported(self, degree: float) -> tuple[int, bool]:
        """The order to use on points of this degree, and whether it needs Gaussian closure.

        Order N needs moments of degree 2N, and the guard uses none that a rule gets wrong. The
        UT has no fourth moments, so they are taken from a Gaussian of the same covariance: a
        quadratic can then still use the shape of the noise.
        """
        if not self.guard or self.order == 1 or degree >= 2 * self.order:
            return self.order, False
        return max(int(degree) // 2, 2), degree < 4


class Correction(NamedTuple):
    """An update's result for each run."""

    shift: Array  # of the mean, (runs, n); NaN if any part of the result is
    root: Array  # of the new covariance, (runs, n, n)
    innovation_root: Array  # (runs, m, m)
    summary: Array  # (runs, COLUMNS)
    gain: Array  # on the centred monomials, (runs, n, p); empty unless the policy asks


def summarise(
    nis: Array,
    order: Any = 0,
    guarded: Any = False,
    rejected: Any = False,
    log_likelihood: Any = 0.0,
    restarted: Any = False,
) -> Array:
    """The scalar diagnostics as one array, (..., COLUMNS)."""
    summary = np.zeros((*nis.shape, COLUMNS))
    for column, values in enumerate((nis, order, guarded, rejected, log_likelihood, restarted)):
        summary[..., column] = values
    return summary


def gaussian_log_likelihood(nis: Array, innovation_root: Array) -> Array:
    """An innovation's Gaussian log-density, over its components that have a variance.

    A NIS of NaN means that nothing was measured, and counts as 0.
    """
    sigma = diagonal(innovation_root)
    volume = np.log(np.where(sigma > 0, 2 * np.pi * sigma**2, 1)).sum(axis=-1)
    return -(np.fmax(nis, 0) + volume) / 2


@functools.lru_cache(maxsize=64)
def gate_limits(gate: float | None, m: int) -> Array:
    """For 0 to m components, the NIS that is as rare as `gate` standard deviations in one."""
    if gate is None:
        return np.full(m + 1, np.inf)
    from scipy.special import chdtri

    tail, dof = math.erfc(gate / math.sqrt(2)), np.arange(1, m + 1)
    return np.r_[np.inf, chdtri(dof, tail) if tail else gate**2 + dof - 1]
