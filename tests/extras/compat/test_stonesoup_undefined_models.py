"""Stone Soup's components on models that are defined only near the estimate."""

import datetime

import numpy as np
import pytest
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import RandomWalk
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState

import paperlib as pl
from paperlib.compat.stonesoup import PolynomialPredictor, PolynomialUpdater
from undefined_models import ERRORS, NOISE, PRIOR, build


def soup(kf, mean=3.0, rule=None):
    """One step of Stone Soup's components on the models of `kf`."""

    class Motion(RandomWalk):
        def function(self, state, **_):
            return kf.dynamics.f(np.asarray(state.state_vector))

    class Gauge(LinearGaussian):
        def function(self, state, **_):
            return kf.sensor.h(np.asarray(state.state_vector))

    start = datetime.datetime(2026, 1, 1)
    later = start + datetime.timedelta(seconds=1)
    prior = GaussianState([mean], [[1.0]], start)
    prediction = PolynomialPredictor(Motion(0.001), rule=rule).predict(prior, later)
    updater = PolynomialUpdater(Gauge(1, [0], NOISE.cov), noise=NOISE)
    return updater.update(SingleHypothesis(prediction, Detection([1.7], later))).mean[0, 0]


@ERRORS
@pytest.mark.parametrize("where", ["f", "h"])
def test_stone_soup_does_as_the_library_does(where, error):
    kf = build(where, error)
    assert soup(kf) == pytest.approx(kf.run(PRIOR, [1.7]).mean[0, 0])
    with pytest.raises(error, match="not positive"):
        soup(kf, mean=1.0)


def test_a_rule_given_to_stone_soup_means_exactly_its_points():
    sizes = []
    counted = lambda x: sizes.append(x.size) or x  # noqa: E731
    soup(pl.Filter("UKF", pl.Dynamics(counted), pl.Sensor(counted, 1)), rule=pl.rules.unscented)
    assert max(sizes) == 3
