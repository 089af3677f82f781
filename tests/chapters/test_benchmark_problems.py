"""The default filters on the field's problems, and the apparatus that measures them."""

import dataclasses
import functools

import numpy as np
import pytest
from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter
from scipy import optimize, special, stats

import paperlib as pl
from apparatus import rivals
from apparatus.field import (
    CASES,
    DEFAULTS,
    ELEVEN,
    RANGING,
    Score,
    against,
    compared,
    load,
    misses,
    pair,
    score,
    score_rival,
    squares,
)
from apparatus.imm import imm
from apparatus.particles import particle_means
from benchmarks import field
from paperlib.studies import Problem

STALE = "benchmarks/field.json is stale: run `make field`"

# The RMSE on these same runs at commit 7105dfd, whose gains must stay.
EARLIER = {
    "growth": [12.83, 12.83, 16.43, 12.88, 6.606, 6.789],
    "cubic": [0.4672, 0.4672, 0.6721, 0.4673, 0.3286, 0.3317],
    "gamma": [0.1338, 0.1338, 0.1366, 0.07951, 0.07951, 0.07447],
    "pendulum": [0.1481, 0.1479, 0.1477, 0.1483, 0.1481, 0.1477],
    "far radar": [542.2, 111.7, 111.7, 442.9, 111.6, 111.7],
    "lorenz": [5.776, 4.635, 4.176, 5.316, 5.147, 4.172],
    "blocked": [0.45, 0.4498, 0.3524, 0.4499, 0.4498, 0.3524],
    "exponential": [0.4525, 0.4524, 0.4064, 0.452, 0.4524, 0.4064],
    "lognormal": [0.842, 0.8419, 0.8029, 0.8421, 0.8419, 0.8029],
    "glint": [0.8255, 0.8253, 0.6214, 0.8247, 0.8253, 0.6214],
    "uniform": [0.6505, 0.6505, 0.5356, 0.6509, 0.6505, 0.5356],
}
EARLIER_FILTERS = ["QUKF", "QCUKF-4", "CCUKF-6", "QAUKF", "QACUKF-4", "CACUKF-6"]
# Likewise the density filter's at 26bb602, which kept one Gaussian.
ONE_GAUSSIAN = {
    "growth": 5.459,
    "cubic": 0.2972,
    "gamma": 0.06477,
    "pendulum": 0.1456,
    "far radar": 108.9,
    "lorenz": 4.15,
    "blocked": 0.2746,
    "exponential": 0.3435,
    "lognormal": 0.3857,
    "glint": 0.3725,
    "uniform": 0.4991,
}
ADDITIVE = {"QACUKF-4": "QCUKF-4", "CACUKF-6": "CCUKF-6"}
# The most RMSE allowed to the density filter, over the particle filter's.
LIMITS = dict.fromkeys([*RANGING, "pendulum"], 1.05)
LIMITS |= {"cubic": 1.1, "growth": 1.12, "gamma": 1.1, "lorenz": 1.2}


@functools.cache
def data(name):
    return CASES[name].problem.simulate(CASES[name].runs)


def scored(name, kf):
    with np.errstate(over="ignore", invalid="ignore"):  # the EKF leaves the Lorenz attractor
        return score(CASES[name].problem, kf, *data(name))


def particles(name):
    return load()["particles"][name.replace(" ", "_")]


@pytest.mark.parametrize(
    ("name", "chosen"),
    [(n, f) for n in ELEVEN for f in DEFAULTS if not (n in RANGING and f in ADDITIVE)],
)
def test_a_default_filter_is_no_worse_than_the_linear_one_and_keeps_its_gains(name, chosen):
    own, linear = (scored(name, kf) for kf in pair(CASES[name].problem, chosen))
    assert not misses(against(own, linear))
    if chosen in EARLIER_FILTERS:
        earlier = EARLIER[name][EARLIER_FILTERS.index(chosen)]
        assert own.rmse <= (1.1 if name in RANGING else 1.2) * earlier


@pytest.mark.parametrize("name", RANGING)
@pytest.mark.parametrize("chosen", ADDITIVE)
def test_under_linear_dynamics_an_augmented_filter_scores_as_the_additive_one(name, chosen):
    """So it keeps the same bounds, which would take far longer to show on all the runs."""
    problem, few = CASES[name].problem, [a[:5] for a in data(name)]
    own, additive = (score(problem, problem.filter(f), *few) for f in (chosen, ADDITIVE[chosen]))
    assert np.allclose(own, additive, rtol=1e-3, atol=0)


@pytest.mark.parametrize("name", ELEVEN)
def test_the_density_filter_is_near_the_particle_filter_and_consistent(name):
    problem = CASES[name].problem
    own = scored(name, pl.DensityFilter(problem.dynamics, problem.sensor))
    assert 0.6 <= own.nees.mean() <= 1.6
    assert own.rmse <= 1.03 * ONE_GAUSSIAN[name]
    if name in LIMITS:
        assert particles(name)["change"] <= field.CONVERGED
        assert own.rmse <= LIMITS[name] * particles(name)["more"]["rmse"]
    else:
        assert own.rmse <= scored(name, problem.filter("UKF")).rmse


@pytest.mark.parametrize(("part", "every"), [("survey", 1), ("sparse_survey", 4)])
@pytest.mark.parametrize("seed", field.SEEDS[:4])
def test_random_models_keep_the_bounds_and_give_what_is_stored(seed, part, every):
    survey = load()[part]
    for name, found in field.surveyed(seed, every=every).items():
        assert not misses(found), name
        place = survey[name]["seeds"].index(seed)
        for key in "rmse", "nees":
            assert found[key] == pytest.approx(survey[name][key]["each"][place], 1e-3), STALE


@pytest.mark.parametrize("place", range(2))
def test_the_stored_density_results_and_advice_are_fresh(place):
    stored, seed = load(), field.SEEDS[place]
    for part, seeds in ("density", field.DENSE), ("heavy_density", field.HEAVY):
        found = field.dense(seeds[place])
        for key in "rmse", "own_nees":
            assert found[key] == pytest.approx(stored[part][key]["each"][place], 1e-3), STALE
    assert field.advised(seed) == stored["advice"]["names"][place], STALE


@pytest.mark.parametrize("name", CASES)
def test_the_stored_particle_results_are_fresh(name):
    (truth, ys), problem, stored = data(name), CASES[name].problem, particles(name)
    assert ys.std() == pytest.approx(stored["readings"], 1e-5), STALE
    assert stored["fewer"]["particles"] == field.PARTICLES[name][0], STALE
    if name in ("cubic", "glint"):  # the first 8 runs are filtered together
        means = particle_means(problem, ys[:8], stored["fewer"]["particles"])
        changes = squares(problem, means, truth[:8]) / stored["fewer"]["squares"][:8] - 1
        assert np.median(np.abs(changes)) < 1e-3, STALE  # rounding may tip one resampling


@pytest.mark.parametrize("name", ["growth", "lorenz"])
@pytest.mark.parametrize("guard", [False, True])
@pytest.mark.parametrize("chosen", ["QUKF", "QCUKF-4", "CCUKF-6"])
def test_chaos_does_not_carry_rounding_into_the_stored_digits(name, guard, chosen):
    (truth, ys), problem = data(name), CASES[name].problem
    kf = problem.filter(chosen, guard=guard)
    one, other = (score(problem, kf, truth, ys * nudge) for nudge in (1, 1 + 2e-15))
    assert (one.rmse, one.nees.mean()) == pytest.approx((other.rmse, other.nees.mean()), 2e-4)


def test_a_failed_run_is_counted_and_a_stray_one_is_kept():
    ukf, own = np.ones(5), np.array([1, 1, 1, 13, np.nan])
    found = compared(own, ukf)
    assert (found["rmse"], found["ratio"]["value"]) == (2, 2)
    assert (found["failed"], found["astray"]) == (1, 1)
    lost = Score(np.r_[ukf[:4], np.nan], ukf)
    assert misses(against(lost, Score(ukf, ukf))) and not misses(against(lost, lost))


def one_step(h, noise, mean=1.0, variance=0.5):
    """A scalar state that is read once."""
    dynamics = pl.Dynamics(np.copy, variance / 2, vectorized=True)
    sensor = pl.Sensor(h, noise, vectorized=True)
    return Problem(pl.Estimate(mean, variance / 2), dynamics, sensor, 1)


def test_the_particle_filter_is_the_kalman_filter_on_a_linear_gaussian_model():
    sensor = pl.Sensor(lambda x: x[..., :2], np.eye(2), vectorized=True)
    changes = {"sensor": sensor, "steps": 10, "args": {"k": range(10)}}
    problem = dataclasses.replace(RANGING["glint"].problem, **changes)
    ys = problem.simulate(3)[1]
    exact = problem.filter("UKF").run(problem.prior, ys, **problem.args)
    sigma = np.sqrt(np.diagonal(exact.cov, axis1=2, axis2=3))
    assert (
        np.sqrt(np.mean(((particle_means(problem, ys, 10_000) - exact.mean) / sigma) ** 2)) < 0.05
    )


def test_the_particle_filter_obeys_bayes_rule_under_skewed_noise():
    x = np.linspace(-4, 6, 100_001)
    weights = stats.norm.pdf(x, 1, 0.5**0.5) * stats.expon.pdf(2 - x**3)
    found = particle_means(one_step(lambda x: x**3, stats.expon()), np.full((1, 1, 1), 2), 100_000)
    assert found.item() == pytest.approx(weights @ x / weights.sum(), abs=0.01)


@pytest.mark.parametrize(
    "rival",
    [
        functools.partial(rivals.posterior_linearisation, rounds=1),
        functools.partial(rivals.huber, threshold=np.inf),
    ],
)
def test_each_rival_reduces_to_the_ukf_of_filterpy_and_of_this_library(rival):
    problem, (truth, ys) = CASES["pendulum"].problem, (a[:2] for a in data("pendulum"))
    f, h, points = problem.dynamics.f, problem.sensor.h, JulierSigmaPoints(2, kappa=1)
    peer = UnscentedKalmanFilter(dim_x=2, dim_z=1, dt=1, hx=h, fx=f, points=points)
    peer.x, peer.P = problem.prior.mean.copy(), problem.prior.cov.copy()
    peer.Q, peer.R = problem.dynamics.noise.cov, problem.sensor.noise.cov
    for y in ys[0]:
        peer.predict()
        peer.update(y)
    means, covs = rival(problem, ys)
    assert np.allclose(means[0, -1], peer.x) and np.allclose(covs[0, -1], peer.P)
    ours = score(problem, problem.filter("UKF", points="redrawn"), truth, ys)
    assert np.allclose(score_rival(problem, means, covs, truth), ours)


def test_the_imm_takes_its_first_step_by_bayes_rule():
    problem = CASES["manoeuvres glint"].problem
    ys = np.array([0.3, -4, 9]).reshape(3, 1, 1)
    kf = pl.DensityFilter(problem.dynamics, problem.sensor)
    exact = kf.update(kf.predict(problem.prior, k=0), ys[:, 0])
    means, covs = imm(problem, ys)
    assert np.allclose(means[:, 0], exact.mean) and np.allclose(covs[:, 0], exact.cov)


def test_posterior_linearisation_ends_on_the_line_fitted_over_its_own_answer():
    problem, y = one_step(lambda x: x**3, stats.norm(0.2, 0.3)), 4.0
    mean, variance = (
        a.item() for a in rivals.posterior_linearisation(problem, np.full((1, 1, 1), y), 50)
    )
    x, w = mean + np.sqrt(3 * variance) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6
    (slope, offset), (left,), *_ = np.polyfit(x, x**3, 1, w=np.sqrt(w), full=True)
    precision = 1 / 0.5 + slope**2 / (0.09 + left)
    assert variance == pytest.approx(1 / precision)
    assert mean == pytest.approx((1 / 0.5 + slope * (y - 0.2 - offset) / (0.09 + left)) / precision)


def test_the_huber_update_minimises_hubers_loss():
    slopes, sigmas, y = np.array([1, 2, -1]), np.array([0.5, 1, 0.3]), np.array([1.2, 15, -0.4])
    problem = one_step(lambda x: x * slopes, np.diag(sigmas**2))
    best = optimize.minimize_scalar(
        lambda x: (x - 1) ** 2 + special.huber(1.345, (y - slopes * x) / sigmas).sum()
    )
    for options, error in ({}, 1e-3), ({"rounds": 100}, 1e-6):
        found = rivals.huber(problem, y[None, None], **options)[0].item()
        assert found == pytest.approx(best.x, abs=error)
