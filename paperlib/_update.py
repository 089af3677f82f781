"""The one update that every filter calls, whatever made its points."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ._grid import Grid
from ._monomials import monomials
from ._types import AnyArray, Array
from .estimate import Estimate, FilterError, Report
from .kernels import project
from .noise import Gaussian, Noise

_NO_GAIN = np.empty((0, 0, 0))


class Joint(NamedTuple):
    """The joint distribution of state and measurement, as weighted points plus added noise."""

    dx: Array  # the state's deviations from its mean, (runs, n, count)
    dz: Array  # the measurement's, (runs, m, count)
    predicted: Array  # the measurement's mean, (runs, m)
    grid: Grid  # the weights
    noise: Noise | None  # independent noise still to be added to dz
    gaussian: bool  # whether the sensor's noise is Gaussian, added or not
    angles: AnyArray  # the measurement's
    resolution: Array | None = None  # variation in dz below this is rounding, (runs, m)

    def repeated(self, runs: int) -> "Joint":
        """One run's distribution for each of many readings."""
        fields = self._asdict().items()
        arrays = {k: v for k, v in fields if isinstance(v, np.ndarray) and k != "angles"}
        return self._replace(**{k: np.repeat(v, runs, axis=0) for k, v in arrays.items()})  # type: ignore[arg-type]


class Policy(NamedTuple):
    """How to update."""

    order: int
    guard: bool
    gate: float | None


@functools.lru_cache(maxsize=16)
def _silence(m: int) -> Gaussian:
    return Gaussian(np.zeros((m, m)))


@functools.lru_cache(maxsize=16)
def _thresholds(gate: float | None, m: int) -> Array:
    """For 0 to m components, the NIS that is as rare as `gate` standard deviations in one."""
    if gate is None:
        return np.full(m + 1, np.inf)
    from scipy.special import chdtri

    tail, dof = math.erfc(gate / math.sqrt(2)), np.arange(1, m + 1)
    return np.r_[np.inf, chdtri(dof, tail) if tail else gate**2 + dof - 1]


def check(noise: Noise, order: int) -> None:
    """Refuse at once an update that is too large, or noise with too few moments for it."""
    monomials(noise.dim, order)
    noise._table(order)


def update(
    prior: Estimate,
    joint: Joint,
    ys: Array,
    angles: AnyArray,
    policy: Policy,
    gains: Array = _NO_GAIN,
) -> Estimate:
    """Project the state on the monomials of each run's reading `ys` (runs, m); NaN is missing.

    `angles` are the state's. If given, `gains` (runs, n, monomials) receives the gain applied.
    """
    m, grid = ys.shape[1], joint.grid
    table = monomials(m, policy.order)
    noise_mean, noise_cov = (joint.noise or _silence(m))._table(policy.order)
    # A term of order N is idle on a linear Gaussian model only if the rule has degree N + 1.
    trusted = max(grid.degree - 1, 2) if policy.guard else 0
    resolution = np.zeros(ys.shape) if joint.resolution is None else joint.resolution
    mean, root, *report, failures = project.project(
        prior._mean, joint.dx, angles, ys, joint.predicted, joint.dz, joint.angles, resolution,
        grid.cov_weights, grid.excess, table[:], noise_mean, noise_cov, joint.gaussian,
        trusted, _thresholds(policy.gate, m), gains,
    )  # fmt: skip
    posterior = prior._next(mean, root, report=Report(*report))
    if failures:
        negative = report[-1][0, project.NEGATIVE]
        fail(posterior, "h", negative and grid.signed)
    return posterior


def fail(estimate: Estimate, symbol: str, negative: bool) -> None:
    """Raise for a single run. In a batch, note that some runs have failed and carry on."""
    estimate._intact = False
    if not estimate._single:
        return
    step = f"at step {max(estimate._step - 1, 0)}"
    if negative:
        raise FilterError(
            f"the covariance went negative {step}, which the rule's negative weights allow; "
            "use a rule without them, such as the default unscented transform or CUT"
        )
    raise FilterError(
        f"{symbol} returned NaN or infinity {step}, or values so large that they overflow; "
        f"{symbol} must be defined for every state within a few standard deviations of the mean"
    )
