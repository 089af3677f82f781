"""python -m benchmarks [PART ...]: measure, print, and store in benchmarks/results.json."""

import argparse
import json
import os
import platform
from collections.abc import Callable
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import paperlib as pl

from . import accuracy, density, filters, flow, growth, processes, released, sizes

RESULTS = Path(__file__).with_name("results.json")
PLOT = Path(__file__).parents[1] / "docs" / "accuracy_cost.png"
PARTS: dict[str, Callable[[], dict[str, Any]]] = {
    "cores": processes.two_cores,  # first, since the others run on one core
    "batch": filters.batch,
    "stepwise": filters.stepwise,
    "drop_in": sizes.drop_in,
    "many_states": partial(sizes.beside_filterpy, "UKF", 200, 20),
    "many_readings": partial(sizes.beside_filterpy, "QUKF", 8, 40),
    "sequential": sizes.sequential,
    "density_step": density.steps,
    "density_batch": density.batches,
    "density_curved": density.curved,
    "density_released": released.density,
    "density_track": partial(processes.tenfold, processes.DENSITY_TRACK, 2000),
    "flow": flow.measure,
    "cubic": filters.cubic_step,
    "bare_cubic": partial(filters.cubic_step, guard=False),
    "thin": filters.thin,
    "startup": processes.startup,
    "runs": partial(processes.tenfold, processes.STUDY),
    "steps": partial(processes.tenfold, processes.LONG_RUN),
    "growth": growth.measure,
    "accuracy": accuracy.measure,
}


def machine() -> dict[str, Any]:
    """The hardware, and the versions of what was timed."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    timed = {"numpy", "numba", "filterpy", "dynamax", "jax", "heyoka"}
    return {
        "processor": models[0] if models else platform.processor(),
        "cores": os.cpu_count(),
        "python": platform.python_version(),
        **dict(sorted((d.name, d.version) for d in metadata.distributions() if d.name in timed)),
    }


def rounded(tree: Any) -> Any:
    """Four digits are more than a timing has."""
    if isinstance(tree, dict):
        return {key: rounded(value) for key, value in tree.items()}
    return float(f"{tree:.4g}") if isinstance(tree, float) else tree


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"no part is called {', '.join(sorted(unknown))}; choose from {list(PARTS)}")
    pl.accelerate()
    results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    results |= {"format": 1, "machine": machine()}
    for name in (name for name in PARTS if name in chosen):
        if name != "cores" and hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        results[name] = rounded(PARTS[name]())
        print(f"{name}: {json.dumps(results[name])}", flush=True)
        draft = RESULTS.with_suffix(".tmp")
        draft.write_text(json.dumps(results, indent=1) + "\n")
        draft.replace(RESULTS)
    if "accuracy" in chosen:
        accuracy.draw(results["accuracy"], PLOT)
    print("`make quotes` carries these figures into the docs.")


if __name__ == "__main__":
    main()
