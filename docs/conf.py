"""The book: the README, docs/ and the stored notebooks, as HTML that needs no network.

The source folder is the root of the checkout, so that links read the same here and on GitHub.
"""

from pathlib import Path

from docutils import nodes

project = html_title = "Polynomial updates for the unscented Kalman filter"
author = "the polynomial-ukf contributors"
html_show_copyright = False

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "reruns"]

nb_execution_mode = "off"
nb_render_markdown_format = "myst"  # for tables in outputs
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3
# An unknown command is an error, which the browser check sees, rather than red text.
mathjax3_config = {"tex": {"packages": {"[-]": ["noundefined"]}}}

autodoc_member_order = "bysource"
autodoc_typehints = "none"
default_role = "literal"

html_theme = "sphinx_book_theme"
html_theme_options = {"use_download_button": False}
html_copy_source = False


def display_as_written(app, doctree, name):
    r"""Sphinx would put a formula of several lines in `split`, where `\tag` is not allowed."""
    for formula in doctree.findall(nodes.math_block):
        formula["nowrap"] = formula["no-wrap"] = True
        formula[:] = [nodes.Text(rf"\[{formula.astext()}\]")]


def add_front_door(app, error):
    if error is None:
        forward = '<!doctype html><meta http-equiv="refresh" content="0; url=docs/index.html">\n'
        Path(app.outdir, "index.html").write_text(forward)


def setup(app):
    app.connect("doctree-resolved", display_as_written)
    app.connect("build-finished", add_front_door)
