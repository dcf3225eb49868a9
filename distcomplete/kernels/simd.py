"""Vectors that stay in registers, for kernels.

Left alone, the compiler keeps a sum of unknown length in memory. These few operations name the
length, in 64-byte cache lines, and LLVM maps them to whatever vector unit the machine has.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LINE = 64
_FLAGS = ("reassoc", "contract")


def padded_width(width: int, dtype: Any) -> int:
    lanes = LINE // np.dtype(dtype).itemsize
    return -(-width // lanes) * lanes


def aligned_zeros(height: int, width: int, dtype: Any) -> np.ndarray:
    """A table for the kernels: at least `width` wide, each row a whole number of cache lines."""
    return aligned(np.zeros, height, width, dtype)


def aligned(allocate: Any, height: int, width: int, dtype: Any) -> np.ndarray:
    width = padded_width(width, dtype)
    size = height * width * np.dtype(dtype).itemsize
    memory = allocate(size + LINE, np.uint8)
    offset = -memory.__array_interface__["data"][0] % LINE
    return memory[offset : offset + size].view(dtype).reshape(height, width)


def as_table(array: np.ndarray, dtype: Any) -> np.ndarray:
    """The array itself if the kernels can read it, else a padded copy."""
    height, width = array.shape
    fits = array.dtype == dtype and width == padded_width(width, dtype)
    if fits and array.flags.c_contiguous and array.flags.writeable:
        return array
    table = aligned_zeros(height, width, dtype)
    table[:, :width] = array
    return table


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _vector_of(table: Any, lines: Any) -> Vector:
    return Vector(table.dtype, lines.literal_value * LINE * 8 // table.dtype.bitwidth)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, vector: Vector) -> Any:
    """The address of table[row, column], the first three arguments, as that of a vector."""
    table = context.make_array(signature.args[0])(context, builder, arguments[0])
    place = [context.cast(builder, arguments[k], signature.args[k], types.intp) for k in (1, 2)]
    address = cgutils.get_item_pointer(context, builder, signature.args[0], table, place)
    return builder.bitcast(address, context.get_value_type(vector).as_pointer())


def _shuffle(builder: Any, vector: Any, lanes: Any) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
    return builder.shuffle_vector(vector, vector, mask)


def _splat(builder: Any, kind: Any, number: Any) -> Any:
    first = builder.insert_element(ir.Constant(kind, None), number, ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * kind.count)


@intrinsic
def lanes_of(typing: Any, table: Any) -> Any:
    """Items in a line, as a constant: `table.itemsize` is not one, and dividing by it is slow."""
    lanes = LINE * 8 // table.dtype.bitwidth
    return types.intp(table), lambda context, *_: context.get_constant(types.intp, lanes)


@intrinsic(prefer_literal=True)
def zeros(typing: Any, table: Any, lines: Any) -> Any:
    vector = _vector_of(table, lines)
    return vector(table, lines), lambda context, *_: context.get_constant_null(vector)


@intrinsic(prefer_literal=True)
def load(typing: Any, table: Any, row: Any, column: Any, lines: Any) -> Any:
    vector = _vector_of(table, lines)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments, vector), align=1)

    return vector(table, row, column, lines), emit


@intrinsic
def store(typing: Any, table: Any, row: Any, column: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments, vector)
        builder.store(arguments[3], pointer, align=1)

    return types.void(table, row, column, vector), emit


@intrinsic
def prefetch(typing: Any, table: Any, row: Any, column: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments, Vector(table.dtype, 1))
        pointer, word = builder.bitcast(pointer, cgutils.voidptr_t), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(function, [pointer, word(0), word(3), word(1)])  # to read, into every level

    return types.void(table, row, column), emit


@intrinsic
def bit_field(typing: Any, vector: Any, mask: Any, shift: Any) -> Any:
    """The single-precision numbers whose bits are (these bits & mask) << shift."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = ir.VectorType(ir.IntType(32), vector.lanes)
        masks, shifts = (
            _splat(
                builder, words, context.cast(builder, arguments[k], signature.args[k], types.uint32)
            )
            for k in (1, 2)
        )
        bits = builder.shl(builder.and_(builder.bitcast(arguments[0], words), masks), shifts)
        return builder.bitcast(bits, arguments[0].type)

    return vector(vector, mask, shift), emit


@intrinsic
def multiply_add(typing: Any, factor: Any, vector: Any, addend: Any) -> Any:
    """factor · vector + addend, where the factor is a number or a vector."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second, third = arguments
        if not isinstance(factor, Vector):
            first = _splat(builder, second.type, context.cast(builder, first, factor, vector.dtype))
        return builder.fadd(builder.fmul(first, second, flags=_FLAGS), third, flags=_FLAGS)

    return vector(factor, vector, addend), emit


@intrinsic
def times(typing: Any, first: Any, second: Any) -> Any:
    return second(first, second), lambda context, builder, _, pair: builder.fmul(
        *pair, flags=_FLAGS
    )


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, half = arguments[0], vector.lanes // 2
        while half:
            low = _shuffle(builder, sums, range(half))
            sums = builder.fadd(low, _shuffle(builder, sums, range(half, 2 * half)))
            half //= 2
        return builder.extract_element(sums, ir.IntType(32)(0))

    return vector.dtype(vector), emit
