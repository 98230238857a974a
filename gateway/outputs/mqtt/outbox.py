"""Holds the messages not yet delivered to the broker, in bounded memory, for two threads."""

from collections import Counter, OrderedDict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from threading import RLock

from .topics import matches

_MEGABYTE = 1 << 20
# In order of urgency, with the bytes that may wait. Retained messages are never dropped.
_ROOM = {
    "alerts": 32 * _MEGABYTE,
    "verdicts": None,
    "certificates": None,
    "withdrawals": None,
    "progress": 32 * _MEGABYTE,
    "findings": 64 * _MEGABYTE,
    "quotes": 32 * _MEGABYTE,
}
_OVERHEAD = 400  # bytes that Python takes for a message, beside its topic and payload
_LONGEST_TOPIC = 65_535
_HEADER = 9  # A PUBLISH packet has at most these bytes beside its topic and payload.
_READ_BACK = ("verdicts", "certificates")
MOST_IN_FLIGHT = 64
_BULK_IN_FLIGHT, _BULK_BYTES_IN_FLIGHT = 32, _MEGABYTE // 4  # so alerts are not held up


@dataclass(frozen=True, eq=False, slots=True)
class Message:
    kind: str
    topic: str
    payload: bytes
    count: int = 1  # the findings or quotes in a batch
    is_part: bool = False  # of the whole payload of a shortened message

    @property
    def counted_as(self) -> str:
        return "parts" if self.is_part else self.kind

    @property
    def packet_bytes(self) -> int:
        return len(self.topic.encode()) + len(self.payload) + _HEADER

    @property
    def retained(self) -> bool:
        return _ROOM[self.kind] is None

    @property
    def key(self) -> Hashable:
        """A message takes the place of one that waits under the same key."""
        return self.topic if self.retained or self.kind == "progress" else self

    @property
    def size(self) -> int:
        return len(self.topic) + len(self.payload) + _OVERHEAD


@dataclass
class _Lane:
    waiting: OrderedDict[Hashable, Message] = field(default_factory=OrderedDict)
    size: int = 0

    def put(self, message: Message) -> None:
        replaced = self.waiting.get(message.key)
        self.size += message.size - (replaced.size if replaced else 0)
        self.waiting[message.key] = message

    def pop(self, key: Hashable | None = None) -> Message:
        message = self.waiting.pop(next(iter(self.waiting)) if key is None else key)
        self.size -= message.size
        return message


class Outbox:
    def __init__(self) -> None:
        self._lock = RLock()
        self._lanes = {kind: _Lane() for kind in _ROOM}
        self._in_flight: dict[Message, None] = {}  # in the order sent
        self._retained: dict[str, Message] = {}
        self._dropped: Counter[str] = Counter()
        self._unchecked: dict[str, Mapping[str, Message]] = {}  # by their topic filter
        self._not_kept: dict[str, Message] = {}
        self._refused: dict[str, Message] = {}  # Only retained ones, as they may be sent again.

    def put(self, message: Message) -> None:
        if len(message.topic.encode()) > _LONGEST_TOPIC:
            return self.drop(message.counted_as, message.count)
        lane, room = self._lanes[message.kind], _ROOM[message.kind]
        with self._lock:
            lane.put(message)
            if message.retained and message.payload:
                self._retained[message.topic] = message
            while room and lane.size > room:
                oldest = lane.pop()
                self.drop(oldest.counted_as, oldest.count)

    def drop(self, kind: str, count: int) -> None:
        with self._lock:
            self._dropped[kind] += count

    def put_retained(self, pattern: str, messages: list[Message]) -> None:
        """Queues messages in place of all that the topic filter `pattern` matches."""
        withdrawals = self._lanes["withdrawals"]
        with self._lock:
            for topic, old in self._under(pattern).items():
                del self._retained[topic]
                if topic in self._lanes[old.kind].waiting:
                    self._lanes[old.kind].pop(topic)
            for failed in (self._not_kept, self._refused):
                for topic in [topic for topic in failed if matches(pattern, topic)]:
                    del failed[topic]
            for message in messages:
                if message.topic in withdrawals.waiting:
                    withdrawals.pop(message.topic)
                self.put(message)
            self._unchecked[pattern] = self._under(pattern)

    def _under(self, pattern: str) -> dict[str, Message]:
        return {topic: kept for topic, kept in self._retained.items() if matches(pattern, topic)}

    def take(self) -> Message | None:
        """Returns the most urgent message that may go now. It is kept until acknowledged."""
        with self._lock:
            flying = len(self._in_flight)
            kind = next((kind for kind, lane in self._lanes.items() if lane.waiting), None)
            if kind is None or flying >= (MOST_IN_FLIGHT if kind == "alerts" else _BULK_IN_FLIGHT):
                return None
            size = sum(message.size for message in self._in_flight)
            if kind != "alerts" and size >= _BULK_BYTES_IN_FLIGHT:
                return None
            message = self._lanes[kind].pop()
            self._in_flight[message] = None
            return message

    def acknowledge(self, message: Message) -> None:
        with self._lock:
            del self._in_flight[message]
            if self._refused.get(message.topic) is message:
                del self._refused[message.topic]

    def refuse(self, message: Message, *, again: bool = False) -> None:
        """Counts a message as not delivered. With `again`, a retained one goes on reconnecting."""
        with self._lock:
            del self._in_flight[message]
            if not message.retained:
                self.drop(message.counted_as, message.count)
            elif self._retained.get(message.topic) is message or not message.payload:
                self._refused[message.topic] = message
                if not again:
                    self._retained.pop(message.topic, None)

    def start_again(self) -> None:
        """Queues retained and unacknowledged messages again, as a broker may have lost them."""
        with self._lock:
            for message in reversed(self._in_flight):
                lane = self._lanes[message.kind]
                outdated = message.retained and (message.payload or message.topic in self._retained)
                if not outdated and message.key not in lane.waiting:
                    lane.put(message)
                    lane.waiting.move_to_end(message.key, last=False)
            self._in_flight.clear()
            for message in self._retained.values():
                self._lanes[message.kind].put(message)

    def to_read_back(self) -> tuple[str, Mapping[str, Message]] | None:
        """Returns a filter and what was sent under it, once the broker has answered for all."""
        with self._lock:
            flying = any(message.kind in _READ_BACK for message in self._in_flight)
            if flying or any(self._lanes[kind].waiting for kind in _READ_BACK):
                return None
            return next(iter(self._unchecked.items()), None)

    def expected(self, sent: Mapping[str, Message]) -> list[Message]:
        with self._lock:
            return [message for topic, message in sent.items() if topic not in self._refused]

    def settle(self, pattern: str, sent: Mapping[str, Message], held: Mapping[str, bytes]) -> None:
        """Withdraw what the broker holds beyond `sent`, and note what it did not keep."""
        with self._lock:
            if self._unchecked[pattern] is not sent:  # It was published again meanwhile.
                return
            for topic in held.keys() - self._retained.keys():
                self.put(Message("withdrawals", topic, b""))
            for message in self.expected(sent):
                if held.get(message.topic) != message.payload:
                    self._not_kept[message.topic] = message
            del self._unchecked[pattern]

    @property
    def owed(self) -> int:
        with self._lock:
            waiting = sum(len(lane.waiting) for lane in self._lanes.values())
            return waiting + len(self._in_flight) + len(self._unchecked)

    @property
    def not_kept(self) -> int:
        return len(self._not_kept)

    @property
    def undelivered(self) -> dict[str, int]:
        with self._lock:
            waiting = [each for lane in self._lanes.values() for each in lane.waiting.values()]
            unchecked = [each for sent in self._unchecked.values() for each in sent.values()]
            failed = *self._not_kept.values(), *self._refused.values()
            owed = {
                (each.kind, each.key): each
                for each in (*failed, *unchecked, *self._in_flight, *waiting)
            }
            counts = self._dropped.copy()
        for message in owed.values():
            counts[message.counted_as] += message.count
        return {kind: counts[kind] for kind in (*_ROOM, "parts") if counts[kind]}
