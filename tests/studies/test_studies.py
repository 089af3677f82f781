"""A study's sums against the runs themselves, and the same result wherever it runs."""

import os
import subprocess
import sys
import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest

import paperlib as pl
from paperlib import studies


def cart(**changes):
    """Position and velocity, with lambdas for models and a limit that some runs pass."""
    dynamics = pl.Dynamics(lambda x: x @ [[1, 0], [0.5, 1]], np.diag([0, 0.1]), vectorized=True)
    skewed = pl.noise.Discrete([1, -3], [0.75, 0.25])
    sensor = pl.Sensor(lambda x: x[..., :1], skewed, vectorized=True)
    prior = pl.Estimate([0, 1], np.eye(2))
    problem = studies.Problem(prior, dynamics, sensor, 6, {}, slice(0, 1), slice(1, 2), 2.0)
    return replace(problem, **changes)


def assert_same(a, b):
    assert list(a) == list(b)
    for label in a:
        for name in "errors", "lost_runs", "nees", "components", "rmse_with_lost":
            np.testing.assert_array_equal(getattr(a[label], name), getattr(b[label], name))


@pytest.mark.parametrize("at_end", [False, True])
def test_a_summary_equals_statistics_of_the_whole_runs(at_end):
    problem = cart(lost_at_end=at_end)
    summary = studies.monte_carlo(problem, ["QUKF"], 333, seed=4, workers=1)["QUKF"]
    truth, ys = problem.simulate(333, seed=4)
    track = problem.filter("QUKF").run(problem.prior, ys)
    errors = track.mean - truth
    kept = (np.abs(errors[:, -1 if at_end else 0 :, 0]) <= 2).all(axis=1)
    assert summary.runs == 333 and 0 < summary.lost == np.sum(~kept)
    e, cov = errors[kept], track.cov[kept]
    for found, expected in [
        (summary.lost_runs, np.flatnonzero(~kept)),
        (summary.errors, errors[:100]),
        (summary.mean_error, e.mean(axis=0)),
        (summary.components.effective, e.std(axis=0, ddof=1)),
        (summary.position.estimated, np.sqrt(cov[..., 0, 0].mean(axis=0))),
        (summary.velocity.rmse, np.sqrt(np.mean(e[..., 1] ** 2, axis=0))),
        (summary.distance, np.abs(e[..., 0]).mean(axis=0)),
        (summary.rmse_with_lost, np.sqrt(np.mean(errors[..., 0] ** 2, axis=0))),
        (summary.nees, np.einsum("rsi,rsij,rsj->rs", e, np.linalg.inv(cov), e).mean(axis=0)),
        (summary.guarded, track.guarded[kept].mean()),
    ]:
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def test_the_jackknife_leaves_out_whole_groups_with_their_lost_runs():
    problem = cart()
    summary = studies.monte_carlo(problem, ["UKF"], 77, workers=1)["UKF"]
    kept, groups = ~np.isin(np.arange(77), summary.lost_runs), np.arange(77) * 50 // 77
    for group in range(50):
        expected = summary.errors[kept & (groups != group)].mean(axis=0)
        np.testing.assert_allclose(summary._without(group).mean_error, expected, atol=1e-12)


def test_a_filter_compared_with_itself_and_with_other_runs():
    a, b = studies.monte_carlo(cart(), {"a": "UKF", "b": "UKF"}, 200, workers=1).values()
    found = studies.compare(a, b)
    assert found["sigma"] == {"value": 1, "low": 1, "high": 1}
    assert found["lost_rate"]["value"] == 0 and found["lost_rate"]["high"] < a.lost_rate.low
    with pytest.raises(ValueError, match="seed"):
        studies.compare(a, studies.monte_carlo(cart(), ["UKF"], 200, seed=1, workers=1)["UKF"])


def test_failed_runs_are_lost_and_leave_the_others_alone():
    problem = cart(lost_beyond=np.inf)

    def study(limit):
        h = lambda x: np.where(x[..., :1] > limit, np.nan, x[..., :1])  # noqa: E731
        kf = pl.Filter("UKF", problem.dynamics, pl.Sensor(h, 3.0, vectorized=True))
        return studies.monte_carlo(problem, {"kf": kf}, 100, workers=1)["kf"]

    some, every = study(8), study(-np.inf)
    assert 0 < some.failed == some.lost < 100 and np.isfinite(some.mean_nees)
    assert every.lost == 100 and np.isnan(studies.scores(every)["sigma"]["value"])


def test_angles_arguments_and_noise_that_change_by_step():
    turn = pl.Dynamics(
        lambda x, dt: (x + dt) % (2 * np.pi), lambda dt: 0.01 * dt, angles=[0], vectorized=True
    )
    compass = pl.Sensor(lambda x, v: x + v, 0.04, additive=False, angles=[0], vectorized=True)
    problem = studies.Problem(pl.Estimate(0, 0.01), turn, compass, 3, {"dt": [1, 2 * np.pi - 1, 4]})
    summary = studies.monte_carlo(problem, ["AUKF"], 1000, workers=1)["AUKF"]
    low, high = studies.nees_bounds(1, 1000, 0.999)
    assert (low < summary.nees).all() and (summary.nees < high).all()


def test_a_run_is_the_same_in_any_company():
    for whole, part in zip(cart().simulate(9, 3), cart().simulate(range(5, 7), 3), strict=True):
        np.testing.assert_allclose(whole[5:7], part, rtol=1e-14)


@pytest.mark.parametrize(("workers", "chunk"), [(1, 1), (1, 999), (2, None), (2, 70), (None, 100)])
def test_workers_and_chunks_change_nothing(workers, chunk):
    expected = studies.monte_carlo(cart(), ["UKF", "QUKF"], 301, workers=1)
    found = studies.monte_carlo(cart(), ["UKF", "QUKF"], 301, workers=workers, chunk=chunk)
    assert_same(found, expected)


def test_warnings_and_errors_come_back_from_workers():
    parent = os.getpid()

    def moody(complain):
        def h(x):
            if os.getpid() != parent:
                complain(f"threads: {os.environ['OPENBLAS_NUM_THREADS']}")
            return x[..., :1]

        return cart(sensor=pl.Sensor(h, 1.0, vectorized=True))

    with pytest.warns(UserWarning, match="threads: 1"):
        studies.monte_carlo(moody(warnings.warn), ["UKF"], 100, workers=2)
    with pytest.raises(ValueError, match="threads: 1"):
        studies.monte_carlo(moody(float), ["UKF"], 100, workers=2)


def test_a_script_needs_no_main_guard_and_stays_quiet(tmp_path):
    (tmp_path / "study.py").write_text(
        "import paperlib as pl\n"
        "from paperlib import studies\n"
        "f, h = pl.Dynamics(lambda x: x), pl.Sensor(lambda x: x, 1)\n"
        "problem = studies.Problem(pl.Estimate(0, 1), f, h, 2)\n"
        "print(studies.monte_carlo(problem, ['UKF'], 100, workers=2)['UKF'].runs)\n"
    )
    command, env = [sys.executable, "-Werror", "study.py"], os.environ | {"PAPERLIB_PROGRESS": ""}
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("100\n", "")


def test_progress_goes_to_the_named_file(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PAPERLIB_PROGRESS", str(tmp_path / "bar"))
    studies.monte_carlo(cart(), ["UKF"], 64, workers=1)
    assert "/64" in (tmp_path / "bar").read_text("utf-8") and not capsys.readouterr().err


def test_memory_does_not_grow_with_the_runs():
    problem, peaks = cart(lost_beyond=np.inf), []
    for runs in 2, 2_000, 20_000:  # the first compiles
        tracemalloc.start()
        studies.monte_carlo(problem, ["UKF"], runs, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_dask_gives_the_same_result_though_a_worker_stops(tmp_path):
    distributed = pytest.importorskip("distributed")
    problem, mark = cart(), tmp_path / "stopped"
    kf, parent = problem.filter("QUKF"), os.getpid()
    fatal = problem.simulate(range(190, 191))[1][0]

    class Fragile:
        """Ends the first worker that meets run 190."""

        def run(self, prior, ys):
            if os.getpid() != parent and not mark.exists() and np.allclose(ys[0], fatal):
                mark.touch()
                os._exit(1)
            return kf.run(prior, ys)

    expected = studies.monte_carlo(problem, {"kf": kf}, 301, workers=1)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert_same(studies.monte_carlo(problem, {"kf": Fragile()}, 301, client=client), expected)
        assert mark.exists()
        address = cluster.scheduler_address
        found = studies.monte_carlo(problem, {"kf": kf}, 301, client=address, chunk=100)
        assert_same(found, expected)
        client.wait_for_workers(2)  # let the replacement start before the cluster closes


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"problem": None}, "problem"),
        ({"filters": []}, "filters"),
        ({"filters": [cart().filter("UKF")]}, "mapping"),
        ({"filters": {"a": 3}}, "run method"),
        ({"filters": ["KF"]}, "not a filter"),
        ({"runs": 1}, "runs"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"chunk": 0.5}, "chunk"),
        ({"client": 3}, "client"),
        ({"client": 3, "workers": 2}, "leave it out"),
    ],
)
def test_bad_input_is_named(changes, named):
    with pytest.raises((TypeError, ValueError), match=named):
        studies.monte_carlo(**{"problem": cart(), "filters": ["UKF"], "runs": 10} | changes)


@pytest.mark.parametrize(
    "change", [{"steps": 0}, {"prior": [0, 1]}, {"position": slice(4, 5)}, {"lost_beyond": np.nan}]
)
def test_a_bad_problem_is_named(change):
    with pytest.raises((TypeError, ValueError), match=next(iter(change))):
        cart(**change)
