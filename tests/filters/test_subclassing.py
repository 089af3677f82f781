"""What the core offers a new filter, tried with two small ones."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import paperlib as pl
from kalman import Linear
from paperlib.arrays.roots import tria
from paperlib.filters.base import BaseFilter, blocks
from paperlib.filters.belief import Carried
from paperlib.filters.transform import Transform
from paperlib.update.moments import Joint
from paperlib.update.records import RESTARTED

MODEL = Linear.random(2, 1, 0)
YS = np.random.default_rng(0).normal(size=(20, 6, 1))


class Cubature(BaseFilter):
    """A whole source of moments."""

    def point_count(self, n):
        return 2**11  # so that a batch goes through eight runs at a time

    def joint_moments(self, belief, bound):
        rule = pl.rules.cubature(belief.mean.shape[1])
        dx, w = belief.root @ rule.points.T, rule.weights.copy()
        mean, dz = Transform(bound, belief, self.dynamics.angle_index).moments(dx, w)
        return mean, Joint(dx, dz, w, bound.noise)

    def _predict(self, belief, f):
        mean, joint = self.joint_moments(belief, f)
        root = tria(joint.dz * np.sqrt(joint.w), f.noise.root)
        return belief.predicted(mean, root, belief.persistent)


@dataclasses.dataclass
class Total(Carried):
    """The sum of each run's readings so far."""

    values: np.ndarray
    persists = True

    @staticmethod
    def of(belief):
        return belief.carried.values if belief.carried else np.zeros(len(belief.mean))

    def select(self, runs):
        return Total(self.values[runs])

    @classmethod
    def join(cls, blocks):
        return Total(np.concatenate([cls.of(block) for block in blocks]))

    def mixture(self):
        runs = len(self.values)
        offsets = np.multiply.outer(self.values, [[1, 0], [-1, 0], [9, 9]])
        return np.tile([0.5, 0.5, 0], (runs, 1)), offsets, np.tile(np.eye(2), (runs, 3, 1, 1))


class Adding(Cubature):
    """Carries a `Total`, and marks a reading above 100 as a restart."""

    def _correct(self, belief, y, h):
        new = super()._correct(belief, y, h)
        new.stats.summary[:, RESTARTED] = y.ravel() > 100
        new.carried = Total(Total.of(belief) + np.nan_to_num(y.ravel()))
        return new


def test_three_methods_make_a_filter_and_a_smoother():
    ours, ukf = Cubature(*MODEL.models()), pl.Filter("UKF", *MODEL.models())
    track, expected = ours.run(MODEL.prior, YS[0]), ukf.run(MODEL.prior, YS[0])
    assert_allclose(track.mean, MODEL.filtered(YS[0])[0])
    assert_allclose(track.log_likelihood, expected.log_likelihood)
    assert_allclose(pl.smooth(ours, track).cov, pl.smooth(ukf, expected).cov)


def test_a_track_hands_back_what_was_carried_through_gaps_blocks_and_slices():
    kf, ys = Adding(*MODEL.models()), YS.copy()
    ys[:, 3] = ys[8:16, :2] = np.nan  # the second block carries nothing at first
    assert len(blocks(kf, len(ys), 2)) == 3
    track, totals = kf.run(MODEL.prior, ys), np.nancumsum(ys[..., 0], axis=1)
    for k in range(6):
        assert_allclose(track[k].belief.carried.values, totals[:, k])
    resumed = kf.run(track[1:4][0], ys[:, 2:])
    assert_allclose(resumed[-1].belief.carried.values, totals[:, -1])
    assert_allclose(resumed.mean, track.mean[:, 2:])
    assert pl.smooth(kf, track)[2].belief.carried is None


def test_the_smoother_carries_nothing_back_across_a_restart():
    kf, ys = Adding(*MODEL.models()), YS.copy()
    ys[9, 3] = 200
    track = kf.run(MODEL.prior, ys)
    assert np.argwhere(track.restarted).tolist() == [[9, 3]]
    assert_array_equal(track[3].restarted, track.restarted[:, 3])
    smoothed, ukf = pl.smooth(kf, track), pl.Filter("UKF", *MODEL.models())
    unbroken = pl.smooth(ukf, ukf.run(MODEL.prior, ys))
    before = pl.smooth(ukf, ukf.run(MODEL.prior, ys[9, :3]))
    for field in "mean", "cov":
        expected = getattr(unbroken, field).copy()
        expected[9, :3] = getattr(before, field)
        assert_allclose(getattr(smoothed, field), expected, atol=1e-10)


def test_the_mixture_is_the_carried_one_less_its_empty_parts():
    estimate = Adding(*MODEL.models()).update(MODEL.prior, 3.0)
    assert_allclose(estimate.mixture.weights, [0.5, 0.5])
    assert_allclose(estimate.mixture.means - estimate.mean, [[3, 0], [-3, 0]], atol=1e-12)


@pytest.mark.parametrize("kind", ["QUKF", pl.ExtendedFilter, pl.EnsembleFilter])
def test_the_other_filters_give_one_part_and_never_restart(kind):
    models = MODEL.models()
    kf = pl.Filter(kind, *models) if kind == "QUKF" else kind(*models)
    for estimate in MODEL.prior, kf.predict(MODEL.prior), kf.update(MODEL.prior, 1.0):
        assert estimate.restarted is False
        assert estimate.mixture.weights.tolist() == [1]
        assert_allclose(estimate.mixture.mean, estimate.mean)
        assert_allclose(estimate.mixture.cov, estimate.cov)


def test_a_batch_has_a_mixture_for_each_run_that_has_not_failed():
    kf = pl.Filter("UKF", pl.Dynamics(lambda x: np.where(x > 50, np.nan, x)), pl.Sensor(np.copy, 1))
    good, failed = kf.predict(pl.Estimate([[2], [99]], 1)).mixture
    assert good.mean == pytest.approx(2) and failed is None
