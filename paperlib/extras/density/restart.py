"""Recovery from a wrong state.

A filter that can ignore readings can also lock itself out. So a surprising reading starts a rival:
one Gaussian, as the state was but wide enough to take that reading, which is then filtered beside
it. The rival gains evidence at each step at which it foretells the readings better than the state
does, and takes over when it has enough. The state itself is never touched before that.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...arrays import AnyArray, Array
from ...arrays.roots import inverse, whiten
from ...filters.models import BoundModel
from ...update.points import moved
from .prediction import predict
from .splitting import Linearised
from .sums import GaussianSum, concatenate, root_of, squares, take
from .update import Measurement, Updated, tail_of, update

SURPRISING = 3.0  # sigmas, as a tail probability
FAR = 12.0  # spreads from the median: surprising too, however heavy the noise's tail
APART = 1.5  # sigmas: two predictions, or two estimates, that are closer count as the same
FULL_GAIN = 2.0  # in log-likelihood, which earns one whole step of evidence
LEAK = 0.1  # the count of a surprising component that the state and the rival predict alike
VOTE_AGAINST = 4 / 3  # of a component that surprises the rival; above 1, so that a tie is lost
LEAST_PENALTY = 4.0  # a rejected component counts as if it lay at the gate, or at so many sigmas
WIDEST_ANGLE = 1.0  # radians


class Rivals(NamedTuple):
    """A row for each run. The last two fields add up over the updates of one step."""

    alive: AnyArray
    means: Array
    roots: Array
    evidence: Array  # from earlier steps, in steps
    support: Array  # a running vote of the components that it fits against those that it does not
    gain: Array  # the rival's log-likelihood less the state's
    surprises: Array  # how many components surprised the state, and the rival; (runs, 2)

    @classmethod
    def none(cls, runs: int, n: int) -> "Rivals":
        """No rival in any run."""
        gaussians = np.zeros((runs, n)), np.zeros((runs, n, n))
        tallies = *np.zeros((3, runs)), np.zeros((runs, 2))
        return cls(np.zeros(runs, bool), *gaussians, *tallies)

    def moved(self, shift: Array, angles: AnyArray) -> "Rivals":
        """The same with `shift` added to the means."""
        return self._replace(means=moved(self.means, 1.0, shift, angles))

    def agreeing(self) -> AnyArray:
        """Whether this step's readings fit the rival, or at least more of them than the state."""
        state, rival = self.surprises.T
        return (rival == 0) | (rival < state)

    def total(self) -> Array:
        """The evidence, with this step's."""
        state, rival = self.surprises.T
        lost = np.maximum(self.evidence - np.minimum(rival, 1), state >= rival)
        return np.where(self.agreeing(), self.evidence + (self.gain / FULL_GAIN).clip(-1, 1), lost)

    def next_step(self) -> "Rivals":
        """The same, with this step's evidence counted. A rival that has none left ends."""
        evidence = self.total()
        return Rivals.none(*self.means.shape)._replace(
            alive=self.alive & (evidence > 0),
            means=self.means.copy(),
            roots=self.roots.copy(),
            evidence=evidence,
            support=self.support.copy(),
        )


def predicted(rivals: Rivals, f: BoundModel, angles: AnyArray) -> Rivals | None:
    """The rivals one step later. One at which f is undefined ends."""
    new = rivals.next_step()
    (runs,) = new.alive.nonzero()
    if not len(runs):
        return None
    parts = GaussianSum.one_each(new.means[runs], new.roots[runs])
    parts = predict(parts, f, angles, 1, np.zeros(len(runs), bool), quiet=True).parts
    new.means[runs], new.roots[runs] = parts.moments(angles)
    new.alive[runs] = np.isfinite(new.means[runs]).all(axis=1)
    return new


def watched(
    rivals: Rivals | None, prior: Linearised, done: Updated, measured: Measurement, after: int
) -> tuple[GaussianSum, Rivals | None, AnyArray]:
    """After the state's update: the state, the rivals, and the runs that have restarted.

    A rival takes over once it has the evidence of `after` steps.
    """
    state = _verdict(done, measured)
    if measured.noise.gaussian is not None and measured.gate == np.inf and state.surprising.any():
        # On a straight sensor this is the Kalman update, which cannot lock itself out.
        state.surprising[np.bincount(prior.run, prior.misfit.any(axis=1)) == 0] = False
    rivals, posterior = _updated(rivals, prior.state(), state, measured), done.posterior
    if rivals is None:
        return posterior, None, np.zeros(len(measured.y), bool)

    won = rivals.alive & rivals.agreeing() & (rivals.total() >= after)
    if won.any():
        kept = take(posterior._replace(roots=root_of(posterior.roots)), ~won[posterior.run])
        posterior = concatenate([kept, take(GaussianSum.one_each(rivals.means, rivals.roots), won)])
    mean, root = posterior.moments(measured.through.angles)
    offset = moved(rivals.means, -1.0, mean, measured.through.angles)[..., None]
    distinct = squares(whiten(root_of(root, rivals.roots), offset)[..., 0]) > APART**2
    return posterior, rivals._replace(alive=rivals.alive & distinct), won


class Verdict(NamedTuple):
    """How well a state foretold a reading. Each field has a row for each run."""

    surprising: AnyArray  # for each component
    z: Array  # the noise-free reading that it predicted
    variance: Array  # of that, plus the noise's spread squared
    score: Array  # the log-likelihood, with a fixed penalty for what the gate rejected


def _verdict(done: Updated, measured: Measurement) -> Verdict:
    surprising = _surprising(done.tails, done.z, done.dz, measured)
    variance, score = squares(done.dz) + measured.noise.spread**2 + 1e-300, done.log_density
    if done.rejected.any():
        penalty = (max(measured.gate, LEAST_PENALTY) ** 2 + np.log(2 * np.pi * variance)) / 2
        score = score - (penalty * done.rejected).sum(axis=1)
    return Verdict(surprising | done.rejected, done.z, variance, score)


def _updated(
    rivals: Rivals | None, prior: GaussianSum, state: Verdict, measured: Measurement
) -> Rivals | None:
    """The rivals given the readings, which the state `prior` foretold as `state` says.

    A new rival starts as the state. A rival with no support is widened for the components that
    surprise both it and the state, and takes only those.
    """
    if rivals is None and not state.surprising.any():
        return None
    old = rivals or Rivals.none(prior.runs, prior.means.shape[1])
    new, through = Rivals(*map(np.copy, old)), replace(measured.through, size=measured.y.shape[1])
    (starting,) = (state.surprising.any(axis=1) & ~old.alive).nonzero()
    if len(starting):
        new.means[starting], new.roots[starting] = prior.select(starting).moments(through.angles)
        new.alive[starting] = True
        for tally in new.evidence, new.support, new.gain, new.surprises:
            tally[starting] = 0
    (runs,) = new.alive.nonzero()
    if not len(runs):
        return None
    surprised_state, is_new = state.surprising[runs], ~old.alive[runs, None]
    measured = measured._replace(y=measured.y[runs], through=through)

    found = through(GaussianSum.one_each(new.means[runs], new.roots[runs]))
    surprising = _surprising(measured.tails(found), found.z, found.dz, measured)
    surprising = np.where(is_new, surprised_state, surprising)
    # Only a component that the two predict differently is evidence for either.
    apart = moved(found.z, -1.0, state.z[runs], through.model.angles) ** 2
    tells = (apart > APART**2 * state.variance[runs]) & ~np.isnan(measured.y) & ~is_new
    counts = np.where(tells | is_new, 1, LEAK)
    new.surprises[runs, 0] += (counts * surprised_state).sum(axis=1)
    new.surprises[runs, 1] += (counts * surprising).sum(axis=1)
    new.support[runs] += np.where(surprising, -VOTE_AGAINST * counts, tells).sum(axis=1)

    both = surprising & surprised_state
    both &= (new.support[runs, None] <= 0) | (~tells & (new.evidence[runs, None] <= 1))
    widen: Any = both.any(axis=1)
    if widen.any():
        new.support[runs[widen]] = 1
        measured = measured._replace(y=np.where(widen[:, None] & ~both, np.nan, measured.y))
        found = through(_widened(found, both, measured))
    done = update(found, measured)
    new.means[runs], new.roots[runs] = done.posterior.moments()

    gain = _verdict(done, measured).score - state.score[runs]
    new.gain[runs] += gain * (tells.any(axis=1) & ~widen)
    new.alive[runs] = np.isfinite(gain + found.z.sum(axis=1) + new.roots[runs].sum(axis=(1, 2)))
    return new


def _surprising(tails: Array, z: Array, dz: Array, measured: Measurement) -> AnyArray:
    offsets = measured.residuals(None, z) - measured.noise.median
    far = offsets**2 > FAR**2 * (np.vecdot(dz, dz) + measured.noise.spread**2)
    return far | (tails < tail_of(SURPRISING))


def _widened(found: Linearised, components: AnyArray, measured: Measurement) -> GaussianSum:
    """Add to each state's variance the square of the move that each component would ask of it."""
    n, angles = found.means.shape[1], measured.through.angles
    r = np.where(components, measured.residuals(found.run, found.z) - measured.noise.median, 0)
    cross = found.joint().roots[:, :n] @ found.dz.mT
    moves = cross * (r * inverse(found.variance))[:, None]
    sigma = np.sqrt(np.vecdot(moves, moves))
    sigma[:, angles] = np.minimum(sigma[:, angles], WIDEST_ANGLE)
    roots = root_of(found.roots, sigma[:, None] * np.eye(n))
    return GaussianSum.one_each(np.where(np.isfinite(sigma), found.means, np.nan), roots)
