"""Will a polynomial update help? Try each order on one simulated update."""

import copy
import math
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import rules
from ..arrays import Array, inputs
from ..filters.calls import check_size, evaluate
from ..filters.estimate import Estimate, belief_of
from ..filters.models import BoundModel, Dynamics, Sensor, bind
from ..filters.sigma import Filter
from ..noise import Discrete, Empirical, Gaussian, Independent, Noise
from ..progress import progress
from .density.filter import DensityFilter

_WORTHWHILE = 1.1  # a tenth more information, or about 5% less error, justifies a dearer filter
_HARMLESS = 1.03  # the most by which any state's error may exceed the UKF's
_MOST_POINTS, _MOST_MONOMIALS = 2500, 500  # which keep a trial to a second or two
_DENSITY_READINGS = 4000  # components in all, for the density filter's trial
_STILL = Dynamics(np.copy)
_SAMPLES_PER_MONOMIAL = 50
_MOMENT_ERROR = 0.25  # the largest relative standard error of the highest moment that is trusted
_UNDEFINED = "h returned NaN or infinity; it must be defined all over the prior"


@dataclass(frozen=True)
class Trial:
    """How one filter did.

    Attributes:
        order: The order of its update; 0 for the density filter, which has none.
        rmse: The error of each state component after the update.
        worth: The information that it drew from the reading, in UKF readings. Over a track this
            counts for more than one update's error does, since information adds up.
        trusted: False if there are too few residuals for the moments that it needs.
    """

    order: int
    rmse: Array
    worth: float
    trusted: bool


@dataclass(frozen=True)
class Advice:
    """The recommended `name` for `pl.Filter`, the `reason`, and the `trials` by name. Print it.

    `density` is the trial of `pl.DensityFilter`, on fewer samples, if that can take the sensor.
    Only for noise that no `pl.Filter` can take is `name` "DensityFilter".
    """

    name: str
    reason: str
    trials: dict[str, Trial]
    density: Trial | None = None

    def __str__(self) -> str:
        lines = [f"{'filter':14}{'order':>5}{'worth':>8}   RMSE of each state after one update"]
        density = {"DensityFilter": self.density} if self.density else {}
        for name, trial in (self.trials | density).items():
            errors = "  ".join(f"{error:.3g}" for error in trial.rmse)
            doubt = "" if trial.trusted else "   (too few samples)"
            lines.append(f"{name:14}{trial.order or '∞':>5}{trial.worth:8.2f}   {errors}{doubt}")
        return "\n".join([*lines, *textwrap.wrap(self.reason, 80, break_on_hyphens=False)])


def advise(
    prior: Estimate,
    sensor: Sensor,
    residuals: Any = None,
    *,
    samples: int = 20_000,
    seed: int = 0,
    **args: Any,
) -> Advice:
    """Compare updates of order 1 to 3, and the density filter, and recommend a filter.

    What would take more than a few seconds is left out, and named in the reason.

    Args:
        prior: A typical estimate just before an update, such as one from a settled UKF.
        sensor: The sensor and its noise. Keyword arguments go to h.
        residuals: The sensor's recorded errors, (k,) or (k, m), in place of its noise model.
        samples: How many states and readings to simulate.
        seed: For that simulation.
    """
    if not belief_of(prior, "prior").single:
        raise ValueError("prior is a batch; give one typical estimate")
    inputs.require(sensor, Sensor, "sensor", "pl.Sensor(h, noise=R)")
    prior, samples = Estimate(prior.mean, prior.cov), inputs.whole(samples, "samples", 100)
    sensor = _completed(sensor, residuals, prior, args)
    bound = bind(sensor, args)
    noise = bound.noise or Gaussian(0.0)
    try:
        noise.moment_table(1)
    except ValueError as error:
        return Advice("DensityFilter", f"Use pl.DensityFilter, as no other can: {error}.", {})

    with progress(5, "filter") as bar:
        filters, notes = _candidates(prior, sensor, noise)
        offsets, ys = _simulate(prior, bound, max(kf.order for kf in filters), samples, seed)
        errors, trials = {}, {}
        for kf in filters:
            own = errors[kf.name] = kf.update(prior, ys, **args).mean - prior.mean - offsets
            if not np.isfinite(own).all():
                raise ValueError(_UNDEFINED)
            baseline, trusted = errors[filters[0].name], not _scarce(noise, kf.order)
            trials[kf.name] = _trial(kf.order, offsets, own, baseline, trusted)
            bar.update()
        few, density = slice(2 * max(_DENSITY_READINGS // ys.shape[1] // 2, 100)), None
        try:
            means = DensityFilter(_STILL, sensor).update(prior, ys[few], **args).mean
            own = means - prior.mean - offsets[few]
            density = _trial(0, offsets[few], own, baseline[few], not _scarce(noise, 2))
        except ValueError:
            notes.append("The density filter was not tried: it needs a density that adds to h.")
    return _recommend(trials, density, noise, notes)


def _trial(order: int, offsets: Array, errors: Array, baseline: Array, trusted: bool) -> Trial:
    own, theirs = _information(offsets, errors), _information(offsets, baseline)
    worth = own / theirs if theirs > 0 else 1.0 if own <= 0 else math.inf
    return Trial(order, np.sqrt(np.mean(errors**2, axis=0)), worth, trusted)


def _completed(sensor: Sensor, residuals: Any, prior: Estimate, args: Any) -> Sensor:
    """The sensor with the residuals for its noise, and with a noise for each component."""
    sensor = copy.copy(sensor)
    if residuals is not None:
        sensor.noise = Empirical(inputs.finite(residuals, "residuals"))
    if sensor.additive and isinstance(sensor.noise, Noise):
        m = evaluate(bind(sensor, args), np.array(prior.mean)[None, None]).shape[2]
        if m != sensor.noise.dim and residuals is not None:
            raise ValueError(
                f"residuals must have shape (k, {m}), a column for each component of h; to pool "
                f"them instead, give the sensor noise=pl.noise.Empirical(residuals).iid({m})"
            )
        if m > sensor.noise.dim == 1:
            sensor.noise = sensor.noise.iid(m)
    return sensor


def _candidates(prior: Estimate, sensor: Sensor, noise: Noise) -> tuple[list[Filter], list[str]]:
    """The filters that can be tried here, cheapest first, and why the others cannot."""
    a, n = "" if sensor.additive else "A", len(prior.mean)
    dim = n + (0 if sensor.additive else noise.dim)
    filters, notes = [Filter(f"{a}UKF", _STILL, sensor)], []
    for name, order, cut in ((f"Q{a}UKF", 2, 0), (f"Q{a}CUKF-4", 2, 4), (f"C{a}CUKF-6", 3, 6)):
        try:
            if (size := math.comb(noise.dim + order, order) - 1) > _MOST_MONOMIALS:
                raise ValueError(f"its {size:,} monomials are too costly; split the sensor")
            if cut and (2**dim > _MOST_POINTS or len(rules.cut(dim, cut).weights) > _MOST_POINTS):
                raise ValueError(f"it needs over {_MOST_POINTS:,} points; see pl.rules.thin_cut")
            if a and not noise.is_gaussian and (order + 1) ** noise.dim > _MOST_POINTS / n:
                raise ValueError("the noise inside h needs too many points")
            noise.moment_table(order)
            filters.append(Filter(name, _STILL, sensor))
        except ValueError as error:
            notes.append(f"The {name} was not tried: {error}.")
    return filters, notes


def _simulate(
    prior: Estimate, bound: BoundModel, order: int, samples: int, seed: int
) -> tuple[Array, Array]:
    """True offsets from the mean, and their readings.

    Each offset is followed by its mirror image under the same noise. That cancels most of the
    sampling error when the noise is much wider than the prior.
    """
    rng, noise = np.random.default_rng(inputs.whole(seed, "seed", 0)), bound.noise or Gaussian(0.0)
    offsets = Gaussian(prior.cov).sample(samples // 2, rng)
    try:
        draws = noise.sample(samples // 2, rng)
    except ValueError:  # only moments are known, so take a distribution that has them
        values, weights = noise.matching_points(order)
        draws = Discrete(values + noise.mean, weights).sample(samples // 2, rng)
    offsets, draws = np.hstack([offsets, -offsets]).reshape(-1, len(prior.mean)), draws.repeat(2, 0)
    if not bound.model.additive:
        return offsets, evaluate(bound, (prior.mean + offsets)[None], draws)[0]
    values = evaluate(bound, (prior.mean + offsets)[None])[0]
    check_size(bound, values.shape[1], offsets.shape[1])
    if not np.isfinite(values).all():
        raise ValueError(_UNDEFINED)
    return offsets, values + draws


def _information(offsets: Array, errors: Array) -> float:
    """tr(P⁻ (P⁺)⁻¹) - n over the directions that were uncertain: what the reading added."""
    sigma = offsets.std(axis=0)
    scale = np.where(sigma > 0, sigma, 1)
    _, singular, axes = np.linalg.svd(offsets / scale, full_matrices=False)
    kept = singular > 1e-7 * singular[0]
    left = np.linalg.svd(errors / scale @ axes[kept].T / singular[kept], compute_uv=False)
    return float(np.sum(1 / np.maximum(left, 1e-8) ** 2 - 1))


def _scarce(noise: Noise, order: int) -> int:
    """How many residuals there are, if too few to pin down the moments to 2 · order; else 0."""
    if isinstance(noise, Independent):
        return max(_scarce(block, order) for block in noise.blocks)
    if order == 1 or not isinstance(noise, Empirical):
        return 0
    count, powers = len(noise.values), (noise.values - noise.mean) ** (2 * order)
    steady = powers.std(axis=0) <= _MOMENT_ERROR * math.sqrt(count) * powers.mean(axis=0)
    monomials = math.comb(noise.dim + order, order) - 1
    return 0 if steady.all() and count >= _SAMPLES_PER_MONOMIAL * monomials else count


def _recommend(
    trials: dict[str, Trial], density: Trial | None, noise: Noise, notes: list[str]
) -> Advice:
    most = _HARMLESS * next(iter(trials.values())).rmse
    trusted = {k: t.worth for k, t in trials.items() if t.trusted and (t.rmse <= most).all()}
    best = max(trusted.values())
    name = next(name for name, worth in trusted.items() if worth * _WORTHWHILE >= best)
    doubted = [trial.order for trial in trials.values() if not trial.trusted]
    if trials[name].order > 1:
        reason = (
            f"Among the polynomial filters, use the {name}: to it, one reading is worth "
            f"{trusted[name]:.1f} of the UKF's."
        )
    elif 2 in doubted:
        reason = f"Use the plain {name} for now."
    else:
        reason = f"Use the plain {name}: no higher order draws a tenth more from a reading."
    if density and density.trusted:
        if density.worth > _WORTHWHILE * trusted[name]:
            reason += f" pl.DensityFilter does better still, at {density.worth:.1f}."
        elif trials[name].order > 1 and density.worth * _WORTHWHILE >= trusted[name]:
            reason += f" pl.DensityFilter is about as good, at {density.worth:.1f}, so try both."
    if doubted:
        reason += (
            f" There are too few samples ({_scarce(noise, min(doubted)):,}) to trust the moments "
            f"that order {min(doubted)} needs; record more, and leave out any that a gate would "
            "reject."
        )
    return Advice(name, " ".join([reason, *notes]), trials, density)
