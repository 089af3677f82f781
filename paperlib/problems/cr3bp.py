"""The circular restricted three-body problem, and the paper's Earth-Moon halo orbit.

A state is (x, y, z, vx, vy, vz) in the frame that turns with the primaries about their
barycentre. The larger has mass 1 - mu and sits at x = -mu, the smaller has mass mu and sits at
x = 1 - mu. The unit of length (LU) is their distance, and the unit of time (TU) is their period
over 2 pi. With r1 and r2 the distances to them and U = (x² + y²)/2 + (1 - mu)/r1 + mu/r2,

    acceleration = grad U + 2 (vy, -vx, 0).
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from paperlib.arrays import Array
from paperlib.arrays.twins import twinned

__all__ = ["HALO", "MU", "PERIOD", "flow", "jacobi", "stability_index"]

# Orbit 896 of the Earth-Moon L1 northern halos in NASA JPL's periodic orbit catalogue, from
# apolune. The catalogue's y, vx and vz are zero but for its rounding.
MU = 1.215058560962404e-2
PERIOD = 2.1783120807931518
HALO: Array = np.array(
    [
        0.87592140310093525,
        -1.5903151798662925e-26,
        0.19175810982939320,
        -2.9302531087896767e-14,
        0.23080031482213192,
        7.3649704261223776e-14,
    ]
)
HALO.flags.writeable = False

_LONGEST = 1e4  # TU, over a century: it bounds the work of a call, which cannot be interrupted
_CLOSURE = 1e-6  # how nearly a periodic orbit must return to its start
# The tolerance, the radius of a collision, the steps allowed, and the further steps for each TU.
_LIMITS = (1e-12, 1e-5, 1_000.0, 10_000.0)
_ORDER = 16  # of the Taylor series: near the best for that tolerance


def flow(x: ArrayLike, dt: float, mu: float = MU) -> Array:
    """The states `x`, (..., 6), a time `dt` later, as a new array. `dt` may be zero or negative.

    An adaptive Taylor method of order 16 keeps the error of each step near 1e-12. Each point has
    its own steps, and its result is the same to the last bit whichever points share the call.

    A point comes back as six NaNs, and leaves the others alone, if it

    - is not finite,
    - comes within about 1e-5 LU (4 km) of a primary's centre, where rounding takes over, or
    - needs over 1,000 steps plus 10,000 per TU, as in a tight orbit deep inside a primary.

    The primaries are point masses, so passing below a surface is no failure: the halo orbit comes
    within ten lunar radii (0.046 LU) of the Moon's centre, and the outer sigma points of a wide
    cloud may go through it. Such a pass costs digits: the error is about 1e-9 at 2e-5 LU.
    """
    points = _states("x", x)
    dt = _number("dt", dt, -_LONGEST, _LONGEST, "in TU")
    return propagate(points.reshape(-1, 6), dt, _mass_ratio(mu), _LIMITS).reshape(points.shape)


def jacobi(x: ArrayLike, mu: float = MU) -> Array:
    """The Jacobi constant 2U - |v|², which the flow conserves: (..., 6) to (...)."""
    points, mu = _states("x", x), _mass_ratio(mu)
    position, velocity = points[..., :3], points[..., 3:]
    twice_potential = np.sum(position[..., :2] ** 2, axis=-1)
    for mass, centre in (1 - mu, [-mu, 0, 0]), (mu, [1 - mu, 0, 0]):
        twice_potential += 2 * mass / np.linalg.norm(position - centre, axis=-1)
    return twice_potential - np.sum(velocity**2, axis=-1)


def stability_index(x0: ArrayLike, period: float, mu: float = MU) -> float:
    """(L + 1/L)/2, with L the largest modulus of an eigenvalue of the monodromy matrix.

    That matrix is the Jacobian of the flow over one period of the orbit through `x0`, (6,).
    The index is 1 unless some small error grows exponentially, by a factor L each period.
    """
    from scipy.integrate import solve_ivp

    start, mu = _states("x0", x0), _mass_ratio(mu)
    if start.ndim != 1:
        raise ValueError(f"x0 must be one state of shape (6,), not {start.shape}")
    period = _number("period", period, _CLOSURE, _LONGEST, "in TU")
    gap = np.abs(flow(start, period, mu) - start).max()
    if not gap <= _CLOSURE:
        raise ValueError(
            f"x0 must return to within {_CLOSURE:g} of itself after period, but misses by "
            f"{gap:.2g}: give a periodic orbit's state, period and mu to all their digits"
        )
    initial = np.vstack([start, np.eye(6)]).ravel()
    solution = solve_ivp(
        _variational, (0, period), initial, "DOP853", args=(mu,), rtol=1e-13, atol=1e-13
    )
    monodromy = solution.y[6:, -1].reshape(6, 6).T
    largest = np.abs(np.linalg.eigvals(monodromy)).max()
    return float(largest + 1 / largest) / 2


def _variational(t: float, flat: Array, mu: float) -> Array:
    """The rates of a state and of six departures from it, which are complex-step derivatives."""
    states: Any = flat[:6] + 1e-30j * flat[6:].reshape(6, 6)
    rates = _series(states.T, mu, order=1)[0][1].T
    return np.append(rates[0].real, rates.imag / 1e-30)


def _series(state: Array, mu: float, order: int) -> tuple[Array, Array]:
    """The Taylor coefficients (order + 1, 6, count), and squared distances to the primaries.

    Each primary pulls with g = mass s^(-3/2), for a squared distance s. Then s g' = -3/2 s' g
    gives k s[0] g[k] = sum over j < k of (j - 3k)/2 s[k - j] g[j].
    """
    x = np.zeros((order + 1, *state.shape), state.dtype)
    offset = np.zeros((order, 2, 3, state.shape[1]), state.dtype)  # from each primary
    s, g = np.zeros((2, order, 2, 1, state.shape[1]), state.dtype)
    x[0] = state
    for k in range(order):
        offset[k] = x[k, :3]
        if k == 0:
            offset[0, :, 0] -= [[-mu], [1 - mu]]
        s[k] = (offset[: k + 1] * offset[k::-1]).sum(axis=0).sum(axis=1, keepdims=True)
        if k == 0:
            g[0] = np.reshape([1 - mu, mu], (2, 1, 1)) / (s[0] * np.sqrt(s[0]))
        else:
            weights = (np.arange(k) - 3 * k).reshape(k, 1, 1, 1) / (2 * k)
            g[k] = (weights * s[k:0:-1] * g[:k]).sum(axis=0) / s[0]
        acceleration = -(g[: k + 1] * offset[k::-1]).sum(axis=0).sum(axis=0)
        acceleration[0] += x[k, 0] + 2 * x[k, 4]
        acceleration[1] += x[k, 1] - 2 * x[k, 3]
        x[k + 1, :3], x[k + 1, 3:] = x[k, 3:] / (k + 1), acceleration / (k + 1)
    return x, s[0, :, 0]


@twinned
@np.errstate(all="ignore")
def propagate(points: Array, dt: float, mu: float, limits: tuple[float, ...]) -> Array:
    """The rows of `points`, (count, 6), a time dt later. A row that fails becomes NaN."""
    tolerance, radius, allowed, rate = limits
    states, left = points.T.copy(), np.full(len(points), abs(dt))
    going, taken = np.arange(len(points)), 0
    while len(going):
        x, distances = _series(states[:, going], mu, _ORDER)
        size, last = np.abs(x[[0, -1]]).sum(axis=1)
        step = np.sqrt(np.sqrt(np.sqrt(np.sqrt(tolerance * (1 + size) / last))))  # a 16th root
        no_collision = (step > 0) & (distances.min(axis=0) > radius**2)
        within_limit = taken < allowed + rate * (abs(dt) - left[going])
        step = np.where(no_collision & within_limit, np.minimum(step, left[going]), np.nan)
        states[:, going] = np.polynomial.polynomial.polyval(np.copysign(step, dt), x, tensor=False)
        left[going] -= step
        going, taken = going[left[going] > 0], taken + 1
    return states.T.copy()


def _states(name: str, x: ArrayLike) -> Array:
    """x as C-ordered floats."""
    points = np.asarray(x)
    if points.dtype.kind not in "fiu" or points.shape[-1:] != (6,):
        raise ValueError(
            f"{name} must hold real (x, y, z, vx, vy, vz) on its last axis, shape (..., 6), "
            f"but it is {points.dtype} of shape {points.shape}"
        )
    return np.asarray(points, float, order="C")


def _number(name: str, value: Any, low: float, high: float, meaning: str) -> float:
    number = np.asarray(value)
    if number.ndim or number.dtype.kind not in "fiu" or not low <= float(number) <= high:
        raise ValueError(
            f"{name} must be one number from {low:g} to {high:g} ({meaning}), not {value!r}"
        )
    return float(number)


def _mass_ratio(mu: float) -> float:
    return _number("mu", mu, 0, 1, "the second primary's share of the mass")
