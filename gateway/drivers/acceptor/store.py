"""What outlives a connection: the sequence numbers, and the messages kept for resending."""

from collections import deque
from typing import NamedTuple

from . import limits


class Sent(NamedTuple):
    number: int
    msg_type: bytes
    time_ns: int
    rest: bytes  # the packed fields that follow the standard header


class Store:
    def __init__(self) -> None:
        self.begin_string = b""
        self._kept: deque[Sent] = deque()
        self.reset()

    def reset(self) -> None:
        self.next_in = self.next_out = 1
        self.forgotten = 0  # the highest MsgSeqNum that was dropped to make room
        self._size = 0
        self._kept.clear()

    def keep(self, sent: Sent) -> None:
        self._kept.append(sent)
        self._size += _cost(sent)
        while self._size > limits.STORED_BYTES:
            oldest = self._kept.popleft()
            self._size -= _cost(oldest)
            self.forgotten = oldest.number

    def between(self, first: int, last: int) -> list[Sent]:
        return [sent for sent in self._kept if first <= sent.number <= last]


def _cost(sent: Sent) -> int:
    return len(sent.rest) + 128  # the header that it goes out with
