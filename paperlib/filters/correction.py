"""From a belief and a reading to the corrected belief."""

import functools

import numpy as np

from ..arrays import AnyArray, Array, monomials
from ..update.moments import Joint
from ..update.points import finite, moved
from ..update.polynomial import update
from ..update.records import GUARDED, ORDER, REJECTED, Correction, Policy
from . import readings
from .belief import Belief, InnovationStats

# For one run's update: the numbers that it holds at once, and its multiplications.
_MOST_NUMBERS, _MOST_WORK = 3e7, 1e10
_BLOCK_NUMBERS = 2**22


@functools.lru_cache(maxsize=64)
def runs_at_once(n: int, m: int, order: int, count: int) -> int:
    """How many updates of this size fit in a block. Raises if even one is too costly."""
    p = monomials.count(m, order)
    numbers = (n + p) * (count + p)
    if order > 1 and (numbers > _MOST_NUMBERS or numbers * (n + p) > _MOST_WORK):
        raise ValueError(
            f"an update of order {order} on {n} states and {m} readings has {p:,} monomials at "
            f"each of {count:,} points: {32e-9 * numbers:.1f} GB and {numbers * (n + p):.0e} "
            "multiplications a step. Use fewer points (the QUKF, or rule=pl.rules.thin_cut), "
            "pass sequential=True, or use pl.DensityFilter"
        )
    return max(_BLOCK_NUMBERS // numbers, 1)


def residuals(belief: Belief, y: Array, predicted: Array, angles: AnyArray) -> Array:
    """The readings less their prediction, (runs, m). Many for a single belief make a batch."""
    ys = readings.fitted(y, predicted.shape[1], None if belief.single else len(predicted))
    dy = moved(ys, -1.0, predicted, angles)
    if not finite(predicted):  # a reading that the sensor cannot predict is not a missing one
        dy[np.isnan(dy) & ~np.isnan(ys)] = np.inf
    return dy


def correct(
    belief: Belief, joint: Joint, dy: Array, policy: Policy, angles: AnyArray
) -> tuple[Belief, Array]:
    """The belief after the polynomial update on the residuals `dy`, and the update's gain.

    `angles` are those of the state. Many residuals for a single belief make a batch.
    """
    shift, root, innovation_root, summary, gain = update_in_blocks(joint, dy, policy)
    if joint.extrapolated is not False:
        summary[joint.extrapolated & (summary[:, ORDER] > 0), GUARDED] = 1
    if len(dy) > len(belief.mean):
        belief = belief.select(np.zeros(len(dy), int))
    stats = InnovationStats(dy, innovation_root, summary, summary[:, REJECTED, None])
    new = belief.successor(moved(belief.mean, 1.0, shift, angles), root, None, stats)
    if not finite(new.mean):  # a run has failed, in h or by its negative weights
        failed = ~np.isfinite(new.mean).all(axis=1)
        root[failed] = np.nan
        signed = (joint.excess or joint.w.min() < 0) and finite(joint.dz)
        new.fail(failed, "h", joint.w if signed else None)
    return new, gain


def update_in_blocks(joint: Joint, dy: Array, policy: Policy) -> Correction:
    """`update` on a batch of any size, in bounded memory."""
    (runs, m), (given, n, count) = dy.shape, joint.dx.shape
    size = runs_at_once(n, m, policy.order, count)
    if given == runs <= size:
        return update(joint, dy, policy)
    shared = given == 1 and not np.isnan(dy).any()  # then the moments are needed only once
    if shared:
        size = max(_BLOCK_NUMBERS // (n * (n + monomials.count(m, policy.order))), 1)
    parts = []
    for start in range(0, runs, size):
        block = np.arange(start, min(start + size, runs))
        own = [0] if shared else block % given
        resolution = None if joint.resolution is None else joint.resolution[own]
        part = joint._replace(dx=joint.dx[own], dz=joint.dz[own], resolution=resolution)
        found = update(part, dy[block], policy)
        parts.append([np.broadcast_to(field, (len(block), *field.shape[1:])) for field in found])
    return Correction(*(np.concatenate(field) for field in zip(*parts, strict=True)))
