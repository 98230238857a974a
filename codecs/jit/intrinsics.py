"""Single machine instructions that Numba has no words for. LLVM makes them portable."""

from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .decorators import Bytes, Rows

WORD = 8
VECTOR = 64
_CACHE_LINE = 64
_BYTE, _INT32, _INT64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)


def _address(context: Any, builder: Any, array_type: Any, array: Any, at: Any, span: int) -> Any:
    parts = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        for end in (at, builder.add(at, _INT64(span - 1))):
            index = builder.select(builder.icmp_signed("<", end, _INT64(0)), parts.nitems, end)
            cgutils.do_boundscheck(context, builder, index, parts.nitems)
    return builder.gep(parts.data, [at])


def _load(context: Any, builder: Any, signature: Any, arguments: Any, shape: Any, span: int) -> Any:
    address = _address(context, builder, signature.args[0], arguments[0], arguments[1], span)
    return builder.load(builder.bitcast(address, shape.as_pointer()), align=1)


def _spread(builder: Any, byte: Any) -> Any:
    empty = ir.VectorType(_BYTE, VECTOR)(None)
    first = builder.insert_element(empty, builder.trunc(byte, _BYTE), _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, VECTOR)(None))


def _word_at(_typing: Any, data: Any, _at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _load(context, builder, signature, arguments, _INT64, WORD)

    return types.int64(data, types.int64), generate


def _places_of(_typing: Any, data: Any, _at: Any, _byte: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape = ir.VectorType(_BYTE, VECTOR)
        wanted = _spread(builder, arguments[2])
        loaded = _load(context, builder, signature, arguments, shape, VECTOR)
        return builder.bitcast(builder.icmp_unsigned("==", loaded, wanted), _INT64)

    return types.int64(data, types.int64, types.int64), generate


def _sum_of(_typing: Any, data: Any, _at: Any, _count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape, wide = ir.VectorType(_BYTE, VECTOR), ir.VectorType(_INT32, VECTOR)
        counted = builder.icmp_unsigned(
            "<", shape(list(range(VECTOR))), _spread(builder, arguments[2])
        )
        loaded = _load(context, builder, signature, arguments, shape, VECTOR)
        add = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_INT32, [wide]), f"llvm.vector.reduce.add.v{VECTOR}i32"
        )
        terms = builder.zext(builder.select(counted, loaded, shape(None)), wide)
        return builder.zext(builder.call(add, [terms]), _INT64)

    return types.int64(data, types.int64, types.int64), generate


def _big_endian(length: int) -> Any:
    def typed(_typing: Any, data: Any, _at: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            loaded = _load(context, builder, signature, arguments, ir.IntType(8 * length), length)
            return builder.zext(builder.bswap(loaded), _INT64)

        return types.int64(data, types.int64), generate

    return intrinsic(typed)


def _lowest_bit(_typing: Any, _bits: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.int64), generate


def _folded_product(_typing: Any, _first: Any, _second: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.xor(product, builder.lshr(product, wide(64))), _INT64)

    return types.int64(types.int64, types.int64), generate


def _rows_at(_typing: Any, _address: Any, _count: Any, like: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        rows = context.make_array(like)(context, builder, arguments[2])
        rows.data = builder.inttoptr(arguments[0], rows.data.type)
        rows.nitems, rows.shape = arguments[1], cgutils.pack_array(builder, [arguments[1]])
        return rows._getvalue()

    return like(types.int64, types.int64, like), generate


def _fetch(context: Any, builder: Any, rows: Any, arguments: Any, size: int) -> Any:
    table = context.make_array(rows)(context, builder, arguments[0])
    width = [builder.extract_value(table.shape, axis) for axis in range(1, rows.ndim)]
    pointer = _BYTE.as_pointer()
    row = builder.bitcast(
        builder.gep(table.data, [reduce(builder.mul, width, arguments[1])]), pointer
    )
    shape = ir.FunctionType(ir.VoidType(), [pointer, _INT32, _INT32, _INT32])
    function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
    last = [size - 1] if _CACHE_LINE % size else []  # such rows straddle lines
    for offset in (*range(0, size, _CACHE_LINE), *last):
        builder.call(function, [builder.gep(row, [_INT64(offset)]), *map(_INT32, (0, 3, 1))])
    return context.get_dummy_value()


def _prefetch(_typing: Any, rows: Any, _at: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        size = context.get_abi_sizeof(context.get_data_type(rows.dtype))
        return _fetch(context, builder, rows, arguments, size)

    return types.void(rows, types.int64), generate


def _prefetch_part(_typing: Any, rows: Any, _at: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _fetch(context, builder, rows, arguments, size.literal_value)

    return types.void(rows, types.int64, size), generate


# The WORD bytes from `at`, the first in the lowest place.
word_at: Callable[[Bytes, int], int] = intrinsic(_word_at)
# Unsigned integers in network order.
big16: Callable[[Bytes, int], int] = _big_endian(2)
big32: Callable[[Bytes, int], int] = _big_endian(4)
# A bit for each of the VECTOR bytes from `at`, set where it is this byte.
places_of: Callable[[Bytes, int, int], int] = intrinsic(_places_of)
# The sum of the first so many of the VECTOR bytes from `at`.
sum_of: Callable[[Bytes, int, int], int] = intrinsic(_sum_of)
lowest_bit: Callable[[int], int] = intrinsic(_lowest_bit)
# The two halves of the 128-bit product, combined by exclusive or.
folded_product: Callable[[int, int], int] = intrinsic(_folded_product)
# So many rows at an address, of the same type as the given ones. Python must keep them alive.
rows_at: Callable[[int, int, Rows], Rows] = intrinsic(_rows_at)
# Start fetching a row from memory. It reads nothing, so any position will do.
prefetch: Callable[[Rows, int], None] = intrinsic(_prefetch)
# As `prefetch`, for the first so many bytes of the row, which must be a constant.
prefetch_part: Callable[[Rows, int, int], None] = intrinsic(prefer_literal=True)(_prefetch_part)
