"""The scalar problem, against values from an independent implementation and from scipy."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from paperlib import rules
from paperlib.problems.scalar import READINGS, Scalar

pytestmark = pytest.mark.usefixtures("both_paths")
SCALED_UT = functools.partial(rules.unscented, alpha=1e-3, beta=2, kappa=0)
LIKELY = READINGS["likely"]
# RMSE with the noise as printed and as likely meant, good to one unit in the last place.
TABLE = {
    "best linear": (0.148459, 0.039007),
    "best quadratic": (0.148376, 0.022355),
    "best cubic": (0.148345, 0.020952),
    "conditional mean": (0.148345, 0.020866),
    "UKF": (0.148459, 0.039289),
    "QUKF": (0.148850, 0.028980),
    "QAUKF": (0.150532, 0.028623),
    "QACUKF-4": (0.148376, 0.022355),
    "CACUKF-6": (0.148347, 0.020976),
}


@pytest.mark.parametrize("name", TABLE)
def test_table_of_errors(name):
    options = {"rule": SCALED_UT} if name.endswith("UKF") else {}
    for reading, expected in zip(("printed", "likely"), TABLE[name], strict=True):
        problem = READINGS[reading]
        estimator = problem.estimator(name, **options)
        assert problem.rmse(estimator) == pytest.approx(expected, abs=1e-6)
        assert problem.rmse(estimator) == pytest.approx(problem.rmse(estimator, 128), rel=1e-8)


@pytest.mark.parametrize(("name", "expected"), [("QUKF", 0.023124), ("QAUKF", 0.023240)])
def test_errors_on_the_default_ut(name, expected):
    assert LIKELY.rmse(LIKELY.estimator(name)) == pytest.approx(expected, abs=1e-6)


def density(x, y, noise_std):
    exponent = (x - 1) ** 2 / 0.05 + ((y - np.arctan(x)) / noise_std) ** 2
    return np.exp(-exponent / 2) / (2 * np.pi * 0.05**0.5 * noise_std)


def test_rmse_agrees_with_adaptive_quadrature():
    g = LIKELY.estimator("CACUKF-6")
    square, _ = integrate.dblquad(
        lambda y, x: (g(y) - x) ** 2 * density(x, y, 0.01),
        *(-1, 3, lambda x: np.arctan(x) - 0.08, lambda x: np.arctan(x) + 0.08),
        epsabs=1e-11,
    )
    assert LIKELY.rmse(g) == pytest.approx(square**0.5, rel=1e-7)


@pytest.mark.parametrize("noise_std", [1e-3, 0.01, 0.1, 1.0])
@pytest.mark.parametrize("y", [0.4, 0.8, 1.05])
def test_conditional_mean_agrees_with_adaptive_quadrature(y, noise_std):
    breaks = np.tan(y) + 10 * min(noise_std, 0.05) * np.array([-2, -1, 0, 1, 2])
    (mass, moment), _ = integrate.quad_vec(
        lambda x: np.array([1, x]) * density(x, y, noise_std), -2, 4, points=breaks
    )
    found = Scalar(noise_std).estimator("conditional mean")(np.array([y]))
    assert_allclose(found, moment / mass, rtol=1e-8)


def test_many_readings_get_the_same_conditional_mean_as_few():
    g, (_, y) = LIKELY.estimator("conditional mean"), LIKELY.sample(20_000)
    assert_allclose(g(y)[:200], g(y[:200]), rtol=1e-9)


@pytest.mark.parametrize("name", ["UKF", "QAUKF", "CACUKF-6"])
def test_a_filters_curve_is_its_update_at_every_reading(name):
    ys = np.linspace(-1, 2, 31)
    updated = LIKELY.filter(name, guard=False).update(LIKELY.prior, ys[:, None])
    assert_allclose(LIKELY.estimator(name)(ys), updated.mean[:, 0], atol=1e-10)


@pytest.mark.parametrize("reading", READINGS)
def test_samples_follow_the_model_and_their_seed(reading):
    problem = READINGS[reading]
    x, y = problem.sample(100_000, seed=3)
    found = [x.mean(), x.var(), np.std(y - np.arctan(x))]
    assert_allclose(found, [1, 0.05, problem.noise_std], rtol=0.02)
    assert np.array_equal(y, problem.sample(100_000, seed=3)[1])
    assert not np.array_equal(y, problem.sample(100_000, seed=4)[1])


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="noise_std must be"):
        Scalar(0)
    with pytest.raises(ValueError, match="noise_std of at least"):
        Scalar(1e-7).estimator("conditional mean")(np.ones(1))
    with pytest.raises(ValueError, match="leave out rule"):
        LIKELY.estimator("best linear", rule=SCALED_UT)
    with pytest.raises(ValueError, match="gives no polynomial"):
        LIKELY.estimator("QUKF", guard=True)
    with pytest.raises(ValueError, match="estimator must return shape"):
        LIKELY.rmse(lambda y: y[:, None])
