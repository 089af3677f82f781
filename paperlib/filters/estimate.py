"""What users see of a filter's knowledge, and of its last update."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import AnyArray, Array, inputs
from ..arrays.roots import squared
from ..noise import GaussianMixture
from ..update.records import GUARDED, LOG_LIKELIHOOD, NIS, ORDER, REJECTED, RESTARTED
from .belief import Belief


class Outcome:
    """The fields that an `Estimate` and a `Track` share. All are read-only.

    Shapes are for one estimate. A track puts steps in front, and a batch puts runs before that.
    """

    belief: Belief  # the arrays behind the fields, for the library's own use
    _cov: Array | None = None

    @property
    def mean(self) -> Array:
        """The state, (n,)."""
        return self.belief.user_view(self.belief.mean)

    @property
    def cov(self) -> Array:
        """Its covariance, (n, n)."""
        if self._cov is None:
            self._cov = squared(self.belief.root)
        return self.belief.user_view(self._cov)

    @property
    def failed(self) -> Any:
        """Whether this run of a batch has failed. Its mean and covariance are then NaN."""
        return self.belief.user_view(np.isnan(self.belief.mean).any(axis=-1))

    @property
    def innovation(self) -> Array:
        """The measurement less its prediction, (m,); NaN where missing."""
        return self.belief.user_view(self.belief.stats.innovation)

    @property
    def innovation_cov(self) -> Array:
        """The innovation's predicted covariance, (m, m); NaN where missing."""
        innovation, root, *_ = self.belief.stats
        missing = np.isnan(innovation[..., :, None] + innovation[..., None, :])
        return self.belief.user_view(np.where(missing, np.nan, squared(np.nan_to_num(root))))

    @property
    def nis(self) -> Any:
        """The normalised innovation squared; NaN if nothing was measured."""
        return self.belief.user_view(self._column(NIS))

    @property
    def log_likelihood(self) -> Any:
        """The reading's log-density; 0 if nothing was measured.

        `DensityFilter` gives it under the real noise, and the others under a Gaussian.
        """
        failed = np.isnan(self.belief.mean[..., 0])
        return self.belief.user_view(np.where(failed, np.nan, self._column(LOG_LIKELIHOOD)))

    @property
    def order(self) -> Any:
        """The order of the update applied; 0 if the measurement was missing or rejected.

        A degree counts unless the guard dropped it, even where its gain comes out as 0.
        """
        return self.belief.user_view(self._column(ORDER).astype(int))

    @property
    def guarded(self) -> Any:
        """Whether the guard scaled a gain down, shortened a correction or extrapolated a model.

        The guard's choice of moments is not marked, as it holds at every step: a refined rule, a
        lower order, or Gaussian closure on a rule such as the UT. So the estimate can differ from
        that of `guard=False` where this is False. Chapter 10 defines each. `DensityFilter` also
        marks an update that it left wide, because its splitting fell short.
        """
        return self.belief.user_view(self._column(GUARDED) > 0)

    @property
    def rejected(self) -> Any:
        """Whether the gate rejected the measurement, or any component of it."""
        return self.belief.user_view(self._column(REJECTED) > 0)

    @property
    def rejected_components(self) -> AnyArray:
        """Which components the gate rejected, (m,). A missing one is never marked."""
        stats = self.belief.stats
        return self.belief.user_view((stats.rejected > 0) & ~np.isnan(stats.innovation))

    @property
    def restarted(self) -> Any:
        """Whether `DensityFilter` gave up its state for the readings' at this step."""
        return self.belief.user_view(self._column(RESTARTED) > 0)

    def _column(self, column: int) -> Array:
        return self.belief.stats.summary[..., column]


class Estimate(Outcome):
    """A mean (n,) and a covariance (n, n), which may be singular. It never changes.

    A mean (runs, n) makes a batch, with one covariance or one for each run. The estimate that
    `update` returns also carries that step's `innovation`, `nis` and the other diagnostics.
    """

    def __init__(self, mean: Any, cov: Any) -> None:
        mean, cov = inputs.finite(mean, "mean"), inputs.covariance(cov, "cov")
        if cov.shape == (1, 1) and not cov.any() and mean.ndim == 1 and len(mean):
            cov = np.zeros((len(mean), len(mean)))
        n = cov.shape[-1]
        single = cov.ndim == 2 and mean.shape in ((n,), (n, 1), () if n == 1 else None)
        fits = mean.ndim == 2 and mean.shape[1] == n and cov.shape[:-2] in ((), mean.shape[:1])
        if not (single or (fits and len(mean))):
            raise ValueError(
                f"mean has shape {mean.shape} and cov {cov.shape}; give (n,) with (n, n), "
                "or for a batch (runs, n) with (n, n) or (runs, n, n)"
            )
        shape = (mean.size // n, n, n)
        root = np.broadcast_to(inputs.square_root(cov, "cov"), shape).copy()
        self.belief = Belief(mean.reshape(-1, n), root)
        self.belief.single = single
        self._cov = np.broadcast_to((cov + cov.mT) / 2, shape)

    @property
    def mixture(self) -> Any:
        """The estimate as a `pl.noise.GaussianMixture`, whose mean and covariance are its own.

        It has one part, except from `DensityFilter`. A batch gives a list with one mixture for
        each run, and None for a run that has failed.
        """
        mean, root, carried = self.belief.mean, self.belief.root, self.belief.carried
        one_part = np.ones((len(mean), 1)), np.zeros_like(mean[:, None]), root[:, None]
        parts = (carried and carried.mixture()) or one_part
        mixtures = list(map(_mixture, mean, *parts))
        return mixtures[0] if self.belief.single else mixtures

    def __repr__(self) -> str:
        return f"{type(self).__name__}(mean={self.mean!r}, cov={self.cov!r})"


def _mixture(mean: Array, weights: Array, offsets: Array, roots: Array) -> GaussianMixture | None:
    if np.isnan(mean).any():
        return None
    used = weights > 0
    return GaussianMixture(weights[used], mean + offsets[used], roots[used] @ roots[used].mT)


class Reading(NamedTuple):
    """A forecast of a reading: its mean (m,) and covariance (m, m), with the sensor's noise."""

    mean: Array
    cov: Array


def belief_of(estimate: Estimate, name: str = "estimate") -> Belief:
    """The belief behind the argument `name`, which is checked to be an estimate."""
    if not isinstance(estimate, Estimate):
        inputs.require(estimate, Estimate, name, "pl.Estimate(x0, P0)")
    return estimate.belief


def estimate_of(belief: Belief) -> Estimate:
    """Wrap a belief for users."""
    estimate = object.__new__(Estimate)
    estimate.belief = belief
    return estimate
