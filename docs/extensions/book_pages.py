"""Lay out the book's pages: figures, captions, equations, and the files of each chapter."""

import json
import re
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx

FILES = """
{{.chapter-files}}
Download this chapter as {{download}}`{0}.ipynb` or {{download}}`{0}.py`.
"""


def prepare_notebook(app: Sphinx, name: str, source: list[str]) -> None:
    """Offer the chapter's two files under its title, and pass on the alt text of its pictures."""
    if not name.startswith("notebooks/"):
        return
    notebook = json.loads(source[0])
    first = notebook["cells"][0]
    if first["cell_type"] == "markdown":
        title, _, rest = "".join(first["source"]).partition("\n")
        first["source"] = "\n".join([title, FILES.format(Path(name).name), rest])
    # A notebook holds alt text in the picture's metadata, and myst-nb looks in the cell's.
    for cell in notebook["cells"]:
        for output in cell.get("outputs", []):
            if alt := output.get("metadata", {}).get("image/png", {}).get("alt"):
                cell["metadata"]["mystnb"] = {"image": {"alt": alt}}
    source[0] = json.dumps(notebook)


def mark_captions(app: Sphinx, doctree: nodes.document, name: str) -> None:
    for paragraph in doctree.findall(nodes.paragraph):
        if re.match(r"Figure \d+\.\d+\. ", paragraph.astext()):
            paragraph["classes"].append("figure-caption")


def link_figures(app: Sphinx, doctree: nodes.document, name: str) -> None:
    """Sphinx links a picture that has a scale to its file, which a phone can then enlarge."""
    for image in doctree.findall(nodes.image):
        image.setdefault("scale", 100)


def display_as_written(app: Sphinx, doctree: nodes.document, name: str) -> None:
    r"""Sphinx would put a formula of several lines in `split`, where `\tag` is not allowed."""
    for formula in doctree.findall(nodes.math_block):
        formula["nowrap"] = formula["no-wrap"] = True
        formula[:] = [nodes.Text(rf"\[{formula.astext()}\]")]


def add_front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        forward = '<!doctype html><meta http-equiv="refresh" content="0; url=docs/index.html">\n'
        Path(app.outdir, "index.html").write_text(forward)


def setup(app: Sphinx) -> None:
    app.connect("source-read", prepare_notebook)
    for step in mark_captions, link_figures, display_as_written:
        app.connect("doctree-resolved", step)
    app.connect("build-finished", add_front_page)
