"""Tell when a test of one commit is the same as a test of another, whatever file it lies in.

A test's fingerprint covers its own code, the functions, classes, fixtures and imports that it
reaches, every other statement of its module, and pytest's warning filters. Comments and layout
do not count. A test that may read its commit's other files has no fingerprint.
"""

import ast
import tomllib
from collections.abc import Iterator
from pathlib import Path

from common import digest

READS_FILES = {"__file__", "Path", "open", "globals", "eval", "exec", "importlib"}
IMPORT_FOLDERS = (".", "tests", "tests/project", "tools", "notebooks")


def fingerprints(root: Path, files: list[Path]) -> dict[str, str]:
    """The fingerprint of each test function, by its name as in `update/test_guard.py::test_it`."""
    project = root / "pyproject.toml"
    tools = tomllib.loads(project.read_text("utf-8")).get("tool", {}) if project.exists() else {}
    filters = tools.get("pytest", {}).get("ini_options", {}).get("filterwarnings")
    found = {}
    for path in files:
        folders = [folder for folder in path.parents if folder.is_relative_to(root)]
        conftests = [folder / "conftest.py" for folder in folders]
        shared = [part for file in conftests if file.exists() for part in _parts(file, lazy=True)]
        own = list(_parts(path))
        searched = sorted({path.parent, *map(root.joinpath, IMPORT_FOLDERS)})
        for name in (name for name, *_ in own if name.startswith("test")):
            if code := _reached(name, shared + own, searched):
                found[f"{path.relative_to(root / 'tests')}::{name}"] = digest([filters, code])
    return found


# A statement of a module: the name that it defines ("" if it always counts), its code, the words
# that it uses, and the modules that it imports.
Part = tuple[str, str, set[str], set[str]]


def _parts(path: Path, lazy: bool = False) -> Iterator[Part]:
    """With `lazy`, an assignment counts only where its name is used, as a function does."""
    for node in ast.parse(path.read_bytes()).body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in list(node.names):
                node.names = [alias]
                name = (alias.asname or alias.name).partition(".")[0]
                yield _part("" if name == "*" else name, node)
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            automatic = any("autouse" in ast.unparse(line) for line in node.decorator_list)
            hook = node.name.startswith(("pytest_", "setup_", "teardown_"))
            yield _part("" if automatic or hook else node.name, node)
        elif lazy and isinstance(node, ast.Assign) and ast.unparse(node.targets[0]).isidentifier():
            yield _part(ast.unparse(node.targets[0]), node)
        elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
            yield _part("", node)


def _part(name: str, statement: ast.stmt) -> Part:
    words: set[str] = set()
    modules: set[str] = set()
    for node in ast.walk(statement):
        match node:
            # An argument or a string may name a fixture.
            case ast.Name(id=word) | ast.arg(arg=word) | ast.Constant(value=str() as word):
                words.add(word)
            case ast.Import(names=aliases):
                modules.update(alias.name.partition(".")[0] for alias in aliases)
            case ast.ImportFrom(module=module):
                modules.add((module or "").partition(".")[0])
    return name, ast.unparse(statement), words, modules


def _reached(test: str, parts: list[Part], folders: list[Path]) -> list[str] | None:
    """The code that a test depends on, or None if that cannot be told."""
    words, modules = {"", test}, {"paperlib"}
    while True:
        used = [part for part in parts if part[0] in words]
        new_words = {word for part in used for word in part[2]} - words
        new_modules = {module for part in used for module in part[3]} - modules
        if not new_words and not new_modules:
            used.sort(key=lambda part: part[0])  # imports and functions may stand in any order
            return None if words & READS_FILES else [part[1] for part in used]
        words |= new_words
        modules |= new_modules
        for place in (folder / module for module in sorted(new_modules) for folder in folders):
            if place.is_dir():
                return None  # a package of the commit's own
            if place.with_suffix(".py").exists():
                parts = parts + [("", *part[1:]) for part in _parts(place.with_suffix(".py"))]
