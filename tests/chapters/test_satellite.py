"""Chapter 16's orbit, telescopes and long steps."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import paperlib as pl
from apparatus import satellite
from apparatus.satellite import EARTH_RADIUS, GM, RADIUS, START, STEP, kepler
from paperlib import studies


def integrated(x, dt):
    def rates(_, x):
        return [*x[3:], *(-GM * x[:3] / np.linalg.norm(x[:3]) ** 3)]

    return solve_ivp(rates, (0, dt), x, "DOP853", rtol=1e-13, atol=1e-12).y[:, -1]


@pytest.mark.parametrize("dt", [1, STEP, -5000, 86400])
def test_kepler_agrees_with_an_integrator(dt):
    eccentric = [[7000, 0, 0, 0, 9.5, 4], [-30000, 9000, 500, 1, -1.5, 0.3]]  # e = 0.87 and 0.85
    states = np.array([START, START + np.array([50, -20, 30, 0.02, 0.01, -0.03]), *eccentric])
    found, expected = kepler(states, dt), np.array([integrated(x, dt) for x in states])
    np.testing.assert_allclose(found[:, :3], expected[:, :3], rtol=0, atol=1e-5)
    np.testing.assert_allclose(found[:, 3:], expected[:, 3:], rtol=0, atol=1e-8)


def test_an_escape_is_nan_and_leaves_the_other_states_alone():
    found = kepler(np.array([START, [7000, 0, 0, 0, 12, 0]]), STEP)
    assert np.isnan(found[1]).all() and np.allclose(found[0], kepler(START, STEP), rtol=1e-14)


def test_angles_and_elevations_of_known_directions():
    site = np.array([0, EARTH_RADIUS, 0])
    sights = np.array([[0, 5, 0], [-1, 1, 2**0.5], [1, -1, 0]])
    found = satellite.angles(np.hstack([site + sights, np.zeros((3, 3))]), site)
    np.testing.assert_allclose(np.degrees(found), [[90, 0], [135, 45], [-45, 0]], atol=1e-9)
    np.testing.assert_allclose(np.degrees(satellite.elevation(sights, site)), [90, 30, -45])


@pytest.mark.parametrize(
    ("satellite_at", "site_at", "expected"),
    [(140, 140, True), (140, 210, False), (95, 95, False), (175, 175, False)],
    ids=["overhead at night", "too low", "twilight", "in the Earth's shadow"],
)
def test_what_a_telescope_can_observe(satellite_at, site_at, expected):
    position, site = (
        radius * np.array([np.cos(angle), np.sin(angle), 0])
        for radius, angle in zip(
            (RADIUS, EARTH_RADIUS), np.radians([satellite_at, site_at]), strict=True
        )
    )
    assert satellite.observable(position, site) == expected


def test_a_pass_keeps_to_one_telescope_which_turns_with_the_earth():
    sites, visible = satellite.schedule(range(2), range(73, 79))
    assert np.flatnonzero(visible).tolist() == [0, 1, *range(73, 79)]
    east = np.unwrap(np.arctan2(sites[73:, 1], sites[73:, 0]))
    np.testing.assert_allclose(np.diff(east), 2 * np.pi * STEP / 86164.1, rtol=1e-6)
    np.testing.assert_allclose(np.abs(sites[visible, 2]), EARTH_RADIUS / 2)
    with pytest.raises(ValueError, match="no telescope"):
        satellite.schedule(range(2), range(55, 61))


def test_long_steps_keep_the_runs_and_the_noise_of_the_short_ones():
    sites, visible = satellite.schedule(range(2), range(19, 25))
    problem = studies.Problem(
        pl.Estimate(START, 0),
        pl.Dynamics(kepler, np.diag([0, 0, 0, 1e-14, 1e-14, 1e-14]), vectorized=True),
        pl.Sensor(satellite.angles, 1e-10 * np.eye(2), angles=[0], vectorized=True),
        len(visible),
        {"dt": STEP},
        sensor_args={"site": sites},
        visible=visible,
    )
    long = satellite.long_steps(problem)
    truth, ys = long.simulate(2000)
    np.testing.assert_array_equal(ys[:3], problem.simulate(3)[1][:, visible])
    noise = truth[:, 2] - kepler(truth[:, 1], long.args["dt"][2])
    white = np.linalg.solve(np.linalg.cholesky(long.args["Q"][2]), noise.T)
    np.testing.assert_allclose(white @ white.T / 2000, np.eye(6), atol=0.1)
