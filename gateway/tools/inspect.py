"""What one capture is and holds. No byte of a message's body leaves here."""

from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import NEVER, NONE, Flag, Flaw, Kind
from firmquote.codecs.jit import Rows, selected
from firmquote.codecs.registry import Decoding
from firmquote.configs.errors import FirmquoteError, InputError
from firmquote.configs.load import load_settings
from firmquote.configs.settings import Settings
from firmquote.replay.stream.feed_lines import FeedLines, pairing_notices
from firmquote.replay.stream.sequencer import Sequencer
from ..inputs.captures.capture import Capture
from ..inputs.captures.damage_times import Unreadable, with_times
from ..inputs.captures.decompress import compression_of, open_stored, pieces_of
from ..inputs.captures.discover import (
    Archive,
    capture_format,
    find_file,
    find_session_file,
    unread_cause,
)
from ..inputs.captures.formats import LENIENT_HINT, READERS, LogReader, PcapReader, Reader
from ..inputs.captures.ignored import Ignored
from ..inputs.captures.mapped import Mapped
from ..inputs.captures.read import CHUNK_BYTES
from ..inputs.captures.table import read_table

SHOWN = 10  # gaps, and damaged messages
# What is wrong with the bytes themselves. Any other flaw is in a message that came whole.
_FRAMING = (
    Flaw.UNSTATED,
    Flaw.BODY_LENGTH,
    Flaw.CHECKSUM,
    Flaw.CUT_SHORT,
    Flaw.NO_START,
    Flaw.BAD_FIELD,
    Flaw.TOO_LARGE,
    Flaw.BAD_RECORD,
)
_IN_A_WHOLE_BLOCK = (Flaw.BAD_SERIES, Flaw.BAD_PRICE, Flaw.BAD_SIZE, Flaw.WILD_TIME)


class Gap(msgspec.Struct):
    offset: int  # of the message that showed it
    time: str
    connection: str | None
    missing: int


class Damage(msgspec.Struct):
    offset: int
    cause: str


class Inspection(msgspec.Struct):
    format: str
    compression: str | None = None
    encoding: str | None = None
    packets: int | None = None
    messages: dict[str, int] = {}
    damaged: int = 0
    unusable: int = 0
    forgiven: int = 0
    duplicates: int = 0
    gaps: int = 0
    first: str | None = None
    last: str | None = None
    connections: dict[str, int] = {}  # messages, or a feed's blocks
    first_gaps: list[Gap] = []
    first_damage: list[Damage] = []
    unusable_causes: dict[str, int] = {}
    unread_packets: dict[str, int] = {}  # by cause
    set_aside: dict[str, int] = {}  # by what it is
    complete: bool = True  # read to its end
    notices: list[str] = []


def inspect_file(path: Path, settings: Settings) -> Inspection:
    """Of the nearest session.toml above the file, only what it says of tables is applied."""
    session_file, own = _nearest_session(path) or (None, settings)
    settings = msgspec.structs.replace(settings, tables=own.tables, date_order=own.date_order)
    ignored = Ignored(own.ignore, session_file)
    notices = []
    if ignored.covers(path.name, path):
        notices.append(f'{session_file} has ignore "{min(ignored.used)}", so a replay skips it.')
    found = _inspect(path, settings, Mapped(own.tables, session_file), "".join(notices))
    found.notices += notices
    return found


def _nearest_session(path: Path) -> tuple[Path, Settings] | None:
    for folder in (path.parent.resolve() / path.name).parents:
        with suppress(FirmquoteError):  # An unusable session.toml is for `replay` to report.
            if session_file := find_session_file([folder]):
                return session_file, load_settings(None, session_file)
    return None


def _inspect(path: Path, settings: Settings, mapped: Mapped, ignoring: str) -> Inspection:
    name = mapped.name_of(find_file(path), path)
    if mapped.reference_key(name, path, is_standard=False):
        raise InputError(f"{path}: [[tables]] reads it as a reference file; give a capture")
    with open_stored(path) as stored:
        compression = compression_of(stored.peek(16))
    try:
        format = mapped.format(name, path, capture_format(path))
    except Archive as archive:
        return Inspection(archive.format, compression, complete=False, notices=[str(archive)])
    except InputError as error:
        if compression is None:
            raise
        return Inspection(compression, compression, damaged=1, complete=False, notices=[str(error)])
    if format is None:
        what = "not a FIX log, a packet capture or an event table"
        cure = ignoring.rstrip(".") or unread_cause(name, path) or "give a capture"
        raise InputError(f"{path}: {what if path.stat().st_size else 'empty'}; {cure}")
    return _Inspector(Capture(name, path, format), settings, compression).run()


class _Inspector:
    def __init__(self, capture: Capture, settings: Settings, compression: str | None) -> None:
        self._capture, self._settings, self._catalog = capture, settings, Catalog()
        self._found = Inspection(capture.format, compression)
        self._first, self._last = NEVER, 0
        self._connections: Counter[int] = Counter()
        self._unusable: Counter[str] = Counter()

    def run(self) -> Inspection:
        found, new_reader = self._found, READERS.get(self._capture.format)
        decoding = Decoding(self._catalog, self._settings, None)
        reader = new_reader(self._capture, decoding) if new_reader else None
        try:
            self._read(reader) if reader else self._read_table()
        except InputError as error:
            found.damaged, found.complete = found.damaged + 1, False
            found.notices.append(f"Reading stopped: {error}")
        if reader:
            self._ask(reader)
        if self._last:
            found.first, found.last = _iso(self._first), _iso(self._last)
        self._connections.pop(NONE, None)
        named = {self._catalog.name(number): count for number, count in self._connections.items()}
        found.connections = dict(sorted(named.items()))
        found.messages = dict(sorted(found.messages.items()))
        found.unusable, found.unusable_causes = self._unusable.total(), dict(self._unusable)
        return found

    def _read(self, reader: Reader) -> None:
        batches = map(
            self._tally,
            reader.read_file(pieces_of(reader.capture.path, CHUNK_BYTES), lambda _: None),
        )
        sequencer = Sequencer(self._catalog, self._settings.look_ahead)
        lines = FeedLines(self._catalog, self._settings.look_ahead)
        with suppress(Unreadable):
            for events in sequencer.run(lines.run(with_times(batches, self._capture))):
                self._note_gaps(events)
                self._found.duplicates = sequencer.duplicates
        deque(batches, maxlen=0)  # a hopeless capture is still counted to its end
        self._found.set_aside = lines.set_aside
        self._found.notices += pairing_notices(lines.copies)

    def _read_table(self) -> None:
        capture, messages = self._capture, self._found.messages
        notices: set[str] = set()
        for events, _ in read_table(
            capture.path, capture.format, capture.name, self._catalog, None, self._settings, notices
        ):
            self._note_gaps(self._tally(events))
            for number, count in _counts(events["kind"]).items():
                kind = Kind(number).name.lower()
                messages[kind] = messages.get(kind, 0) + count
        self._found.notices += sorted(notices)

    def _ask(self, reader: Reader) -> None:
        found = self._found
        found.forgiven = reader.total.forgiven
        found.set_aside = dict(sorted((reader.total.set_aside + Counter(found.set_aside)).items()))
        for protocol, counts in reader.counts.items():
            prefix = f"{protocol} " if found.messages else ""  # Protocols share type letters.
            found.messages |= {prefix + key: count for key, count in counts.messages.items()}
        found.notices += reader.notices
        if isinstance(reader, LogReader):
            found.encoding = None if reader.encoding == "bytes" else reader.encoding
            hinted = self._settings.fix.lenient or LENIENT_HINT in "".join(found.notices)
            if not (found.messages or hinted):
                found.notices.append(f"No message can be read; {LENIENT_HINT}.")
        if isinstance(reader, PcapReader):
            found.packets, found.unread_packets = reader.packets.census.packets, reader.unread
            if not self._last:
                self._first, self._last = reader.packets.time_span

    def _tally(self, events: Rows) -> Rows:
        events = self._without_clock_reports(events)
        times, is_damage = events["time"], events["kind"] == Kind.DAMAGE
        self._first = int(times.min(initial=self._first, where=times > 0))
        self._last = int(times.max(initial=self._last))
        heads = (events["flags"] & Flag.CONTINUES == 0) & (times > 0)
        heads &= (events["span"] != 0) | (events["flags"] != Flag.RESENT)  # A reset has two events.
        # A SubID is most often only a badge, so messages are counted by their CompIDs.
        named = events["connection"][heads]
        plain = self._catalog.tables.names["plain"][named]
        self._connections.update(_counts(np.where(plain, plain, named)))
        self._note_damage(selected(events, is_damage))
        return events

    def _without_clock_reports(self, events: Rows) -> Rows:
        """They are neither messages nor damage to one, so each connection's make a notice."""
        is_report = (events["kind"] == Kind.DAMAGE) & (events["condition"] == Flaw.CLOCK)
        for connection in np.unique(events["connection"][is_report]):
            name = self._catalog.name(connection)
            notice = f"The times of {name} are 15 minutes or more from those of its packets."
            self._found.notices += [notice] if notice not in self._found.notices else []
        return selected(events, ~is_report) if is_report.any() else events

    def _note_damage(self, damage: Rows) -> None:
        found, flaws = self._found, damage["condition"]
        broken = np.where(
            damage["flags"] & Flag.MULTICAST,
            ~np.isin(flaws, _IN_A_WHOLE_BLOCK),
            np.isin(flaws, _FRAMING),
        )
        found.damaged += int(broken.sum())
        for row in selected(damage, broken)[: SHOWN - len(found.first_damage)]:
            found.first_damage.append(Damage(int(row["offset"]), _cause(row["condition"])))
        _, firsts = np.unique(damage["offset"][~broken], return_index=True)
        for flaw, count in _counts(flaws[~broken][firsts]).items():
            self._unusable[_cause(flaw)] += count

    def _note_gaps(self, events: Rows) -> None:
        found, gaps = self._found, selected(events, events["kind"] == Kind.GAP)
        found.gaps += len(gaps)
        for gap in gaps[: SHOWN - len(found.first_gaps)]:
            connection = self._catalog.name(gap["connection"]) if gap["connection"] else None
            found.first_gaps.append(
                Gap(int(gap["offset"]), _iso(int(gap["time"])), connection, int(gap["size"][0]))
            )


def lines_of(found: Inspection) -> Iterator[tuple[str, str]]:
    """Headings and values, for a person."""
    yield "format", ", ".join(filter(None, (found.format, found.compression, found.encoding)))
    if found.first:
        yield "time span", f"{found.first} to {found.last}"
    if found.packets is not None:
        yield "packets", f"{found.packets:,}"
        yield "unread", _total(found.unread_packets)
    yield "messages", _total(found.messages)
    for name, count in found.connections.items():
        yield "connection", f"{name}: {count:,}"
    yield "duplicates", f"{found.duplicates:,}"
    yield "gaps", f"{found.gaps:,}"
    for gap in found.first_gaps:
        yield "", f"offset {gap.offset}: {gap.missing:,} missing on {gap.connection} at {gap.time}"
    yield "damaged", f"{found.damaged:,}"
    for damage in found.first_damage:
        yield "", f"offset {damage.offset}: {damage.cause}"
    yield "unusable", _total(found.unusable_causes)
    if found.set_aside:
        yield "set aside", _total(found.set_aside)
    for notice in found.notices:
        yield "notice", notice


def _total(counts: dict[str, int]) -> str:
    parts = ", ".join(f"{name}: {count:,}" for name, count in counts.items())
    return f"{sum(counts.values()):,} ({parts})" if counts else "0"


def _counts(values: Rows) -> dict[int, int]:
    return {value: count for value, count in enumerate(np.bincount(values).tolist()) if count}


def _cause(flaw: int) -> str:
    return Flaw(flaw).name.lower()


def _iso(time: int) -> str:
    return f"{np.datetime64(time, 'ns')}Z"
