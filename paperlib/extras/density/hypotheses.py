"""What the density filter carries from step to step."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import AnyArray, Array
from ...arrays.roots import as_points, squared
from ...filters.belief import Belief, Carried
from .restart import Rivals
from .sums import GaussianSum, concatenate, root_of


@dataclass(frozen=True)
class Hypotheses(Carried):
    """The state's parts, and any rivals. All their means are offsets from the belief's."""

    parts: GaussianSum
    rivals: Rivals | None
    renewed: Array  # from the latest prediction, as in `Predicted`
    extrapolated: AnyArray  # likewise, until an update has reported it
    unread: AnyArray  # whether no reading has followed the latest prediction

    persists = True

    @classmethod
    def of(cls, belief: Belief) -> "Hypotheses":
        """The belief's own, or else its one Gaussian."""
        if isinstance(belief.carried, cls):
            return belief.carried
        parts, runs = GaussianSum.one_each(0 * belief.mean, belief.root), len(belief.mean)
        return cls(parts, None, 0 * belief.mean, *np.zeros((2, runs), bool))

    def placed(self, mean: Array, angles: AnyArray) -> tuple[GaussianSum, Rivals | None]:
        """The parts and the rivals, with the belief's `mean` added to their own."""
        parts = self.parts._replace(means=mean.take(self.parts.run, axis=0) + self.parts.means)
        return parts, self.rivals and self.rivals.moved(mean, angles)

    def select(self, runs: Any) -> "Hypotheses":
        rivals = self.rivals and Rivals(*(field[runs] for field in self.rivals))
        latest = self.renewed[runs], self.extrapolated[runs], self.unread[runs]
        return Hypotheses(self.parts.select(runs), rivals, *latest)

    def root(self) -> Array:
        return self.parts.root()

    def mixture(self) -> tuple[Array, Array, Array]:
        _, weights, offsets, roots = self.parts
        return self.parts.padded(weights), self.parts.padded(offsets), self.parts.padded(roots)

    @classmethod
    def join(cls, blocks: list[Belief]) -> "Hypotheses":
        own = [cls.of(block) for block in blocks]
        firsts = np.cumsum([0] + [len(block.mean) for block in blocks[:-1]])
        parts = [h.parts._replace(run=k + h.parts.run) for h, k in zip(own, firsts, strict=True)]
        rivals = [h.rivals or Rivals.none(*b.mean.shape) for h, b in zip(own, blocks, strict=True)]
        both = Rivals(*map(np.concatenate, zip(*rivals, strict=True)))
        return cls(
            concatenate(parts),
            both if both.alive.any() else None,
            np.concatenate([h.renewed for h in own]),
            np.concatenate([h.extrapolated for h in own]),
            np.concatenate([h.unread for h in own]),
        )


def carried_over(earlier: Belief, belief: Belief, predicted: bool) -> Hypotheses:
    """For a `belief` that another library has made from an `earlier` one, or `predicted` from it.

    The sum is lost. A rival keeps its offset from the state, and gains what a prediction added to
    the state's covariance. So it can still restart the filter.
    """
    rivals = Hypotheses.of(earlier).rivals
    if rivals and predicted:
        growth, signs = as_points(squared(belief.root) - squared(earlier.root))
        roots = root_of(rivals.roots, growth * (signs > 0)[:, None])
        rivals = rivals.next_step()._replace(roots=roots)
    return replace(Hypotheses.of(belief), rivals=rivals)
