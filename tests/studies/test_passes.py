"""Studies with moving stations and passes, and their plots."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import paperlib as pl
from paperlib import studies
from paperlib.plots import studies as plots
from paperlib.plots import style

STEPS = 8
SITES = np.column_stack([np.arange(STEPS), -2.0 * np.arange(STEPS)])
PASSES = np.array([1, 1, 0, 0, 0, 1, 0, 1], bool)
EACH = np.column_stack([PASSES, np.arange(STEPS) < 3])
TIMES, UNITS = 10.0 * np.arange(STEPS), plots.Units("s", "m", "m/s")


def walk(noise=None, **changes):
    """A random walk in a plane, whose offset from a moving site is read."""
    noise = 0.25 * np.eye(2) if noise is None else noise
    problem = studies.Problem(
        pl.Estimate([0, 0], np.eye(2)),
        pl.Dynamics(lambda x: x, np.eye(2), vectorized=True),
        pl.Sensor(lambda x, site: x - site, noise, vectorized=True),
        STEPS,
        sensor_args={"site": SITES},
    )
    return replace(problem, **changes)


def studied(problem, labels=("UKF",)):
    return studies.monte_carlo(problem, dict.fromkeys(labels, "UKF"), 10, workers=1)


@pytest.mark.parametrize("given", [{"site": SITES}, [{"site": site} for site in SITES]])
def test_each_step_is_read_from_its_own_site(given):
    truth, ys = walk(1e-20 * np.eye(2), sensor_args=given).simulate(3)
    np.testing.assert_allclose(ys, truth - SITES, atol=1e-8)


@pytest.mark.parametrize("mask", [PASSES, EACH, PASSES.tolist(), 1 * EACH, pd.Series(PASSES)])
def test_a_mask_blanks_readings_and_changes_nothing_else(mask):
    (truth, ys), (same, fewer) = walk().simulate(3), walk(visible=mask).simulate(3)
    np.testing.assert_array_equal(same, truth)
    np.testing.assert_array_equal(fewer, np.where(np.reshape(mask, (STEPS, -1)), ys, np.nan))


@pytest.mark.parametrize("mask", [PASSES, EACH, np.zeros(STEPS, bool)])
def test_a_study_with_passes_follows_the_riccati_recursion(mask):
    summary = studies.monte_carlo(walk(visible=mask), ["UKF"], 1000, workers=1)["UKF"]
    variance, expected = np.ones(2), []
    for seen in mask:
        variance = 1 / (1 / (variance + 1) + seen / 0.25)
        expected.append(np.sqrt(variance))
    np.testing.assert_allclose(summary.components.estimated, expected, rtol=1e-9)
    np.testing.assert_allclose(summary.components.rmse, expected, rtol=0.1)


def test_what_is_not_visible_needs_no_site_and_no_variance():
    given = [
        {"site": site, "R": np.diag(np.where(row, 0.25, np.nan))}
        for site, row in zip(SITES, EACH, strict=True)
    ]
    given = [own if row.any() else None for own, row in zip(given, EACH, strict=True)]
    sparse = studied(walk(lambda R: R, sensor_args=given, visible=EACH))["UKF"]
    full = studied(walk(visible=EACH))["UKF"]
    np.testing.assert_allclose(sparse.components.estimated, full.components.estimated)


def test_a_step_with_fewer_stations_is_padded():
    sensor = pl.Sensor(lambda x, m: x[..., :m], lambda m: np.eye(m), vectorized=True)
    problem = walk(sensor=sensor, sensor_args={"m": [1, 2] * 4})
    assert np.isnan(problem.simulate(1)[1][0]).tolist() == [[False, True], [False, False]] * 4
    assert studied(problem)["UKF"].lost == 0


def test_the_mask_is_copied():
    mask = PASSES.copy()
    problem = walk(visible=mask)
    mask[:] = False
    assert problem.visible.tolist() == PASSES.tolist()


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"visible": True}, "visible must"),
        ({"visible": PASSES[1:]}, "visible must"),
        ({"visible": EACH.T}, "visible must"),
        ({"visible": EACH[..., None]}, "visible must"),
        ({"visible": np.arange(STEPS)}, "visible must"),
        ({"visible": [None] * STEPS}, "visible must"),
        ({"visible": ["yes"] * STEPS}, "visible must"),
        ({"visible": np.ones((STEPS, 3), bool)}, "visible has 3 columns"),
        ({"visible": PASSES[:, None]}, "visible has 1 columns"),
        ({"sensor_args": {"site": SITES[1:]}}, "site has 7 entries"),
        ({"sensor_args": [{}]}, "sensor_args has 1 entries"),
        ({"sensor_args": SITES[:, 0] + 1}, "sensor_args must map"),
        ({"sensor_args": {"place": SITES}}, "place"),
    ],
)
def test_bad_input_is_named(changes, named):
    with pytest.raises((TypeError, ValueError), match=named):
        walk(**changes).simulate(1)


def shaded(ax):
    return [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in ax.patches]


@pytest.mark.parametrize(
    ("mask", "spans"),
    [
        (PASSES, [(-5, 15), (45, 55), (65, 75)]),
        (EACH, [(-5, 25), (45, 55), (65, 75)]),
        (np.ones(STEPS, bool), []),
        (None, []),
    ],
)
def test_the_plots_shade_the_passes(mask, spans):
    study = studied(walk(visible=mask, position=slice(0, 1), velocity=slice(1, 2)))
    figures = (
        plots.comparison(study, TIMES, UNITS),
        plots.consistency("UKF", study["UKF"], TIMES, UNITS),
    )
    assert [shaded(ax) for figure in figures for ax in figure.axes] == [spans] * 5


def test_the_plots_follow_the_problems_own_components():
    study = studied(walk())  # two positions, and no velocity
    labels = [ax.get_ylabel() for ax in plots.comparison(study, TIMES, UNITS).axes]
    assert labels == ["position σ (m)", "position σ / the UKF's"]
    study = studied(walk(position=slice(1, 2), velocity=slice(0, 1)))
    left, right = plots.consistency("UKF", study["UKF"], TIMES, UNITS).axes
    assert (left.get_ylabel(), right.get_ylabel()) == ("$x$ error (m)", "$v_x$ error (m/s)")
    np.testing.assert_allclose(left.lines[1].get_ydata(), 3 * study["UKF"].position.estimated)


def test_each_label_has_its_own_style_and_markers_take_turns_beneath_the_lines():
    labels = ["mine", "UKF", "yours", "QUKF", *"abcdef"]
    drawn = plots.comparison(studied(walk(), labels), TIMES, UNITS).axes[0].lines
    lines, markers = drawn[::2], drawn[1::2]
    assert len({line.get_color() for line in lines}) == len(labels)
    assert len({each.get_marker() for each in markers}) == len(labels)
    assert len({each.get_markevery() for each in markers}) == len(labels)
    assert lines[3].get_color() == style.line("QUKF")["color"]
    assert max(each.zorder for each in markers) < min(line.zorder for line in lines)
    looks = style.lines([f"filter {k}" for k in range(100)]).values()
    assert len({(look["color"], look["marker"]) for look in looks}) == 100


def test_one_components_noise_is_drawn_afresh_for_each_component():
    sensor = pl.Sensor(lambda x: [0, 0], 4)  # as the density filter allows
    problem = studies.Problem(pl.Estimate(0, 1), pl.Dynamics(np.copy), sensor, steps=20)
    errors = problem.simulate(100)[1].reshape(-1, 2)
    np.testing.assert_allclose(np.cov(errors.T), 4 * np.eye(2), atol=0.4)
