"""What the tools share. All of them work on the project in the current folder."""

import hashlib
import json
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

NOTEBOOKS, FIGURES, BUILD = Path("notebooks"), Path("figures"), Path("build")


class Problem(Exception):
    """Something for the user to put right; shown without a traceback."""


def run(main: Callable[[], None]) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as for Ctrl-C
    try:
        main()
    except Problem as problem:
        sys.exit(f"error: {problem}")
    except KeyboardInterrupt:
        sys.exit("interrupted")


def chapters() -> list[str]:
    return sorted(path.stem for path in NOTEBOOKS.glob("[0-9][0-9]_*.py"))


def source_of(name: str) -> Path:
    if name not in chapters():
        raise Problem(f"no chapter {name!r}. NAME is one of: {', '.join(chapters())}")
    return NOTEBOOKS / f"{name}.py"


def digest(value: Any) -> str:
    """A short hash of bytes, or of anything that JSON can hold."""
    data = value if isinstance(value, bytes) else json.dumps(value, sort_keys=True).encode()
    return hashlib.sha256(data).hexdigest()[:16]


def write(path: Path, content: str | bytes) -> None:
    """Replace a file in one step, so that it is never half written. Same content, no change."""
    data = content.encode() if isinstance(content, str) else content
    if path.exists() and path.read_bytes() == data:
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
