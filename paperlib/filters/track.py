"""A filter's whole history."""

import copy
import operator
from typing import Any

import numpy as np

from ..arrays import Array
from .belief import Belief, Carried, InnovationStats
from .estimate import Estimate, Outcome, estimate_of
from .readings import Schedule


class Track(Outcome):
    """The estimates after each step's update: `mean` (steps, n), `cov` (steps, n, n), and so on.

    The fields of a batch have a leading axis of runs. Where sensors differ in size, `innovation`
    is padded with NaN. `track[k]` is step k as an `Estimate` to go on from, with all the runs of
    a batch, and `track[a:b]` is a shorter track. To save memory, the sigma points of a gap are
    kept only if it reaches the last row of `run`; any other blank row keeps a mean and covariance.
    """

    def __init__(self, shape: tuple[int, int, int], m: int, batched: bool, args: Schedule) -> None:
        means, roots = np.empty(shape), np.empty((*shape, shape[2]))
        self.belief = Belief(means, roots, stats=InnovationStats.blank(shape[:2], m))
        self.belief.single = not batched
        self._cov = None
        self.args = args  # of f, for the smoother
        self.angles: tuple[int, ...] = ()  # of the state
        self.smoothed = False
        # For each block of runs, what the filter carried at each step, if that persists.
        self.carried: list[tuple[slice, list[Carried | None]]] = []

    def __len__(self) -> int:
        return len(self.belief.mean)

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, step: Any) -> "Estimate | Track":
        if isinstance(step, slice) and step.step in (None, 1):
            return self._part(step)
        if not hasattr(step, "__index__"):
            raise TypeError(
                f"a track takes a step or a range of steps, as in track[-1] or track[10:], not "
                f"{step!r}; index a field for anything else, as in track.mean[run, step]"
            )
        if not -len(self) <= operator.index(step) < len(self):
            raise IndexError(f"the track has {len(self)} steps, so it has no step {step}")
        return estimate_of(belief_at(self, operator.index(step) % len(self)))

    def __repr__(self) -> str:
        steps, runs, n = self.belief.mean.shape
        batch = "" if self.belief.single else f"runs={runs}, "
        return f"Track({batch}steps={steps}, n={n})"

    def _part(self, steps: slice) -> "Track":
        part = copy.copy(self)
        part.belief, part._cov = _indexed(self.belief, steps), None
        part.args = self.args.part(steps)
        part.carried = [(runs, by_step[steps]) for runs, by_step in self.carried]
        return part


def store(track: Track, step: int, runs: slice, belief: Belief) -> None:
    """Record a step's result. Each block of runs gives all its steps, in order, before the next."""
    stored, (innovation, innovation_root, summary, rejected) = track.belief.stats, belief.stats
    track.belief.mean[step, runs] = belief.mean
    track.belief.root[step, runs] = belief.root
    stored.summary[step, runs] = summary
    if (m := innovation.shape[1]) <= stored.innovation.shape[2]:  # else all is missing
        stored.innovation[step, runs, :m] = innovation
        stored.innovation_root[step, runs, :m, :m] = innovation_root
        stored.rejected[step, runs, :m] = rejected
    if step == 0:
        track.carried.append((runs, []))
    last = belief.carried is not None and belief.carried.resumable and step == len(track) - 1
    track.carried[-1][1].append(belief.carried if last else belief.persistent)


def belief_at(track: Track, step: int) -> Belief:
    """A stored step of all runs, from which a filter can go on."""
    belief = _indexed(track.belief, step)
    belief.step, belief.intact = step + 1, not np.isnan(belief.mean).any()
    belief.read = True
    blocks = [
        Belief(belief.mean[own], belief.root[own], by_step[step]) for own, by_step in track.carried
    ]
    if found := [block.carried for block in blocks if block.carried is not None]:
        belief.carried = found[0] if len(blocks) == 1 else found[0].join(blocks)
    return belief


def block_of(track: Track, runs: slice, carried: list[Carried | None]) -> Track:
    """One of the blocks in `track.carried`, as a track."""
    part = copy.copy(track)
    part.belief, part._cov = _indexed(track.belief, np.s_[:, runs]), None
    part.carried = [(slice(None), carried)]
    return part


def smoothed_copy(track: Track, means: Array, roots: Array) -> Track:
    """The track with other means and roots, and without what the filter carried."""
    new = track._part(slice(None))
    new.belief = track.belief.successor(means, roots, None, track.belief.stats)
    new.smoothed, new.carried = True, []
    return new


def _indexed(belief: Belief, steps: Any) -> Belief:
    stats = InnovationStats(*(field[steps] for field in belief.stats))
    return belief.successor(belief.mean[steps], belief.root[steps], None, stats)
