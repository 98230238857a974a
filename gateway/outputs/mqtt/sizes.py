"""Keeps messages within a size: a batch is split, and any other is shortened and sent in parts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from hashlib import sha256
from typing import Any

import msgspec

from .outbox import Message
from .payloads import payload

_NAMES = frozenset({"member", "role", "kind", "underlying", "series"})  # These are never cut.
_COUNTERS = 64  # These bytes are left for `part` and `parts`, and for numbers that grow.
_DIGITS_IN_A_TOPIC = 16
# Each cut is harder than the last: items in a list, items in a list within one, and letters.
_CUTS = (
    *((None, inner, letters) for inner, letters in ((None, 1000), (0, 1000), (0, 200))),
    *((1 << power, 0, 200) for power in range(10, -1, -1)),
    (1, 0, 64),
)
_decode = msgspec.json.Decoder(float_hook=Decimal).decode


def split(rows: Sequence[msgspec.Raw], empty: Message, most: int) -> list[list[msgspec.Raw]]:
    """Groups rows so that each group fits in the batch `empty`. A row that cannot is alone."""
    room = most - empty.packet_bytes - _COUNTERS
    groups: list[list[msgspec.Raw]] = []
    used = 0
    for row in rows:
        used += len(row) + 1
        if used > room or not groups:
            groups.append([])
            used = len(row) + 1
        groups[-1].append(row)
    return groups


def shortened(message: Message, stem: str, most: int) -> list[Message]:
    """The whole payload in parts under `stem`, then the message cut to fit. Empty if none fits."""
    fields, digest = _decode(message.payload), sha256(message.payload).hexdigest()
    day, topic = fields["date"], f"{stem}/{digest[:_DIGITS_IN_A_TOPIC]}"
    empty = Message(message.kind, topic, payload(day, {"sha256": digest, "text": ""}))
    room = most - empty.packet_bytes - _COUNTERS
    if room < _COUNTERS:
        return []
    texts, parts = list(_pieces(message.payload.decode(), room)), []
    for number, text in enumerate(texts, 1):
        part = payload(day, {"sha256": digest, "part": number, "parts": len(texts), "text": text})
        parts.append(Message(message.kind, f"{topic}/{number}", part, is_part=True))
    whole = {"topic": topic, "parts": len(parts), "sha256": digest}
    for cut in _CUTS:
        kept = _cut(fields, *cut)
        added = {"shortened": [name for name in fields if kept[name] != fields[name]]}
        short = replace(message, payload=payload(day, kept, added, {"whole": whole}))
        if short.packet_bytes <= most:
            return [*parts, short]
    return []


def _pieces(text: str, room: int) -> Iterator[str]:
    """Yields pieces that take at most `room` bytes each once JSON has escaped them."""
    start = 0
    while start < len(text):
        piece = text[start : start + room]
        while (size := len(msgspec.json.encode(piece))) > room:
            piece = piece[: len(piece) * room // size]
        yield piece
        start += len(piece)


def _cut(value: Any, items: int | None, inner: int | None, letters: int) -> Any:
    """Every field keeps its name and type, so that a subscriber can read it as before."""
    if isinstance(value, dict):
        return {
            name: item if name in _NAMES else _cut(item, items, inner, letters)
            for name, item in value.items()
        }
    if isinstance(value, list):
        return [_cut(item, inner, inner, letters) for item in value[:items]]
    return f"{value[:letters]}…" if isinstance(value, str) and len(value) > letters else value
