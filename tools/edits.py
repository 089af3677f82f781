"""Find the chapters that a reader has changed, and put one back as it is in git."""

import argparse
import json
import subprocess
import tempfile
from itertools import count
from pathlib import Path

import nbformat

import pairs
import quotes
import store
from common import Problem, chapters, run, source_of, write


def check() -> None:
    """Refuse a book whose outputs, stored results and prose are not all of one run."""
    stored, faults = quotes.numbers(), []
    for name in chapters():
        if difference := _difference(source_of(name)):
            faults.append(
                f"{name} differs from its stored run: {difference}.\n"
                f"  To go back, run `make restore NAME={name}`, which keeps a copy of yours.\n"
                "  To store your version, run `make figures` and then `make quotes`."
            )
    for page in quotes.pages():
        _, changed, broken = quotes.refreshed(page.read_text("utf-8"), stored)
        if found := changed + broken:
            faults.append(
                f"The prose differs from the stored results, first at {page}:{found[0]}.\n"
                "  Run `make quotes`, or `make restore NAME=...` for the chapter that you changed."
            )
    if faults:
        draft = "`make book DRAFT=1` builds it as it is."
        raise Problem("\n".join(["the book would contradict itself.", *faults, draft]))


def restore(name: str) -> None:
    """Bring back a chapter's two files, its figures and its numbers from the last commit."""
    source = source_of(name)
    twin = source.with_suffix(".ipynb")  # JupyterLab wants the .py to be the newer of the two
    pair = {path: _committed(path) for path in (twin, source)}
    results = json.loads(_committed(store.RESULTS))
    made = results["chapters"].get(name, {"figures": [], "sections": []})
    with tempfile.TemporaryDirectory() as folder:
        stage = Path(folder)
        write(stage / "recorded.json", json.dumps({key: results[key] for key in made["sections"]}))
        for path in (path for figure in made["figures"] for path in store.files(figure)):
            write(stage / path, _committed(path))
        present = {path: path.read_bytes() for path in pair if path.exists()}
        if any(data != pair[path] for path, data in present.items()):
            places = (Path(f"reruns/{name}_edited_{number}") for number in count(1))
            copy = next(place for place in places if not place.exists())
            for path, data in present.items():
                write(copy / path.name, data)
            print(f"Your version is kept in {copy}/")
        store.publish(name, stage)
    for path, data in pair.items():
        write(path, data)
    print(
        f"{name} is as it is in git, with its figures and numbers.\n"
        "If it is open in JupyterLab, choose File > Reload Notebook from Disk."
    )


def _difference(source: Path) -> str:
    twin = source.with_suffix(".ipynb")
    if not twin.exists():
        return f"{twin} is missing"
    saved = pairs.read(twin)
    if pairs.edited(saved) or pairs.content(saved) != pairs.content(pairs.read(source)):
        return "it has been edited"
    if pairs.untouched(twin) and not pairs.faults(source):
        return ""
    # Another program saved it, which does no harm if it still shows what the last commit's does.
    try:
        committed = nbformat.reads(_committed(twin).decode(), as_version=4)
    except Problem:
        return "another program has saved it"
    now, then = ([(c.source, pairs.printed(c)) for c in pairs.code(n)] for n in (saved, committed))
    return "" if now == then else "it was saved with other outputs"


def _committed(path: Path) -> bytes:
    try:
        return subprocess.check_output(["git", "show", f"HEAD:./{path}"], stderr=subprocess.DEVNULL)
    except (OSError, subprocess.CalledProcessError):
        raise Problem(
            f"git has no copy of {path} here. If this folder is a download and not a clone, copy "
            "the chapter's .py and .ipynb from the download again, and run `make figures`"
        ) from None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["check", "restore"])
    parser.add_argument("name", nargs="?", default="", help="the chapter to restore")
    args = parser.parse_args()
    if args.action == "check":
        check()
    else:
        restore(args.name)


if __name__ == "__main__":
    run(main)
