"""The update: split the parts where h curves, apply the gate, and weigh them by Bayes' rule."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays import AnyArray, Array
from ...arrays.roots import whiten
from ...filters.belief import InnovationStats
from ...filters.correction import update_in_blocks
from ...update.moments import Joint
from ...update.points import moved
from ...update.records import NIS, summarise
from .conditioning import LINEAR, condition
from .likelihoods import Blocks
from .reduction import thinned
from .splitting import REACH, STRAIGHT, Linearised, Lineariser, split
from .sums import GaussianSum, concatenate, normalised, ranks, root_of, squares, starts, take

TOLERANCE = 0.03  # on a part's misfit, in units of the noise's spread
MOST_ROUNDS = 30  # of splitting in one update
LIGHT = 0.05  # over `components`: a part of less importance is not split again
CROWDED = 16  # times `components`: a run with more parts is not split again
RULED_OUT = 1e-6  # the importance below which a part is dropped, from the third round on
WILD = 6.0  # the gate, in sigmas, if none is given and the noise is not Gaussian


class Measurement(NamedTuple):
    """The readings of one update, and all that goes with them."""

    y: Array  # (runs, m), in which NaN is missing
    through: Lineariser  # the sensor
    noise: Blocks
    gate: float  # in sigmas

    def residuals(self, run: AnyArray | None, z: Array) -> Array:
        """y - z, for rows z of these runs or of all. An angle is within π of the noise's median."""
        y, angles, median = (
            self.y if run is None else self.y.take(run, axis=0),
            self.through.model.angles,
            self.noise.median,
        )
        return moved(y - median, -1.0, z, angles) + median if len(angles) else y - z

    def tails(self, parts: Linearised) -> Array:
        """For each run and component, the chance of a reading as far out, on either side."""
        below = self.noise.below(self.residuals(parts.run, parts.z), parts.variance)
        if len(below) > len(self.y):
            below = np.add.reduceat(parts.weights[:, None] * below, starts(parts.run))
        return 1 - np.abs(2 * below - 1)

    def misfits(self, parts: Linearised) -> Array:
        """Each part's misfit, over the components that were read, in units of the noise."""
        return (parts.misfit * self._precisions(parts)).sum(axis=1)

    def split(self, parts: Linearised, chosen: AnyArray, excess: Array, budget: int) -> GaussianSum:
        """`split` for the `chosen` parts."""
        own = take(parts, chosen)
        off_line = own.off_line() * np.sqrt(self._precisions(own))[..., None]
        return split(own.state(), off_line, excess[chosen], budget)

    def _precisions(self, parts: Linearised) -> Array:
        read = ~np.isnan(self.y).take(parts.run, axis=0)
        return read / (self.noise.spread**2 + 1e-300 + STRAIGHT**2 * parts.variance)


class Updated(NamedTuple):
    """An update's result. But for the first, the fields have a row for each run."""

    posterior: GaussianSum
    z: Array  # the noise-free reading's mean before the update, (runs, m)
    dz: Array  # and a root of its covariance
    tails: Array  # (runs, m)
    rejected: AnyArray  # (runs, m)
    log_density: Array  # of the components that were not rejected
    log_likelihood: Array  # of them all
    widened: AnyArray  # whether much of the posterior was, because splitting fell short


def tail_of(sigmas: float) -> float:
    """The chance that a Gaussian lies beyond so many sigmas, on either side."""
    return math.erfc(sigmas / math.sqrt(2))


def update(
    parts: Linearised, measured: Measurement, components: int = 1, renewed: Array | None = None
) -> Updated:
    """The sum given the readings. `renewed` is as for `condition`."""
    z, dz, rounds = parts.z, parts.dz, 0
    if len(z) > len(measured.y):
        z, dz = parts.output().moments(measured.through.model.angles)
    if components >= 3 and parts.misfit.any():
        # A line says little of where the reading will move a part, so at first go by the prior.
        error = measured.misfits(parts)
        if (error > TOLERANCE).any():
            rounds = MOST_ROUNDS
        chosen = (error > TOLERANCE) & (parts.weights > 1 / components)
        if chosen.any():
            children = measured.split(parts, chosen, error / TOLERANCE, components // 3)
            parts = concatenate([take(parts, ~chosen), measured.through(children)])

    tails = measured.tails(parts)
    rejected = tails < (max(tail_of(measured.gate), 1e-14) if measured.gate < math.inf else 0)
    accepted = measured._replace(y=np.where(rejected, np.nan, measured.y))
    posterior, log_density, widened = _posterior(parts, accepted, components, renewed, rounds)
    log_likelihood: Any = log_density
    gated: Any = rejected.any(axis=1)
    if gated.any():
        log_likelihood = _posterior(take(parts, gated[parts.run]), measured, 1, None, 0)[1]
        log_likelihood = np.where(gated, log_likelihood, log_density)
    return Updated(posterior, z, dz, tails, rejected, log_density, log_likelihood, widened)


def _posterior(
    parts: Linearised, measured: Measurement, components: int, renewed: Array | None, rounds: int
) -> tuple[GaussianSum, Array, AnyArray]:
    """The posterior; and in the runs that `parts` cover, `log_density` and `widened`.

    Each of up to so many `rounds` splits again the parts whose misfit still matters. A part's
    importance is its share of the posterior's weight, or of its variance if that is more. A run
    leaves the loop once it has no such part.
    """
    finished, log_density, widened = [], np.zeros(len(measured.y)), np.zeros(len(measured.y), bool)
    prior = parts.state()
    for done in range(rounds + 1):
        found = condition(parts, measured.residuals(parts.run, parts.z), measured.noise, renewed)
        run = parts.run[found.source]
        weights, totals = normalised(found.logs, run)
        log_density[run], widened[run] = totals[run], False
        posterior = GaussianSum(run, weights, found.means, found.roots)
        if not rounds:
            break

        error = measured.misfits(parts)
        if done < 3 and not (error > TOLERANCE).any():
            break
        importance = np.bincount(found.source, np.maximum(weights, _variance_shares(posterior)))
        excess = importance * error / TOLERANCE
        chosen = (error > TOLERANCE) & (excess > 1) & (importance > LIGHT / components)
        stopped = (done == rounds) | (np.bincount(parts.run) >= CROWDED * components)[parts.run]
        if done > 2 or stopped.any():
            own = take(parts.state(), found.source)
            move = (found.means - own.means)[..., None]
            far = squares(whiten(root_of(own.roots), move)[..., 0]) > REACH**2
            lost = (np.bincount(run, weights * far) > 1 / 2)[run] & (done > 2)
            coarse = (stopped & chosen & (error > 1))[found.source]
            roots = root_of(found.roots)
            roots[coarse] = root_of(own.roots, move)[coarse]
            if lost.any():
                roots[lost] = prior.moments(measured.through.angles)[1][run[lost]]
            posterior, widened[run[coarse | lost]] = posterior._replace(roots=roots), True
        if not (chosen := chosen & ~stopped).any():
            break
        busy = np.bincount(parts.run, chosen) > 0
        finished.append(take(posterior, ~busy[run]))
        kept = busy[parts.run] & ~chosen
        if done < 2:
            children = measured.split(parts, chosen, excess, components)
        else:  # the prior is far wider than the posterior: split finely, and merge what overlaps
            children = measured.split(parts, chosen, error / TOLERANCE, CROWDED * components)
            crowded = np.bincount(children.run)[children.run] > components
            children = thinned(children, crowded, components, measured.through.angles)
            kept &= importance > RULED_OUT
        parts = concatenate([take(parts, kept), measured.through(children)])
    return concatenate([*finished, posterior]), log_density, widened


def _variance_shares(parts: GaussianSum) -> Array:
    """Each part's largest share of a state's variance."""
    run = ranks(parts.run)
    offsets = parts._replace(run=run).centred()[1]
    own = parts.weights[:, None] * (squares(parts.roots) + offsets**2)
    return np.fmax.reduce(own / (np.add.reduceat(own, starts(run))[run] + 1e-300), axis=1)


def innovation_stats(parts: Linearised, measured: Measurement, done: Updated) -> InnovationStats:
    """The diagnostics. The innovation and the NIS are those that a UKF would give."""
    z, dz, noise, seen = done.z, done.dz, measured.noise, ~np.isnan(measured.y)
    innovation = measured.residuals(None, z) - noise.mean
    if (resolution := parts.run_resolution()) is not None:  # rounding is not information
        joint = Joint(dz, dz, np.ones(dz.shape[2]), noise.gaussian, resolution=resolution)
        linear = update_in_blocks(joint, innovation, LINEAR)
        nis, root = linear.summary[:, NIS], linear.innovation_root
    else:
        root = root_of(np.where(seen[..., None], dz, 0), noise.root * seen[..., None])
        white = whiten(root, np.where(seen, innovation, 0)[..., None])[..., 0]
        nis = np.where(seen.any(axis=1), np.vecdot(white, white), np.nan)
    used, rejected = (seen & ~done.rejected).any(axis=1), done.rejected.any(axis=1)
    summary = summarise(nis, used, False, rejected, done.log_likelihood)
    return InnovationStats(innovation, root, summary, done.rejected)
