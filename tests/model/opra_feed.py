"""The model's updates as a correct OPRA feed in a pcap. Its addresses are only ever in a file."""

import struct
from itertools import groupby

from .captures import Capture, Record
from .session import SECOND, instant

PCAP_HEADER = struct.pack("<IHH4I", 0xA1B23C4D, 2, 4, 0, 0, 65535, 1)
LINE_INTEGRITY = b"OHN " + bytes(8)
QUIET_SECONDS = 120  # A line that has been quiet for so long says that it is still there.
SHORTEST_DELAY, LONGEST_DELAY = SECOND // 5000, SECOND // 25
BLOCK_HEADER = 21


def feed_capture(rng, market, truth):
    lines = {name: rng.randint(1, 2) for name in market.classes}
    records = []
    for today, outcome in truth.items():
        for line in sorted(set(lines.values())):
            updates = [
                (when, quote_message(series, *quote))
                for series in market.values
                if lines[series.root] == line
                for when, *quote in outcome.updates.get(str(series), [])
            ]
            records += line_packets(rng, today, line, updates)
    return Capture("opra.pcap", None, sorted(records, key=lambda r: r.time), PCAP_HEADER)


def line_packets(rng, today, line, updates):
    """The updates of one instant share a block, and no block overtakes another."""
    records, number, last = [], 0, instant(today, "09:00") + rng.randrange(SECOND)

    def keep_alive(until):
        for when in range(last + QUIET_SECONDS * SECOND, until, QUIET_SECONDS * SECOND):
            records.append(packet(line, when, block(when, number, [LINE_INTEGRITY])))

    for due, run in groupby(sorted(updates, key=lambda update: update[0]), lambda u: u[0]):
        messages = [message for _, message in run]
        when = max(due + rng.randrange(SHORTEST_DELAY, LONGEST_DELAY), last + 1000)
        keep_alive(when)
        records.append(packet(line, when, block(when, number + 1, messages)))
        number, last = number + len(messages), when
    keep_alive(instant(today, "16:30"))
    return records


def quote_message(series, bid, bid_size, ask, ask_size):
    """It is a short quote from Phlx, firm, and with no best bid or offer appended."""
    month = ord("A" if series.right == "C" else "M") + series.expiry.month - 1
    expiry = bytes([month, series.expiry.day, series.expiry.year - 2000])
    numbers = int(series.strike * 10), int(bid * 100), bid_size, int(ask * 100), ask_size
    return b"Xq A" + bytes(8) + f"{series.root:<4}".encode() + expiry + struct.pack(">5H", *numbers)


def block(when, number, messages):
    body = b"".join(messages)
    body += bytes((BLOCK_HEADER + len(body)) % 2)
    size = BLOCK_HEADER + len(body)
    head = struct.pack(
        ">BH2sBIBII", 6, size, b"O ", 0, number, len(messages), *divmod(when, SECOND)
    )
    return head + struct.pack(">H", sum(head + body) & 0xFFFF) + body


def packet(line, when, payload):
    udp = struct.pack(">4H", 40_000, 45_000 + line, 8 + len(payload), 0) + payload
    hosts = bytes([10, 0, 0, 1, 224, 0, 204, line])
    ip = struct.pack(">BBHIBBH", 0x45, 0, 20 + len(udp), 0, 9, 17, 0) + hosts
    frame = bytes(12) + b"\x08\x00" + ip + udp
    return Record(struct.pack("<4I", *divmod(when, SECOND), len(frame), len(frame)) + frame, when)
