"""The book: the README, docs/ and the stored notebooks, as HTML that needs no network.

The source folder is the root of the checkout, so that links read the same here and on GitHub.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "extensions"))

project = html_title = "Polynomial updates for the unscented Kalman filter"
author = "the polynomial-ukf contributors"
html_show_copyright = False

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.viewcode",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    # Our own, in extensions/
    "book_docstrings",
    "book_links",
    "book_pages",
]
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "reruns"]

nb_execution_mode = "off"
nb_render_markdown_format = "myst"  # for tables in outputs
nb_code_prompt_show, nb_code_prompt_hide = "Show the code", "Hide the code"
myst_enable_extensions = ["attrs_block", "dollarmath", "html_image"]
myst_dmath_double_inline = True
myst_heading_anchors = 6
mathjax3_config = {
    # An unknown command is an error, which the browser check sees, rather than red text.
    "tex": {"packages": {"[-]": ["noundefined"]}},
    # A fixed size, so that an equation that fits on our machine fits with any reader's fonts.
    "chtml": {"matchFontHeight": False, "scale": 1.1},
}

autodoc_default_options = {"member-order": "bysource", "inherited-members": "tuple,BaseException"}
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"
autodoc_mock_imports = ["stonesoup"]  # an optional extra

html_theme = "sphinx_book_theme"
html_theme_options = {"use_download_button": False, "navbar_persistent": []}
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["book.css"]
copybutton_selector = "div.highlight pre:not(.cell_output *)"
