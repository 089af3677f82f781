"""Noise learned from readings alone, against the noise that made them."""

import dataclasses
import functools

import numpy as np
import pytest
from scipy import signal, stats

import paperlib as pl
from apparatus.field import RANGING, score
from kalman import same
from paperlib.extras.learning import checks, replay, rounds
from paperlib.extras.whiteness import strong_correlation, winsorised

WALK, PRIOR = pl.Dynamics(same, 0.01, vectorized=True), pl.Estimate(0, 1)


def with_noise(problem, noise):
    return dataclasses.replace(problem, sensor=pl.Sensor(problem.sensor.h, noise, vectorized=True))


def rmse(problem, runs):
    return score(problem, pl.DensityFilter(problem.dynamics, problem.sensor), *runs).rmse


def walks(noise, runs=20, steps=50):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(runs, 1, 1)) + rng.normal(0, 0.1, (runs, steps, 1)).cumsum(axis=1)
    noise = pl.noise.as_noise(noise)
    return truth + noise.sample(runs * steps, rng).reshape(runs, steps, -1)


@pytest.mark.parametrize("name", [*RANGING, "Gaussian"])
def test_500_steps_give_nearly_the_true_noises_accuracy(name):
    problem = RANGING[name].problem if name in RANGING else RANGING["glint"].problem
    problem = problem if name in RANGING else with_noise(problem, 0.3 * np.eye(4))
    rough = with_noise(problem, np.eye(4)).filter("UKF")
    noise = pl.learn_noise(rough, problem.prior, problem.simulate(10, 1)[1], **problem.args)
    runs = problem.simulate(60)
    ratio = rmse(with_noise(problem, noise), runs) / rmse(problem, runs)
    assert ratio < (1.15 if name in RANGING else 1.02)

    kept = with_noise(problem, eval(repr(noise), {"pl": pl}))
    cubic, ukf = (
        score(kept, kept.filter("CCUKF-6"), *runs),
        score(kept, problem.filter("UKF"), *runs),
    )
    assert cubic.rmse < 1.02 * ukf.rmse


def test_each_component_may_have_its_own():
    ys = walks(pl.noise.Independent(0.04, stats.laplace(scale=2)))
    kf = pl.Filter("UKF", WALK, pl.Sensor(lambda x: x.repeat(2, -1), np.eye(2), vectorized=True))
    noise = pl.learn_noise(kf, PRIOR, ys, shared=False)
    assert noise.cov.diagonal() == pytest.approx([0.04, 8], rel=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_a_range_and_a_bearing_are_not_pooled(seed):
    def radar(x):
        return np.stack([np.hypot(x[..., 0], x[..., 1]), np.arctan2(x[..., 1], x[..., 0])], -1)

    kicks, errors = np.random.default_rng(seed).normal(size=(2, 200, 2))
    ys = radar(np.add([1000, 500], kicks.cumsum(axis=0))) + errors * [5, 0.01]
    sensor = pl.Sensor(radar, np.eye(2), angles=[1], vectorized=True)
    kf = pl.Filter("UKF", pl.Dynamics(same, np.eye(2), vectorized=True), sensor)
    noise = pl.learn_noise(kf, pl.Estimate([1000, 500], 100 * np.eye(2)), ys)
    assert np.sqrt(noise.cov.diagonal()) == pytest.approx([5, 0.01], rel=0.15)


@pytest.mark.parametrize(("sigma", "offset"), [(0.5, 0), (1, 0), (0.5, 1)])
def test_gauges_share_a_noise_only_if_they_are_alike(sigma, offset):
    ys = walks(pl.noise.Gaussian(np.diag([0.25, sigma**2]), [0, offset]), 6)
    first, second = pl.learn_noise(ukf(np.eye(2), m=2), PRIOR, ys).blocks
    assert (first is second) == ((sigma, offset) == (0.5, 0))
    assert (first.cov[0, 0], second.cov[0, 0]) == pytest.approx((0.25, sigma**2), rel=0.25)
    assert second.mean - first.mean == pytest.approx(offset, abs=0.15)


def test_unlike_components_that_must_share_a_noise_are_named():
    ys = walks(np.diag([0.01, 1, 1]), 4)
    ys[..., 2] = np.nan
    with pytest.warns(UserWarning, match="residuals differ, but they share one noise"):
        pl.learn_noise(ukf(np.eye(3), m=3), PRIOR, ys)


@pytest.mark.parametrize("guess", [1e-3, 0.1])
def test_the_process_noise_is_scaled(guess):
    dynamics = pl.Dynamics(same, lambda dt: guess * dt, vectorized=True)
    kf = pl.Filter("UKF", dynamics, pl.Sensor(same, 1, vectorized=True))
    noise, factor = pl.learn_noise(kf, PRIOR, walks(0.04, 40), dt=1.0, scale_process=True)
    assert (guess * factor, noise.cov[0, 0]) == pytest.approx((0.01, 0.04), rel=0.2)


def test_it_takes_gaps_arguments_ragged_rows_and_other_sensors():
    ys = walks(pl.noise.Gaussian(0.25 * np.eye(3)), 1, 240)[0]
    sizes = np.arange(240) % 4
    rows = [y[:k] if k else 10 * y[0] for y, k in zip(ys, sizes, strict=True)]
    rows[5] = None
    sensor = pl.Sensor(lambda x, k: x.repeat(k, -1), lambda k, r: r * np.eye(k), vectorized=True)
    other = pl.Sensor(lambda x: 10 * x, 25, vectorized=True)
    noise = pl.learn_noise(
        pl.Filter("UKF", WALK, sensor),
        PRIOR,
        rows,
        sensor=[None if k else other for k in sizes],
        sensor_args=[{"k": k, "r": 2} if k else {} for k in sizes],
    )
    assert noise.cov == pytest.approx(np.array([[0.25]]), rel=0.25)


def test_it_says_when_the_data_are_too_few_or_it_has_not_converged(monkeypatch, tmp_path):
    kf = pl.Filter("UKF", WALK, pl.Sensor(same, 1, vectorized=True))
    with pytest.raises(ValueError, match=r"5 readings.*too few"):
        pl.learn_noise(kf, PRIOR, walks(1, 1, 5))
    with pytest.warns(UserWarning, match="40 readings are too few"):
        pl.learn_noise(kf, PRIOR, walks(1, 1, 40))
    monkeypatch.setattr(rounds, "_ROUNDS", 1)
    monkeypatch.setenv("PAPERLIB_PROGRESS", str(tmp_path / "bar"))
    with pytest.warns(UserWarning, match="not converged"):
        pl.learn_noise(kf, PRIOR, walks(1))
    assert "round" in (tmp_path / "bar").read_text()


def direct(noise, Q=0.01, m=1, kind=pl.DensityFilter):
    """A filter for a random walk that m gauges read directly."""
    sensor = pl.Sensor(lambda x: x.repeat(m, -1), noise, vectorized=True)
    return kind(pl.Dynamics(same, Q, vectorized=True), sensor)


def ukf(*args, **options):
    return direct(*args, **options, kind=functools.partial(pl.Filter, "UKF"))


def walk(sigma, steps, runs=1):
    """A walk from 0 and standard normal errors, (runs, steps, 1)."""
    kicks, errors = np.random.default_rng(0).normal(size=(2, runs, steps, 1))
    return sigma * kicks.cumsum(axis=1), errors


@pytest.mark.parametrize(("step", "offset"), [(1, 0), (0.7, 0.13)])
def test_rounded_readings_do_as_well_as_with_the_ukf(step, offset):
    truth, errors = walk(0.05, 400)
    ys = offset + step * np.round((truth + 0.3 * errors - offset) / step)
    rough = ukf(0.09 + step**2 / 12, 0.05**2)
    track = direct(pl.learn_noise(rough, PRIOR, ys), 0.05**2).run(PRIOR, ys)
    squares = (track.mean - truth) ** 2
    assert squares.mean() < 1.1 * np.mean((rough.run(PRIOR, ys).mean - truth) ** 2)
    assert 0.6 < np.mean(squares / track.cov[..., 0]) < 1.6


def nearly_rounded(ys, change):
    rng, k = np.random.default_rng(1), np.arange(len(ys))
    return {
        "drift": ys + 0.01 * np.sin(k / 30),
        "wide drift": ys + 0.1 * np.sin(k / 30),
        "filled in": np.where(k % 150 == 50, ys.mean(), ys),
        "jitter": ys + rng.normal(0, 0.03, len(ys)),
        "outliers": ys + rng.normal(0, np.where(k % 25 == 7, 20, 0.01)),
    }[change]


@pytest.mark.parametrize("change", ["drift", "wide drift", "filled in", "jitter", "outliers"])
def test_nearly_rounded_readings_do_as_well_as_rounded_ones(change):
    truth, errors = (each.ravel() for each in walk(0.05, 400))
    rounded, rough = np.round(truth + 0.3 * errors), ukf(0.09 + 1 / 12, 0.05**2)
    ys = nearly_rounded(rounded, change)
    track = direct(pl.learn_noise(rough, PRIOR, ys), 0.05**2).run(PRIOR, ys)
    squares = (track.mean[:, 0] - truth) ** 2
    assert squares.mean() < 1.4 * np.mean((rough.run(PRIOR, rounded).mean[:, 0] - truth) ** 2)
    assert 0.6 < np.mean(squares / track.cov[:, 0, 0]) < 1.6


def test_rounding_with_no_noise_before_it_gives_no_narrow_peak():
    """Its errors do last from step to step, so the warning is due."""
    ys = nearly_rounded(np.round(walk(0.05, 400)[0].ravel()), "drift")
    with pytest.warns(UserWarning, match="autocorrelation"):
        noise = pl.learn_noise(ukf(1, 0.05**2), PRIOR, ys)
    assert noise.covs.min() > 0.25**2


def test_narrow_peaks_that_are_the_sensors_own_stay_narrow():
    peaks = pl.noise.GaussianMixture([0.5, 0.5], [-1, 1], [0.01, 0.01])
    assert pl.learn_noise(ukf(1), PRIOR, walks(peaks, 8)).covs.min() < 0.02


@pytest.mark.parametrize("variance", [1e7, 1e4])
def test_a_level_far_from_the_prior_is_not_taken_for_a_bias(variance):
    truth, errors = walk(38, 100)
    ys, vague = 1100 + truth + 123 * errors, pl.Estimate(0, 1e7)
    noise, factor = pl.learn_noise(ukf(1, 1), pl.Estimate(0, variance), ys, scale_process=True)
    kf = direct(noise, factor)
    assert abs(noise.mean[0]) < 1
    assert pl.smooth(kf, kf.run(vague, ys)).mean.mean() == pytest.approx(ys.mean(), abs=2)


@pytest.mark.parametrize("unit", [1e-6, 1e4])
def test_the_start_may_be_in_the_wrong_units(unit):
    ys, vague = np.add(*walk(0.3, 100)), pl.Estimate(0, 100 * unit**2)
    noise, factor = pl.learn_noise(ukf(1, 1), vague, unit * ys, scale_process=True)
    assert (factor / unit**2, noise.cov[0, 0] / unit**2) == pytest.approx((0.09, 1), rel=0.5)


@pytest.mark.parametrize("shape", [(100,), (2, 50, 1)])
def test_the_search_for_a_factor_survives_one_that_the_models_cannot_take(shape):
    def bounded(x):
        return np.where(abs(x) < 7, x, np.nan)

    ys = 1000 * walk(0, 100)[1].reshape(shape)  # so noisy that any factor is as likely
    decay = pl.Dynamics(lambda x: 0.5 * x, 1, vectorized=True)
    kf = pl.Filter("UKF", decay, pl.Sensor(bounded, 1e6, vectorized=True))
    assert pl.learn_noise(kf, PRIOR, ys, scale_process=True)[1] == pytest.approx(1, rel=0.1)


def test_a_bias_that_cannot_be_seen_stays_as_it_was_given():
    ys = walks(pl.noise.GaussianMixture([0.8, 0.2], [0, 3], [0.09, 4]), 4, 100)
    noise = pl.learn_noise(ukf(pl.noise.Gaussian(1, mean=0.6)), pl.Estimate(0, 100), ys)
    assert len(noise.weights) > 4 and noise.mean == pytest.approx(0.6)


def test_one_wild_reading_does_not_shift_the_rest():
    ys = walks(1, 4, 50)
    ys[0, 20] = -5000
    noise = pl.learn_noise(ukf(1), pl.Estimate(0, 100), ys)
    assert abs(np.median(noise.sample(5000, 0))) < 0.1


def test_only_the_differences_between_gauges_are_learned():
    ys = 50 + walks(pl.noise.Gaussian(0.25 * np.eye(3), mean=[3, 0, 0]), 4, 50)
    noise = pl.learn_noise(ukf(np.eye(3), m=3), pl.Estimate(0, 1e6), ys, shared=False)
    assert noise.mean == pytest.approx([2, -1, -1], abs=0.1)


def test_a_bias_is_learned_where_the_state_decays_or_many_runs_start_alike():
    kicks, errors = np.random.default_rng(0).normal(size=(2, 10, 50, 1))
    ys = signal.lfilter([0.3], [1, -0.9], kicks, axis=1) + 0.5 * errors + 2
    kf = pl.Filter("UKF", pl.Dynamics(lambda x: 0.9 * x, 0.09, vectorized=True), ukf(1).sensor)
    assert pl.learn_noise(kf, pl.Estimate(0, 0.01), ys).mean == pytest.approx(2, abs=0.3)
    assert pl.learn_noise(ukf(1), PRIOR, 2 + walks(0.25, 200, 10)).mean == pytest.approx(2, abs=0.2)


def faulty_logs():
    truth, errors = walk(0.1, 100, 10)
    lasting = signal.lfilter([0.44], [1, -0.9], errors, axis=1)
    yield "autocorrelation.*Errors correlated in time", ukf(1), truth + lasting
    yield "autocorrelation.*scale_process", ukf(1), 5 * truth + errors
    yield "clipped", ukf(1), np.minimum(truth + errors, 1.5)
    common = pl.noise.Gaussian([[1, 0.99], [0.99, 1]])
    ys = truth + common.sample(1000, 1).reshape(10, 100, 2)
    yield "worse than the noise.*independent components", ukf(common, m=2), ys


@pytest.mark.parametrize("place", range(4))
def test_a_noise_that_may_do_harm_comes_with_a_warning(place):
    cause, kf, ys = list(faulty_logs())[place]
    with pytest.warns(UserWarning, match=cause):
        pl.learn_noise(kf, PRIOR, ys)


@pytest.mark.parametrize(("variance", "worse"), [(1.2, False), (0.1, True), (10, True)])
def test_worse_estimates_show_in_the_predictions(variance, worse):
    ys = np.add(*walk(0.1, 200, 20))
    log = replay.Replay(ukf(1), PRIOR, ys, None, None, {})
    other = log.run([pl.noise.GaussianMixture([1], [0], [variance])], None)
    assert checks.predicts_worse(other, log.first) == worse
    assert not checks.predicts_worse(log.first, other)


def test_lasting_errors_are_named_when_the_process_noise_has_taken_them_up():
    truth, errors = walk(0.05, 90, 30)
    ys = truth + signal.lfilter([0.44], [1, -0.9], errors, axis=1) + 0.5 * errors[::-1]
    with pytest.warns(UserWarning, match="autocorrelation .sums of"):
        pl.learn_noise(ukf(1), PRIOR, ys, scale_process=True)


def test_lasting_errors_that_pass_for_motion_in_a_short_log_are_named():
    truth, errors = walk(0.02, 200)
    ys = truth + signal.lfilter([0.44], [1, -0.9], errors, axis=1)
    with pytest.warns(UserWarning, match="a factor of.*Errors correlated in time"):
        pl.learn_noise(ukf(1, 0.02**2), PRIOR, ys, scale_process=True)


def test_lasting_errors_that_leave_white_residuals_in_a_long_log_are_named():
    truth, errors = walk(0.1, 150, 8)
    ys = truth + signal.lfilter([0.24], [1, -0.9], errors, axis=1) + 0.84 * errors[::-1, ::-1]
    with pytest.warns(UserWarning, match="a factor of.*Errors correlated in time"):
        _, factor = pl.learn_noise(ukf(1, 0.1**2), PRIOR, ys, scale_process=True)
    assert factor < 15  # so the size of the factor is not what raised the warning


def test_lasting_errors_that_decay_as_the_state_does_are_named():
    kicks, errors = np.random.default_rng(0).normal(size=(2, 8, 150, 1))
    ys = signal.lfilter([0.3], [1, -0.95], kicks, axis=1) + 0.3 * errors
    decay = pl.Dynamics(lambda x: 0.95 * x, 0.04**2, vectorized=True)
    with pytest.warns(UserWarning, match="a factor of.*Errors correlated in time"):
        pl.learn_noise(pl.Filter("UKF", decay, ukf(1).sensor), PRIOR, ys, scale_process=True)


def test_real_motion_is_seldom_taken_for_a_lasting_error():
    truth, errors = walk(0.2, 100, 1000)
    kf = ukf(1, 0.2**2)
    tracks = (kf.run(PRIOR, ys) for ys in np.split(truth + errors, 100))
    logs = (replay.Residuals.of(track, np.ones(100, bool), kf.sensor.noise) for track in tracks)
    assert sum(map(checks._reverting, logs)) <= 14  # a one-sided test at 1.5σ gives 7 in 100


@pytest.mark.parametrize("law", [stats.norm(), stats.cauchy(), stats.lognorm(1), stats.poisson(1)])
def test_white_series_raise_no_alarm(law):
    series = law.rvs((30, 2, 200), random_state=0).astype(float)
    series[:, 0, 50:150] = np.nan
    assert not any(strong_correlation(winsorised(each)) for each in series)


def test_jumps_of_the_state_are_not_taken_for_the_sensors():
    kicks = pl.noise.GaussianMixture([0.95, 0.05], [0, 0], [1e-3, 4])
    ys = kicks.sample(1000, 1).reshape(20, 50, 1).cumsum(axis=1) + 0.5 * walk(0, 50, 20)[1]
    assert pl.learn_noise(ukf(1, kicks), PRIOR, ys).cov[0, 0] == pytest.approx(0.25, rel=0.2)


def test_scaled_process_noise_keeps_its_shape():
    kicks = pl.noise.GaussianMixture([0.9, 0.1], [0, 1], [0.01, 4])
    noise = pl.noise.Independent(kicks, pl.noise.Discrete([0, 1], [0.7, 0.3]), 2.0)
    scaled = replay.scaled(noise, 9)
    assert scaled.mean == pytest.approx(noise.mean)
    for powers in (2, 0, 0), (3, 0, 0), (4, 0, 0), (0, 3, 0), (0, 0, 2):
        assert scaled.moment(*powers) == pytest.approx(3 ** sum(powers) * noise.moment(*powers))
