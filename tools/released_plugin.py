"""The pytest plugin under which `released.py` runs an old commit's tests on today's library."""

import builtins
import json
import os
from fnmatch import fnmatchcase
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NoReturn

import pytest

_JOB_FILE = os.environ.get("RELEASED_JOB")
JOB = json.loads(Path(_JOB_FILE).read_bytes()) if _JOB_FILE else {}
OUTSIDE_DATA = {"shared_data", "labyrinth_data"}

_import = builtins.__import__
_outcomes: dict[str, str] = {}


class Missing:
    """Stands in for a name that the library has lost, and fails only the tests that use it."""

    def __init__(self, name: str) -> None:
        vars(self)["name of the import"] = name

    def _fail(self, *args: Any, **kwargs: Any) -> NoReturn:
        pytest.fail(f"{vars(self)['name of the import']} is gone")  # no `except` clause hides this

    def __getattr__(self, attribute: str) -> NoReturn:
        if attribute.startswith(("__", "_pytest")) or attribute in ("pytestmark", "_fixture"):
            raise AttributeError(attribute)  # pytest is looking for tests and fixtures
        self._fail()

    def __mro_entries__(self, bases: Any) -> tuple[type]:
        """As a base class, it lets a subclass be defined, and fails when one is made."""
        return (type("Gone", (), {"__new__": self._fail}),)

    __call__ = __setattr__ = __getitem__ = __iter__ = __bool__ = __eq__ = __ne__ = _fail


def lenient_import(
    name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
) -> Any:
    """`from paperlib... import ...` in an old file gives a stand-in for each missing name."""
    ours = fromlist and not level and name.partition(".")[0] == "paperlib"
    if not (ours and Path((globals or {}).get("__file__") or "").is_relative_to(JOB["folder"])):
        return _import(name, globals, locals, fromlist, level)
    try:
        module = _import(name, globals, locals, fromlist, level)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise  # the module is there, and one of its own imports is broken
        module = None
    return SimpleNamespace(**{n: getattr(module, n, Missing(f"{name}.{n}")) for n in fromlist})


def matches(test: str, pattern: str) -> bool:
    """A pattern names a file, a test with all its cases, or one case. `*` is the only wildcard.

    The file's folder may be left off, so that one pattern serves releases with different layouts.
    """
    if "/" not in pattern.partition("::")[0]:
        file, separator, rest = test.partition("::")
        test = file.rpartition("/")[2] + separator + rest
    pattern = pattern.replace("[", "[[]").replace("?", "[?]")
    return any(fnmatchcase(test, pattern + rest) for rest in ("", "::*", "[[]*"))


def short(nodeid: str) -> str:
    return nodeid.removeprefix("tests/")


@pytest.hookimpl(tryfirst=True)
def pytest_load_initial_conftests() -> None:
    import paperlib

    found = Path(paperlib.__file__).resolve().parent
    if found != Path(JOB["library"]):
        raise pytest.UsageError(f"paperlib was imported from {found}, not from {JOB['library']}")
    builtins.__import__ = lenient_import  # type: ignore[assignment]


def pytest_collection_modifyitems(items: list[Any]) -> None:
    items[:] = [
        item
        for item in items
        if not OUTSIDE_DATA & set(item.fixturenames)
        and short(item.nodeid).partition("[")[0] not in JOB["repeats"]
        and not any(matches(short(item.nodeid), pattern) for pattern in JOB["left_out"])
    ]


def pytest_runtest_logreport(report: Any) -> None:
    test = short(report.nodeid)
    if report.failed or test not in _outcomes or _outcomes[test] == "passed":
        _outcomes[test] = report.outcome


def pytest_sessionfinish(session: Any) -> None:
    if not hasattr(session.config, "workerinput"):
        Path(JOB["folder"], "outcomes.json").write_text(json.dumps(_outcomes), "utf-8")
