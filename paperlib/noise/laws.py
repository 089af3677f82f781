"""One interface to scipy's two generations of scalar distributions, and moments that are checked.

scipy's own moments are about zero, and cancel badly when the mean is many sigmas away; it may also
return a number for a divergent integral. So central moments are integrated here.
"""

import contextlib
import functools
import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array

_TOLERANCE = 1e-6  # on a moment in standard units
_BREAKS = np.array([-300.0, -30, -6, -1, 0, 1, 6, 30, 300])  # spreads at which an integral is split
_REACH = 2**21  # how far from the median the atoms are summed, at most


def is_a(thing: Any, *names: str) -> bool:
    """`isinstance` by the names of classes, since scipy keeps most of them private."""
    return any(kind.__name__ in names for kind in type(thing).__mro__)


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


def missing(name: str, degree: int, cause: str = "is finite: its tails are too heavy") -> Exception:
    """The error for a moment that does not exist or cannot be computed."""
    lacks = {1: "no mean, ", 2: "no variance, "}.get(degree, "")
    cure = "lower the order, or use" if degree > 2 else "use"
    return ValueError(
        f"noise: this {name} distribution has {lacks}no moment {degree} that {cause}; "
        f"{cure} pl.DensityFilter, which takes such noise"
    )


class Law:
    """A scalar distribution as `loc + scale · x`. The methods are those of the standard x."""

    def __init__(self, given: Any) -> None:
        from scipy import stats

        self.loc, self.scale, self.name = 0.0, 1.0, type(given).__name__
        self.classic = is_a(given, "rv_frozen")
        if self.classic:
            self.name = given.dist.name
        elif not is_a(given, "ContinuousDistribution", "DiscreteDistribution", "Mixture"):
            raise ValueError(
                "frozen must be one scalar scipy.stats distribution with its parameters given, "
                f"such as scipy.stats.gamma(2), not {getattr(given, '__name__', self.name)}"
            )
        with _quietly():
            low, high = given.support()
        if np.ndim(low) or np.ndim(high):
            raise ValueError(
                f"noise: this {self.name} distribution has arrays for parameters; "
                "make one for each component, and join them with pl.noise.Independent"
            )
        if not low <= high or low == np.inf or high == -np.inf:
            raise ValueError(
                f"noise: the parameters of this {self.name} distribution are outside its domain; "
                "see scipy's page for it, and give a scale above 0"
            )
        if self.classic:  # at loc = 0 and scale = 1 the density's argument keeps all its digits
            family, shapes = given.dist, given.args[: given.dist.numargs]
            named = dict(zip(("loc", "scale"), given.args[len(shapes) :], strict=False))
            named |= given.kwds
            self.loc, self.scale = float(named.pop("loc", 0)), float(named.pop("scale", 1))
            if self.name == "vonmises":  # its density repeats along the whole line
                family = stats.vonmises_line
            given = family(*shapes, **named)
        self.x, self.family = given, given.dist if self.classic else given
        self.discrete = is_a(self.family, "rv_discrete", "DiscreteDistribution")
        self.gaussian = is_a(self.family, "norm_gen", "Normal")
        self._known: dict[int, float] = {0: 1.0}
        self._densities: dict[float, float] = {}

    def quantiles(self, p: Any) -> Array:
        with _quietly():
            return self.x.ppf(p) if self.classic else self.x.icdf(p)

    def logpdf(self, x: Any) -> Array:
        """The log of the density, or of the probability where there are atoms."""
        with _quietly():
            return self.x.logpmf(x) if self.discrete else self.x.logpdf(x)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        if self.classic:
            return self.x.rvs(size=(count, 1), random_state=rng)
        return self.x.sample((count, 1), rng=rng)

    def moment(self, degree: int) -> float:
        """The mean for degree 1, and otherwise the central moment."""
        if degree not in self._known:
            with _quietly():
                self._known[degree] = self._find(degree)
        return self._known[degree]

    def _find(self, degree: int) -> float:
        mean, variance = self._closed_form
        formula = {1: mean, 2: variance}.get(degree, np.nan)
        # Under a tail like 1 / x^a, moment k exists only if a > k + 1, here with a margin for
        # rounding. No density has a ≤ 1, so that means that scipy's formula fails far out.
        integrable = self._tail_exponent > 1
        if np.isinf(formula) or (integrable and self._tail_exponent < degree + 1 + 1e-7):
            raise missing(self.name, degree)
        # A formula may find the variance as a difference, which cancels when the mean is far out.
        if np.isfinite(formula) and (self.gaussian or self.discrete or mean**2 < 1e4 * variance):
            return formula
        centre, spread = self._median_and_spread
        origin = centre if degree == 1 else self.moment(1)
        add_up = self._sum if self.discrete or is_a(self.family, "rv_histogram") else self._quad
        (mass, _), (value, error) = add_up(0, origin), add_up(degree, origin)
        size = max(abs(value), 1 if degree < 3 else (self.moment(2) / spread**2) ** (degree / 2))
        if integrable and abs(mass - 1) <= _TOLERANCE and error <= _TOLERANCE * size < np.inf:
            return float(value / mass * spread**degree + (origin if degree == 1 else 0))
        if np.isfinite(formula) and mean**2 < 1e10 * variance:  # the formula still has six digits
            return formula
        raise missing(self.name, degree, "can be computed to six digits")

    @functools.cached_property
    def _closed_form(self) -> tuple[float, float]:
        """The mean and variance from scipy's formulae, or NaN where it has none."""
        if self.gaussian and not self.classic:
            return float(self.x.mean()), float(self.x.variance())
        kind = type(self.family)
        if self.classic and kind.__module__.startswith("scipy.") and "_stats" in vars(kind):
            return float(self.x.mean()), float(self.x.var())
        return np.nan, np.nan

    @functools.cached_property
    def _tail_exponent(self) -> float:
        """The a for which the density's heavier tail falls as 1 / x^a, from 1e20 to 1e30."""
        ends = filter(np.isinf, self.x.support())
        drops = [-np.diff(self.logpdf(np.copysign([1e20, 1e30], end)))[0] for end in ends]
        return np.nanmin([np.inf, *drops]) / np.log(1e10)

    @functools.cached_property
    def _median_and_spread(self) -> tuple[float, float]:
        """The median and a spread: the standard deviation if known, or else by quartiles."""
        low, median, high = self.quantiles([0.25, 0.5, 0.75])
        variance = self._closed_form[1]
        return median, np.sqrt(variance) if 0 < variance < np.inf else high - low or 1.0

    def _quad(self, degree: int, origin: float) -> tuple[float, float]:
        """A moment about `origin` in units of the spread, and a bound on its error."""
        from scipy.integrate import quad

        centre, spread = self._median_and_spread

        def integrand(u: float, stretch: float) -> float:
            x = centre + spread * stretch * u
            if x not in self._densities:  # every degree asks at much the same places
                self._densities[x] = float(np.exp(self.logpdf(x)))
            density = spread * stretch * self._densities[x]
            return ((x - origin) / spread) ** degree * density if 0 < density < np.inf else 0.0

        low, high = (np.array(self.x.support()) - centre) / spread
        breaks = _BREAKS[(low + 1e-3 < _BREAKS) & (high - 1e-3 > _BREAKS)]
        for part in getattr(self.x, "components", ()):  # a mixture's may be narrow and far apart
            marks = part.icdf([0, 1e-12, 1e-3, 0.5, 1 - 1e-3, 1 - 1e-12, 1])
            breaks = np.append(breaks, (marks - centre) / spread)
        total = np.zeros(2)
        for a, b in itertools.pairwise(np.unique([low, *breaks, high])):
            stretch = max(min(abs(a), abs(b)), 1)
            total += quad(integrand, a / stretch, b / stretch, (stretch,), limit=200)
        return total[0], total[1]

    def _sum(self, degree: int, origin: float) -> tuple[float, float]:
        """The same for atoms. The outer half of those summed stands for those left out."""
        for values, masses, outer in self.atoms():
            terms = ((values - origin) / self._median_and_spread[1]) ** degree * masses
            error = np.abs(terms[outer]).sum()
            if error <= 1e-10 * np.abs(terms).sum():
                break
        return terms.sum(), error

    def atoms(self) -> Iterator[tuple[Array, Array, Any]]:
        """Ever wider sets of values, their masses, and which are in the outer half of a cut tail.

        A histogram is cut into slices so thin that they serve as atoms.
        """
        low, high = self.x.support()
        if hasattr(self.family, "xk"):
            yield self.family.xk, self.family.pk, slice(0)
        elif not self.discrete:
            even = np.linspace(0, 1, 2**17)
            edges = np.union1d(low + (high - low) * even, self.quantiles(even))
            yield (edges[1:] + edges[:-1]) / 2, np.diff(self.x.cdf(edges)), slice(0)
        else:
            centre, spread = self._median_and_spread
            for reach in np.unique(np.minimum(64 * np.ceil(spread) * 32.0 ** np.arange(4), _REACH)):
                values = np.arange(max(low, centre - reach), min(high, centre + reach) + 1)
                cut = low < values[0] or values[-1] < high
                yield values, np.exp(self.logpdf(values)), cut & (abs(values - centre) > reach / 2)
