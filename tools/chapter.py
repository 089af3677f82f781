"""Build one chapter: execute it, move its outputs in, and write its stamp last.

make calls this when a file's time has changed. The stamp holds hashes of all that the last run
read and wrote, so that a mere touch, or an edit to the prose, executes nothing.
What agrees with the stored version is left as it is, unless the run is forced.
"""

import argparse
import json
import sys
import time
from pathlib import Path
from typing import Any

import pairs
import statement
import store
from common import BUILD, chapters, digest, run, source_of, write
from execute import execute, imported, staging
from reconcile import reconcile

STAMPS = BUILD / "stamps"
PINS = Path("constraints.txt")


def build(name: str, force: bool = False) -> None:
    source, stamp = source_of(name), STAMPS / f"{name}.json"
    twin = source.with_suffix(".ipynb")
    pairs.protect_edits(source)
    started, notebook = time.time(), pairs.read(source)
    last = json.loads(stamp.read_text()) if stamp.exists() and twin.exists() else None
    if last and not force and last == _state(name, last["files"], last["reads_results"]):
        write(twin, pairs.dumps(notebook, pairs.read(twin)))
        stamp.touch()
        return

    print(f"Running {source}", flush=True)
    stamp.unlink(missing_ok=True)
    with staging(name) as stage:
        executed = execute(notebook, stage)
        pairs.protect_edits(source)
        tally = reconcile(name, stage, executed, keep=not force)
        store.publish(name, stage)
        write(twin, pairs.dumps(notebook, executed))
        inputs = [*imported(stage), *([PINS] if PINS.exists() else [])]
        reads_results = (stage / "reads_results").exists()
    if force:
        statement.place(name).unlink(missing_ok=True)
        print(statement.statement({name: tally}))
    else:
        statement.save(name, tally)
    if any(path.stat().st_mtime > started for path in [source, *inputs]):
        print(f"A source of {name} changed while it ran, so `make figures` will run it again.")
        return
    outputs = [path for figure in store.figures(name) for path in store.files(figure)]
    files = [str(path) for path in inputs + outputs]
    write(stamp.with_suffix(".d"), _rules(name, [str(twin), *files], reads_results))
    write(stamp, json.dumps(_state(name, files, reads_results), indent=1))


def _state(name: str, files: list[str], reads_results: bool) -> dict[str, Any]:
    source = source_of(name)
    stored = pairs.code(pairs.read(source.with_suffix(".ipynb")))
    # An output's metadata holds its alt text, which follows the prose.
    outputs = [[output | {"metadata": None} for output in cell.outputs] for cell in stored]
    return {
        "code": digest([cell.source for cell in pairs.code(pairs.read(source))]),
        "outputs": digest([[cell.execution_count for cell in stored], outputs]),
        "numbers": digest([store.sections(name), reads_results and store.earlier(name)]),
        "python": sys.version,
        "reads_results": reads_results,
        "files": {f: digest(Path(f).read_bytes()) if Path(f).exists() else None for f in files},
    }


def _rules(name: str, files: list[str], reads_results: bool) -> str:
    """For make. A file with an empty rule counts as changed when it is missing."""
    before = [f"{STAMPS}/{other}.json" for other in chapters() if reads_results and other < name]
    listed = " ".join(files)
    return f"{STAMPS}/{name}.json: {listed} $(filter {' '.join(before)},$(STAMPS))\n{listed}:\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", help="for example 04_sigma_points")
    parser.add_argument("--force", action="store_true", help="always run, and store every byte")
    build(**vars(parser.parse_args()))


if __name__ == "__main__":
    run(main)
