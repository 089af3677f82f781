"""The two files of a chapter: comparing them by content, and writing a byte-stable .ipynb."""

import sys
from itertools import zip_longest
from pathlib import Path
from typing import Any

import jupytext
import nbformat
from nbformat import NotebookNode

import captions
from common import Problem, digest

KERNEL = {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"}
PICTURES = ("image/png", "image/jpeg")

# The book folds a cell by its tag. JupyterLab needs this metadata, which the .py does not hold.
FOLDS: dict[str, dict[str, Any]] = {
    "hide-input": {"jupyter": {"source_hidden": True}},
    "hide-cell": {"collapsed": True, "jupyter": {"outputs_hidden": True, "source_hidden": True}},
}


def read(path: Path) -> NotebookNode:
    try:
        text = path.read_text("utf-8-sig")
        if path.suffix == ".py":
            return jupytext.reads(text, "py:percent")
        return nbformat.reads(text, as_version=4)
    except (OSError, ValueError) as error:
        raise Problem(f"cannot read {path}: {error}") from None


def content(notebook: NotebookNode) -> list[Any]:
    """What the two files of a pair must share."""
    return [(c.cell_type, c.source.strip(), c.metadata.get("tags", [])) for c in notebook.cells]


def code(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def faults(source: Path) -> list[str]:
    """Why the pair is not in sync and fully executed; empty if it is."""
    twin, cure = source.with_suffix(".ipynb"), f"run `make chapter NAME={source.stem}`"
    if not twin.exists():
        return [f"{twin} is missing: {cure}"]
    stored = read(twin)
    for number, (a, b) in enumerate(zip_longest(content(read(source)), content(stored)), 1):
        if a != b:
            return [f"{source} and {twin} differ at cell {number}: {cure}"]
    if any(cell.execution_count is None and cell.source.strip() for cell in code(stored)):
        return [f"{twin} has a cell that was not executed: {cure}"]
    return []


def edited(stored: NotebookNode) -> bool:
    """Whether the cells of an .ipynb have changed since make wrote it."""
    return bool(stored.metadata.get("paperlib", {}).get("cells") != digest(content(stored)))


def untouched(twin: Path) -> bool:
    """Whether an .ipynb is as make wrote it. One that JupyterLab saved may hold some other run."""
    stored = read(twin)
    return twin.read_text("utf-8") == dumps(stored, stored)


def printed(cell: NotebookNode) -> tuple[str, list[Any]]:
    """What a cell printed and showed. Of a picture only its presence counts, as under nbval."""
    text = "".join(output.get("text", output.get("ename", "")) for output in cell.outputs)
    return text, [{k: k in PICTURES or v for k, v in data.items()} for data in shown(cell)]


def shown(cell: NotebookNode) -> list[dict[str, Any]]:
    return [output.data for output in cell.outputs if "data" in output]


def protect_edits(source: Path) -> None:
    """Refuse to go on if writing the .ipynb would lose an edit that the .py does not have."""
    twin = source.with_suffix(".ipynb")
    if not twin.exists():
        return
    stored = read(twin)
    if edited(stored) and content(stored) != content(read(source)):
        raise Problem(
            f"{twin} has edits that {source} lacks. To keep them and overwrite the .py, run "
            f"`{Path(sys.executable).with_name('jupytext')} --to py:percent {twin}`; to drop them, "
            "delete the .ipynb"
        )


def dumps(source: NotebookNode, executed: NotebookNode) -> str:
    """The cells of `source` with the outputs of `executed`, and nothing that varies by run."""
    cells, ran = [], iter(code(executed))
    seen: list[str] = []
    for index, cell in enumerate(source.cells):
        seen.append(digest(cell.source)[:8])
        new = {
            "cell_type": cell.cell_type,
            "id": f"{seen[-1]}-{seen.count(seen[-1])}",
            "metadata": _metadata(cell),
            "source": cell.source,
        }
        if cell.cell_type == "code":
            twin = next(ran)
            outputs = _described(_joined(twin.outputs), captions.after(source.cells, index))
            new |= {"execution_count": twin.execution_count, "outputs": outputs}
        cells.append(new)
    metadata = {
        # Unless the .ipynb itself holds this filter, `jupytext --sync` drops the metadata of FOLDS.
        "jupytext": {"cell_metadata_filter": "tags,-all"},
        "kernelspec": KERNEL,
        "paperlib": {"cells": digest(content(source))},
    }
    whole = {"cells": cells, "metadata": metadata, "nbformat": 4, "nbformat_minor": 5}
    return nbformat.writes(nbformat.from_dict(whole)) + "\n"


def _metadata(cell: NotebookNode) -> dict[str, Any]:
    """JupyterLab opens an .ipynb newer than its .py only if it spells the .py to the blank line."""
    kept = {
        key: cell.metadata[key] for key in ("lines_to_next_cell", "tags") if key in cell.metadata
    }
    return kept | next((FOLDS[tag] for tag in kept.get("tags", []) if tag in FOLDS), {})


def _joined(outputs: list[NotebookNode]) -> list[dict[str, Any]]:
    """Printed text arrives in pieces that depend on timing."""
    joined: list[dict[str, Any]] = []
    for output in outputs:
        if joined and output.output_type == "stream" and joined[-1].get("name") == output.name:
            joined[-1]["text"] += output.text
        else:
            joined.append(dict(output))
    return joined


def _described(outputs: list[dict[str, Any]], caption: str) -> list[dict[str, Any]]:
    """Pictures take their caption as alt text, under the key that IPython and nbconvert use."""
    for output in outputs:
        if caption and "image/png" in output.get("data", {}):
            about = output["metadata"].get("image/png", {}) | {"alt": captions.alt_text(caption)}
            output["metadata"] = output["metadata"] | {"image/png": about}
    return outputs
