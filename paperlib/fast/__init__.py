"""Compiled twins of the hot functions. Delete this folder, and only the speed changes.

Each twin has the name, arguments and result of a NumPy definition marked `@twinned`, which says
what it does. `arrays/twins.py` is the switch. `lanes.py`, `jit.py` and `cache.py` reach
into numba's internals: should those change, the switch falls back on the definitions.
"""

import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from .cache import LOCATION, NotCached

_MODULES = ("points", "roots", "polynomial", "flow")  # those that hold kernels


def load(folder: Path | None, compiling: bool) -> dict[str, Callable[..., Any]]:
    """The twins by name, cached in `folder`. Unless `compiling`, none if it lacks any."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return {}
    LOCATION.folder, LOCATION.may_compile = folder, compiling
    names = [f"{__name__}.{name}" for name in _MODULES]
    try:
        modules = [importlib.import_module(name) for name in names]
    except NotCached:
        for name in names:  # so that the next try puts every kernel in its folder
            sys.modules.pop(name, None)
        return {}
    finally:
        LOCATION.folder, LOCATION.may_compile = None, True
    return {twin.__name__: twin for module in modules for twin in module.TWINS}
