"""Bad input is refused with the argument's name and a cure."""

import functools

import numpy as np
import pytest
from scipy import stats

import paperlib as pl
from kalman import SKEWED, same
from paperlib import names

pytestmark = pytest.mark.usefixtures("both_paths")
STILL, PAIR = pl.Dynamics(same), pl.Sensor(same, np.eye(2))
PRIOR, KF = pl.Estimate([0, 0], np.eye(2)), pl.Filter("QUKF", STILL, PAIR)


def measured(h, noise=1.0, y=0.0, **options):
    return KF.update(PRIOR, y, sensor=pl.Sensor(h, noise, **options))


def moved(f, noise=None, rule=None, **options):
    return pl.Filter("UKF", pl.Dynamics(f, noise, **options), PAIR, rule=rule).predict(PRIOR)


REFUSALS = {
    r"mean has shape \(3,\) and cov \(2, 2\)": lambda: pl.Estimate([0, 0, 0], np.eye(2)),
    "mean holds NaN": lambda: pl.Estimate([0, None], np.eye(2)),
    "mean must be real numbers": lambda: pl.Estimate([1j, 0], np.eye(2)),
    "cov must be a square matrix.*np.diag": lambda: pl.Estimate([0, 0], [1, 1]),
    "cov is not symmetric": lambda: pl.Estimate([0, 0], [[1e-20, 1e-21], [0, 1e-20]]),
    "cov is not positive semi": lambda: pl.Estimate([0, 0], [[1e-20, 2e-10], [2e-10, 1]]),
    "cov is not positive semi-definite": lambda: pl.Estimate([0, 0], [[0, 1], [1, 4]]),
    "noise covariance is not positive": lambda: pl.Sensor(same, -1),
    "probabilities must sum to 1": lambda: pl.noise.Discrete([0, 1], [0.5, 0.6]),
    "probabilities must not be negative": lambda: pl.noise.Discrete([0, 1], [1.5, -0.5]),
    "probabilities has 1 entries": lambda: pl.noise.Discrete([0, 1], [1]),
    "one row for each sample": lambda: pl.noise.Empirical(np.ones((2, 100))),
    "no distribution has these moments": lambda: pl.noise.Moments(1, 2, 3),
    "moment 3 must be symmetric": lambda: pl.noise.Moments(
        np.eye(2), np.arange(8).reshape(2, 2, 2)
    ),
    "moments up to 4, but moments up to 6": lambda: pl.Filter(
        "CUKF", STILL, pl.Sensor(same, pl.noise.Moments(1, 0, 3))
    ),
    "cannot be sampled": lambda: pl.noise.Moments(1, 0, 3).sample(1),
    "no moment 4": lambda: pl.Filter("QUKF", STILL, pl.Sensor(same, stats.t(3.5))),
    "no moment [56]": lambda: pl.Filter("CUKF", STILL, pl.Sensor(same, stats.t(5))),
    "no moment 2.*DensityFilter": lambda: pl.Filter("UKF", STILL, pl.Sensor(same, stats.t(2))),
    r"y has shape \(3,\), but h returns 2": lambda: KF.update(PRIOR, [1, 2, 3]),
    "y holds infinity": lambda: KF.update(PRIOR, np.array([1, np.inf])),
    "y must be real numbers": lambda: KF.update(PRIOR, ["a", "b"]),
    "ys must be real numbers in rows of one length": lambda: KF.run(PRIOR, [[1, 2], [3]]),
    "ys has shape": lambda: KF.run(PRIOR, np.zeros((2, 2, 2, 2))),
    "dt has 2 entries for 3 steps": lambda: KF.run(PRIOR, np.zeros((3, 2)), dt=[1, 2]),
    "ys has 3 runs, but prior has 4": lambda: KF.run(
        pl.Estimate(np.zeros((4, 2)), np.eye(2)), np.zeros((3, 5, 2))
    ),
    r"noise has 1 components, but h returns 2.*iid\(2\)": lambda: measured(same, SKEWED, [0, 0]),
    "angles lists component 1": lambda: measured(np.sum, angles=[1]),
    "angles lists component 2, but the state has 2": lambda: pl.Filter(
        "UKF", pl.Dynamics(same, angles=[2]), PAIR
    ).update(PRIOR, [0, 0]),
    "h returned NaN": lambda: measured(lambda x: np.ma.sqrt(x[:, 0]), vectorized=True),
    "h returned NaN or infinity": lambda: measured(lambda x: np.ma.sqrt(x[:1])),
    "noise must be a covariance": lambda: pl.Sensor(same, object()),
    "no moment 4 that": lambda: pl.noise.as_noise(stats.zipf(4.5)).moment(4),
    "matching its moments takes 2,884,000 points": lambda: pl.Filter(
        "CACUKF-6", pl.Dynamics(same, pl.noise.Empirical(np.eye(4000, 8))), PAIR
    ).predict(pl.Estimate(np.zeros(8), np.eye(8))),
    "each index in angles": lambda: pl.Sensor(same, 1, angles=[0.5]),
    r"index components as x\[\.\.\., i\]": lambda: measured(lambda x: x[0], vectorized=True),
    "h must return real numbers": lambda: measured(lambda x: None),
    "h must return a vector": lambda: measured(np.diag),
    "f must return a state of 2": lambda: moved(np.sum),
    "needs an augmented filter": lambda: moved(np.add, np.eye(2), additive=False),
    "rule must give points with mean 0": lambda: moved(
        same, rule=lambda n: pl.rules.Rule(np.eye(n), [0.5, 0.5])
    ),
    "rule must be a function": lambda: moved(same, rule=pl.rules.cut(2)),
    "pass order=": lambda: pl.Filter("PUKF", STILL, PAIR),
    "QUKF has order 2, not order=3": lambda: pl.Filter("QUKF", STILL, PAIR, order=3),
    "order must be from 1 to 8": lambda: pl.Filter("PUKF", STILL, PAIR, order=50),
    "needs 176,850 monomials": lambda: pl.Filter("CUKF", STILL, pl.Sensor(same, np.eye(100))),
    "gate must be a positive": lambda: pl.Filter("UKF", STILL, PAIR, gate=-1),
    "points must be one of": lambda: pl.Filter("UKF", STILL, PAIR, points="new"),
    "dynamics must be a pl.Dynamics": lambda: pl.Filter("UKF", same, PAIR),
    "estimate must be a pl.Estimate": lambda: KF.predict(np.zeros(2)),
    "f must be a function.*lambda": lambda: pl.Dynamics(np.eye(2)),
    "members must be more than the 7": lambda: pl.EnsembleFilter(STILL, PAIR, members=5).update(
        PRIOR, [0, 0]
    ),
    r"jacobian must give shape \(2, 2\)": lambda: pl.ExtendedFilter(
        pl.Dynamics(same, jacobian=same), PAIR
    ).predict(PRIOR),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusal(message):
    with pytest.raises((ValueError, TypeError), match=message):
        REFUSALS[message]()


@pytest.mark.parametrize("name", ["", "EKF", "qukf", "QCUKF", "QUKF-4", "CUKF-5", "AQUKF", None])
def test_a_bad_name_is_answered_with_the_grammar(name):
    with pytest.raises(ValueError, match=r"\[order\]\[A\]CUKF-c"):
        pl.Filter(name, STILL, PAIR)


def test_the_suffix_settles_what_a_leading_c_means():
    assert names.parse("CUKF") == (3, False, None)
    assert names.parse("CUKF-4") == (1, False, 4)
    assert names.parse("CACUKF-6") == (3, True, 6)
    assert names.parse("QACUKF-2") == names.parse("QAUKF")


def test_a_negative_covariance_stops_the_run():
    rule = functools.partial(pl.rules.unscented, kappa=-1.5)
    with pytest.raises(pl.FilterError, match="went negative at step 0"):
        moved(lambda x: x**2, rule=rule)


@pytest.mark.parametrize("noise", [lambda x: np.exp(x), np.exp])
def test_noise_that_asks_for_the_state_is_shown_the_way(noise):
    kf = pl.Filter("UKF", pl.Dynamics(same), pl.Sensor(np.exp, noise))
    with pytest.raises(TypeError, match=r"never the state.*pl.Sensor\(lambda x, v.*additive=False"):
        kf.update(pl.Estimate(0, 1), 1.0)


def test_an_error_inside_a_noise_function_is_left_alone():
    kf = pl.Filter("UKF", pl.Dynamics(same), pl.Sensor(np.exp, lambda: len(1)))
    with pytest.raises(TypeError, match=r"^object of type"):
        kf.update(pl.Estimate(0, 1), 1.0)


def test_sensor_args_that_are_not_a_mapping_are_named():
    kf = pl.Filter("UKF", pl.Dynamics(same), pl.Sensor(lambda x, site: x - site[0], 1))
    with pytest.raises(TypeError, match="sensor_args must map names to values"):
        kf.run(pl.Estimate(0, 1), [1, 2], sensor_args=np.ones((2, 3)))
