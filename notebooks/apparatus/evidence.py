"""The Monte Carlo studies behind chapter 9's verdicts, scored by the paper's (121) to (124).

`paperlib.studies` always leaves lost runs out of a sigma, and these studies can keep them in. A
single run can then dominate a sigma, which makes the jackknife's symmetric interval useless, so the
intervals come from a percentile bootstrap over the runs.
"""

import itertools
import json
import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import paperlib as pl
from paperlib.arrays import Array
from paperlib.problems import cr3bp, relative, three_body
from paperlib.studies import Interval, Problem, rate

BLOCK = 100  # runs: as many as the paper's Figure 7(b) draws
FIGURE_9 = "UKF", "QUKF", "QACUKF-4", "CACUKF-6"
TIMES = three_body.STEP * np.arange(1, three_body.problem().steps + 1)

STORED = Path(__file__).parents[2] / "benchmarks/seeds.json"

_BATCH = 200  # runs filtered at once
_GROUPS = 500  # at most; a longer study sums consecutive runs, and resamples those groups
_RESAMPLES = 1000


class Sigmas(NamedTuple):
    """The paper's (121) to (124) at each step, (..., steps)."""

    position: Array
    velocity: Array
    estimated_position: Array
    estimated_velocity: Array


class Study:
    """Several filters on the same `runs`, with the sums of each `group` of consecutive runs.

    Without `with_lost`, a filter's lost runs are left out of its sigmas.

    Attributes:
        lost: For each filter, the numbers of the runs that it lost.
    """

    def __init__(
        self,
        problem: Problem,
        filters: Mapping[str, Any],
        runs: range,
        seed: int,
        group: int = 0,
        with_lost: bool = True,
    ) -> None:
        pl.accelerate()  # a study repays compiling, though no one batch of it would
        self.runs, group = len(runs), group or -(-len(runs) // _GROUPS)
        groups = -(-len(runs) // group)
        self._sums = {name: np.zeros((groups, problem.steps, 11)) for name in filters}
        self.lost: dict[str, set[int]] = {name: set() for name in filters}
        for start in range(0, len(runs), _BATCH):
            batch = runs[start : start + _BATCH]
            truth, readings = problem.simulate(batch, seed)
            places = (start + np.arange(len(batch))) // group
            for name, kf in filters.items():
                terms, kept = _terms(
                    problem, kf.run(problem.prior, readings, **problem.args), truth
                )
                terms[~(kept | with_lost)] = 0
                for place in np.unique(places):
                    self._sums[name][place] += terms[places == place].sum(axis=0)
                self.lost[name] |= set(np.array(batch)[~kept].tolist())
        self._resampled: dict[str, Sigmas] = {}
        # How often each group is drawn: once for the study itself, then in each resample.
        drawn = np.random.default_rng(0).integers(groups, size=(_RESAMPLES, groups))
        self._draws = np.array(
            [np.ones(groups), *(np.bincount(d, minlength=groups) for d in drawn)]
        )

    def by_group(self, name: str) -> Sigmas:
        """The sigmas of each group of runs by itself, (groups, steps)."""
        return _sigmas(self._sums[name])

    def resampled(self, name: str) -> Sigmas:
        """The sigmas of all the runs in row 0, and below it those of each resample."""
        if name not in self._resampled:
            self._resampled[name] = _sigmas(np.tensordot(self._draws, self._sums[name], 1))
        return self._resampled[name]

    def position(self, a: str, b: str) -> Interval:
        """The effective position sigma of `a` over that of `b`, each averaged over time."""
        return _interval(np.divide(*(self.resampled(n).position.mean(axis=1) for n in (a, b))))

    def velocity(self, a: str, b: str) -> Interval:
        """The same for the velocity."""
        return _interval(np.divide(*(self.resampled(n).velocity.mean(axis=1) for n in (a, b))))

    def gap(self, a: str, b: str) -> Interval:
        """How far effective over estimated sigma is from 1 on average, for `a` less `b`."""
        ratios = (s.position / s.estimated_position for s in map(self.resampled, (a, b)))
        return _interval(np.subtract(*(np.abs(ratio - 1).mean(axis=1) for ratio in ratios)))

    def alone(self, a: str, b: str, confidence: float = 0.95) -> Interval:
        """The share of the runs that `a` loses and `b` keeps."""
        return rate(len(self.lost[a] - self.lost[b]), self.runs, confidence)

    def excess(self, a: str, b: str) -> Interval:
        """The share of runs lost, for `a` less `b`. Two intervals at 97.5% make one at 95%."""
        more, fewer = self.alone(a, b, 0.975), self.alone(b, a, 0.975)
        return Interval(more.value - fewer.value, more.low - fewer.high, more.high - fewer.low)

    def calibration(self, name: str) -> Interval:
        """The effective position sigma over the estimated one, each averaged over time."""
        found = self.resampled(name)
        return _interval(found.position.mean(axis=1) / found.estimated_position.mean(axis=1))

    def final(self, name: str) -> Interval:
        """The effective position sigma at the last step."""
        return _interval(self.resampled(name).position[:, -1])

    def losses(self, name: str) -> Interval:
        """The share of runs lost."""
        return rate(len(self.lost[name]), self.runs)

    def scores(self, **wanted: list[str]) -> dict[str, Any]:
        """Each named method on its filters, or on pairs "a/b", which are also taken swapped."""
        found: dict[str, Any] = {"runs": self.runs}
        for method, labels in wanted.items():
            orders = (
                order for label in labels for order in itertools.permutations(label.split("/"))
            )
            with np.errstate(divide="ignore", invalid="ignore"):  # a resample of a tiny study
                found[method] = {"/".join(o): getattr(self, method)(*o)._asdict() for o in orders}
        return found


def _terms(problem: Problem, track: pl.Track, truth: Array) -> tuple[Array, Any]:
    """What each run adds to the sums at each step, and whether the run was kept.

    A filter that has failed has no estimate, so from then on its run adds nothing.
    """
    with np.errstate(over="ignore", invalid="ignore"):  # a lost run may be far away
        error, variance = track.mean - truth, np.einsum("rsii->rsi", track.cov)
        square, variance = (v.reshape(*v.shape[:2], 2, 3).sum(axis=3) for v in (error**2, variance))
    terms = np.concatenate([np.ones_like(error[..., :1]), error, square, variance], axis=2)
    alive = np.isfinite(terms).all(axis=2)
    judged = square[:, -1, 0] if problem.lost_at_end else square[..., 0].max(axis=1)
    kept = alive.all(axis=1) & (judged <= problem.lost_beyond**2)
    return np.where(alive[..., None], terms, 0), kept


def _sigmas(sums: Array) -> Sigmas:
    count, error, square, variance = np.split(sums, [1, 7, 9], axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):  # fewer than two runs give NaN
        bias = (error**2).reshape(*square.shape, 3).sum(axis=-1) / count
        both = np.sqrt(np.concatenate([(square - bias) / (count - 1), variance / count], axis=-1))
    return Sigmas(*np.moveaxis(both, -1, 0))


def _interval(values: Array) -> Interval:
    return Interval(float(values[0]), *np.quantile(values[1:], [0.025, 0.975]).tolist())


def as_printed(problem: Problem, *names: str) -> dict[str, pl.Filter]:
    """The paper's own filters: no guard, and the propagated points as they are."""
    return {name: problem.filter(name, guard=False, points="printed") for name in names}


def blocks(numbers: range, seed: int) -> dict[str, Sigmas]:
    """The four filters of the paper's Figure 9 on each of these blocks of runs."""
    halo, runs = three_body.problem(), range(BLOCK * numbers.start, BLOCK * numbers.stop)
    study = Study(halo, as_printed(halo, *FIGURE_9), runs, seed, BLOCK)
    return {name: study.by_group(name) for name in FIGURE_9}


def relative_motion(runs: int, seed: int) -> dict[str, Any]:
    """The scores of three studies, of `runs`, four times as many, and a quarter as many.

    A lost run grows chaotically here, to sizes that rounding decides, so it is only counted.
    """
    orbit = relative.problem()
    study = partial(Study, orbit, seed=seed, with_lost=False)
    gaussian = pl.Sensor(relative.angles, orbit.sensor.noise.cov, angles=[0], vectorized=True)
    unaware = partial(pl.Filter, dynamics=orbit.dynamics, sensor=gaussian, guard=False)

    filters = as_printed(orbit, "UKF", "CUKF-4", "QUKF", "QCUKF-4", "CCUKF-6")
    filters["Gaussian QUKF"] = unaware("QUKF")
    main = study(filters, range(runs)).scores(
        position=["QUKF/UKF", "QCUKF-4/UKF", "CUKF-4/UKF", "QCUKF-4/QUKF", "Gaussian QUKF/UKF"],
        velocity=["QUKF/UKF", "QCUKF-4/UKF"],
        calibration=["QUKF"],
        losses=["QUKF", "QCUKF-4", "CCUKF-6"],
    )
    long = study(as_printed(orbit, "UKF", "QCUKF-4"), range(4 * runs))

    # The paper's augmented filter takes all noise for Gaussian.
    filters = as_printed(orbit, "QUKF") | {"QAUKF": unaware("QAUKF")}
    rules = {
        "cubature": pl.rules.cubature,
        "Gauss-Hermite": partial(pl.rules.gauss_hermite, order=3),
    }
    for name, label in itertools.product(["UKF", "QUKF"], rules):
        filters[f"{label} {name}"] = orbit.filter(name, rule=rules[label], guard=False)
    short = study(filters, range(max(runs // 4, 2)))
    pairs = [f"{label} QUKF/{label} UKF" for label in rules]
    return {
        "relative": main,
        "relative_long": long.scores(gap=["QCUKF-4/UKF"], losses=["UKF", "QCUKF-4"]),
        "relative_short": short.scores(position=pairs, excess=["QUKF/QAUKF"]),
    }


def halo_orbit(runs: int, seed: int) -> tuple[dict[str, Any], Study]:
    """The scores of a study of `runs` and of one fifty times as long, and that long study."""
    halo = three_body.problem()
    pairs = ["QACUKF-4/UKF", "CACUKF-6/UKF", "QACUKF-4/QUKF", "CACUKF-6/QACUKF-4"]
    main = Study(halo, as_printed(halo, *FIGURE_9, "QAUKF"), range(runs), seed).scores(
        position=pairs,
        velocity=pairs,
        gap=["CACUKF-6/UKF"],
        calibration=["CACUKF-6"],
        final=["CACUKF-6"],
        losses=["QAUKF"],
        excess=["QACUKF-4/QAUKF"],
    )
    ends = halo.simulate(BLOCK, seed)[0][:, -1, :3]
    main["drift"] = float(np.median(np.linalg.norm(ends - cr3bp.HALO[:3], axis=1)))

    many = Study(halo, as_printed(halo, "UKF", "QUKF"), range(50 * runs), seed, BLOCK)
    long = many.scores(position=["QUKF/UKF"], velocity=["QUKF/UKF"], alone=["UKF/QUKF"])
    long["lost_runs"] = {name: sorted(lost) for name, lost in many.lost.items()}
    return {"halo": main, "halo_long": long}, many


def stored() -> dict[str, Any]:
    """What `python -m benchmarks.seeds` measured."""
    found: dict[str, Any] = json.loads(STORED.read_bytes())
    if found.get("format") != 1:
        raise ValueError(f"{STORED} has format {found.get('format')}, not 1: restore it from git")
    return found


def agree(new: Any, old: Any) -> bool:
    """Whether scores are those that were stored: counts exactly, and the rest to 1%."""
    if isinstance(new, dict):
        return new.keys() == old.keys() and all(agree(new[key], old[key]) for key in new)
    if isinstance(new, float):
        return math.isclose(new, old, rel_tol=0.01, abs_tol=1e-6) if old is not None else new != new
    return bool(new == old)
