"""Links are written as JupyterLab resolves them. test_book.py follows them in a browser."""

from pathlib import Path

import nbformat
import pytest

import links
from toy import ROOT

GUIDE = """\
# Guide
## A track, or many
## Ask `pl.advise`
## Särkkä 2013
## A gain of 25%
## Twice
## Twice
```python
# A comment
```
"""


def test_every_link_lands_in_jupyterlab(monkeypatch):
    monkeypatch.chdir(ROOT)
    assert list(links.faults()) == []


@pytest.mark.parametrize("displayed", [False, True])
@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("../docs/guide.md#A-track,-or-many", None),
        ("../docs/guide.md#Ask-pl.advise", None),
        ("#Here", None),
        ("https://example.org/#elsewhere", None),
        ("../docs/guide.md#a-track-or-many", "names no heading"),
        ("../docs/guide.md#A-comment", "names no heading"),
        ("#here", "names no heading"),
        ("../docs/guide.md#Twice", "names two headings"),
        ("../docs/guide.md#Särkkä-2013", "holds 'ä'"),
        ("../docs/guide.md#A-gain-of-25%", "holds '%'"),
        ("guide.md", "leads to no file"),
    ],
)
def test_a_link_that_would_miss_is_found(tmp_path, monkeypatch, address, message, displayed):
    monkeypatch.chdir(tmp_path)
    for folder in "docs", "notebooks":
        Path(folder).mkdir()
    Path("docs/guide.md").write_text(GUIDE, "utf-8")
    make, text = nbformat.v4, f"See [this]({address})."
    output = make.new_output("display_data", {"text/markdown": text})
    cell = make.new_code_cell(outputs=[output]) if displayed else make.new_markdown_cell(text)
    notebook = make.new_notebook(cells=[make.new_markdown_cell("# Here"), cell])
    nbformat.write(notebook, "notebooks/01_one.ipynb")
    assert [message in fault for fault in links.faults()] == ([True] if message else [])
