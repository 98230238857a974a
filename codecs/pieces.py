"""Pieces of a file, each with room in front for whatever a decoder has left of the one before."""

from typing import TypeAlias

import numpy as np

from .jit import Bytes

Piece: TypeAlias = bytes | memoryview
_HEADROOM = 16 << 10


class _Buffer(np.ndarray):
    """Marks memory that `blank_piece` gave out."""


def blank_piece(size: int) -> memoryview:
    """It may be cut short at its end. The decoder that is given it may write to it."""
    return _Buffer(_HEADROOM + size, np.uint8).data[_HEADROOM:]


def following(unread: bytes, piece: Piece) -> Bytes:
    """Join unread bytes to the next piece, if possible without copying the piece."""
    buffer = piece.obj if isinstance(piece, memoryview) else None
    if not isinstance(buffer, _Buffer) or len(unread) > _HEADROOM:
        return np.frombuffer(bytearray(unread) + piece, np.uint8)
    data = np.asarray(buffer)[_HEADROOM - len(unread) : _HEADROOM + len(piece)]
    data[: len(unread)] = np.frombuffer(unread, np.uint8)
    return data
