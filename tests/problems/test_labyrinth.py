"""The measured-data problem: its reader, its calibration, and the gain on the real log."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from paperlib.problems import labyrinth


@pytest.fixture
def made_up(tmp_path):
    """A robot on a circle of radius 1 m, with exact ranges of scale 1.1 and bias id / 10."""
    lines = []
    for k in range(1, 201):
        t, anchor = k / 10, k % 2
        x, y = np.sin(t / 2), 1 - np.cos(t / 2)
        reading = 1.1 * np.hypot(x - 3 * anchor, y + 1) + anchor / 10
        lines += [f"range2 {t} {reading} 0.1 {3 * anchor} -1 {anchor}", f"gt2 {t} {x} {y}"]
        lines += [f"odom2diff {t} 0.45 0.55 0 0.1 0.01 0.01 0.01"]
    path = tmp_path / "log.txt"
    path.write_text("\r\n".join(lines), encoding="utf-8-sig")
    return path


def test_the_calibration_and_the_filter_recover_a_known_log(made_up):
    log = labyrinth.load(made_up)
    fit = labyrinth.Calibration(log)
    assert (fit.scale, *fit.bias.values()) == pytest.approx((1.1, 0, 0.1))
    track = fit.track(log, "UKF", labyrinth.Tuning(0.001, 0.001, 0))
    assert_allclose(track.mean[-50:, :2], log.truth[-50:], atol=1e-3)


def test_a_missing_or_cut_file_is_refused(made_up):
    with pytest.raises(FileNotFoundError, match="make data"):
        labyrinth.load(made_up.with_name("other.txt"))
    made_up.write_bytes(made_up.read_bytes()[:-60])
    with pytest.raises(ValueError, match="not the Labyrinth data"):
        labyrinth.load(made_up)


def test_the_quadratic_filter_gains_a_tenth_on_the_second_half(labyrinth_data):
    log = labyrinth.load(labyrinth_data)
    half = len(log.time) // 2
    fit = labyrinth.Calibration(log.first(half))
    tracks = (fit.track(log, name, fit.tune(name)) for name in ("UKF", "QCUKF-4"))
    linear, quadratic = (labyrinth.position_errors(t, log)[0][half:].mean() for t in tracks)
    assert np.sqrt(quadratic / linear) <= 0.9
