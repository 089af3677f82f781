"""A progress bar for anything that may take a while."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any

_DELAY = 2.0  # seconds before a bar shows where there is no terminal


@contextlib.contextmanager
def progress(total: int, unit: str, quiet: bool = False) -> Iterator[Any]:
    """A bar on the file that PAPERLIB_PROGRESS names, or else on stderr.

    In a log or a notebook it shows only after a wait, and never if `quiet` or in a chapter's build.
    """
    from tqdm import tqdm

    with contextlib.ExitStack() as stack:
        file: Any = sys.stderr
        interactive = file is not None and "ipykernel" not in sys.modules and file.isatty()
        if path := os.environ.get("PAPERLIB_PROGRESS"):
            file, interactive = stack.enter_context(open(path, "a", encoding="utf-8")), True
        hidden = not interactive and (quiet or file is None or "PAPERLIB_STAGE" in os.environ)
        options = {"leave": False, "disable": hidden, "delay": 0 if interactive else _DELAY}
        yield stack.enter_context(tqdm(total=total, unit=unit, file=file, **options))
