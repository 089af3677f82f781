"""Chapter 16's satellite and telescopes, in km, seconds and radians, on axes that do not turn."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import paperlib as pl
from paperlib import studies
from paperlib.arrays import AnyArray, Array

GM = 398600.4418
EARTH_RADIUS, EARTH_RATE = 6378.137, 7.292115e-5
SUN = np.array([1.0, 0.0, 0.0])  # its direction at the March equinox, held fixed
ARCSECOND = np.radians(1 / 3600)
STEP = 600.0

RADIUS, INCLINATION = 26560.0, np.radians(55)
_SPEED = np.sqrt(GM / RADIUS)
START = np.array([0, RADIUS, 0, -_SPEED * np.cos(INCLINATION), 0, _SPEED * np.sin(INCLINATION)])

# Twelve telescopes, in pairs north and south of the equator. At the start it is noon at longitude 0.
LATITUDES, LONGITUDES = np.radians([30, -30] * 6), np.radians(np.arange(0, 360, 60).repeat(2))
LOWEST, DARK = np.radians(20), np.radians(-12)  # the elevations of the satellite and of the Sun


@np.errstate(all="ignore")
def kepler(x: Array, dt: float) -> Array:
    """States (..., 6) after `dt` of two-body motion. An orbit that is no ellipse gives NaN.

    Newton's method solves Kepler's equation for the change in the eccentric anomaly, from which
    Lagrange's coefficients give the new position and velocity.
    """
    r, v = x[..., :3], x[..., 3:]
    distance = np.sqrt(_dot(r, r))
    a = 1 / (2 / distance - _dot(v, v) / GM)
    rate = np.sqrt(GM / a) / a
    e_cos, e_sin = 1 - distance / a, _dot(r, v) / np.sqrt(GM * a)
    turn = rate * dt
    for _ in range(50):
        sin, cos = np.sin(turn), np.cos(turn)
        slope = 1 - e_cos * cos + e_sin * sin  # the new distance, over a
        miss = turn - e_cos * sin + e_sin * (1 - cos) - rate * dt
        if not (np.abs(miss) > 1e-15 * (1 + np.abs(turn))).any():
            break
        turn = turn - np.clip(miss / slope, -1, 1)
    f, g = 1 - a / distance * (1 - cos), dt - (turn - sin) / rate
    f_rate, g_rate = -rate * a * sin / (slope * distance), 1 - (1 - cos) / slope
    return np.concatenate([f * r + g * v, f_rate * r + g_rate * v], axis=-1)


def angles(x: Array, site: Array) -> Array:
    """The right ascension and declination of states (..., 6), seen from `site`."""
    dx, dy, dz = np.moveaxis(x[..., :3] - site, -1, 0)
    return np.stack([np.arctan2(dy, dx), np.arctan2(dz, np.hypot(dx, dy))], axis=-1)


def elevation(sight: Array, site: Array) -> Array:
    """The angle of a line of sight above the horizon of a site on a spherical Earth."""
    return np.arcsin(_dot(sight, site) / np.sqrt(_dot(sight, sight) * _dot(site, site)))[..., 0]


def observable(position: Array, site: Array) -> AnyArray:
    """Whether the satellite is high enough, in a dark sky, and outside the Earth's shadow."""
    lit = (position @ SUN > 0) | (np.linalg.norm(np.cross(position, SUN), axis=-1) > EARTH_RADIUS)
    return lit & (elevation(position - site, site) > LOWEST) & (elevation(SUN, site) < DARK)


def telescopes(time: float) -> Array:
    """Where the telescopes are, (12, 3)."""
    east, flat = LONGITUDES + EARTH_RATE * time, np.cos(LATITUDES)
    return EARTH_RADIUS * np.stack([flat * np.cos(east), flat * np.sin(east), np.sin(LATITUDES)], 1)


def schedule(*passes: range) -> tuple[Array, AnyArray]:
    """Each step's site (NaN between passes), and the mask of steps with a reading.

    A pass is a range of steps. It goes to the telescope that can observe all of it, and to the one
    that sees the satellite highest if there are several. Step k ends at the time (k + 1) STEP.
    """
    sites = np.full((passes[-1].stop, 3), np.nan)
    for steps in passes:
        times = STEP * (np.array(steps) + 1)
        network = np.array([telescopes(time) for time in times])
        position = np.array([kepler(START, time)[None, :3] for time in times])
        able = observable(position, network).all(axis=0)
        if not able.any():
            hours = f"from {times[0] / 3600:.1f} to {times[-1] / 3600:.1f} hours"
            raise ValueError(f"no telescope can observe the satellite {hours}; choose another gap")
        lowest = elevation(position - network, network).min(axis=0)
        sites[steps] = network[:, np.where(able, lowest, -np.inf).argmax()]
    return sites, ~np.isnan(sites[:, 0])


@dataclass(frozen=True, kw_only=True)
class _Readings(studies.Problem):
    """A problem whose runs are those of `whole`, without the blank rows."""

    whole: studies.Problem

    def simulate(self, runs: int | range, seed: int = 0) -> tuple[Array, Array]:
        truth, ys = self.whole.simulate(runs, seed)
        return truth[:, self.whole.visible], ys[:, self.whole.visible]


def long_steps(problem: studies.Problem) -> studies.Problem:
    """The same runs and readings, with each gap written as one long step.

    A long step's Q is the covariance that the short steps' noise builds up along the mean orbit.
    """
    seen = np.flatnonzero(problem.visible)
    counts, ukf = np.diff(seen, prepend=-1), problem.filter("UKF")
    noises = []
    for step, count in zip(seen, counts, strict=True):
        exact = pl.Estimate(kepler(problem.prior.mean, STEP * (step + 1 - count)), 0)
        noises.append(ukf.run(exact, [None] * count, dt=STEP).cov[-1])
    return _Readings(
        problem.prior,
        pl.Dynamics(kepler, lambda Q: Q, vectorized=True),
        problem.sensor,
        len(seen),
        args={"dt": STEP * counts, "Q": noises},
        sensor_args={"site": problem.sensor_args["site"][seen]},
        whole=problem,
    )


def _dot(a: Any, b: Any) -> Array:
    return np.einsum("...i,...i", a, b)[..., None]


def positive(measure: Any, summary: studies.Summary) -> studies.Interval:
    """A positive measure of a study, with the jackknife's interval for its logarithm."""
    logs = studies.jackknife(lambda s: np.log(measure(s)), summary)
    return studies.Interval(*np.exp(logs).tolist())
