"""How every kernel is compiled and cached."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import compiler, compiler_machinery, lowering, typed_passes

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise ImportError("paperlib's kernels exist only as compiled code; unset NUMBA_DISABLE_JIT")

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered for vector instructions. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "nogil": True,
}

# numba notices an edit to a kernel's own file but not to the kernels it calls, so the name in
# the cache carries a checksum of the whole folder.
_CHECKSUM = zlib.crc32(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py"))))


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, and cache beside the source or else in the user's cache folder."""
    function.__qualname__ += f"_{_CHECKSUM:08x}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS | options)(function))
    except RuntimeError:  # no folder is writable
        return cast(Function, numba.njit(**_OPTIONS | options)(function))


def compact(function: Function, **options: Any) -> Function:
    """A kernel whose loops are short, or already work on vector lanes.

    LLVM would unroll and vectorise each one for thousands of turns, and the set-up for that
    doubles the time of an update. Marking the function `optsize` leaves the loops as written.
    """
    return kernel(function, pipeline_class=_CompactCompiler, **options)


def internal(function: Function, **options: Any) -> Function:
    """A compact kernel that only other kernels call, so it may take and return vector lanes."""
    return compact(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)


def step(function: Function) -> Function:
    """An internal kernel that allocates nothing, and so needs no reference counting."""
    return internal(function, _nrt=False, forceinline=True)


class _CompactLower(lowering.Lower):
    def setup_function(self, fndesc: Any) -> None:
        super().setup_function(fndesc)
        self.function.attributes.add("optsize")


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(typed_passes.NativeLowering):
    _name = "paperlib_compact_lowering"
    lowering_class = _CompactLower


class _CompactCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_CompactLowering if stage is typed_passes.NativeLowering else stage, label)
            for stage, label in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
