"""What a filter knows between steps. Arrays have a leading axis of runs, even for one run."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import AnyArray, Array
from ..update.points import finite
from ..update.records import summarise


class FilterError(ValueError):
    """A single run could not go on. From `run`, `track` holds the steps before the failure."""

    track: Any = None


class InnovationStats(NamedTuple):
    """An update's diagnostics."""

    innovation: Array  # (runs, m)
    innovation_root: Array  # (runs, m, m)
    summary: Array  # (runs, COLUMNS), from `summarise`
    rejected: AnyArray  # nonzero where a gate refused a component: (runs, m), or (runs, 1) for all

    @classmethod
    def blank(cls, shape: tuple[int, ...], m: int) -> "InnovationStats":
        """The statistics of steps that measured nothing. `shape` is that of the leading axes."""
        summary = summarise(np.full(shape, np.nan))
        innovation, root = np.full((*shape, m), np.nan), np.full((*shape, m, m), np.nan)
        return cls(innovation, root, summary, np.zeros((*shape, m), bool))


class Carried:
    """What a filter knows beyond the mean and covariance, such as its propagated points.

    Each filter defines its own subclass, recognises it by `isinstance`, and ignores any other.
    An instance never changes. It holds offsets from the mean, so it stays valid if that is moved.
    """

    persists = False  # whether it passes through a step with no reading, and a track stores it
    resumable = False  # whether a track stores it for its last step, even if it does not persist

    def select(self, runs: Any) -> "Carried":
        """The same for the given runs: a slice, or indices that may repeat."""
        raise NotImplementedError

    def root(self) -> Array:
        """The covariance's triangular root. Needed only if the belief was made without one."""
        raise NotImplementedError

    def mixture(self) -> tuple[Array, Array, Array] | None:
        """The state as a sum of Gaussians, or None for one Gaussian.

        The sum is its weights (runs, k), offsets (runs, k, n) and roots (runs, k, n, columns).
        """
        return None

    @classmethod
    def join(cls, blocks: list["Belief"]) -> "Carried":
        """One instance for consecutive blocks of a batch. Needed only if a track stores it.

        A block's `carried` may be None, which stands for one Gaussian.
        """
        raise NotImplementedError


class Belief:
    """A mean (runs, n), a triangular root (runs, n, n), and what the last step left beside them.

    The belief behind a track has an axis of steps in front of the runs.
    """

    single = False  # it stands for one estimate, and not for a batch
    step = 0  # predictions so far, for error messages
    intact = True  # no run has failed
    read = False  # an update has been made

    def __init__(
        self,
        mean: Array,
        root: Array | None = None,
        carried: Carried | None = None,
        stats: InnovationStats | None = None,
    ) -> None:
        self.mean, self._root, self.carried, self._stats = mean, root, carried, stats

    @property
    def root(self) -> Array:
        """The covariance's root. If none was given, `carried` computes it on first use."""
        if self._root is None:
            assert self.carried is not None
            self._root = self.carried.root()
        return self._root

    @property
    def stats(self) -> InnovationStats:
        """The statistics of the update that made this belief; blank if no update did."""
        return self._stats or InnovationStats.blank(self.mean.shape[:1], 0)

    @property
    def persistent(self) -> Carried | None:
        """`carried`, if that outlives its step."""
        return self.carried if self.carried is not None and self.carried.persists else None

    def user_view(self, array: Any) -> Any:
        """One of its arrays as users get it: read-only, runs first, and no runs if single."""
        if self.mean.ndim == 3:
            array = array.swapaxes(0, 1)
        if self.single and array.ndim == 1:
            return array[0].item()
        view = array[0] if self.single else array[:]
        view.setflags(write=False)
        return view

    def successor(
        self,
        mean: Array,
        root: Array | None = None,
        carried: Carried | None = None,
        stats: InnovationStats | None = None,
    ) -> "Belief":
        """A new belief about the same runs at the same step."""
        new = Belief(mean, root, carried, stats)
        new.single, new.step, new.intact, new.read = self.single, self.step, self.intact, self.read
        return new

    def predicted(
        self, mean: Array, root: Array | None = None, carried: Carried | None = None
    ) -> "Belief":
        """A new belief one step later. A run whose mean is not finite has failed in f."""
        new = self.successor(mean, root, carried)
        new.step += 1
        if not finite(mean):
            new.fail(~np.isfinite(mean).all(axis=1), "f")
        return new

    def select(self, runs: Any) -> "Belief":
        """A batch of the given runs: a slice, or indices that may repeat."""
        carried = None if self.carried is None else self.carried.select(runs)
        new = self.successor(self.mean[runs], self.root[runs], carried)
        new.single = False
        return new

    def take(self, other: "Belief", runs: AnyArray) -> None:
        """Overwrite the `runs` (a mask) of an update's result with those of another's."""
        own, theirs = ((each.mean, each.root, *each.stats) for each in (self, other))
        for array, replacement in zip(own, theirs, strict=True):
            array[runs] = replacement[runs]
        self.intact = self.intact and other.intact

    def fail(self, runs: Any, symbol: str, weights: Array | None = None) -> None:
        """Set the mean of the failed `runs` (a mask) to NaN, or for a single run raise.

        The message blames the model `symbol`, or else the covariance `weights` of a rule.
        """
        if not runs.any():
            return
        self.mean[runs], self.intact = np.nan, False
        if not self.single:
            return
        step = f"at step {max(self.step - 1, 0)}"
        if weights is not None:
            cause = (
                "negative weights" if weights.min() < 0 else "covariance weights, above 1 in sum,"
            )
            raise FilterError(
                f"the covariance went negative {step}, which the rule's {cause} allow; "
                "use a rule without them, such as the default unscented transform or CUT"
            )
        raise FilterError(
            f"{symbol} returned NaN or infinity {step}, or values so large that they overflow; "
            f"{symbol} must be defined for every state within a few standard deviations of the mean"
        )
