"""Reading a session's captures as one stream of events."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

from ...codecs.catalog import Catalog
from ...codecs.compiled import Rows
from ...codecs.events import Flag, Flaw, Kind, blank_events
from ...codecs.fix.decoder import FixDecoder
from ...codecs.fix.tags import compile_profile
from ...codecs.opra.decoder import OpraDecoder
from ...codecs.opra.lines import line_names
from ...codecs.pcap.container import PacketReader
from ...configs.settings import Settings
from ...replay.stream.merge import merged
from ...replay.stream.order import in_time_order
from ...replay.stream.sequencer import Sequencer
from ...replay.text import some_of
from .damage_times import with_times
from .finding import Capture
from .opening import open_capture
from .table import read_table, table_disorder

CHUNK_BYTES = 2 << 20
BATCH_EVENTS = 1 << 16


class CaptureReader:
    """`participant` is whose feed to read, or None for everyone's."""

    def __init__(
        self,
        captures: Sequence[Capture],
        settings: Settings,
        catalog: Catalog,
        participant: str | None,
    ) -> None:
        self._captures, self._settings, self._catalog = captures, settings, catalog
        self._participant = participant
        self._profile = compile_profile(settings.fix)
        self._lines = line_names(settings.lines)
        self._bytes_read = [0] * len(captures)
        self._notices: set[str] = set()
        self._unpublished: set[str] = set()

    @property
    def notices(self) -> list[str]:
        """Whole once the captures have been read."""
        notices = sorted(self._notices)
        if len(self._unpublished) > 1:
            notices.append(
                "The feed has unpublished addresses, and each is read as a line of its own: "
                f"{some_of(sorted(self._unpublished))}. Pair any copies under [lines]."
            )
        return notices

    @cached_property
    def total_bytes(self) -> int:
        return sum(capture.path.stat().st_size for capture in self._captures)

    @property
    def bytes_read(self) -> int:
        return sum(self._bytes_read)

    def events(self) -> Iterator[Rows]:
        """Every event that applied, in timestamp order."""
        self._bytes_read = [0] * len(self._captures)
        captures = [self._capture_events(source) for source in range(len(self._captures))]
        stream = Sequencer(self._catalog, self._settings.look_ahead).run(merged(captures))
        return (events for events in stream if len(events))

    def _capture_events(self, source: int) -> Iterator[Rows]:
        capture = self._captures[source]
        readers: dict[str, Callable[[int], Iterator[Rows]]] = {
            "fix": self._fix_log,
            "pcap": self._packets,
            "pcapng": self._packets,
        }
        for events in with_times(readers.get(capture.format, self._table)(source), capture):
            events["source"] = source
            yield from _batches(events)

    def _pieces(self, source: int) -> Iterator[bytes]:
        with open_capture(self._captures[source].path) as stream:
            while piece := stream.read(CHUNK_BYTES):
                self._bytes_read[source] += len(piece)
                yield piece

    def _fix_log(self, source: int) -> Iterator[Rows]:
        decoder = FixDecoder(self._catalog, self._profile)
        yield from map(decoder.decode, self._pieces(source))
        yield decoder.decode(b"", final=True)

    def _packets(self, source: int) -> Iterator[Rows]:
        name = self._captures[source].name
        reader, decoder = PacketReader(), OpraDecoder(self._catalog, self._lines, self._participant)
        for piece in self._pieces(source):
            yield decoder.decode(reader.read(piece))
        if reader.broken or reader.mid_record:
            end = blank_events(1)
            end["kind"], end["offset"] = Kind.DAMAGE, reader.offset
            end["condition"] = Flaw.BAD_RECORD if reader.broken else Flaw.CUT_SHORT
            yield end
        if not decoder.blocks:
            self._notices.add(f"{name} holds no OPRA block.")
        self._unpublished.update(decoder.unpublished)

    def _table(self, source: int) -> Iterator[Rows]:
        def in_file_order() -> Iterator[Rows]:
            for events, consumed in read_table(
                capture.path, capture.format, capture.name, self._catalog, self._participant
            ):
                self._bytes_read[source] = consumed
                yield events

        capture = self._captures[source]
        disorder = table_disorder(capture.path, capture.format)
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
