"""A vector type for numba: `Lanes` is WIDTH numbers that behave as a single float.

numba has none of its own. Its automatic vectoriser keeps running sums in memory, and on rows as
short as a sigma-point set it spends longer setting up than summing. LLVM splits the type to fit
whatever registers the processor has.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typeconv import Conversion

WIDTH = 8
Lanes = Any

_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)
_intrinsic: Any = extending.intrinsic  # callers omit the first argument, which mypy cannot know


class _LanesType(types.Type):
    """numba's name for _VECTOR. A plain number converts to it by filling every lane."""

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number) else None


_LANES = _LanesType("Lanes")
extending.register_model(_LanesType)(partial(extending.models.PrimitiveModel, be_type=_VECTOR))


@extending.lower_cast(types.Number, _LanesType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, number: Any) -> Any:
    number = context.cast(builder, number, source, types.float64)
    vector = _VECTOR(ir.Undefined)
    for lane in range(WIDTH):
        vector = builder.insert_element(vector, number, _INDEX(lane))
    return vector


def _define(function: Callable[..., Any], arity: int, instruction: str) -> None:
    """Let `function` act lane by lane, as the named LLVM instruction or intrinsic."""

    def result(*operands: Any) -> Any:
        return _LANES(*[_LANES] * arity) if _LANES in operands else None

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        if arity == 2:
            return getattr(builder, instruction)(*operands)
        name, shape = f"llvm.{instruction}.v{WIDTH}f64", ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), operands)

    typer = (lambda a, b: result(a, b)) if arity == 2 else (lambda a: result(a))
    extending.type_callable(function)(lambda context: typer)
    extending.lower_builtin(function, *[_LanesType] * arity)(emit)


_define(operator.add, 2, "fadd")
_define(operator.iadd, 2, "fadd")
_define(operator.sub, 2, "fsub")
_define(operator.isub, 2, "fsub")
_define(operator.mul, 2, "fmul")
_define(operator.truediv, 2, "fdiv")
_define(math.sqrt, 1, "sqrt")
_define(abs, 1, "fabs")


def _address(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    """Of the lanes at an index of a C-contiguous array, which are the first two operands."""
    kind, index_kind = signature.args[:2]
    array = context.make_array(kind)(context, builder, operands[0])
    index = cgutils.unpack_tuple(builder, operands[1])
    index = [context.cast(builder, i, k, types.intp) for i, k in zip(index, index_kind, strict=True)]
    item = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(item, _VECTOR.as_pointer())


@_intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The WIDTH numbers from `array[index]` on. Bounds are not checked."""
    return _LANES(array, index), lambda *call: call[1].load(_address(*call), align=8)


@_intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write WIDTH numbers from `array[index]` on. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> None:
        builder.store(operands[2], _address(context, builder, signature, operands), align=8)

    return types.none(array, index, _LANES), emit


@_intrinsic
def across(typing: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        vector, half = operands[0], WIDTH // 2
        while half:
            order = ir.VectorType(_INDEX, WIDTH)([lane ^ half for lane in range(WIDTH)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, order))
            half //= 2
        return builder.extract_element(vector, _INDEX(0))

    return types.float64(_LANES), emit


@extending.intrinsic(prefer_literal=True)
def _stack(typing: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return cgutils.alloca_once(builder, _VECTOR, size=count.literal_value)

    return types.CPointer(_LANES)(count), emit


stack: Any = _stack  # a pointer to room for a constant number of Lanes, not initialised


@_intrinsic
def floats(typing: Any, pointer: Any) -> Any:
    """The Lanes at a pointer as floats, indexed by lane."""

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return builder.bitcast(operands[0], ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(pointer), emit
