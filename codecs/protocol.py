"""What a wire protocol must offer. `registry.py` lists the protocols that are read."""

import typing
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Flag, auto
from typing import NamedTuple

from firmquote.configs.settings import Settings
from .catalog import Catalog
from .jit import Rows
from .multicast import Destination
from .pcap.container import Packets
from .pieces import Piece


class Carries(Flag):
    QUOTES = auto()
    STATUS = auto()
    ORDERS = auto()
    FEED = auto()


@dataclass
class Counts:
    """What a decoder has read so far, for `inspect` and for notices."""

    intact: int = 0  # messages, or blocks of them
    messages: Counter[str] = field(default_factory=Counter)  # by type
    forgiven: int = 0  # were read in spite of a wrong length or checksum
    misframed: int = 0  # were refused for that reason
    retimed: int = 0  # times that could not be right, and gave way to the message's other time
    unpublished: tuple[str, ...] = ()  # multicast lines at addresses that nothing pairs up
    set_aside: Counter[str] = field(default_factory=Counter)  # what is not of the trading day

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*(getattr(self, name) + value for name, value in vars(other).items()))


class StreamDecoder(typing.Protocol):
    """Reads one direction of a TCP connection. An event's offset counts from its first byte."""

    unread: bytes  # the start of a message whose end has not come yet

    @property
    def counts(self) -> Counts: ...

    @property
    def is_idle(self) -> bool:
        """Whether a new decoder could take over without losing anything."""

    def decode(self, piece: Piece, *, final: bool = False) -> Rows: ...


class Arrival(NamedTuple):
    """How the next piece of a TCP stream came."""

    ends: tuple[Destination, Destination]  # the sender and the receiver
    places: Rows  # where in the stream each packet's bytes end
    times: Rows  # of those packets
    closed_at: int  # the time of a FIN or RST that follows the piece, or 0
    memory: dict[typing.Any, typing.Any]  # shared by the capture's decoders, and outliving each


@typing.runtime_checkable
class PacketFollower(typing.Protocol):
    """A stream decoder whose messages do not say when they were sent, or by whom."""

    def arrive(self, arrival: Arrival) -> None: ...


class DatagramDecoder(typing.Protocol):
    """Picks its own packets out of a capture's."""

    @property
    def counts(self) -> Counts: ...

    def decode(self, packets: Packets) -> Rows: ...


Decoder = typing.TypeVar("Decoder")


@dataclass(frozen=True, kw_only=True)
class Protocol(typing.Generic[Decoder]):
    name: str
    unit: str = "message"
    carries: Carries
    prefix: str  # of its connections' names; in a session, SENDER>TARGET follows
    # This is called once for a run, with the participant whose feed is wanted (None for all).
    # What it returns is called for each stream or capture that needs a decoder.
    prepare: Callable[[Catalog, Settings, str | None], Callable[[], Decoder]]
    mark: bytes = b""  # A TCP stream is read from these bytes on. A UDP protocol has none.
    more_marks: tuple[bytes, ...] = ()  # or from any of these; none is over seven bytes
    feed: str = ""  # what the setting `feed` calls it
    is_mitigated: bool = True  # whether its feed holds back what Rule 1082 allows it to
    caveat: str = ""  # for every result that rests on it
    retimed: str = ""  # what `Counts.retimed` counts, with a place for the number
    first_bytes: int = 0  # of a message, which the decoder needs before it makes any event


class Connection(NamedTuple):
    """One direction of a session, one multicast line, or the rows of a table."""

    protocol: str
    carries: Carries
    parties: tuple[str, ...] = ()  # the sender and the target, in a session
    peer: str | None = None  # the name of a session's other direction
    feed: str = ""  # This and the rest are its protocol's.
    is_mitigated: bool = True
    caveat: str = ""
