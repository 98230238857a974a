"""What a broker has been seen to pass on and to refuse, since MQTT 3.1.1 has it say neither."""

from collections import Counter, defaultdict
from collections.abc import Hashable

from .broker import MAX_BYTES
from .outbox import Message

_HANG_UPS = 3  # Fewer on one message may be a restart or a bad link.
_LOSSES = 2  # After so many short connections in a row, each retained topic is checked too.
# After so many refusals, messages of that sort that are as large are not tried.
_REFUSALS_ON_A_TOPIC, _REFUSALS_OF_A_KIND = 2, 8


class Acceptance:
    def __init__(self) -> None:
        self._packet_bytes = self._payload_bytes = self._losses = 0
        self._topics: set[str] = set()
        self._hang_ups: Counter[Hashable] = Counter()
        self._refused: defaultdict[str, list[int]] = defaultdict(list)

    @property
    def is_cut_off_often(self) -> bool:
        return self._losses >= _LOSSES

    def is_unproven(self, message: Message) -> bool:
        """A broker's limit may be on the packet or on the payload, and its rules on the topic."""
        if message.packet_bytes > self._packet_bytes or len(message.payload) > self._payload_bytes:
            return True
        read_back_later = message.retained and not self.is_cut_off_often
        return not read_back_later and message.topic not in self._topics

    def is_hopeless(self, message: Message) -> bool:
        refusals = sum(size <= message.packet_bytes for size in self._refused[_sort(message)])
        return refusals >= (_REFUSALS_OF_A_KIND if message.retained else _REFUSALS_ON_A_TOPIC)

    def passed(self, message: Message) -> None:
        self._packet_bytes = max(self._packet_bytes, message.packet_bytes)
        self._payload_bytes = max(self._payload_bytes, len(message.payload))
        self._topics.add(message.topic)
        del self._hang_ups[message.key]

    def hung_up_on(self, message: Message) -> bool:
        """Returns whether it has now happened often enough to be a refusal."""
        self._hang_ups[message.key] += 1
        return self._hang_ups[message.key] >= _HANG_UPS

    def refused(self, message: Message) -> tuple[str, str]:
        """Returns the sort of cause, and the cause in words."""
        del self._hang_ups[message.key]
        self._refused[_sort(message)].append(size := message.packet_bytes)
        if size <= self._packet_bytes and len(message.payload) <= self._payload_bytes:
            return "access", f"the broker refused {message.topic}; check its access rules"
        return "size", (
            f"the broker refused a message of {size:,} bytes on {message.topic}, larger than any "
            f"it had taken: set {MAX_BYTES} to its size limit (mosquitto's message_size_limit or "
            "max_packet_size), or if it has none check its access rules"
        )

    def lost_connection(self, *, soon: bool) -> None:
        """The next connection may be to a broker with other limits."""
        self._losses = self._losses + 1 if soon else 1
        self._packet_bytes = self._payload_bytes = 0
        self._topics.clear()
        self._refused.clear()


def _sort(message: Message) -> str:
    return message.kind if message.retained or message.is_part else message.topic
