"""Recovery from a wrong state.

A filter that can ignore readings can also lock itself out. So an improbable reading starts an
alternative state: one Gaussian, widened by (14.20) to take that reading, and then filtered beside
the state. It gains evidence (14.21) whenever it predicts the readings better, and takes over when
it has enough. An estimate *misses* an element that is improbable under it.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...arrays import AnyArray, Array
from ...arrays.roots import inverse, tria, whiten
from ...filters.models import BoundModel
from ...update.points import moved
from .prediction import predict
from .splitting import Linearised
from .sums import GaussianSum, concatenate, squares, take
from .update import Measurement, Updated, tail_of, update

IMPROBABLE = 3.0  # sigmas, as a tail probability
FAR = 12.0  # spreads from the median: improbable too, however heavy the noise's tail
APART = 1.5  # sigmas: two predictions, or two estimates, that are closer count as the same
FULL_STEP = 2.0  # the log-likelihood ratio that earns one whole step of evidence
UNINFORMATIVE = 0.1  # the count of a miss on an element that both estimates predict alike
VOTE_AGAINST = 4 / 3  # the vote of a miss; above 1, so that a tie is lost
LEAST_PENALTY = 4.0  # a rejected element counts as if it lay at the gate, or at so many sigmas
WIDEST_ANGLE = 1.0  # radians


class Alternatives(NamedTuple):
    """A row for each run. The last two fields add up over the updates of one step."""

    alive: AnyArray
    means: Array
    roots: Array
    evidence: Array  # E of (14.21), up to the last prediction
    support: Array  # a running vote of the elements that it fits against those that it misses
    log_ratio: Array  # ln Λ of the alternative, less that of the state
    misses: Array  # of the state, and of the alternative; (runs, 2)

    @classmethod
    def none(cls, runs: int, n: int) -> "Alternatives":
        """No alternative in any run."""
        gaussians = np.zeros((runs, n)), np.zeros((runs, n, n))
        tallies = *np.zeros((3, runs)), np.zeros((runs, 2))
        return cls(np.zeros(runs, bool), *gaussians, *tallies)

    def moved(self, shift: Array, angles: AnyArray) -> "Alternatives":
        """The same with `shift` added to the means."""
        return self._replace(means=moved(self.means, 1.0, shift, angles))

    def agreeing(self) -> AnyArray:
        """Whether in this step it has missed nothing, or less than the state has."""
        state, alternative = self.misses.T
        return (alternative == 0) | (alternative < state)

    def total(self) -> Array:
        """The evidence, with this step's: (14.21)."""
        state, alternative = self.misses.T
        lost = np.maximum(self.evidence - np.minimum(alternative, 1), state >= alternative)
        earned = (self.log_ratio / FULL_STEP).clip(-1, 1)
        return np.where(self.agreeing(), self.evidence + earned, lost)

    def next_step(self) -> "Alternatives":
        """The same, with this step's evidence counted. One that has none left ends."""
        evidence = self.total()
        return Alternatives.none(*self.means.shape)._replace(
            alive=self.alive & (evidence > 0),
            means=self.means.copy(),
            roots=self.roots.copy(),
            evidence=evidence,
            support=self.support.copy(),
        )


Rivals = Alternatives  # its name in released pickles


def predicted(alts: Alternatives, f: BoundModel, angles: AnyArray) -> Alternatives | None:
    """The alternatives one step later. One at which f is undefined ends."""
    new = alts.next_step()
    (runs,) = new.alive.nonzero()
    if not len(runs):
        return None
    mix = GaussianSum.one_each(new.means[runs], new.roots[runs])
    mix = predict(mix, f, angles, 1, np.zeros(len(runs), bool), quiet=True).mix
    new.means[runs], new.roots[runs] = mix.moments(angles)
    new.alive[runs] = np.isfinite(new.means[runs]).all(axis=1)
    return new


def checked(
    alts: Alternatives | None, prior: Linearised, done: Updated, measured: Measurement, after: int
) -> tuple[GaussianSum, Alternatives | None, AnyArray]:
    """After the state's update: the state, the alternatives, and the runs that have restarted.

    An alternative takes over once it has the evidence of `after` steps. It ends once it is too near
    the state to be told from it.
    """
    state = _forecast(done, measured)
    if measured.noise.gaussian is not None and measured.gate == np.inf and state.improbable.any():
        # On a straight sensor this is the Kalman update, which cannot lock itself out.
        state.improbable[np.bincount(prior.run, prior.Omega.any(axis=1)) == 0] = False
    alts, posterior = _updated(alts, prior.state(), state, measured), done.posterior
    if alts is None:
        return posterior, None, np.zeros(len(measured.y), bool)

    won = alts.alive & alts.agreeing() & (alts.total() >= after)
    if won.any():
        kept = take(posterior._replace(roots=tria(posterior.roots)), ~won[posterior.run])
        posterior = concatenate([kept, take(GaussianSum.one_each(alts.means, alts.roots), won)])
    mean, root = posterior.moments(measured.linearise.angles)
    offset = moved(alts.means, -1.0, mean, measured.linearise.angles)[..., None]
    distinct = squares(whiten(tria(root, alts.roots), offset)[..., 0]) > APART**2
    return posterior, alts._replace(alive=alts.alive & distinct), won


class Forecast(NamedTuple):
    """How well a state predicted a reading. Each field has a row for each run."""

    improbable: AnyArray  # for each element
    z: Array  # the noise-free reading that it predicted
    variance: Array  # of that, plus the noise's spread squared
    score: Array  # the log-likelihood, with a fixed penalty for what the gate rejected


def _forecast(done: Updated, measured: Measurement) -> Forecast:
    improbable = _improbable(done.tails, done.z, done.dz, measured)
    variance, score = squares(done.dz) + measured.noise.spread**2 + 1e-300, done.log_density
    if done.rejected.any():
        penalty = (max(measured.gate, LEAST_PENALTY) ** 2 + np.log(2 * np.pi * variance)) / 2
        score = score - (penalty * done.rejected).sum(axis=1)
    return Forecast(improbable | done.rejected, done.z, variance, score)


def _updated(
    alts: Alternatives | None, prior: GaussianSum, state: Forecast, measured: Measurement
) -> Alternatives | None:
    """The alternatives given the readings, for which `state` is the forecast of the `prior`.

    A new one starts as the state. If both miss an element, it is widened and takes only such
    elements, unless it has the support to treat them as outliers.
    """
    if alts is None and not state.improbable.any():
        return None
    old = alts or Alternatives.none(prior.runs, prior.means.shape[1])
    new = Alternatives(*map(np.copy, old))
    linearise = replace(measured.linearise, size=measured.y.shape[1])
    (starting,) = (state.improbable.any(axis=1) & ~old.alive).nonzero()
    if len(starting):
        new.means[starting], new.roots[starting] = prior.select(starting).moments(linearise.angles)
        new.alive[starting] = True
        for tally in new.evidence, new.support, new.log_ratio, new.misses:
            tally[starting] = 0
    (runs,) = new.alive.nonzero()
    if not len(runs):
        return None
    state_missed, is_new = state.improbable[runs], ~old.alive[runs, None]
    measured = measured._replace(y=measured.y[runs], linearise=linearise)

    found = linearise(GaussianSum.one_each(new.means[runs], new.roots[runs]))
    improbable = _improbable(measured.tails(found), found.z, found.dz, measured)
    improbable = np.where(is_new, state_missed, improbable)
    # Only an element that the two predict differently is evidence for either.
    apart = moved(found.z, -1.0, state.z[runs], linearise.model.angles) ** 2
    informative = (apart > APART**2 * state.variance[runs]) & ~np.isnan(measured.y) & ~is_new
    counts = np.where(informative | is_new, 1, UNINFORMATIVE)
    new.misses[runs, 0] += (counts * state_missed).sum(axis=1)
    new.misses[runs, 1] += (counts * improbable).sum(axis=1)
    new.support[runs] += np.where(improbable, -VOTE_AGAINST * counts, informative).sum(axis=1)

    both = improbable & state_missed
    both &= (new.support[runs, None] <= 0) | (~informative & (new.evidence[runs, None] <= 1))
    widen: Any = both.any(axis=1)
    if widen.any():
        new.support[runs[widen]] = 1
        measured = measured._replace(y=np.where(widen[:, None] & ~both, np.nan, measured.y))
        found = linearise(_widened(found, both, measured))
    done = update(found, measured)
    new.means[runs], new.roots[runs] = done.posterior.moments()

    log_ratio = _forecast(done, measured).score - state.score[runs]
    new.log_ratio[runs] += log_ratio * (informative.any(axis=1) & ~widen)
    new.alive[runs] = np.isfinite(
        log_ratio + found.z.sum(axis=1) + new.roots[runs].sum(axis=(1, 2))
    )
    return new


def _improbable(tails: Array, z: Array, dz: Array, measured: Measurement) -> AnyArray:
    offsets = measured.residuals(None, z) - measured.noise.median
    far = offsets**2 > FAR**2 * (np.vecdot(dz, dz) + measured.noise.spread**2)
    return far | (tails < tail_of(IMPROBABLE))


def _widened(found: Linearised, elements: AnyArray, measured: Measurement) -> GaussianSum:
    """(14.20): add to each variance the square of the move that each of the `elements` asks for."""
    n, angles = found.means.shape[1], measured.linearise.angles
    r = np.where(elements, measured.residuals(found.run, found.z) - measured.noise.median, 0)
    cross = found.joint().roots[:, :n] @ found.dz.mT
    moves = cross * (r * inverse(found.variance))[:, None]
    sigma = np.sqrt(np.vecdot(moves, moves))
    sigma[:, angles] = np.minimum(sigma[:, angles], WIDEST_ANGLE)
    roots = tria(found.roots, sigma[:, None] * np.eye(n))
    return GaussianSum.one_each(np.where(np.isfinite(sigma), found.means, np.nan), roots)
