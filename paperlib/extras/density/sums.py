"""A Gaussian mixture (14.2) for each run of a batch.

The runs have different numbers of components, so all are kept in one list, in order of their run.
A step then costs what its components cost, and a run gives the same result in any batch.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...arrays import AnyArray, Array
from ...arrays.roots import tria
from ...update.points import moved, wrapped

Table = TypeVar("Table", bound=Any)  # a named tuple of arrays, with a row for each component

NO_ANGLES = np.empty(0, np.int64)
TIE = 1e-9  # values this close count as equal, so that rounding does not choose between them


class GaussianSum(NamedTuple):
    """The mixture components. A run that has failed has NaN in all of its own."""

    run: AnyArray  # (count,), ascending
    weights: Array  # ω, (count,), which sum to 1 in each run
    means: Array  # (count, size)
    roots: Array  # L, (count, size, columns); in a gap, [L, H] of (14.9)

    @classmethod
    def one_each(cls, means: Array, roots: Array) -> "GaussianSum":
        """One Gaussian for each run."""
        return cls(np.arange(len(means)), np.ones(len(means)), means, roots)

    @property
    def runs(self) -> int:
        """The number of runs."""
        return int(self.run[-1]) + 1

    @property
    def has_one_each(self) -> bool:
        """Whether each run has a single component. No run may be missing."""
        return len(self.run) == self.runs

    def select(self, runs: Any) -> "GaussianSum":
        """The sums of some runs, which may repeat, as runs 0, 1, 2 and so on."""
        counts = np.bincount(self.run)
        run, rank = repeated(counts[runs])
        return take(self, (counts.cumsum() - counts)[runs][run] + rank)._replace(run=run)

    def centred(
        self, angles: AnyArray = NO_ANGLES, count_turns: bool = False
    ) -> tuple[Array, Array]:
        """Each run's mean, and each component's offset from it. Angles go the short way round.

        With `count_turns`, an angle whose means span more than a turn is left as it is.
        """
        if self.has_one_each:
            zeros = np.zeros(self.means.shape)
            return moved(self.means, 1.0, zeros, angles), zeros
        first = starts(self.run)
        origin = self.means[largest(self.weights, self.run, first) if len(angles) else first]
        offsets = self.means - origin[self.run]
        if len(angles):
            own = offsets[:, angles]
            span = np.maximum.reduceat(own, first) - np.minimum.reduceat(own, first)
            kept = count_turns & (span > 2 * np.pi)
            offsets[:, angles] = np.where(kept[self.run], own, wrapped(own))
        shift = np.add.reduceat(self.weights[:, None] * offsets, first)
        return moved(origin, 1.0, shift, angles), offsets - shift[self.run]

    def moments(self, angles: AnyArray = NO_ANGLES) -> tuple[Array, Array]:
        """Each run's mean, and the triangular root of its covariance: (14.2)."""
        mean, offsets = self.centred(angles)
        return mean, self._replace(means=offsets).root()

    def root(self) -> Array:
        """The triangular root of each run's covariance, if the means are offsets from its mean."""
        if self.has_one_each:
            return tria(self.roots)
        columns = np.concatenate([self.roots, self.means[..., None]], axis=2)
        columns = columns if self.runs == 1 else tria(columns)  # fewer to pad
        rows = self.padded(columns * np.sqrt(self.weights)[:, None, None]).swapaxes(1, 2)
        return tria(rows.reshape(*rows.shape[:2], -1))

    def padded(self, values: Array) -> Array:
        """The values with an axis for runs, (runs, largest count, ...), padded with zeros."""
        if self.runs == 1:
            return values[None]
        counts = np.bincount(self.run)
        table = np.zeros((len(counts), counts.max(), *values.shape[1:]))
        table[repeated(counts)] = values
        return table


def take(table: Table, rows: AnyArray) -> Table:
    """Some rows of a table, by a mask or by their indices."""
    index = rows.nonzero()[0] if rows.dtype == bool else rows
    return type(table)(*[field.take(index, axis=0) for field in table])


def concatenate(tables: Sequence[Table]) -> Table:
    """The rows of several tables, in order of their first field. Narrower roots are widened."""
    tables = [table for table in tables if len(table[0])]
    whole = tables[0]
    if len(tables) > 1:
        width = max(table.roots.shape[2] for table in tables)
        tables = [table._replace(roots=widened(table.roots, width)) for table in tables]
        whole = type(whole)(*map(np.concatenate, zip(*tables, strict=True)))
    if (whole[0][1:] >= whole[0][:-1]).all():
        return whole
    return take(whole, whole[0].argsort(kind="stable"))


def widened(roots: Array, columns: int) -> Array:
    """The same roots with so many columns, by adding zeros."""
    extra = columns - roots.shape[2]
    return np.pad(roots, ((0, 0), (0, 0), (0, extra))) if extra else roots


def squares(rows: Array) -> Array:
    """The sum of squares along the last axis. For many rows, einsum is quicker."""
    return np.vecdot(rows, rows) if len(rows) < 128 else np.einsum("...i,...i", rows, rows)


def normalised(logs: Array, run: AnyArray) -> tuple[Array, Array]:
    """From log-weights: weights that sum to 1 in each run, and the log of each run's total."""
    logs = np.fmax(logs, -1e300)
    if run[0] == 0 and (run[1:] - run[:-1] == 1).all():
        return np.ones(len(run)), logs
    top = np.full(run.max() + 1, -np.inf)
    np.maximum.at(top, run, logs)
    weights = np.exp(logs - top[run])
    totals = np.bincount(run, weights)
    return weights / totals[run], top + np.log(totals)


def ranks(run: AnyArray) -> AnyArray:
    """The same ascending runs, renumbered so that none is missing."""
    return np.concatenate([[0], (run[1:] > run[:-1]).cumsum()])


def starts(run: AnyArray) -> AnyArray:
    """Where each run's components begin. No run may be missing."""
    return run.searchsorted(np.arange(run[-1] + 1))


def largest(values: Array, run: AnyArray, first: AnyArray) -> AnyArray:
    """For each run, its first component with the largest value. `first` is `starts(run)`."""
    top = np.maximum.reduceat(values, first)
    (found,) = (~(values < top[run] * (1 - TIE))).nonzero()
    return found[found.searchsorted(first)]


def repeated(counts: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Each index i, `counts[i]` times over, and beside it 0, 1, ... for its copies."""
    index = np.arange(len(counts)).repeat(counts)
    return index, np.arange(len(index)) - (counts.cumsum() - counts)[index]
