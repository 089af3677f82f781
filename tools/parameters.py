"""Read a reader's parameters for a chapter, and refuse impossible ones before any work.

Values arrive as text and take the type of the chapter's default. YAML's own guesses are not
used: it reads 1e-3 as a string and 010 as eight.
"""

import ast
import math
import re
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Callable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from nbformat import NotebookNode

from common import Problem


class Rule(NamedTuple):
    kind: type
    meaning: str
    holds: Callable[[Any], object] = lambda value: True
    may_be_none: bool = False


def _is_filter(name: str) -> object:
    from paperlib.names import parse

    return parse(name)


# By name, with * as a wildcard. A rule holds for each item of a list, and for the plural name.
RULES = {
    "runs samples members resamples": Rule(int, "a whole number, at least 2", lambda n: n >= 2),
    "seed": Rule(int, "a whole number, at least 0", lambda n: n >= 0),
    "workers": Rule(int, "a whole number, at least 1, or none", lambda n: n >= 1, True),
    "dim directions steps *_steps": Rule(int, "a whole number, at least 1", lambda n: n >= 1),
    "order": Rule(int, "a whole number from 1 to 6", lambda n: 1 <= n <= 6),
    "alpha *_std *_variance *_scale": Rule(float, "a finite number above 0", lambda x: x > 0),
    "beta": Rule(float, "a finite number"),
    "kappa": Rule(float, "a finite number, or none", may_be_none=True),
    "filter": Rule(str, "a filter's name", _is_filter),
    "file": Rule(str, "a path, or none", may_be_none=True),
}
# For every other name, by the type of its default.
TYPES = {
    bool: Rule(bool, "true or false"),
    int: Rule(int, "a whole number"),
    float: Rule(float, "a finite number"),
    str: Rule(str, "text"),
    type(None): Rule(float, "a finite number, or none", may_be_none=True),
}
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def defaults(notebook: NotebookNode) -> dict[str, Any]:
    """The literals of the cell tagged `parameters`."""
    found = {}
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", []):
            for line in ast.parse(cell.source).body:
                try:
                    found[line.targets[0].id] = ast.literal_eval(line.value)  # type: ignore[attr-defined]
                except (AttributeError, ValueError):
                    raise Problem(f"`{ast.unparse(line)}` must be `name = literal`") from None
    return found


def from_words(text: str) -> dict[str, Any]:
    """Read `runs=200 filters=[UKF, QUKF]`."""
    first, *rest = re.split(r"(?:^|\s+)([\w-]+)\s*=", text.strip())
    if first:
        raise Problem(f"SET must look like 'runs=200 seed=1', got {text!r}")
    values = [
        _yaml(value, f"SET: {name}") for name, value in zip(rest[::2], rest[1::2], strict=True)
    ]
    return _once(list(zip(rest[::2], values, strict=True)))


def from_file(path: Path) -> dict[str, Any]:
    """Read `name: value` lines in UTF-8 or, with a byte-order mark, UTF-16."""
    try:
        data = path.read_bytes()
        text = data.decode("utf-16" if data[:2] in (BOM_UTF16_LE, BOM_UTF16_BE) else "utf-8-sig")
    except UnicodeError:
        raise Problem(f"{path} is not UTF-8 text: save it as UTF-8") from None
    except OSError as error:
        raise Problem(f"cannot read {path}: {error.strerror}") from None
    given = _yaml(text, str(path))
    if not isinstance(given, dict):
        raise Problem(f"{path} must hold lines such as `runs: 200`, with a space after the colon")
    return given


def checked(given: dict[str, Any], known: dict[str, Any]) -> dict[str, Any]:
    """The given values, typed and checked against the chapter's `known` defaults."""
    if unknown := [name for name in given if name not in known]:
        raise Problem(f"unknown parameter {unknown[0]!r}. This chapter has: {', '.join(known)}")
    return {name: _convert(name, value, known[name]) for name, value in given.items()}


def _convert(name: str, value: Any, default: Any) -> Any:
    if isinstance(default, list | tuple):
        example = default[0] if default else ""
        if isinstance(value, str):  # a comma between numbers may be a decimal comma
            value = re.split(r"[,\s]+", value) if isinstance(example, str) else [value]
        if not isinstance(value, list) or not value:
            raise Problem(f"{name} must be a list such as {list(default)}, got {value!r}")
        return type(default)(_convert(name, item, example) for item in value)
    rule = _rule(name, default)
    if (rule.may_be_none or default is None) and str(value).lower() in ("none", "null", "~"):
        return None
    typed = _typed(value.strip(), rule.kind) if isinstance(value, str) else None
    try:
        if typed is None or not rule.holds(typed):
            raise Problem(f"{name} must be {rule.meaning}, got {value!r}")
    except ValueError as error:
        raise Problem(f"{name}: {error}") from None
    return typed


def _rule(name: str, default: Any) -> Rule:
    for patterns, rule in RULES.items():
        if any(fnmatchcase(name, p + s) for p in patterns.split() for s in ("", "s")):
            return rule
    if type(default) not in TYPES:
        raise Problem(f"{name} is a {type(default).__name__}, which only the notebook can change")
    return TYPES[type(default)]


def _typed(text: str, kind: type) -> Any:
    """None where the text is not of that kind."""
    if kind is str:
        return text or None
    if kind is bool:
        return _TRUTH.get(text.lower())
    if kind is int and text.isdecimal():
        return int(text)  # a long seed would not survive a float
    try:
        number = float(text)
    except ValueError:
        return None
    if kind is int:  # 1e3 is a thousand, but 1.000 is one or a thousand by country
        return int(number) if number.is_integer() and not text.endswith(".000") else None
    return number if math.isfinite(number) else None


class _Text(yaml.BaseLoader):
    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        return _once(self.construct_pairs(node, deep))


def _once(items: list[tuple[Any, Any]]) -> dict[str, Any]:
    names = [str(name) for name, _ in items]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise Problem(f"{repeated[0]} is given twice")
    return {str(name): value for name, value in items}


def _yaml(text: str, origin: str) -> Any:
    try:
        return yaml.load(text.replace("\N{NO-BREAK SPACE}", " "), _Text)
    except yaml.YAMLError as error:
        raise Problem(f"{origin} is not valid YAML: {error}") from None
