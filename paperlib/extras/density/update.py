"""The update: split the components where h curves, apply the gate, and apply Bayes' rule."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays import AnyArray, Array
from ...arrays.roots import tria, whiten
from ...filters.belief import InnovationStats
from ...filters.correction import update_in_blocks
from ...update.moments import Joint
from ...update.points import moved
from ...update.records import NIS, summarise
from .conditioning import LINEAR, condition
from .likelihoods import Blocks
from .reduction import thinned
from .splitting import LINEAR_SHARE, REACH, Linearised, Lineariser, split
from .sums import GaussianSum, concatenate, normalised, ranks, squares, starts, take

H_TOLERANCE = 0.03  # of (14.11) and (14.16)
COARSE_ROUNDS = 2  # after these, components are split finely and merged again
MOST_ROUNDS = 30  # of splitting in one update
LIGHT = 0.05  # over `components`: a component of less importance is not split again
CROWDED = 16  # times `components`: a run with more components is not split again
RULED_OUT = 1e-6  # after the coarse rounds, a less important component is dropped
DEFAULT_GATE = 6.0  # the gate, in sigmas, if none is given and the noise is not Gaussian


class Measurement(NamedTuple):
    """The readings of one update, and all that goes with them."""

    y: Array  # (runs, m), in which NaN is missing
    linearise: Lineariser  # the sensor
    noise: Blocks
    gate: float  # in sigmas

    def residuals(self, run: AnyArray | None, z: Array) -> Array:
        """y - z, for rows z of these runs or of all. An angle is within π of the noise's median."""
        y = self.y if run is None else self.y.take(run, axis=0)
        angles, median = self.linearise.model.angles, self.noise.median
        return moved(y - median, -1.0, z, angles) + median if len(angles) else y - z

    def tails(self, mix: Linearised) -> Array:
        """For each run and element, the chance of a reading as far out, on either side: (14.17)."""
        below = self.noise.below(self.residuals(mix.run, mix.z), mix.variance)
        if len(below) > len(self.y):
            below = np.add.reduceat(mix.weights[:, None] * below, starts(mix.run))
        return 1 - np.abs(2 * below - 1)

    def epsilon(self, mix: Linearised) -> Array:
        """ε of (14.11): each component's Ω in units of the noise, over the elements read."""
        return (mix.Omega * self._precisions(mix)).sum(axis=1)

    def split(self, mix: Linearised, chosen: AnyArray, factor: Array, budget: int) -> GaussianSum:
        """`split` for the `chosen` components."""
        own = take(mix, chosen)
        remainder = own.remainder() * np.sqrt(self._precisions(own))[..., None]
        return split(own.state(), remainder, factor[chosen], budget)

    def _precisions(self, mix: Linearised) -> Array:
        read = ~np.isnan(self.y).take(mix.run, axis=0)
        return read / (self.noise.spread**2 + 1e-300 + LINEAR_SHARE**2 * mix.variance)


class Updated(NamedTuple):
    """An update's result. But for the first, the fields have a row for each run."""

    posterior: GaussianSum
    z: Array  # the noise-free reading's mean before the update, (runs, m)
    dz: Array  # and a root of its covariance
    tails: Array  # (runs, m)
    rejected: AnyArray  # (runs, m)
    log_density: Array  # of the elements that were not rejected
    log_likelihood: Array  # of them all
    widened: AnyArray  # whether the posterior was left wide because splitting fell short


def tail_of(sigmas: float) -> float:
    """The chance that a Gaussian lies beyond so many sigmas, on either side."""
    return math.erfc(sigmas / math.sqrt(2))


def update(
    mix: Linearised, measured: Measurement, components: int = 1, Q_share: Array | None = None
) -> Updated:
    """The sum given the readings. `Q_share` is as for `condition`."""
    z, dz, rounds = mix.z, mix.dz, 0
    if len(z) > len(measured.y):
        z, dz = mix.output().moments(measured.linearise.model.angles)
    if components >= 3 and mix.Omega.any():
        # A poor line says little of where the reading will move a component, so go by the prior.
        epsilon = measured.epsilon(mix)
        if (epsilon > H_TOLERANCE).any():
            rounds = MOST_ROUNDS
        chosen = (epsilon > H_TOLERANCE) & (mix.weights > 1 / components)
        if chosen.any():
            children = measured.split(mix, chosen, epsilon / H_TOLERANCE, components // 3)
            mix = concatenate([take(mix, ~chosen), measured.linearise(children)])

    tails = measured.tails(mix)
    rejected = tails < (max(tail_of(measured.gate), 1e-14) if measured.gate < math.inf else 0)
    accepted = measured._replace(y=np.where(rejected, np.nan, measured.y))
    posterior, log_density, widened = _posterior(mix, accepted, components, Q_share, rounds)
    log_likelihood: Any = log_density
    gated: Any = rejected.any(axis=1)
    if gated.any():
        log_likelihood = _posterior(take(mix, gated[mix.run]), measured, 1, None, 0)[1]
        log_likelihood = np.where(gated, log_likelihood, log_density)
    return Updated(posterior, z, dz, tails, rejected, log_density, log_likelihood, widened)


def _posterior(
    mix: Linearised, measured: Measurement, components: int, Q_share: Array | None, rounds: int
) -> tuple[GaussianSum, Array, AnyArray]:
    """The posterior; and in the runs that `mix` covers, `log_density` and `widened`.

    Each of up to so many `rounds` splits again the components that meet (14.16). A run leaves the
    loop once it has none.
    """
    finished, log_density, widened = [], np.zeros(len(measured.y)), np.zeros(len(measured.y), bool)
    prior = mix.state()
    for done in range(rounds + 1):
        found = condition(mix, measured.residuals(mix.run, mix.z), measured.noise, Q_share)
        run = mix.run[found.source]
        weights, totals = normalised(found.log_w, run)
        log_density[run], widened[run] = totals[run], False
        posterior = GaussianSum(run, weights, found.means, found.roots)
        if not rounds:
            break

        epsilon = measured.epsilon(mix)
        if done <= COARSE_ROUNDS and not (epsilon > H_TOLERANCE).any():
            break
        importance = np.bincount(found.source, np.maximum(weights, _variance_shares(posterior)))
        factor = importance * epsilon / H_TOLERANCE
        chosen = (epsilon > H_TOLERANCE) & (factor > 1) & (importance > LIGHT / components)
        stopped = (done == rounds) | (np.bincount(mix.run) >= CROWDED * components)[mix.run]
        if done > COARSE_ROUNDS or stopped.any():
            # A component that still needs splitting claims no gain in certainty. Nor does a run
            # whose weight has moved beyond its components, as the right one may have been dropped.
            own = take(mix.state(), found.source)
            move = (found.means - own.means)[..., None]
            far = squares(whiten(tria(own.roots), move)[..., 0]) > REACH**2
            lost = (np.bincount(run, weights * far) > 1 / 2)[run] & (done > COARSE_ROUNDS)
            coarse = (stopped & chosen & (epsilon > 1))[found.source]
            roots = tria(found.roots)
            roots[coarse] = tria(own.roots, move)[coarse]
            if lost.any():
                roots[lost] = prior.moments(measured.linearise.angles)[1][run[lost]]
            posterior, widened[run[coarse | lost]] = posterior._replace(roots=roots), True
        if not (chosen := chosen & ~stopped).any():
            break
        busy = np.bincount(mix.run, chosen) > 0
        finished.append(take(posterior, ~busy[run]))
        kept = busy[mix.run] & ~chosen
        if done < COARSE_ROUNDS:
            children = measured.split(mix, chosen, factor, components)
        else:  # the prior is far wider than the posterior: split finely, and merge what overlaps
            children = measured.split(mix, chosen, epsilon / H_TOLERANCE, CROWDED * components)
            crowded = np.bincount(children.run)[children.run] > components
            children = thinned(children, crowded, components, measured.linearise.angles)
            kept &= importance > RULED_OUT
        mix = concatenate([take(mix, kept), measured.linearise(children)])
    return concatenate([*finished, posterior]), log_density, widened


def _variance_shares(mix: GaussianSum) -> Array:
    """Each component's largest share of a state's variance."""
    run = ranks(mix.run)
    offsets = mix._replace(run=run).centred()[1]
    own = mix.weights[:, None] * (squares(mix.roots) + offsets**2)
    return np.fmax.reduce(own / (np.add.reduceat(own, starts(run))[run] + 1e-300), axis=1)


def innovation_stats(mix: Linearised, measured: Measurement, done: Updated) -> InnovationStats:
    """The diagnostics. The innovation and the NIS are those that a UKF would give."""
    z, dz, noise, seen = done.z, done.dz, measured.noise, ~np.isnan(measured.y)
    innovation = measured.residuals(None, z) - noise.mean
    if (resolution := mix.run_resolution()) is not None:  # rounding is not information
        joint = Joint(dz, dz, np.ones(dz.shape[2]), noise.gaussian, resolution=resolution)
        linear = update_in_blocks(joint, innovation, LINEAR)
        nis, root = linear.summary[:, NIS], linear.innovation_root
    else:
        root = tria(np.where(seen[..., None], dz, 0), noise.root * seen[..., None])
        white = whiten(root, np.where(seen, innovation, 0)[..., None])[..., 0]
        nis = np.where(seen.any(axis=1), np.vecdot(white, white), np.nan)
    used, rejected = (seen & ~done.rejected).any(axis=1), done.rejected.any(axis=1)
    summary = summarise(nis, used, False, rejected, done.log_likelihood)
    return InnovationStats(innovation, root, summary, done.rejected)
