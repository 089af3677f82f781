"""Check that what is stored is what the chapters produce today. Changes no tracked file.

Each notebook runs once, under strict nbval. The plotted data and the numbers from that same
run are compared with those in figures/.
"""

import argparse
import json
import re
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pairs
import store
from common import FIGURES, NOTEBOOKS, Problem, chapters, run, source_of
from compare import number_differences, plot_differences
from execute import staging

NBVAL = ["pytest", "--nbval", "--nbval-current-env", "-q", "-Wdefault", "-pno:cacheprovider"]
DIFFERS = re.compile(r"Cell \d+: Cell outputs differ")
WARNS = re.compile(r"Unexpected output fields from running code: .*'stderr'")
OUT_OF_DATE, COULD_NOT_RUN = "FAILED", "COULD NOT RUN"


def stored_faults(name: str) -> Iterator[str]:
    """What can be seen of a chapter without running it."""
    source = source_of(name)
    yield from pairs.faults(source)
    for cell in pairs.code(pairs.read(source)):
        tags = cell.metadata.get("tags", [])
        if "NBVAL_" in cell.source or any("nbval" in tag or "raises" in tag for tag in tags):
            yield f"{source} exempts a cell from nbval: print only stable digits instead"
    yield from (
        f"{path} is missing: run `make figures`" for path in _made(name) if not path.exists()
    )


def orphans() -> Iterator[str]:
    for path in NOTEBOOKS.glob("[0-9][0-9]_*.ipynb"):
        if path.stem not in chapters():
            yield f"{path} has no .py beside it"
    found = set(FIGURES.rglob("fig[0-9][0-9]_*")).difference(*map(_made, chapters()))
    yield from (f"no chapter makes {path}: delete it" for path in sorted(found))


def run_faults(name: str) -> Iterator[str]:
    """How a run differs from what is stored. A chapter that cannot run is a Problem."""
    with staging(name) as stage:
        if difference := _nbval(source_of(name).with_suffix(".ipynb"), stage / "nbval.xml"):
            yield f"nbval does not reproduce the stored outputs\n{difference}"
            return
        recorded, drawn = store.staged(stage)
        yield from number_differences(store.sections(name), recorded, "results")
        if drawn != store.figures(name):
            yield f"it draws {drawn}, but {store.figures(name)} are stored"
            return
        for figure in drawn:
            path = store.files(figure)[-1]
            yield from plot_differences(_load(path), _load(stage / path), figure)


def _made(name: str) -> list[Path]:
    return [path for figure in store.figures(name) for path in store.files(figure)]


def _nbval(notebook: Path, report: Path) -> str:
    """nbval's account of the first cell whose output differs, or "" if none does."""
    command = [sys.executable, "-m", *NBVAL, f"--junitxml={report}", str(notebook)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode == 0:
        return ""
    cells = ElementTree.parse(report).findall(".//testcase/*") if report.exists() else []
    failures = [cell.text or "" for cell in cells if cell.tag in ("failure", "error")]
    # A warning counts as an error, as it does when the chapter is stored.
    errors = [text for text in failures if not DIFFERS.search(text) or WARNS.search(text)]
    if errors or not failures:
        raise Problem(errors[0] if errors else done.stdout + done.stderr)
    return failures[0]


def _check(name: str) -> str:
    try:
        faults = list(run_faults(name))
        outcome = OUT_OF_DATE if faults else "current"
    except Problem as problem:
        faults, outcome = [str(problem)], COULD_NOT_RUN
    print(f"{name}: {outcome}", *faults, sep="\n  ", flush=True)
    return outcome


def _load(path: Path) -> Any:
    return json.loads(path.read_text("utf-8"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="all the chapters by default")
    parser.add_argument("--skip", default="", help="a chapter to check without running it")
    parser.add_argument("--with-workers", default="", help="chapters to run one at a time")
    args = parser.parse_args()
    names = args.names or chapters()
    if faults := [*orphans(), *(fault for name in names for fault in stored_faults(name))]:
        raise Problem("\n".join(faults))
    # Two queues, as in the Makefile. Processes, since a staging folder is named in the environment.
    with ProcessPoolExecutor(1) as light, ProcessPoolExecutor(1) as heavy:
        checks = {
            name: (heavy if name in args.with_workers.split() else light).submit(_check, name)
            for name in names
            if name != args.skip
        }
        outcomes = {name: check.result() for name, check in checks.items()}
    said = []
    if broken := [name for name in outcomes if outcomes[name] == COULD_NOT_RUN]:
        said.append(
            f"{', '.join(broken)} could not run, so nothing was compared. See the cause above"
        )
    if stale := [name for name in outcomes if outcomes[name] == OUT_OF_DATE]:
        cures = ", ".join(f"`make chapter NAME={name}`" for name in stale)
        said.append(f"stored results are out of date. If the change is meant, run {cures}")
    if said:
        raise Problem("\n".join(said))


if __name__ == "__main__":
    run(main)
