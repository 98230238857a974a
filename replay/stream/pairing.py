"""Two addresses that carry the same numbers with the same bytes are one multicast line."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from firmquote.codecs.catalog import Catalog
from firmquote.codecs.events import NONE, Flag, Kind
from firmquote.codecs.jit import Record, Rows, grown, inner, kernel, layout, record
from firmquote.codecs.jit.hash_table import mixed
from firmquote.codecs.multicast import is_address_name

# A pair that shows within this many events of an address's first packet holds from that packet
# on, so that what one address lost before then is made good by the other.
HORIZON = 1 << 18
_RECENT = 1 << 14  # packets whose copies can still be recognised
_CURSOR = layout(packets="i8", horizon="i8")
_PACKET = layout(digest="i8", connection="i8")
_ADDRESS = layout(
    heard="i8",  # the position of its first packet, plus one
    paired="i8",  # the position from which it is read as `line`
    line="i4",
    is_fixed="?",  # Its line is published, or the user has named it.
)


class Pairing:
    """Gives each copy of a line the connection of the fixed one, or else of the first heard."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._addresses: Rows = np.zeros(0, _ADDRESS)  # by connection
        self._recent: Rows = np.zeros(_RECENT, _PACKET)
        self._position, self._cursor = 0, record(_CURSOR, horizon=HORIZON)
        self._undecided: deque[int] = deque()  # where addresses that may yet pair were first heard

    @property
    def copies(self) -> dict[str, str]:
        """The name of each address that is read as another line, with that line's."""
        addresses, name = self._addresses, self._catalog.name
        found = {}
        for number in np.flatnonzero(addresses["line"]).tolist():
            line = number
            while addresses["line"][line]:
                line = addresses["line"][line]
            found[name(number)] = name(line)
        return found

    def run(self, batches: Iterable[Rows]) -> Iterator[tuple[Rows, bool]]:
        """Each batch, changed in place, and whether it holds any multicast packet."""
        held: deque[tuple[int, Rows, bool]] = deque()
        for events in batches:
            position, packets = self._position, int(self._cursor.packets)
            self._compare(events)
            held.append((position, events, self._cursor.packets > packets))
            while self._undecided and self._undecided[0] + HORIZON < self._position:
                self._undecided.popleft()
            decided = self._undecided[0] if self._undecided else self._position
            while held and held[0][0] + len(held[0][1]) <= decided:
                yield self._renamed(*held.popleft())
        while held:
            yield self._renamed(*held.popleft())

    def _compare(self, events: Rows) -> None:
        at, position = 0, self._position
        while (
            at := _compare(events, at, position, self._addresses, self._recent, self._cursor)
        ) < len(events):
            number = int(events["connection"][at])
            self._addresses = grown(self._addresses, number + 1)
            is_fixed = not is_address_name(self._catalog.name(number))
            self._addresses["heard"][number] = position + at + 1
            self._addresses["is_fixed"][number] = is_fixed
            if not is_fixed:
                self._undecided.append(position + at)
        self._position += len(events)

    def _renamed(self, position: int, events: Rows, has_feed: bool) -> tuple[Rows, bool]:
        if has_feed and self._addresses["line"].any():
            _rename(events, position, self._addresses)
        return events, has_feed


@kernel
def _compare(
    events: Rows, start: int, position: int, addresses: Rows, recent: Rows, cursor: Record
) -> int:
    """Stops at the first packet of an address that it does not know."""
    for at in range(start, len(events)):
        head = events[at]
        if head.flags & (Flag.MULTICAST | Flag.CONTINUES) != Flag.MULTICAST:
            continue
        cursor.packets += 1
        if head.connection >= len(addresses) or not addresses[head.connection].heard:
            return at
        if head.kind == Kind.FEED_HEARTBEAT and head.key != NONE:
            # Where copies may be cut into packets differently, the key has a number in it already.
            digest = mixed(head.key, 0 if head.flags & Flag.WITH_STATUS else head.sequence)
            earlier = recent[(digest >> 32) & (_RECENT - 1)]
            if earlier.digest == digest and earlier.connection != NONE:
                _pair(addresses, earlier.connection, head.connection, position + at, cursor.horizon)
            earlier.digest, earlier.connection, head.key = digest, head.connection, NONE
    return len(events)


@inner
def _pair(addresses: Rows, one: int, other: int, position: int, horizon: int) -> None:
    line, copy = _line_of(addresses, one, position), _line_of(addresses, other, position)
    if line == copy or (addresses[line].is_fixed and addresses[copy].is_fixed):
        return
    is_older = addresses[copy].heard < addresses[line].heard
    if addresses[copy].is_fixed or (is_older and not addresses[line].is_fixed):
        line, copy = copy, line
    first = addresses[copy].heard - 1
    addresses[copy].line = line
    addresses[copy].paired = first if position <= first + horizon else position


@inner
def _line_of(addresses: Rows, number: int, position: int) -> int:
    while addresses[number].line != NONE and addresses[number].paired <= position:
        number = int(addresses[number].line)
    return number


@kernel
def _rename(events: Rows, position: int, addresses: Rows) -> None:
    """The first event is at `position`."""
    for at in range(len(events)):
        event = events[at]
        if event.flags & Flag.MULTICAST and event.connection < len(addresses):
            event.connection = _line_of(addresses, event.connection, position + at)
