"""Show the library's docstrings, which are plain text and Markdown, on the API page."""

import re

from markdown_it import MarkdownIt
from sphinx.application import Sphinx


def as_markdown(
    app: Sphinx, kind: str, name: str, member: object, options: object, lines: list[str]
) -> None:
    """Render a docstring as Markdown. reStructuredText would trip on `|x|`."""
    if lines and lines[0].startswith("Alias for field number"):  # a named tuple's own filler
        lines.clear()
    if any(lines):
        text = re.sub(r"(?m)^    (\*{0,2}\w+(?:, \w+)*): ", r"- `\1`: ", "\n".join(lines))  # Args:
        html = MarkdownIt("commonmark", {"html": False}).enable("table").render(text)
        html = html.replace("<table>", '<table class="table">')
        # A module's anchor moves to the first node of its docstring, and raw HTML would drop it.
        lines[:] = [".. container:: docstring", "", "   .. raw:: html", ""]
        lines += [*(f"      {line}" for line in html.splitlines()), ""]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", as_markdown)
