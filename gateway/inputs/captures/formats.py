"""One capture, fed in pieces of any size, to events. Damage has no time yet: see damage_times."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from firmquote.codecs.clocks import Clocks
from firmquote.codecs.events import Flag, Flaw, Kind
from firmquote.codecs.fix.decoder import FIX, FixDecoder
from firmquote.codecs.jit import Rows, selected
from firmquote.codecs.pcap.decoder import PacketDecoder
from firmquote.codecs.pcap.streams import cut_short
from firmquote.codecs.pieces import Piece
from firmquote.codecs.protocol import Counts
from firmquote.codecs.registry import Decoding
from firmquote.configs.errors import InputError
from firmquote.replay.stream.feed_lines import set_aside_notices
from firmquote.replay.text import counted
from .capture import Capture
from .decompress import CutOff
from .exports import REVERSED, WRAPPED, Direction, Wrapping
from .log_text import LogText
from .wild_times import WildTimes

LENIENT_HINT = "anonymised logs are read with --lenient"


class Reader(ABC):
    def __init__(self, capture: Capture, decoding: Decoding) -> None:
        self.capture, self._decoding = capture, decoding
        self._cut_off = False
        self._name = capture.name  # as notices give it
        # Offsets run on through the files of a rotation, until `locate` undoes that.
        self._starts, self._length = [0], 0
        self._clocks = [Clocks(decoding.settings.clocks, capture.name, decoding.catalog)]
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
    def used_clocks(self) -> set[str]:
        return {key for clocks in self._clocks for key in clocks.used}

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
        name = self._name
        notices = list(set_aside_notices(name, self.total.set_aside))
        if self.total.forgiven:
            forgiven = counted(self.total.forgiven, "message")
            notices.append(f"{name}: a wrong length or checksum was forgiven in {forgiven}.")
        for protocol in self._decoding.new:
            if retimed := self.counts.get(protocol.name, Counts()).retimed:
                notices.append(f"{name}: {protocol.retimed.format(counted(retimed, 'place'))}.")
        mostly_misframed = any(each.misframed > each.intact for each in self.counts.values())
        if mostly_misframed and not self.refusal and not self._decoding.settings.fix.lenient:
            notices.append(f"{name}: most messages fail their length or checksum; {LENIENT_HINT}.")
        if self._cut_off:
            notices.append(f"{name}: the compressed data is cut off; what came before was read.")
        return notices

    def mended(self, batches: Iterable[Rows]) -> Iterator[Rows]:
        """What `feed` and `finish` gave, with clocks corrected and wild times made damage."""
        return self._wild_times.filtered(map(self._corrected, batches))

    def read_file(
        self, pieces: Iterable[tuple[Piece, int]], progress: Callable[[int], None]
    ) -> Iterator[Rows]:
        """All that `pieces_of` the file gives. `progress` is told of the stored bytes read."""
        return self.mended(self.fed(pieces, progress))

    def fed(
        self,
        pieces: Iterable[tuple[Piece, int]],
        progress: Callable[[int], None],
        following: Capture | None = None,
    ) -> Iterator[Rows]:
        """One file's events, not yet `mended`. `following` is the next file of its rotation."""
        cut_off = False
        try:
            for piece, stored in pieces:
                self._length += len(piece)
                progress(stored)
                yield self.feed(piece)
        except CutOff:
            cut_off = self._cut_off = True
        end = self._length
        events = self._go_on_in(following) if following else self.finish()
        yield events
        if cut_off and not _is_cut_short(events):
            yield cut_short(end)

    def locate(self, events: Rows) -> Rows:
        """Turn a rotation's first source and running offsets into each file's own."""
        if len(self._starts) > 1:
            files = self._files_of(events)
            events["source"] += files
            events["offset"] -= np.array(self._starts)[files]
        return events

    def _go_on_in(self, capture: Capture) -> Rows:
        self._length += 1  # Damage at one file's end must not seem to be at the next one's start.
        self._starts.append(self._length)
        decoding, self._name = self._decoding, f"{self.capture.name} to {capture.name}"
        self._clocks.append(Clocks(decoding.settings.clocks, capture.name, decoding.catalog))
        return self._next_file(self._length)

    def _next_file(self, offset: int) -> Rows:
        raise NotImplementedError("only packet captures are read through several files")

    def _files_of(self, events: Rows) -> Rows:
        return np.searchsorted(self._starts, events["offset"], "right") - 1

    def _corrected(self, events: Rows) -> Rows:
        if len(self._clocks) == 1 or not self._decoding.settings.clocks:
            return self._clocks[0].correct(events)
        files = self._files_of(events)
        for file in np.unique(files).tolist():
            events[files == file] = self._clocks[file].correct(selected(events, files == file))
        return events


class LogReader(Reader):
    def __init__(self, capture: Capture, decoding: Decoding) -> None:
        super().__init__(capture, decoding)
        self._decoder: FixDecoder = decoding.new[FIX]()
        self._text, self._direction, self._wrapping = LogText(), Direction(), Wrapping()
        self._is_lenient = decoding.settings.fix.lenient

    @property
    def encoding(self) -> str | None:
        return self._text.encoding

    @property
    def counts(self) -> dict[str, Counts]:
        return {FIX.name: self._decoder.counts}

    @property
    def refusal(self) -> str | None:
        # A forgiven message would have line breaks in its values.
        is_lost = self._is_lenient or not self.total.intact
        return WRAPPED if self._wrapping.is_seen and is_lost else None

    @property
    def notices(self) -> list[str]:
        return [f"{self._name}: {WRAPPED}."] * self._wrapping.is_seen + super().notices

    def feed(self, piece: Piece) -> Rows:
        return self._read(piece, final=False)

    def finish(self) -> Rows:
        return self._read(b"", final=True)

    def _read(self, piece: Piece, *, final: bool) -> Rows:
        unread, text = self._decoder.unread, self._text.as_sent(piece, final=final)
        garbled = self._decoder.garbled
        events = self._decoder.decode(text, final=final)
        self._text.restore_offsets(events["offset"], len(self._decoder.unread))
        if self._direction.is_reversed(events, final=final):
            raise InputError(f"{self.capture.path}: {REVERSED}")
        if self._decoder.garbled > garbled:
            self._wrapping.search(unread, text)
        return events


class PcapReader(Reader):
    def __init__(self, capture: Capture, decoding: Decoding) -> None:
        super().__init__(capture, decoding)
        self.packets = PacketDecoder(str(capture.path), decoding, self._clocks[0])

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
        name, snapped = self._name, self.packets.census.snapped
        notices = []
        if not (self.refusal or self.total.intact):
            known = ", ".join(each.name for each in self._decoding.new)
            notices.append(f"{name} holds no message that can be read as any of {known}.")
        notices += set_aside_notices(name, self.packets.census.other_products)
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

    def _next_file(self, offset: int) -> Rows:
        return self.packets.next_file(offset)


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
