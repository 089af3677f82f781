"""What the density filter carries from step to step."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import AnyArray, Array
from ...arrays.roots import as_points, squared, tria
from ...filters.belief import Belief, Carried
from .restart import Alternatives
from .sums import GaussianSum, concatenate


@dataclass(frozen=True)
class Hypotheses(Carried):
    """The state's mixture, and any alternatives. All their means are offsets from the belief's."""

    mix: GaussianSum
    alts: Alternatives | None
    Q_share: Array  # from the latest prediction, as in `Predicted`
    extrapolated: AnyArray  # likewise, until an update has reported it
    unread: AnyArray  # whether no reading has followed the latest prediction

    persists = True

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "parts" in state:  # a released pickle, whose fields had other names
            mix, alts, share, extrapolated, reduced = state.values()
            alts = alts and alts._replace(support=alts.evidence.copy())
            Q_share, unread = np.outer(share, np.ones(mix.means.shape[1])), not reduced
            state = vars(Hypotheses(mix, alts, Q_share, extrapolated, np.full(len(share), unread)))
        vars(self).update(state)

    @classmethod
    def of(cls, belief: Belief) -> "Hypotheses":
        """The belief's own, or else its one Gaussian."""
        if isinstance(belief.carried, cls):
            return belief.carried
        mix, runs = GaussianSum.one_each(0 * belief.mean, belief.root), len(belief.mean)
        return cls(mix, None, 0 * belief.mean, *np.zeros((2, runs), bool))

    def placed(self, mean: Array, angles: AnyArray) -> tuple[GaussianSum, Alternatives | None]:
        """The components and the alternatives, with the belief's `mean` added to their own."""
        mix = self.mix._replace(means=mean.take(self.mix.run, axis=0) + self.mix.means)
        return mix, self.alts and self.alts.moved(mean, angles)

    def select(self, runs: Any) -> "Hypotheses":
        alts = self.alts and Alternatives(*(field[runs] for field in self.alts))
        latest = self.Q_share[runs], self.extrapolated[runs], self.unread[runs]
        return Hypotheses(self.mix.select(runs), alts, *latest)

    def root(self) -> Array:
        return self.mix.root()

    def mixture(self) -> tuple[Array, Array, Array]:
        _, weights, offsets, roots = self.mix
        return self.mix.padded(weights), self.mix.padded(offsets), self.mix.padded(roots)

    @classmethod
    def join(cls, blocks: list[Belief]) -> "Hypotheses":
        own = [cls.of(block) for block in blocks]
        firsts = np.cumsum([0] + [len(block.mean) for block in blocks[:-1]])
        mix = [h.mix._replace(run=k + h.mix.run) for h, k in zip(own, firsts, strict=True)]
        alts = [
            h.alts or Alternatives.none(*b.mean.shape) for h, b in zip(own, blocks, strict=True)
        ]
        both = Alternatives(*map(np.concatenate, zip(*alts, strict=True)))
        return cls(
            concatenate(mix),
            both if both.alive.any() else None,
            np.concatenate([h.Q_share for h in own]),
            np.concatenate([h.extrapolated for h in own]),
            np.concatenate([h.unread for h in own]),
        )


def carried_over(earlier: Belief, belief: Belief, predicted: bool) -> Hypotheses:
    """For a `belief` that another library has made from an `earlier` one, or `predicted` from it.

    The mixture is lost. An alternative keeps its offset from the state, and gains what a prediction
    added to the state's covariance. So it can still restart the filter.
    """
    alts = Hypotheses.of(earlier).alts
    if alts and predicted:
        growth, signs = as_points(squared(belief.root) - squared(earlier.root))
        roots = tria(alts.roots, growth * (signs > 0)[:, None])
        alts = alts.next_step()._replace(roots=roots)
    return replace(Hypotheses.of(belief), alts=alts)
