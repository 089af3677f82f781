"""The two orbit problems: their models, their simulation and their headline results."""

import json

import numpy as np
import pytest
from scipy.linalg import expm

from benchmarks import lost_runs
from paperlib import studies
from paperlib.problems import cr3bp, relative, three_body


def bare(problem, names, runs):
    filters = {name: problem.filter(name, guard=False) for name in names}
    return studies.monte_carlo(problem, filters, runs, workers=1).values()


@pytest.mark.parametrize("dt", [0.0, 60.0, -500.0, 10_800.0])
def test_the_transition_matrix_is_the_exponential(dt):
    w, rates = relative.MEAN_MOTION, np.eye(6, k=3)
    rates[3, 0], rates[3, 4], rates[4, 3], rates[5, 2] = 3 * w**2, 2 * w, -2 * w, -(w**2)
    np.testing.assert_allclose(relative.transition(dt), expm(rates * dt), rtol=1e-9, atol=1e-12)


def test_the_qukf_beats_the_ukf_on_relative_motion():
    problem = relative.problem()
    ukf, qukf = bare(problem, ["UKF", "QUKF"], 1000)
    assert ukf.lost == qukf.lost == 0
    assert qukf.position.effective.mean() <= 0.68 * ukf.position.effective.mean()
    assert 4.5 < qukf.mean_nees < 7
    assert (qukf.position.estimated > relative.floor(problem)).all()


def test_the_floor_is_what_exact_angles_leave():
    problem = relative.problem(noise_scale=1e-4)
    path = np.array([relative.move(problem.prior.mean, 60.0 * k) for k in range(1, 181)])
    track = problem.filter("UKF").run(problem.prior, relative.angles(path))
    sigma = np.sqrt(np.trace(track.cov[:, :3, :3], axis1=1, axis2=2))
    np.testing.assert_allclose(sigma[30:], relative.floor(problem)[30:], rtol=0.01)


def test_range_rate_is_the_rate_of_the_range():
    before, now, after = three_body.range_and_rate(
        np.array([cr3bp.flow(cr3bp.HALO, 0.7 + t) for t in (-1e-5, 0, 1e-5)])
    )
    assert now[1] == pytest.approx((after[0] - before[0]) / 2e-5, rel=1e-6)


def test_range_and_rate_takes_any_layout_and_refuses_another_size():
    states = np.random.default_rng(0).normal(size=(6, 37, 2)).T
    distance = np.linalg.norm(states[..., :3], axis=-1)
    rate = np.sum(states[..., :3] * states[..., 3:], axis=-1) / distance
    np.testing.assert_allclose(three_body.range_and_rate(states), np.stack([distance, rate], -1))
    assert three_body.range_and_rate([3, 4, 0, 5, 0, 0]).tolist() == [5, 3]
    with pytest.raises(ValueError, match="x must hold states of 6"):
        three_body.range_and_rate(np.ones((2, 3)))


def test_the_three_body_runs_have_the_stated_noise():
    truth, ys = three_body.problem(noise_scale=2).simulate(200)
    kicks = truth[:, 1:] - cr3bp.flow(truth[:, :-1], three_body.STEP)
    np.testing.assert_allclose(kicks.var(axis=(0, 1)), [0] * 3 + [1e-7] * 3, rtol=0.06)
    errors = ys - three_body.range_and_rate(truth)
    np.testing.assert_allclose(errors.std(axis=(0, 1)), 2e-3, rtol=0.03)


def test_the_quadratic_cut_filter_beats_the_linear_one_on_the_halo_orbit():
    linear, quadratic = bare(three_body.problem(), ["CUKF-4", "QCUKF-4"], 300)
    assert quadratic.lost == 0 and 5 < quadratic.mean_nees < 7
    assert studies.compare(quadratic, linear)["distance"]["high"] < 1


@pytest.mark.parametrize("module", [relative, three_body])
@pytest.mark.parametrize("scale", [0, -1, np.nan, "1"])
def test_a_bad_noise_scale_is_named(module, scale):
    with pytest.raises(ValueError, match="noise_scale"):
        module.problem(scale)


def test_the_count_of_lost_runs_is_written(tmp_path, capsys):
    out = tmp_path / "lost.json"
    lost_runs.main(["--runs=40", "--filters", "QAUKF", "--workers=1", f"--out={out}"])
    results = json.loads(out.read_text())
    (expected,) = bare(three_body.problem(), ["QAUKF"], 40)
    assert (results["format"], results["runs"]) == (1, 40)
    assert results["bare"]["QAUKF"]["lost"] == expected.lost > results["guarded"]["QAUKF"]["lost"]
    assert "QAUKF" in capsys.readouterr().out
