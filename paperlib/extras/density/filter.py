"""The density filter: our extension, which uses the noise's density in place of its moments."""

from typing import Any

import numpy as np

from ...arrays import AnyArray, Array, inputs
from ...filters import readings
from ...filters.base import BaseFilter
from ...filters.belief import Belief, InnovationStats
from ...filters.calls import evaluate
from ...filters.models import BoundModel, Dynamics, Sensor, fixed_size
from ...filters.sigma import Filter
from ...noise import Gaussian, Noise, as_noise
from ...update.moments import Joint
from ...update.points import finite, moved
from ...update.records import GUARDED, RESTARTED, Policy
from . import restart
from .hypotheses import Hypotheses
from .likelihoods import Blocks, blocks_of
from .prediction import as_gaussians, predict, with_noise
from .reduction import reduced, thinned
from .restart import Alternatives
from .smoothing import GapFilter
from .splitting import Linearised, Lineariser, rule
from .sums import NO_ANGLES, GaussianSum
from .update import DEFAULT_GATE, Measurement, innovation_stats, update

_MOST_NUMBERS = 2**23  # in one array of a batch's components


@Filter.register  # released programs may ask isinstance(kf, Filter); nothing is inherited
class DensityFilter(BaseFilter):
    """Bayes' rule under the real densities of both noises, on a small sum of Gaussians.

    It is our extension, not the paper's. Either noise may be Gaussian, a mixture, a `scipy.stats`
    distribution with or without moments, `Empirical`, `Discrete`, or independent blocks of those.
    One component's noise serves a sensor of any size. On a linear Gaussian model it is the Kalman
    filter. An estimate's `mixture` is the sum, and its `mean` and `cov` are the sum's.

    Args:
        dynamics: How the state moves.
        sensor: What `update` measures unless it is given another sensor. Its noise must add.
        components: Where a model curves within the state's uncertainty, the state is split into
            up to about this many narrower Gaussians at a time. Below 3 it is never split.
        gate: Reject any component of a reading that is as rare as this many standard deviations of
            a Gaussian. None is 6 unless the noise is Gaussian, and `np.inf` rejects nothing.
        hypotheses: The most Gaussians to keep after an update. In a gap there may be up to
            `components`, so that blank rows give nearly what one long step gives.
        restart_after: Give up the state for the readings' once they have agreed with each other,
            and against it, for about this many steps; `restarted` says when. A step runs from one
            prediction to the next. None never restarts.
    """

    name = "DensityFilter"

    def __init__(
        self,
        dynamics: Dynamics,
        sensor: Sensor,
        *,
        components: int = 64,
        gate: float | None = None,
        hypotheses: int = 4,
        restart_after: int | None = 10,
    ) -> None:
        super().__init__(dynamics, sensor)
        self._hypotheses = inputs.whole(hypotheses, "hypotheses", 1, 256)
        self._components = inputs.whole(components, "components", 1, 4096)
        self._gate = Policy(1, False, gate).gate
        if restart_after is not None:
            restart_after = inputs.whole(restart_after, "restart_after", 1)
        self._restart_after = restart_after
        _require_additive(sensor)
        if isinstance(sensor.noise, Noise):
            blocks_of(sensor.noise)  # or refuse it

    def __repr__(self) -> str:
        return (
            f"DensityFilter(components={self._components}, "
            f"hypotheses={self._hypotheses}, restart_after={self._restart_after})"
        )

    def point_count(self, n: int) -> int:
        return max(len(rule(n).weights), 32)

    def through_gaps(self) -> BaseFilter:
        return GapFilter(self.dynamics)

    def _reading_size(self, sensor: Sensor) -> int | None:
        return None if fixed_size(sensor) == 1 else fixed_size(sensor)

    @np.errstate(all="ignore")
    def _predict(self, belief: Belief, f: BoundModel) -> Belief:
        if len(pieces := self._pieces(belief, 0)) > 1:
            return _joined([self._predict(belief.select(runs), f) for runs in pieces], pieces)
        own, angles = Hypotheses.of(belief), self.dynamics.angle_index
        mix, alts = own.placed(belief.mean, angles)
        mix, Q_share, extrapolated = predict(mix, f, angles, self._components, own.unread)
        alts = alts and restart.predicted(alts, f, angles)

        mean, offsets = mix.centred(angles, count_turns=True)
        mix, alts = mix._replace(means=offsets), alts and alts.moved(-mean, angles)
        if own.unread.any():
            limit = max(self._components, self._hypotheses)
            crowded = own.unread & (np.bincount(mix.run) > limit)
            mix = thinned(mix, crowded[mix.run], max(limit // 3, self._hypotheses), NO_ANGLES)
        unread = np.ones(len(mean), bool)
        carried = Hypotheses(mix, alts, Q_share, extrapolated | own.extrapolated, unread)
        return belief.predicted(mean, None, carried)

    @np.errstate(all="ignore")
    def _correct(self, belief: Belief, y: Array, h: BoundModel) -> Belief:
        _require_additive(h.model)
        m = y.shape[1] if y.ndim == 2 else 1
        has_gaps = not belief.single and np.isnan(y).any()
        if not ((belief.single and y.ndim == 2) or has_gaps or len(self._pieces(belief, m)) > 1):
            return self._update(belief, y, h)
        m = evaluate(h, belief.mean[:, None].copy(), None, belief.intact).shape[2]
        y = readings.fitted(y, m, None if belief.single else len(belief.mean))
        if len(y) > len(belief.mean):  # many readings make a single estimate a batch
            belief = belief.select(np.zeros(len(y), int))
        if belief.single:
            return self._update(belief, y, h)
        blank: Any = np.isnan(y).all(axis=1)
        groups = [own for piece in self._pieces(belief, m) if len(own := piece[~blank[piece]])]
        pieces = [self._update(belief.select(runs), y[runs], h) for runs in groups]
        if blank.any():
            groups.append(np.flatnonzero(blank))
            stats = InnovationStats.blank(groups[-1].shape, m)
            pieces.append(self._skip(belief.select(groups[-1]), stats))
        return _joined(pieces, groups)

    def _update(self, belief: Belief, y: Array, h: BoundModel) -> Belief:
        own = Hypotheses.of(belief)
        mix, alts = own.placed(belief.mean, self.dynamics.angle_index)
        linearise, prior, noise = self._forecast(as_gaussians(mix, self._components), h)
        y = readings.fitted(y, prior.z.shape[1], None if belief.single else mix.runs)
        gate = self._gate or (DEFAULT_GATE if noise.gaussian is None else np.inf)
        measured = Measurement(y, linearise, noise, gate)

        Q_share = own.Q_share if self._hypotheses > 1 else None
        done = update(prior, measured, self._components, Q_share)
        mix, stats = done.posterior, innovation_stats(prior, measured, done)
        stats.summary[:, GUARDED] = own.extrapolated | done.widened
        stats.summary[linearise.extrapolated, GUARDED] = 1
        if after := self._restart_after:
            mix, alts, restarted = restart.checked(alts, prior, done, measured, after)
            stats.summary[:, RESTARTED] = restarted

        new = self._reduced(belief, mix, alts, stats)
        if not (finite(done.z) and finite(new.mean)):
            read = np.where(np.isnan(y), 0, done.z)
            failed = ~np.isfinite(new.mean.sum(axis=1) + read.sum(axis=1))
            new.root[failed] = np.nan
            new.fail(failed, "h")
        return new

    @np.errstate(all="ignore")
    def joint_moments(self, belief: Belief, bound: BoundModel) -> tuple[Array, Joint]:
        _require_additive(bound.model)
        angles, n = self.dynamics.angle_index, belief.mean.shape[1]
        mix, _ = Hypotheses.of(belief).placed(belief.mean, angles)
        mix = as_gaussians(mix, self._components)
        if isinstance(bound.model, Sensor):
            _, found, noise = self._forecast(mix, bound)
            if bound.noise is not None:
                _ = bound.noise.cov  # a noise that has none is refused
            bias, root = noise.mean, noise.root
        else:
            mix, f, added = with_noise(mix, bound)
            found = Lineariser(f, angles, exact=True)(mix)
            bias, root = np.zeros(n), np.zeros((n, n))
            if added is not None:
                (bias,), (root,) = added.moments()

        first = found.means.shape[1]  # the state may have been augmented
        output = slice(first, first + len(bias))
        mean, columns = found.joint().moments(np.r_[angles, first + bound.angles])
        resolution = found.run_resolution()
        joint = Joint(
            columns[:, :n],
            columns[:, output],
            np.ones(columns.shape[2]),
            Gaussian(root @ root.T),
            resolution=None if resolution is None else resolution[:, : len(bias)],
        )
        return moved(mean[:, output], 1.0, bias[None], bound.angles), joint

    def _forecast(self, mix: GaussianSum, h: BoundModel) -> tuple[Lineariser, Linearised, Blocks]:
        """The sensor, the components through it, and its noise."""
        noise = h.noise or as_noise(0)
        exact = noise.is_gaussian and noise.rank < noise.dim
        linearise = Lineariser(h, self.dynamics.angle_index, exact)
        found = linearise(mix)
        return linearise, found, blocks_of(noise, found.z.shape[1])

    def _reduced(
        self, belief: Belief, mix: GaussianSum, alts: Alternatives | None, stats: InnovationStats
    ) -> Belief:
        """The belief that follows, with these components reduced to a few."""
        angles = self.dynamics.angle_index
        mean, root, mix = reduced(mix, self._hypotheses, angles)
        alts, Q_share = alts and alts.moved(-mean, angles), Hypotheses.of(belief).Q_share
        carried = Hypotheses(mix, alts, Q_share, *np.zeros((2, len(mean)), bool))
        return belief.successor(mean, root, carried, stats)

    def _pieces(self, belief: Belief, m: int) -> list[AnyArray]:
        """The runs of a batch, in pieces that bound the memory of a step with m readings."""
        runs, n = belief.mean.shape
        # A scalar density's quadrature takes about 200 numbers for each component.
        numbers = self._components * max((n + m) * len(rule(n).weights), 192)
        size = max(_MOST_NUMBERS // numbers, 1)
        return [np.arange(start, min(start + size, runs)) for start in range(0, runs, size)]


class StepwiseDensityFilter(DensityFilter):
    """The drop-ins' filter, which reduces its sum before each prediction, even in a gap."""

    def _predict(self, belief: Belief, f: BoundModel) -> Belief:
        if (own := Hypotheses.of(belief)).unread.any():
            with np.errstate(all="ignore"):
                mix, alts = own.placed(belief.mean, self.dynamics.angle_index)
                belief = self._reduced(belief, mix, alts, belief.stats)
        return super()._predict(belief, f)


def _require_additive(model: Any) -> None:
    if isinstance(model, Sensor) and not model.additive:
        raise ValueError(
            "h has additive=False, but pl.DensityFilter needs noise that adds to h; "
            'use pl.Filter("QACUKF-4", ...) or pl.EnsembleFilter'
        )


def _joined(pieces: list[Belief], groups: list[AnyArray]) -> Belief:
    """The beliefs about these `groups` of a batch's runs, as one."""
    order = np.concatenate(groups).argsort()
    fields = zip(*((piece.mean, piece.root, *piece.stats) for piece in pieces), strict=True)
    mean, root, *stats = (np.concatenate(field)[order] for field in fields)
    carried = Hypotheses.join(pieces).select(order)
    new = pieces[0].successor(mean, root, carried, InnovationStats(*stats))
    new.intact = all(piece.intact for piece in pieces)
    return new
