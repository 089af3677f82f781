"""Filter, fit the residuals, and repeat."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...filters.base import BaseFilter
from ...filters.estimate import Estimate
from ...noise import Gaussian, GaussianMixture
from ...progress import progress
from ..fitting import ENOUGH, deconvolve, with_tail
from ..rounding import grid_step
from .bias import tested_for_bias
from .checks import predicts_worse, reason_to_distrust, repeats, unlike
from .replay import Fits, Replay, Residuals, as_one_noise, likelier

_ROUNDS = 20
_CONVERGED = 0.002  # a gain in log-likelihood, for each component read, that is not worth a round
_FEWEST = 10  # readings for one distribution


class Learned(NamedTuple):
    """The result of one round, and whether the rounds ended by converging."""

    fits: Fits
    factor: float | None  # on the process noise
    residuals: Residuals
    converged: bool = False


def learn_noise(
    kf: BaseFilter,
    prior: Estimate,
    /,
    ys: Any,
    *,
    sensor: Any = None,
    sensor_args: Any = None,
    shared: bool = True,
    scale_process: bool = False,
    **args: Any,
) -> Any:
    """The sensor's noise, as a Gaussian mixture learned from the readings with no ground truth.

    Each round runs a `DensityFilter` on the models of `kf`, and fits the mixture to its residuals,
    less what the filter's own uncertainty put into them. The sensor's present noise is only the
    start, so a rough variance will do. A bias is learned only if the readings tell it from the
    state. The result is one noise for all steps. It serves every filter, and prints as the call
    that makes it again.

    It warns of clipped readings, of residuals that are correlated in time, if the start did
    better than the result, and if a factor may have taken lasting errors for motion.

    Args:
        kf, prior, ys, sensor, sensor_args: As for `run`, and so are other keyword arguments. Of
            several sensors it learns the filter's own, or if that is not among them, one noise
            for all.
        shared: Whether the components share one distribution, unless the readings show that they
            differ. False gives each its own in any case.
        scale_process: Also find the most likely factor on the process noise's covariance, and
            return (noise, factor). Mixed or discrete process noise keeps its shape.
    """
    if not isinstance(kf, BaseFilter):
        raise TypeError(
            f"kf must be a filter, such as pl.Filter('UKF', dynamics, sensor), not {kf!r}"
        )
    if scale_process and kf.dynamics.noise is None:
        raise ValueError("scale_process needs dynamics with noise; give them a rough covariance")
    replay = Replay(kf, prior, ys, sensor, sensor_args, args)
    m = max(replay.sizes, default=1)
    if not shared and len(replay.sizes) > 1:
        raise ValueError(
            "shared=False needs readings of one size; mark missing components with NaN"
        )
    apart = [slice(j, j + 1) for j in range(m)]
    groups = [slice(0, m)] if shared else apart
    if (count := _fewest_readings(replay.first, groups)) < _FEWEST:
        raise ValueError(
            f"ys has {count} readings for one distribution, too few or too alike to learn from; "
            f"give at least {ENOUGH}, or keep a Gaussian"
        )

    steps = np.array([grid_step(column) for column in replay.columns])
    learned = _rounds(replay, groups, steps, scale_process)
    separable = len(replay.sizes) == 1 and _fewest_readings(replay.first, apart) >= _FEWEST
    if groups != apart and separable and unlike(learned.residuals):
        separate = _rounds(replay, apart, steps, scale_process)
        if likelier(separate.residuals, learned.residuals):
            groups, learned = apart, separate
    # Nearly rounded readings are likeliest under a narrow peak at each step, but the filter then
    # clings to one reading. So count them as rounded if that predicts the next one better.
    sharp, steps = learned.residuals, np.maximum(steps, _typical_jumps(learned.residuals))
    smooth = replay.run(_fitted(sharp, groups, steps), learned.factor)
    if predicts_worse(sharp, smooth) or (repeats(sharp) and not predicts_worse(smooth, sharp)):
        learned = _rounds(replay, groups, steps, scale_process)

    fits, factor, last, converged = learned
    run = functools.partial(replay.run, factor=factor)
    if not isinstance(kf.dynamics.noise, Gaussian | None):
        fits, last = _or_gaussian(run, fits, last)
    fits, last = tested_for_bias(run, fits, last, replay.start)
    if (count := _fewest_readings(last, groups)) < ENOUGH:
        message = f"{count} readings are too few to show a noise's shape; give at least {ENOUGH}"
        warnings.warn(message, stacklevel=2)
    if not converged:
        warnings.warn(
            f"learn_noise has not converged in {_ROUNDS} rounds, and returns its best so far; "
            "check the models against the innovations, or call it again with this as the start",
            stacklevel=2,
        )
    if reason := reason_to_distrust(replay.columns, replay.first, last, factor, separable):
        warnings.warn(reason, stacklevel=2)
    noise = as_one_noise(fits)
    if groups != apart and len(replay.sizes) == 1:
        noise = noise.iid(m)
    return (noise, factor) if scale_process else noise


def _fewest_readings(found: Residuals, groups: list[slice]) -> int:
    """The number of readings in the smallest group, or 1 if all of a group's are equal."""
    values = [found.values[..., group][np.isfinite(found.values[..., group])] for group in groups]
    return min(1 if len(set(each)) == 1 else len(each) for each in values)


def _rounds(replay: Replay, groups: list[slice], steps: Array, scale_process: bool) -> Learned:
    """Fit and filter in turn until the likelihood stops rising, and keep the likeliest round."""
    worthwhile = _CONVERGED * np.isfinite(replay.first.values).sum()
    # Too much process noise at the start would leave the sensor none, so nothing is taken off.
    found = replay.first._replace(blur=replay.first.blur * (not scale_process))
    factor = 1.0 if scale_process else None
    results: list[Learned] = []
    with progress(_ROUNDS, "round") as bar:
        for done in range(_ROUNDS):
            fits = _fitted(found, groups, steps)
            found = replay.run(fits, factor)
            if factor is not None:
                run = functools.partial(replay.run, fits)
                if not done:
                    factor, found = _scan(run, found)
                factor, found = _likeliest(run, factor, found)
            best = max((result.residuals.score for result in results), default=-np.inf)
            results.append(Learned(fits, factor, found))
            if converged := done >= 2 and found.score < best + worthwhile:
                break
            bar.update()
    return max(results, key=lambda result: result.residuals.score)._replace(converged=converged)


def _fitted(found: Residuals, groups: list[slice], steps: Array) -> Fits:
    """A mixture for each group of components, whose readings are rounded to these `steps`."""
    fits = []
    for group in groups:
        seen, blur = (found.values + found.mean)[..., group], found.blur[..., group]
        kept = np.isfinite(seen)
        fits.append(deconvolve(seen[kept, None], blur[kept], steps[group].max(keepdims=True)))
    return fits


def _typical_jumps(found: Residuals) -> list[float]:
    """For each component, the median of its residuals' offsets beyond the prediction's 3σ."""
    typical = []
    for values, blur in found.by_component():
        jumps = abs(values - np.median(values)) if len(values) else values
        jumps = jumps[jumps > 3 * np.sqrt(blur)]
        typical.append(float(np.median(jumps)) if len(jumps) else 0.0)
    return typical


def _or_gaussian(
    run: Callable[[Fits], Residuals], fits: Fits, found: Residuals
) -> tuple[Fits, Residuals]:
    """The fits, or their heaviest parts alone at the likeliest width, if those do better.

    The rounds take each prediction's error to be Gaussian. Under other process noise they can
    mistake its jumps for the sensor's, which the filter's own likelihood shows.
    """

    def cores(factor: float) -> Fits:
        heaviest = [(fit, [fit.weights.argmax()]) for fit in fits]
        return [
            with_tail(GaussianMixture([1], f.means[k], factor * f.covs[k])) for f, k in heaviest
        ]

    if all(fit.weights.max() > 0.999 for fit in fits):
        return fits, found
    factor, plain = _likeliest(lambda factor: run(cores(factor)), 1.0, run(cores(1.0)))
    return (cores(factor), plain) if plain.score > found.score else (fits, found)


def _scan(run: Callable[[float], Residuals], found: Residuals) -> tuple[float, Residuals]:
    """The first power of 30 that is a likelier factor than 1, which left `found`; or else 1.

    Where the process noise is far too small the likelihood is flat, so no slope leads away. A
    restart can dent it there, so the search ends only at a loss that grows with the readings.
    """
    for power in range(1, 16):
        try:
            there = run(30.0**power)
        except (ValueError, ArithmeticError):  # so much noise has left the models' domain
            break
        if there.score > found.score + 0.5:
            return 30.0**power, there
        if there.score < found.score - np.isfinite(found.values).sum() / 2:
            break
    return 1.0, found


def _likeliest(
    run: Callable[[float], Residuals], factor: float, found: Residuals
) -> tuple[float, Residuals]:
    """A factor near the best, and its residuals, by parabolas in its logarithm."""
    for _ in range(4):
        down, up = run(factor / 2).score, run(factor * 2).score
        slope, curvature = (up - down) / 2, 2 * found.score - up - down
        doublings = slope / max(curvature, abs(slope) / 3, 0.5)
        factor *= 2**doublings
        found = run(factor)
        if abs(doublings) < 1:
            break
    return factor, found
