"""`pl.plot` draws the right numbers, whatever the track."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import paperlib as pl
from paperlib.plots import own, safeguards

WALK = pl.Dynamics(np.copy, 0.01 * np.eye(2), vectorized=True)
BOTH = pl.Sensor(np.copy, np.eye(2), vectorized=True)
PRIOR = pl.Estimate([0, 0], np.eye(2))
KF = pl.Filter("UKF", WALK, BOTH, gate=5)


@pytest.fixture(autouse=True)
def _closed():
    yield
    pyplot.close("all")


def simulated(*shape):
    rng = np.random.default_rng(0)
    truth = rng.normal(0, 0.1, (*shape, 2)).cumsum(axis=-2)
    return truth, truth + rng.normal(size=truth.shape)


def panels(figure, label):
    return [axes for axes in figure.axes if axes.get_ylabel().startswith(label)]


def band(axes, step):
    corners = axes.collections[0].get_paths()[0].vertices
    heights = corners[corners[:, 0] == step, 1]
    return heights.min(), heights.max()


def test_states_errors_and_statistics_are_those_of_the_track():
    truth, ys = simulated(200)
    ys[50], ys[60, 0] = 100, np.nan
    track = KF.run(PRIOR, ys)
    figure, error = pl.plot(track, pd.DataFrame(truth)), track.mean - truth

    state = panels(figure, "state 1")[0]
    assert_allclose([line.get_ydata() for line in state.lines], [track.mean[:, 1], truth[:, 1]])
    assert_allclose(
        band(state, 9), track.mean[9, 1] + np.array([-2, 2]) * track.cov[9, 1, 1] ** 0.5
    )
    assert_allclose(panels(figure, "its error")[0].lines[0].get_ydata(), error[:, 0])
    assert list(panels(figure, "innovation 0")[0].lines[1].get_xdata()) == [50]

    nis = panels(figure, "NIS")[0]
    shown = dict(zip(*nis.lines[0].get_data(), strict=True))
    assert 50 not in shown
    assert_allclose([shown[9], shown[60]], [track.nis[9] / 2, track.nis[60]])
    assert_allclose(band(nis, 0), stats.chi2(2).ppf([0.025, 0.975]) / 2)
    nees = np.einsum("ki,kij,kj->k", error, np.linalg.inv(track.cov), error)
    assert_allclose(panels(figure, "NEES")[0].lines[0].get_ydata(), nees / 2)


def test_correlated_errors_show_in_the_autocorrelation_of_their_component():
    noise = np.random.default_rng(1).normal(size=(4001, 2))
    ys = np.c_[noise[1:, 0], (noise[1:, 1] + noise[:-1, 1]) / 2**0.5]
    ys[::7] = np.nan
    track = pl.Filter("UKF", pl.Dynamics(np.copy), BOTH).run(pl.Estimate([0, 0], 0), ys)
    white, moving_average = (a.lines[0].get_ydata() for a in panels(pl.plot(track), "autocorr"))
    assert_allclose([white[:2], moving_average[:2]], [[0, 0], [0.5, 0]], atol=0.05)


def test_a_batch_pools_its_runs_and_draws_one_that_did_not_fail():
    truth, ys = simulated(20, 30)
    sensor = pl.Sensor(lambda x: np.where(x < 50, x, np.nan), np.eye(2), vectorized=True)
    starts = pl.Estimate(np.r_[[[99, 99]], np.zeros((19, 2))], np.eye(2))
    track = pl.Filter("UKF", WALK, sensor).run(starts, ys)
    figure = pl.plot(track, truth)
    assert "run 1 of 20" in figure.get_suptitle() and "failed: 1" in figure.get_suptitle()
    assert_allclose(panels(figure, "NIS")[0].lines[0].get_ydata(), track.nis[1:].mean(axis=0) / 2)


def test_a_truth_known_in_part_and_an_angle():
    turning = pl.Dynamics(np.copy, 0.01 * np.eye(2), angles=[0])
    truth, ys = simulated(40)
    track = pl.Filter("UKF", turning, pl.Sensor(np.copy, np.eye(2), angles=[0])).run(PRIOR, ys)
    nees = (track.mean[:, 0] - truth[:, 0]) ** 2 / track.cov[:, 0, 0]
    figure = pl.plot(track, truth + np.array([2 * np.pi, np.nan]))
    assert_allclose(panels(figure, "NEES")[0].lines[0].get_ydata(), np.maximum(nees, 1e-4))
    assert len(panels(figure, "its σ")) == len(panels(figure, "its error")) == 1


GLINT = pl.noise.GaussianMixture([0.9, 0.1], [0, 0], [0.04, 9])


@pytest.mark.parametrize("law", [stats.cauchy(), stats.t(2.2), GLINT, stats.lognorm(1)])
@pytest.mark.parametrize("stretch", [1, 3, 1 / 3])
def test_heavy_tails_are_judged_by_the_filters_own_density(law, stretch):
    truth = simulated(4, 100)[0]
    ys = truth + stretch * pl.noise.as_noise(law).sample(truth.size, 0).reshape(truth.shape)
    track = pl.DensityFilter(WALK, pl.Sensor(np.copy, law, vectorized=True)).run(PRIOR, ys)
    title = panels(pl.plot(track), "NIS")[0].get_title()
    assert title.endswith("density fits" if stretch == 1 else "does not fit")
    assert "mean" not in title


def test_heavy_tails_that_the_filter_was_not_told_of_still_show():
    truth = simulated(200)[0]
    ys = truth + np.random.default_rng(0).standard_cauchy(truth.shape)
    for kf in pl.Filter("UKF", WALK, BOTH), pl.DensityFilter(WALK, BOTH):
        track = kf.run(PRIOR, ys)
        assert f"mean {track.nis.mean() / 2:.2f}" in panels(pl.plot(track), "NIS")[0].get_title()
        assert track.nis.mean() > 20


def test_restarts_are_marked_and_counted(monkeypatch):
    track = KF.run(PRIOR, simulated(40)[1])
    assert "restart" not in pl.plot(track).get_suptitle()
    monkeypatch.setattr(pl.Track, "restarted", np.isin(np.arange(40), [7, 30]))
    figure = pl.plot(track)
    marks = panels(figure, "state 0")[0].collections[-1].get_segments()
    assert [mark[0, 0] for mark in marks] == [7, 30]
    assert "2 restarts" in figure.get_suptitle()
    assert "restart" in [text.get_text() for text in figure.legends[0].texts]


def test_a_real_jump_is_marked_where_the_filter_restarts():
    ys = simulated(60)[1] + 50 * (np.arange(60) >= 30)[:, None]
    track = pl.DensityFilter(WALK, pl.Sensor(np.copy, stats.t(3))).run(PRIOR, ys)
    (mark,) = panels(pl.plot(track), "state 0")[0].collections[-1].get_segments()
    assert 30 < mark[0, 0] < 45 and track.restarted[int(mark[0, 0])]


def test_a_batch_counts_the_restarts_that_it_does_not_draw():
    ys = simulated(3, 60)[1]
    ys[1:, 30:] += 50
    track = pl.DensityFilter(WALK, pl.Sensor(np.copy, GLINT, vectorized=True)).run(PRIOR, ys)
    assert "runs that restarted: 2" in pl.plot(track).get_suptitle()


def awkward():
    ys, wide = simulated(12)[1], pl.Sensor(np.copy, np.eye(20))
    yield "one step", KF.run(PRIOR, ys[:1])
    yield "no readings", KF.run(PRIOR, [None] * 3)
    yield "smoothed", pl.smooth(KF, KF.run(PRIOR, ys))
    yield "density", pl.DensityFilter(WALK, pl.Sensor(np.copy, stats.cauchy())).run(PRIOR, ys)
    exact = pl.Filter("UKF", pl.Dynamics(np.copy), pl.Sensor(np.copy, 0.0))
    yield "exact", exact.run(pl.Estimate(1, 0), [1.0] * 8)
    large = pl.Filter("UKF", pl.Dynamics(np.copy), wide)
    yield "large", large.run(pl.Estimate(np.zeros(20), np.eye(20)), np.ones((5, 20)))


@pytest.mark.parametrize("place", range(6))
def test_awkward_tracks_are_drawn_without_a_warning(place):
    name, track = list(awkward())[place]
    figure = pl.plot(track, np.ones(track.mean.shape))
    figure.savefig(io.BytesIO(), dpi=20)
    assert ("the first 9 of 20 states" in figure.get_suptitle()) == (name == "large")


def test_bad_input_is_named():
    track = KF.run(PRIOR, simulated(5)[1])
    with pytest.raises(ValueError, match=r"truth must have the shape.*\(5, 2\).*NaN"):
        pl.plot(track, np.zeros((2, 5)))
    with pytest.raises(TypeError, match="track"):
        pl.plot(PRIOR)
    with pytest.raises(ValueError, match="no steps"):
        pl.plot(track[:0])
    assert not pyplot.get_fignums()


def test_matplotlib_is_not_loaded_before_the_call():
    script = "import sys; from paperlib import plot; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_the_figures_that_only_earlier_chapters_use_still_draw_their_data():
    values = np.linspace(-1, 3, 50)
    bulk, tails = own.residuals(values, "m").axes
    grid, density = bulk.lines[0].get_data()
    assert np.allclose(density, stats.norm.pdf(grid, values.mean(), values.std()))
    assert (bulk.get_xlabel(), tails.get_yscale()) == ("residual (m)", "log")

    curves = [values, values**2, values / 2, values / 3]
    for given in curves[:3], curves:
        lines = [line for ax in safeguards.response(values, *given).axes for line in ax.lines]
        assert np.array_equal([line.get_ydata() for line in lines], given)


def test_the_left_panels_come_in_the_documented_order():
    figure = pl.plot(KF.run(PRIOR, simulated(20)[1]))
    labels = [axes.get_ylabel() for axes in figure.axes[::2]]
    assert labels[:4] == ["state 0", "state 1", "innovation 0", "innovation 1"]


def test_only_a_rejected_component_is_crossed():
    ys = simulated(20)[1]
    ys[10, 1] = 100
    sensor = pl.Sensor(np.copy, pl.noise.Gaussian(1).iid(2))
    figure = pl.plot(pl.DensityFilter(WALK, sensor, gate=5).run(PRIOR, ys))
    good, bad = panels(figure, "innovation")
    assert len(good.lines) == 1 and list(bad.lines[1].get_xdata()) == [10]
