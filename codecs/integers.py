"""Unsigned integers in binary formats. The caller has checked that the bytes are there."""

from .compiled import Bytes, inner


@inner
def big16(data: Bytes, at: int) -> int:
    return int(data[at]) * 256 + int(data[at + 1])


@inner
def big32(data: Bytes, at: int) -> int:
    return big16(data, at) * 65536 + big16(data, at + 2)


@inner
def unsigned(data: Bytes, at: int, length: int, big_endian: bool) -> int:
    value = 0
    for place in range(length):
        value = value * 256 + int(data[at + (place if big_endian else length - 1 - place)])
    return value
