"""Reading a session's captures as one stream of events."""

import hashlib
from collections import Counter
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from copy import copy
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from itertools import zip_longest
from pathlib import Path

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.clocks import Clocks
from firmquote.codecs.events import MAX_CAPTURES, Flag, Kind
from firmquote.codecs.jit import Rows, selected
from firmquote.codecs.protocol import Carries
from firmquote.codecs.registry import Decoding
from firmquote.configs.errors import InputError
from firmquote.configs.settings import Settings
from firmquote.replay.stream.feed_lines import FeedLines, pairing_notices, set_aside_notices
from firmquote.replay.stream.merge import merged
from firmquote.replay.stream.reorder import in_time_order
from firmquote.replay.stream.sequencer import Sequencer
from firmquote.replay.text import some_of
from ...threads import ahead
from .capture import Capture
from .damage_times import with_times
from .decompress import pieces_of, stored_bytes_read
from .formats import READERS, Reader
from .replays import with_replays_in_place
from .rotation import rotation_at
from .sniff import content_of_packets
from .table import preview_table, read_table

CHUNK_BYTES = 4 << 20
_IN_HAND_BYTES, _LEAST_CHUNK_BYTES = 24 << 20, 64 << 10  # all captures' chunks, and one's
BATCH_EVENTS = 1 << 16
_BATCHES_AHEAD = 4
_NO_DIRECTORY = (
    "the captures name series by instrument id, and hold no directory of them; add that date's "
    "capture of SQF from its login or of the Top feed from its start, or an id column to series.csv"
)


@dataclass
class Reading:
    """What reading the captures has shown, besides their events."""

    digests: dict[Path, tuple[int, str]] = field(default_factory=dict)  # size and SHA-256, as read
    messages: set[str] = field(default_factory=set)
    unpublished: set[str] = field(default_factory=set)
    set_aside: Counter[str] = field(default_factory=Counter)  # of OPRA's messages
    respelt: set[tuple[str, str]] = field(default_factory=set)  # roots, as workers met them
    copies: dict[str, str] = field(default_factory=dict)  # the line that each address is read as
    unread: set[str] = field(default_factory=set)  # names of captures with packets that went unread
    idle_clocks: set[str] = field(default_factory=set)  # keys of [clocks] that nothing has matched

    @property
    def notices(self) -> list[str]:
        notices = sorted({*self.messages, *set_aside_notices("OPRA", self.set_aside)})
        for key in sorted(self.idle_clocks):
            notices.append(f'clocks."{key}" matches no capture and no connection.')
        notices += pairing_notices(self.copies)
        unpaired = self.unpublished - {*self.copies, *self.copies.values()}
        if unpaired and len(self.unpublished) > 1:
            notices.append(
                "The feed has unpublished addresses, and each is read as a line of its own: "
                f"{some_of(sorted(unpaired))}. Pair any copies under [lines]."
            )
        return notices

    def absorb(self, other: "Reading", paths: Mapping[Path, Path]) -> None:
        """Add in what a worker found. `paths` turns the worker's into this process's."""
        self.digests |= {paths[path]: digest for path, digest in other.digests.items()}
        self.set_aside += other.set_aside
        self.respelt |= other.respelt
        self.copies |= other.copies
        self.messages |= other.messages
        self.unpublished |= other.unpublished
        self.unread |= other.unread
        self.idle_clocks &= other.idle_clocks


class CaptureReader:
    """`participant` is whose feed to read, or None for everyone's."""

    def __init__(
        self,
        captures: Sequence[Capture],
        settings: Settings,
        catalog: Catalog,
        participant: str | None,
        *,
        hashes: bool = False,
    ) -> None:
        if len(captures) > MAX_CAPTURES:
            raise InputError(f"there are over {MAX_CAPTURES:,} captures; replay fewer at once")
        self._hashes = hashes
        self.reading = Reading(idle_clocks=set(settings.clocks))
        self._disk = ThreadPoolExecutor(1)  # reads, hashes and decompresses
        self._decoder = ThreadPoolExecutor(1)  # the only thread that adds to the catalog
        self._captures, self._settings, self._catalog = captures, settings, catalog
        self._participant = participant
        self._decoding = Decoding(catalog, settings, participant)
        self._bytes_read = [0] * len(captures)
        self._preview = cache(lambda it: preview_table(it.path, it.format, it.name, settings))

    @cached_property
    def total_bytes(self) -> int:
        return sum(capture.path.stat().st_size for capture in self._captures)

    @property
    def bytes_read(self) -> int:
        return sum(self._bytes_read)

    def content(self) -> Carries:
        """Guess what the captures carry. Only tables are read to their end for this."""
        holds = Carries(0)
        for capture in self._captures:
            if capture.format not in READERS:
                holds |= self._preview(capture).holds
            else:
                holds |= (
                    Carries.QUOTES if capture.format == "fix" else content_of_packets(capture.path)
                )
        return holds

    def events(self, sources: Sequence[int] = ()) -> Generator[Rows, None, None]:
        """Every event that applied, in timestamp order, of these captures or else of all."""
        sources = sources or range(len(self._captures))
        self._bytes_read = [0] * len(self._captures)
        self.sequencer = sequencer = Sequencer(
            self._catalog, self._settings.look_ahead, lambda: self.listings
        )
        lines = FeedLines(self._catalog, self._settings.look_ahead)
        depth = max(1, _BATCHES_AHEAD // len(sources))
        with ExitStack() as stack:
            captures = [
                stack.enter_context(
                    closing(ahead(self.capture_events(source), depth, self._decoder))
                )
                for source in sources
            ]
            stream = lines.run(merged(captures, BATCH_EVENTS))
            for events in stack.enter_context(
                closing(ahead(sequencer.run(stream), _BATCHES_AHEAD))
            ):
                if sequencer.lacks_directory:
                    raise InputError(_NO_DIRECTORY)
                yield events
        self.reading.copies, self.reading.set_aside = lines.copies, lines.set_aside

    @cached_property
    def listings(self) -> list[Rows]:
        """Every listing in the captures, from a reading of its own beside any that is under way."""
        search = copy(self)
        search.reading, search._hashes, search._bytes_read = Reading(), False, [*self._bytes_read]
        found = (
            selected(events, events["kind"] == Kind.LISTING)
            for source in range(len(self._captures))
            for events in ahead(search.capture_events(source), 1, self._decoder)
        )
        return [events for events in found if len(events)]

    def capture_events(self, source: int) -> Generator[Rows, None, None]:
        """The first file of a rotation gives the events of all its files, and the rest none."""
        capture = self._captures[source]
        if capture.format not in READERS:
            for events in with_times(self._table(source), capture, source):
                yield from _batches(events)
        elif not capture.continues:
            reader = READERS[capture.format](capture, self._decoding)
            batches = reader.mended(self._log_or_packets(reader, source))
            located = map(reader.locate, with_times(batches, capture, source))
            for events in located if capture.format == "fix" else with_replays_in_place(located):
                yield from _batches(events)
            self.reading.idle_clocks -= reader.used_clocks

    def _log_or_packets(self, reader: Reader, first: int) -> Iterator[Rows]:
        files, digests = rotation_at(self._captures, first), self.reading.digests
        size = min(CHUNK_BYTES, max(_IN_HAND_BYTES // len(self._captures), _LEAST_CHUNK_BYTES))
        for source, (capture, following) in enumerate(zip_longest(files, files[1:]), first):
            digest = hashlib.sha256() if self._hashes and capture.path not in digests else None
            most = digests.get(capture.path, (None,))[0]  # every pass reads the same bytes
            progress = partial(self._bytes_read.__setitem__, source)
            with closing(
                ahead(pieces_of(capture.path, size, digest, most), 1, self._disk)
            ) as pieces:
                yield from reader.fed(pieces, progress, following)
            if digest:
                digests[capture.path] = self._bytes_read[source], digest.hexdigest()
        if reader.refusal:
            raise InputError(f"{reader.capture.path}: {reader.refusal}")
        self.reading.messages.update(reader.notices)
        self.reading.unpublished.update(reader.total.unpublished)
        self.reading.unread.update(file.name for file in files if reader.unread)

    def _table(self, source: int) -> Iterator[Rows]:
        def in_file_order() -> Iterator[Rows]:
            for events, consumed in read_table(
                capture.path,
                capture.format,
                capture.name,
                self._catalog,
                self._participant,
                self._settings,
                self.reading.messages,
            ):
                self._bytes_read[source] = stored_bytes_read(capture.path, consumed)
                yield clocks.correct(events)
            self.reading.idle_clocks -= clocks.used

        capture = self._captures[source]
        clocks = Clocks(self._settings.clocks, capture.name, self._catalog, is_table=True)
        disorder = self._preview(capture).disorder + clocks.spread
        return in_time_order(in_file_order(), disorder) if disorder else in_file_order()


def _batches(events: Rows) -> Iterator[Rows]:
    """Cut between messages, never inside one."""
    start = 0
    while start < len(events):
        end = min(start + BATCH_EVENTS, len(events))
        while end < len(events) and events["flags"][end] & Flag.CONTINUES:
            end += 1
        yield events[start:end]
        start = end
