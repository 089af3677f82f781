import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

from paperlib.arrays import twins
from paperlib.problems.cr3bp import HALO, MU, PERIOD, flow, jacobi, stability_index

pytestmark = pytest.mark.usefixtures("both_paths")
DT = PERIOD / 20
MOON = np.array([1 - MU, 0, 0, 0, 0, 0])
EARTH = np.array([-MU, 0, 0, 0, 0, 0])
DOOMED = {
    "at the Moon's centre": MOON,
    "at the Earth's centre": EARTH,
    "falls on the Moon": MOON + np.array([0, 0, 0.01, 0, 0, 0]),
    "falls on the Earth": EARTH + np.array([0, 0, 0.05, 0, 0, 0]),
    "circles deep inside the Moon": MOON + np.array([1e-4, 0, 0, 0, (MU / 1e-4) ** 0.5, 0]),
    "NaN": [*HALO[:5], np.nan],
    "infinite position": [np.inf, *HALO[1:]],
    "infinite velocity": [*HALO[:5], -np.inf],
    "overflows": np.full(6, 1e300),
}


def dop853(x, dt, mu=MU):
    def rates(t, state):
        r, v = state[:3], state[3:]
        d1, d2 = r - [-mu, 0, 0], r - [1 - mu, 0, 0]
        gravity = -(1 - mu) * d1 / (d1 @ d1) ** 1.5 - mu * d2 / (d2 @ d2) ** 1.5
        return np.concatenate([v, gravity + np.array([r[0] + 2 * v[1], r[1] - 2 * v[0], 0])])

    return solve_ivp(rates, (0, dt), x, "DOP853", rtol=3e-14, atol=1e-15).y[:, -1]


@pytest.fixture(scope="module")
def cloud():
    """Points all round the orbit, so that neighbours need different numbers of steps."""
    orbit = np.array([flow(HALO, t) for t in np.linspace(0, PERIOD, 61)])
    return np.random.default_rng(0).permutation(orbit) + scatter(orbit.shape)


def scatter(shape):
    return np.random.default_rng(1).normal(0, 3e-3, shape)


@pytest.fixture(scope="module")
def catalogue(shared_data):
    rows = np.loadtxt(
        shared_data / "jpl_halo_l1_north.csv", delimiter=",", quotechar='"', skiprows=1
    )
    return {int(row[0]): row[1:] for row in rows}


@pytest.mark.parametrize("dt", [DT, -DT])
def test_flow_agrees_with_scipy_all_round_the_orbit(cloud, dt):
    assert_allclose(flow(cloud, dt), [dop853(x, dt) for x in cloud], rtol=0, atol=1e-11)


@pytest.mark.parametrize("mu", [0, 3e-6, 0.5, 1])
def test_other_mass_ratios(mu):
    start = [0.3, 0.7, 0.2, 0.1, -0.2, 0.3]
    end = flow(start, 1, mu)
    assert_allclose(end, dop853(start, 1, mu), rtol=0, atol=1e-10)
    assert jacobi(end, mu) == pytest.approx(jacobi(start, mu), abs=1e-10)


def test_the_halo_orbit_closes_and_is_stable():
    assert_allclose(flow(HALO, PERIOD), HALO, rtol=0, atol=2e-11)
    assert np.abs(flow(HALO, PERIOD / 2) - HALO).max() > 0.5
    assert jacobi(flow(HALO, PERIOD / 2)) == pytest.approx(jacobi(HALO), abs=1e-11)
    assert stability_index(HALO, PERIOD) == pytest.approx(1, abs=1e-6)


def test_the_halo_orbit_is_the_catalogues(catalogue):
    assert_array_equal([*HALO, PERIOD, MU], catalogue[896][[0, 1, 2, 3, 4, 5, 7, 10]])


@pytest.mark.parametrize("orbit", [1147, 1100, 1000, 896, 800, 600, 300])
def test_catalogue_orbits(catalogue, orbit):
    *start, constant, period, _, index, mu = catalogue[orbit]
    path = np.array([flow(start, t, mu) for t in np.linspace(0, period, 21)])
    # An unstable orbit multiplies any error by about twice its index.
    assert_allclose(path[-1], start, rtol=0, atol=2e-11 * index)
    assert_allclose(jacobi(path, mu), constant, rtol=0, atol=5e-11)
    assert stability_index(start, period, mu) == pytest.approx(index, rel=1e-6)


def test_a_lagrange_point_rests_and_has_its_known_instability():
    """Between equal masses L1 is the origin, and errors grow at the rate sqrt(3 + 8 sqrt 2)."""
    origin = np.zeros(6)
    assert_array_equal(flow(origin, 5, mu=0.5), origin)
    assert jacobi(origin, mu=0.5) == 4
    rate = np.sqrt(3 + 8 * np.sqrt(2))
    assert stability_index(origin, 1, mu=0.5) == pytest.approx(np.cosh(rate), rel=1e-10)


@given(st.lists(st.integers(0, 60), min_size=1, max_size=40), st.floats(-1, 1))
def test_a_point_does_not_depend_on_its_company(cloud, rows, dt):
    assert_array_equal(flow(cloud[rows], dt), [flow(cloud[row], dt) for row in rows])


@pytest.mark.parametrize("name", DOOMED)
def test_a_doomed_point_fails_alone(cloud, name):
    doomed = np.arange(len(cloud)) % 4 == 0
    result = flow(np.where(doomed[:, None], DOOMED[name], cloud), DT)
    assert np.isnan(result[doomed]).all()
    assert_array_equal(result[~doomed], flow(cloud[~doomed], DT))


def test_a_pass_below_the_moons_surface_is_followed():
    closest = MOON + np.array([1e-3, 0, 0, 0, 5, 0])  # the Moon's radius is 4.5e-3 LU
    start = dop853(closest, -DT / 2)
    assert_allclose(flow(start, DT), dop853(closest, DT / 2), rtol=0, atol=1e-9)


def test_a_long_low_earth_orbit_stays_within_the_step_limit():
    start = EARTH + np.array([0.0175, 0, 0, 0, 7.6, 0])
    assert jacobi(flow(start, 20 if twins.accelerated() else 1)) == pytest.approx(
        jacobi(start), rel=1e-7
    )


def test_no_time_gives_a_copy(cloud):
    result = flow(cloud, 0)
    assert_array_equal(result, cloud)
    assert not np.shares_memory(result, cloud)


def test_any_shape_and_layout_is_taken_and_left_unchanged(cloud):
    before, expected = cloud.copy(), flow(cloud, DT)
    assert_array_equal(cloud, before)
    stacked = np.asfortranarray(cloud[:60].reshape(3, 20, 6))
    assert_array_equal(flow(stacked, DT), expected[:60].reshape(3, 20, 6))
    assert_array_equal(flow(cloud[::-2], DT), expected[::-2])
    assert_array_equal(flow([0, 1, 0, 0, 0, 0], 1), flow(np.eye(6)[1], 1.0))
    assert flow(np.empty((0, 6)), DT).shape == (0, 6)
    assert jacobi(stacked).shape == (3, 20)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (flow, (np.ones((6, 2)), DT), r"x must .* shape \(6, 2\)"),
        (flow, (HALO + 1j, DT), "x must hold real"),
        (flow, (HALO, np.nan), "dt must be one number"),
        (flow, (HALO, [DT, DT]), "dt must be one number"),
        (flow, (HALO, 86400), "dt must .*in TU"),
        (flow, (HALO, DT, 81.3), "mu must be one number from 0 to 1"),
        (jacobi, (1.0,), "x must hold"),
        (stability_index, ([HALO, HALO], PERIOD), "x0 must be one state"),
        (stability_index, (HALO, 0), "period must be one number"),
        (stability_index, (HALO, 2.0), "x0 must return"),
        (stability_index, (MOON, PERIOD), "x0 must return"),
    ],
)
def test_bad_input_is_named(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
