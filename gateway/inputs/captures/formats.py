"""One capture, fed in pieces of any size, to events. Damage has no time yet: see damage_times."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from firmquote.codecs.clocks import Clocks
from firmquote.codecs.events import Flag, Flaw, Kind, blank_events
from firmquote.codecs.fix.decoder import FIX
from firmquote.codecs.jit import Rows
from firmquote.codecs.pcap.decoder import PacketDecoder
from firmquote.codecs.pcap.streams import cut_short
from firmquote.codecs.pieces import Piece
from firmquote.codecs.protocol import Counts, StreamDecoder
from firmquote.codecs.registry import Decoding
from firmquote.replay.stream.feed_lines import set_aside_notices
from firmquote.replay.text import counted
from .decompress import CutOff
from .discover import Capture
from .unread_files import LOG_HEAD_BYTES
from .utf16 import Utf16Text, log_encoding
from .wild_times import WildTimes

LENIENT_HINT = "anonymised logs are read with --lenient"


class Reader(ABC):
    def __init__(self, capture: Capture, decoding: Decoding) -> None:
        self.capture, self._decoding = capture, decoding
        self._cut_off = False
        self.clocks = Clocks(decoding.settings.clocks, capture.name, decoding.catalog)
        self._wild_times = WildTimes(decoding.settings.look_ahead)

    @abstractmethod
    def feed(self, piece: Piece) -> Rows:
        """Take more bytes, and return the events of the messages that are now whole."""

    @abstractmethod
    def finish(self) -> Rows:
        """Return the remaining events, once there are no more bytes."""

    @property
    @abstractmethod
    def counts(self) -> dict[str, Counts]:
        """What has been read, by protocol."""

    @property
    def total(self) -> Counts:
        return sum(self.counts.values(), Counts())

    @property
    def unread(self) -> dict[str, int]:
        """The packets that went unread, by cause."""
        return {}

    @property
    def refusal(self) -> str | None:
        """The cause and the cure, if all that the capture holds is known and cannot be read."""
        return None

    @property
    def notices(self) -> list[str]:
        name = self.capture.name
        notices = list(set_aside_notices(name, self.total.set_aside))
        if self.total.forgiven:
            forgiven = counted(self.total.forgiven, "message")
            notices.append(f"{name}: a wrong length or checksum was forgiven in {forgiven}.")
        if self.total.retimed:
            times = counted(self.total.retimed, "TransactTime")
            notices.append(
                f"{name}: SendingTime was used in place of {times} that cannot be right."
            )
        mostly_misframed = any(each.misframed > each.intact for each in self.counts.values())
        if mostly_misframed and not self._decoding.settings.fix.lenient:
            notices.append(f"{name}: most messages fail their length or checksum; {LENIENT_HINT}.")
        if self._cut_off:
            notices.append(f"{name}: the compressed data is cut off; what came before was read.")
        return notices

    def mended(self, batches: Iterable[Rows]) -> Iterator[Rows]:
        """What `feed` and `finish` gave, with clocks corrected and wild times made damage."""
        return self._wild_times.filtered(map(self.clocks.correct, batches))

    def read_file(
        self, pieces: Iterable[tuple[Piece, int]], progress: Callable[[int], None]
    ) -> Iterator[Rows]:
        """All that `pieces_of` the file gives. `progress` is told of the stored bytes read."""
        return self.mended(self._to_the_end(pieces, progress))

    def _to_the_end(
        self, pieces: Iterable[tuple[Piece, int]], progress: Callable[[int], None]
    ) -> Iterator[Rows]:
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
        self._decoder: StreamDecoder = decoding.new[FIX]()
        self._head = b""  # kept until it shows the encoding
        self._wide: Utf16Text | None = None
        self._offsets: Rows = np.zeros(0, np.int64)  # in a wide file, of each unread byte
        self._passed = 0
        self.encoding: str | None = None

    @property
    def counts(self) -> dict[str, Counts]:
        return {FIX.name: self._decoder.counts}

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
        self.packets = PacketDecoder(str(capture.path), decoding, self.clocks)

    @property
    def counts(self) -> dict[str, Counts]:
        return self.packets.counts

    @property
    def refusal(self) -> str | None:
        known = (wording for wording in self.packets.census.unread if wording.refuses)
        if self.total.intact or not (first := next(known, None)):
            return None
        return f"it holds packets of {first.what}, which cannot be read; {first.cure}"

    @property
    def unread(self) -> dict[str, int]:
        return {wording.what: count for wording, count in self.packets.census.unread.items()}

    @property
    def notices(self) -> list[str]:
        name, snapped = self.capture.name, self.packets.census.snapped
        notices = []
        if not (self.refusal or self.total.intact):
            units = (f"no {each.name} {each.unit}" for each in reversed(self._decoding.new))
            notices.append(f"{name} holds {' and '.join(units)} that can be read.")
        for (what, cure, _), count in self.packets.census.unread.items():
            notices.append(f"{name}: {counted(count, 'packet')} of {what} went unread; {cure}.")
        if snapped:
            cure = "capture with a larger snap length"
            notices.append(f"{name}: the capture cut {counted(snapped, 'packet')} short; {cure}.")
        return notices + super().notices

    def feed(self, piece: Piece) -> Rows:
        return self.packets.feed(piece)

    def finish(self) -> Rows:
        return self.packets.finish()


READERS: dict[str, Callable[[Capture, Decoding], Reader]] = {
    "fix": LogReader,
    "pcap": PcapReader,
    "pcapng": PcapReader,
}


def _is_cut_short(events: Rows) -> bool:
    """Whether the last event already reports that a stream of messages stops in mid-message."""
    last = events[-1:]
    damage = (last["kind"] == Kind.DAMAGE) & (last["flags"] & Flag.MULTICAST == 0)
    return Flaw.CUT_SHORT in last["condition"][damage]
