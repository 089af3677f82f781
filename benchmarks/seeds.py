"""Chapter 9's studies at seeds 0, 1 and 2: PYTHONPATH=notebooks python -m benchmarks.seeds

The chapter runs one seed itself and reads the others from here, with the curves of its slider.
"""

import argparse
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from apparatus import evidence

SEEDS = 0, 1, 2


def measure(runs: int, blocks: int) -> dict[str, Any]:
    """Each seed's scores, and the position sigmas of the first seed's blocks of runs."""
    results: dict[str, Any] = {"format": 1, "runs": runs, "seeds": {}}
    for seed in SEEDS:
        scores, many = evidence.halo_orbit(runs, seed)
        results["seeds"][seed] = evidence.relative_motion(runs, seed) | scores
        if seed == SEEDS[0]:
            late = {n: many.by_group(n).position[:, evidence.TIMES > 3] for n in many.lost}
            curves = evidence.blocks(range(blocks), seed)
            results["blocks"] = {
                "seed": seed,
                "after_3_TU": {name: sigmas.mean(axis=1) for name, sigmas in late.items()},
                "position": {name: sigmas.position for name, sigmas in curves.items()},
            }
        print(f"Seed {seed} is done.", flush=True)
    return results


def rounded(value: Any) -> Any:
    """Four digits: a lost run magnifies the rounding of its readings, and spoils the later ones."""
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, list | np.ndarray):
        return [rounded(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.4g}") if np.isfinite(value) else None
    return value


def dumps(results: dict[str, Any]) -> str:
    """JSON with each innermost list or mapping on one line."""
    text = json.dumps(rounded(results), indent=1)
    return re.sub(r"[\[{][^\[\]{}]*[\]}]", lambda inner: json.dumps(json.loads(inner[0])), text)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="as chapter 9's parameter")
    parser.add_argument("--blocks", type=int, default=30, help="of 100 runs, for the slider")
    parser.add_argument("--out", type=Path, default=evidence.STORED)
    args = parser.parse_args(arguments)
    if args.out.is_dir() or not args.out.parent.is_dir():
        parser.error(f"--out must name a file in a folder that exists, not {args.out}")
    if not 2 <= args.blocks <= args.runs // 2:
        parser.error(f"--blocks must be from 2 to half of --runs, not {args.blocks}")
    text = dumps(measure(args.runs, args.blocks))
    draft = args.out.with_name(args.out.name + ".part")
    draft.write_text(text + "\n", "utf-8")
    draft.replace(args.out)


if __name__ == "__main__":
    main()
