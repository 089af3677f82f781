"""Write docs/paper_map.md from paper_map.toml, or check it. A link that leads nowhere is an error.

Links name a heading, a function or a test, never a line, so most edits leave the page as it is.
A link's title names its function, at which the book opens the file.
"""

import argparse
import ast
import inspect
import pkgutil
import re
import tomllib
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

import links
import pairs
import store
from common import NOTEBOOKS, Problem, run, write

ROWS, PAGE = Path("tools/paper_map.toml"), Path("docs/paper_map.md")
LABELS = {"equations": "({})", "tables": "Table {}", "figures": "Figure {}"}
GAP = "**gap**"

HEAD = """\
# From the paper to the code

<!-- Written by `make map` from tools/paper_map.toml. Edit that file, not this one. -->

The paper has {counts}, numbered here in its source's order. Each leads
to a cell, a function of `paperlib`, and a test, whose words spell its name. A cell is named by our
own equation number, or by its chapter and a piece of its code. The errata are
[chapter 9's](../notebooks/09_verdicts.ipynb#Errata).

To check the code against the paper, start at [`paperlib/paper.py`](../paperlib/paper.py), whose
comments give these numbers. [Its tests](../tests/test_paper.py) hold the bare `pl.Filter` equal to
it on the three experiments.

A **gap** marks what this project lacks. There are {rows} rows: {cell} without a cell, {code}
without a function and {test} without a test.
"""

Row = dict[str, Any]


def cell_link(where: str) -> str:
    """From "3 (3.4)" or "5 def predict": the first cell of that chapter with that tag or text."""
    number, _, mark = where.partition(" ")
    source = next(NOTEBOOKS.glob(f"{number:0>2}_*.py"), None)
    if source is None or not mark:
        raise Problem(f"no cell {where!r}: give a chapter's number, then a tag or a piece of code")
    tag = re.fullmatch(r"\((\d+\.\d+)\)", mark)
    wanted = re.escape(rf"\tag{{{tag[1]}}}") if tag else rf"(?<!\w){re.escape(mark)}(?!\w)"
    heading = ""
    for cell in _cells(source.read_bytes(), source):
        prose = cell.cell_type == "markdown"
        found = re.search(wanted, cell.source) if prose == bool(tag) else None
        if prose:
            above = cell.source[: found.start() if found else None]
            heading = [heading, *re.findall(r"(?m)^#{2,3} (.+)", above)][-1]
        if found:
            anchor = f"#{links.heading_id(heading)}"
            label = mark if tag else f"{number}: `{mark}`"
            return f"[{label}](../{source.with_suffix('.ipynb')}{anchor if heading else ''})"
    raise Problem(f"no cell of {source} holds {mark}")


def code_link(name: str) -> str:
    """From a public name below `paperlib`, wherever it is defined."""
    if any(part.startswith("_") for part in name.split(".")):
        raise Problem(f"paperlib.{name} is private: name what a reader can call")
    try:
        found = pkgutil.resolve_name(f"paperlib.{name}")
    except (AttributeError, ImportError, ValueError):
        raise Problem(f"there is no paperlib.{name}") from None
    if isinstance(found, property):
        found = found.fget
    if not callable(found):  # a constant or a field: what holds it
        found = pkgutil.resolve_name(f"paperlib.{name}".rpartition(".")[0])
    path = Path(inspect.getfile(inspect.unwrap(found)))
    package = Path(inspect.getfile(pkgutil.resolve_name("paperlib"))).parent
    title = "" if inspect.ismodule(found) else f' "{found.__qualname__}"'
    return f"[`{name}`](../paperlib/{path.relative_to(package)}{title})"


def test_link(name: str) -> str:
    """From the name of a test function, in whichever file it is."""
    paths = _tests(Path("tests").resolve())[name]
    if len(paths) != 1:
        raise Problem(f"{len(paths)} tests are named {name}, not one")
    words = name.removeprefix("test_").replace("_", " ")
    return f'[{words}](../tests/{paths[0]} "{name}")'


def plotted_link(figure: str) -> str:
    path = store.files(figure)[-1]
    if not path.exists():
        raise Problem(f"there is no {path}")
    return f"[plotted data](../{path})"


@cache
def _cells(content: bytes, source: Path) -> list[Any]:
    """`content` only keys the cache."""
    return list(pairs.read(source).cells)


@cache
def _tests(folder: Path) -> dict[str, list[Path]]:
    found = defaultdict(list)
    for path in sorted(folder.rglob("test_*.py")):
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.FunctionDef) and node.name.startswith("test_"):
                found[node.name].append(path.relative_to(folder))
    return found


LINKS: dict[str, Callable[[str], str]] = {
    "cell": cell_link,
    "code": code_link,
    "test": test_link,
    "plotted": plotted_link,
}


def _links(row: Row, key: str, faults: list[str]) -> list[str]:
    names, found = row.get(key, []), []
    for name in [names] if isinstance(names, str) else names:
        try:
            found.append(LINKS[key](name))
        except Problem as problem:
            faults.append(f"{row['what']}: {problem}")
    return found


def _numbers(row: Row) -> str:
    """The row's numbers in the paper, with three or more in sequence as a range."""
    shown = []
    for kind, label in LABELS.items():
        for _, group in groupby(enumerate(row.get(kind, [])), lambda pair: pair[1] - pair[0]):
            labels = [label.format(number) for _, number in group]
            shown += labels if len(labels) < 3 else [f"{labels[0]}–{labels[-1]}"]
    return ", ".join(shown)


def _coverage_faults(paper: dict[str, int], rows: list[Row]) -> list[str]:
    faults = []
    for kind, label in LABELS.items():
        seen = Counter(number for row in rows for number in row.get(kind, []))
        wanted = Counter(range(1, paper[kind] + 1))
        faults += [f"{label.format(number)} has no row" for number in wanted - seen]
        faults += [f"{label.format(number)} has a row too many" for number in seen - wanted]
    unknown = {key for row in rows for key in row} - {"what", "note", *LABELS, *LINKS}
    return faults + [f"a row has the unknown key {key!r}" for key in sorted(unknown)]


def page(source: dict[str, Any]) -> str:
    rows = [row for section in source["section"] for row in section["row"]]
    faults, lines = _coverage_faults(source["paper"], rows), []
    gaps = dict.fromkeys(("cell", "code", "test"), 0)
    for section in source["section"]:
        lines += ["", f"## {section['title']}", ""]
        lines += ["| paper | what it is | cell | function | test |", "|---|---|---|---|---|"]
        for row in section["row"]:
            linked = {key: _links(row, key, faults) for key in LINKS}
            linked["test"] = linked.pop("plotted") + linked["test"]
            gaps = {key: count + (not linked[key]) for key, count in gaps.items()}
            what = f"{row['what']}. *{row['note']}*" if "note" in row else row["what"]
            columns = [_numbers(row), what, *("; ".join(v) or GAP for v in linked.values())]
            lines.append(f"| {' | '.join(columns)} |")
    if faults:
        raise Problem("\n".join([f"{ROWS} is out of step with the project", *faults]))
    counts = [f"{n} {kind if n != 1 else kind[:-1]}" for kind, n in source["paper"].items()]
    return HEAD.format(counts=", ".join(counts), rows=len(rows), **gaps) + "\n".join(lines) + "\n"


def update(rewrite: bool) -> None:
    text = page(tomllib.loads(ROWS.read_text("utf-8")))
    if rewrite:
        write(PAGE, text)
    elif not PAGE.exists() or PAGE.read_text("utf-8") != text:
        raise Problem(f"{PAGE} is out of date: run `make map`")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="write the page instead of checking")
    update(parser.parse_args().write)


if __name__ == "__main__":
    run(main)
