"""A Numba type for `LANES` floats side by side, which stay in the processor's vector registers.

Vectors add, subtract, multiply and divide lane by lane, with each other and with plain numbers. Numba vectorises loops
by itself, but over so few numbers its checks before each loop cost more than the arithmetic.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

#: More lanes share the cost of finding each vector, and fewer stay in the cache and waste less on a single path.
LANES = 16
_IN_LLVM = ir.VectorType(ir.DoubleType(), LANES)
# Callers leave out the first argument of such a function, which its annotations cannot say.
_intrinsic: Any = intrinsic


class _Vector(types.Type):
    pass


_VECTOR = _Vector("Vector")
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _IN_LLVM))


def vectors(*shape: int) -> np.ndarray:
    """Zeros with a last axis of lanes. They start on a line of the cache, so that no vector straddles two."""
    size = int(np.prod(shape)) * LANES
    room = np.zeros(size + 8)
    return room[-room.ctypes.data % 64 // 8 :][:size].reshape(*shape, LANES)


@_intrinsic
def load(_: Any, array: Any, position: Any) -> Any:
    """One of the `vectors`, by its position in the flattened shape. No bounds are checked."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, signature, given), align=8)

    return _VECTOR(array, types.intp), emit


@_intrinsic
def store(_: Any, array: Any, position: Any, value: Any) -> Any:
    """Set what `load` reads, to a vector or to one number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        builder.store(_spread(builder, given[2]), _address(context, builder, signature, given), align=8)

    return types.none(array, types.intp, _operand(value)), emit


@_intrinsic
def add(_: Any, array: Any, position: Any, value: Any) -> Any:
    """Add a vector to what `load` reads."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> None:
        address = _address(context, builder, signature, given)
        total = builder.fadd(builder.load(address, align=8), given[2], flags=["contract"])
        builder.store(total, address, align=8)

    return types.none(array, types.intp, _VECTOR), emit


def _address(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, given[0]).data
    number = builder.gep(start, [builder.mul(given[1], given[1].type(LANES))])
    return builder.bitcast(number, _IN_LLVM.as_pointer())


def _operand(kind: Any) -> Any:
    return kind if kind == _VECTOR else types.float64


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _IN_LLVM:
        return value
    first = builder.insert_element(_IN_LLVM(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _declare(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    operands = [(_VECTOR, _VECTOR), (_VECTOR, types.float64), (types.float64, _VECTOR)]

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, one) for one in given), flags=["contract"])

    type_callable(operation)(lambda _: lambda left, right: _VECTOR if (left, right) in operands else None)
    for pair in operands:
        lower_builtin(operation, *pair)(emit)


_declare(operator.add, "fadd")
_declare(operator.sub, "fsub")
_declare(operator.mul, "fmul")
_declare(operator.truediv, "fdiv")
