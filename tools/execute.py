"""Run one notebook through papermill, with everything that it writes kept in a staging folder."""

import copy
import json
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode

import pairs
import store
from common import BUILD, NOTEBOOKS, Problem
from isolation import isolate

# A last cell, not stored, that asks the kernel which source files it loaded.
_LIST_MODULES = """
import json, os, pathlib, sys
pathlib.Path(os.environ["PAPERLIB_STAGE"], "modules.json").write_text(
    json.dumps([vars(m).get("__file__") for m in list(sys.modules.values()) if type(m) is type(os)])
)
"""


@contextmanager
def staging(name: str) -> Iterator[Path]:
    """A fresh folder for one run, named to the kernels started meanwhile."""
    BUILD.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="stage-", dir=BUILD) as parent:
        stage = Path(parent, name).resolve()
        stage.mkdir()
        (stage / "earlier.json").write_text(json.dumps(store.earlier(name)), "utf-8")
        before = dict(os.environ)
        isolate()
        os.environ["PAPERLIB_STAGE"] = str(stage)
        os.environ["IPYTHONDIR"] = str(
            Path(parent, "ipython").resolve()
        )  # kernels share no history
        try:
            yield stage
        finally:
            os.environ.clear()
            os.environ.update(before)


def execute(
    notebook: NotebookNode, stage: Path, parameters: dict[str, Any] | None = None
) -> NotebookNode:
    """The executed notebook. An exception or a warning in any cell is a Problem.

    papermill sets the `parameters` in a cell of its own, after the one that holds the defaults.
    """
    import papermill
    from nbclient.exceptions import DeadKernelError

    if terminal := _terminal():
        os.environ.setdefault("PAPERLIB_PROGRESS", terminal)
    cells = [*copy.deepcopy(notebook.cells), nbformat.v4.new_code_cell(_LIST_MODULES)]
    # The path is relative, since papermill reads any braces in it as a placeholder.
    path = os.path.relpath(stage / "input.ipynb")
    nbformat.write(
        nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": pairs.KERNEL}), path
    )
    try:
        executed = papermill.execute_notebook(
            path,
            None,
            parameters=parameters,
            cwd=NOTEBOOKS,
            progress_bar=False,
            extra_arguments=["--log-level=50"],
        )
    except papermill.PapermillExecutionError as error:
        trace = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(error.traceback))
        raise Problem(f"{stage.name} failed:\n{trace}") from None
    except DeadKernelError:
        raise Problem(f"the kernel of {stage.name} was stopped, or ran out of memory") from None
    if not (stage / "modules.json").exists():  # papermill returns quietly after Ctrl-C or exit()
        raise Problem(f"{stage.name} stopped before its last cell")
    executed.cells.pop()
    for cell in pairs.code(executed):
        for output in cell.outputs:
            if output.get("name") == "stderr":
                raise Problem(f"{stage.name} wrote to stderr in\n{cell.source}\n\n{output.text}")
    return executed


def imported(stage: Path) -> list[Path]:
    """The project's own modules that the run loaded."""
    root = Path.cwd().resolve()
    paths = [Path(p).resolve() for p in json.loads((stage / "modules.json").read_text()) if p]
    ours = (root / "paperlib", root / NOTEBOOKS)
    return sorted({p.relative_to(root) for p in paths if any(map(p.is_relative_to, ours))})


def _terminal() -> str | None:
    """A path to our stderr, for progress bars: the kernel's own ends up in the notebook."""
    if sys.stderr.isatty():
        return os.ttyname(sys.stderr.fileno())
    pipe = Path(f"/proc/{os.getpid()}/fd/2")
    return str(pipe) if pipe.is_fifo() else None
