"""Holds the messages not yet delivered to the broker, in bounded memory, for two threads."""

from collections import Counter, OrderedDict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from threading import RLock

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
MOST_IN_FLIGHT = 64
_BULK_IN_FLIGHT, _BULK_BYTES_IN_FLIGHT = 32, _MEGABYTE // 4  # so alerts are not held up


@dataclass(frozen=True, eq=False, slots=True)
class Message:
    kind: str
    topic: str
    payload: bytes
    count: int = 1  # the findings or quotes in a batch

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
        self._unchecked: dict[str, Mapping[str, Message]] = {}  # a day's verdicts, by their filter
        self._not_kept: set[str] = set()

    def put(self, message: Message) -> None:
        if len(message.topic.encode()) > _LONGEST_TOPIC:
            return self.drop(message.kind, message.count)
        lane, room = self._lanes[message.kind], _ROOM[message.kind]
        with self._lock:
            lane.put(message)
            if message.retained and message.payload:
                self._retained[message.topic] = message
            while room and lane.size > room:
                self.drop(message.kind, lane.pop().count)

    def drop(self, kind: str, count: int) -> None:
        with self._lock:
            self._dropped[kind] += count

    def put_day(self, pattern: str, verdicts: list[Message]) -> None:
        """Queues a day's verdicts in place of all that the topic filter `pattern` matches."""
        waiting, withdrawals = self._lanes["verdicts"], self._lanes["withdrawals"]
        with self._lock:
            for topic in self._under(pattern):
                del self._retained[topic]
                self._not_kept.discard(topic)
                if topic in waiting.waiting:
                    waiting.pop(topic)
            for verdict in verdicts:
                if verdict.topic in withdrawals.waiting:
                    withdrawals.pop(verdict.topic)
                self.put(verdict)
            self._unchecked[pattern] = self._under(pattern)

    def _under(self, pattern: str) -> dict[str, Message]:
        stem = pattern.removesuffix("#")
        return {topic: kept for topic, kept in self._retained.items() if topic.startswith(stem)}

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

    def day_to_check(self) -> tuple[str, Mapping[str, Message]] | None:
        """Returns a day to read back from the broker, once every verdict is acknowledged."""
        with self._lock:
            flying = any(message.kind == "verdicts" for message in self._in_flight)
            if flying or self._lanes["verdicts"].waiting:
                return None
            return next(iter(self._unchecked.items()), None)

    def settle(self, pattern: str, sent: Mapping[str, Message], held: Mapping[str, bytes]) -> None:
        """Withdraw what the broker holds beyond `sent`, and note what it did not keep."""
        with self._lock:
            if self._unchecked[pattern] is not sent:  # the day was published again meanwhile
                return
            for topic in held.keys() - self._retained.keys():
                self.put(Message("withdrawals", topic, b""))
            self._not_kept |= {topic for topic in sent if held.get(topic) != sent[topic].payload}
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
            owed = {(each.kind, each.key): each for each in (*self._in_flight, *waiting)}
            doubted = self._not_kept.union(*self._unchecked.values())
            counts = self._dropped + Counter(
                verdicts=sum(("verdicts", topic) not in owed for topic in doubted)
            )
        for message in owed.values():
            counts[message.kind] += message.count
        return {kind: counts[kind] for kind in _ROOM if counts[kind]}
