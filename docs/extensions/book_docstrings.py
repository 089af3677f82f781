"""Show the library's docstrings, which are plain text and Markdown, on the API page."""

import re

from markdown_it import MarkdownIt
from sphinx.application import Sphinx


def as_markdown(
    app: Sphinx, kind: str, name: str, member: object, options: object, lines: list[str]
) -> None:
    """Render a docstring as Markdown. reStructuredText would trip on `|x|`."""
    if any(lines):
        text = re.sub(r"(?m)^    (\*{0,2}\w+(?:, \w+)*): ", r"- `\1`: ", "\n".join(lines))  # Args:
        html = MarkdownIt("commonmark", {"html": False}).enable("table").render(text)
        html = html.replace("<table>", '<table class="table">')
        # A module's anchor moves to the first node of its docstring, and raw HTML would drop it.
        lines[:] = [".. container:: docstring", "", "   .. raw:: html", ""]
        lines += [*(f"      {line}" for line in html.splitlines()), ""]


def skip_bare_fields(
    app: Sphinx, kind: str, name: str, member: object, skip: bool, options: object
) -> bool | None:
    """A named tuple's fields have a stock docstring, and its signature lists them already."""
    return str(member.__doc__).startswith("Alias for field number") or None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-skip-member", skip_bare_fields)
    app.connect("autodoc-process-docstring", as_markdown)
