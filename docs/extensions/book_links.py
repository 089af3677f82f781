"""Make links that are written for JupyterLab lead to the same place in the book.

A link to a section spells its heading as JupyterLab does: `guide.md#A-whole-track,-or-many`.
A link to a Python file opens its source view, at the function that the link's title names:
`[the gain](../paperlib/kronecker.py "gain")`.
"""

import re
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer
from sphinx.transforms import SphinxTransform
from sphinx.util import logging
from sphinx.util.nodes import make_refnode

LINK_TO_DOCS = re.compile(r'<a class="viewcode-back" href="[^"#]*#([^"]*)">.*?</a>')


def slug(anchor: str) -> str:
    """MyST's name for the heading that JupyterLab calls `anchor`."""
    return re.sub(r"[^\w -]", "", anchor.lower())


class SectionLinks(SphinxTransform):
    default_priority = 800  # before MyST resolves the links within a page

    def apply(self, **kwargs: Any) -> None:
        for link in self.document.findall(addnodes.pending_xref):
            if link.get("reftargetid"):
                link["reftargetid"] = slug(link["reftargetid"])
        for local in self.document.findall(nodes.reference):
            if local.get("id_link"):
                local["refuri"] = f"#{slug(local['refuri'])}"


def find_source(app: Sphinx, module: str) -> tuple[str, dict[str, Any]] | None:
    """A file's text and where its definitions are. viewcode would import it, even a test."""
    path = Path(app.srcdir, *module.split(".")).with_suffix(".py")
    if not path.is_file():
        return None
    analyzer = ModuleAnalyzer.for_file(str(path), module)
    analyzer.find_tags()
    return analyzer.code, analyzer.tags


def link_to_source_views(app: Sphinx, doctree: nodes.document, page: str) -> None:
    """viewcode shows only what the API page lists, so add each linked file to its table."""
    views = vars(app.env).setdefault("_viewcode_modules", {})
    for link in list(doctree.findall(addnodes.download_reference)):
        path = Path(app.env.relfn2path(link["reftarget"], page)[0])
        if link["reftype"] != "myst" or path.suffix != ".py":
            continue
        module, name = ".".join(path.with_suffix("").parts), link.get("reftitle", "")
        source = find_source(app, module)
        if source is None or (name and name not in source[1]):
            logging.getLogger(__name__).warning(f"{path} does not define {name}", location=link)
            continue
        _, _, anchored, _ = views.setdefault(module, (*source, {}, module))
        if name:
            anchored.setdefault(name, page)
        view = f"_modules/{module.replace('.', '/')}"
        link.replace_self(make_refnode(app.builder, page, view, name, link[0].children))


def drop_dead_links_to_docs(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: object
) -> None:
    """A source view links each definition to the API page, which lists only some of them."""
    if page.startswith("_modules/"):
        listed = app.env.domains["py"].objects
        context["body"] = LINK_TO_DOCS.sub(lambda a: a[0] * (a[1] in listed), context["body"])


def setup(app: Sphinx) -> None:
    app.add_transform(SectionLinks)
    app.connect("viewcode-find-source", find_source)
    app.connect("doctree-resolved", link_to_source_views)
    app.connect("html-page-context", drop_dead_links_to_docs)
