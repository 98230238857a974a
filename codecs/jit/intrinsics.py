"""Machine instructions that Numba does not offer, written in LLVM's portable form.

The functions at the end of the file say in plain Python what each one does. They run in its
place when the compiler is off.
"""

import ctypes
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .decorators import Bytes, Rows, compiled_as
from .numba_patches import POSITION

WORD = 8
VECTOR = 64
_CACHE_LINE = 64
_BYTE, _INT32, _INT64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)


def _load(context: Any, builder: Any, signature: Any, arguments: Any, shape: Any, span: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0])
    at = context.cast(builder, arguments[1], types.int64, POSITION)
    if context.enable_boundscheck:
        for end in (at, builder.add(at, _INT64(span - 1))):
            cgutils.do_boundscheck(context, builder, end, data.nitems)
    return builder.load(builder.bitcast(builder.gep(data.data, [at]), shape.as_pointer()), align=1)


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
    last = [size - 1] if _CACHE_LINE % size else []  # such a row may cross into one more line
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


def _span(data: Bytes, at: int, length: int) -> bytes:
    return bytes(data[place] for place in range(at, at + length))


@compiled_as(intrinsic(_word_at))
def word_at(data: Bytes, at: int) -> int:
    return int.from_bytes(_span(data, at, WORD), "little", signed=True)


@compiled_as(_big_endian(2))
def big16(data: Bytes, at: int) -> int:
    return int.from_bytes(_span(data, at, 2), "big")


@compiled_as(_big_endian(4))
def big32(data: Bytes, at: int) -> int:
    return int.from_bytes(_span(data, at, 4), "big")


@compiled_as(intrinsic(_places_of))
def places_of(data: Bytes, at: int, byte: int) -> int:
    """A mask with one bit for each of the next VECTOR bytes, set where that byte is `byte`."""
    return sum(1 << place for place, found in enumerate(_span(data, at, VECTOR)) if found == byte)


@compiled_as(intrinsic(_sum_of))
def sum_of(data: Bytes, at: int, count: int) -> int:
    return sum(_span(data, at, VECTOR)[:count])


@compiled_as(intrinsic(_lowest_bit))
def lowest_bit(bits: int) -> int:
    return (bits & -bits).bit_length() - 1 if bits else 64


@compiled_as(intrinsic(_folded_product))
def folded_product(first: int, second: int) -> int:
    """The two halves of the unsigned 128-bit product, combined by exclusive or."""
    high, low = divmod((int(first) % 2**64) * (int(second) % 2**64), 2**64)
    return high ^ low


@compiled_as(intrinsic(_rows_at))
def rows_at(address: int, count: int, like: Rows) -> Rows:
    """The rows at an address, of the same type as `like`. The caller must keep them alive."""
    memory = (ctypes.c_char * (count * like.itemsize)).from_address(address)
    return np.frombuffer(memoryview(memory), like.dtype)


@compiled_as(intrinsic(_prefetch))
def prefetch(rows: Rows, at: int) -> None:
    """Start fetching a row from memory. Nothing is read, so the row need not exist."""


@compiled_as(intrinsic(prefer_literal=True)(_prefetch_part))
def prefetch_part(rows: Rows, at: int, size: int) -> None:
    """Start fetching the first `size` bytes of a row. The size must be a constant."""
