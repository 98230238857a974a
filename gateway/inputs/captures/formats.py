"""One capture, fed in pieces of any size, to events. Damage has no time yet: see damage_times."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import Flag, Flaw, Kind, blank_events
from firmquote.codecs.fix.decoder import FixDecoder
from firmquote.codecs.fix.tags import Profile
from firmquote.codecs.jit import Rows
from firmquote.codecs.opra.decoder import OpraDecoder
from firmquote.codecs.opra.lines import Destination
from firmquote.codecs.pcap.decoder import PacketDecoder
from firmquote.codecs.pcap.streams import FixStreams, cut_short
from firmquote.codecs.pieces import Piece
from firmquote.replay.text import counted
from .decompress import CutOff
from .discover import LOG_HEAD_BYTES, Capture
from .utf16 import Utf16Text, log_encoding

LENIENT_HINT = "anonymised logs are read with --lenient"
_TABLE_HINT = "export its quotes as an event table (docs/event-table.md)"
_LINK_HINT = "capture on an Ethernet, Linux cooked, loopback or raw IP interface"


@dataclass(frozen=True)
class Decoding:
    """What the readers of one run share. `participant` is None for everyone's quotes."""

    catalog: Catalog
    profile: Profile
    lines: dict[Destination, str]
    participant: str | None


class Reader(ABC):
    def __init__(self, capture: Capture, decoding: Decoding) -> None:
        self.capture, self._decoding = capture, decoding
        self._cut_off = False

    @abstractmethod
    def feed(self, piece: Piece) -> Rows:
        """The events that these bytes settle, as whole messages."""

    @abstractmethod
    def finish(self) -> Rows:
        """The rest, once there are no more bytes."""

    @property
    @abstractmethod
    def fix_types(self) -> dict[str, int]:
        """Intact FIX messages by MsgType."""

    @property
    @abstractmethod
    def forgiven(self) -> int:
        """How many of them only leniency let in."""

    @property
    @abstractmethod
    def misframed(self) -> int:
        """How many others fail their length or checksum."""

    @property
    def refusal(self) -> str | None:
        """The cause and the cure, if all that the capture holds is known and cannot be read."""
        return None

    @property
    def notices(self) -> list[str]:
        name, notices = self.capture.name, []
        if self.forgiven:
            forgiven = counted(self.forgiven, "message")
            notices.append(f"{name}: a wrong length or checksum was forgiven in {forgiven}.")
        if not self._decoding.profile.lenient and self.misframed > sum(self.fix_types.values()):
            notices.append(f"{name}: most messages fail their length or checksum; {LENIENT_HINT}.")
        if self._cut_off:
            notices.append(f"{name}: the compressed data is cut off; what came before was read.")
        return notices

    def read_file(
        self, pieces: Iterable[tuple[Piece, int]], progress: Callable[[int], None]
    ) -> Iterator[Rows]:
        """All that `pieces_of` the file gives. `progress` is told of the stored bytes read."""
        length = 0
        try:
            for piece, stored in pieces:
                length += len(piece)
                progress(stored)
                yield self.feed(piece)
        except CutOff:
            self._cut_off = True
        events = self.finish()
        yield events
        if self._cut_off and not _is_cut_short(events):
            yield cut_short(length)


class LogReader(Reader):
    def __init__(self, capture: Capture, decoding: Decoding) -> None:
        super().__init__(capture, decoding)
        self._decoder = FixDecoder(decoding.catalog, decoding.profile)
        self._head = b""  # kept until it shows the encoding
        self._wide: Utf16Text | None = None
        self._offsets: Rows = np.zeros(0, np.int64)  # in a wide file, of each unread byte
        self._passed = 0
        self.encoding: str | None = None

    @property
    def fix_types(self) -> dict[str, int]:
        return self._decoder.message_types

    @property
    def forgiven(self) -> int:
        return self._decoder.forgiven

    @property
    def misframed(self) -> int:
        return self._decoder.misframed

    def feed(self, piece: Piece) -> Rows:
        return self._read(piece, final=False)

    def finish(self) -> Rows:
        return self._read(b"", final=True)

    def _read(self, piece: Piece, *, final: bool) -> Rows:
        if self.encoding is None:
            piece = self._head = self._head + piece
            found = log_encoding(self._head[:LOG_HEAD_BYTES])
            if not (found or final or len(piece) >= LOG_HEAD_BYTES):
                return blank_events(0)
            self.encoding, self._head = found or "bytes", b""
            self._wide = None if self.encoding == "bytes" else Utf16Text(self.encoding)
        if self._wide is None:
            return self._decoder.decode(piece, final=final)
        data, offsets = self._wide.narrow(bytes(piece), final=final)
        offsets = np.concatenate([self._offsets, offsets])
        events = self._decoder.decode(data, final=final)
        events["offset"] = offsets[events["offset"] - self._passed]
        passed = len(offsets) - len(self._decoder.unread)
        self._offsets, self._passed = offsets[passed:], self._passed + passed
        return events


class PcapReader(Reader):
    def __init__(self, capture: Capture, decoding: Decoding) -> None:
        super().__init__(capture, decoding)
        self.opra = OpraDecoder(decoding.catalog, decoding.lines, decoding.participant)
        self._fix = FixStreams(str(capture.path), decoding.catalog, decoding.profile)
        self.packets = PacketDecoder(str(capture.path), self.opra, self._fix)

    @property
    def fix_types(self) -> dict[str, int]:
        return self._fix.message_types

    @property
    def forgiven(self) -> int:
        return self._fix.forgiven

    @property
    def misframed(self) -> int:
        return self._fix.misframed

    @property
    def refusal(self) -> str | None:
        return None if self.opra.blocks or self.fix_types else next(self._unreadable(), None)

    @property
    def notices(self) -> list[str]:
        name, snapped = self.capture.name, self.packets.census.snapped
        notices = [f"{name}: {cause}." for cause in self._unreadable()]
        if not (notices or self.opra.blocks or self.fix_types):
            notices.append(f"{name} holds no OPRA block and no FIX message that can be read.")
        if snapped:
            cure = "capture with a larger snap length"
            notices.append(f"{name}: the capture cut {counted(snapped, 'packet')} short; {cure}.")
        return notices + super().notices

    def feed(self, piece: Piece) -> Rows:
        return self.packets.feed(piece)

    def finish(self) -> Rows:
        return self.packets.finish()

    def _unreadable(self) -> Iterator[str]:
        census = self.packets.census
        if census.protocols:
            yield f"it holds {' and '.join(census.protocols)}, which cannot be read; {_TABLE_HINT}"
        for link in census.unsupported_links:
            yield f"it holds packets of link type {link}, which cannot be read; {_LINK_HINT}"


READERS: dict[str, Callable[[Capture, Decoding], Reader]] = {
    "fix": LogReader,
    "pcap": PcapReader,
    "pcapng": PcapReader,
}


def _is_cut_short(events: Rows) -> bool:
    """Whether the last is damage of that kind, and not the feed's."""
    last = events[-1:]
    damage = (last["kind"] == Kind.DAMAGE) & (last["flags"] & Flag.FEED == 0)
    return Flaw.CUT_SHORT in last["condition"][damage]
