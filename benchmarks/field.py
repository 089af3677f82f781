"""The slow parts of chapter 15: `make field`, or `make field ARGS="--only survey advice"`.

particles         a particle filter on the chapter's runs of the sixteen problems, at two sizes
survey            the default polynomial filters on 300 random models
sparse_survey     the same with a reading at only every fourth step
advice            the filter that `pl.advise` names, on the first 60 of those
random_particles  a particle filter on the first 40, at two sizes
density           `pl.DensityFilter` on those 40, beside the UKF and the stored particle filter
heavy_particles   a particle filter on 40 more models, whose process noise has heavy tails
heavy_density     `pl.DensityFilter` on those

The particle parts do not depend on the library's filters.
"""

import argparse
import json
import re
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

import paperlib as pl
from apparatus.field import CASES, DEFAULTS, STORED, against, load, misses, pair, score, squares
from apparatus.particles import particle_means
from apparatus.random_models import HEAVY_FROM, random_model

SEEDS = range(1000, 1300)  # the filters were designed on seeds below 1000
RUNS, MORE_RUNS, FEW_RUNS = range(100), range(100, 2100), range(40)
ADVISED, DENSE = SEEDS[:60], SEEDS[:40]
HEAVY = range(HEAVY_FROM, HEAVY_FROM + 40)
PARTICLES = dict.fromkeys(CASES, (4000, 16_000)) | {"pendulum": (1000, 4000)}
PARTICLES |= dict.fromkeys(
    ["manoeuvres glint", "manoeuvres uniform", "double well"], (16_000, 64_000)
)
RANDOM_PARTICLES = 1000, 4000
CONVERGED = 0.05  # the most by which four times the particles may change the RMSE
MOST_STATES = {"CACUKF-6": 4}  # with 5 it takes 4,405 points, and with 6, 12,041


def particles(_: dict[str, Any]) -> dict[str, Any]:
    """By problem: the RMSE at both sizes, and each run's mean square, for paired intervals."""
    found = {}
    for name, (problem, runs) in CASES.items():
        truth, ys = problem.simulate(runs)
        own: dict[str, Any] = {"readings": ys.std()}
        for size, count in zip(("fewer", "more"), PARTICLES[name], strict=True):
            square = squares(problem, particle_means(problem, ys, count), truth)
            own[size] = {"particles": count, "rmse": np.sqrt(square.mean()), "squares": square}
        own["change"] = abs(own["fewer"]["rmse"] / own["more"]["rmse"] - 1)
        found[name.replace(" ", "_")] = own
    return found


def surveyed(
    seed: int, names: Iterable[str] = DEFAULTS, runs: range = RUNS, every: int = 1
) -> dict[str, Any]:
    """Each filter against its linear one, on one random model that is read at `every` nth step."""
    problem, found, linear = random_model(seed)[1], {}, {}
    data = problem.simulate(runs, seed)
    data[1][:, np.arange(problem.steps) % every != 0] = np.nan
    for name in names:
        if len(problem.prior.mean) <= MOST_STATES.get(name, 6):
            kf, baseline = pair(problem, name)
            if baseline.name not in linear:
                linear[baseline.name] = score(problem, baseline, *data)
            found[name] = against(score(problem, kf, *data), linear[baseline.name])
    return found


def survey(every: int, _: dict[str, Any]) -> dict[str, Any]:
    """By filter: its ratios on every model, and each miss tried again on fresh runs."""
    models = {seed: surveyed(seed, every=every) for seed in SEEDS}
    missed = {seed: [name for name in own if misses(own[name])] for seed, own in models.items()}
    again = {seed: surveyed(seed, own, MORE_RUNS, every) for seed, own in missed.items() if own}
    found: dict[str, Any] = {"models": len(SEEDS), "runs": len(RUNS), "more_runs": len(MORE_RUNS)}
    for name in DEFAULTS:
        rows = {seed: own[name] for seed, own in models.items() if name in own}
        tried = {
            seed: {"model": random_model(seed)[0], "first": rows[seed], "again": own[name]}
            for seed, own in again.items()
            if name in own
        }
        found[name] = _summary(rows) | {
            "missed": len(tried),
            "missed_again": sum(misses(each["again"]) for each in tried.values()),
            "misses": tried,
        }
    return found


def advised(seed: int) -> str:
    """What `pl.advise` names, given the UKF's prediction halfway along a run that is not scored."""
    problem = random_model(seed)[1]
    ukf, ys = problem.filter("UKF"), problem.simulate(range(9999, 10_000), seed)[1][0]
    halfway: Any = ukf.run(problem.prior, ys)[problem.steps // 2]
    return pl.advise(ukf.predict(halfway), problem.sensor).name


def advice(_: dict[str, Any]) -> dict[str, Any]:
    """The advised filter against the UKF, wherever it is not the UKF."""
    names = {seed: advised(seed) for seed in ADVISED}
    rows = {seed: surveyed(seed, [name])[name] for seed, name in names.items() if name != "UKF"}
    return _summary(rows) | {
        "asked": len(names),
        "names": list(names.values()),
        "worse": sum(row["rmse"] > 1 for row in rows.values()),
        "missed": sum(map(misses, rows.values())),
    }


def random_particles(seeds: range, _: dict[str, Any]) -> dict[str, Any]:
    """By seed: the RMSE at both sizes."""
    found: dict[str, Any] = {"particles": RANDOM_PARTICLES}
    for seed in seeds:
        problem = random_model(seed)[1]
        truth, ys = problem.simulate(FEW_RUNS, seed)
        means = (particle_means(problem, ys, count) for count in RANDOM_PARTICLES)
        found[str(seed)] = [np.sqrt(squares(problem, each, truth).mean()) for each in means]
    return found


def dense(seed: int) -> dict[str, float]:
    """The density filter against the UKF on one random model, with its own RMSE and NEES."""
    problem = random_model(seed)[1]
    data = problem.simulate(FEW_RUNS, seed)
    own = score(problem, pl.DensityFilter(problem.dynamics, problem.sensor), *data)
    found = against(own, score(problem, problem.filter("UKF"), *data))
    return found | {"own_rmse": own.rmse, "own_nees": own.nees.mean()}


def density(seeds: range, reference: str, stored: dict[str, Any]) -> dict[str, Any]:
    """The ratio to the particle filter is taken only where that has converged."""
    rows, limits = {seed: dense(seed) for seed in seeds}, {}
    for seed, row in rows.items():
        fewer, more = stored[reference][str(seed)]
        if abs(fewer / more - 1) <= CONVERGED:
            limits[seed] = row["own_rmse"] / more
    nees = {seed: row["own_nees"] for seed, row in rows.items()}
    return _summary(rows) | {
        "runs": len(FEW_RUNS),
        "missed": sum(map(misses, rows.values())),
        "to_particles": _spread(limits) | {"models": len(limits), "seeds": list(limits)},
        "own_nees": _spread(nees) | {"outside": sum(not 0.6 <= x <= 1.6 for x in nees.values())},
    }


def _spread(values: dict[int, float]) -> dict[str, Any]:
    each = list(values.values())
    ends = {"least": min(each), "median": np.median(each), "worst": max(each)}
    return ends | {"worst_seed": max(values, key=values.__getitem__), "each": each}


def _summary(rows: dict[int, dict[str, float]]) -> dict[str, Any]:
    found = {key: _spread({s: row[key] for s, row in rows.items()}) for key in ("rmse", "nees")}
    failed = sum(row["failed"] for row in rows.values())
    return {"models": len(rows), "seeds": list(rows), "failed": failed, **found}


PARTS: dict[str, Callable[[dict[str, Any]], dict[str, Any]]] = {
    "particles": particles,
    "survey": partial(survey, 1),
    "sparse_survey": partial(survey, 4),
    "advice": advice,
    "random_particles": partial(random_particles, DENSE),
    "density": partial(density, DENSE, "random_particles"),
    "heavy_particles": partial(random_particles, HEAVY),
    "heavy_density": partial(density, HEAVY, "heavy_particles"),
}


def _text(stored: dict[str, Any]) -> str:
    """JSON with six significant digits, and each list on one line."""
    plain = json.dumps(stored, default=lambda a: a.tolist(), allow_nan=False)
    text = json.dumps(json.loads(plain, parse_float=lambda x: float(f"{float(x):.6g}")), indent=1)
    return re.sub(r"\[[^][{}]*\]", lambda found: "".join(found[0].split()), text) + "\n"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), metavar="PART")
    chosen = parser.parse_args(arguments).only
    for part, needed in ("density", "random_particles"), ("heavy_density", "heavy_particles"):
        if part in chosen and needed not in [*chosen, *load()]:
            parser.error(f"{part} needs {needed}, which is not stored yet")
    for name in filter(chosen.__contains__, PARTS):
        start = time.process_time()
        found = {name: PARTS[name](load())}
        draft = STORED.with_name(STORED.name + ".part")
        draft.write_text(_text(dict(sorted((load() | found).items()))), "utf-8")
        draft.replace(STORED)
        print(f"{name}: stored, after {time.process_time() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
