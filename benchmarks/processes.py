"""What can only be measured in fresh processes: start-up, memory and several cores."""

import os
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec

from paperlib import studies
from paperlib.problems import relative, three_body

FIRST_UPDATE = """
import paperlib as pl
sensor = pl.Sensor(lambda x: x, pl.noise.Discrete([-1, 4], [0.8, 0.2]))
kf = pl.Filter("QUKF", pl.Dynamics(lambda x: x, 1), sensor)
kf.update(kf.predict(pl.Estimate(0, 1)), 4).cov
"""
STUDY = """
from paperlib import studies
from paperlib.problems import relative
work = lambda size: studies.monte_carlo(relative.problem(), ["QUKF"], size, workers=1)
"""
LONG_RUN = """
import numpy as np, paperlib as pl
models = pl.Dynamics(np.positive, 1, vectorized=True), pl.Sensor(np.positive, 1, vectorized=True)
work = lambda size: pl.Filter("QUKF", *models).run(pl.Estimate(0, 1), np.zeros(size))
"""
MEASURED = """
import time
def peak():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
work(2)
start = time.process_time()
work({size})
print(time.process_time() - start, peak())
"""


def _seconds(code: str, **environment: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | environment)
    return time.perf_counter() - start


def startup() -> dict[str, float]:
    """Seconds from starting Python to a first update, with an empty cache and then a full one."""
    with tempfile.TemporaryDirectory() as cache:
        result = {"cold_s": _seconds(FIRST_UPDATE, NUMBA_CACHE_DIR=cache)}
        result["warm_s"] = min(_seconds(FIRST_UPDATE, NUMBA_CACHE_DIR=cache) for _ in range(7))
    if find_spec("filterpy"):
        result["filterpy_s"] = min(_seconds("import filterpy.kalman") for _ in range(7))
        result["ratio"] = result["warm_s"] / result["filterpy_s"]
    return result


def tenfold(setup: str) -> dict[str, float]:
    """Seconds and peak memory for a size of 10,000 and of 100,000. Linux only."""
    result: dict[str, float] = {}
    if sys.platform == "linux":
        for label, size in ("small", 10_000), ("large", 100_000):
            printed = subprocess.check_output(
                [sys.executable, "-c", setup + MEASURED.format(size=size)]
            )
            result[f"{label}_s"], result[f"{label}_mb"] = map(float, printed.split())
        result["time_ratio"] = result["large_s"] / result["small_s"]
        result["memory_ratio"] = result["large_mb"] / result["small_mb"]
    return result


def two_cores(runs: int = 10_000) -> dict[str, float]:
    """The throughput of a study on two workers over that on one, once the workers are up."""
    result = {}
    for label, problem, name in (
        ("relative", relative.problem(), "QUKF"),
        ("three_body", three_body.problem(), "QCUKF-4"),
    ):
        seconds = {1: float("inf"), 2: float("inf")}
        studies.monte_carlo(problem, [name], 500, workers=2)
        for workers in [1, 2] * 3:
            start = time.perf_counter()
            studies.monte_carlo(problem, [name], runs, workers=workers)
            seconds[workers] = min(seconds[workers], time.perf_counter() - start)
        result[label] = seconds[1] / seconds[2]
    return result
