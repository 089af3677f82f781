"""Noise from scipy.stats."""

import functools
import math
from typing import Any

import numpy as np

from ..arrays import AnyArray, Array, inputs
from .base import Noise
from .families import Discrete, Gaussian, GaussianMixture, normal_moments
from .laws import Law, is_a, missing


class Distribution(Noise):
    """A scalar `scipy.stats` distribution, such as `stats.gamma(2, scale=0.1)` or `stats.Normal()`.

    It need not have a mean or a variance: only asking for one that it lacks is an error.
    """

    def __init__(self, frozen: Any) -> None:
        if getattr(frozen, "numargs", None) == 0:  # such as a histogram, which has no parameters
            frozen = frozen()
        self.dim, self._frozen, self._law = 1, frozen, Law(frozen)
        self.is_gaussian = self._law.gaussian

    @property
    def frozen(self) -> Any:
        """The scipy distribution."""
        return self._frozen

    @functools.cached_property
    def _mean(self) -> Array:
        return np.array([self._law.loc + self._law.scale * self._law.moment(1)])

    @functools.cached_property
    def _cov(self) -> Array:
        return np.array([[self._law.scale**2 * self._law.moment(2)]])

    def _moments(self, powers: AnyArray) -> Array:
        if self.is_gaussian:
            return normal_moments(powers, np.zeros((1, 1)), self._cov[None])[0]
        degrees, law = powers[:, 0].tolist(), self._law
        known = {k: law.moment(k) * law.scale**k * (k != 1) for k in sorted(set(degrees))}
        return np.array([known[degree] for degree in degrees])

    def _sample(self, count: int, rng: np.random.Generator) -> Array:
        return self._law.loc + self._law.scale * self._law.sample(count, rng)

    def _logpdf(self, v: Array) -> Array:
        law = self._law
        if law.discrete:
            return super()._logpdf(v)
        return law.logpdf((v[:, 0] - law.loc) / law.scale) - math.log(law.scale)

    def __repr__(self) -> str:
        from scipy import stats

        law = self._frozen
        if type(getattr(stats, self._law.name, None)) is not type(self._law.family):
            return f"Distribution({type(self._law.family).__name__})"
        given = [*map(str, law.args), *(f"{name}={value}" for name, value in law.kwds.items())]
        return f"pl.noise.Distribution(stats.{self._law.name}({', '.join(given)}))"


class StudentT(Noise):
    """scipy's `multivariate_t`: a Gaussian divided by the root of χ² / df."""

    def __init__(self, frozen: Any) -> None:
        self.dim, self.frozen, self._normal = frozen.dim, frozen, Gaussian(frozen.shape)

    def _inflation(self, degree: int) -> float:
        """The ratio of a moment to the Gaussian's."""
        df = self.frozen.df
        if degree >= df:
            raise missing("multivariate_t", degree)
        return math.prod(df / (df - k) for k in range(2, degree + 1, 2))

    @functools.cached_property
    def _mean(self) -> Array:
        return self._inflation(1) * inputs.finite(self.frozen.loc, "loc")

    @functools.cached_property
    def _cov(self) -> Array:
        return self._inflation(2) * self._normal.cov

    def _moments(self, powers: AnyArray) -> Array:
        ratios = [self._inflation(degree) for degree in powers.sum(axis=1)]
        return ratios * normal_moments(powers, np.zeros((1, self.dim)), self._normal.cov[None])[0]

    def _sample(self, count: int, rng: np.random.Generator) -> Array:
        divisor = np.sqrt(rng.chisquare(self.frozen.df, (count, 1)) / self.frozen.df)
        return self.frozen.loc + self._normal.sample(count, rng) / divisor

    def _logpdf(self, v: Array) -> Array:
        df, dim, peak = self.frozen.df, self.dim, self._normal.logpdf(np.zeros(self.dim))
        distance = 2 * (peak - self._normal.logpdf(v - self.frozen.loc))
        ratio = math.lgamma((df + dim) / 2) - math.lgamma(df / 2) - dim / 2 * math.log(df / 2)
        return peak + ratio - (df + dim) / 2 * np.log1p(distance / df)

    def marginal(self, i: int) -> Noise:
        """Component i by itself."""
        from scipy import stats

        law = self.frozen
        if not law.shape[i, i]:
            return Gaussian(0, law.loc[i])
        return Distribution(stats.t(law.df, law.loc[i], math.sqrt(law.shape[i, i])))


class Kernels(GaussianMixture):
    """scipy's `gaussian_kde`: a mixture with a Gaussian for each sample."""

    def __init__(self, kde: Any) -> None:
        super().__init__(kde.weights, kde.dataset.T, np.tile(kde.covariance, (kde.n, 1, 1)))

    def _sample(self, count: int, rng: np.random.Generator) -> Array:
        centres = rng.choice(self.means, count, p=self.weights)
        return centres + Gaussian(self.covs[0]).sample(count, rng)

    def __repr__(self) -> str:
        return f"GaussianMixture(dim={self.dim}, parts={len(self.weights)})"


def from_scipy(law: Any) -> Noise:
    """The model for anything from scipy.stats, or the reason that there is none."""
    if is_a(law, "multivariate_normal_frozen"):
        return Gaussian(law.cov, law.mean)
    if is_a(law, "Covariance"):
        return Gaussian(law.covariance)
    if is_a(law, "multivariate_t_frozen"):
        return StudentT(law) if law.dim > 1 else StudentT(law).marginal(0)
    if is_a(law, "gaussian_kde"):
        return Kernels(law)
    if is_a(law, "Mixture") and all(is_a(part, "Normal") for part in law.components):
        means, variances = zip(*((p.mean(), p.variance()) for p in law.components), strict=True)
        return GaussianMixture(law.weights, means, variances)
    if is_a(law, "multi_rv_frozen"):
        raise ValueError(
            f"noise: scipy gives no higher moments of {type(law).__name__.removesuffix('_frozen')}"
            "; give draws from it to pl.noise.Empirical, as an array (count, dim)"
        )
    shapes = getattr(law, "shapes", None)
    if isinstance(law, type) or is_a(law, "multi_rv_generic") or shapes:
        name = getattr(law, "__name__", type(law).__name__.removesuffix("_gen"))
        raise ValueError(
            f"noise: {name} is a family of distributions; call it with its parameters, "
            "as in scipy.stats.gamma(2)"
        )
    return Distribution(law)


def quantiles(noise: Distribution, p: Any) -> Array:
    """The values below which the noise falls with probabilities `p`, in the shape of `p`."""
    return noise._law.loc + noise._law.scale * noise._law.quantiles(p)


def atoms(noise: Noise) -> Discrete | None:
    """The noise as a `Discrete`, less tails of mass 1e-9 at most; None if it is not discrete."""
    if not (isinstance(noise, Distribution) and noise._law.discrete):
        return noise if isinstance(noise, Discrete) else None
    for values, masses, _ in noise._law.atoms():
        kept = masses > 1e-16
        if masses.sum() > 1 - 1e-9:
            return Discrete(noise._law.loc + values[kept], masses[kept] / masses[kept].sum())
    raise ValueError(
        f"noise: this {noise._law.name} distribution has too many likely values to list; "
        "give a continuous distribution of the same shape"
    )
