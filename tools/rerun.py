"""Run a chapter with other parameters, into a folder of its own."""

import argparse
import json
from pathlib import Path
from typing import Any

import nbformat

import pairs
import parameters
import store
from common import FIGURES, NOTEBOOKS, Problem, run, source_of, write
from execute import execute, staging

NOTE = (
    "**A rerun with other parameters.** The outputs are from this run. The prose, and the numbers "
    "that it quotes, describe the run with the defaults."
)


def rerun(name: str, chosen: dict[str, Any], out: Path) -> None:
    notebook = pairs.read(source_of(name))
    used = parameters.defaults(notebook) | chosen
    # papermill would pass a tuple as a string.
    given = {k: list(v) if isinstance(v, tuple) else v for k, v in chosen.items()}
    notebook.cells.insert(0, nbformat.v4.new_markdown_cell(NOTE))

    with staging(name) as stage:
        executed = execute(notebook, stage, given)
        recorded, drawn = store.staged(stage)
        about = {"format": store.FORMAT, "chapter": name, "figures": drawn, "parameters": used}
        for figure in _last_figures(name, out):
            for path in store.files(figure)[:2]:
                (out / path.name).unlink(missing_ok=True)
        write(out / "rerun.json", json.dumps(about | {"results": recorded}, indent=1) + "\n")
        for path in (path for figure in drawn for path in store.files(figure)[:2]):
            write(out / path.name, (stage / path).read_bytes())
        write(out / f"{name}.ipynb", pairs.dumps(executed, executed))


def _last_figures(name: str, out: Path) -> list[str]:
    """The figures of an earlier rerun in `out`. Any other folder with files in it is refused."""
    if any(out.resolve().is_relative_to(ours.resolve()) for ours in (FIGURES, NOTEBOOKS)):
        raise Problem(f"OUT={out} is among the paper's own files: name another folder")
    if not out.exists() or (out.is_dir() and not any(out.iterdir())):
        return []
    about = json.loads((out / "rerun.json").read_bytes()) if (out / "rerun.json").exists() else {}
    if about.get("chapter") != name:
        raise Problem(f"OUT={out} holds something other than a rerun of {name}: name a new folder")
    return list(about["figures"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", help="for example 07_relative_motion")
    parser.add_argument("--set", default="", help="'runs=200 filters=[UKF, QUKF]'; beats the file")
    parser.add_argument("--params", help="a YAML file of `name: value` lines")
    parser.add_argument("--out", help="the folder to write; reruns/NAME by default")
    parser.add_argument("--show", action="store_true", help="check and print the parameters only")
    args = parser.parse_args()

    known = parameters.defaults(pairs.read(source_of(args.name)))
    given = parameters.from_file(Path(args.params).expanduser()) if args.params else {}
    chosen = parameters.checked(given | parameters.from_words(args.set), known)
    out = Path(args.out or f"reruns/{args.name}").expanduser()
    _last_figures(args.name, out)
    print(*(f"{key} = {value!r}" for key, value in (known | chosen).items()), sep="\n", flush=True)
    if not args.show:
        try:
            out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise Problem(f"cannot make OUT={out}: {error.strerror}") from None
        rerun(args.name, chosen, out)
        print(f"Wrote {out}/")


if __name__ == "__main__":
    run(main)
