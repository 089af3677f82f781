"""Check that each link in the README, the docs and the chapters lands on its target in JupyterLab.

JupyterLab's anchor for a heading is its text, with the case and punctuation kept and a hyphen for
each space. The book takes the same form, and tools/check_book.py follows the links there.
"""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt
from markdown_it.token import Token

import pairs
from common import NOTEBOOKS, Problem, run

MARKDOWN = MarkdownIt("commonmark").enable("table")
# JupyterLab compares the anchor with the heading after a browser has escaped these characters.
UNREACHABLE = re.compile(r'[^!-~]|["%<>$]')


def heading_id(heading: str) -> str:
    """The anchor of a heading that is given in Markdown, without its leading `#`."""
    words = MARKDOWN.parseInline(heading.strip())[0].children or []
    return "".join(w.content for w in words if w.type in ("text", "code_inline")).replace(" ", "-")


def pages() -> list[Path]:
    return sorted([*Path().glob("*.md"), *Path("docs").glob("*.md"), *NOTEBOOKS.glob("*.ipynb")])


def texts(page: Path) -> Iterator[str]:
    """The Markdown of a page. In a notebook, that includes what its code displays."""
    if page.suffix != ".ipynb":
        yield page.read_text("utf-8")
        return
    for cell in pairs.read(page).cells:
        if cell.cell_type == "markdown":
            yield cell.source
        for output in cell.get("outputs", []):
            yield output.get("data", {}).get("text/markdown", "")


def _tokens(page: Path) -> list[Token]:
    without_maths = (re.sub(r"(?s)\$\$.*?\$\$", "", text) for text in texts(page))
    return [token for text in without_maths for token in MARKDOWN.parse(text)]


def anchors(page: Path) -> list[str]:
    tokens = _tokens(page)
    starts = [i for i, token in enumerate(tokens) if token.type == "heading_open"]
    return [heading_id(tokens[i + 1].content) for i in starts]


def addresses(page: Path) -> list[str]:
    words = [word for token in _tokens(page) for word in token.children or []]
    return [str(word.attrs["href"]) for word in words if word.type == "link_open"]


def faults() -> Iterator[str]:
    anchors_of = cache(anchors)
    for page in pages():
        for address in addresses(page):
            link = urlsplit(address)
            if link.scheme:
                continue
            target = page.parent / unquote(link.path) if link.path else page
            anchor, where = unquote(link.fragment), f"{page}: {unquote(address)}"
            if not target.exists():
                yield f"{where} leads to no file"
            elif not anchor:
                continue
            elif anchor not in anchors_of(target):
                yield f"{where} names no heading; keep its case and punctuation"
            elif anchors_of(target).count(anchor) > 1:
                yield f"{where} names two headings; reword one"
            elif found := UNREACHABLE.search(anchor):
                yield f"{where} holds {found[0]!r}, which JupyterLab misses; reword the heading"


def main() -> None:
    if found := list(faults()):
        raise Problem("\n".join(found))
    print("Every link leads to its file and heading.")


if __name__ == "__main__":
    run(main)
